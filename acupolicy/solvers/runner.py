"""Have a solver solve a problem: check its answer, and stand in for a look-ahead or a leaf penalty that it lacks."""

import functools
import math
import time
from dataclasses import replace
from numbers import Integral, Real
from typing import Any, NoReturn

import numpy as np

from acupolicy.common.arrays import Ints
from acupolicy.common.parallel import stop_if_abandoned
from acupolicy.common.text import count
from acupolicy.errors import SolverError
from acupolicy.solvers import protocol, time_warning
from acupolicy.solvers.protocol import TIMED_OUT, Leaf, Node, Problem, Solution, Solver, Split
from acupolicy.solvers.pruning import pruned, without_idle_splits


def solve(solver: Solver, problem: Problem, search_depth: int | None = None) -> Solution:
    """The solver's tree, checked and without idle splits. Each threshold is a whole number, and each leaf has rows.

    With a ``search_depth`` below the problem's depth, each split is the root of the best tree that deep.
    """
    if problem.leaf_penalty and not protocol.honours(solver, "leaf_penalty"):
        return _by_pruning(solver, problem, search_depth)
    if search_depth is None or search_depth >= problem.depth or _is_trivial(problem):
        solution = run(solver, problem)
    else:
        solution = _looking_ahead(solver, problem, search_depth)
    return replace(solution, root=without_idle_splits(solution.root, problem))


def run(solver: Solver, problem: Problem) -> Solution:
    """One call to the solver, unless there is nothing to search."""
    stop_if_abandoned()
    if _is_trivial(problem):
        return Solution(protocol.best_leaf(problem.rewards), optimal=True, gap=0.0)
    return _checked(solver, problem, solver.solve(problem))


def _is_trivial(problem: Problem) -> bool:
    """Whether no tree can differ from a single leaf."""
    low, high = problem.min_node_size - 1, len(problem.X) - problem.min_node_size
    if problem.depth == 0 or problem.rewards.shape[1] == 1 or high <= low:
        return True
    return not any(own[low] < own[high] for own in map(np.sort, problem.X.T))


def _earned(root: Node, problem: Problem) -> float:
    """The mean reward, less the penalty for each split. Unlike a sum, it cannot overflow."""
    n, splits = len(problem.X), protocol.count_leaves(root) - 1
    taken = problem.rewards[np.arange(n), protocol.actions_of(root, problem.X)]
    return float((taken / n).sum()) - problem.leaf_penalty / n * splits


def _by_pruning(solver: Solver, problem: Problem, search_depth: int | None) -> Solution:
    """The best tree of each depth is found with no penalty, and then pruned."""
    free, n = replace(problem, leaf_penalty=0.0), len(problem.X)
    found = [solve(solver, replace(free, depth=depth), search_depth) for depth in range(problem.depth + 1)]
    earned = functools.partial(_earned, problem=problem)
    root = max((pruned(own.root, earned, problem.rewards.shape[1]) for own in found), key=earned)
    if not all(own.optimal for own in found):
        return Solution(root, method=f"{found[-1].method}, then pruned".removeprefix(", then "))
    # A tree of some depth has at least that many splits, and earns no more than the best of that depth.
    most = max(n * _earned(own.root, free) - problem.leaf_penalty * depth for depth, own in enumerate(found))
    gap = most - n * earned(root)
    proven = gap <= 1e-9 * np.abs(problem.rewards).sum()
    return Solution(root, optimal=True, gap=0.0) if proven else Solution(root, method="pruned", gap=gap)


def _looking_ahead(solver: Solver, problem: Problem, search_depth: int) -> Solution:
    """As policytree's ``hybrid_policy_tree`` does: search some levels, keep the first split, and go on in each half."""
    deadline, methods = time.monotonic() + (problem.time_limit or math.inf), [f"look-ahead {search_depth}"]

    def search(part: Problem, known: Node | None) -> Node:
        """``known`` is what the search one level up had in mind for these rows. All share the time limit."""
        if known is not None and part.time_limit is not None:
            if (left := deadline - time.monotonic()) <= 0:
                methods.append(TIMED_OUT)
                return known
            part = replace(part, time_limit=left)
        found = run(solver, replace(part, depth=search_depth))
        if found.optimal:
            return found.root
        methods.append(found.method)
        return max(found.root, known or found.root, key=functools.partial(_earned, problem=part))

    def grow(part: Problem, known: Node | None) -> Node:
        node = search(part, known)
        if isinstance(node, Leaf) or part.depth == search_depth:
            return node
        goes_left = part.X[:, node.column] <= node.threshold
        left, right = (
            replace(part, X=part.X[rows], rewards=part.rewards[rows], depth=part.depth - 1)
            for rows in (goes_left, ~goes_left)
        )
        return replace(node, left=grow(left, node.left), right=grow(right, node.right))

    if own := getattr(solver, "look_ahead", None):
        solution = _checked(solver, problem, own(problem, search_depth))
        root, methods = solution.root, [*methods, solution.method]
    else:  # The searches of each level cover all the rows once more.
        with time_warning.part_of(time_warning.repeated(problem.depth - search_depth + 1)):
            root = grow(replace(problem, start=None), None)
    return Solution(root, method=", ".join(filter(None, dict.fromkeys(methods))))


def _checked(solver: Solver, problem: Problem, answer: object) -> Solution:
    """The answer in plain Python numbers with whole thresholds, if it is a tree that the problem allows."""

    def invalid(why: str) -> NoReturn:
        raise SolverError(f"The solver {protocol.solver_name(solver)!r} gave an invalid answer: {why}.")

    def position(value: Any, name: str, size: int) -> int:
        if not isinstance(value, Integral) or not 0 <= int(value) < size:
            invalid(f"each {name} must be a whole number from 0 to {size - 1}, not {value!r}")
        return int(value)

    def plain(node: object, rows: Ints, levels: int) -> Node:
        if len(rows) < problem.min_node_size:
            invalid(f"a split leaves {count(len(rows), 'row')}, and min_node_size is {problem.min_node_size}")
        if isinstance(node, Leaf):
            return Leaf(position(node.action, "action", problem.rewards.shape[1]))
        if not isinstance(node, Split):
            invalid(f"each node must be a Leaf or a Split, not {node!r}")
        if levels == 0:
            invalid(f"the tree is deeper than depth={problem.depth}")
        if not isinstance(node.threshold, Real) or not math.isfinite(node.threshold):
            invalid(f"each threshold must be a finite number, not {node.threshold!r}")
        column, cut = position(node.column, "column", problem.X.shape[1]), float(math.floor(node.threshold))
        left = problem.X[rows, column] <= cut
        return Split(
            column, cut, plain(node.left, rows[left], levels - 1), plain(node.right, rows[~left], levels - 1)
        )

    if not isinstance(answer, Solution):
        invalid(f"solve must return a Solution, such as Solution(Leaf(0)), not {answer!r}")
    if answer.gap is not None and not (isinstance(answer.gap, Real) and answer.gap >= 0):
        invalid(f"gap must be None or a number of at least 0, not {answer.gap!r}")
    root = plain(answer.root, np.arange(len(problem.X)), problem.depth)
    return Solution(
        root, bool(answer.optimal), str(answer.method), None if answer.gap is None else float(answer.gap)
    )
