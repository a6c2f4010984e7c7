"""Figures that a study settles if nothing is hidden, and only bounds under hidden confounding."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from acupolicy.common.estimate import Estimate
from acupolicy.minimax.bounds import Classifiers
from acupolicy.minimax.confounding import MeanBounds
from acupolicy.minimax.pieces import ZERO, ActionValues, Piece, given, mean_of
from acupolicy.rules.learning.goals import Goal
from acupolicy.scores.table import ScoreTable
from acupolicy.study.coding import Coding

ENDS = ("lower", "upper")


def end_of(metric: str, end: str) -> str:
    """The name of one of a metric's bounds.

    >>> end_of("outcome_vs_never", "lower"), end_of("effect:A", "upper")
    ('outcome_vs_never_lower', 'effect_upper:A')
    """
    kind, colon, label = metric.partition(":")
    return f"{kind}_{end}{colon}{label}"


def ranged_metrics(coding: Coding) -> dict[str, int | None]:
    """Each with the arm that it is measured against."""
    rivals = list(enumerate(coding.rivals))
    return {"outcome": None} | {
        f"{kind}_vs{rival}": arm for kind in ("outcome", "advantage") for arm, rival in rivals
    }


@dataclass(frozen=True, eq=False)
class MetricBounds:
    scores: ScoreTable
    goal: Goal
    sides: Classifiers
    region: MeanBounds
    in_use: Sequence[int] = ()
    _objectives: dict[bytes, ActionValues] = field(default_factory=dict, init=False)

    def piece(self, metric: str, end: str, ours: Any, theirs: Any = None) -> Piece:
        """A bound on the mean outcome under our decisions, or on what they gain over theirs.

        The advantage is the one that would be found if the true means were known.
        """
        arms = range(self.scores.n_arms)
        values_by_arm = ActionValues.of([mean_of(arm) for arm in arms])
        if metric.startswith("advantage"):
            raised = [(given(ours, arm) > given(theirs, arm)) == (end == "upper") for arm in arms]
            values_by_arm = self._objective_at(raised)
        piece = values_by_arm.under(ours) - (ZERO if theirs is None else values_by_arm.under(theirs))
        return self.region.least(piece) if end == "lower" else self.region.most(piece)

    def _objective_at(self, raised: Sequence[Any]) -> ActionValues:
        """An arm has the same corner against every rival, so each corner is worked out once."""
        if (key := np.packbits(raised).tobytes()) not in self._objectives:
            corner = self.region.corner(self.scores, raised)
            self._objectives[key] = replace(self.goal, confounding=1.0).objective(corner, self.sides)
        return self._objectives[key]

    def values_by_arm(self, metric: str, end: str) -> ActionValues:
        """They hold for the arms ``in_use`` alone."""
        rival = ranged_metrics(self.scores.coding)[metric]
        pieces = {arm: ZERO if arm == rival else self.piece(metric, end, arm, rival) for arm in self.in_use}
        base = pieces.get(0, ZERO)
        return ActionValues(
            base, [pieces[arm] - base if arm in pieces else ZERO for arm in self.scores.treatments]
        )


def spanned(figures: dict[str, Estimate]) -> dict[str, Estimate]:
    """Each figure that has bounds, with an interval that runs from that of its lower one to that of its upper one."""

    def span(name: str, figure: Estimate) -> Estimate:
        if end_of(name, "lower") not in figures:
            return figure
        lower, upper = (figures[end_of(name, end)] for end in ENDS)
        return replace(
            figure,
            ci_lower=min(figure.ci_lower, lower.ci_lower),
            ci_upper=max(figure.ci_upper, upper.ci_upper),
        )

    return {name: span(name, figure) for name, figure in figures.items()}
