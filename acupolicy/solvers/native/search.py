"""The recursion: deepen one level at a time, and hand the lowest levels to a kernel."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from acupolicy.solvers.native import few_cuts, many_cuts, plan
from acupolicy.solvers.native.branching import OpenRanges, Trial
from acupolicy.solvers.native.crew import Crew, run_here
from acupolicy.solvers.native.rows import Rows, Rules, best_leaf, best_stump, child, from_ranks
from acupolicy.solvers.protocol import Leaf, Node, Split

# Below this many cycles a kernel ends sooner than a thread starts.
_WORTH_THREADS = 2e7
_MOST_REMEMBERED = 500_000
_COARSE_BINS = 24


@dataclass(frozen=True)
class Found:
    """The best tree found on some rows. Kernels report only the root: ``sides`` is then None."""

    value: float
    depth: int = 0
    column: int = -1
    cut: int = 0
    sides: "tuple[Found, Found] | None" = None


class Search:
    """One search. Only the root's work is shared among threads; each job below it runs on one."""

    def __init__(self, rules: Rules, depth: int, crew: Crew, start: Node | None = None) -> None:
        self.rules, self.depth, self.crew, self.start = rules, depth, crew, start
        self._known: dict[tuple[int, bytes], Found] = {}
        self._root_bound = 0.0

    def solve(self, rows: Rows) -> tuple[Node, float, float]:
        """The best tree found, its value, and a bound on any tree's. The two are equal if it is proven."""
        value, _, ceiling = best_leaf(rows, self.rules)
        found, bound = Found(value), value
        for level in range(1, self.depth + 1):
            if self._cannot_gain(rows, found, ceiling, level):
                break
            self._root_bound = ceiling - (level + 1) * self.rules.penalty
            if self.crew.stop[0]:
                bound = max(bound, self._root_bound)
                break
            found = self._deepen(rows, level, found, root=True)
            bound = max(found.value, self._root_bound) if self.crew.stop[0] else found.value
        finished = Search(self.rules, 0, Crew(1, None, False))
        return finished.build(rows, found), found.value, bound

    def _cannot_gain(self, rows: Rows, found: Found, ceiling: float, level: int) -> bool:
        """A tree that reaches ``level`` or deeper has at least ``level + 1`` leaves to fill and to pay for."""
        leaves = level + 1
        return (
            len(rows.slots) < leaves * self.rules.min_size
            or found.value >= ceiling - leaves * self.rules.penalty
        )

    def _best(self, rows: Rows, depth: int) -> Found:
        """The best subtree. The same rows are reached by the same cuts in any order, so answers are kept."""
        value, _, ceiling = best_leaf(rows, self.rules)
        name = hashlib.blake2b(rows.origin.data, digest_size=16).digest() if self.depth >= 4 else b""
        found = Found(value)
        for level in range(1, depth + 1):
            if self.crew.stop[0] or self._cannot_gain(rows, found, ceiling, level):
                break
            found = self._known.get((level, name)) or self._deepen(rows, level, found, root=False)
            if name and level > 1 and len(self._known) < _MOST_REMEMBERED and not self.crew.stop[0]:
                self._known[level, name] = found
        return found

    def _deepen(self, rows: Rows, depth: int, shallower: Found, root: bool) -> Found:
        """The best tree of this depth if it beats the best shallower one, and else that one."""
        if depth == 1:
            value, column, cut = best_stump(rows, self.rules, shallower.value)
        elif (method := plan.choose_method(rows, depth)) == "branch":
            return self._branch(rows, depth, shallower, root)
        elif root and plan.work(rows, depth, method) > _WORTH_THREADS:
            value, column, cut = self._share_columns(rows, depth, method, shallower.value)
        else:
            value, column, cut = self._kernel(rows, depth, method)(
                np.arange(rows.slots.shape[1]), shallower.value
            )
        return shallower if column < 0 else Found(value, depth, column, cut)

    def _kernel(self, rows: Rows, depth: int, method: plan.Method) -> Callable[..., tuple[float, int, int]]:
        """A function from root columns and a value to beat to the best value, column and cut."""
        rules, stop = self.rules, self.crew.stop
        if method == "many_cuts":
            return lambda columns, floor: many_cuts.depth_two(rows, rules, columns, floor, stop)
        whole = few_cuts.whole_table(rows, stop)
        if depth == 2:
            return lambda _, floor: (
                (floor, -1, 0) if stop[0] else few_cuts.depth_two(rows, rules, whole, floor)
            )
        return lambda columns, floor: few_cuts.depth_three(rows, rules, whole, columns, floor, stop)

    def _share_columns(
        self, rows: Rows, depth: int, method: plan.Method, floor: float
    ) -> tuple[float, int, int]:
        """Run a kernel with each root column as a job of its own."""
        prepare = iter([partial(self._kernel, rows, depth, method)])
        best = (floor, -1, 0)
        for run in list(self.crew.run(lambda: next(prepare, None))):
            n_jobs = 1 if (method, depth) == ("few_cuts", 2) else rows.slots.shape[1]
            # Columns start in order, so the best so far comes from an earlier one, and need not be tied.
            jobs = (partial(run, np.array([column]), best[0]) for column in range(n_jobs))
            for done, result in enumerate(self.crew.run(partial(next, jobs, None)), start=1):
                if result[1] >= 0 and (result[0], -result[1]) > (best[0], -best[1]):
                    best = result
                self.crew.report(depth, done / n_jobs)
        return best

    def _branch(self, rows: Rows, depth: int, found: Found, root: bool) -> Found:
        """Try root cuts, solving both sides of each, until the bounds rule out the rest."""
        ranges = OpenRanges(
            rows, self.rules, found.value, self._first_cut(rows, depth, found) if root else None
        )

        def next_job() -> Callable[[], tuple[Trial, Found, Found | None]] | None:
            trial = None if self.crew.stop[0] else ranges.next_trial()
            return None if trial is None else partial(self._try, rows, depth, trial, ranges.best)

        for trial, left, right in self.crew.run(next_job) if root else run_here(next_job):
            if right is not None and ranges.offer(trial, left.value + right.value):
                found = Found(ranges.best, depth, trial.column, trial.cut, (left, right))
            # After a stop the two sides are valid trees but may not be the best, so they bound nothing.
            if not self.crew.stop[0]:
                ranges.settle(trial, left.value, trial.right_bound if right is None else right.value)
            if root:
                self.crew.report(depth, ranges.settled_share())
        if root and depth == self.depth:
            self._root_bound = min(self._root_bound, ranges.bound())
        return found

    def _try(self, rows: Rows, depth: int, trial: Trial, best: float) -> tuple[Trial, Found, Found | None]:
        left = self._best(child(rows, trial.column, trial.cut, True), depth - 1)
        # The right side's value also rules out neighbouring cuts, so it is skipped only if there are none.
        if trial.b - trial.a == 2 and left.value + trial.right_bound < best:
            return trial, left, None
        return trial, left, self._best(child(rows, trial.column, trial.cut, False), depth - 1)

    def _first_cut(self, rows: Rows, depth: int, shallower: Found) -> tuple[int, int] | None:
        """A promising root: that of a similar problem, of this one on coarse bins, or of the shallower tree."""
        if isinstance(self.start, Split):
            column = self.start.column
            ranks = rows.ranks[rows.starts[column] : rows.starts[column + 1]]
            return column, int(np.searchsorted(ranks, self.start.threshold, side="right"))
        sizes = np.diff(rows.starts)
        if depth == 3 and sizes.max() > 4 * _COARSE_BINS:
            coarse = from_ranks(
                (rows.slots - rows.starts[:-1]) * _COARSE_BINS // np.maximum(sizes, _COARSE_BINS),
                rows.contrasts,
            )
            if plan.choose_method(coarse, 3) == "few_cuts":
                _, column, cut = self._share_columns(coarse, 3, "few_cuts", shallower.value)
                if column >= 0:
                    return column, -(-cut * max(int(sizes[column]), _COARSE_BINS) // _COARSE_BINS)
        return None if shallower.column < 0 else (shallower.column, shallower.cut)

    def build(self, rows: Rows, found: Found) -> Node:
        """The whole tree. Below a kernel's root, the sides are solved again, which costs a level less."""
        if found.column < 0:
            return Leaf(best_leaf(rows, self.rules)[1])
        nodes = []
        for position, left in enumerate((True, False)):
            side = child(rows, found.column, found.cut, left)
            nodes.append(
                self.build(side, found.sides[position] if found.sides else self._best(side, found.depth - 1))
            )
        return Split(found.column, float(rows.ranks[rows.starts[found.column] + found.cut - 1]), *nodes)
