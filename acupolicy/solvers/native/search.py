"""The recursion: deepen one level at a time, and hand the lowest levels to a kernel."""

import hashlib
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from acupolicy.common.arrays import Floats
from acupolicy.solvers.native import cost_model, dispatch
from acupolicy.solvers.native.branch_and_bound import Known, OpenRanges, Trial
from acupolicy.solvers.native.rows import INFEASIBLE, Params, Rows, best_leaf, best_stump, child
from acupolicy.solvers.native.workers import Workers
from acupolicy.solvers.protocol import Leaf, Node, Split

# This many answers take about 200 MB.
_MAX_MEMO_ENTRIES = 500_000


class Subtree(NamedTuple):
    """The best tree found on some rows. Kernels report only the root: ``sides`` is then None.

    A search that finds nothing below its cap gives a ``cost`` of at least the cap, which is only a bound.
    """

    cost: float
    depth: int = 0
    column: int = -1
    cut: int = 0
    sides: "tuple[Subtree, Subtree] | None" = None


# Solves one side of a trial's cut (0 is the left) under a cap, and tells what it learned of each block.
Sides = Callable[[Trial, int, float], tuple[Subtree, Floats | None]]


class Search:
    """One search. Only the root's work is shared among threads; each job below it runs on one.

    Below the root only costs matter, so ties are settled once the root is known, by searching its sides again.
    """

    def __init__(self, params: Params, depth: int, workers: Workers, start: Node | None = None) -> None:
        self.params, self.depth, self.workers, self.start = params, depth, workers, start
        self._known: dict[tuple[int, bytes], tuple[Subtree, float]] = {}
        self._root_bound, self._strong_signal = 0.0, False

    def solve(self, rows: Rows) -> tuple[Node, float, float]:
        """The best tree found, its value, and a bound on any tree's. The two are equal if it is proven."""
        found, bound = self.first_best(rows, INFEASIBLE)
        return self._build(rows, found, proven=bound == found.cost), -found.cost, -bound

    def first_best(self, rows: Rows, cap: float) -> tuple[Subtree, float]:
        """The tree that wins every tie, given that it costs less than ``cap``, and a bound on any tree's cost."""
        found = self._leaf(rows)
        for level in range(1, self.depth + 1):
            last = min(self.depth, self._useful_depth(rows, min(cap, found.cost)))
            if level > last:
                break
            self._root_bound = (level + 1) * self.params.penalty
            if not self.workers.stop[0]:
                self._strong_signal = level > 2 and cost_model.has_strong_signal(rows, min(cap, found.cost))
                self.workers.forecast.begin(rows, level, last, self._strong_signal)
                found = self._deepen(rows, level, found, cap, root=True)
            if self.workers.stop[0]:
                return found, min(found.cost, self._root_bound)
        return found, found.cost

    def _leaf(self, rows: Rows) -> Subtree:
        return Subtree(best_leaf(rows.losses)[0] + self.params.penalty)

    def _useful_depth(self, rows: Rows, cap: float) -> int:
        """A tree of depth d has at least d + 1 leaves to fill and to pay for."""
        return int(min(len(rows.slots) // self.params.min_size, (cap - 1) // self.params.penalty)) - 1

    def _best(self, rows: Rows, depth: int, cap: float) -> Subtree:
        """A best subtree if it costs less than ``cap``, and else a bound.

        The same rows are reached by the same cuts in any order, so answers are kept.
        """
        recurs = 1 < depth <= self.depth - 2
        key = (depth, hashlib.blake2b(rows.origin.data, digest_size=16).digest() if recurs else b"")
        if key in self._known:
            found, its_cap = self._known[key]
            if found.cost < its_cap or found.cost >= cap:
                return found
        found = self._leaf(rows)
        useful = min(depth, self._useful_depth(rows, min(cap, found.cost)))
        if useful > 1 and cost_model.choose_method(rows, useful, self._strong_signal) == "branch":
            found = self._best(rows, useful - 1, cap)
        if 0 < useful <= self._useful_depth(rows, min(cap, found.cost)) and not self.workers.stop[0]:
            found = self._deepen(rows, useful, found, cap, root=False)
        if useful < depth and found.cost > cap:
            found = Subtree(cap)  # All that is known of the deeper trees.
        if recurs and len(self._known) < _MAX_MEMO_ENTRIES and not self.workers.stop[0]:
            exact = (
                useful == depth
                and found.depth == depth
                and cost_model.choose_method(rows, depth, self._strong_signal) == "few_cuts"
            )
            self._known[key] = found, INFEASIBLE if exact else cap
        return found

    def _deepen(self, rows: Rows, depth: int, shallower: Subtree, cap: float, root: bool) -> Subtree:
        """The best tree of this depth if it beats the shallower one, and else that one."""
        if depth == 1:
            cost, column, cut = best_stump(rows, self.params)
        elif (method := cost_model.choose_method(rows, depth, self._strong_signal)) == "branch":
            return self._branch(rows, depth, shallower, cap, root)
        elif method == "few_cuts":
            cost, column, cut = dispatch.by_table(rows, self.params, depth, self.workers, root)
        else:
            cost, column, cut = dispatch.by_strides(
                rows, self.params, min(cap, shallower.cost), self.workers, root
            )
        return Subtree(cost, depth, column, cut) if cost < shallower.cost else shallower

    def _branch(self, rows: Rows, depth: int, found: Subtree, cap: float, root: bool) -> Subtree:
        """Try root cuts, solving both sides of each, until the bounds rule out the rest."""
        stop, hint = self.workers.stop, self._first_cut(rows, found, root)
        # The shallower tree's cost is only known up to the cap.
        ranges = OpenRanges(rows, self.params, min(cap, found.cost), min(cap, found.cost), root, hint)
        sides: Sides = partial(self._copied_side, rows, depth - 1)
        if depth == 3:
            sides = partial(_side_in_place, dispatch.SortedRows(rows, self.params, stop))
        found = found if found.cost < cap else Subtree(cap)

        def next_job() -> Callable[[], tuple[Trial, list[Subtree], Known]] | None:
            trial = None if stop[0] else ranges.next_trial()
            return None if trial is None else partial(_try, sides, trial)

        expected = self.workers.forecast.trials
        shared = (
            root and cost_model.trial_cycles(rows, depth, self._strong_signal) > dispatch.MIN_PARALLEL_CYCLES
        )
        results = self.workers.run(next_job, shared) if root else (job() for job in iter(next_job, None))
        for trial, (left, right), known in results:
            # After a stop the two sides are valid trees but may not be the best, so they bound nothing.
            if ranges.offer(trial, left.cost + right.cost):
                found = Subtree(ranges.best, depth, trial.column, trial.cut, (left, right))
            if not stop[0]:
                ranges.settle(trial, left.cost, right.cost, known)
            if root:
                self.workers.forecast.trials = ranges.trials_in_all(expected)
                self.workers.report(depth, ranges.trials / max(1, self.workers.forecast.trials))
        if root and depth == self.depth:
            self._root_bound = max(self._root_bound, ranges.bound())
        return found

    def _copied_side(
        self, rows: Rows, depth: int, trial: Trial, side: int, cap: float
    ) -> tuple[Subtree, None]:
        return self._best(child(rows, trial.column, trial.cut, side == 0), depth, cap), None

    def _first_cut(self, rows: Rows, shallower: Subtree, root: bool) -> tuple[int, int] | None:
        """A promising root: that of a similar problem, or of the shallower tree."""
        if root and isinstance(self.start, Split):
            column = self.start.column
            ranks = rows.ranks[rows.starts[column] : rows.starts[column + 1]]
            return column, int(np.searchsorted(ranks, self.start.threshold, side="right"))
        return None if shallower.column < 0 else (shallower.column, shallower.cut)

    def _build(self, rows: Rows, found: Subtree, proven: bool) -> Node:
        """The whole tree. Its sides are solved again, unless time has run out and they are known already."""
        if found.column < 0:
            return Leaf(best_leaf(rows.losses)[1])
        nodes = []
        for position in (0, 1):
            side = child(rows, found.column, found.cut, position == 0)
            known = found.sides[position] if found.sides else Subtree(INFEASIBLE, found.depth - 1)
            if proven or known.column < 0:
                again = Search(self.params, known.depth, Workers(0, None, False))
                known = again.first_best(side, known.cost + 1)[0]
            nodes.append(self._build(side, known, proven))
        return Split(found.column, float(rows.ranks[rows.starts[found.column] + found.cut - 1]), *nodes)


def _try(solve: Sides, trial: Trial) -> tuple[Trial, list[Subtree], Known]:
    """Solve both sides of a cut, each only as far as it matters."""
    found, known = [Subtree(floor) for floor in trial.floors], list(trial.known)
    for side in (1, 0) if trial.alone[0] else (0, 1):
        # A side that no other cut depends on need only show that this one cannot reach its goal.
        cap = trial.goal - found[1 - side].cost if trial.alone[side] else trial.caps[side]
        if cap > trial.floors[side]:
            found[side], known[side] = solve(trial, side, cap)
    return trial, found, (known[0], known[1])


def _side_in_place(
    rows: dispatch.SortedRows, trial: Trial, side: int, cap: float
) -> tuple[Subtree, Floats | None]:
    cost, learned = rows.depth_two(trial.column, trial.cut, side, cap, trial.known[side])
    return Subtree(cost, 2), learned
