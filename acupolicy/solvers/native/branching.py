"""Which root cut to try next: best-first bisection of the ranges that the bounds leave open."""

import heapq
from typing import NamedTuple

from acupolicy.solvers.native.bounds import make_line, open_cuts, right_bound
from acupolicy.solvers.native.rows import NOTHING, Rows, Rules


class Trial(NamedTuple):
    """A cut to try, between the tried cuts a and b. ``bound`` covers every open cut of that range."""

    column: int
    a: int
    cut: int
    b: int
    bound: float
    right_bound: float


class OpenRanges:
    """The root cuts of one node that could still beat the best tree so far.

    ``best`` is that tree's value and ``best_at`` its root column and cut. An earlier cut wins a tie, so the
    order in which trials end does not matter.
    """

    def __init__(self, rows: Rows, rules: Rules, floor: float, first: tuple[int, int] | None) -> None:
        self.best, self.best_at = floor, (-1, 0)
        self._rules, self._first = rules, first
        self._lines = [make_line(rows, column, rules) for column in range(rows.slots.shape[1])]
        self._heap: list[tuple[float, int, int, int]] = []
        self._unfinished: set[Trial] = set()
        self._all_cuts = max(1, len(rows.ranks) - len(self._lines))
        self._open_cuts = 0
        for column, line in enumerate(self._lines):
            self._push(column, 0, len(line.sizes) - 1)

    def _open(self, column: int, a: int, b: int) -> tuple[int, int, float]:
        best_column, best_cut = self.best_at
        ties_before = b if column < best_column else best_cut if column == best_column else 0
        return open_cuts(self._lines[column], a, b, self._rules, self.best, ties_before)

    def _push(self, column: int, a: int, b: int) -> None:
        if b - a > 1:
            first, last, bound = self._open(column, a, b)
            if first <= last:
                hinted = self._first is not None and self._first[0] == column
                heapq.heappush(self._heap, (NOTHING if hinted else -bound, column, a, b))
                self._open_cuts += b - a - 1

    def next_trial(self) -> Trial | None:
        while self._heap:
            _, column, a, b = heapq.heappop(self._heap)
            first, last, bound = self._open(column, a, b)
            cut = (first + last) // 2
            if self._first is not None and self._first[0] == column:
                cut, self._first = min(max(self._first[1], first), last), None
            if first <= last:
                right = right_bound(self._lines[column], a, cut, b, self._rules)
                trial = Trial(column, a, cut, b, bound, right)
                self._unfinished.add(trial)
                return trial
            self._open_cuts -= b - a - 1
        return None

    def offer(self, trial: Trial, value: float) -> bool:
        """Note a tree found at a trial's cut. Returns whether it is the new best."""
        better = value + ((trial.column, trial.cut) < self.best_at) > self.best
        if better:
            self.best, self.best_at = value, (trial.column, trial.cut)
        return better

    def settle(self, trial: Trial, left: float, right: float) -> None:
        """Record the best values on both sides of a trial's cut, or bounds on them, and split its range."""
        line = self._lines[trial.column]
        line.left[trial.cut], line.right[trial.cut] = left, right
        self._unfinished.remove(trial)
        self._open_cuts -= trial.b - trial.a - 1
        self._push(trial.column, trial.a, trial.cut)
        self._push(trial.column, trial.cut, trial.b)

    def settled_share(self) -> float:
        return 1 - self._open_cuts / self._all_cuts

    def bound(self) -> float:
        """The most that any tree with a root cut can earn, from what is known so far."""
        waiting = [self._open(column, a, b)[2] for _, column, a, b in self._heap]
        return max([self.best, *waiting, *(trial.bound for trial in self._unfinished)])
