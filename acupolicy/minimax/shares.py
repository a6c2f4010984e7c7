"""Under each arm: the shares of people who are treated, harmed and missed, and the extra cases of a side effect."""

from collections.abc import Sequence

import numpy as np

from acupolicy.common.arrays import Bools
from acupolicy.minimax.bounds import Bounds
from acupolicy.minimax.confounding import IDENTIFIED, MeanBounds
from acupolicy.minimax.metric import HARMED, MISSED, TREATED, Metric
from acupolicy.minimax.pieces import ONE, ZERO, ActionValues, Piece, largest, mean_of, smallest
from acupolicy.scores.table import ScoreTable


def shares_of(
    scores: ScoreTable,
    bounds: Sequence[Bounds],
    unsupported: Bools | None = None,
    region: MeanBounds = IDENTIFIED,
) -> dict[Metric, ActionValues]:
    """``bounds`` are those of each arm after the control. For ``unsupported``, see `without_support`."""
    missed = [_missed(scores, bounds, arm, unsupported, region) for arm in range(scores.n_arms)]
    return {
        TREATED: treated_under(scores),
        HARMED.lower: ActionValues(ZERO, [region.least(own.harm_lower) for own in bounds]),
        HARMED.upper: ActionValues(ZERO, [region.most(own.harm_upper) for own in bounds]),
        MISSED.lower: ActionValues.of([lower for lower, _ in missed]).where_offered(scores),
        MISSED.upper: ActionValues.of([upper for _, upper in missed]).where_offered(scores),
    }


def treated_under(scores: ScoreTable) -> ActionValues:
    """A group that never had the control is treated whatever the rule."""
    always = ZERO if scores.possible is None else Piece(c=(scores.default_arms > 0).astype(np.float64))
    return ActionValues(always, [ONE for _ in scores.treatments]).where_offered(scores)


def extra_cases(scores: ScoreTable, name: str) -> ActionValues:
    """They are identified. Like an outcome, a side effect is scored so that higher is better."""
    steps = [Piece({(name, 0): 1.0, (name, arm): -1.0}) for arm in scores.treatments]
    return ActionValues(ZERO, steps).where_offered(scores)


def _missed(
    scores: ScoreTable, bounds: Sequence[Bounds], arm: int, unsupported: Bools | None, region: MeanBounds
) -> tuple[Piece, Piece]:
    """Bounds on the chance that another arm would have done better than both the control and this one.

    With m the arms' chances of a good outcome, k this arm and j the others but the control, that chance is at least
    max(0, max m_j - m_0 - m_k), without m_k if k is the control, and at most min(1 - m_0, 1 - m_k, sum of m_j).
    They are sharp for a binary outcome with no limits on dependence and nothing hidden, and valid for any other.
    """
    others = [own for k, own in enumerate(bounds, 1) if k != arm]
    if not others:
        return ZERO, ZERO
    if len(bounds) == 1:
        return region.least(others[0].help_lower), region.most(others[0].help_upper)
    helped = bounds[arm - 1].help_upper if arm else ZERO
    ceilings = [sum((own.help_upper for own in others), ZERO), ONE]
    if scores.coding.binary:  # It takes a bad outcome under both.
        seen = {k: True if unsupported is None else ~unsupported[:, k] for k in (0, arm)}
        ceilings += [ONE - mean_of(k) * known for k, known in seen.items()]
    floors = [ZERO, *(own.help_lower - helped for own in others)]
    lower = largest([region.least(own) for own in floors], scores)
    return lower, smallest([region.most(own) for own in ceilings], scores)
