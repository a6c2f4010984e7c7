"""What the answers on a path say about each column, with the redundant ones dropped."""

import math
from dataclasses import dataclass, replace

from acupolicy.rules.nodes import Path, Question
from acupolicy.study.columns import Column


@dataclass(frozen=True)
class Condition:
    """The values of one column that pass: above ``low``, at most ``high``, equal to ``level``, not ``excluded``.

    ``present`` and ``missing`` say whether any value passes, and whether a missing one does. Unless
    ``missing_seen``, no training row settled the second, and the words leave it out.
    """

    column: Column
    low: float = -math.inf
    high: float = math.inf
    level: int | None = None
    excluded: frozenset[int] = frozenset()
    present: bool = True
    missing: bool = True
    missing_seen: bool = False


def narrowed(known: Condition, question: Question, left: bool) -> Condition:
    """The condition after one more answer about its column."""
    if question.threshold is not None and left:
        known = replace(known, high=min(known.high, question.threshold))
    elif question.threshold is not None:
        known = replace(known, low=max(known.low, question.threshold))
    elif question.level is None:
        known = replace(known, present=known.present and not left)
    elif left:
        known = replace(
            known, level=question.level, present=known.present and known.level in (None, question.level)
        )
    else:
        known = replace(known, excluded=known.excluded | {question.level})
    return replace(
        known,
        present=known.present and known.low < known.high and known.level not in known.excluded,
        missing=known.missing and question.missing_left == left,
        missing_seen=known.missing_seen or question.missing_seen,
    )


def conditions(path: Path) -> dict[str, Condition]:
    """One condition for each column, in the order in which the path first asks about them."""
    found: dict[str, Condition] = {}
    for question, left in path:
        name = question.column.name
        found[name] = narrowed(found.get(name, Condition(question.column)), question, left)
    return found
