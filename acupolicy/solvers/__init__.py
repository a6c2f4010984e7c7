"""Tree solvers behind one protocol."""

from acupolicy.solvers.protocol import Leaf, Node, Problem, Solution, Solver, Split
from acupolicy.solvers.registry import available_solvers

__all__ = ["Leaf", "Node", "Problem", "Solution", "Solver", "Split", "available_solvers"]
