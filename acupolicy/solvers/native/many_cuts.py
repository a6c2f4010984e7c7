"""Depth 2 in memory that grows with the number of cuts, not its square. Best where there are many.

The root's cut moves along a column, in strides, carrying rows from one side's histograms to the other's.
The cuts within a stride are tried only if ``bounds`` cannot rule them out.

To find a side's best single split, slots are grouped into blocks of about sqrt(n) rows. Inside a block, a
running sum stays between its value at the start plus all the block's negative terms and that value plus all
its positive terms. Only the few blocks where that range holds a record are read slot by slot.
"""

from typing import NamedTuple

import numpy as np

from acupolicy.common.arrays import Floats, Ints
from acupolicy.solvers.native.bounds import is_allowed, make_line, open_cuts
from acupolicy.solvers.native.jit import helper, higher, kernel, lower
from acupolicy.solvers.native.rows import Rows, Rules, leaf_value, order_by, stump_offset


class Blocks(NamedTuple):
    """Block b holds slots ``starts[b]`` to ``starts[b + 1]``. Column j's blocks begin at ``firsts[j]``."""

    starts: Ints
    firsts: Ints
    of_slot: Ints


class Side(NamedTuple):
    """Sums of each contrast over some rows: in all, by slot, and by sign (positive first) and block."""

    totals: Floats
    by_slot: Floats
    by_block: Floats


@kernel
def _make_blocks(rows: Rows) -> Blocks:
    sizes = np.zeros(len(rows.ranks), np.int32)
    for used in rows.slots.reshape(-1):
        sizes[used] += 1
    capacity = len(rows.slots) ** 0.5
    starts, of_slot = np.empty(len(sizes) + 1, np.uint32), np.empty(len(sizes), np.uint32)
    firsts = np.zeros(len(rows.starts), np.uint32)
    n_blocks = 0
    for j in range(len(firsts) - 1):
        filled = capacity
        for slot in range(rows.starts[j], rows.starts[j + 1]):
            if filled + sizes[slot] > capacity:
                starts[n_blocks], filled = slot, 0.0
                n_blocks += 1
            of_slot[slot] = n_blocks - 1
            filled += sizes[slot]
        firsts[j + 1] = n_blocks
    starts[n_blocks] = len(sizes)
    return Blocks(starts[: n_blocks + 1], firsts, of_slot)  # type: ignore[arg-type]


@kernel
def _empty_side(rows: Rows, blocks: Blocks) -> Side:
    n = rows.contrasts.shape[1]
    return Side(np.zeros(n), np.zeros((n, len(rows.ranks))), np.zeros((n, 2, len(blocks.starts) - 1)))


@helper
def _add_rows(side: Side, rows: Rows, blocks: Blocks, which: Ints, sign: float) -> None:
    for k in range(len(side.totals)):
        total = 0.0
        for i in which:
            negative = np.uint32(rows.contrasts[i, k] < 0)
            value = sign * rows.contrasts[i, k]
            total += value
            for j in range(rows.slots.shape[1]):
                slot = rows.slots[i, j]
                side.by_slot[k, slot] += value
                side.by_block[k, negative, blocks.of_slot[slot]] += value
        side.totals[k] += total


@helper
def _read_blocks(left: Side, whole: Side, right: float, blocks: Blocks, view: Floats) -> None:
    """For one side (``right`` is 1 or 0), each block's positive and negative sum and the running sum before it."""
    sign = 1.0 - 2.0 * right
    for k in range(len(view)):
        for part in range(2):
            for b in range(view.shape[2]):
                view[k, part, b] = right * whole.by_block[k, part, b] + sign * left.by_block[k, part, b]
        for j in range(len(blocks.firsts) - 1):
            running = 0.0
            for b in range(blocks.firsts[j], blocks.firsts[j + 1]):
                view[k, 2, b] = running
                running += view[k, 0, b] + view[k, 1, b]


@helper
def _best_between_blocks(view: Floats, totals: Floats, k: int, least: float, record: float) -> float:
    """The most that a split at a block's edge can move to contrast k's action, or ``record`` if that is more."""
    last = len(view) - 1
    for b in range(view.shape[2]):
        moved = higher(view[k, 2, b], totals[k] - view[k, 2, b])
        allowed = least == 0 or lower(view[last, 2, b], totals[last] - view[last, 2, b]) >= least
        record = higher(record, moved if allowed else record)
    return record


@helper
def _best_subtree(
    left: Side, whole: Side, right: float, blocks: Blocks, rules: Rules, view: Floats, totals: Floats
) -> float:
    """The value of the best tree of depth at most 1 on one side."""
    sign, last = 1.0 - 2.0 * right, len(totals) - 1
    least = float(rules.min_size) if rules.min_size > 1 else 0.0
    for k in range(len(totals)):
        totals[k] = right * whole.totals[k] + sign * left.totals[k]
    _read_blocks(left, whole, right, blocks, view)
    best = leaf_value(totals, rules)
    for k in range(len(rules.base)):
        offset, total = stump_offset(totals, k, rules), totals[k]
        record = _best_between_blocks(view, totals, k, least, best - offset)
        for b in range(view.shape[2]):
            running = view[k, 2, b]
            if higher(running + view[k, 0, b], total - running - view[k, 1, b]) <= record:
                continue
            size = view[last, 2, b]
            for slot in range(blocks.starts[b], blocks.starts[b + 1]):
                running += right * whole.by_slot[k, slot] + sign * left.by_slot[k, slot]
                if least:
                    size += right * whole.by_slot[last, slot] + sign * left.by_slot[last, slot]
                    if lower(size, totals[last] - size) < least:
                        continue
                record = higher(record, higher(running, total - running))
        best = record + offset
    return best


@kernel
def depth_two(rows: Rows, rules: Rules, columns: Ints, floor: float, stop: Ints) -> tuple[float, int, int]:
    """The first best tree of depth 2, rooted in one of ``columns``, that beats ``floor``.

    Returns its value, root column (-1 if none) and cut. Gives up once ``stop[0]`` is set.
    """
    blocks = _make_blocks(rows)
    whole, left = _empty_side(rows, blocks), _empty_side(rows, blocks)
    _add_rows(whole, rows, blocks, np.arange(len(rows.slots), dtype=np.uint32), 1.0)
    view, totals = np.empty((len(whole.totals), 3, len(blocks.starts) - 1)), np.empty(len(whole.totals))
    best, best_column, best_cut = floor, -1, 0
    for column in columns:
        line = make_line(rows, column, rules)
        order = order_by(rows, column, line.sizes)
        left.totals.fill(0.0)
        left.by_slot.fill(0.0)
        left.by_block.fill(0.0)
        end = len(line.sizes) - 1
        shortest = max(1.0, end / len(order) ** 0.5)
        # Every cut up to ``settled`` is dealt with. ``ahead`` stacks the tried cuts beyond it, nearest on top.
        ahead = np.empty(64, np.int64)
        settled, n_ahead, at, stride, went_back = 0, 0, 0, shortest, False
        while settled < end and not stop[0]:
            if n_ahead == 0:
                cut = min(settled + int(stride), end)
                stride, went_back = (max(shortest, 0.75 * stride) if went_back else 1.25 * stride), False
            else:
                ties_before = best_cut if best_column == column else 0
                first, last, _ = open_cuts(line, settled, ahead[n_ahead - 1], rules, best, ties_before)
                if first > last:
                    n_ahead -= 1
                    settled = ahead[n_ahead]
                    continue
                cut, went_back = (first + last) // 2, True
            ahead[n_ahead] = cut
            n_ahead += 1
            if cut == end:
                continue
            low, high = line.sizes[min(at, cut)], line.sizes[max(at, cut)]
            _add_rows(left, rows, blocks, order[low:high], 1.0 if cut > at else -1.0)
            at = cut
            line.left[cut] = _best_subtree(left, whole, 0.0, blocks, rules, view, totals)
            line.right[cut] = _best_subtree(left, whole, 1.0, blocks, rules, view, totals)
            value = line.left[cut] + line.right[cut]
            wins_tie = best_column == column and cut < best_cut
            if value + wins_tie > best and is_allowed(line, cut, rules):
                best, best_column, best_cut = value, column, cut
    return best, best_column, best_cut
