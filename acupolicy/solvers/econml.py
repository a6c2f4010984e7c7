"""EconML's ``PolicyTree``: instant and greedy."""

from importlib import metadata
from typing import Any

import numpy as np

from acupolicy.errors import import_extra
from acupolicy.solvers.protocol import Leaf, Node, Problem, Solution, Split, scaled


class EconMLSolver:
    """Takes the best single split at each node, so its tree can earn far less than the best one."""

    name, search = "econml", "greedy"

    def version(self) -> str:
        _policy_tree_class()
        return metadata.version("econml")

    def solve(self, problem: Problem) -> Solution:
        # EconML's defaults would split on half the rows, and forbid small or lopsided leaves.
        model = _policy_tree_class()(
            max_depth=min(problem.depth, len(problem.X)),
            honest=False,
            min_samples_leaf=problem.min_node_size,
            min_samples_split=2 * problem.min_node_size,
            min_balancedness_tol=0.5,
            max_features=None,
            random_state=0,
        )
        model.fit(problem.X.astype(np.float64), scaled(problem.rewards))
        return Solution(_decode(model.tree_, 0), method="greedy")


def _policy_tree_class() -> Any:
    return import_extra("econml.policy", None, "The solver 'econml'").PolicyTree


def _decode(tree: Any, index: int) -> Node:
    if tree.children_left[index] < 0:
        return Leaf(int(np.argmax(tree.value[index])))
    left, right = _decode(tree, tree.children_left[index]), _decode(tree, tree.children_right[index])
    return Split(int(tree.feature[index]), float(np.floor(tree.threshold[index])), left, right)
