"""The rows that reach a node, in the form that the kernels read.

A row's *loss* under an action is how far that action falls short of its best one. A tree's *cost* is the sum of
its rows' losses and a penalty for each leaf, and the search finds the least.

Losses are rounded to whole multiples of one tiny unit (2**-50 of all that is at stake) and held in float64.
Every sum is then exact, whatever its order: bounds are never off by a rounding error, equal trees compare
equal, and threads cannot change an answer.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from acupolicy.common.arrays import Floats, Ints
from acupolicy.solvers.native.jit import helper, kernel

INFEASIBLE = 1e300
# Kernels index with unsigned numbers, which spare them the check for a negative one.
Indices = NDArray[np.integer[Any]]


class Params(NamedTuple):
    """What holds for the whole search."""

    penalty: float
    min_size: int


class Rows(NamedTuple):
    """Column j's distinct ranks occupy slots ``starts[j]`` to ``starts[j + 1]``, in order, none of them empty.

    Cut c of a column sends its first c slots left. ``origin`` is each row's position at the root.
    """

    slots: Indices
    starts: Ints
    ranks: Indices
    losses: Floats
    origin: Indices


def from_ranks(X: Ints, losses: Floats) -> Rows:
    """All the rows of a matrix of ranks."""
    sizes = X.max(axis=0).astype(np.int64) + 1
    starts = np.concatenate([[0], np.cumsum(sizes)])
    ranks = np.concatenate([np.arange(size, dtype=np.uint32) for size in sizes])
    slots = np.ascontiguousarray(X + starts[:-1].astype(np.int32), dtype=np.int32).view(np.uint32)
    rows = Rows(slots, starts, ranks, losses, np.arange(len(X), dtype=np.uint32))
    return child(rows, 0, int(sizes[0]), True)


@kernel
def child(rows: Rows, column: int, cut: int, left: bool) -> Rows:
    """The rows on one side of a cut, without the slots that they leave empty."""
    boundary, p = rows.starts[column] + cut, rows.slots.shape[1]
    chosen = np.empty(len(rows.slots) + 1, np.uint32)
    n = 0
    for i in range(len(rows.slots)):
        chosen[n] = i
        n += (rows.slots[i, column] < boundary) == left
    slots, losses = np.empty((n, p), np.uint32), np.empty((n, rows.losses.shape[1]), np.float64)
    origin, renumbered = np.empty(n, np.uint32), np.zeros(len(rows.ranks), np.int64)
    for at in range(n):
        i = chosen[at]
        origin[at] = rows.origin[i]
        for k in range(losses.shape[1]):
            losses[at, k] = rows.losses[i, k]
        for j in range(p):
            renumbered[rows.slots[i, j]] = 1
    starts, ranks = np.zeros(p + 1, np.int64), np.empty(len(renumbered) + 1, np.uint32)
    kept = 0
    for j in range(p):
        for slot in range(rows.starts[j], rows.starts[j + 1]):
            ranks[kept] = rows.ranks[slot]
            used, renumbered[slot] = renumbered[slot], kept
            kept += used
        starts[j + 1] = kept
    for at in range(n):
        for j in range(p):
            slots[at, j] = renumbered[rows.slots[chosen[at], j]]
    return Rows(slots, starts, ranks[:kept], losses, origin)


@kernel
def order_by(rows: Rows, column: int) -> tuple[Indices, Ints]:
    """Row positions in the order of one column, and how many rows lie left of each of its cuts."""
    first = rows.starts[column]
    sizes = np.zeros(rows.starts[column + 1] - first + 2, np.int64)
    for i in range(len(rows.slots)):
        sizes[rows.slots[i, column] - first + 2] += 1
    for cut in range(2, len(sizes)):
        sizes[cut] += sizes[cut - 1]
    order = np.empty(len(rows.slots), np.uint32)
    for i in range(len(order)):
        cut = rows.slots[i, column] - first + 1
        order[sizes[cut]] = i
        sizes[cut] += 1
    return order, sizes[:-1]


@helper
def worst_loss(losses: Floats, i: int) -> float:
    worst = 0.0
    for k in range(losses.shape[1]):
        worst = max(worst, losses[i, k])
    return worst


@kernel
def best_leaf(losses: Floats) -> tuple[float, int]:
    """The least loss of one action for all these rows, and the first action that has it."""
    best, action = INFEASIBLE, 0
    for k in range(losses.shape[1]):
        total = 0.0
        for i in range(len(losses)):
            total += losses[i, k]
        if total < best:
            best, action = total, k
    return best, action


@kernel
def best_stump(rows: Rows, params: Params) -> tuple[float, int, int]:
    """The first best single split: its cost, column (-1 if none is allowed) and cut."""
    n, n_actions = rows.losses.shape
    sums, sizes = np.empty((len(rows.ranks), n_actions), np.float64), np.zeros(len(rows.ranks), np.int64)
    sums.fill(0.0)
    for i in range(n):
        for j in range(rows.slots.shape[1]):
            slot = rows.slots[i, j]
            sizes[slot] += 1
            for k in range(n_actions):
                sums[slot, k] += rows.losses[i, k]
    best, best_column, best_cut = INFEASIBLE, -1, 0
    for j in range(rows.slots.shape[1]):
        first, last = rows.starts[j], rows.starts[j + 1] - 1
        for slot in range(first, last):
            sizes[slot + 1] += sizes[slot]
            for k in range(n_actions):
                sums[slot + 1, k] += sums[slot, k]
        for slot in range(first, last):
            left = right = INFEASIBLE
            for k in range(n_actions):
                left, right = min(left, sums[slot, k]), min(right, sums[last, k] - sums[slot, k])
            if left + right < best and params.min_size <= sizes[slot] <= n - params.min_size:
                best, best_column, best_cut = left + right, j, slot - first + 1
    return best + 2 * params.penalty, best_column, best_cut
