"""Turn a solver's tree over ranks back into questions about the covariates."""

import numpy as np

from acupolicy.common.arrays import Bools, Floats, Ints
from acupolicy.rules.nodes import Branch, Decision, Question, TreeNode
from acupolicy.solvers.protocol import Leaf, Node
from acupolicy.study.binning import Axis, Grid


def decode(node: Node, grid: Grid, rows: Ints) -> TreeNode:
    """Splits that separate nothing are dropped, and siblings that take the same action are merged."""
    if isinstance(node, Leaf):
        return Decision(int(node.action), len(rows))
    ranks = grid.ranks[rows, node.column]
    goes_left = ranks <= node.threshold
    if goes_left.all() or not goes_left.any():
        return decode(node.left if goes_left.any() else node.right, grid, rows)
    left, right = decode(node.left, grid, rows[goes_left]), decode(node.right, grid, rows[~goes_left])
    if isinstance(left, Decision) and isinstance(right, Decision) and left.action == right.action:
        return Decision(left.action, len(rows))
    axis = grid.axes[node.column]
    values = grid.covariates[axis.column.name][rows]
    question = _question(grid, axis, values, ranks, goes_left)
    swapped = question.goes_left(values[:1])[0] != goes_left[0]
    return Branch(question, right, left) if swapped else Branch(question, left, right)


def _question(grid: Grid, axis: Axis, values: Floats, ranks: Ints, goes_left: Bools) -> Question:
    present = ~np.isnan(values)
    if not (present & goes_left).any() or not (present & ~goes_left).any():
        return Question(axis.column)
    seen = not present.all()
    missing_left = axis.missing_first if seen else bool(2 * goes_left.sum() >= len(values))
    # Of the cuts that divide these rows alike, the lowest is used, so that every solver gives the same rule.
    threshold, margin = grid.cut(axis, ranks[goes_left].max() - axis.missing_first)
    return Question(axis.column, threshold, axis.level, missing_left, seen, margin)
