"""One call to a solver: skipped where there is nothing to search, and its answer checked."""

import math
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from acupolicy.common.arrays import Ints
from acupolicy.common.parallel import stop_if_abandoned
from acupolicy.common.text import count
from acupolicy.errors import SolverError
from acupolicy.solvers.protocol import Leaf, Node, Problem, Solution, Solver, Split, best_leaf, solver_name
from acupolicy.solvers.scaling import scaled


def run(solver: Solver, problem: Problem) -> Solution:
    stop_if_abandoned()
    if is_trivial(problem):
        return Solution(best_leaf(scaled(problem.rewards)), optimal=True, gap=0.0)
    return checked(solver, problem, solver.solve(problem))


def is_trivial(problem: Problem) -> bool:
    """Whether no tree can differ from a single leaf."""
    least = problem.min_node_size
    if problem.depth == 0 or problem.rewards.shape[1] == 1 or len(problem.X) < 2 * least:
        return True
    return not any(_can_split(column, least) for column in problem.X.T)


def _can_split(column: Ints, least: int) -> bool:
    low, high = least - 1, len(column) - least
    ordered = np.partition(column, (low, high))
    return bool(ordered[low] < ordered[high])


def checked(solver: Solver, problem: Problem, answer: object) -> Solution:
    """The answer in plain Python numbers with whole thresholds, if it is a tree that the problem allows."""
    try:
        if not isinstance(answer, Solution):
            raise _Invalid(f"solve must return a Solution, such as Solution(Leaf(0)), not {answer!r}")
        if answer.gap is not None and not (isinstance(answer.gap, Real) and answer.gap >= 0):
            raise _Invalid(f"gap must be None or a number of at least 0, not {answer.gap!r}")
        root = _node(answer.root, problem, np.arange(len(problem.X)), problem.depth)
    except _Invalid as error:
        raise SolverError(f"The solver {solver_name(solver)!r} gave an invalid answer: {error}.") from None
    gap = None if answer.gap is None else float(answer.gap)
    return replace(answer, root=root, optimal=bool(answer.optimal), method=str(answer.method), gap=gap)


class _Invalid(Exception):
    """What is wrong with an answer."""


def _node(node: object, problem: Problem, rows: Ints, levels: int) -> Node:
    if isinstance(node, Leaf):
        return Leaf(_position(node.action, "action", problem.rewards.shape[1]))
    if not isinstance(node, Split):
        raise _Invalid(f"each node must be a Leaf or a Split, not {node!r}")
    if levels == 0:
        raise _Invalid(f"the tree is deeper than depth={problem.depth}")
    column = _position(node.column, "column", problem.X.shape[1])
    if not isinstance(node.threshold, Real) or not math.isfinite(node.threshold):
        raise _Invalid(f"each threshold must be a finite number, not {node.threshold!r}")
    threshold = float(math.floor(node.threshold))
    goes_left = problem.X[rows, column] <= threshold
    left, right = rows[goes_left], rows[~goes_left]
    if (fewer := min(len(left), len(right))) < problem.min_node_size:
        raise _Invalid(
            f"the split of column {column} at {threshold:g} leaves {count(fewer, 'row')} on one side, "
            f"and min_node_size is {problem.min_node_size}"
        )
    return Split(
        column,
        threshold,
        _node(node.left, problem, left, levels - 1),
        _node(node.right, problem, right, levels - 1),
    )


def _position(value: Any, name: str, size: int) -> int:
    if not isinstance(value, Integral) or not 0 <= int(value) < size:
        raise _Invalid(f"each {name} must be a whole number from 0 to {size - 1}, not {value!r}")
    return int(value)
