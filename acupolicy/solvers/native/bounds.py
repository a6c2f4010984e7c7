"""Rule out the cuts of a column from the values of the cuts around them.

Let V(S) be the value of the best subtree on the rows S, and let S lie inside T.

1. V(S) <= V(T) - (the worst rewards of the rows of T that are not in S). Apply S's best tree to T: it has
   the same leaves, none of them smaller, so it is allowed, and each added row earns at least its worst.
2. V(T) <= V(S) + (the best rewards of the same rows). Apply T's best tree to S: it needs no more leaves,
   and each removed row had earned at most its best. Its leaves may now be too small, so this one holds
   only where leaves have no least size.
3. V(S) <= (the best rewards of all the rows of S) - (the penalty for one leaf).

The left side of a cut contains the left side of every earlier cut and lies inside that of every later one.
The right sides nest the other way.
"""

from typing import NamedTuple

import numpy as np

from acupolicy.common.arrays import Floats, Ints
from acupolicy.solvers.native.jit import helper, kernel
from acupolicy.solvers.native.rows import NOTHING, Rows, Rules, row_range


class Line(NamedTuple):
    """One column's cuts. Cut 0 has nothing on its left and the last has everything: neither is a split.

    ``sizes``, ``worst`` and ``best`` sum over the rows left of each cut. ``left`` and ``right`` bound the
    values of the subtrees on either side, and are lowered to those values as cuts are tried.
    """

    sizes: Ints
    worst: Floats
    best: Floats
    left: Floats
    right: Floats


@kernel
def make_line(rows: Rows, column: int, rules: Rules) -> Line:
    first = rows.starts[column]
    end = rows.starts[column + 1] - first
    sizes, worst, best = np.zeros(end + 1, np.int64), np.zeros(end + 1), np.zeros(end + 1)
    for i in range(len(rows.slots)):
        cut = rows.slots[i, column] - first + 1
        low, high = row_range(rows, i, rules)
        sizes[cut] += 1
        worst[cut] += low
        best[cut] += high
    for cut in range(end):
        sizes[cut + 1] += sizes[cut]
        worst[cut + 1] += worst[cut]
        best[cut + 1] += best[cut]
    left, right = np.empty(end + 1), np.empty(end + 1)
    for cut in range(end + 1):
        left[cut] = best[cut] - rules.penalty  # bound 3
        right[cut] = best[end] - best[cut] - rules.penalty
    return Line(sizes, worst, best, left, right)


@helper
def side_bounds(line: Line, a: int, cut: int, b: int, rules: Rules) -> tuple[float, float]:
    """Bounds on both subtrees of a cut that lies between the tried cuts a and b."""
    left = min(line.left[cut], line.left[b] - (line.worst[b] - line.worst[cut]))  # bound 1
    right = min(line.right[cut], line.right[a] - (line.worst[cut] - line.worst[a]))
    if rules.min_size == 1:
        left = min(left, line.left[a] + (line.best[cut] - line.best[a]))  # bound 2
        right = min(right, line.right[b] + (line.best[b] - line.best[cut]))
    return left, right


@helper
def is_allowed(line: Line, cut: int, rules: Rules) -> bool:
    return bool(min(line.sizes[cut], line.sizes[-1] - line.sizes[cut]) >= rules.min_size)


@kernel
def open_cuts(
    line: Line, a: int, b: int, rules: Rules, best: float, ties_before: int
) -> tuple[int, int, float]:
    """The first and last cut between a and b that could beat ``best``, and the most that any could earn.

    A cut before ``ties_before`` need only equal it. If there is none, first is past last.
    """
    first, last, highest = b, a, NOTHING
    for cut in range(a + 1, b):
        left, right = side_bounds(line, a, cut, b, rules)
        if left + right + (cut < ties_before) > best and is_allowed(line, cut, rules):
            first, last, highest = min(first, cut), cut, max(highest, left + right)
    return first, last, highest


@kernel
def right_bound(line: Line, a: int, cut: int, b: int, rules: Rules) -> float:
    return side_bounds(line, a, cut, b, rules)[1]
