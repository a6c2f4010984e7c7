"""Bounds on the probabilities that treatment harms and that it helps."""

import math
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from acupolicy.common.arrays import Bools, Floats
from acupolicy.common.rows import take_rows
from acupolicy.errors import InputError
from acupolicy.minimax.confounding import IDENTIFIED, MeanBounds
from acupolicy.minimax.pieces import EFFECT, M0, M1, ONE, OUTLOOK, Piece
from acupolicy.scores.table import ScoreTable

OddsRatio: TypeAlias = tuple[float, float]
NO_LIMITS: OddsRatio = (0.0, math.inf)


@dataclass(frozen=True, eq=False)
class Classifiers:
    """Each row's side of the four boundaries that choose its piece. None stands for the plug-in choice."""

    outlook: Bools | None = None  # m0 + m1 >= 1
    effect: Bools | None = None  # m1 - m0 >= 0
    never: Bools | None = None  # the lowest benefit is >= 0
    always: Bools | None = None  # the highest benefit is >= 0

    def take(self, rows: Bools) -> "Classifiers":
        return take_rows(self, rows)


PLUG_IN = Classifiers()


def classify(learned: Bools | None, piece: Piece, scores: ScoreTable) -> Bools:
    return piece.fitted(scores) >= 0 if learned is None else learned


@dataclass(frozen=True, eq=False)
class Bounds:
    """Of the chances of harm and of help, and of the amount of harm. For a binary outcome that is its chance."""

    harm_lower: Piece
    harm_upper: Piece
    help_lower: Piece
    help_upper: Piece
    amount_lower: Piece
    amount_upper: Piece

    def for_arm(self, arm: int, scores: ScoreTable) -> "Bounds":
        return Bounds(*(piece.for_arm(arm).where_offered(scores, arm) for piece in vars(self).values()))


def check_odds_ratio(odds_ratio: Any) -> OddsRatio:
    """A range from a pair, from one number, or from None for no limits."""
    if odds_ratio is None:
        return NO_LIMITS
    pair = tuple(odds_ratio) if np.ndim(odds_ratio) == 1 else (odds_ratio, odds_ratio)
    if len(pair) != 2 or not all(isinstance(end, Real) for end in pair) or not 0 <= pair[0] <= pair[1]:
        raise InputError(
            f"odds_ratio must be a number or a range (low, high) with 0 <= low <= high, not {odds_ratio!r}. "
            'For outcomes that are not negatively related, give (1, float("inf")).'
        )
    return float(pair[0]), float(pair[1])


def each_arms_bounds(
    scores: ScoreTable,
    odds_ratio: OddsRatio = NO_LIMITS,
    classifiers: Classifiers = PLUG_IN,
    region: MeanBounds = IDENTIFIED,
) -> list[Bounds]:
    """Of each arm after the control, against it. Each can be coupled to the control as if it were the only one.

    They are pieces in the true means. In a wide ``region``, each is the one that applies where it is most extreme.
    """

    def at(table: ScoreTable) -> list[Bounds]:
        return [
            bounds_of(table.versus_control(arm), odds_ratio, classifiers).for_arm(arm, scores)
            for arm in table.treatments
        ]

    if not region.wide:
        return at(scores)
    control = np.arange(scores.n_arms) == 0
    return [
        replace(
            best, harm_upper=worst.harm_upper, amount_upper=worst.amount_upper, help_lower=worst.help_lower
        )
        for worst, best in zip(
            at(region.corner(scores, list(control))), at(region.corner(scores, list(~control))), strict=True
        )
    ]


def bounds_of(
    scores: ScoreTable, odds_ratio: OddsRatio = NO_LIMITS, classifiers: Classifiers = PLUG_IN
) -> Bounds:
    """From the scores of two arms."""
    if odds_ratio != NO_LIMITS:
        scores.coding.require_binary("odds_ratio", "Leave it out, or recode the outcome.")
    if scores.bounds is not None:
        terms = scores.bounds[:, 0].transpose(1, 2, 0)
        return Bounds(*(Piece(c=fitted, residual=score - fitted) for fitted, score in terms))
    # The more the two potential outcomes go together, the less harm there is.
    upper, lower = (_harm_at(limit, scores, classifiers) for limit in odds_ratio)
    return Bounds(lower, upper, lower + EFFECT, upper + EFFECT, lower, upper)


def _harm_at(odds_ratio: float, scores: ScoreTable, classifiers: Classifiers) -> Piece:
    if odds_ratio == 0:  # min(m0, 1 - m1)
        good = classify(classifiers.outlook, OUTLOOK, scores)
        return (ONE - M1) * good + M0 * ~good
    if odds_ratio == math.inf:  # max(0, m0 - m1)
        return -EFFECT * ~classify(classifiers.effect, EFFECT, scores)
    m0, m1 = (np.clip(mean, 1e-6, 1 - 1e-6) for mean in scores.fitted_means.T)
    return _tangent(float(np.clip(odds_ratio, 1e-12, 1e12)), m0, m1)


def _tangent(t: float, m0: Floats, m1: Floats) -> Piece:
    """The tangent plane of h = m0 - p11, where p11 * p00 = t * p10 * p01."""
    s = 1 + (t - 1) * (m0 + m1)
    # Both forms of the discriminant, and both of the root, are equal. Each is used where it cannot cancel.
    spread = 1 + 2 * (t - 1) * (m0 + m1 - 2 * m0 * m1) + ((t - 1) * (m0 - m1)) ** 2
    root = np.sqrt(spread if t >= 1 else s**2 + 4 * t * (1 - t) * m0 * m1)
    with np.errstate(divide="ignore", invalid="ignore"):
        p11 = np.where(s > 0, 2 * t * m0 * m1 / (s + root), (s - root) / (2 * (t - 1)))
    c0 = 1 - (p11 + t * (m1 - p11)) / root
    c1 = -(p11 + t * (m0 - p11)) / root
    return Piece({0: c0, 1: c1}, m0 - p11 - c1 * m1 - c0 * m0)


def without_support(bounds: Bounds, scores: ScoreTable, unsupported: Bools, arm: int) -> Bounds:
    """The arm's upper bounds, where ``unsupported[row, arm]`` says that nothing is known of an arm's outcomes."""
    no_control, no_treated = unsupported.T[[0, arm]]
    if not (either := no_control | no_treated).any():
        return bounds
    harm, helps = ONE, ONE
    if scores.coding.binary:  # What remains of min(m0, 1 - m1) and of min(m1, 1 - m0).
        harm = (M0 * ~no_control - M1 * ~no_treated + ONE * no_control).for_arm(arm)
        helps = (M1 * ~no_treated - M0 * ~no_control + ONE * no_treated).for_arm(arm)
    return replace(
        bounds,
        harm_upper=bounds.harm_upper * ~either + harm * either,
        help_upper=bounds.help_upper * ~either + helps * either,
    )
