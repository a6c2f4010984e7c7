"""Rule out the cuts of a column from the costs of the cuts around them.

Let C(S) be the least cost of a subtree on the rows S, and let S lie inside T.

1. C(S) >= C(T) - (the worst losses of the rows of T that are not in S). Apply S's best tree to T: it has the same
   leaves, none of them smaller, so it is allowed, and each added row loses at most its worst.
2. C(T) >= C(S). Apply T's best tree to S: it needs no more leaves, and no loss is negative. Its leaves may now be
   too small, so this one holds only where leaves have no least size. The tree keeps its root, so it also holds
   among the trees with a given root cut.
3. C(S) >= the penalty for one leaf.

The left side of a cut contains the left side of every earlier cut and lies inside that of every later one.
The right sides nest the other way. Each bound still holds with a lower bound in place of a cost.
"""

import numpy as np

from acupolicy.common.arrays import Floats
from acupolicy.solvers.native.jit import helper, kernel
from acupolicy.solvers.native.rows import INFEASIBLE, Params, Rows, worst_loss

# A *line* has a row for each cut of each column: cut c of column j is at ``starts[j] + j + c``. Cut 0 has nothing
# on its left and the last has everything, so neither is a split. A row holds the number and worst losses of the
# rows left of the cut, and bounds on the costs of both sides, which are raised as cuts are tried.
SIZE, WORST, LEFT, RIGHT = range(4)


@kernel
def make_cut_bounds(rows: Rows, params: Params, shallower: float) -> Floats:
    """``shallower`` bounds the cost of a side that has all the rows."""
    p = rows.slots.shape[1]
    line = np.empty((len(rows.ranks) + p, 4), np.float64)
    for at in range(len(line)):
        line[at, SIZE] = line[at, WORST] = 0.0
        line[at, LEFT] = line[at, RIGHT] = params.penalty
    for i in range(len(rows.slots)):
        worst = worst_loss(rows.losses, i)
        for j in range(p):
            line[rows.slots[i, j] + j + 1, SIZE] += 1
            line[rows.slots[i, j] + j + 1, WORST] += worst
    for j in range(p):
        first, last = rows.starts[j] + j, rows.starts[j + 1] + j
        line[first, RIGHT] = line[last, LEFT] = shallower
        for at in range(first, last):
            line[at + 1, SIZE] += line[at, SIZE]
            line[at + 1, WORST] += line[at, WORST]
    return line


@helper
def _side_bounds(
    line: Floats, a: int, cut: int, b: int, penalty: float, min_size: int
) -> tuple[float, float]:
    """Bounds on both subtrees of a cut that lies between the tried cuts a and b."""
    left = line[b, LEFT] - (line[b, WORST] - line[cut, WORST])  # bound 1
    right = line[a, RIGHT] - (line[cut, WORST] - line[a, WORST])
    if min_size == 1:
        return max(left, line[a, LEFT]), max(right, line[b, RIGHT])  # bound 2
    return max(left, penalty), max(right, penalty)  # bound 3


@kernel
def open_cuts(
    line: Floats, a: int, b: int, n: int, penalty: float, min_size: int, best: float, best_at: int
) -> tuple[int, int, float]:
    """The first and last cut between a and b that could cost less than ``best``, and the least that any could cost.

    A cut before ``best_at`` need only equal it. If there is none, first is past last.
    """
    first, last, least = b, a, INFEASIBLE
    for cut in range(a + 1, b):
        left, right = _side_bounds(line, a, cut, b, penalty, min_size)
        if left + right < best + (cut < best_at) and min_size <= line[cut, SIZE] <= n - min_size:
            first, last, least = min(first, cut), cut, min(least, left + right)
    return first, last, least


@kernel
def side_caps(
    line: Floats, a: int, first: int, cut: int, last: int, b: int, penalty: float, min_size: int, goal: float
) -> tuple[float, float, float, float]:
    """Bounds on both sides of a cut, then the costs from which on each side's exact cost is of no use.

    A side that reaches its cap rules out the cut, and all the open cuts on one hand of it as well.
    """
    left, right = _side_bounds(line, a, cut, b, penalty, min_size)
    first_left, first_right = _side_bounds(line, a, first, b, penalty, min_size)
    last_left, last_right = _side_bounds(line, a, last, b, penalty, min_size)
    if min_size == 1:
        return left, right, goal - last_right, goal - first_left
    left_cap = goal - first_right + (line[cut, WORST] - line[first, WORST])
    return left, right, left_cap, goal - last_left + (line[last, WORST] - line[cut, WORST])
