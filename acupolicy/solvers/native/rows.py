"""The rows that reach a node, in the form that the kernels read.

Rewards are rounded to whole multiples of one tiny unit (2**-50 of all that is at stake) and held in
float64. Every sum is then exact, whatever its order: bounds are never off by a rounding error, equal trees
compare equal, and threads cannot change an answer.

A *contrast* is one action's reward minus another's. The first ``n_actions - 1`` are against action 0, and
every value here is measured from action 0 too. The best single split gives one action to a prefix and
another to the rest, so it lies where some contrast's running sum is highest or lowest.
"""

import math
from typing import NamedTuple

import numpy as np

from acupolicy.common.arrays import Floats, Ints
from acupolicy.solvers.native.jit import helper, higher, kernel, lower

NOTHING = -1e300


class Rules(NamedTuple):
    """What holds for the whole search. Contrast k is measured from the action of contrast ``base[k]`` (-1: 0)."""

    penalty: float
    min_size: int
    n_actions: int
    base: Ints


class Rows(NamedTuple):
    """Column j's distinct ranks occupy slots ``starts[j]`` to ``starts[j + 1]``, in order, none of them empty.

    If leaves have a least size, one more contrast of all ones follows the others, so that the code that
    sums rewards counts rows too. Cut c of a column sends its first c slots left.
    """

    slots: Ints
    starts: Ints
    ranks: Ints
    contrasts: Floats
    origin: Ints


def prepare(X: Ints, regrets: Floats, penalty: float, min_size: int) -> tuple[Rows, Rules, float]:
    """The root's rows, the rules, and the unit in which both are measured."""
    n, n_actions = regrets.shape
    at_stake = float(regrets.max(axis=1).sum())
    unit = math.ldexp(1.0, max(math.frexp(at_stake)[1] - 50, -1074))
    whole = np.rint(regrets / unit)
    pairs = [(a, b) for b in range(n_actions) for a in range(b + 1, n_actions)]
    contrasts = np.ones((n, len(pairs) + (min_size > 1)))
    for k, (a, b) in enumerate(pairs):
        contrasts[:, k] = whole[:, b] - whole[:, a]
    # Each leaf also costs about as much as the rounding can add up to, so the smaller tree wins a tie.
    leaf_cost = float(round(min(penalty, at_stake) / unit) + math.isqrt(n) + 1)
    rules = Rules(leaf_cost, min_size, n_actions, np.array([b - 1 for _, b in pairs], dtype=np.int64))
    return from_ranks(X, contrasts), rules, unit


def from_ranks(X: Ints, contrasts: Floats) -> Rows:
    """All the rows of a matrix of ranks."""
    sizes = X.max(axis=0).astype(np.int64) + 1
    starts = np.concatenate([[0], np.cumsum(sizes)])
    ranks = np.concatenate([np.arange(size, dtype=np.int32) for size in sizes])
    slots = np.ascontiguousarray(X + starts[:-1].astype(np.int32), dtype=np.int32).view(np.uint32)
    rows = Rows(slots, starts, ranks, contrasts, np.arange(len(X), dtype=np.int32))  # type: ignore[arg-type]
    return child(rows, 0, int(sizes[0]), True)


@kernel
def child(rows: Rows, column: int, cut: int, left: bool) -> Rows:
    """The rows on one side of a cut, without the slots that they leave empty."""
    boundary = rows.starts[column] + cut
    chosen = np.empty(len(rows.slots) + 1, np.uint32)
    n = 0
    for i in range(len(rows.slots)):
        chosen[n] = i
        n += (rows.slots[i, column] < boundary) == left
    slots = np.empty((n, rows.slots.shape[1]), rows.slots.dtype)
    contrasts = np.empty((n, rows.contrasts.shape[1]))
    origin = np.empty(n, np.int32)
    renumbered = np.zeros(len(rows.ranks), rows.slots.dtype)
    for at in range(n):
        i = chosen[at]
        origin[at] = rows.origin[i]
        for k in range(contrasts.shape[1]):
            contrasts[at, k] = rows.contrasts[i, k]
        for j in range(slots.shape[1]):
            renumbered[rows.slots[i, j]] = 1
    starts, ranks = _close_gaps(rows, renumbered)
    for at in range(n):
        for j in range(slots.shape[1]):
            slots[at, j] = renumbered[rows.slots[chosen[at], j]]
    return Rows(slots, starts, ranks, contrasts, origin)


@kernel
def _close_gaps(rows: Rows, used: Ints) -> tuple[Ints, Ints]:
    """Overwrite each used slot's flag with its new number."""
    starts = np.zeros(len(rows.starts), np.int64)
    ranks = np.empty(len(used) + 1, np.int32)
    kept = 0
    for j in range(len(starts) - 1):
        for slot in range(rows.starts[j], rows.starts[j + 1]):
            ranks[kept] = rows.ranks[slot]
            flag, used[slot] = used[slot], kept
            kept += flag
        starts[j + 1] = kept
    return starts, ranks[:kept]


@kernel
def order_by(rows: Rows, column: int, sizes: Ints) -> Ints:
    """Row positions in the order of one column. ``sizes[c]`` rows lie left of cut c."""
    first = rows.starts[column]
    free = sizes.copy()
    order = np.empty(len(rows.slots), np.uint32)
    for i in range(len(order)):
        place = rows.slots[i, column] - first
        order[free[place]] = i
        free[place] += 1
    return order  # type: ignore[return-value]


@helper
def leaf_value(totals: Floats, rules: Rules) -> float:
    """The value of one leaf whose rows' contrasts sum to ``totals``."""
    best = 0.0
    for k in range(rules.n_actions - 1):
        best = max(best, totals[k])
    return best - rules.penalty


@helper
def stump_offset(totals: Floats, k: int, rules: Rules) -> float:
    """What a single split earns besides the rows that it moves to contrast k's own action."""
    return float(totals[rules.base[k]] if rules.base[k] >= 0 else 0.0) - 2 * rules.penalty


@kernel
def sum_contrasts(rows: Rows) -> Floats:
    totals = np.zeros(rows.contrasts.shape[1])
    for k in range(len(totals)):
        total = 0.0
        for i in range(len(rows.contrasts)):
            total += rows.contrasts[i, k]
        totals[k] = total
    return totals


@helper
def row_range(rows: Rows, i: int, rules: Rules) -> tuple[float, float]:
    """The reward of row i's worst action and of its best."""
    worst = best = 0.0
    for k in range(rules.n_actions - 1):
        worst, best = lower(worst, rows.contrasts[i, k]), higher(best, rows.contrasts[i, k])
    return worst, best


@kernel
def best_leaf(rows: Rows, rules: Rules) -> tuple[float, int, float]:
    """The best leaf's value and action, and what giving every row its own best action would earn."""
    totals = sum_contrasts(rows)
    action, best = 0, 0.0
    for k in range(rules.n_actions - 1):
        if totals[k] > best:
            action, best = k + 1, totals[k]
    ceiling = 0.0
    for i in range(len(rows.contrasts)):
        ceiling += row_range(rows, i, rules)[1]
    return best - rules.penalty, action, ceiling


@kernel
def slot_sums(rows: Rows) -> Floats:
    """``sums[k, s]`` is the sum of contrast k over the rows in slot s."""
    sums = np.zeros((rows.contrasts.shape[1], len(rows.ranks)))
    for k in range(len(sums)):
        for i in range(len(rows.slots)):
            value = rows.contrasts[i, k]
            for j in range(rows.slots.shape[1]):
                sums[k, rows.slots[i, j]] += value
    return sums


@kernel
def best_stump(rows: Rows, rules: Rules, floor: float) -> tuple[float, int, int]:
    """The first best single split that beats ``floor``: its value, column (-1 if none) and cut."""
    sums, totals = slot_sums(rows), sum_contrasts(rows)
    left, right = np.empty(len(totals)), np.empty(len(totals))
    best, best_column, best_cut = floor, -1, 0
    for j in range(len(rows.starts) - 1):
        left[:] = 0.0
        for cut in range(1, rows.starts[j + 1] - rows.starts[j]):
            for k in range(len(totals)):
                left[k] += sums[k, rows.starts[j] + cut - 1]
                right[k] = totals[k] - left[k]
            value = leaf_value(left, rules) + leaf_value(right, rules)
            if value > best and (rules.min_size == 1 or min(left[-1], right[-1]) >= rules.min_size):
                best, best_column, best_cut = value, j, cut
    return best, best_column, best_cut
