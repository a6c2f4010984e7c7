"""Drop the splits of a tree that change no decision, or do not earn their leaves."""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from acupolicy.common.arrays import Ints
from acupolicy.solvers.protocol import Leaf, Node, Problem, Split, actions_of, count_leaves


def without_idle_splits(root: Node, problem: Problem) -> Node:
    """A tree that the problem allows and that gives each row the same action, less the splits that it can spare.

    A split goes if one of its sides can take its place, alone or hung beneath the other's splits.
    """
    actions = actions_of(root, problem.X)

    def sides(node: Split, rows: Ints) -> tuple[Ints, Ints]:
        goes_left = problem.X[rows, node.column] <= node.threshold
        return rows[goes_left], rows[~goes_left]

    def serves(node: Node, rows: Ints, levels: int) -> bool:
        if isinstance(node, Leaf):
            return len(rows) >= problem.min_node_size and bool((actions[rows] == node.action).all())
        left, right = sides(node, rows)
        return levels > 0 and serves(node.left, left, levels - 1) and serves(node.right, right, levels - 1)

    def grafts(branch: Node, rows: Ints, host: Node) -> Iterator[Node]:
        """The host, with the branch in place of each node that all the branch's rows would reach."""
        yield branch
        if isinstance(host, Split):
            left, right = sides(host, rows)
            if not len(right):
                yield from (replace(host, left=node) for node in grafts(branch, rows, host.left))
            if not len(left):
                yield from (replace(host, right=node) for node in grafts(branch, rows, host.right))

    def spared(node: Node, rows: Ints, levels: int) -> Node:
        if isinstance(node, Leaf):
            return node
        on_left, on_right = sides(node, rows)
        left, right = spared(node.left, on_left, levels - 1), spared(node.right, on_right, levels - 1)
        for smaller in (*grafts(left, on_left, right), *grafts(right, on_right, left)):
            if serves(smaller, rows, levels):
                return spared(smaller, rows, levels)
        return replace(node, left=left, right=right)

    return spared(root, np.arange(len(problem.X)), problem.depth)


def pruned(root: Node, value: Callable[[Node], float], n_actions: int = 2, gently: bool = True) -> Node:
    """Put a leaf or a child in the place of a split, while ``value`` rises.

    The change that gains most for each leaf that it drops goes first, so that a good split does not fall with the
    idle ones below it. Not ``gently``, the one that gains most goes first, which takes fewer steps.
    """
    value = functools.cache(value)

    def merit(smaller: Node) -> float:
        if value(smaller) == -math.inf or not gently or value(root) == -math.inf:
            return value(smaller)
        return (value(smaller) - value(root)) / (count_leaves(root) - count_leaves(smaller))

    while isinstance(root, Split):
        best = max(_smaller(root, n_actions), key=merit)
        if not value(best) >= value(root) or value(best) == -math.inf:
            break
        root = best
    return root


def _smaller(node: Node, n_actions: int) -> Iterator[Node]:
    if isinstance(node, Split):
        yield from (*map(Leaf, range(n_actions)), node.left, node.right)
        yield from (replace(node, left=left) for left in _smaller(node.left, n_actions))
        yield from (replace(node, right=right) for right in _smaller(node.right, n_actions))
