"""Make figures that were estimated one at a time describe one possible population.

Each figure is a mean of noisy scores, so together they can say that more are harmed than fare badly. The truth obeys
Fréchet's inequalities, so each figure is moved to the nearest value that those allow, given the figures before it: the
arms' means, the rule's outcome, harmed, and then missed. No identified figure moves for the sake of a bound, and a set
that is possible stays as it is.

For a binary outcome, let s_k be the share given arm k, and m_k the mean outcome if everybody had it. Let t be the share
treated, y the rule's outcome, and g_k = y - m_k its gain. Let a be the share who are untreated and do well. It is not
shown, so it may take any value that the rows above it allow.

    Figure               At least                                   At most
    m_k                  0                                          1
    y                    the sum of max(0, s_k + m_k - 1)           the sum of min(s_k, m_k)
    Harmed, H            0, and -g_0                                t - y + a, and m_0 - a
    Missed, two arms     0, and -g_1                                1 - t - a, and m_1 - y + a
    Missed, several      0, and each -g_k less those whom a third   1 - y - H, and the sum of the treatments' m_k,
                         arm may harm                               less y - a

With two arms, or in a leaf, these limits are sharp. For a rule that gives several arms, those on the missed are only
valid. A continuous outcome's mean limits neither share, so there the harmed are only at most the treated. Losses and
advantages are means of rewards, and do not follow a bound that was moved.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from acupolicy.common.arrays import Floats
from acupolicy.common.estimate import Estimate, weighted_mean
from acupolicy.minimax.metric import CHANGED, HARMED, MISSED, OUTCOME, REGRET, TREATED, Metric, gain_vs
from acupolicy.minimax.utilities import Utility, asymmetry
from acupolicy.rules.learning.goals import Goal
from acupolicy.scores.table import ScoreTable

Figures: TypeAlias = dict[Metric, Estimate]

_NOBODY, _EVERYBODY = Estimate(0.0, 0.0, 0.0, 0.0), Estimate(1.0, 0.0, 1.0, 1.0)
# A figure that is out by less than this is out by rounding alone.
_ROUNDING = 1e-12


def possible(figures: Figures, scores: ScoreTable, goal: Goal) -> Figures:
    """The figures of the people who have these scores. Without the `anchors`, each only keeps to its own range."""
    own, anchored = dict(figures), all(metric in figures for metric in anchors(scores, goal))
    if _are_risks(scores):
        own |= _effects(own, scores)
        if anchored:
            own |= _outcomes(own, _shares(own, scores))
            own |= _values(figures, own, goal)
    own = {metric: _in_range(figure, metric, scores) for metric, figure in own.items()}
    own |= _around_their_figures(own)
    if anchored:
        own |= _differences(own, scores)
        own |= _harmed(own, scores) if {*HARMED.ends} <= own.keys() else {}
        own |= _missed(own, scores) if {*HARMED.ends, *MISSED.ends} <= own.keys() else {}
    if REGRET in own:
        own[REGRET] = _clipped(own[REGRET], _least_regret(own), math.inf)
    return spanned(own)


def anchors(scores: ScoreTable, goal: Goal) -> list[Metric]:
    """The metrics that limit the others."""
    arms = range(scores.n_arms)
    shares = [Metric("share", arm=arm) for arm in arms if scores.coding.several]
    outcomes = [OUTCOME, *map(gain_vs, arms)]
    ends = [end for metric in outcomes for end in metric.ends if goal.confounding > 1]
    return [TREATED, *shares, *outcomes, *ends]


def spanned(figures: Figures) -> Figures:
    """Each figure that has bounds, with an interval that also spans those of its bounds."""
    wider = dict(figures)
    for metric, bound in figures.items():
        if metric.end is not None and (own := wider.get(bounded := replace(metric, end=None))):
            if metric.end == "lower":
                wider[bounded] = replace(own, ci_lower=min(own.ci_lower, bound.ci_lower))
            else:
                wider[bounded] = replace(own, ci_upper=max(own.ci_upper, bound.ci_upper))
    return wider


def control_mean(scores: ScoreTable, arm: int) -> float:
    """In the outcome's units, among those who were offered the arm. The arm's effect leads from there to its mean."""
    mean = _control_score(scores, arm)
    return float(np.clip(mean, 0, 1)) if _are_risks(scores) else mean


def _control_score(scores: ScoreTable, arm: int) -> float:
    return scores.coding.sign * weighted_mean(scores.gammas[:, 0], scores.weights * scores.rows_offered(arm))


def _are_risks(scores: ScoreTable) -> bool:
    """Scores that were made elsewhere may be of any outcome, or of the effect alone, unless they show otherwise."""
    if not scores.coding.binary or scores.nuisance is not None:
        return scores.coding.binary
    if scores.means is None:
        return scores.ip_weights is not None
    return bool(scores.means.min() >= 0 and scores.means.max() <= 1) or scores.ip_weights is not None


def _shares(figures: Figures, scores: ScoreTable) -> Floats:
    if scores.coding.several:
        return np.array([figures[Metric("share", arm=arm)].estimate for arm in range(scores.n_arms)])
    return np.array([1 - figures[TREATED].estimate, figures[TREATED].estimate])


@dataclass(frozen=True)
class _Margins:
    """Of a binary outcome: the ``shares`` given each arm, the arms' ``means``, and the rule's ``outcome``."""

    shares: Floats
    means: Floats
    outcome: float

    @classmethod
    def of(cls, figures: Figures, shares: Floats) -> "_Margins":
        outcome = figures[OUTCOME].estimate
        gains = np.array([figures[gain_vs(arm)].estimate for arm in range(len(shares))])
        return cls(shares, np.clip(outcome - gains, 0, 1), outcome)

    @property
    def well(self) -> tuple[Floats, Floats]:
        """For each arm, the least and the most who can be given it and do well."""
        return np.maximum(0, self.shares + self.means - 1), np.minimum(self.shares, self.means)

    def well_untreated(self, harmed: float = 0.0) -> tuple[float, float]:
        """The same for the control, given the rule's outcome, and that so many are harmed."""
        (least, most), treated = self.well, 1 - self.shares[0]
        return (
            max(least[0], self.outcome - most[1:].sum(), self.outcome - treated + harmed),
            min(most[0], self.outcome - least[1:].sum(), self.means[0] - harmed),
        )

    def least_well_on_others(self, arm: int) -> float:
        """The fewest who are given neither the control nor this arm, and do well."""
        least, most = self.well
        return float(max(least[1:].sum() - least[arm], self.outcome - most[0] - most[arm]))

    def most_harmed(self) -> float:
        """They are among the treated who do badly, and among the treated who would have done well."""
        (least, most), badly = self.well_untreated(), 1 - self.shares[0] - self.outcome
        return float(min(badly + most, self.means[0] - least, (badly + self.means[0]) / 2))

    def most_missed(self, harmed: float) -> float:
        """They would do well on another treatment. Of two arms, they are among the untreated who do badly."""
        (least, most), elsewhere = self.well_untreated(harmed), self.means[1:].sum() - self.outcome
        if len(self.shares) > 2:
            return float(elsewhere + most)
        return float(min(elsewhere + most, self.shares[0] - least, (elsewhere + self.shares[0]) / 2))


def _effects(figures: Figures, scores: ScoreTable) -> Figures:
    """Each is a difference of two risks."""
    effects = {}
    for metric, figure in figures.items():
        if metric.kind == "effect" and metric.arm is not None and metric.end is None:
            control = _control_score(scores, metric.arm)
            risks = np.clip([control, control + figure.estimate], 0, 1)
            effects[metric] = _moved(figure, float(risks[1] - risks[0]))
    return effects


def _outcomes(figures: Figures, shares: Floats) -> Figures:
    margins = _Margins.of(figures, shares)
    outcome = float(np.clip(margins.outcome, *(end.sum() for end in margins.well)))
    values = {OUTCOME: outcome} | {gain_vs(arm): outcome - mean for arm, mean in enumerate(margins.means)}
    return {metric: _moved(figures[metric], float(value)) for metric, value in values.items()}


def _values(before: Figures, after: Figures, goal: Goal) -> Figures:
    """With no price on harm, the advantage and the loss against an arm are identified, and move with the gain."""
    if not isinstance(goal.utility, Utility) or asymmetry(goal.utility):
        return {}
    values = {}
    for metric, figure in before.items():
        if metric.kind in ("advantage", "loss") and isinstance(metric.versus, int) and metric.end is None:
            gain = gain_vs(metric.versus)
            worth = goal.utility.gain * (after[gain].estimate - before[gain].estimate)
            values[metric] = _moved(figure, figure.estimate + (-worth if metric.kind == "loss" else worth))
    return values


def _counts_people(metric: Metric, scores: ScoreTable) -> bool:
    """Whether it is a risk, or a difference of two."""
    if metric.side_effect is not None:
        return scores.side_scores[metric.side_effect].coding.binary
    return metric.kind in ("outcome", "effect") and _are_risks(scores)


def _in_range(figure: Estimate, metric: Metric, scores: ScoreTable) -> Estimate:
    if metric == REGRET:
        low, high = 0.0, math.inf
    elif metric.is_share:
        low, high = 0.0, 1.0
    elif _counts_people(metric, scores):
        low, high = 0.0 if metric.kind == "outcome" and metric.versus is None else -1.0, 1.0
    else:
        return figure
    own = _clipped(figure, low, high)
    estimate, lower, upper = (min(max(end, low), high) for end in (own.estimate, own.ci_lower, own.ci_upper))
    return Estimate(estimate, own.std_error, lower, upper)


def _around_their_figures(figures: Figures) -> Figures:
    """The bounds under hidden confounding hold the figure that would be found with none."""
    bounds = {}
    for metric, bound in figures.items():
        if metric.end is not None and (own := figures.get(replace(metric, end=None))):
            bounds[metric] = _smaller(bound, own) if metric.end == "lower" else _larger(bound, own)
    return bounds


def _differences(figures: Figures, scores: ScoreTable) -> Figures:
    """Two rules differ only in the people whom they give different arms, and a rival's outcome is a risk too."""
    changed: dict[int | str, float] = dict(enumerate((1 - _shares(figures, scores)).tolist()))
    changed["current"] = figures.get(CHANGED, _EVERYBODY).estimate
    lowest, highest = (_end(figures, end).estimate for end in OUTCOME.ends)
    differences = {}
    for metric, figure in figures.items():
        if metric.versus is not None and _counts_people(metric, scores):
            most = changed.get(metric.versus, 1.0)
            low, high = (lowest - 1, highest) if metric.kind == "outcome" else (-1.0, 1.0)
            own = _clipped(figure, max(low, -most), min(high, most))
            differences[metric] = _in_range(own, metric, scores)
    return differences


def _least_regret(figures: Figures) -> float:
    """The oracle does at least as well as any one arm."""
    signs = {"loss": 1, "advantage": -1}
    rivals = (own for own in figures if own.kind in signs and isinstance(own.versus, int) and own.end is None)
    return max((signs[own.kind] * figures[own].estimate for own in rivals), default=0.0)


def _end(figures: Figures, bound: Metric) -> Estimate:
    """With nothing hidden, a figure is its own bound."""
    return figures.get(bound) or figures[replace(bound, end=None)]


def _harmed(figures: Figures, scores: ScoreTable) -> Figures:
    most = margins.most_harmed() if (margins := _sharp_margins(figures, scores)) else 1.0
    ceiling = _smaller(figures[TREATED], _bad(figures, scores))
    return _bounds(figures, HARMED, _given_up(figures, scores, 0), ceiling, (most, most))


def _missed(figures: Figures, scores: ScoreTable) -> Figures:
    shares, margins, bad = _shares(figures, scores), _sharp_margins(figures, scores), _bad(figures, scores)
    fewest, most = (figures[end] if scores.coding.binary else _NOBODY for end in HARMED.ends)
    # Those who would do well on an arm and do badly under the rule are missed, unless a third arm harms them.
    floors = [_NOBODY, _NOBODY]
    for arm in scores.treatments:
        third = float(1 - shares[0] - shares[arm]) - (margins.least_well_on_others(arm) if margins else 0.0)
        harmed = [
            _smaller(own, Estimate(third, 0.0, third, third)) for own in (most, fewest if margins else most)
        ]
        floors = list(map(_larger, floors, map(_minus, _given_up(figures, scores, arm), harmed)))

    def room(harmed: Estimate) -> float:
        return min(bad.estimate - harmed.estimate, margins.most_missed(harmed.estimate) if margins else 1.0)

    # Of two arms, the worst cases of both errors are one population. Of more, they need not be.
    if scores.coding.several:
        return _bounds(figures, MISSED, floors, bad, (room(most), room(fewest)))
    ceiling = _smaller(bad, _minus(_EVERYBODY, figures[TREATED]))
    return _bounds(figures, MISSED, floors, ceiling, (room(most), room(most)))


def _sharp_margins(figures: Figures, scores: ScoreTable) -> _Margins | None:
    """Only a binary outcome has them, and only if nothing is hidden."""
    known = scores.coding.binary and OUTCOME.lower not in figures
    return _Margins.of(figures, _shares(figures, scores)) if known else None


def _bad(figures: Figures, scores: ScoreTable) -> Estimate:
    """The most who may do badly under the rule."""
    return _minus(_EVERYBODY, _end(figures, OUTCOME.lower)) if scores.coding.binary else _EVERYBODY


def _given_up(figures: Figures, scores: ScoreTable, arm: int) -> list[Estimate]:
    """The good outcomes that the rule gives up against this arm, at best and at worst."""
    if not scores.coding.binary:
        return [_NOBODY, _NOBODY]
    return [_minus(_NOBODY, _end(figures, end)) for end in reversed(gain_vs(arm).ends)]


def _bounds(
    figures: Figures, share: Metric, floors: list[Estimate], ceiling: Estimate, most: tuple[float, float]
) -> Figures:
    """The lower and the upper bound on a share. ``most`` limits their estimates alone."""

    def between(figure: Estimate, low: Estimate, high: Estimate) -> Estimate:
        return _larger(_smaller(_larger(figure, low), high), _NOBODY)

    lower, upper = (_clipped(figures[end], 0.0, own) for end, own in zip(share.ends, most, strict=True))
    upper = between(upper, floors[1], ceiling)
    return {share.lower: between(lower, floors[0], upper), share.upper: upper}


def _moved(figure: Estimate, value: float) -> Estimate:
    """Its interval stretches as far in that direction, so that it covers all that it did."""
    if not abs(step := value - figure.estimate) > _ROUNDING:
        return figure
    return Estimate(value, figure.std_error, figure.ci_lower + min(step, 0), figure.ci_upper + max(step, 0))


def _clipped(figure: Estimate, low: float, high: float) -> Estimate:
    return _moved(figure, min(max(figure.estimate, low), high))


def _minus(first: Estimate, second: Estimate) -> Estimate:
    return Estimate(
        first.estimate - second.estimate,
        first.std_error + second.std_error,
        first.ci_lower - second.ci_upper,
        first.ci_upper - second.ci_lower,
    )


def _smaller(figure: Estimate, limit: Estimate) -> Estimate:
    return _at_each_end(min, figure, limit)


def _larger(figure: Estimate, limit: Estimate) -> Estimate:
    return _at_each_end(max, figure, limit)


def _at_each_end(pick: Callable[[float, float], float], figure: Estimate, limit: Estimate) -> Estimate:
    """Where the two are equal in truth, one end then misses more often, and the other as much less often."""
    estimate = pick(figure.estimate, limit.estimate)
    binds = abs(estimate - figure.estimate) > _ROUNDING and limit.std_error > 0
    lower, upper = pick(figure.ci_lower, limit.ci_lower), pick(figure.ci_upper, limit.ci_upper)
    return Estimate(estimate, (limit if binds else figure).std_error, lower, upper)
