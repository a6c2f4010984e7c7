"""How long a search will take, from the time that its shallower levels took."""

import math

import numpy as np

from acupolicy.common.arrays import Floats, Ints
from acupolicy.solvers import time_warning
from acupolicy.solvers.native.cost_model import choose_method, estimated_cycles
from acupolicy.solvers.native.jit import clock
from acupolicy.solvers.native.rows import Rows

# No forecast is made from less than this many seconds of the whole wait, or a tenth of that in one search.
_MIN_SECONDS_OBSERVED = 10.0


class Forecast:
    """Follows the root of one search, level by level. ``trials`` is how many root cuts a level should have to try."""

    def __init__(self, warns: bool) -> None:
        self.trials = math.inf
        self._warns, self._began = warns, clock()
        self._rows: Rows | None = None
        self._level, self._last, self._strong_signal = 0, 0, False
        self._level_began, self._previous, self._projected = self._began, 0.0, 0.0

    def begin(self, rows: Rows, level: int, last: int, strong_signal: bool) -> None:
        """A level starts, and the search will go no deeper than ``last``."""
        now = clock()
        self._previous, self._level_began, self._projected = now - self._level_began, now, 0.0
        self._rows, self._level, self._last, self._strong_signal = rows, level, last, strong_signal
        if level == 1:
            n, p = rows.slots.shape
            self.trials = min(len(rows.ranks) - p, p * max(32, 0.4 * math.sqrt(n)))

    def advance(self, share: float) -> None:
        if share > 0:
            self._projected = (clock() - self._level_began) / share

    def learn_from(self, costs: Floats, firsts: Ints) -> None:
        """Given every root cut's cost: a trial rules out neighbours until their rows have used up its surplus."""
        cuts, best = np.diff(firsts), costs.min()
        step = 1.5 * best / np.repeat(cuts + 1, cuts)
        self.trials = float(np.sum(step / np.maximum(costs - best, step)))

    def seconds(self) -> float:
        """The whole search's time, from start to end."""
        level = self._projected or self._previous * self._growth(self._level)
        level = max(level, clock() - self._level_began)
        total = self._level_began - self._began + level
        for deeper in range(self._level + 1, min(self._last, self._level + 20) + 1):
            level *= self._growth(deeper)
            total += level
        return total

    def _growth(self, level: int) -> float:
        """How many times as long a level takes as the one before."""
        if self._rows is None or level < 3:
            return 1.0
        rows, strong = self._rows, self._strong_signal
        method, before = choose_method(rows, level, strong), choose_method(rows, level - 1, strong)
        if method == "few_cuts":
            return estimated_cycles(rows, level, method) / estimated_cycles(rows, level - 1, before)
        # Each trial solves two smaller problems. A table is hardly smaller, but deep down the same ones recur.
        if choose_method(rows, 3, strong) == "few_cuts":
            return max(1.0, 1.4 * self.trials / max(1, level - 4))
        return max(1.0, (0.3 if level == 3 else 0.5) * self.trials)

    def check(self) -> None:
        """Warn if the wait will be long."""
        elapsed = clock() - self._began
        if self._warns and elapsed * min(10, time_warning.repeated(1).repeats) >= _MIN_SECONDS_OBSERVED:
            self._warns = not time_warning.warn_if_long(self.seconds(), self._last)
