"""Tables of sums over pairs of cuts, and the best single split in each cell that two cuts make.

Number all columns' cuts in one sequence. A *table* holds, for each two cuts, sums over the rows left of both.
Its last row stands for no cut at all. It has a *channel* for each action after the first, with that action's
loss less the first's, and one that counts rows if leaves have a least size. Costs here leave out the first
action's loss, which is the same for every tree.

Two cuts make four cells, and the sums left of any third cut in each cell follow by subtraction from two tables:
that of all rows, and that of the rows left of the first cut, which grows as that cut moves along its column.
"""

from typing import Any, NamedTuple

import numpy as np

from acupolicy.common.arrays import Floats, Ints
from acupolicy.solvers.native.jit import helper, kernel, non_literal
from acupolicy.solvers.native.rows import INFEASIBLE, Indices, Params, Rows
from acupolicy.solvers.native.simd import (
    LANES,
    absolute,
    add_at,
    assign_lanes,
    broadcast,
    concatenate,
    load,
    maximum,
    minimum,
    reduce_min,
    store,
    where_negative,
)

_CELLS = 4 * LANES
# Step 0 has no cuts. Its lanes hold a zero, what is added in vain, and in the last row the sum of all rows.
_ZERO, _SPARE, _TOTAL = range(3)


class Layout(NamedTuple):
    """Each row of a table runs over steps, channels and lanes. Column j's cuts begin at ``firsts[j]``.

    A cut's first channel is at its ``places``. For each slot, ``targets`` has where the row of the cut after it
    begins, that cut's place, and whether to add there at all.
    """

    firsts: Ints
    places: Indices
    carries: Floats
    targets: Indices
    channels: int


@kernel
def add_rows(counts: Floats, layout: Layout, rows: Rows, which: Indices, after: int, stop: Ints) -> None:
    """Add rows to the counts of which a table is the running sum, for the cuts of the columns beyond ``after``.

    If that is -1, also to the last row.
    """
    p, n_actions, last = rows.slots.shape[1], rows.losses.shape[1], counts.size - counts.shape[1]
    lists = np.empty((2, p + 1), np.uint64)
    down, across = lists[0], lists[1]
    for i in which:
        if stop[0]:
            return
        n = skipped = np.uint32(0)
        for j in range(p):
            slot = rows.slots[i, j]
            down[n], across[n] = layout.targets[slot, 0], layout.targets[slot, 1]
            n = np.uint32(n + layout.targets[slot, 2])
            skipped = n if j <= after else skipped
        down[n], end = last, n + (after < 0)
        for k in range(layout.channels):
            value = rows.losses[i, k + 1] - rows.losses[i, 0] if k + 1 < n_actions else 1.0
            if after < 0:
                add_at(counts, last + k * LANES + _TOTAL, value)
            _add_grid(counts, down[skipped:end], across[:n], k * LANES, value)


@helper
def _add_grid(counts: Floats, down: Indices, across: Indices, offset: int, value: float) -> None:
    """Two rows of the grid at a time halve the work of the loop itself."""
    for a in range(len(down) // 2):
        one, other = np.int64(down[2 * a]) + offset, np.int64(down[2 * a + 1]) + offset
        b = 0
        while b < len(across):
            place = np.int64(across[b])
            add_at(counts, one + place, value)
            add_at(counts, other + place, value)
            b += 1
    if len(down) % 2:
        one = np.int64(down[-1]) + offset
        for b in range(len(across)):
            add_at(counts, one + np.int64(across[b]), value)


@helper
def accumulate(counts: Floats, table: Floats, layout: Layout) -> None:
    """Turn counts into a table, by running sums across and down the cuts of each two columns."""
    for row in range(len(table)):
        carry = broadcast(_carry(layout, row) if row < layout.firsts[-1] else 0.0, LANES)
        for k in range(layout.channels):
            running = broadcast(0.0, LANES)
            for step in range(len(layout.carries) // LANES):
                at = (step * layout.channels + k) * LANES
                running = running * load(layout.carries, step * LANES, LANES) + load(counts[row], at, LANES)
                store(table[row], at, running + carry * load(table[row - 1], at, LANES) if row else running)


@helper
def _carry(layout: Layout, cut: int) -> float:
    """0 for the first cut of a column, else 1."""
    place = layout.places[cut]
    return float(layout.carries[place // (layout.channels * LANES) * LANES + place % LANES])


@kernel
def whole_table(rows: Rows, params: Params, stop: Ints) -> tuple[Floats, Layout]:
    """The table of all the rows. It is of no use if ``stop[0]`` gets set meanwhile."""
    (n, p), channels = rows.slots.shape, rows.losses.shape[1] - (params.min_size == 1)
    firsts, in_last, everyone = np.empty(p + 1, np.int64), np.zeros(p, np.int64), np.empty(n, np.uint32)
    for j in range(p + 1):
        firsts[j] = rows.starts[j] - j
    for i in range(n):
        everyone[i] = i
        for j in range(p):
            in_last[j] += rows.slots[i, j] + 1 == rows.starts[j + 1]
    spots, carries = assign_lanes(firsts)
    width, places = len(carries) * channels, np.zeros(len(spots) + 1, np.int64)
    targets = np.empty((len(rows.ranks), 3), np.uint32)
    for j in range(p):
        for cut in range(firsts[j], firsts[j + 1]):
            places[cut] = spots[cut] // LANES * channels * LANES + spots[cut] % LANES
            targets[cut + j, 0], targets[cut + j, 1], targets[cut + j, 2] = cut * width, places[cut], 1
        # A column's last slot is left of no cut. If it has few rows, they go to a spare row and place, since
        # loops of one length run faster than the work that skipping them saves.
        slot = firsts[j + 1] + j
        targets[slot, 0], targets[slot, 1], targets[slot, 2] = len(spots) * width, _SPARE, 4 * in_last[j] < n
    layout = Layout(firsts, places, carries, targets, channels)
    table = np.empty((len(spots) + 2, width), np.float64)
    table.fill(0.0)
    add_rows(table, layout, rows, everyone, non_literal(-1), stop)
    accumulate(table, table, layout)
    return table, layout


@helper
def best_leaves(table: Floats, layout: Layout, params: Params, cut: int) -> tuple[float, float]:
    """The cost of the best leaf on either side of a cut. A side that is too small costs ``INFEASIBLE``."""
    on_left = on_right = params.penalty
    for k in range(layout.channels):
        left = table[-1, layout.places[cut] + k * LANES]
        right = table[-1, _TOTAL + k * LANES] - left
        if params.min_size > 1 and k == layout.channels - 1:
            return (
                on_left if left >= params.min_size else INFEASIBLE,
                on_right if right >= params.min_size else INFEASIBLE,
            )
        on_left, on_right = min(on_left, left + params.penalty), min(on_right, right + params.penalty)
    return on_left, on_right


class _Pair(NamedTuple):
    """Rows of tables for two cuts: the sums left of the first, of the second, of neither in particular, and of both.

    ``both`` still holds the row before, times ``carry``, and is brought up to date from ``counts`` as it is read.
    """

    first: Floats
    second: Floats
    everything: Floats
    both: Floats
    counts: Floats
    carry: float


@helper
def _four_cells(pair: _Pair, at: int, running: Any, onward: Any) -> tuple[Any, Any]:
    """One channel's running sum of counts, a step further on, and the sums left of that step's cuts in each cell."""
    running = running * onward + load(pair.counts, at, LANES)
    both = load(pair.both, at, LANES) * broadcast(pair.carry, LANES) + running
    first, second = load(pair.first, at, LANES), load(pair.second, at, LANES)
    first_only, rest = first - both, load(pair.everything, at, LANES) - second
    store(pair.both, at, both)
    return running, concatenate(concatenate(both, first_only), concatenate(second - both, rest - first_only))


@helper
def _split_two(pair: _Pair, carries: Floats, totals: Floats) -> Any:
    """With two actions, the best split lies where the running sum is lowest or highest."""
    running, low, high = broadcast(0.0, LANES), broadcast(0.0, _CELLS), broadcast(0.0, _CELLS)
    for step in range(1, len(carries) // LANES):
        running, sums = _four_cells(pair, step * LANES, running, load(carries, step * LANES, LANES))
        low, high = minimum(low, sums), maximum(high, sums)
    return minimum(low, load(totals, 0, _CELLS) - high)


@helper
def _split_two_counted(pair: _Pair, carries: Floats, totals: Floats, min_size: int) -> Any:
    """The same over the cuts that leave enough rows on both sides. Sums are measured from half their totals."""
    half = broadcast(0.5, _CELLS)
    middle, centre = half * load(totals, 0, _CELLS), half * load(totals, _CELLS, _CELLS)
    room, far = centre - broadcast(float(min_size), _CELLS), broadcast(0.0, _CELLS)
    running = counted = broadcast(0.0, LANES)
    for step in range(1, len(carries) // LANES):
        onward = load(carries, step * LANES, LANES)
        running, sums = _four_cells(pair, 2 * step * LANES, running, onward)
        counted, sizes = _four_cells(pair, (2 * step + 1) * LANES, counted, onward)
        allowed = where_negative(
            room - absolute(sizes - centre), broadcast(0.0, _CELLS), absolute(sums - middle)
        )
        far = maximum(far, allowed)
    return middle - far  # If no cut is allowed, this is half the total, which never beats the best leaf.


@helper
def _split_any(pair: _Pair, carries: Floats, totals: Floats, runs: Floats, min_size: int) -> Any:
    """For any number of actions. ``runs`` has each channel's running sum, and then the best so far."""
    channels = len(totals) // _CELLS
    contrasts, best = channels - (min_size > 1), channels * LANES
    store(runs, best, broadcast(INFEASIBLE, _CELLS))
    for step in range(1, len(carries) // LANES):
        onward, at = load(carries, step * LANES, LANES), step * channels * LANES
        before = after = broadcast(0.0, _CELLS)
        k = 0
        while True:
            running, sums = _four_cells(pair, at + k * LANES, load(runs, k * LANES, LANES), onward)
            store(runs, k * LANES, running)
            before, after = minimum(before, sums), minimum(after, load(totals, k * _CELLS, _CELLS) - sums)
            k += 1
            if k == contrasts:
                break
        cost = before + after
        if min_size > 1:
            running, sizes = _four_cells(pair, at + k * LANES, load(runs, k * LANES, LANES), onward)
            store(runs, k * LANES, running)
            spare = minimum(sizes, load(totals, k * _CELLS, _CELLS) - sizes) - broadcast(
                float(min_size), _CELLS
            )
            cost = where_negative(spare, broadcast(INFEASIBLE, _CELLS), cost)
        store(runs, best, minimum(load(runs, best, _CELLS), cost))
    return load(runs, best, _CELLS)


@kernel
def make_space(table: Floats, layout: Layout) -> Floats:
    """Scratch for ``best_stumps``."""
    return np.zeros(table.shape[1] + layout.channels * (_CELLS + LANES) + _CELLS, np.float64)


@helper
def best_stumps(
    counts: Floats, table: Floats, layout: Layout, params: Params, a: int, costs: Floats, space: Floats
) -> None:
    """For each cut beyond a, the least cost of a tree of depth at most 1 in each cell that the two make.

    ``counts`` has the rows left of cut a, for later columns only. Cut -1 has no rows on its left. The cells are
    left of both cuts, of a alone, of the other alone, and of neither. One that is too small costs ``INFEASIBLE``.
    """
    channels, everything, first = layout.channels, table[-1], table[a] if a >= 0 else counts[0]
    contrasts, width = channels - (params.min_size > 1), len(first)
    above, totals, runs = (
        space[:width],
        space[width : width + channels * _CELLS],
        space[width + channels * _CELLS :],
    )
    for at in range(0, len(first), LANES):
        store(above, at, load(first, at, LANES))  # In a's own column, what is left of both is left of a.
    zero, never, least = (
        broadcast(0.0, _CELLS),
        broadcast(INFEASIBLE, _CELLS),
        broadcast(float(params.min_size), _CELLS),
    )
    penalty, j = broadcast(params.penalty, _CELLS), 0
    for cut in range(a + 1, layout.firsts[-1]):
        while layout.firsts[j + 1] <= cut:
            j += 1
        leaf = zero
        for k in range(channels):
            at = layout.places[cut] + k * LANES
            both, in_second = broadcast(first[at], LANES), broadcast(everything[at], LANES)
            first_only = broadcast(everything[layout.places[a] + k * LANES], LANES) - both
            neither = broadcast(everything[_TOTAL + k * LANES], LANES) - in_second - first_only
            total = concatenate(concatenate(both, first_only), concatenate(in_second - both, neither))
            store(totals, k * _CELLS, total)
            leaf = minimum(leaf, total) if k < contrasts else leaf
        pair = _Pair(
            first, table[cut], everything, above, counts[cut], 1.0 if cut > layout.firsts[j] else 0.0
        )
        if contrasts > 1:
            stump = _split_any(pair, layout.carries, totals, runs, params.min_size)
        elif params.min_size > 1:
            stump = _split_two_counted(pair, layout.carries, totals, params.min_size)
        else:
            stump = _split_two(pair, layout.carries, totals)
        best = minimum(leaf, stump + penalty) + penalty
        if contrasts < channels:
            best = where_negative(load(totals, contrasts * _CELLS, _CELLS) - least, never, best)
        costs[cut, 0], costs[cut, 1], costs[cut, 2], costs[cut, 3] = reduce_min(best)
