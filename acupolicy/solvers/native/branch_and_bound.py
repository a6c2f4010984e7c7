"""Which root cut to try next: best-first bisection of the ranges that the bounds leave open."""

import heapq
from typing import NamedTuple

from acupolicy.common.arrays import Floats
from acupolicy.solvers.native.bounds import LEFT, RIGHT, make_cut_bounds, open_cuts, side_caps
from acupolicy.solvers.native.rows import INFEASIBLE, Params, Rows

# For a range's left sides and its right sides, a bound on the trees with each block of root cuts, if any is known.
Known = tuple[Floats | None, Floats | None]


class Trial(NamedTuple):
    """A cut to try, between the tried cuts a and b. ``at`` is its place on the line, as theirs are.

    ``bound`` covers every open cut of that range. The cut wins if it costs less than ``goal``. ``floors`` bound its
    two sides, and ``caps`` are the costs beyond which they do not matter. ``alone`` tells for each side whether
    only this cut depends on it.
    """

    column: int
    cut: int
    a: int
    at: int
    b: int
    bound: float
    goal: float
    floors: tuple[float, float]
    caps: tuple[float, float]
    alone: tuple[bool, bool]
    known: Known


class OpenRanges:
    """The root cuts of one node that could still cost less than ``best``, the best tree so far or else a cap.

    With ``in_order`` an earlier cut wins a tie, so the order in which trials end does not matter.
    """

    def __init__(
        self,
        rows: Rows,
        params: Params,
        shallower: float,
        cap: float,
        in_order: bool,
        hint: tuple[int, int] | None,
    ) -> None:
        self.best, self._best_at, self._in_order = cap, -1, in_order
        self._rules, self._n, self._line = params, len(rows.slots), make_cut_bounds(rows, params, shallower)
        self._origins = [start + column for column, start in enumerate(rows.starts.tolist())]
        self._hint = None if hint is None else self._origins[hint[0]] + hint[1]
        self._heap: list[tuple[float, int, int, int, Known]] = []
        self._unfinished: dict[int, float] = {}
        self.trials = 0
        self._all_cuts, self._open_cuts = max(1, len(rows.ranks) - rows.slots.shape[1]), 0
        for column in range(rows.slots.shape[1]):
            self._push(column, self._origins[column], self._origins[column + 1] - 1, (None, None))

    def __len__(self) -> int:
        return len(self._heap) + len(self._unfinished)

    def _open(self, a: int, b: int) -> tuple[int, int, float]:
        return open_cuts(self._line, a, b, self._n, *self._rules, self.best, self._best_at)

    def _push(self, column: int, a: int, b: int, known: Known) -> None:
        if b - a > 1:
            first, last, bound = self._open(a, b)
            if first <= last:
                hinted = self._hint is not None and a < self._hint < b
                heapq.heappush(self._heap, (-INFEASIBLE if hinted else bound, a, b, column, known))
                self._open_cuts += b - a - 1

    def next_trial(self) -> Trial | None:
        while self._heap:
            _, a, b, column, known = heapq.heappop(self._heap)
            first, last, bound = self._open(a, b)
            at = (first + last) // 2
            if self._hint is not None and a < self._hint < b:
                at, self._hint = min(max(self._hint, first), last), None
            if first <= last:
                goal = self.best + (first < self._best_at)
                sides = side_caps(self._line, a, first, at, last, b, *self._rules, goal)
                alone = (at == last, at == first) if self._rules.min_size == 1 else (at == first, at == last)
                self._unfinished[at] = bound
                cut = at - self._origins[column]
                return Trial(column, cut, a, at, b, bound, goal, sides[:2], sides[2:], alone, known)
            self._open_cuts -= b - a - 1
        return None

    def offer(self, trial: Trial, cost: float) -> bool:
        """Note a tree found at a trial's cut. Returns whether it is the new best."""
        better = cost < self.best + (trial.at < self._best_at)
        if better:
            self.best, self._best_at = cost, trial.at if self._in_order else -1
        return better

    def settle(self, trial: Trial, left: float, right: float, known: Known) -> None:
        """Record the least costs on both sides of a trial's cut, or bounds on them, and split its range."""
        self._line[trial.at, LEFT], self._line[trial.at, RIGHT] = left, right
        del self._unfinished[trial.at]
        self.trials += 1
        self._open_cuts -= trial.b - trial.a - 1
        self._push(trial.column, trial.a, trial.at, (trial.known[0], known[1]))
        self._push(trial.column, trial.at, trial.b, (known[0], trial.known[1]))

    def trials_in_all(self, expected: float) -> float:
        """About how many trials this node will have had in the end. Early ones settle fewer cuts than later ones."""
        at_this_rate = max(1, self.trials) * self._all_cuts / max(1, self._all_cuts - self._open_cuts)
        return max(min(expected, at_this_rate), self.trials + len(self))

    def bound(self) -> float:
        """The least that any tree with a root cut can cost, from what is known so far."""
        waiting = [self._open(a, b)[2] for _, a, b, _, _ in self._heap]
        return min([self.best, *waiting, *self._unfinished.values()])
