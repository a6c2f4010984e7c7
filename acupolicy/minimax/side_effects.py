"""The extra cases of a side effect that each arm brings. Unlike the share harmed, they are identified."""

from collections.abc import Mapping

from acupolicy.minimax.pieces import ZERO, ActionValues, Piece
from acupolicy.scores.table import ScoreTable
from acupolicy.study.coding import Coding


def extra_name(name: str, against: str = "_never") -> str:
    """The metric of the extra cases, over the rule that has this name among the `Coding.rivals`, or "_current".

    >>> extra_name("bleed"), extra_name("bleed", "_always"), extra_name("bleed", ":B")
    ('extra:bleed', 'extra_vs_always:bleed', 'extra_vs:B:bleed')
    """
    return f"extra:{name}" if against == "_never" else f"extra_vs{against}:{name}"


def extra_effect_name(name: str, coding: Coding, arm: int) -> str:
    """The figure of the extra cases if everybody got this arm."""
    return f"extra_effect:{f'{coding.arms[arm]}:' * coding.several}{name}"


def extra_cases(scores: ScoreTable, name: str) -> ActionValues:
    """Like an outcome, a side effect is scored so that higher is better."""
    steps = [Piece({(name, 0): 1.0, (name, arm): -1.0}) for arm in scores.treatments]
    return ActionValues(ZERO, steps).where_offered(scores)


def side_effect_cost(scores: ScoreTable, prices: Mapping[str, float], arm: int) -> Piece:
    return sum(
        (extra_cases(scores, name).steps[arm - 1] * price for name, price in prices.items() if price), ZERO
    )
