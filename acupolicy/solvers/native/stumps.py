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
from acupolicy.solvers.native.rows import INFEASIBLE, Indices, Params
from acupolicy.solvers.native.simd import (
    LANES,
    add_at,
    broadcast,
    concatenate,
    load,
    maximum,
    minimum,
    reduce_min,
    store,
    where_negative,
)

PARTS = 2 * LANES
# The share of a bound's excess that ``read_inside`` gives up.
_BOUND_SLACK = 0.25
Pair = tuple[float, float]


class Subset(NamedTuple):
    """The rows whose slot in ``column`` is from ``low`` to ``high``."""

    column: int
    low: int
    high: int


class Workspace(NamedTuple):
    """Working space for one subset, which a cut divides into a first part and a second.

    ``histogram`` is the first part's. ``first`` has its running sums and ``both`` the subset's. ``totals`` has
    each channel's sum and ``bounds`` each block's bound, for the first part's lanes and then the second's.
    ``screen_terms`` serves ``screen``. ``running`` and ``members`` are scratch.
    ``actions`` are those from which some row gains: no other can do better on any rows.
    """

    histogram: Floats
    first: Floats
    both: Floats
    totals: Floats
    bounds: Floats
    screen_terms: Floats
    running: Floats
    actions: Indices
    members: Indices


@helper
def prepare_screen(workspace: Workspace, blocks: Blocks, width: int) -> None:
    """Lay out, step by step, all that ``screen`` reads besides the histogram."""
    zero, one = broadcast(0.0, LANES), broadcast(1.0, LANES)
    for step in range(1, len(blocks.carries) // LANES):
        at, carry = step * width, load(blocks.carries, step * LANES, LANES)
        has_cuts = where_negative(zero - load(blocks.solid, step * LANES, LANES), zero, one)
        up, down = load(workspace.both, at, LANES), load(workspace.both, at + LANES, LANES)
        high = up - down + has_cuts * (down - carry * load(workspace.both, at + LANES - width, LANES))
        low = up - down - has_cuts * (up - carry * load(workspace.both, at - width, LANES))
        store(
            workspace.screen_terms,
            4 * step * LANES,
            concatenate(concatenate(carry, has_cuts), concatenate(high, low)),
        )


@helper
def screen(workspace: Workspace, width: int, penalty: float) -> Pair:
    """With two actions, quick bounds on both parts' least losses, for any least leaf size.

    The best split lies where the running sum of one action's gains less the other's is highest or lowest. Inside
    a block, that sum can exceed its value at the block's end by no more than the block's negative terms, and fall
    short of it by no more than its positive terms. These limits add up, so the second part's follow by subtraction.
    """
    running, high, low = broadcast(0.0, LANES), broadcast(0.0, PARTS), broadcast(0.0, PARTS)
    for step in range(1, len(workspace.screen_terms) // (4 * LANES)):
        up, down = (
            load(workspace.histogram, step * width, LANES),
            load(workspace.histogram, step * width + LANES, LANES),
        )
        at = 4 * step * LANES
        running = running * load(workspace.screen_terms, at, LANES) + (up - down)
        has_cuts = load(workspace.screen_terms, at + LANES, LANES)
        above, below = running + has_cuts * down, running - has_cuts * up
        high = maximum(high, concatenate(above, load(workspace.screen_terms, at + 2 * LANES, LANES) - above))
        low = minimum(low, concatenate(below, load(workspace.screen_terms, at + 3 * LANES, LANES) - below))
    up, down = _totals(workspace, 0), _totals(workspace, 1)
    least: Pair = reduce_min(
        minimum(minimum(up, down), minimum(up - high, down + low) + broadcast(penalty, PARTS))
    )
    return least


@helper
def _totals(workspace: Workspace, channel: int) -> Any:
    first = workspace.histogram[channel * LANES]
    return concatenate(broadcast(first, LANES), broadcast(workspace.both[channel * LANES] - first, LANES))


@helper
def read_edges(
    workspace: Workspace, blocks: Blocks, entries: Entries, params: Params
) -> tuple[Pair, Pair, Pair]:
    """For both parts: the least loss of a leaf or a split at an edge, a bound on other splits, and the worst loss.

    The loss of a split includes the penalty for its second leaf. Fills ``workspace.first``, ``totals`` and ``bounds``.
    """
    n_actions, width = entries.n_actions, entries.n_channels * LANES
    counted = params.min_size > 1
    has_worst = entries.n_channels - counted > n_actions
    zero, never, least = (
        broadcast(0.0, PARTS),
        broadcast(INFEASIBLE, PARTS),
        broadcast(float(params.min_size), PARTS),
    )
    worst_total = leaf = zero
    for k in range(entries.n_channels):
        total = _totals(workspace, k)
        store(workspace.totals, k * PARTS, total)
        if k < n_actions:
            worst_total, leaf = worst_total + total, maximum(leaf, total)
        elif k == n_actions and has_worst:
            worst_total = total
    record, bound, earlier, penalty = never, never, zero, broadcast(params.penalty, PARTS)
    size, sizes_before = load(workspace.totals, (entries.n_channels - 1) * PARTS, PARTS), zero
    gains, other_gains = load(workspace.totals, 0, PARTS), load(workspace.totals, PARTS, PARTS)
    one = other = count = broadcast(0.0, LANES)
    sums = other_sums = zero
    for step in range(1, len(blocks.carries) // LANES):
        carry, at = load(blocks.carries, step * LANES, LANES), step * width
        if n_actions == 2:
            # Each action loses what the other gains. A split with one action on both sides is a costly leaf.
            begun, other_begun = sums * concatenate(carry, carry), other_sums * concatenate(carry, carry)
            one, sums = _advance(workspace, at, one, carry)
            other, other_sums = _advance(workspace, at + LANES, other, carry)
            rest, other_rest = gains - sums, other_gains - other_sums
            edge, inside = (
                minimum(sums + other_rest, other_sums + rest),
                minimum(begun + other_rest, other_begun + rest),
            )
        else:
            worst = before = after = zero
            for k in workspace.actions:
                sums = _advance(
                    workspace, at + k * LANES, load(workspace.first, at + k * LANES - width, LANES), carry
                )[1]
                worst, before = worst + sums, maximum(before, sums)
                after = maximum(after, load(workspace.totals, k * PARTS, PARTS) - sums)
            if has_worst:
                one, worst = _advance(workspace, at + n_actions * LANES, one, carry)
            left, right = worst - before, worst_total - worst - after
            edge, inside, earlier = left + right, earlier * concatenate(carry, carry) + right, left
        solid = load(blocks.solid, step * LANES, LANES)
        inside = inside + concatenate(solid, solid)
        if counted:
            count, sizes = _advance(workspace, at + width - LANES, count, carry)
            edge = where_negative(minimum(sizes, size - sizes) - least, never, edge)
            inside = where_negative(
                minimum(sizes, size - sizes_before * concatenate(carry, carry)) - least, never, inside
            )
            sizes_before = sizes
        store(workspace.bounds, step * PARTS, inside)
        record, bound = minimum(record, edge), minimum(bound, inside)
    return (
        reduce_min(minimum(record + penalty, worst_total - leaf)),
        reduce_min(bound + penalty),
        reduce_min(worst_total),
    )


@helper
def _advance(workspace: Workspace, at: int, running: Any, carry: Any) -> tuple[Any, Any]:
    """One channel's running sums a step further on: in the first part, and in both parts side by side."""
    running = running * carry + load(workspace.histogram, at, LANES)
    store(workspace.first, at, running)
    return running, concatenate(running, load(workspace.both, at, LANES) - running)


@helper
def _tighten(
    workspace: Workspace, blocks: Blocks, width: int, step: int, part: int, worst_total: float
) -> None:
    """Raise the bounds of one step's blocks by a second argument, which takes longer.

    A split is of use only if its two actions differ. No gain is negative, so the left one gains no more than it
    does up to the block's end, and the right one no more than it does from the block's start.
    """
    carry, at = load(blocks.carries, step * LANES, LANES), step * PARTS + part * LANES
    pair = before = after = broadcast(0.0, LANES)
    for k in workspace.actions:
        end, start = step * width + k * LANES, (step - 1) * width + k * LANES
        up_to, begun = load(workspace.first, end, LANES), load(workspace.first, start, LANES)
        if part:
            up_to, begun = (
                load(workspace.both, end, LANES) - up_to,
                load(workspace.both, start, LANES) - begun,
            )
        onward = load(workspace.totals, k * PARTS + part * LANES, LANES) - carry * begun
        pair = maximum(pair, maximum(before + onward, up_to + after))
        before, after = maximum(before, up_to), maximum(after, onward)
    store(
        workspace.bounds, at, maximum(load(workspace.bounds, at, LANES), broadcast(worst_total, LANES) - pair)
    )


@helper
def read_inside(
    workspace: Workspace,
    blocks: Blocks,
    entries: Entries,
    slots: Indices,
    params: Params,
    subset: Subset,
    column: int,
    boundary: int,
    part: int,
    record: float,
    floor: float,
    worst_total: float,
    enough: float,
) -> tuple[float, float]:
    """A bound on one part's least loss, and the record, after reading the blocks that could matter.

    The first part has the slots of ``column`` below ``boundary``, and ``floor`` bounds its splits inside blocks.
    The bound is the record itself if that is no more than ``enough``. Above that, a share of the excess is given up,
    which saves reading most blocks.
    """
    width, counts = entries.n_channels * LANES, (entries.n_channels - 1) * LANES
    bound, limit = INFEASIBLE, record - _BOUND_SLACK * max(0.0, record - enough)
    if floor >= limit:
        return min(floor, record), record
    limit -= params.penalty
    low, span = np.uint64(subset.low), np.uint64(subset.high - subset.low)
    for step in range(1, len(blocks.carries) // LANES):
        least = reduce_min(load(workspace.bounds, step * PARTS + part * LANES, LANES))[0]
        if least >= limit:
            bound = min(bound, least)
            continue
        if entries.n_actions > 2:
            _tighten(workspace, blocks, width, step, part, worst_total)
        for lane in range(LANES):
            spot, at = step * LANES + lane, step * PARTS + part * LANES + lane
            if workspace.bounds[at] >= limit:
                bound = min(bound, workspace.bounds[at])
                continue
            workspace.bounds[at] = INFEASIBLE
            j, n = blocks.spans[spot, 0], 0
            for i in blocks.order[blocks.below[blocks.spans[spot, 1]] : blocks.below[blocks.spans[spot, 2]]]:
                workspace.members[n] = i
                n += (slots[i, subset.column] - low < span) & ((slots[i, column] >= boundary) == part)
            for k in range(0, width, LANES):
                at = (step - 1) * width + k + lane
                workspace.running[k] = blocks.carries[spot] * (
                    workspace.both[at] - workspace.first[at] if part else workspace.first[at]
                )
            for m in range(n - 1):
                i = workspace.members[m]
                for e in range(entries.amounts.shape[1]):
                    add_at(workspace.running, entries.channels[i, e], entries.amounts[i, e])
                before = after = 0.0
                for k in workspace.actions:
                    gain = workspace.running[k * LANES]
                    before, after = (
                        maximum(before, gain),
                        maximum(after, workspace.totals[k * PARTS + part * LANES] - gain),
                    )
                is_cut = slots[i, j] != slots[workspace.members[m + 1], j]
                if params.min_size > 1:
                    size = workspace.running[counts]
                    is_cut &= min(size, workspace.totals[2 * counts + part * LANES] - size) >= params.min_size
                record = minimum(
                    record, worst_total + params.penalty - before - after if is_cut else INFEASIBLE
                )
            limit = record - _BOUND_SLACK * max(0.0, record - enough) - params.penalty
    return min(max(floor, bound + params.penalty), record), record
