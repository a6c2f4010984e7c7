"""Drop the splits of a tree that do not earn their leaves."""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace

from acupolicy.solvers.protocol import Leaf, Node, Split, count_leaves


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
