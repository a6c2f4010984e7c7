"""What every tree solver receives and returns."""

from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np

from acupolicy.common.arrays import Floats, Ints


@dataclass(frozen=True)
class Leaf:
    """Take ``action``, a column of the rewards."""

    action: int


@dataclass(frozen=True)
class Split:
    """Rows go left where ``X[:, column] <= threshold``."""

    column: int
    threshold: float
    left: "Leaf | Split"
    right: "Leaf | Split"


Node = Leaf | Split

TIMED_OUT = "stopped at the time limit"


@dataclass(frozen=True, eq=False)
class Problem:
    """Find the tree of at most ``depth`` levels of splits with the highest sum of rewards.

    ``X`` holds whole numbers from 0: each row's rank among the candidate cuts of each column. ``start`` is
    the answer to a similar problem, which a solver may try first. It must not change the result.
    """

    X: Ints
    rewards: Floats
    depth: int
    min_node_size: int = 1
    leaf_penalty: float = 0.0
    time_limit: float | None = None
    split_step: int = 1
    n_jobs: int | None = -1
    progress: bool | None = None
    start: Node | None = None


@dataclass(frozen=True)
class Solution:
    """A tree, whether it is proven optimal, and if not, how it was found.

    ``gap``, where known, bounds how much more the best tree could earn.
    """

    root: Node
    optimal: bool = False
    method: str = ""
    gap: float | None = None


@runtime_checkable
class Solver(Protocol):
    """Anything with this method can be passed as ``solver``.

    It may also have a ``name``, and ``supports``: those of "leaf_penalty", "time_limit" and "split_step"
    that it honours. A method ``look_ahead(problem, search_depth)`` replaces our own look-ahead search.
    """

    def solve(self, problem: Problem) -> Solution: ...


def scaled(rewards: Floats) -> Floats:
    """Times a power of two, which rounds nothing, so that the largest is just under 1.

    Sums then stay finite, and a solver's fixed tolerances do no harm.
    """
    return np.ldexp(rewards, -int(np.frexp(np.abs(rewards).max(initial=0.0))[1]))


def best_leaf(rewards: Floats) -> Leaf:
    """The best single action, the first of them in a tie."""
    return Leaf(int(np.argmax(scaled(rewards).sum(axis=0))))


def honours(solver: object, option: str) -> bool:
    return option in getattr(solver, "supports", ())


def solver_name(solver: Any) -> str:
    return str(getattr(solver, "name", type(solver).__name__))


def count_leaves(node: Node) -> int:
    return 1 if isinstance(node, Leaf) else count_leaves(node.left) + count_leaves(node.right)


def actions_of(node: Node, X: Ints) -> Ints:
    """The action that a solver's tree gives each row."""
    if isinstance(node, Leaf):
        return np.full(len(X), node.action, dtype=np.int32)
    goes_left = X[:, node.column] <= node.threshold
    return np.where(goes_left, actions_of(node.left, X), actions_of(node.right, X))
