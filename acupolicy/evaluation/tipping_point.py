"""The strength of hidden confounding at which a finding is no longer clear."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from acupolicy.common.estimate import Estimate
from acupolicy.evaluation.comparisons import figures_of
from acupolicy.evaluation.metrics import EvaluationSample, estimate_effects
from acupolicy.minimax.metric import (
    Metric,
)
from acupolicy.rules.learning.goals import Goal
from acupolicy.scores.table import ScoreTable

# In logs of the strength: the first step, within which a weak finding tips, the last, which is about as fine as is
# printed, and a strength that no confounder has.
_FIRST_STEP, _TOLERANCE, _MAX_LOG_STRENGTH = 0.25, 1e-3, math.log(1000)


def gain_tipping_point(
    repeats: Sequence[EvaluationSample], goal: Goal, metric: Metric, sign: int = 1
) -> float:
    """The strength of hidden confounding at which the metric no longer clearly has this sign."""
    nearer = metric.lower if sign > 0 else metric.upper
    return _first_zero(
        lambda strength: _clearance(
            figures_of(repeats, replace(goal, confounding=strength), [nearer])[nearer], sign
        )
    )


def effect_tipping_point(scores: ScoreTable, metric: Metric, sign: int) -> float:
    """The same for an average effect."""
    return _first_zero(
        lambda strength: _clearance(estimate_effects(scores, Goal(confounding=strength))[metric], sign)
    )


def _clearance(figure: Estimate, sign: int) -> float:
    return figure.ci_lower if sign > 0 else -figure.ci_upper


def _first_zero(clearance: Callable[[float], float]) -> float:
    """It falls almost in a line with the log of the strength, so chords find its zero in fewer steps than brentq."""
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
