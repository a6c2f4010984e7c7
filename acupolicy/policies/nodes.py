"""The parts of a tree, and the words for them."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from acupolicy.common.arrays import Bools, Floats
from acupolicy.data.columns import Column
from acupolicy.policies.policy import show_cut

ROUNDED = "Thresholds are rounded here. The saved rule and rules() have them in full."


@dataclass(frozen=True)
class Question:
    """Is the value at most ``threshold``, or equal to ``level``? With neither: is it missing? Yes goes left.

    If no training row here was missing, ``missing_seen`` is False and missing values follow the majority.
    """

    column: Column
    threshold: float | None = None
    level: int | None = None
    missing_left: bool = True
    missing_seen: bool = True

    def goes_left(self, values: Floats) -> Bools:
        missing = np.isnan(values)
        if self.threshold is None and self.level is None:
            return missing
        yes = values == self.level if self.threshold is None else values <= self.threshold
        return np.where(missing, self.missing_left, yes)

    def words(self, left: bool, digits: int | None = None) -> str:
        """What is true of the rows on one side."""
        name, verb = self.column.name, "is" if left else "is not"
        if self.level is not None:
            test = f"{name} {verb} {self.column.show(self.level)}"
        elif self.threshold is None:
            return f"{name} {verb} missing"
        elif self.column.kind == "boolean":
            test = f"{name} is {'false' if left else 'true'}"
        else:
            test = f"{name} {'<=' if left else '>'} {show_cut(self.column, self.threshold, digits)}"
        if not self.missing_seen or self.missing_left != left:
            # "Is not Coma" alone would seem to include the missing.
            return (
                f"{test} nor missing" if self.missing_seen and self.level is not None and not left else test
            )
        return f"{test} (or is missing)" if self.level is not None and not left else f"{test} or missing"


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

    def sides(self) -> "tuple[tuple[bool, Branch | Decision], ...]":
        return (True, self.left), (False, self.right)


TreeNode = Branch | Decision
Path = tuple[tuple[Question, bool], ...]


def leaves(node: TreeNode, path: Path = ()) -> Iterator[tuple[Path, Decision]]:
    """Each leaf from left to right, with the answers that lead to it."""
    if isinstance(node, Decision):
        yield path, node
    else:
        for left, child in node.sides():
            yield from leaves(child, (*path, (node.question, left)))


def questions(node: TreeNode) -> list[Question]:
    return (
        [] if isinstance(node, Decision) else [node.question, *questions(node.left), *questions(node.right)]
    )


def path_words(path: Path, digits: int | None = None) -> str:
    parts = [(question.words(left, digits), question.missing_seen) for question, left in path]
    bracketed = [
        f"({text})" if seen and text.endswith(" or missing") and len(parts) > 1 else text
        for text, seen in parts
    ]
    return " and ".join(bracketed) or "everybody"


def is_rounded(node: TreeNode, digits: int | None) -> bool:
    return any(question.words(True, digits) != question.words(True) for question in questions(node))


def node_record(node: TreeNode) -> dict[str, Any]:
    if isinstance(node, Decision):
        return asdict(node)
    question = vars(node.question) | {"column": node.question.column.name}
    return question | {"left": node_record(node.left), "right": node_record(node.right)}
