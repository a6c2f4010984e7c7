"""One rule, judged under hidden confounding of several strengths."""

from dataclasses import replace
from typing import Any

from acupolicy.common import checks
from acupolicy.evaluation.comparisons import clear_sign
from acupolicy.evaluation.confounding_bounds import ENDS, end_of, ranged_metrics
from acupolicy.evaluation.held_out import evaluated_at, evaluation_samples
from acupolicy.evaluation.metrics import HELD_OUT, Figures, effect_names
from acupolicy.evaluation.result import Result
from acupolicy.evaluation.tipping_point import effect_tipping_point, gain_tipping_point
from acupolicy.report.confounding import scale_words, strength_words
from acupolicy.report.confounding_plot import plot_bounds
from acupolicy.report.labels import better_way, cells_of, row_label
from acupolicy.report.names import giving
from acupolicy.report.units import units_of
from acupolicy.results.sweeps import Sweep


class ConfoundingSensitivity(Sweep):
    """The same rule in every row. Made by `sensitivity`. See `Sweep` for its other attributes.

    The table also has the bounds on the average effect, ``effect_lower`` and ``effect_upper``, each with its ``_se``.

    Attributes
    ----------
    overturned_at
        The strength at which the average effect, and each held-out comparison of the verdict, no longer differs
        clearly from 0. It is 1 for those that never did.
    recorded_strengths
        For scale: how far covariates typically move the odds of treatment, each given the others.
    """

    def __init__(self, own: Result, strengths: list[float]) -> None:
        rows, effects = (
            evaluation_samples(own.run, own.learned, own.of_folds),
            effect_names(own.coding),
        )
        judged = {strength: evaluated_at(own, rows, strength) for strength in {1.0, *strengths}}
        plain, self._own = judged[1.0], own
        self.recorded_strengths = None if own.run.benchmarks is None else own.run.benchmarks.each
        self.overturned_at = {
            name: effect_tipping_point(own.scores, name, clear_sign(plain.effects[name])) for name in effects
        } | {
            found.metric: gain_tipping_point(
                rows[HELD_OUT], own.goal, found.metric, -1 if found.how == "worse" else 1
            )
            for found in plain.comparisons
        }
        results = [judged[strength] for strength in strengths]
        ranged = list(ranged_metrics(own.coding))
        ended = [
            replace(result, figures={name: _with_ends(its, ranged) for name, its in result.figures.items()})
            for result in results
        ]
        self._effects = [_with_ends(result.effects, effects) for result in results]
        super().__init__(ended, [{"confounding": strength} for strength in strengths])
        for name in (end_of(effect, end) for effect in effects for end in ENDS):
            self.table[name] = [figures[name].estimate for figures in self._effects]
            self.table[f"{name}_se"] = [figures[name].std_error for figures in self._effects]

    def plot(self, ax: Any = None, *, y: str | list[str] | None = None) -> Any:
        """Bounds against the strength, with the recorded covariates for scale. Returns the axes.

        ``y`` names metrics that have bounds, such as "effect", "outcome_vs_never" or "harmed". The default is the
        rule's gain over each constant rule, in the terms of the verdict.
        """
        coding, overturned = self._coding, dict(self.overturned_at)
        known = [*effect_names(coding), *ranged_metrics(coding), "harmed", "missed"]
        if self._own.judged_in_outcomes:
            overturned |= {name.replace("advantage", "outcome", 1): at for name, at in overturned.items()}
        metrics = self._gains() if y is None else [y] if isinstance(y, str) else list(y)
        return plot_bounds(
            self._results,
            self._figures(),
            [checks.one_of(name, "y", known) for name in metrics],
            overturned,
            ax,
        )

    def _gains(self) -> list[str]:
        arms = [found.arm for found in self._own.comparisons] or range(len(self._coding.arms))
        return [
            f"{'outcome' if self._own.judged_in_outcomes else 'advantage'}_vs{self._coding.rivals[arm]}"
            for arm in arms
        ]

    def _figures(self) -> list[Figures]:
        return [
            own.figures[own.sample] | effects
            for own, effects in zip(self._results, self._effects, strict=True)
        ]

    def _rows(self) -> list[list[str]]:
        units = units_of(self._own.scores, per_people=True)
        bounds = (
            end_of(name, end) for name in (*self._gains(), *effect_names(self._coding)) for end in ENDS[::-1]
        )
        rows = [["Strength", *(f"{result.confounding:g}" for result in self._results)]]
        for name in (*bounds, "harmed_upper", "missed_upper"):
            reverse = better_way(name, self._coding) == "higher"
            cells = (cells_of(name, own[name], units, reverse)[0] for own in self._figures())
            rows.append([row_label(name, units, reverse), *cells])
        return rows

    def _remarks(self) -> list[str]:
        coding = self._coding
        names = {
            found.metric: f"the difference from {giving(coding, [found.arm])}"
            for found in self._own.comparisons
        }
        for name, arm in zip(effect_names(coding), coding.adjectives[1:], strict=True):
            names[name] = "the average effect" + f" of {arm}" * coding.several
        said = [
            f"{names[name][0].upper()}{names[name][1:]} is "
            + (
                f"clear up to a strength of {strength_words(at)}."
                if at > 1
                else "not clear even with nothing hidden."
            )
            for name, at in self.overturned_at.items()
        ]
        meaning = "The strength is the most by which a hidden confounder multiplies or divides the odds of treatment."
        return [
            meaning,
            "Clear means that the 95% interval of the nearer bound leaves out 0.",
            *said,
            scale_words(self._own),
        ]


def _with_ends(figures: Figures, names: list[str]) -> Figures:
    """With nothing hidden, a figure is both of its bounds."""
    return figures | {
        end_of(name, end): figures.get(end_of(name, end), figures[name]) for name in names for end in ENDS
    }
