"""The best rule within linear limits: put a price on each, then move single cuts to use the room that is left.

Prices alone reach only the corners of the frontier's convex hull, which can lie far inside a limit.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from acupolicy.common.arrays import Floats, Ints
from acupolicy.common.parallel import stop_if_abandoned
from acupolicy.minimax.pieces import arms_given, given
from acupolicy.rules.learning.linear import LinearLearner
from acupolicy.rules.learning.policy_classes import Learner, constant_rule, fit_rewards
from acupolicy.rules.learning.thresholds import ThresholdLearner
from acupolicy.rules.learning.trees import TreeLearner
from acupolicy.rules.policy import Policy
from acupolicy.solvers.protocol import Leaf, Node, Solution, Split, actions_of, count_leaves
from acupolicy.solvers.pruning import pruned
from acupolicy.study.covariates import Covariates

# These three limit the time. What a longer search could still gain is within the duality gap, which is reported.
_MAX_SEARCHES, _LOCAL_STARTS, _MAX_MOVES = 40, 4, 8
# Figures are on the scale of shares, so a limit with this price outweighs any aim.
_MAX_PRICE = 1e4
# The linear programs are no more precise than this.
TOLERANCE = 1e-9
# A share that equals its limit must not fail by the rounding of a sum.
ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Program:
    """A rule's figures: first the objective, to be made least, and then one for each of the ``limits``.

    Each is its ``base`` plus each row's ``slopes[figure, row, arm]``.
    """

    base: Floats
    slopes: Floats
    limits: Floats

    def figures(self, decisions: Any) -> Floats:
        return np.asarray(self.base + _under(self.slopes, decisions).sum(axis=1))

    def excess(self, figures: Floats) -> float:
        return float(np.maximum(0, figures[1:] - self.limits - ROUNDING).sum())

    def lagrangian(self, figures: Floats, prices: Floats) -> float:
        return float(figures[0] + (prices * (figures[1:] - self.limits)).sum())

    def objective(self, figures: Floats) -> Any:
        """Of some figures or of each column of them: the objective, or infinity where a limit is broken."""
        return np.where((self.limits + ROUNDING / 2 >= figures[1:].T).all(axis=-1), figures[0], np.inf)


def _under(slopes: Floats, decisions: Any) -> Floats:
    """``[figure, row]``."""
    cells = np.arange(slopes.shape[1]) * slopes.shape[2] + np.asarray(decisions, np.intp)
    return np.asarray(np.take(slopes.reshape(len(slopes), -1), cells, axis=1))


@dataclass(frozen=True, eq=False)
class Candidate:
    """A rule with its decisions and figures on the learning rows and, for a tree, its form over the ranks."""

    policy: Policy
    decisions: Any
    figures: Floats
    root: Node | None = None


class Search:
    """Every rule found is kept, so that a search under other limits starts from them.

    The best tree is pruned of splits that lower the objective by less than ``penalty``.
    """

    def __init__(self, learner: Learner, covariates: Covariates, program: Program, penalty: float) -> None:
        self.learner, self.covariates, self.program, self.penalty = learner, covariates, program, penalty
        self.inexact = ""  # How the solver searches, if it has ever failed to be exact.
        _, n_rows, n_arms = program.slopes.shape
        self.constants = [
            self._just_fitted(constant_rule(learner, n_rows, n_arms, arm)) for arm in range(n_arms)
        ]
        self.nobody, self._found = self.constants[0], list(self.constants)

    def best(self, limits: Floats) -> tuple[Candidate, float | None]:
        """The best rule within these limits, or else the nearest.

        If the solver is exact, it comes with a floor under the objective of any rule within them.
        """
        program = replace(self.program, limits=limits)

        def incumbent() -> Candidate:
            return min(self._found, key=lambda found: (program.excess(found.figures), found.figures[0]))

        prices, floor = self._search_prices(program)
        nearest = sorted(self._found, key=lambda found: program.lagrangian(found.figures, prices))
        for start in dict.fromkeys([*nearest[:_LOCAL_STARTS], incumbent()]):
            if (better := self._improved(start, program)) is not start:
                self._found.append(better)
        return self._pruned(incumbent(), program), floor

    def with_program(self, program: Program) -> "Search":
        return Search(self.learner, self.covariates, program, self.penalty)

    def price_of(self, found: Candidate) -> float:
        """The penalty of one split. A tight cap lets a rule set few people apart and earn little, so it pays less."""
        commonest = max(float(given(found.decisions, arm).mean()) for arm in arms_given(found.decisions))
        return self.penalty * min(1.0, 2 * (1 - commonest))

    def _search_prices(self, program: Program) -> tuple[Floats, float | None]:
        """Kelley's cutting planes. At any prices, the least priced objective is a floor under the limited one."""
        floors, n = [], len(self.covariates)
        for _ in range(_MAX_SEARCHES):
            prices = _hardest_prices(np.array([found.figures for found in self._found]), program.limits)
            rewards = -n * (np.array([1.0, *prices])[:, None, None] * program.slopes).sum(axis=0)
            reply = self._just_fitted(fit_rewards(self.learner, rewards))
            value = program.lagrangian(reply.figures, prices)
            if reply.policy.optimal or reply.policy.gap is not None:
                floors.append(value - (reply.policy.gap or 0.0) / n)
            if value >= min(program.lagrangian(found.figures, prices) for found in self._found) - TOLERANCE:
                break
            self._found.append(reply)
        return prices, max(floors, default=None)

    def _improved(self, best: Candidate, program: Program) -> Candidate:
        """Make the best single move that keeps to the limits, until none helps."""
        learner = self.learner
        for _ in range(_MAX_MOVES):
            to_beat, before = program.objective(best.figures) - ROUNDING, best
            if isinstance(learner, TreeLearner) and best.root is not None:
                best = self._of_tree(learner, _moved(best.root, learner, program, to_beat), best)
            elif isinstance(learner, ThresholdLearner | LinearLearner):
                treated = None
                for others, order, sizes in learner.cut_paths(best.policy):
                    added = np.pad(np.cumsum(program.slopes[:, order, 1], axis=1), ((0, 0), (1, 0)))
                    objective = program.objective(program.figures(others)[:, None] + added[:, sizes])
                    if objective.min() < to_beat:
                        to_beat, treated = objective.min(), others.copy()
                        treated[order[: sizes[np.argmin(objective)]]] = True
                if treated is not None:
                    best = self._just_fitted(learner.fit(np.where(treated, 1.0, -1.0)))
            if best is before:
                break
        return best

    def _pruned(self, best: Candidate, program: Program) -> Candidate:
        learner = self.learner
        if not self.penalty or not isinstance(learner, TreeLearner) or best.root is None:
            return best
        penalty = self.price_of(best)

        def value(root: Node) -> float:
            figures = program.figures(actions_of(root, learner.grid.ranks))
            return -float(program.objective(figures)) - penalty * count_leaves(root)

        # Pruning cannot drop a split that only serves to fit the limits, so the best single split is tried too.
        simpler = pruned(best.root, value, program.slopes.shape[2]), _moved(Leaf(0), learner, program, np.inf)
        return self._of_tree(learner, max(simpler, key=value), best)

    def _of_tree(self, learner: TreeLearner, root: Node, known: Candidate) -> Candidate:
        return known if root == known.root else self._candidate(learner.as_tree(Solution(root)), root)

    def _just_fitted(self, policy: Policy) -> Candidate:
        self.inexact = self.inexact or policy.method
        return self._candidate(policy, self.learner.last if isinstance(self.learner, TreeLearner) else None)

    def _candidate(self, policy: Policy, root: Node | None) -> Candidate:
        decisions = policy.decide(self.covariates)
        return Candidate(policy, decisions, self.program.figures(decisions), root)


def _hardest_prices(figures: Floats, limits: Floats) -> Floats:
    """The prices at which the best of the known rules does worst."""
    from scipy.optimize import linprog

    solved = linprog(
        c=[-1.0] + [0.0] * len(limits),
        A_ub=np.column_stack([np.ones(len(figures)), limits - figures[:, 1:]]),
        b_ub=figures[:, 0],
        bounds=[(None, None)] + [(0, _MAX_PRICE)] * len(limits),
    )
    return np.asarray(np.maximum(solved.x[1:], 0.0))


def _moved(root: Node, learner: TreeLearner, program: Program, to_beat: float) -> Node:
    """The tree after the best change to one node, if that beats this objective."""
    ranks, least = learner.grid.ranks, learner.trees.min_node_size
    figures, leaves = (
        program.figures(actions_of(root, ranks)),
        list(map(Leaf, range(program.slopes.shape[2]))),
    )

    def moves(node: Node, rows: Ints, levels: int) -> Iterator[tuple[float, Node]]:
        """Each replacement for a node, with the whole tree's objective."""
        stop_if_abandoned()
        here, slopes = ranks.T.take(rows, axis=1).T, program.slopes.take(rows, axis=1)
        elsewhere = figures - _under(slopes, actions_of(node, here)).sum(axis=1)
        for leaf in leaves:
            yield float(program.objective(elsewhere + slopes[:, :, leaf.action].sum(axis=1))), leaf
        for left, right in _sides_to_try(node, levels, leaves) if len(rows) else ():
            on_left, on_right = (_under(slopes, actions_of(side, here)) for side in (left, right))
            all_right, moved = elsewhere + on_right.sum(axis=1), on_left - on_right
            for column, values in enumerate(here.T):
                sizes = np.cumsum(np.bincount(values))
                totals = all_right[:, None] + np.cumsum([np.bincount(values, row) for row in moved], axis=1)
                allowed = np.minimum(sizes, len(rows) - sizes) >= least
                objective = np.where(allowed, program.objective(totals), np.inf)
                if objective[cut := objective.argmin()] < to_beat:
                    yield objective[cut], Split(column, float(cut), left, right)
        if isinstance(node, Split):
            goes_left = here[:, node.column] <= node.threshold
            for value, new in moves(node.left, rows[goes_left], levels - 1):
                yield value, replace(node, left=new)
            for value, new in moves(node.right, rows[~goes_left], levels - 1):
                yield value, replace(node, right=new)

    better = [move for move in moves(root, np.arange(len(ranks)), learner.trees.depth) if move[0] < to_beat]
    trees = (tree for _, tree in sorted(better, key=lambda move: move[0]))
    return next((_shortened(tree) for tree in trees if _smallest_leaf(tree, ranks) >= least), root)


def _sides_to_try(node: Node, levels: int, leaves: list[Leaf]) -> list[tuple[Node, Node]]:
    """What a new split in this node's place may lead to: two leaves, its children, or itself and a leaf."""
    pairs: list[tuple[Node, Node]] = list(itertools.permutations(leaves, 2)) if levels else []
    if isinstance(node, Split):
        pairs.append((node.left, node.right))
        if _depth(node) < levels:
            pairs += [pair for leaf in leaves for pair in ((node, leaf), (leaf, node))]
    return list(dict.fromkeys(pairs))


def _shortened(node: Node) -> Node:
    """The same decisions, without a cut between two neighbouring ranges that take the same action."""
    if isinstance(node, Leaf):
        return node
    left, right = _shortened(node.left), _shortened(node.right)
    if left == right:
        return left
    if (
        isinstance(left, Split)
        and isinstance(right, Split)
        and (left.column, left.right, right.column) == (node.column, right.left, node.column)
        and isinstance(right.left, Leaf)
        and left.threshold <= node.threshold <= right.threshold
    ):
        return replace(left, right=right)
    if isinstance(right, Split) and (right.column, right.left) == (node.column, left):
        return replace(right, threshold=max(right.threshold, node.threshold))
    if isinstance(left, Split) and (left.column, left.right) == (node.column, right):
        return replace(left, threshold=min(left.threshold, node.threshold))
    return replace(node, left=left, right=right)


def _depth(node: Node) -> int:
    return 0 if isinstance(node, Leaf) else 1 + max(_depth(node.left), _depth(node.right))


def _smallest_leaf(node: Node, ranks: Ints) -> float:
    """Empty leaves do not count, because decoding drops them."""
    if isinstance(node, Leaf) or len(ranks) == 0:
        return len(ranks) or np.inf
    goes_left = ranks[:, node.column] <= node.threshold
    return min(_smallest_leaf(node.left, ranks[goes_left]), _smallest_leaf(node.right, ranks[~goes_left]))
