"""The best rule within caps: search the multipliers, then use up the slack that they leave."""

from dataclasses import dataclass, replace

import numpy as np

from acupolicy.common.arrays import Floats
from acupolicy.rules.caps.local_search import MAX_MOVES, LinearProgram, best_on_paths, improve_tree
from acupolicy.rules.learning.learner import Learner, constant_rule, fit_rewards
from acupolicy.rules.learning.linear import LinearLearner
from acupolicy.rules.learning.thresholds import ThresholdLearner
from acupolicy.rules.learning.trees import TreeLearner
from acupolicy.rules.policy import Policy
from acupolicy.solvers.protocol import Node, Solution, actions_of, count_leaves
from acupolicy.solvers.pruning import pruned
from acupolicy.study.covariates import Covariates

_MAX_SEARCHES = 40
_MAX_MULTIPLIER = 1e4
_LOCAL_SEARCH_STARTS = 4
_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Candidate:
    """A rule with its figures on the learning rows and, for a tree, its form over the ranks."""

    policy: Policy
    figures: Floats
    root: Node | None


class LagrangianSearch:
    """Every rule found is kept, so that a search under other limits starts from them.

    The best tree is pruned of splits that lower the objective by less than ``penalty``. A tight cap lets a rule
    touch few people and earn little, so the price falls with the share that it sets apart.
    """

    def __init__(
        self, learner: Learner, covariates: Covariates, program: LinearProgram, penalty: float = 0.0
    ) -> None:
        self._penalty = penalty
        self._learner, self._covariates, self.program = learner, covariates, program
        self.inexact = ""  # How the solver searches, if it has ever failed to be exact.
        arms = range(program.n_arms)
        self._found = [
            self._just_fitted(constant_rule(learner, len(covariates), len(arms), arm)) for arm in arms
        ]
        self.nobody = self._found[0]

    def best(self, limits: Floats) -> tuple[Candidate, float | None]:
        """The best rule within the limits, or else the nearest, and a floor under the objective of any such rule.

        There is no floor if the solver is not exact.
        """
        program = replace(self.program, limits=limits)
        multipliers, lower_bound = self._search_multipliers(program)
        nearest = sorted(self._found, key=lambda found: program.lagrangian(found.figures, multipliers))[
            :_LOCAL_SEARCH_STARTS
        ]
        for start in dict.fromkeys([*nearest, self._incumbent(program)]):
            if (better := self._locally_improved(start, program)) is not start:
                self._found.append(better)
        return self._pruned(self._incumbent(program), program), lower_bound

    def _pruned(self, best: Candidate, program: LinearProgram) -> Candidate:
        learner = self._learner
        if not self._penalty or not isinstance(learner, TreeLearner) or best.root is None:
            return best

        sizes = np.bincount(actions_of(best.root, learner.grid.ranks))
        penalty = self._penalty * min(1.0, 2 * (1 - sizes.max() / sizes.sum()))

        def value(root: Node) -> float:
            figures = program.figures(actions_of(root, learner.grid.ranks))
            return -float(program.objective(figures[:, None])[0]) - penalty * count_leaves(root)

        root = pruned(best.root, value, program.n_arms)
        return best if root == best.root else self._candidate(learner.as_tree(Solution(root)), root)

    def _locally_improved(self, start: Candidate, program: LinearProgram) -> Candidate:
        learner = self._learner
        if isinstance(learner, TreeLearner) and start.root is not None:
            root = improve_tree(start.root, learner.grid.ranks, program, learner.trees)
            return start if root == start.root else self._candidate(learner.as_tree(Solution(root)), root)
        if isinstance(learner, ThresholdLearner | LinearLearner):
            for _ in range(MAX_MOVES):
                treat = best_on_paths(learner.cut_paths(start.policy), start.figures, program)
                if treat is None:
                    break
                start = self._just_fitted(learner.fit(np.where(treat, 1.0, -1.0)))
        return start

    def _incumbent(self, program: LinearProgram) -> Candidate:
        return min(self._found, key=lambda found: (program.excess(found.figures), found.figures[0]))

    def _search_multipliers(self, program: LinearProgram) -> tuple[Floats, float | None]:
        """Kelley's cutting planes. At any prices, the least priced objective is a floor under the capped one."""
        lower_bounds, n = [], len(self._covariates)
        for _ in range(_MAX_SEARCHES):
            multipliers, upper_bound = _best_multipliers(
                np.array([found.figures for found in self._found]), program.limits
            )
            rewards = -n * (np.array([1.0, *multipliers])[:, None, None] * program.slopes).sum(axis=0)
            reply = self._just_fitted(fit_rewards(self._learner, rewards))
            value = program.lagrangian(reply.figures, multipliers)
            if reply.policy.optimal or reply.policy.gap is not None:
                lower_bounds.append(value - (reply.policy.gap or 0.0) / n)
            if value >= upper_bound - _TOLERANCE:
                break
            self._found.append(reply)
        return multipliers, max(lower_bounds, default=None)

    def _just_fitted(self, policy: Policy) -> Candidate:
        self.inexact = self.inexact or policy.method
        return self._candidate(policy, self._learner.last if isinstance(self._learner, TreeLearner) else None)

    def _candidate(self, policy: Policy, root: Node | None) -> Candidate:
        return Candidate(policy, self.program.figures(policy.decide(self._covariates)), root)


def _best_multipliers(figures: Floats, limits: Floats) -> tuple[Floats, float]:
    """The prices at which the best of the known rules does worst, and how it does then."""
    from scipy.optimize import linprog

    solved = linprog(
        c=[-1.0] + [0.0] * len(limits),
        A_ub=np.column_stack([np.ones(len(figures)), limits - figures[:, 1:]]),
        b_ub=figures[:, 0],
        bounds=[(None, None)] + [(0, _MAX_MULTIPLIER)] * len(limits),
    )
    multipliers = np.maximum(solved.x[1:], 0.0)
    return multipliers, float((figures[:, 0] + ((figures[:, 1:] - limits) * multipliers).sum(axis=1)).min())


@dataclass(frozen=True)
class CapsOutcome:
    """``duality_gap`` bounds how much better the aim could be on the learning rows.

    With certification, ``certifying_rows`` were kept aside, and ``certified`` is False if the rule fell back on
    treating nobody.
    """

    met: bool
    duality_gap: float | None
    certifying_rows: int = 0
    certified: bool | None = None


def conclude(
    search: LagrangianSearch, chosen: Candidate, lower_bound: float | None
) -> tuple[Policy, CapsOutcome]:
    gap = None if lower_bound is None else float(chosen.figures[0] - lower_bound)
    if gap is not None and gap <= _TOLERANCE:
        gap = 0.0
    method = "" if gap == 0 else ", ".join(filter(None, [search.inexact, "search within caps"]))
    policy = replace(chosen.policy, optimal=gap == 0, gap=None, method=method)
    return policy, CapsOutcome(not search.program.excess(chosen.figures), gap and gap * search.program.unit)
