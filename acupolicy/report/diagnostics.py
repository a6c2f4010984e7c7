"""Tables and plots that show how far the adjustment for confounding can be trusted."""

from typing import Any

import numpy as np

from acupolicy import checks
from acupolicy.data.study import Study
from acupolicy.evaluation import diagnostics
from acupolicy.report import markup
from acupolicy.scores.scoring import Scoring
from acupolicy.style import BLUE, GREY, MARKERS, ORANGE, SERIES, axes, plot_text

_IMBALANCE = 0.1
_MOST_SHOWN = 20


class Diagnostics:
    """Checks on overlap, balance and the nuisance models.

    Attributes
    ----------
    overlap
        Each arm's number of rows in bins of the propensity.
    balance
        Each covariate's standardised difference between the arms, before and after weighting.
    effective_size
        Each arm's rows, and how many equally weighted rows they are worth.
    calibration
        Cross-fitted predictions against observed means, for each model.
    """

    def __init__(self, study: Study, scoring: Scoring) -> None:
        propensity = scoring.scores.propensity
        assert propensity is not None
        self.overlap = diagnostics.overlap_table(study, propensity)
        self.balance = diagnostics.balance_table(study, propensity)
        self.effective_size = diagnostics.size_table(study, propensity)
        self.calibration = diagnostics.calibration_table(study, propensity, scoring.predicted)
        self._n_clipped = scoring.scores.n_clipped

    def plot_overlap(self, ax: Any = None) -> Any:
        """The propensities of the treated, above those of the untreated."""
        ax, bins = axes(ax), self.overlap
        for arm, sign, colour in (("treated", 1, BLUE), ("untreated", -1, ORANGE)):
            ax.bar(
                bins["lower"],
                sign * bins[arm],
                bins["upper"] - bins["lower"],
                align="edge",
                color=colour,
                label=arm,
            )
        ax.yaxis.set_major_formatter(lambda rows, _: f"{abs(rows):,.0f}")
        ax.set(
            xlim=(0, 1), xlabel="Chance of having been treated (propensity)", ylabel="Rows", title="Overlap"
        )
        ax.legend(frameon=False)
        return ax

    def plot_balance(self, ax: Any = None) -> Any:
        """The covariates that differ most between the arms, before or after weighting."""
        sizes = self.balance.set_index("covariate").abs()
        shown = sizes.iloc[np.argsort(sizes.max(axis=1).to_numpy(), kind="stable")[-_MOST_SHOWN:]]
        ax, places = axes(ax, (6.4, max(2.6, 1.4 + 0.22 * len(shown)))), np.arange(len(shown))
        ax.axvline(_IMBALANCE, color=GREY, linestyle=":")
        for when, colour, marker in (("before", ORANGE, "s"), ("after", BLUE, "o")):
            ax.plot(shown[when], places, marker, color=colour, label=f"{when} weighting", clip_on=False)
        ax.set_yticks(
            places, [plot_text(name if len(name) <= 32 else name[:31] + "…") for name in shown.index]
        )
        ax.set(
            xlim=(0, None), ylim=(-0.7, len(shown) - 0.3), xlabel="Standardised difference", title="Balance"
        )
        ax.legend(frameon=False, loc="lower right")
        return ax

    def plot_calibration(self, model: str = "propensity", ax: Any = None) -> Any:
        """Observed against predicted means, for the "propensity" or the "outcome" models."""
        names = self.calibration["model"].unique()
        checks.one_of(model, "model", dict.fromkeys(name.split()[0] for name in names))
        ax = axes(ax)
        for i, name in enumerate(name for name in names if name.startswith(model)):
            groups = self.calibration[self.calibration["model"] == name]
            margin = (groups["ci_upper"] - groups["observed"]).fillna(0)
            colour = SERIES[1 - i] if model == "outcome" else BLUE
            ax.errorbar(
                groups["predicted"], groups["observed"], margin, fmt=MARKERS[i], color=colour, label=name
            )
        middle = float(groups["predicted"].mean())
        ax.axline((middle, middle), slope=1, color=GREY, linestyle=":")
        ax.set(xlabel="Predicted", ylabel="Observed (95% interval)", title=f"Calibration of the {model}")
        ax.legend(frameon=False, loc="upper left")
        return ax

    def _sentences(self) -> list[str]:
        sizes = [
            f"{arm.n:,} {arm.arm} rows are worth {arm.effective_n:,.0f}"
            for arm in self.effective_size.itertuples()
        ]
        beyond = (self.balance[["before", "after"]].abs() > _IMBALANCE).sum()
        worst = self.balance.iloc[0]
        return [
            f"Effective sample size: after weighting, {' and '.join(sizes)}.",
            f"Balance: of {len(self.balance):,} covariates and levels, {beyond['before']:,} differ between the arms by "
            f"more than {_IMBALANCE:g} standard deviations before weighting, and {beyond['after']:,} after. The "
            f"largest difference left is {abs(worst['after']):.2f}, in {worst['covariate']}.",
            f"Propensities clipped: {self._n_clipped:,}.",
        ]

    def __repr__(self) -> str:
        return "\n".join(map(markup.text_paragraph, self._sentences()))

    def _repr_html_(self) -> str:
        return "".join(map(markup.html_paragraph, self._sentences()))
