"""Depths 2 and 3 from a table of sums over pairs of cuts. Best where there are few cuts.

Number all columns' cuts in one sequence. A *table* holds, for each contrast and each two cuts, the sum over
the rows left of both. Its diagonal is the sum left of one cut, so the four cells that two cuts make all
follow by subtraction, and the best tree of depth 2 needs no pass over rows. For depth 3, rows are added in
the order of the root's column, and the right side's table is the whole table minus the left side's.
"""

import numpy as np

from acupolicy.common.arrays import Floats, Ints
from acupolicy.solvers.native.bounds import is_allowed, make_line, side_bounds
from acupolicy.solvers.native.jit import helper, higher, kernel, lower
from acupolicy.solvers.native.rows import (
    NOTHING,
    Rows,
    Rules,
    leaf_value,
    order_by,
    stump_offset,
    sum_contrasts,
)


@kernel
def _add_rows(cells: Floats, totals: Floats, rows: Rows, which: Ints, stop: Ints) -> None:
    """Add rows to the cells of which a table is the running sum. A column's last slot is left of no cut."""
    cuts = np.empty(rows.slots.shape[1], np.uint32)
    for i in which:
        if stop[0]:
            return
        n_cuts = 0
        for j in range(len(cuts)):
            cuts[n_cuts] = rows.slots[i, j] - j
            n_cuts += rows.slots[i, j] < rows.starts[j + 1] - 1
        for k in range(len(totals)):
            value = rows.contrasts[i, k]
            totals[k] += value
            for a in range(n_cuts):
                first = cuts[a]
                for b in range(n_cuts):
                    cells[k, first, cuts[b]] += value


@helper
def _accumulate(cells: Floats, table: Floats, firsts: Ints) -> None:
    """Turn cells into a table, by running sums across and down the cuts of each two columns."""
    for k in range(len(table)):
        for i in range(len(firsts) - 1):
            for a in range(firsts[i], firsts[i + 1]):
                source, row = cells[k, a], table[k, a]
                above, carry = (table[k, a - 1], 1.0) if a > firsts[i] else (source, 0.0)
                for j in range(len(firsts) - 1):
                    running = 0.0
                    for b in range(np.uint64(firsts[j]), np.uint64(firsts[j + 1])):
                        running += source[b]
                        row[b] = running + carry * above[b]


@kernel
def _first_cuts(rows: Rows) -> Ints:
    """Where each column's cuts begin in the sequence of all cuts."""
    firsts = np.empty(len(rows.starts), np.int64)
    for j in range(len(firsts)):
        firsts[j] = rows.starts[j] - j
    return firsts


@kernel
def _subtract_from(whole: Floats, table: Floats) -> None:
    source, target = whole.reshape(-1), table.reshape(-1)
    for i in range(len(target)):
        target[i] = source[i] - target[i]


@helper
def _extremes(table: Floats, single: Floats, k: int, a: int) -> tuple[float, float, float, float]:
    """The highest and lowest sum left of any second cut: among the rows left of cut a, then right of it."""
    left_high = right_high = NOTHING
    left_low = right_low = -NOTHING
    for b in range(single.shape[1]):
        left = table[k, a, b]
        right = single[k, b] - left
        left_high, left_low = higher(left_high, left), lower(left_low, left)
        right_high, right_low = higher(right_high, right), lower(right_low, right)
    return left_high, left_low, right_high, right_low


@helper
def _allowed_extremes(
    table: Floats, single: Floats, k: int, a: int, size: float, least: int
) -> tuple[float, float, float, float]:
    """The same, over the second cuts that leave at least ``least`` rows on both sides."""
    left_high = right_high = NOTHING
    left_low = right_low = -NOTHING
    counts = len(table) - 1
    left_size = single[counts, a]
    for b in range(single.shape[1]):
        left, n_left = table[k, a, b], table[counts, a, b]
        right, n_right = single[k, b] - left, single[counts, b] - n_left
        left_bar = 0.0 if lower(n_left, left_size - n_left) >= least else NOTHING
        right_bar = 0.0 if lower(n_right, size - left_size - n_right) >= least else NOTHING
        left_high, left_low = higher(left_high, left + left_bar), lower(left_low, left - left_bar)
        right_high, right_low = higher(right_high, right + right_bar), lower(right_low, right - right_bar)
    return left_high, left_low, right_high, right_low


@kernel
def _best_in_table(table: Floats, totals: Floats, rules: Rules, floor: float) -> tuple[float, int]:
    """The value and root cut (-1 if none) of the first best tree of depth at most 2 that beats ``floor``."""
    single = np.empty(table.shape[:2])
    for k in range(len(table)):
        for a in range(table.shape[1]):
            single[k, a] = table[k, a, a]
    left, right = np.empty(len(totals)), np.empty(len(totals))
    best, best_cut = floor, -1
    for a in range(table.shape[1]):
        for k in range(len(totals)):
            left[k], right[k] = single[k, a], totals[k] - single[k, a]
        if rules.min_size > 1 and min(left[-1], right[-1]) < rules.min_size:
            continue
        left_value, right_value = leaf_value(left, rules), leaf_value(right, rules)
        for k in range(len(rules.base)):
            if rules.min_size > 1:
                extremes = _allowed_extremes(table, single, k, a, totals[-1], rules.min_size)
            else:
                extremes = _extremes(table, single, k, a)
            left_high, left_low, right_high, right_low = extremes
            left_stump = stump_offset(left, k, rules) + max(left_high, left[k] - left_low)
            right_stump = stump_offset(right, k, rules) + max(right_high, right[k] - right_low)
            left_value, right_value = max(left_value, left_stump), max(right_value, right_stump)
        if left_value + right_value > best:
            best, best_cut = left_value + right_value, a
    return best, best_cut


@kernel
def whole_table(rows: Rows, stop: Ints) -> Floats:
    """The table of all the rows. It is of no use if ``stop[0]`` gets set meanwhile."""
    firsts = _first_cuts(rows)
    table = np.zeros((rows.contrasts.shape[1], firsts[-1], firsts[-1]))
    _add_rows(table, np.zeros(len(table)), rows, np.arange(len(rows.slots), dtype=np.uint32), stop)
    _accumulate(table, table, firsts)
    return table


@kernel
def depth_two(rows: Rows, rules: Rules, whole: Floats, floor: float) -> tuple[float, int, int]:
    """The first best tree of depth 2 that beats ``floor``: its value, root column (-1 if none) and cut."""
    value, position = _best_in_table(whole, sum_contrasts(rows), rules, floor)
    for j in range(len(rows.starts) - 1):
        if 0 <= position < rows.starts[j + 1] - j - 1:
            return value, j, position - (rows.starts[j] - j) + 1
    return floor, -1, 0


@kernel
def depth_three(
    rows: Rows, rules: Rules, whole: Floats, columns: Ints, floor: float, stop: Ints
) -> tuple[float, int, int]:
    """The same for depth 3, with the root in one of ``columns``. Gives up once ``stop[0]`` is set."""
    firsts, totals = _first_cuts(rows), sum_contrasts(rows)
    cells, table = np.empty_like(whole), np.empty_like(whole)
    left, right = np.empty(len(totals)), np.empty(len(totals))
    best, best_column, best_cut = floor, -1, 0
    for column in columns:
        line = make_line(rows, column, rules)
        order = order_by(rows, column, line.sizes)
        cells.fill(0.0)
        left.fill(0.0)
        tried, end = 0, len(line.sizes) - 1
        for cut in range(1, end):
            left_bound, right_bound = side_bounds(line, tried, cut, end, rules)
            if stop[0] or left_bound + right_bound <= best or not is_allowed(line, cut, rules):
                continue
            _add_rows(cells, left, rows, order[line.sizes[tried] : line.sizes[cut]], stop)
            _accumulate(cells, table, firsts)
            line.left[cut] = _best_in_table(table, left, rules, leaf_value(left, rules))[0]
            _subtract_from(whole, table)
            for k in range(len(totals)):
                right[k] = totals[k] - left[k]
            line.right[cut] = _best_in_table(table, right, rules, leaf_value(right, rules))[0]
            tried = cut
            if line.left[cut] + line.right[cut] > best and not stop[0]:
                best, best_column, best_cut = line.left[cut] + line.right[cut], column, cut
    return best, best_column, best_cut
