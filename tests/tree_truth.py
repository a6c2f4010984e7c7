"""Known answers for tree solvers: a brute-force search in exact arithmetic, and cases that policytree solved.

Nothing here shares code with a solver.
"""

import json
from fractions import Fraction
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from acupolicy.common.arrays import Floats, Ints
from acupolicy.solvers.protocol import Leaf, Node, Problem, Split


class Case(NamedTuple):
    """A random problem and the sum of rewards that R's policytree 1.2.5 reached on it."""

    X: Floats
    rewards: Floats
    depth: int
    min_node_size: int
    optimum: float

    @property
    def problem(self) -> Problem:
        return make_problem(self.X, self.rewards, self.depth, min_node_size=self.min_node_size)


@cache
def load_cases() -> list[Case]:
    cases = json.loads((Path(__file__).parent / "data" / "tree_cases.json").read_text())
    return [
        Case(
            np.array(c["X"], float),
            np.array(c["rewards"], float),
            c["depth"],
            c["min_node_size"],
            c["optimum"],
        )
        for c in cases
    ]


def make_problem(X: ArrayLike, rewards: ArrayLike, depth: int, **options: Any) -> Problem:
    """The problem of trying every cut of a matrix of numbers. ``options`` are other fields of ``Problem``."""
    ranks = [np.unique(column, return_inverse=True)[1] for column in np.asarray(X).T]
    return Problem(np.column_stack(ranks).astype(np.int32), np.asarray(rewards, float), depth, **options)


def leaves_of(root: Node, X: Ints) -> list[tuple[int, Ints, int]]:
    """Each leaf's action, rows and depth, from left to right."""

    def walk(node: Node, rows: Ints, depth: int) -> list[tuple[int, Ints, int]]:
        if isinstance(node, Leaf):
            return [(node.action, rows, depth)]
        left = X[rows, node.column] <= node.threshold
        return walk(node.left, rows[left], depth + 1) + walk(node.right, rows[~left], depth + 1)

    return walk(root, np.arange(len(X)), 0)


def is_allowed(problem: Problem, root: Node) -> bool:
    """Whether a tree keeps to the problem's depth and least leaf size. A single leaf always does."""
    return isinstance(root, Leaf) or all(
        len(rows) >= problem.min_node_size and depth <= problem.depth
        for _, rows, depth in leaves_of(root, problem.X)
    )


def reward_sum(problem: Problem, root: Node) -> float:
    """What a tree earns, before any penalty."""
    return float(sum(problem.rewards[rows, action].sum() for action, rows, _ in leaves_of(root, problem.X)))


def exact_value(problem: Problem, root: Node) -> Fraction:
    """What a tree earns, less the penalty for each leaf after the first, with no rounding."""
    leaves = leaves_of(root, problem.X)
    earned = sum(Fraction(reward) for action, rows, _ in leaves for reward in problem.rewards[rows, action])
    return earned - Fraction(problem.leaf_penalty) * (len(leaves) - 1)


def brute_force(problem: Problem) -> float:
    """The highest sum of rewards, less the penalty for each leaf after the first."""
    return float(exact_value(problem, best_tree(problem)))


def best_tree(problem: Problem) -> Node:
    """The best of all trees. For a few dozen rows at depth 3, or about 15 at any depth.

    Ties go to fewer leaves, then less depth, an earlier column, a lower cut and an earlier action, and so on
    down each side. A threshold is the highest rank on its left.
    """
    fractions = [[Fraction(reward) for reward in row] for row in problem.rewards]
    scale = max(f.denominator for row in [*fractions, [Fraction(problem.leaf_penalty)]] for f in row)
    rewards = [[int(f * scale) for f in row] for row in fractions]
    penalty = int(Fraction(problem.leaf_penalty) * scale)
    # A set of rows is a whole number with one bit for each row.
    cuts = [
        (j, rank, sum(1 << int(i) for i in np.flatnonzero(column <= rank)))
        for j, column in enumerate(problem.X.T)
        for rank in np.unique(column)[:-1].tolist()
    ]

    @cache
    def search(rows: int, levels: int) -> tuple[tuple[int, int, int], Node]:
        """The best tree on these rows, after its (negated value, leaves, depth), of which lower is better."""
        if levels == 0:
            totals = [sum(a) for a in zip(*(r for i, r in enumerate(rewards) if rows >> i & 1), strict=True)]
            return (-max(totals), 1, 0), Leaf(totals.index(max(totals)))
        best, tree = search(rows, 0)
        for column, rank, below in cuts:
            sides = rows & below, rows & ~below
            if min(side.bit_count() for side in sides) >= problem.min_node_size:
                (a, left), (b, right) = (search(side, min(levels, side.bit_count()) - 1) for side in sides)
                key = (a[0] + b[0] + penalty, a[1] + b[1], 1 + max(a[2], b[2]))
                if key < best:
                    best, tree = key, Split(column, float(rank), left, right)
        return best, tree

    return search((1 << len(rewards)) - 1, problem.depth)[1]
