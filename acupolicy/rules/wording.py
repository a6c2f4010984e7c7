"""The words for a rule's conditions, which every form of it shares."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from acupolicy.rules.conditions import Condition, conditions
from acupolicy.rules.nodes import Branch, Path, TreeNode, questions
from acupolicy.rules.rounding import shortened
from acupolicy.study.columns import Column

# A level that could be taken for a part of the sentence around it.
_CONFUSING = re.compile(r'(?i)^missing$|^not |^"| (or|nor|and) ')


@dataclass(frozen=True)
class Wording:
    """By default, thresholds are in full and columns go by their titles.

    For a column's name, ``shown`` has what to print for each threshold, and ``names`` what to call the column.
    """

    shown: Mapping[str, Mapping[float, float]] = field(default_factory=dict)
    names: Mapping[str, str] = field(default_factory=dict)

    @property
    def is_rounded(self) -> bool:
        return any(exact != short for cuts in self.shown.values() for exact, short in cuts.items())

    def leaf(self, path: Path) -> str:
        """All that is true of the rows at the end of a path."""
        found = list(conditions(path).values())
        parts = [
            f"({self.condition(part)})" if len(found) > 1 and _has_choices(part) else self.condition(part)
            for part in found
        ]
        return " and ".join(parts) or "everybody"

    def step(self, path: Path) -> str:
        """All that is true, at the end of a path, of the column that it asked about last."""
        return self.condition(conditions(path)[path[-1][0].column.name])

    def question(self, path: Path, node: Branch) -> str:
        """What a branch asks of the rows that reach it. Yes goes left."""
        return self.step((*path, (node.question, True))) + "?"

    def condition(self, known: Condition) -> str:
        name = self.names.get(known.column.name, known.column.title)
        if not known.present:
            return f"{name} is missing" if known.missing else f"{name} has no possible value"
        if known.level is None and known.excluded:
            return f"{name} is not {_exclusions(known)}"
        if known.level is None and (known.low, known.high) == (-math.inf, math.inf):
            return f"{name} is not missing"
        only = _only_value(known)
        test = self._range(known, name) if only is None else f"{name} is {value_words(known.column, only)}"
        return test + " or missing" * (known.missing and known.missing_seen)

    def _range(self, known: Condition, name: str) -> str:
        def end(value: float) -> str:
            return value_words(known.column, self.shown.get(known.column.name, {}).get(value, value))

        if known.high == math.inf:
            return f"{name} > {end(known.low)}"
        lower = "" if known.low == -math.inf else f"{end(known.low)} < "
        return f"{lower}{name} <= {end(known.high)}"


def short_wording(cuts: Iterable[tuple[Column, float | None]]) -> Wording:
    """The wording that rounds the long ones among these thresholds."""
    by_name: dict[str, list[float]] = {}
    for column, cut in cuts:
        if column.kind == "number" and not column.zero_one and cut is not None and math.isfinite(cut):
            by_name.setdefault(column.name, []).append(cut)
    return Wording({name: shortened(values) for name, values in by_name.items()})


def tree_wording(root: TreeNode) -> Wording:
    """The wording of a tree's outline, pictures and HTML."""
    return short_wording((question.column, question.threshold) for question in questions(root))


def value_words(column: Column, value: float, in_list: bool = False) -> str:
    """A value in the user's terms, in quotes if it would otherwise be misread."""
    text = column.show(value)
    confusing = _CONFUSING.search(text) or (in_list and ", " in text)
    return '"' + text.replace('"', '""') + '"' if confusing else text


def _only_value(known: Condition) -> float | None:
    """The one value that passes, if "is" says it better than a range."""
    column = known.column
    if column.kind == "boolean" or column.zero_one:
        candidates = range(2)
    elif column.kind == "ordered" and math.isfinite(known.high - known.low):
        candidates = range(len(column.levels))
    else:
        return known.level
    passing = [value for value in candidates if known.low < value <= known.high]
    return passing[0] if len(passing) == 1 else None


def _exclusions(known: Condition) -> str:
    several = len(known.excluded) > 1
    *first, last = (value_words(known.column, level, several) for level in sorted(known.excluded))
    levels = f"{', '.join(first)} or {last}" if several else last
    if not known.missing_seen:
        return levels
    # "Is not Coma" alone would seem to include the missing.
    return f"{levels} (or is missing)" if known.missing else f"{levels}{',' * several} nor missing"


def _has_choices(known: Condition) -> bool:
    """Whether its words have an "or" that the next "and" could be read as a part of."""
    with_missing = known.missing and known.missing_seen
    if known.level is None and known.excluded:
        return known.present and len(known.excluded) > 1 and not with_missing
    return known.present and with_missing
