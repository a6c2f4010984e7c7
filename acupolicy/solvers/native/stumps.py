"""The best single split on both parts of a subset of rows, from histograms over blocks.

The cost of a split at a block's edge is read from the histogram. For a split inside a block, leave the block's
rows out: no loss is negative, so the best leaves on the rows before it and after it cost no more than that split
does. Only the few blocks whose bound is below the record are read row by row.
"""

from typing import Any, NamedTuple

import numpy as np

from acupolicy.common.arrays import Floats
from acupolicy.solvers.native.blocks import Blocks, Entries
from acupolicy.solvers.native.jit import helper
from acupolicy.solvers.native.lanes import (
    LANES,
    add_at,
    higher,
    join,
    load,
    lower,
    lowest,
    spread,
    store,
    where_negative,
)
from acupolicy.solvers.native.rows import NEVER, Indices, Rules

PARTS = 2 * LANES
_GIVEN_UP = 0.25
Pair = tuple[float, float]


class Subset(NamedTuple):
    """The rows whose slot in ``column`` is from ``low`` to ``high``."""

    column: int
    low: int
    high: int


class Desk(NamedTuple):
    """Working space for one subset, which a cut divides into a first part and a second.

    ``histogram`` is the first part's. ``first`` has its running sums and ``both`` the subset's. ``totals`` has
    each channel's sum and ``bounds`` each block's bound, for the first part's lanes and then the second's.
    ``reach`` serves ``screen``. ``running`` and ``members`` are scratch.
    ``actions`` are those from which some row gains: no other can do better on any rows.
    """

    histogram: Floats
    first: Floats
    both: Floats
    totals: Floats
    bounds: Floats
    reach: Floats
    running: Floats
    actions: Indices
    members: Indices


@helper
def prepare_screen(desk: Desk, blocks: Blocks, width: int) -> None:
    """Lay out, step by step, all that ``screen`` reads besides the histogram."""
    zero, one = spread(0.0, LANES), spread(1.0, LANES)
    for step in range(1, len(blocks.carries) // LANES):
        at, carry = step * width, load(blocks.carries, step * LANES, LANES)
        has_cuts = where_negative(zero - load(blocks.solid, step * LANES, LANES), zero, one)
        up, down = load(desk.both, at, LANES), load(desk.both, at + LANES, LANES)
        high = up - down + has_cuts * (down - carry * load(desk.both, at + LANES - width, LANES))
        low = up - down - has_cuts * (up - carry * load(desk.both, at - width, LANES))
        store(desk.reach, 4 * step * LANES, join(join(carry, has_cuts), join(high, low)))


@helper
def screen(desk: Desk, width: int, penalty: float) -> Pair:
    """With two actions, quick bounds on both parts' least losses, for any least leaf size.

    The best split lies where the running sum of one action's gains less the other's is highest or lowest. Inside
    a block, that sum can exceed its value at the block's end by no more than the block's negative terms, and fall
    short of it by no more than its positive terms. These limits add up, so the second part's follow by subtraction.
    """
    running, high, low = spread(0.0, LANES), spread(0.0, PARTS), spread(0.0, PARTS)
    for step in range(1, len(desk.reach) // (4 * LANES)):
        up, down = (
            load(desk.histogram, step * width, LANES),
            load(desk.histogram, step * width + LANES, LANES),
        )
        at = 4 * step * LANES
        running = running * load(desk.reach, at, LANES) + (up - down)
        has_cuts = load(desk.reach, at + LANES, LANES)
        above, below = running + has_cuts * down, running - has_cuts * up
        high = higher(high, join(above, load(desk.reach, at + 2 * LANES, LANES) - above))
        low = lower(low, join(below, load(desk.reach, at + 3 * LANES, LANES) - below))
    up, down = _totals(desk, 0), _totals(desk, 1)
    least: Pair = lowest(lower(lower(up, down), lower(up - high, down + low) + spread(penalty, PARTS)))
    return least


@helper
def _totals(desk: Desk, channel: int) -> Any:
    first = desk.histogram[channel * LANES]
    return join(spread(first, LANES), spread(desk.both[channel * LANES] - first, LANES))


@helper
def read_edges(desk: Desk, blocks: Blocks, entries: Entries, rules: Rules) -> tuple[Pair, Pair, Pair]:
    """For both parts: the least loss of a leaf or a split at an edge, a bound on other splits, and the worst loss.

    The loss of a split includes the penalty for its second leaf. Fills ``desk.first``, ``totals`` and ``bounds``.
    """
    n_actions, width = entries.n_actions, entries.n_channels * LANES
    counted = rules.min_size > 1
    has_worst = entries.n_channels - counted > n_actions
    zero, never, least = spread(0.0, PARTS), spread(NEVER, PARTS), spread(float(rules.min_size), PARTS)
    stake = leaf = zero
    for k in range(entries.n_channels):
        total = _totals(desk, k)
        store(desk.totals, k * PARTS, total)
        if k < n_actions:
            stake, leaf = stake + total, higher(leaf, total)
        elif k == n_actions and has_worst:
            stake = total
    record, bound, earlier, penalty = never, never, zero, spread(rules.penalty, PARTS)
    size, sizes_before = load(desk.totals, (entries.n_channels - 1) * PARTS, PARTS), zero
    gains, other_gains = load(desk.totals, 0, PARTS), load(desk.totals, PARTS, PARTS)
    one = other = count = spread(0.0, LANES)
    sums = other_sums = zero
    for step in range(1, len(blocks.carries) // LANES):
        carry, at = load(blocks.carries, step * LANES, LANES), step * width
        if n_actions == 2:
            # Each action loses what the other gains. A split with one action on both sides is a costly leaf.
            begun, other_begun = sums * join(carry, carry), other_sums * join(carry, carry)
            one, sums = _advance(desk, at, one, carry)
            other, other_sums = _advance(desk, at + LANES, other, carry)
            rest, other_rest = gains - sums, other_gains - other_sums
            edge, inside = (
                lower(sums + other_rest, other_sums + rest),
                lower(begun + other_rest, other_begun + rest),
            )
        else:
            worst = before = after = zero
            for k in desk.actions:
                sums = _advance(desk, at + k * LANES, load(desk.first, at + k * LANES - width, LANES), carry)[
                    1
                ]
                worst, before = worst + sums, higher(before, sums)
                after = higher(after, load(desk.totals, k * PARTS, PARTS) - sums)
            if has_worst:
                one, worst = _advance(desk, at + n_actions * LANES, one, carry)
            left, right = worst - before, stake - worst - after
            edge, inside, earlier = left + right, earlier * join(carry, carry) + right, left
        solid = load(blocks.solid, step * LANES, LANES)
        inside = inside + join(solid, solid)
        if counted:
            count, sizes = _advance(desk, at + width - LANES, count, carry)
            edge = where_negative(lower(sizes, size - sizes) - least, never, edge)
            inside = where_negative(
                lower(sizes, size - sizes_before * join(carry, carry)) - least, never, inside
            )
            sizes_before = sizes
        store(desk.bounds, step * PARTS, inside)
        record, bound = lower(record, edge), lower(bound, inside)
    return lowest(lower(record + penalty, stake - leaf)), lowest(bound + penalty), lowest(stake)


@helper
def _advance(desk: Desk, at: int, running: Any, carry: Any) -> tuple[Any, Any]:
    """One channel's running sums a step further on: in the first part, and in both parts side by side."""
    running = running * carry + load(desk.histogram, at, LANES)
    store(desk.first, at, running)
    return running, join(running, load(desk.both, at, LANES) - running)


@helper
def _tighten(desk: Desk, blocks: Blocks, width: int, step: int, part: int, stake: float) -> None:
    """Raise the bounds of one step's blocks by a second argument, which takes longer.

    A split is of use only if its two actions differ. No gain is negative, so the left one gains no more than it
    does up to the block's end, and the right one no more than it does from the block's start.
    """
    carry, at = load(blocks.carries, step * LANES, LANES), step * PARTS + part * LANES
    pair = before = after = spread(0.0, LANES)
    for k in desk.actions:
        end, start = step * width + k * LANES, (step - 1) * width + k * LANES
        up_to, begun = load(desk.first, end, LANES), load(desk.first, start, LANES)
        if part:
            up_to, begun = load(desk.both, end, LANES) - up_to, load(desk.both, start, LANES) - begun
        onward = load(desk.totals, k * PARTS + part * LANES, LANES) - carry * begun
        pair = higher(pair, higher(before + onward, up_to + after))
        before, after = higher(before, up_to), higher(after, onward)
    store(desk.bounds, at, higher(load(desk.bounds, at, LANES), spread(stake, LANES) - pair))


@helper
def read_inside(
    desk: Desk,
    blocks: Blocks,
    entries: Entries,
    slots: Indices,
    rules: Rules,
    subset: Subset,
    column: int,
    boundary: int,
    part: int,
    record: float,
    floor: float,
    stake: float,
    enough: float,
) -> tuple[float, float]:
    """A bound on one part's least loss, and the record, after reading the blocks that could matter.

    The first part has the slots of ``column`` below ``boundary``, and ``floor`` bounds its splits inside blocks.
    The bound is the record itself if that is no more than ``enough``. Above that, a share of the excess is given up,
    which saves reading most blocks.
    """
    width, counts = entries.n_channels * LANES, (entries.n_channels - 1) * LANES
    bound, limit = NEVER, record - _GIVEN_UP * max(0.0, record - enough)
    if floor >= limit:
        return min(floor, record), record
    limit -= rules.penalty
    low, span = np.uint64(subset.low), np.uint64(subset.high - subset.low)
    for step in range(1, len(blocks.carries) // LANES):
        least = lowest(load(desk.bounds, step * PARTS + part * LANES, LANES))[0]
        if least >= limit:
            bound = min(bound, least)
            continue
        if entries.n_actions > 2:
            _tighten(desk, blocks, width, step, part, stake)
        for lane in range(LANES):
            spot, at = step * LANES + lane, step * PARTS + part * LANES + lane
            if desk.bounds[at] >= limit:
                bound = min(bound, desk.bounds[at])
                continue
            desk.bounds[at] = NEVER
            j, n = blocks.spans[spot, 0], 0
            for i in blocks.order[blocks.below[blocks.spans[spot, 1]] : blocks.below[blocks.spans[spot, 2]]]:
                desk.members[n] = i
                n += (slots[i, subset.column] - low < span) & ((slots[i, column] >= boundary) == part)
            for k in range(0, width, LANES):
                at = (step - 1) * width + k + lane
                desk.running[k] = blocks.carries[spot] * (
                    desk.both[at] - desk.first[at] if part else desk.first[at]
                )
            for m in range(n - 1):
                i = desk.members[m]
                for e in range(entries.amounts.shape[1]):
                    add_at(desk.running, entries.channels[i, e], entries.amounts[i, e])
                before = after = 0.0
                for k in desk.actions:
                    gain = desk.running[k * LANES]
                    before, after = (
                        higher(before, gain),
                        higher(after, desk.totals[k * PARTS + part * LANES] - gain),
                    )
                is_cut = slots[i, j] != slots[desk.members[m + 1], j]
                if rules.min_size > 1:
                    size = desk.running[counts]
                    is_cut &= min(size, desk.totals[2 * counts + part * LANES] - size) >= rules.min_size
                record = lower(record, stake + rules.penalty - before - after if is_cut else NEVER)
            limit = record - _GIVEN_UP * max(0.0, record - enough) - rules.penalty
    return min(max(floor, bound + rules.penalty), record), record
