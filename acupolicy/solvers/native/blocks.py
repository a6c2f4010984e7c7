"""A node's rows, sorted by every column and grouped into blocks, so that subsets need no copy of their own.

A row's *gain* from an action is its worst loss less that action's. With two actions, or with a reward for one
action only, each row has a single gain to add to a histogram, however many actions there are.

A histogram has a *channel* for each action's gains. Unless these add up to the worst losses, one more holds those.
The last counts rows, if leaves have a least size. It runs over steps, channels and lanes, and step 0 has the totals.
"""

from typing import NamedTuple

import numpy as np

from acupolicy.common.arrays import Floats, Ints
from acupolicy.solvers.native.jit import helper, kernel
from acupolicy.solvers.native.rows import INFEASIBLE, Indices, Params, Rows, order_by, worst_loss
from acupolicy.solvers.native.simd import LANES, add_at, assign_lanes


class Blocks(NamedTuple):
    """Slot s holds the rows ``order[below[s]:below[s + 1]]``, and block g the slots ``edges[g]`` to ``edges[g + 1]``.

    ``spans`` has the column, first slot and end of the block in each spot. ``solid`` is 0 where that block has
    a cut inside it, else ``INFEASIBLE``. On such a block's rows, the best leaf loses no more than ``max_impurity``.
    """

    order: Indices
    below: Ints
    edges: Ints
    of_slot: Ints
    spans: Indices
    carries: Floats
    solid: Floats
    max_impurity: float


class Entries(NamedTuple):
    """Row i adds ``amounts[i, e]`` at ``channels[i, e] + places[i, j]``, for every e and j."""

    places: Indices
    channels: Indices
    amounts: Floats
    n_actions: int
    n_channels: int


@kernel
def sort_into_blocks(
    rows: Rows, params: Params, capacity: float, max_impurity: float
) -> tuple[Blocks, Entries, Floats]:
    """The blocks, the rows' entries, and the histogram of them all.

    A block of several slots has at most ``capacity`` rows. Its size affects the speed, and never the result.
    """
    (n, p), n_slots = rows.slots.shape, len(rows.ranks)
    order, below = np.empty(n * p, np.uint32), np.empty(n_slots + 1, np.int64)
    edges, of_slot = np.empty(n_slots + 1, np.int64), np.empty(n_slots + 1, np.int64)
    firsts, n_blocks, entries = np.zeros(p + 1, np.int64), 0, _entries(rows, params)
    lost, fresh = np.zeros(entries.n_actions, np.float64), np.zeros(entries.n_actions, np.float64)
    for j in range(p):
        own, sizes = order_by(rows, j)
        for at in range(n):
            order[j * n + at] = own[at]
        begun = 0
        for cut in range(len(sizes) - 1):
            slot, least = rows.starts[j] + cut, INFEASIBLE
            for k in range(len(lost)):
                added = 0.0
                for at in range(sizes[cut], sizes[cut + 1]):
                    added += rows.losses[own[at], k]
                fresh[k], lost[k] = added, lost[k] + added
                least = min(least, lost[k])
            if cut == 0 or sizes[cut + 1] - begun > capacity or least > max_impurity:
                edges[n_blocks], begun, lost, fresh = slot, sizes[cut], fresh, lost
                n_blocks += 1
            below[slot], of_slot[slot] = j * n + sizes[cut], n_blocks - 1
        firsts[j + 1] = n_blocks
    below[n_slots], edges[n_blocks], of_slot[n_slots] = n * p, n_slots, n_blocks
    spots, carries = assign_lanes(firsts)
    spans, solid = np.empty((len(carries), 3), np.uint32), np.zeros(len(carries), np.float64)
    solid.fill(INFEASIBLE)
    for j in range(p):
        for g in range(firsts[j], firsts[j + 1]):
            spans[spots[g], 0], spans[spots[g], 1], spans[spots[g], 2] = j, edges[g], edges[g + 1]
            solid[spots[g]] = 0.0 if edges[g + 1] - edges[g] > 1 else INFEASIBLE
    for i in range(n):
        for j in range(p):
            spot = spots[of_slot[rows.slots[i, j]]]
            entries.places[i, j] = (spot & -LANES) * entries.n_channels + (spot & LANES - 1)
        entries.places[i, p] = 0
    whole = np.zeros(len(carries) * entries.n_channels, np.float64)
    add_rows(whole, entries, order[:n], 1.0)
    return (
        Blocks(order, below, edges[: n_blocks + 1], of_slot, spans, carries, solid, max_impurity),
        entries,
        whole,
    )


@kernel
def _entries(rows: Rows, params: Params) -> Entries:
    """All but the places."""
    (n, n_actions), most = rows.losses.shape, 1
    for i in range(n):
        worst, gains = worst_loss(rows.losses, i), 0
        for k in range(n_actions):
            gains += rows.losses[i, k] < worst
        most = max(most, gains)
    extra = (most > 1) + (params.min_size > 1)
    channels, amounts = np.empty((n, most + extra), np.uint32), np.empty((n, most + extra), np.float64)
    for i in range(n):
        worst, e = worst_loss(rows.losses, i), 0
        for k in range(n_actions):
            if rows.losses[i, k] < worst:
                channels[i, e], amounts[i, e] = k * LANES, worst - rows.losses[i, k]
                e += 1
        for unused in range(e, most):
            channels[i, unused], amounts[i, unused] = 0, 0.0
        for e in range(extra):
            channels[i, most + e] = (n_actions + e) * LANES
            amounts[i, most + e] = worst if most > 1 and e == 0 else 1.0
    places = np.empty((n, rows.slots.shape[1] + 1), np.uint32)
    return Entries(places, channels, amounts, n_actions, n_actions + extra)


@helper
def add_rows(histogram: Floats, entries: Entries, which: Indices, sign: float) -> None:
    for e in range(entries.amounts.shape[1]):
        for i in which:
            channel, amount = np.int64(entries.channels[i, e]), sign * entries.amounts[i, e]
            for j in range(entries.places.shape[1]):
                add_at(histogram, channel + entries.places[i, j], amount)
