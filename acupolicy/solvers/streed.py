"""STreeD, from the package pystreed: an exact solver for 0/1 features and costs."""

import time
from importlib import metadata
from types import ModuleType
from typing import Any

import numpy as np

from acupolicy.arrays import Floats, Ints
from acupolicy.errors import InputError, SolverError, import_extra
from acupolicy.solvers.protocol import TIMED_OUT, Leaf, Node, Problem, Solution, Split, actions_of
from acupolicy.solvers.scaling import scaled

_DEEPEST = 20
# STreeD always has a time limit, of ten minutes unless it is given another. One above 2**31 seconds makes
# it end the whole process.
_FOREVER = 1e9
# A second search pays only if its costs can be this much more precise.
_WORTH_REFINING = 2.0**16


class STreeDSolver:
    """From depth 3, STreeD takes two trees for equal if their costs differ by less than 1 part in 10,000."""

    name = "streed"
    supports = frozenset({"time_limit"})

    def solve(self, problem: Problem) -> Solution:
        deadline = time.monotonic() + (
            _FOREVER if problem.time_limit is None else min(problem.time_limit, _FOREVER)
        )
        columns, cuts, shares = _candidate_cuts(problem)
        depth = min(problem.depth, len(cuts), len(problem.X) // problem.min_node_size - 1)
        _check_size(problem, shares, depth)
        features = (problem.X[:, columns] > cuts).astype(np.intc)
        costs = _costs(problem)
        best, least = None, np.inf
        while True:
            tree, finished = _fit(features, costs, depth, problem.min_node_size, deadline)
            root = _decode(tree, columns, cuts)
            lost = costs[np.arange(len(costs)), actions_of(root, problem.X)].sum()
            if best is None or lost < least:
                best, least = root, lost
            if not finished:
                return Solution(best, method=TIMED_OUT)
            # No better tree pays a cost above this tree's total, so capping such costs keeps the optimum,
            # and frees precision for the costs that they dwarf.
            capped = np.minimum(costs, 2 * least)
            if least == 0 or capped.sum() * _WORTH_REFINING > costs.sum():
                return Solution(best, optimal=True)
            costs = capped


def version() -> str:
    _pystreed()
    return metadata.version("pystreed")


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


def _check_size(problem: Problem, shares: Floats, depth: int) -> None:
    from acupolicy.solvers.native.plan import memory_limit

    if depth > _DEEPEST:
        raise InputError(f"The solver 'streed' takes a depth of at most {_DEEPEST}, not {problem.depth}.")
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


def _fit(features: Ints, costs: Floats, depth: int, min_node_size: int, deadline: float) -> tuple[Any, bool]:
    """STreeD's tree, and whether its search ran to the end."""
    model = _pystreed().STreeDInstanceCostSensitiveClassifier(
        max_depth=depth,
        min_leaf_node_size=min_node_size,
        time_limit=max(deadline - time.monotonic(), 1e-3),
        **_shortcuts(len(costs), depth, min_node_size),
    )
    try:
        model.fit(features, _on_grid(costs))
    except RuntimeError as error:
        raise SolverError(f"The solver 'streed' failed: {error}") from error
    if not model.is_fitted():
        raise SolverError("The solver 'streed' found no tree. Use the solver 'native'.")
    return model.tree_, bool(model.fit_result.is_optimal())


def _shortcuts(n: int, depth: int, min_node_size: int) -> dict[str, bool]:
    """Two of STreeD's shortcuts can lose the best tree when leaves have a least size (seen in 1.4.0).

    Its bound from similar groups assumes that more rows never cost less, but they can allow a split. Its
    routine for the last two levels drops a cut with under two leaves' worth of rows on each side, though the
    cut may serve as the second split.
    """
    no_small_groups = depth == 1 or (depth == 2 and n >= 4 * min_node_size)
    return {
        "use_similarity_lower_bound": min_node_size == 1,
        "use_terminal_solver": min_node_size == 1 or no_small_groups,
    }


def _decode(node: Any, columns: Ints, cuts: Ints) -> Node:
    """STreeD sends a row left where the feature is 0, which is at or below the cut."""
    if node.is_leaf_node():
        return Leaf(int(node.label))
    left, right = (_decode(child, columns, cuts) for child in (node.left_child, node.right_child))
    return Split(int(columns[node.feature]), float(cuts[node.feature]), left, right)
