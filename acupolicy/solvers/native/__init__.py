"""The built-in exact solver. Numba is imported, and the kernels compiled or loaded, on the first large search."""

import math
import time
from dataclasses import dataclass

import numpy as np

from acupolicy.common import VERSION
from acupolicy.common.arrays import Floats
from acupolicy.common.parallel import worker_count
from acupolicy.solvers.native.brute_force import best_shallow_tree, seconds_needed
from acupolicy.solvers.protocol import TIMED_OUT, Node, Problem, Solution, actions_of, count_leaves

# A second search pays only if it can be this much more precise.
_MIN_PRECISION_GAIN = 2.0**20


@dataclass
class BruteForceBudget:
    """How much longer this process may search in plain NumPy before loading the kernels would have been quicker.

    Both find the same tree, so this decides nothing but the wait.
    """

    seconds: float

    def covers(self, problem: Problem) -> bool:
        if self.seconds <= 0 or problem.time_limit is not None:
            return False
        self.seconds = max(
            0.0, self.seconds - seconds_needed(problem.X, problem.rewards.shape[1], problem.depth)
        )
        return self.seconds > 0


brute_force_budget = BruteForceBudget(1.0)


class NativeSolver:
    """Branch and bound over all trees. Ties go to fewer leaves, less depth, an earlier column, a lower cut."""

    name, search, supports = "native", "exact", {"leaf_penalty", "time_limit"}

    def version(self) -> str:
        return VERSION

    def solve(self, problem: Problem) -> Solution:
        # Dividing by a power of two loses nothing, and keeps the sums of huge rewards finite.
        scale = 2.0 ** max(0, int(np.frexp(np.abs(problem.rewards).max())[1]) - 900)
        rewards, penalty = problem.rewards / scale, problem.leaf_penalty / scale
        regrets, began = _row_maxima(rewards)[:, None] - rewards, time.monotonic()
        root, gap = _search(problem, regrets, penalty, problem.time_limit)
        while gap == 0:
            # A row that loses more than the whole of this tree does rules its action out, however much more.
            # Capping such rows keeps the optimum, and frees precision for rewards that they dwarf.
            lost = _loss(problem, root, regrets, penalty)
            capped = np.minimum(regrets, 2 * lost)
            if lost == 0 or capped.sum() * _MIN_PRECISION_GAIN > regrets.sum():
                return Solution(root, optimal=True, gap=0.0)
            left = None if problem.time_limit is None else problem.time_limit - (time.monotonic() - began)
            refined, gap = _search(problem, capped, penalty, left)
            if _loss(problem, refined, regrets, penalty) <= lost:
                root = refined
            regrets = capped
        return Solution(root, method=TIMED_OUT, gap=gap * scale)


def _loss(problem: Problem, root: Node, regrets: Floats, penalty: float) -> float:
    taken = np.take_along_axis(regrets, actions_of(root, problem.X)[:, None], axis=1)
    return float(taken.sum()) + penalty * (count_leaves(root) - 1)


def _row_maxima(matrix: Floats) -> Floats:
    """NumPy is many times slower along a short axis."""
    return np.asarray(np.ascontiguousarray(matrix.T).max(axis=0))


def _search(problem: Problem, regrets: Floats, penalty: float, seconds: float | None) -> tuple[Node, float]:
    """The best tree found, and how much less another could lose. See `rows` for why losses are whole numbers."""
    (n, p), at_stake = problem.X.shape, float(_row_maxima(regrets).sum())
    unit = math.ldexp(1.0, max(math.frexp(at_stake)[1] - 50, -1074))
    losses = np.ascontiguousarray(np.rint(regrets / unit))
    # Each leaf also costs about as much as the rounding can add up to, so the smaller tree wins a tie.
    leaf_cost = float(round(min(penalty, at_stake) / unit) + math.isqrt(n) + 1)
    if brute_force_budget.covers(problem):
        return best_shallow_tree(problem.X, losses, problem.depth, leaf_cost, problem.min_node_size), 0.0
    from acupolicy.solvers.native.cost_model import check_memory
    from acupolicy.solvers.native.rows import Params, from_ranks
    from acupolicy.solvers.native.search import Search
    from acupolicy.solvers.native.workers import Workers

    threads = worker_count(problem.n_jobs)
    check_memory(n, p, int(problem.X.max(axis=0).sum()) + p, losses.shape[1], problem.depth, threads)
    with Workers(threads, seconds, problem.progress) as workers:
        search = Search(Params(leaf_cost, problem.min_node_size), problem.depth, workers, problem.start)
        root, value, bound = search.solve(from_ranks(problem.X, losses))
    # Each row's rounding can move each of the two values by half a unit, and each leaf's tie-break by less than n.
    rounding = n * (1 + min(2**problem.depth, n))
    return root, 0.0 if bound == value else (bound - value + rounding) * unit
