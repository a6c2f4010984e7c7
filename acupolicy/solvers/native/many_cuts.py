"""Depth 2 in memory that grows with the number of cuts, not its square. Best where there are many.

The root's cut moves along a column in strides, carrying rows into the first part's histogram. The cuts within a
stride are tried only if bounds 1 and 2 of ``bounds`` cannot rule them out. What is learned is kept as a bound for
each block of root cuts, which by bound 2 also holds for any rows that include these.
"""

import numpy as np

from acupolicy.common.arrays import Floats, Ints
from acupolicy.solvers.native.blocks import Blocks, Entries, add_rows
from acupolicy.solvers.native.jit import helper, kernel, non_literal
from acupolicy.solvers.native.rows import INFEASIBLE, Indices, Params, Rows
from acupolicy.solvers.native.simd import LANES, load, maximum, minimum, store
from acupolicy.solvers.native.stumps import Subset, Workspace, prepare_screen, read_edges, read_inside, screen

# What is noted of each tried cut: bounds on both parts' costs, and the first part's worst loss and size.
_FIRST, _SECOND, _WORST, _SIZE = range(4)
_STACK_SIZE = 128
# A bound this close to the goal, as a share of a block's impurity, would rule out too few neighbours.
_SCREEN_MARGIN = 0.1


@helper
def _copy(source: Floats, target: Floats) -> None:
    for at in range(0, len(source), LANES):
        store(target, at, load(source, at, LANES))


@helper
def _move(
    workspace: Workspace, blocks: Blocks, entries: Entries, slots: Indices, subset: Subset, a: int, b: int
) -> None:
    """Take the first part's histogram from the cut before slot a to that before slot b."""
    n, low, span = 0, np.uint64(subset.low), np.uint64(subset.high - subset.low)
    for i in blocks.order[blocks.below[min(a, b)] : blocks.below[max(a, b)]]:
        workspace.members[n] = i
        n += slots[i, subset.column] - low < span
    add_rows(workspace.histogram, entries, workspace.members[:n], 1.0 if b > a else -1.0)


@kernel
def _make_workspace(
    rows: Rows, blocks: Blocks, entries: Entries, whole: Floats, subset: Subset
) -> tuple[Workspace, Floats]:
    """A workspace with an empty first part, and the subset's histogram."""
    n, size, width = len(rows.slots), len(whole), entries.n_channels * LANES
    spots = len(blocks.carries)
    space = np.empty(4 * size + 3 * width + 6 * spots, np.float64)
    space[: 2 * size + width].fill(0.0)
    own, histogram, first, both = (
        space[:size],
        space[size : 2 * size],
        space[2 * size : 3 * size],
        space[3 * size : 4 * size],
    )
    rest = space[4 * size :]
    begin, end = blocks.below[subset.low], blocks.below[subset.high]
    if 2 * (end - begin) < n:
        add_rows(own, entries, blocks.order[begin:end], 1.0)
    else:
        _copy(whole, own)
        add_rows(own, entries, blocks.order[subset.column * n : begin], -1.0)
        add_rows(own, entries, blocks.order[end : (subset.column + 1) * n], -1.0)
    _copy(own[:width], both)
    for step in range(1, len(blocks.carries) // LANES):
        carry = load(blocks.carries, step * LANES, LANES)
        for at in range(step * width, (step + 1) * width, LANES):
            store(both, at, load(both, at - width, LANES) * carry + load(own, at, LANES))
    actions, n_actions = np.empty(entries.n_actions, np.uint32), 0
    for k in range(entries.n_actions):
        actions[n_actions] = k
        n_actions += own[k * LANES] > 0
    totals, running, bounds = rest[: 2 * width], rest[2 * width : 3 * width], rest[3 * width : -4 * spots]
    members = np.empty(n + 1, np.uint32)
    workspace = Workspace(
        histogram, first, both, totals, bounds, rest[-4 * spots :], running, actions[:n_actions], members
    )
    if entries.n_actions == 2:
        prepare_screen(workspace, blocks, width)
    return workspace, own


@helper
def _try_cut(
    workspace: Workspace,
    blocks: Blocks,
    entries: Entries,
    slots: Indices,
    params: Params,
    subset: Subset,
    column: int,
    boundary: int,
    goal: float,
    note: Floats,
) -> None:
    """Note bounds on the costs of both parts. If their sum is below ``goal``, they are the costs themselves."""
    goal -= 2 * params.penalty
    width, quick = entries.n_channels * LANES, (0.0, 0.0)
    note[_WORST], note[_SIZE] = (
        _total_worst_loss(workspace.histogram, entries, params),
        workspace.histogram[width - LANES],
    )
    if entries.n_actions == 2:
        quick = screen(workspace, width, params.penalty)
        if quick[0] + quick[1] >= goal + _SCREEN_MARGIN * blocks.max_impurity:
            note[_FIRST], note[_SECOND] = quick[0] + params.penalty, quick[1] + params.penalty
            return
    (first, second), floors, worst_totals = read_edges(workspace, blocks, entries, params)
    floors = max(floors[0], quick[0]), max(floors[1], quick[1])
    # Each part is read loosely, and then both in full if their bounds leave the question open.
    for attempt in range(4):
        part = attempt % 2
        record, other = (second, first) if part else (first, second)
        enough = goal - other if attempt < 2 else INFEASIBLE
        note[part], record = read_inside(
            workspace,
            blocks,
            entries,
            slots,
            params,
            subset,
            column,
            boundary,
            part,
            record,
            floors[part],
            worst_totals[part],
            enough,
        )
        first, second = (first, record) if part else (record, second)
        if part and note[_FIRST] + note[_SECOND] >= min(goal, first + second):
            break
    note[_FIRST] += params.penalty
    note[_SECOND] += params.penalty


@helper
def _total_worst_loss(histogram: Floats, entries: Entries, params: Params) -> float:
    """The sum of the worst losses of a histogram's rows."""
    if entries.n_channels - (params.min_size > 1) > entries.n_actions:
        return float(histogram[entries.n_actions * LANES])
    total = 0.0
    for k in range(entries.n_actions):
        total += histogram[k * LANES]
    return total


@helper
def _bound_between(a: Floats, b: Floats, size: float, params: Params) -> float:
    """A bound on the cost of every cut from one tried cut to a later one."""
    bound = b[_FIRST] + a[_SECOND] - (b[_WORST] - a[_WORST])  # bound 1
    if params.min_size == 1:
        return float(max(bound, a[_FIRST] + b[_SECOND]))  # bound 2
    return INFEASIBLE if min(b[_SIZE], size - a[_SIZE]) < params.min_size else float(bound)


@helper
def _slot_at(below: Ints, a: int, b: int, position: float) -> int:
    """The last slot from a to b that begins no later than a position in the sorted rows."""
    while b - a > 1:
        middle = (a + b) >> 1
        a, b = (middle, b) if below[middle] <= position else (a, middle)
    return a


@kernel
def depth_two(
    rows: Rows,
    params: Params,
    blocks: Blocks,
    entries: Entries,
    whole: Floats,
    subset: Subset,
    cap: float,
    known: Floats,
    lead: int,
    in_order: bool,
    stop: Ints,
) -> tuple[float, int, int, Floats]:
    """The least cost at depth at most 2 on a subset if it is below ``cap``, and else a bound of at least that.

    Also returns that tree's root column (-1 if it has less than two levels) and cut, and ``known``, a bound for each
    block of root cuts, raised. Column ``lead`` is searched first. Only with ``in_order`` does the first of equal
    trees win, and then ``lead`` must be 0. Gives up once ``stop[0]`` is set.
    """
    workspace, own = _make_workspace(rows, blocks, entries, whole, subset)
    slots, p, below = rows.slots, rows.slots.shape[1], blocks.below
    learned = np.empty(len(known), np.float64)
    # ``cuts`` stacks the tried cuts that lie ahead, nearest on top, with their ``notes``.
    cuts, notes = np.empty(_STACK_SIZE, np.int64), np.empty((_STACK_SIZE + 2, 4), np.float64)
    start, here = notes[-1], notes[-2]
    _try_cut(
        workspace, blocks, entries, slots, params, subset, non_literal(0), non_literal(0), INFEASIBLE, start
    )
    size, worst_total = own[(entries.n_channels - 1) * LANES], _total_worst_loss(own, entries, params)
    shallow = start[_SECOND]
    best, best_column, best_cut, bound = min(cap, shallow), -1, 0, shallow
    for turn in range(p):
        j = lead if turn == 0 else turn - (turn <= lead)
        a, end = rows.starts[j], rows.starts[j + 1]
        at, n_ahead, cuts[0] = a, 1, end
        notes[0, _FIRST], notes[0, _SECOND], notes[0, _WORST], notes[0, _SIZE] = (
            shallow,
            params.penalty,
            worst_total,
            size,
        )
        _copy(start, here)
        learned[blocks.of_slot[a] : blocks.of_slot[end]].fill(INFEASIBLE)
        while n_ahead and not stop[0]:
            b, there = cuts[n_ahead - 1], notes[n_ahead - 1]
            goal = best + (in_order and j == best_column and a < best_cut)
            between = _bound_between(here, there, size, params)
            if b - a == 1:
                between = min(here[_FIRST] + here[_SECOND], there[_FIRST] + there[_SECOND])
            low, high = blocks.of_slot[a], blocks.of_slot[b - 1] + 1
            # A tree that beats every shallower one has three leaves or more.
            if b - a > 1 and max(between, 3 * params.penalty) < goal:
                while low < high and known[low] >= goal:
                    low += 1
                while low < high and known[high - 1] >= goal:
                    high -= 1
            else:
                low = high
            if low == high:
                for g in range(blocks.of_slot[a], blocks.of_slot[b - 1] + 1):
                    learned[g] = minimum(learned[g], between)
                a, n_ahead = b, n_ahead - 1
                _copy(there, here)
                continue
            # Stride about as far as this cut's surplus should last, if the bound falls evenly.
            cost = here[_FIRST] + here[_SECOND]
            share = min(0.8, max(0.08, 0.85 * (cost - goal) / max(1.0, cost - between)))
            if high - low == 1:
                share = 0.5
            elif n_ahead > 1:
                share = 1 / np.ceil(1 / share)
            cut = _slot_at(below, a, b, below[a] + share * (below[b] - below[a]))
            cut = max(a + 1, min(max(cut, blocks.edges[low]), blocks.edges[high], b - 1))
            if n_ahead > _STACK_SIZE // 2:
                cut = (a + b) // 2  # From here on the stack can grow by no more than the bits of a slot.
            if below[cut] - below[rows.starts[j]] < abs(below[cut] - below[at]) or at == rows.starts[j]:
                workspace.histogram.fill(0.0)
                at = rows.starts[j]
            if below[end] - below[cut] < abs(below[cut] - below[at]):
                _copy(own, workspace.histogram)
                at = end
            _move(workspace, blocks, entries, slots, subset, at, cut)
            at, cuts[n_ahead], note = cut, cut, notes[n_ahead]
            n_ahead += 1
            _try_cut(workspace, blocks, entries, slots, params, subset, j, cut, goal, note)
            cost = note[_FIRST] + note[_SECOND]
            if cost < best + (in_order and j == best_column and cut < best_cut) and (
                params.min_size == 1 or min(note[_SIZE], size - note[_SIZE]) >= params.min_size
            ):
                best, best_column, best_cut = cost, j, cut
    for g in range(len(known)):
        learned[g] = maximum(learned[g], known[g])
        bound = minimum(bound, learned[g])
    cost = best if best < cap or stop[0] else max(cap, bound)
    return cost, best_column, best_cut - rows.starts[best_column], learned
