"""Run the kernels on a node's rows. At the root, their work is shared among threads."""

from functools import partial

import numpy as np

from acupolicy.common.arrays import Floats, Ints
from acupolicy.solvers.native import cost_model, few_cuts, many_cuts
from acupolicy.solvers.native.blocks import sort_into_blocks
from acupolicy.solvers.native.rows import INFEASIBLE, Params, Rows
from acupolicy.solvers.native.stumps import Subset
from acupolicy.solvers.native.tables import whole_table
from acupolicy.solvers.native.workers import Workers

# Below this many cycles a job ends sooner than a thread hears of it.
MIN_PARALLEL_CYCLES = 1e6

# A tree's cost, root column (-1 if there is no such tree) and cut.
Root = tuple[float, int, int]


def by_table(rows: Rows, params: Params, depth: int, workers: Workers, root: bool) -> Root:
    """The first best tree of at most this depth that has a split, by ``few_cuts``."""
    work = cost_model.estimated_cycles(rows, depth, "few_cuts")
    shared = root and work > 10 * MIN_PARALLEL_CYCLES
    made = workers.call(partial(whole_table, rows, params, workers.stop), shared)
    if made is None or workers.stop[0] or not made[1].firsts[-1]:
        return INFEASIBLE, -1, 0
    table, layout = made
    if depth == 2:
        sides = few_cuts.depth_two(table, layout, params)
    else:
        kernel = partial(
            few_cuts.depth_three if depth == 3 else few_cuts.depth_four, rows, params, table, layout
        )
        # The first part is empty, unless it is the only one.
        sides = kernel(0, 0 if shared else int(layout.firsts[-1]), workers.stop)
        if shared:
            parts = cost_model.parts(layout.firsts, depth, work)
            for part in workers.run_with_progress(
                ((partial(kernel, a, b, workers.stop), share) for a, b, share in parts), depth
            ):
                np.minimum(sides, part, out=sides)
        if depth == 4:
            sides = few_cuts.sides_of_pairs(sides, table, layout, params)
    costs = sides[:, 0] + sides[:, 1] + rows.losses[:, 0].sum()
    best = int(costs.argmin())
    if shared:
        workers.forecast.learn_from(costs, layout.firsts)
    column = int(layout.firsts.searchsorted(best, side="right")) - 1
    return float(costs[best]), column, best - int(layout.firsts[column]) + 1


class SortedRows:
    """A node's rows, sorted once for ``many_cuts`` on any number of subsets."""

    def __init__(self, rows: Rows, params: Params, stop: Ints) -> None:
        blocks, entries, whole = sort_into_blocks(rows, params, *cost_model.block_size(rows, params))
        self._kernel = partial(many_cuts.depth_two, rows, params, blocks, entries, whole)
        self._starts, self._firsts = rows.starts.tolist(), blocks.of_slot[rows.starts]
        self._stop, self._nests = stop, params.min_size == 1
        self._nothing_known = np.zeros(self._firsts[-1])
        # The column that last won on either side. Trying it first changes no cost, so threads may race for it.
        self._leads = [0, 0]

    def depth_two(
        self, column: int, cut: int, side: int, cap: float, known: Floats | None
    ) -> tuple[float, Floats | None]:
        """The least cost on one side of a cut, or a bound of at least ``cap``, and bounds for larger subsets."""
        ends = self._starts[column], self._starts[column] + cut, self._starts[column + 1]
        subset, known = (
            Subset(column, ends[side], ends[side + 1]),
            self._nothing_known if known is None else known,
        )
        cost, lead, _, learned = self._kernel(subset, cap, known, self._leads[side], False, self._stop)
        if lead >= 0:
            self._leads[side] = lead
        return cost, learned if self._nests else None

    def first_best(self, begin: int, end: int, cap: float) -> Root:
        """The first best tree of depth 2 on all the rows, among those rooted in these columns."""
        known = np.full(self._firsts[-1], INFEASIBLE)
        known[self._firsts[begin] : self._firsts[end]] = 0.0
        return self._kernel(Subset(0, 0, self._starts[1]), cap, known, 0, True, self._stop)[:3]


def by_strides(rows: Rows, params: Params, cap: float, workers: Workers, root: bool) -> Root:
    """The first best tree of depth 2 by ``many_cuts``, if it costs less than ``cap``."""
    p = rows.slots.shape[1]
    shared = root and cost_model.estimated_cycles(rows, 2, "many_cuts") > 10 * p * MIN_PARALLEL_CYCLES
    ready = workers.call(partial(SortedRows, rows, params, workers.stop), shared)
    best: Root = (cap, -1, 0)
    if ready is None:
        return best
    if not shared:
        return ready.first_best(0, p, cap)
    # Columns start in order, so the best so far comes from an earlier one, and need not be tied.
    for result in workers.run_with_progress(
        ((partial(ready.first_best, j, j + 1, best[0]), 1 / p) for j in range(p)), 2
    ):
        if result[1] >= 0:
            best = min(best, result)
    return best
