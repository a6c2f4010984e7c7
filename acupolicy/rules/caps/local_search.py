"""Improve a rule within caps, one cut at a time.

Multipliers reach only the corners of the frontier's convex hull, which can lie far inside a cap.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from acupolicy.common.arrays import Bools, Floats, Ints
from acupolicy.common.parallel import stop_if_abandoned
from acupolicy.rules.learning.thresholds import CutPath
from acupolicy.rules.learning.trees import Trees
from acupolicy.solvers.protocol import Leaf, Node, Split, actions_of

MAX_MOVES = 8
# A share that equals its cap must not fail by the rounding of a sum.
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class LinearProgram:
    """A rule's figures: first the objective, then one for each limit. Each row adds its ``slopes[figure, row, arm]``.

    The objective is counted in multiples of ``unit``.
    """

    base: Floats
    slopes: Floats
    limits: Floats
    unit: float = 1.0

    def also_within(self, other: "LinearProgram", limits: list[int]) -> "LinearProgram":
        """With some of the other's limits, on the same rows, as further ones."""
        base = np.r_[self.base, other.base[1:][limits]]
        slopes = np.vstack([self.slopes, other.slopes[1:][limits]])
        return replace(self, base=base, slopes=slopes, limits=np.r_[self.limits, other.limits[limits]])

    @property
    def n_arms(self) -> int:
        return int(self.slopes.shape[2])

    def figures(self, decisions: Any) -> Floats:
        return np.asarray(self.base + _under(self.slopes, decisions).sum(axis=1))

    def excess(self, figures: Floats) -> float:
        return float(np.maximum(0, figures[1:] - self.limits - _ROUNDING).sum())

    def lagrangian(self, figures: Floats, multipliers: Floats) -> float:
        return float(figures[0] + (multipliers * (figures[1:] - self.limits)).sum())

    def objective(self, figures: Floats) -> Floats:
        """The objective of each column of figures, or infinity where a limit is broken."""
        return np.where((figures[1:] <= self.limits[:, None] + _ROUNDING / 2).all(axis=0), figures[0], np.inf)


def _under(slopes: Floats, decisions: Any) -> Floats:
    """``[figure, row]``."""
    cells = np.arange(slopes.shape[1]) * slopes.shape[2] + np.asarray(decisions, np.intp)
    return np.asarray(np.take(slopes.reshape(len(slopes), -1), cells, axis=1))


def best_on_paths(cut_paths: Iterable[CutPath], figures: Floats, program: LinearProgram) -> Bools | None:
    """The decisions of the best rule on any slide that keeps to the limits, if it beats these figures."""
    to_beat, best = program.objective(figures[:, None])[0] - _ROUNDING, None
    for others, order, sizes in cut_paths:
        added = np.pad(np.cumsum(program.slopes[:, order, 1], axis=1), ((0, 0), (1, 0)))
        objective = program.objective(program.figures(others)[:, None] + added[:, sizes])
        if objective.min() < to_beat:
            to_beat, best = objective.min(), others.copy()
            best[order[: sizes[np.argmin(objective)]]] = True
    return best


def improve_tree(root: Node, ranks: Ints, program: LinearProgram, trees: Trees) -> Node:
    """Take the best change to one node that keeps to the limits, until none helps."""
    rows = np.arange(len(ranks))
    for _ in range(MAX_MOVES):
        figures = program.figures(actions_of(root, ranks))
        to_beat = program.objective(figures[:, None])[0] - _ROUNDING
        moves = _moves(
            root, rows, trees.depth, lambda node: node, figures, ranks, program, trees.min_node_size
        )
        better = sorted((move for move in moves if move[0] < to_beat), key=lambda move: move[0])
        allowed = (tree for _, tree in better if _smallest_leaf(tree, ranks) >= trees.min_node_size)
        if (improved := next(allowed, None)) is None:
            break
        root = _shortened(improved)
    return root


def _shortened(node: Node) -> Node:
    """The same decisions, without a cut between two neighbouring ranges that take the same action."""
    if isinstance(node, Leaf):
        return node
    left, right = _shortened(node.left), _shortened(node.right)
    if left == right:
        return left
    if isinstance(right, Split) and (right.column, right.left) == (node.column, left):
        return replace(right, threshold=max(right.threshold, node.threshold))
    if isinstance(left, Split) and (left.column, left.right) == (node.column, right):
        return replace(left, threshold=min(left.threshold, node.threshold))
    return replace(node, left=left, right=right)


def _moves(
    node: Node,
    rows: Ints,
    levels: int,
    whole: Callable[[Node], Node],
    figures: Floats,
    ranks: Ints,
    program: LinearProgram,
    least: int,
) -> Iterator[tuple[float, Node]]:
    """Replacements for this node and those below it: the objective of each, and the ``whole`` tree with it."""
    stop_if_abandoned()
    here, slopes = ranks[rows], np.take(program.slopes, rows, axis=1)
    elsewhere = figures - _under(slopes, actions_of(node, here)).sum(axis=1)
    for leaf in (leaves := list(map(Leaf, range(program.n_arms)))):
        yield program.objective((elsewhere + slopes[:, :, leaf.action].sum(axis=1))[:, None])[0], whole(leaf)
    for left, right in _subtrees(node, levels, leaves) if len(rows) else ():
        on_left, on_right = (_under(slopes, actions_of(side, here)) for side in (left, right))
        all_right, moved = elsewhere + on_right.sum(axis=1), on_left - on_right
        for column, values in enumerate(here.T):
            sizes = np.cumsum(np.bincount(values))
            totals = all_right[:, None] + np.cumsum([np.bincount(values, row) for row in moved], axis=1)
            objective = np.where(
                np.minimum(sizes, len(rows) - sizes) >= least, program.objective(totals), np.inf
            )
            cut = int(np.argmin(objective))
            yield objective[cut], whole(Split(column, float(cut), left, right))
    if isinstance(node, Split):
        split, goes_left = node, here[:, node.column] <= node.threshold
        shared = figures, ranks, program, least
        yield from _moves(
            split.left, rows[goes_left], levels - 1, lambda new: whole(replace(split, left=new)), *shared
        )
        yield from _moves(
            split.right, rows[~goes_left], levels - 1, lambda new: whole(replace(split, right=new)), *shared
        )


def _subtrees(node: Node, levels: int, leaves: list[Leaf]) -> list[tuple[Node, Node]]:
    """What a new split in this node's place may lead to: two leaves, its children, or itself and a leaf."""
    pairs: list[tuple[Node, Node]] = list(itertools.permutations(leaves, 2)) if levels else []
    if isinstance(node, Split):
        pairs.append((node.left, node.right))
        if _depth(node) < levels:
            pairs += [pair for leaf in leaves for pair in ((node, leaf), (leaf, node))]
    return list(dict.fromkeys(pairs))


def _depth(node: Node) -> int:
    return 0 if isinstance(node, Leaf) else 1 + max(_depth(node.left), _depth(node.right))


def _smallest_leaf(node: Node, ranks: Ints) -> float:
    """Empty leaves do not count, because decoding drops them."""
    if isinstance(node, Leaf) or len(ranks) == 0:
        return len(ranks) or np.inf
    goes_left = ranks[:, node.column] <= node.threshold
    return min(_smallest_leaf(node.left, ranks[goes_left]), _smallest_leaf(node.right, ranks[~goes_left]))
