"""Each new person's mean outcomes, effect and bounds on harm, by the shrunken model.

The interval's variance has that of the average effect, with whatever shrinking took off it, the posterior variance of
the patterns, and what is left where the outcome models and the patterns disagree. Two more parts allow for shapes that
the model lacks. Both grow with the room that a person's outcome has to move, as the effect of one ratio for all does.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from acupolicy.common.arrays import Bools, Floats
from acupolicy.common.estimate import implied_error
from acupolicy.common.parallel import one_blas_thread
from acupolicy.effects.effect_model import EffectModel, arm_means, as_risks, fit_effect_model
from acupolicy.minimax.bounds import OddsRatio, each_arms_bounds
from acupolicy.nuisance.axes import RankedCovariates, as_ranks
from acupolicy.scores.scoring import OutcomeModels
from acupolicy.scores.table import ScoreTable
from acupolicy.study.covariates import Covariates
from acupolicy.study.gaps import Gap, comparable, possible_arms

FIGURES = ("control_mean", "mean", "effect", "ci_lower", "ci_upper", "harm_lower", "harm_upper")
_Z = 1.96
# A pattern may go unnoticed if its root mean square is under so many standard errors of the average effect.
_UNNOTICED = 3.0


@dataclass(frozen=True, eq=False)
class Predictor:
    """``errors`` has what the interval of each treatment's average effect implies for its standard error."""

    model: EffectModel
    ranked: RankedCovariates
    outcomes: OutcomeModels
    gaps: Sequence[Gap]
    errors: list[float]

    @property
    def _limits(self) -> tuple[float, float]:
        grid = self.outcomes.grid
        return (0.0, 1.0) if grid is None else (grid.edges[0], grid.edges[-1])

    def _room(self, baseline: Floats) -> Floats:
        """For a binary outcome, its variance. For a count or a cost, it goes with the mean."""
        low, high = self._limits
        return np.asarray(np.maximum((baseline - low) * (high - baseline), 0) + 1e-300)

    @cached_property
    def _usual_room(self) -> float:
        return float(self._room(self.model.baseline).mean())

    @cached_property
    def _unnoticed(self) -> list[float]:
        """For each treatment, the share of what the model lacks of one ratio that the study could have missed."""
        model, shares = self.model, []
        room = self._room(model.baseline) / self._usual_room
        for effects, rest, error in zip(model.effects.T[1:], model.remainders, self.errors, strict=True):
            lacking = math.sqrt(np.mean(_short_of_ratio(rest.average, room, effects - rest.shrunken) ** 2))
            shares.append(min(1.0, _UNNOTICED * error / (lacking or 1.0)))
        return shares

    @one_blas_thread
    def figures(self, people: Covariates, odds_ratio: OddsRatio) -> Floats:
        """``[row, treatment, figure]``, with the `FIGURES` in the units of the tables.

        They are NaN for an arm that people like this one never had, and for all arms if they never had the control.
        """
        predicted, grid = self.outcomes.predict(people), self.outcomes.grid
        possible = possible_arms(self.gaps, people, np.ones((len(people), len(predicted)), bool))
        means, variances = self._means(people, predicted[:, :, 0].T, possible)
        limits = self._limits
        means, widest, sign = np.clip(means, *limits), limits[1] - limits[0], self.outcomes.coding.sign
        table, found = ScoreTable(means, means), []
        for arm, bounds in enumerate(each_arms_bounds(table, odds_ratio), 1):
            effect, margin = means[:, arm] - means[:, 0], _Z * np.sqrt(variances[:, arm])
            if grid is None:
                harm = [np.maximum(own.fitted(table), 0) for own in (bounds.harm_lower, bounds.harm_upper)]
            else:
                harm = list(grid.chances_of_harm(predicted[0], predicted[arm], effect))
            ends = np.clip([sign * effect - margin, sign * effect + margin], -widest, widest)
            found.append([sign * means[:, 0], sign * means[:, arm], sign * effect, *ends, *harm])
        figures = np.moveaxis(np.array(found), 2, 0) + 0.0
        figures[~comparable(possible)[:, 1:], 1:] = np.nan
        figures[~possible[:, 0]] = np.nan
        return np.asarray(figures)

    def _means(self, people: Covariates, modelled: Floats, possible: Bools) -> tuple[Floats, Floats]:
        """``[row, arm]``, from the outcome models' means. And the variance of each arm's effect."""
        model, offered = self.model, comparable(possible)
        mixed = modelled if model.pooled is None else model.pooled.mixed(modelled, people)
        baseline = np.where(possible, mixed, mixed[:, :1]).mean(axis=1) + model.shift
        patterns, spreads = self._patterns(people, baseline)
        effects, variances = np.zeros((2, *modelled.shape))
        room = self._room(baseline) / self._usual_room
        for arm, (rest, error) in enumerate(zip(model.remainders, self.errors, strict=True), 1):
            pattern = patterns[:, arm] - patterns[:, 0]
            gap = modelled[:, arm] - modelled[:, 0] - pattern - rest.centre
            pattern += rest.kept * gap
            effects[:, arm] = offered[:, arm] * (pattern + rest.shrunken)
            # The best mix of two estimates with independent errors errs by this share of their squared gap.
            share = (weight := min(rest.slope, 0.5)) * (1 - weight)
            missed = self._unnoticed[arm - 1] * _short_of_ratio(rest.average, room, pattern)
            variances[:, arm] = (
                (error**2 + (rest.average - rest.shrunken) ** 2)
                + (spreads[:, arm] + spreads[:, 0])
                + share * (gap**2 + rest.variance) / 2
                + ((error * room) ** 2 + missed**2)
            )
        return arm_means(baseline, effects, model.chances), variances

    def _patterns(self, people: Covariates, baseline: Floats) -> tuple[Floats, Floats]:
        """``[row, arm]``: how each arm departs from the others, and the variance of that."""
        ranked, risks = self.ranked.of(people), as_risks(baseline, self.model.limits or (0.0, 1.0))
        ranks = np.vstack([ranked.ranks, np.searchsorted(self.model.cuts, baseline).astype(np.int8)])
        values, variances = np.zeros((2, len(people), len(self.outcomes.arms)))
        for arm, pattern in self.model.patterns.items():
            assert pattern.simple is not None
            parts = [pattern.simple.at(ranks, list(ranked.labels.values())), pattern.by_risk.at(risks)]
            for group in pattern.groups:
                members = group.holds(people).astype(np.float64)
                parts.append((members * group.excess, members * group.variance))
            values[:, arm], variances[:, arm] = np.sum(parts, axis=0)
            values[:, arm] -= pattern.centre
        return values, variances


def _short_of_ratio(average: float, room: Floats, pattern: Floats) -> Floats:
    """How far each person's pattern falls short of that of an effect which goes with their room."""
    trend = average * (room - 1)
    return np.clip(trend - pattern, np.minimum(trend, 0), np.maximum(trend, 0))


def fit_predictor(scores: ScoreTable, features: Covariates, learning: Bools, deep: bool) -> Predictor:
    """The model of the default rule, from the same ``learning`` rows."""
    own, ranked = scores.take(learning), as_ranks(features).take(learning)
    model = fit_effect_model(own, features.take(learning), ranked, deep, for_new_rows=True)
    return Predictor(
        model, ranked, scores.outcome_models, scores.gaps, list(map(implied_error, own.ates().values()))
    )
