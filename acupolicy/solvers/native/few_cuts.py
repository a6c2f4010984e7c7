"""Depths 2 to 4 from tables of sums, with no bounds. Best where there are few cuts.

The cells that some cuts make are the same in whatever order a tree takes them. So each set of cuts is visited
once, and serves every order: that saves half the work at depth 3, and five sixths at depth 4.

The results are *sides*: for each root cut, the least cost on its left and on its right. Once ``stop[0]`` is set,
they are the costs of real trees that may not be the best.
"""

import itertools

import numpy as np

from acupolicy.common.arrays import Floats, Ints
from acupolicy.solvers.native.jit import helper, kernel, non_literal
from acupolicy.solvers.native.rows import INFEASIBLE, Params, Rows, order_by
from acupolicy.solvers.native.simd import LANES, broadcast, load, minimum, store
from acupolicy.solvers.native.tables import Layout, accumulate, add_rows, best_leaves, best_stumps, make_space

_CPU_CACHE_BYTES = 2e6
_MAX_CUTS_PER_BATCH = 8


@kernel
def depth_two(table: Floats, layout: Layout, params: Params) -> Floats:
    nobody, costs = np.empty(table.shape, np.float64), np.empty((layout.firsts[-1], 4), np.float64)
    nobody.fill(0.0)
    best_stumps(nobody, table, layout, params, non_literal(-1), costs, make_space(table, layout))
    return costs[:, 2:]


@helper
def _offer(sides: Floats, table: Floats, layout: Layout, params: Params, a: int, costs: Floats) -> None:
    """Lower ``sides`` by the costs of the cells that cut a makes with each later cut, with either on top."""
    on_left, on_right = best_leaves(table, layout, params, a)
    for b in range(a + 1, len(sides)):
        on_left, on_right = (
            minimum(on_left, costs[b, 0] + costs[b, 1]),
            minimum(on_right, costs[b, 2] + costs[b, 3]),
        )
        sides[b, 0] = minimum(sides[b, 0], costs[b, 0] + costs[b, 2])
        sides[b, 1] = minimum(sides[b, 1], costs[b, 1] + costs[b, 3])
    sides[a, 0], sides[a, 1] = minimum(sides[a, 0], on_left), minimum(sides[a, 1], on_right)


@kernel
def depth_three(
    rows: Rows, params: Params, table: Floats, layout: Layout, begin: int, end: int, stop: Ints
) -> Floats:
    """The sides, over the pairs of cuts whose earlier one is from ``begin`` to ``end``."""
    firsts, counts, scratch = layout.firsts, np.empty(table.shape, np.float64), make_space(table, layout)
    costs, sides = np.empty((firsts[-1], 4), np.float64), np.empty((firsts[-1], 2), np.float64)
    sides.fill(INFEASIBLE)
    for column in range(len(firsts) - 1):
        if max(begin, firsts[column]) >= min(end, firsts[column + 1]):
            continue
        order, sizes = order_by(rows, column)
        counts[firsts[column] :].fill(0.0)
        for a in range(firsts[column], min(end, firsts[column + 1])):
            cut = a - firsts[column] + 1
            if firsts[column + 1] < firsts[-1]:
                add_rows(counts, layout, rows, order[sizes[cut - 1] : sizes[cut]], column, stop)
            if stop[0]:
                return sides
            if a >= begin and params.min_size <= sizes[cut] <= len(order) - params.min_size:
                best_stumps(counts, table, layout, params, a, costs, scratch)
                _offer(sides, table, layout, params, a, costs)
    return sides


@helper
def _combine(target: Floats, one: Floats, sign: float, other: Floats, first_row: int) -> None:
    factor = broadcast(sign, LANES)
    for at in range(first_row * target.shape[1], target.size, LANES):
        store(target, at, load(one, at, LANES) + factor * load(other, at, LANES))


@kernel
def _pair_costs(
    rows: Rows,
    params: Params,
    table: Floats,
    layout: Layout,
    begin: int,
    end: int,
    stop: Ints,
    pairs: Floats,
) -> None:
    """Lower ``pairs[r, s, a]``, the least costs at depth 2 on both sides of cut a within side s of an earlier cut r.

    This covers the triples of cuts whose earliest is from ``begin`` to ``end``, which must lie in one column. Those
    cuts divide the rows into *bands*, so that each row is counted once for them all.
    """
    firsts, (n, p), n_cuts, m = layout.firsts, rows.slots.shape, layout.firsts[-1], end - begin
    space, costs = np.empty((4 * m + 1, *table.shape), np.float64), np.empty((2, n_cuts, 4), np.float64)
    # ``space`` has each band's counts, each cut's two tables, and sums of the bands up to or beyond a cut.
    bands, tables, sums = space[: m + 1], space[m + 1 : 3 * m + 1], space[3 * m + 1 :]
    members, filled, column = np.empty((m + 1, n), np.uint32), np.zeros(m + 1, np.int64), 0
    while firsts[column + 1] <= begin:
        column += 1
    order, below = order_by(rows, column)
    sizes = below[begin - firsts[column] + 1 :]
    scratch = make_space(table, layout)
    bands[0].fill(0.0)
    for r in range(m):
        add_rows(bands[0], layout, rows, order[sizes[r - 1] if r else 0 : sizes[r]], non_literal(-1), stop)
        accumulate(bands[0], tables[2 * r], layout)
        _combine(tables[2 * r + 1], table, -1.0, tables[2 * r], non_literal(0))
    for j in range(column, p):
        order, below = order_by(rows, j)
        for band in range(m + 1):
            bands[band, firsts[j] :].fill(0.0)
        for a in range(firsts[j], firsts[j + 1]):
            if firsts[j + 1] < n_cuts:
                filled.fill(0)
                for i in order[below[a - firsts[j]] : below[a - firsts[j] + 1]]:
                    band = min(max(rows.slots[i, column] - column - begin, 0), m)
                    members[band, filled[band]] = i
                    filled[band] += 1
                for band in range(m + 1):
                    add_rows(bands[band], layout, rows, members[band, : filled[band]], j, stop)
            if stop[0]:
                return
            for r in range(m - 1, 0, -1):
                _combine(sums[r], bands[r], 1.0, sums[r + 1] if r + 1 < m else bands[m], a + 1)
            for r in range(min(m, a - begin)):
                if r:
                    _combine(sums[0], bands[r], 1.0, sums[0] if r > 1 else bands[0], a + 1)
                if not params.min_size <= sizes[r] <= n - params.min_size:
                    continue
                for s in range(2):
                    counts = (sums[r + 1] if r + 1 < m else bands[m]) if s else sums[0] if r else bands[0]
                    best_stumps(counts, tables[2 * r + s], layout, params, a, costs[s], scratch)
                    _offer(pairs[begin + r, s], tables[2 * r + s], layout, params, a, costs[s])
                for b in range(a + 1, n_cuts):
                    for cell in range(4):
                        split_by_r = costs[0, b, cell] + costs[1, b, cell]
                        pairs[a, cell // 2, b, cell % 2] = minimum(
                            pairs[a, cell // 2, b, cell % 2], split_by_r
                        )


def depth_four(
    rows: Rows, params: Params, table: Floats, layout: Layout, begin: int, end: int, stop: Ints
) -> Floats:
    """``_pair_costs`` for any range of cuts. As many go together as fit in the cache, or outweigh their rows."""
    firsts = layout.firsts.tolist()
    pairs = np.full((firsts[-1], 2, firsts[-1], 2), INFEASIBLE)
    together = min(
        _MAX_CUTS_PER_BATCH, max(1, int(max(_CPU_CACHE_BYTES, 50 * rows.slots.size) / (4 * table.nbytes)))
    )
    for first, last in itertools.pairwise(firsts):
        for r in range(max(first, begin), min(last, end), together):
            _pair_costs(rows, params, table, layout, r, min(r + together, last, end), stop, pairs)
    return pairs


@kernel
def sides_of_pairs(pairs: Floats, table: Floats, layout: Layout, params: Params) -> Floats:
    """The sides, from the least results of ``depth_four`` over all triples."""
    costs, sides = np.empty((len(pairs), 4), np.float64), np.empty((len(pairs), 2), np.float64)
    sides.fill(INFEASIBLE)
    for a in range(len(pairs)):
        for b in range(a + 1, len(pairs)):
            for cell in range(4):
                costs[b, cell] = pairs[a, cell // 2, b, cell % 2]
        _offer(sides, table, layout, params, a, costs)
    return sides
