"""The extra cases of a side effect that each arm brings. Unlike the share harmed, they are identified."""

from collections.abc import Mapping

from acupolicy.minimax.metric import (
    extra_of,
)
from acupolicy.minimax.pieces import ZERO, ActionValues, Piece
from acupolicy.scores.table import ScoreTable


def extra_name(name: str) -> str:
    """For the caps."""
    return extra_of(name).name(())


def extra_cases(scores: ScoreTable, name: str) -> ActionValues:
    """Like an outcome, a side effect is scored so that higher is better."""
    steps = [Piece({(name, 0): 1.0, (name, arm): -1.0}) for arm in scores.treatments]
    return ActionValues(ZERO, steps).where_offered(scores)


def side_effect_cost(scores: ScoreTable, prices: Mapping[str, float], arm: int) -> Piece:
    return sum(
        (extra_cases(scores, name).steps[arm - 1] * price for name, price in prices.items() if price), ZERO
    )
