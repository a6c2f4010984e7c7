"""Figures under current practice, which may be care as it was given."""

from collections.abc import Sequence
from dataclasses import replace

from acupolicy.common.arrays import Floats
from acupolicy.minimax.pieces import ZERO, ActionValues, Piece, given
from acupolicy.scores.table import ScoreTable
from acupolicy.study.study import AS_GIVEN


def under_current(by_arm: Sequence[Piece], scores: ScoreTable) -> Piece:
    """Each arm's piece, as often as current practice gives that arm.

    For care as it was given, that is the propensity e. The doubly robust score of e times a piece also has
    (D - e) times the models' value of it, so the mean outcome under such care has the outcome itself for its score.
    """
    assert scores.current is not None
    arms = [(arm, piece) for arm, piece in enumerate(by_arm) if piece is not ZERO]
    if (decisions := scores.current.decisions) is not None:
        return sum((piece * given(decisions, arm) for arm, piece in arms), ZERO)
    assert scores.nuisance is not None
    total, chances, got = ZERO, scores.nuisance.propensities, scores.nuisance.arms
    for arm, piece in arms:
        surprise = scores.raw_share * ((got == arm) - chances[:, arm])
        total += piece * chances[:, arm] + Piece(residual=surprise * piece.modelled(scores))
    return total


def is_as_given(decisions: Floats, scores: ScoreTable) -> bool:
    """Whether these are the arms that the rows got. They are then no function of the covariates, as a rule is."""
    return scores.nuisance is not None and bool((decisions == scores.nuisance.arms)[scores.weights > 0].all())


def as_given(values: ActionValues, scores: ScoreTable) -> Piece:
    return values.base + under_current([ZERO, *values.steps], replace(scores, current=AS_GIVEN))
