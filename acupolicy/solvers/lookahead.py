"""Trees too deep to search exactly, by the method of policytree's ``hybrid_policy_tree``."""

import math
import time
from dataclasses import replace

import numpy as np

from acupolicy.solvers import time_warning
from acupolicy.solvers.protocol import (
    TIMED_OUT,
    Leaf,
    Node,
    Problem,
    Solution,
    Solver,
    Split,
    actions_of,
    count_leaves,
)
from acupolicy.solvers.runner import checked, run
from acupolicy.solvers.scaling import exponent_of


def look_ahead(solver: Solver, problem: Problem, search_depth: int) -> Solution:
    """At each node, search ``search_depth`` levels, keep the first split, and go on in each half.

    A solver that has a ``look_ahead`` method of its own is left to do this itself.
    """
    if own := getattr(solver, "look_ahead", None):
        solution = checked(solver, problem, own(problem, search_depth))
        root, methods = solution.root, [solution.method]
    else:
        search = _Search(solver, search_depth, problem.time_limit)
        # The searches of each level cover all the rows once more.
        with time_warning.part_of(time_warning.repeated(problem.depth - search_depth + 1)):
            root, methods = search.grow(replace(problem, start=None), None), search.methods
    phrases = dict.fromkeys([f"look-ahead {search_depth}", *methods])
    return Solution(root, method=", ".join(filter(None, phrases)))


class _Search:
    """The searches of one tree, which share its time limit."""

    def __init__(self, solver: Solver, search_depth: int, time_limit: float | None) -> None:
        self.solver, self.search_depth = solver, search_depth
        self.deadline = math.inf if time_limit is None else time.monotonic() + time_limit
        self.methods: list[str] = []

    def grow(self, problem: Problem, known: Node | None) -> Node:
        """The tree for these rows. ``known`` is what the search one level up had in mind for them."""
        node = self._search(problem, known)
        if isinstance(node, Leaf) or problem.depth == self.search_depth:
            return node
        goes_left = problem.X[:, node.column] <= node.threshold
        left, right = (
            replace(problem, X=problem.X[rows], rewards=problem.rewards[rows], depth=problem.depth - 1)
            for rows in (goes_left, ~goes_left)
        )
        return Split(node.column, node.threshold, self.grow(left, node.left), self.grow(right, node.right))

    def _search(self, problem: Problem, known: Node | None) -> Node:
        if known is not None and problem.time_limit is not None:
            remaining = self.deadline - time.monotonic()
            if remaining <= 0:
                self.methods.append(TIMED_OUT)
                return known
            problem = replace(problem, time_limit=remaining)
        found = run(self.solver, replace(problem, depth=self.search_depth))
        if found.optimal:
            return found.root
        self.methods.append(found.method)
        return known if known is not None and _is_better(known, found.root, problem) else found.root


def _is_better(one: Node, other: Node, problem: Problem) -> bool:
    exponent = max(0, exponent_of(problem.rewards))
    rewards, rows = np.ldexp(problem.rewards, -exponent), np.arange(len(problem.X))
    gained = rewards[rows, actions_of(one, problem.X)] - rewards[rows, actions_of(other, problem.X)]
    extra_leaves = count_leaves(one) - count_leaves(other)
    return bool(gained.sum() > math.ldexp(problem.leaf_penalty, -exponent) * extra_leaves)
