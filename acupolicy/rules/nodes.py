"""The parts of a tree."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from acupolicy.common.arrays import Bools, Floats
from acupolicy.rules.saving import with_margin
from acupolicy.study.columns import Column
from acupolicy.study.precision import Margin, at_most


@dataclass(frozen=True)
class Question:
    """Is the value at most ``threshold``, or equal to ``level``? With neither: is it missing? Yes goes left.

    If no training row here was missing, ``missing_seen`` is False and missing values follow the majority.
    The numbers in ``margin`` count as the threshold, because storage can turn it into them.
    """

    column: Column
    threshold: float | None = None
    level: int | None = None
    missing_left: bool = True
    missing_seen: bool = True
    margin: Margin | None = None

    def goes_left(self, values: Floats) -> Bools:
        missing = np.isnan(values)
        if self.threshold is None and self.level is None:
            return missing
        yes = values == self.level if self.threshold is None else at_most(values, self.threshold, self.margin)
        return np.where(missing, self.missing_left, yes)


@dataclass(frozen=True)
class Decision:
    """A leaf, with the number of training rows in it."""

    action: int
    size: int


@dataclass(frozen=True)
class Branch:
    question: Question
    left: "Branch | Decision"
    right: "Branch | Decision"

    @property
    def size(self) -> int:
        return self.left.size + self.right.size

    def children(self, path: "Path") -> "list[tuple[Path, Branch | Decision]]":
        """The left side and then the right, each with the path to it. ``path`` leads to this branch."""
        return [((*path, (self.question, True)), self.left), ((*path, (self.question, False)), self.right)]


TreeNode = Branch | Decision
Path = tuple[tuple[Question, bool], ...]


def leaves(node: TreeNode, path: Path = ()) -> Iterator[tuple[Path, Decision]]:
    """Each leaf from left to right, with the answers that lead to it."""
    if isinstance(node, Decision):
        yield path, node
    else:
        for below, child in node.children(path):
            yield from leaves(child, below)


def questions(node: TreeNode) -> list[Question]:
    return (
        [] if isinstance(node, Decision) else [node.question, *questions(node.left), *questions(node.right)]
    )


def node_record(node: TreeNode) -> dict[str, Any]:
    if isinstance(node, Decision):
        return asdict(node)
    question = with_margin(vars(node.question), "threshold") | {"column": node.question.column.name}
    return question | {"left": node_record(node.left), "right": node_record(node.right)}
