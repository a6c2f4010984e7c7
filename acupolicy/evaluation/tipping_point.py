"""How a rule stands against those that give everybody one arm, and how much hidden confounding that would bear."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from acupolicy.common.arrays import Floats
from acupolicy.common.estimate import Estimate
from acupolicy.data.coding import Coding
from acupolicy.evaluation.confounding_bounds import MetricBounds
from acupolicy.evaluation.metrics import (
    HELD_OUT,
    IN_SAMPLE,
    Figures,
    estimate_effects,
    estimate_metrics,
    estimate_values,
)
from acupolicy.learning.goals import Goal
from acupolicy.minimax.bounds import Classifiers
from acupolicy.scores.table import ScoreTable

# In logs of the strength: the first step of the search, how closely it ends, and where it gives up.
_FIRST_STEP, _TOLERANCE, _MAX_LOG_STRENGTH = 0.25, 1e-3, math.log(1000)


@dataclass(frozen=True, eq=False)
class EvaluationSample:
    """The rows that judge a rule, and its decisions for them. For ``refits``, see `estimate_metrics`."""

    scores: ScoreTable
    sides: Classifiers
    decisions: Floats
    refits: Sequence[Floats] = ()

    def figures(self, goal: Goal) -> Figures:
        return estimate_metrics(self.scores, goal, self.sides, self.decisions, refits=self.refits)


@dataclass(frozen=True)
class Comparison:
    """With giving everybody the ``arm``: by the held-out ``metric``, "better", "worse" or "unclear"."""

    arm: int
    metric: str
    how: str


def only_arm(figures: dict[str, Figures], coding: Coding) -> int | None:
    own = figures[IN_SAMPLE]
    shares = [1 - own["treated"].estimate, own["treated"].estimate]
    if coding.several:
        shares = [own[f"share:{label}"].estimate for label in coding.arms]
    return next((arm for arm, share in enumerate(shares) if round(share, 12) == 1), None)


def comparisons(figures: dict[str, Figures], goal: Goal, coding: Coding) -> list[Comparison]:
    """A constant rule is not compared with itself."""
    kind, sign = ("advantage", 1) if goal.aim == "utility" else ("outcome", coding.sign)
    names = {arm: f"{kind}_vs{rival}" for arm, rival in enumerate(coding.rivals)}
    words, itself = {1: "better", -1: "worse", 0: "unclear"}, only_arm(figures, coding)
    return [
        Comparison(arm, name, words[sign * clear_sign(figures[HELD_OUT][name])])
        for arm, name in names.items()
        if arm != itself and HELD_OUT in figures
    ]


def clear_sign(figure: Estimate) -> int:
    return int(figure.ci_lower > 0) - int(figure.ci_upper < 0)


def gain_tipping_point(rows: EvaluationSample, goal: Goal, metric: str, sign: int = 1) -> float:
    """The strength of hidden confounding at which the metric no longer clearly has this sign."""

    def clearance(strength: float) -> float:
        region = replace(goal, confounding=strength).region(rows.scores)
        values_by_arm = MetricBounds(rows.scores, goal, rows.sides, region).values_by_arm(
            metric, "lower" if sign > 0 else "upper"
        )
        return _clearance(estimate_values(values_by_arm, rows.scores, rows.decisions, rows.refits), sign)

    return _first_zero(clearance)


def effect_tipping_point(scores: ScoreTable, name: str, sign: int) -> float:
    """The same for an average effect."""
    return _first_zero(
        lambda strength: _clearance(estimate_effects(scores, Goal(confounding=strength))[name], sign)
    )


def _clearance(figure: Estimate, sign: int) -> float:
    return figure.ci_lower if sign > 0 else -figure.ci_upper


def _first_zero(clearance: Callable[[float], float]) -> float:
    """It falls almost in a line with the log of the strength, so chords find its zero in a few steps."""
    low, above = 0.0, clearance(1.0)
    if not above > 0:
        return 1.0
    high = _FIRST_STEP
    while (below := clearance(math.exp(high))) > 0:
        if high >= _MAX_LOG_STRENGTH:
            return math.inf
        low, above, high = high, below, min(2 * high, _MAX_LOG_STRENGTH)
    guess, last = low, math.inf
    while abs(guess - last) > _TOLERANCE:
        last, guess = guess, low + (high - low) * above / (above - below)
        if (value := clearance(math.exp(guess))) > 0:
            low, above = guess, value
        else:
            high, below = guess, value
    return math.exp(guess)
