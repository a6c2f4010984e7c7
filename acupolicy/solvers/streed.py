"""STreeD, from the package pystreed: an exact solver for 0/1 features and costs."""

import time
from importlib import metadata
from types import ModuleType
from typing import Any

import numpy as np

from acupolicy.common.arrays import Floats, Ints
from acupolicy.common.machine import memory_limit
from acupolicy.common.parallel import stop_if_abandoned
from acupolicy.errors import InputError, SolverError, import_extra
from acupolicy.solvers.protocol import (
    TIMED_OUT,
    Leaf,
    Node,
    Problem,
    Solution,
    Split,
    actions_of,
    best_leaf,
    scaled,
)

# STreeD always has a time limit, of ten minutes unless it is given another. One above 2**31 seconds makes
# it end the whole process.
_NO_TIME_LIMIT = 1e9
# A second search pays only if its costs can be this much more precise.
_MIN_PRECISION_GAIN = 2.0**16


class STreeDSolver:
    """From depth 3, STreeD takes two trees for equal if their costs differ by less than 1 part in 10,000."""

    name, search, supports = "streed", "exact", {"time_limit"}

    def version(self) -> str:
        _pystreed()
        return metadata.version("pystreed")

    def solve(self, problem: Problem) -> Solution:
        search = _Search(problem)
        try:
            search.prove()
            while search.sharpen():
                search.prove()
        except TimeoutError:
            return Solution(search.best, method=TIMED_OUT)
        return Solution(search.best, optimal=True)


class _Search:
    """The calls to STreeD for one problem, and the best tree that they have found."""

    def __init__(self, problem: Problem) -> None:
        seconds = min(problem.time_limit or _NO_TIME_LIMIT, _NO_TIME_LIMIT)
        self.problem, self.deadline = problem, time.monotonic() + seconds
        self.columns, self.cuts, shares = _candidate_cuts(problem)
        self.depth = min(problem.depth, len(self.cuts), len(problem.X) // problem.min_node_size - 1)
        _check_size(problem, shares)
        self.features = (problem.X[:, self.columns] > self.cuts).astype(np.intc)
        self.costs = _costs(problem)
        self.best: Node = best_leaf(-self.costs)

    def prove(self) -> None:
        """Find the best tree.

        When leaves have a least size, two of STreeD's shortcuts can lose it (seen in 1.4.0). The bound from
        similar groups assumes that more rows never cost less, but they can allow a split. The routine for the
        last two levels drops a cut with under two leaves' worth of rows on each side, though it may serve
        as the second split. A search without them is many times slower, so it comes last.
        """
        least = self.problem.min_node_size
        self._fit(least, shortcuts=True)
        # Neither fault can arise in a single pair of levels with room for four leaves.
        if least == 1 or self.depth == 1 or (self.depth == 2 and len(self.costs) >= 4 * least):
            return
        if self._cost(self._fit(1, shortcuts=True)) < self._cost(self.best):
            self._fit(least, shortcuts=False)

    def sharpen(self) -> bool:
        """Cap costs that dwarf the rest, and say whether there were any.

        No better tree pays a cost above the best tree's total, so this keeps the optimum and frees precision.
        """
        capped = np.minimum(self.costs, 2 * self._cost(self.best))
        if not 0 < capped.sum() * _MIN_PRECISION_GAIN < self.costs.sum():
            return False
        self.costs = capped
        return True

    def _cost(self, root: Node) -> float:
        return float(self.costs[np.arange(len(self.costs)), actions_of(root, self.problem.X)].sum())

    def _fit(self, min_node_size: int, *, shortcuts: bool) -> Node:
        model = _pystreed().STreeDInstanceCostSensitiveClassifier(
            max_depth=self.depth,
            min_leaf_node_size=min_node_size,
            time_limit=max(self.deadline - time.monotonic(), 1e-3),
            use_similarity_lower_bound=shortcuts,
            use_terminal_solver=shortcuts,
        )
        try:
            model.fit(self.features, _on_grid(self.costs))
        except RuntimeError as error:
            raise SolverError(f"The solver 'streed' failed: {error}") from error
        if not model.is_fitted():
            raise SolverError("The solver 'streed' found no tree. Use the solver 'native'.")
        root = self._decode(model.tree_)
        if min_node_size == self.problem.min_node_size and self._cost(root) < self._cost(self.best):
            self.best = root
        if not model.fit_result.is_optimal():
            raise TimeoutError
        stop_if_abandoned()
        return root

    def _decode(self, node: Any) -> Node:
        """STreeD sends a row left where the feature is 0, which is at or below the cut."""
        if node.is_leaf_node():
            return Leaf(int(node.label))
        column, cut = int(self.columns[node.feature]), float(self.cuts[node.feature])
        return Split(column, cut, self._decode(node.left_child), self._decode(node.right_child))


def _pystreed() -> ModuleType:
    return import_extra("pystreed", "streed", "The solver 'streed'")


def _candidate_cuts(problem: Problem) -> tuple[Ints, Ints, Floats]:
    """The column and rank of each cut that leaves enough rows on both sides, and its smaller side's share."""
    n = len(problem.X)
    columns, cuts, shares = [], [], []
    for j, column in enumerate(problem.X.T):
        ranks, sizes = np.unique(column, return_counts=True)
        smaller = np.minimum(sizes.cumsum(), n - sizes.cumsum())
        allowed = smaller >= problem.min_node_size
        columns.append(np.full(allowed.sum(), j))
        cuts.append(ranks[allowed])
        shares.append(smaller[allowed] / n)
    return np.concatenate(columns), np.concatenate(cuts), np.concatenate(shares)


def _check_size(problem: Problem, shares: Floats) -> None:
    (n, n_actions), cuts = problem.rewards.shape, len(shares)
    # Each row has copies of its features, and an index for each pair of cuts that it is on the smaller side
    # of. The search has tables over all pairs of cuts.
    needed = n * (1000 + 20 * cuts + 2 * shares.sum() ** 2) + cuts**2 * (56 + 8 * n_actions)
    if needed > (available := memory_limit()):
        raise InputError(
            f"The solver 'streed' needs about {needed / 1e9:,.1f} GB of memory for {n:,} rows and {cuts:,} "
            f"cut points, and there are {available / 1e9:,.1f} GB. "
            "Set a lower max_bins, such as 16, or use the solver 'native'."
        )


def _costs(problem: Problem) -> Floats:
    """What each action loses against the row's best.

    Rows with the same covariates share a leaf, so they are given their mean. That takes what no tree can
    avoid out of the total, to which STreeD's tolerance is proportional.
    """
    rewards = scaled(problem.rewards)
    regrets = rewards.max(axis=1, keepdims=True) - rewards
    group = np.unique(problem.X, axis=0, return_inverse=True)[1].ravel()
    totals = np.column_stack([np.bincount(group, column) for column in regrets.T])
    means: Floats = (totals - totals.min(axis=1, keepdims=True)) / np.bincount(group)[:, None]
    return means[group]


def _on_grid(costs: Floats) -> Floats:
    """Costs that add up exactly, in steps above STreeD's zero of 1e-6, to less than its bound of 2**31."""
    steps: Floats = np.round(costs / (costs.sum() or 1.0) * 2.0**49)
    return steps * 2.0**-19
