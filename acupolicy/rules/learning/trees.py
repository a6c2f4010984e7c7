"""The class of trees, and its learner, which calls a solver."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from acupolicy.common import checks
from acupolicy.common.arrays import Floats
from acupolicy.rules.learning.availability import Availability
from acupolicy.rules.learning.decoding import decode
from acupolicy.rules.learning.learner import trained_on
from acupolicy.rules.nodes import questions
from acupolicy.rules.policy import TWO_ACTIONS
from acupolicy.rules.tree import PolicyTree
from acupolicy.solvers.protocol import Node, Problem, Solution, actions_of, count_leaves, solver_name
from acupolicy.solvers.pruning import pruned
from acupolicy.solvers.registry import check_options, choose_solver, honours, solve
from acupolicy.study.binning import make_grid
from acupolicy.study.covariates import Covariates


@dataclass(frozen=True)
class Trees:
    """Trees as the ``policy_class`` or the ``classifiers`` of `MinimaxPolicy`. See `policy_tree` for the arguments."""

    depth: int = 2
    solver: Any = "native"
    max_bins: int | None = 32
    min_node_size: int = 1
    leaf_penalty: float = 0.0
    time_limit: float | None = None
    search_depth: int | None = None
    split_step: int = 1

    def __post_init__(self) -> None:
        least = {"depth": 0, "min_node_size": 1, "split_step": 1, "max_bins": 2, "search_depth": 1}
        most = dict.fromkeys(("depth", "search_depth"), checks.MAX_DEPTH)
        for name, lowest in least.items():
            value = getattr(self, name)
            if value is not None or name not in ("max_bins", "search_depth"):
                vars(self)[name] = checks.whole_number(value, name, lowest, most.get(name, np.inf))
        checks.positive(self.leaf_penalty, "leaf_penalty", or_zero=True)
        if self.time_limit is not None:
            checks.positive(self.time_limit, "time_limit")


def with_chosen_solver(trees: Trees) -> Trees:
    """Settle an order of preference once, and check that the solver has the options asked for."""
    solver = choose_solver(trees.solver)
    check_options(
        solver, leaf_penalty=trees.leaf_penalty, time_limit=trees.time_limit, split_step=trees.split_step
    )
    return replace(trees, solver=solver)


class TreeLearner:
    """Bins the rows once. Each search starts from the answer to the last, which is kept as ``last``."""

    def __init__(
        self,
        trees: Trees,
        covariates: Covariates,
        n_jobs: int | None,
        progress: bool | None,
        rounded: bool = False,
        actions: tuple[str, ...] = TWO_ACTIONS,
        availability: Availability | None = None,
    ) -> None:
        self._availability = availability
        if availability is not None:
            covariates = availability.with_flags(covariates)
        self.trees, self.grid = trees, make_grid(covariates, trees.max_bins, rounded)
        self.last: Node | None = None
        self._n_jobs, self._progress, self._actions = n_jobs, progress, actions

    def fit(self, reward: Floats) -> PolicyTree:
        return self.fit_matrix(np.column_stack([np.zeros(len(reward)), reward]))

    def fit_matrix(self, rewards: Floats, depth: int | None = None) -> PolicyTree:
        return self.as_tree(
            self._solve(rewards, self.trees if depth is None else replace(self.trees, depth=depth))
        )

    def fit_penalised(self, rewards: Floats, penalty: float) -> PolicyTree:
        """The best tree if each leaf costs ``penalty``. A solver that knows no such price has its trees pruned."""
        penalty, rows = max(penalty, self.trees.leaf_penalty), np.arange(len(rewards))
        if honours(self.trees.solver, "leaf_penalty"):
            return self.as_tree(self._solve(rewards, replace(self.trees, leaf_penalty=penalty)))

        def earned(root: Node, penalty: float = penalty) -> float:
            return float(
                rewards[rows, actions_of(root, self.grid.ranks)].sum() - penalty * (count_leaves(root) - 1)
            )

        found = [
            self._solve(rewards, replace(self.trees, depth=depth)) for depth in range(self.trees.depth + 1)
        ]
        root = max((pruned(solution.root, earned, rewards.shape[1]) for solution in found), key=earned)
        if not all(solution.optimal for solution in found):
            return self.as_tree(
                Solution(root, method=f"{found[-1].method}, then pruned".removeprefix(", then "))
            )
        # A tree of some depth has at least that many splits, and earns no more than the best of that depth.
        gap = max(
            earned(solution.root, 0.0) - penalty * depth for depth, solution in enumerate(found)
        ) - earned(root)
        proven = gap <= 1e-9 * np.abs(rewards).sum()
        return self.as_tree(
            Solution(root, True, gap=0.0) if proven else Solution(root, method="pruned", gap=gap)
        )

    def _solve(self, rewards: Floats, trees: Trees) -> Solution:
        running: dict[str, Any] = {"n_jobs": self._n_jobs, "progress": self._progress, "start": self.last}
        options = {
            field.name: getattr(trees, field.name) for field in fields(Problem) if hasattr(trees, field.name)
        }
        problem = Problem(self.grid.ranks, rewards, **options | running)
        solution = solve(trees.solver, problem, trees.search_depth)
        self.last = solution.root
        return solution

    def as_tree(self, solution: Solution) -> PolicyTree:
        covariates = self.grid.covariates
        root = decode(solution.root, self.grid, np.arange(len(covariates)))
        if self._availability is not None:
            root = self._availability.spelled_out(root)
        return PolicyTree(
            root=root,
            actions=self._actions,
            max_bins=self.trees.max_bins,
            **trained_on(covariates, (question.column for question in questions(root))),
            solver=solver_name(self.trees.solver),
            optimal=bool(solution.optimal),
            method=solution.method,
            gap=None if solution.gap is None else float(solution.gap),
        )
