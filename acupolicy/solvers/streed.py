"""STreeD: an exact solver for 0/1 features, from the package pystreed."""

from importlib import metadata
from types import ModuleType
from typing import Any

import numpy as np

from acupolicy.errors import import_extra
from acupolicy.solvers.lookahead import TIMED_OUT
from acupolicy.solvers.protocol import Leaf, Node, Problem, Solution, Split
from acupolicy.solvers.scaling import scaled


class STreeDSolver:
    name = "streed"
    supports = frozenset({"time_limit"})

    def solve(self, problem: Problem) -> Solution:
        cuts = [(j, int(cut)) for j, column in enumerate(problem.X.T) for cut in np.unique(column)[:-1]]
        features = np.column_stack([problem.X[:, j] > cut for j, cut in cuts]).astype(np.intc)
        rewards = scaled(problem.rewards)
        costs = rewards.max(axis=1, keepdims=True) - rewards
        model = _pystreed().STreeDInstanceCostSensitiveClassifier(
            max_depth=problem.depth,
            min_leaf_node_size=problem.min_node_size,
            time_limit=problem.time_limit or 1e9,
        )
        model.fit(features, costs * 2.0**30 / (costs.sum() or 1))
        optimal = model.fit_result.is_optimal()
        return Solution(_decode(model.tree_, cuts), optimal, "" if optimal else TIMED_OUT)


def version() -> str:
    _pystreed()
    return metadata.version("pystreed")


def _pystreed() -> ModuleType:
    return import_extra("pystreed", "streed", "The solver 'streed'")


def _decode(node: Any, cuts: list[tuple[int, int]]) -> Node:
    if node.is_leaf_node():
        return Leaf(int(node.label))
    column, cut = cuts[node.feature]
    return Split(column, float(cut), _decode(node.left_child, cuts), _decode(node.right_child, cuts))
