"""Drop the splits of a tree that do not earn their leaves."""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace

from acupolicy.solvers.protocol import Leaf, Node, Split


def pruned(root: Node, value: Callable[[Node], float], n_actions: int = 2) -> Node:
    """Put a leaf or a child in the place of a split, taking the best such change each time, while ``value`` rises."""
    value = functools.cache(value)
    while isinstance(root, Split):
        best = max(_smaller(root, n_actions), key=value)
        if not value(best) >= value(root) or value(best) == -math.inf:
            break
        root = best
    return root


def _smaller(node: Node, n_actions: int) -> Iterator[Node]:
    if isinstance(node, Split):
        yield from (*map(Leaf, range(n_actions)), node.left, node.right)
        yield from (replace(node, left=left) for left in _smaller(node.left, n_actions))
        yield from (replace(node, right=right) for right in _smaller(node.right, n_actions))
