"""The best rule within caps: search the multipliers, then use up the slack that they leave."""

from dataclasses import dataclass, replace

import numpy as np

from acupolicy.common.arrays import Floats
from acupolicy.data.covariates import Covariates
from acupolicy.learning.constraints.local_search import MOST_MOVES, Ledger, best_slide, tighten
from acupolicy.learning.learner import Learner, constant_rule, fit_rewards
from acupolicy.learning.linear import LinearLearner
from acupolicy.learning.thresholds import ThresholdLearner
from acupolicy.learning.trees import TreeLearner
from acupolicy.policies.policy import Policy
from acupolicy.solvers.protocol import Node, Solution, actions_of, count_leaves
from acupolicy.solvers.pruning import pruned

_MOST_SEARCHES = 40
_HIGHEST_PRICE = 1e4
_STARTS = 4
_CLOSE = 1e-9


@dataclass(frozen=True, eq=False)
class Candidate:
    """A rule with its figures on the learning rows and, for a tree, its form over the ranks."""

    policy: Policy
    figures: Floats
    root: Node | None


class CapSearch:
    """Every rule found is kept, so that a search under other limits starts from them.

    The best tree is pruned of splits that lower the objective by less than ``price``. A tight cap lets a rule
    touch few people and earn little, so the price falls with the share that it sets apart.
    """

    def __init__(self, learner: Learner, covariates: Covariates, ledger: Ledger, price: float = 0.0) -> None:
        self._price = price
        self._learner, self._covariates, self.ledger = learner, covariates, ledger
        self.inexact = ""  # How the solver searches, if it has ever failed to be exact.
        arms = range(ledger.n_arms)
        self._found = [
            self._just_fitted(constant_rule(learner, len(covariates), len(arms), arm)) for arm in arms
        ]
        self.nobody = self._found[0]

    def best(self, limits: Floats) -> tuple[Candidate, float | None]:
        """The best rule within the limits, or else the nearest, and a floor under the objective of any such rule.

        There is no floor if the solver is not exact.
        """
        ledger = replace(self.ledger, limits=limits)
        prices, floor = self._search_prices(ledger)
        nearest = sorted(self._found, key=lambda found: ledger.priced(found.figures, prices))[:_STARTS]
        for start in dict.fromkeys([*nearest, self._leader(ledger)]):
            if (better := self._tightened(start, ledger)) is not start:
                self._found.append(better)
        return self._pruned(self._leader(ledger), ledger), floor

    def _pruned(self, best: Candidate, ledger: Ledger) -> Candidate:
        learner = self._learner
        if not self._price or not isinstance(learner, TreeLearner) or best.root is None:
            return best

        sizes = np.bincount(actions_of(best.root, learner.grid.ranks))
        price = self._price * min(1.0, 2 * (1 - sizes.max() / sizes.sum()))

        def value(root: Node) -> float:
            figures = ledger.figures(actions_of(root, learner.grid.ranks))
            return -float(ledger.objective(figures[:, None])[0]) - price * count_leaves(root)

        root = pruned(best.root, value, ledger.n_arms)
        return best if root == best.root else self._candidate(learner.as_tree(Solution(root)), root)

    def _tightened(self, start: Candidate, ledger: Ledger) -> Candidate:
        learner = self._learner
        if isinstance(learner, TreeLearner) and start.root is not None:
            root = tighten(start.root, learner.grid.ranks, ledger, learner.trees)
            return start if root == start.root else self._candidate(learner.as_tree(Solution(root)), root)
        if isinstance(learner, ThresholdLearner | LinearLearner):
            for _ in range(MOST_MOVES):
                treat = best_slide(learner.slides(start.policy), start.figures, ledger)
                if treat is None:
                    break
                start = self._just_fitted(learner.fit(np.where(treat, 1.0, -1.0)))
        return start

    def _leader(self, ledger: Ledger) -> Candidate:
        return min(self._found, key=lambda found: (ledger.excess(found.figures), found.figures[0]))

    def _search_prices(self, ledger: Ledger) -> tuple[Floats, float | None]:
        """Kelley's cutting planes. At any prices, the least priced objective is a floor under the capped one."""
        floors, n = [], len(self._covariates)
        for _ in range(_MOST_SEARCHES):
            prices, ceiling = _best_prices(np.array([found.figures for found in self._found]), ledger.limits)
            rewards = -n * (np.array([1.0, *prices])[:, None, None] * ledger.slopes).sum(axis=0)
            reply = self._just_fitted(fit_rewards(self._learner, rewards))
            value = ledger.priced(reply.figures, prices)
            if reply.policy.optimal or reply.policy.gap is not None:
                floors.append(value - (reply.policy.gap or 0.0) / n)
            if value >= ceiling - _CLOSE:
                break
            self._found.append(reply)
        return prices, max(floors, default=None)

    def _just_fitted(self, policy: Policy) -> Candidate:
        self.inexact = self.inexact or policy.method
        return self._candidate(policy, self._learner.last if isinstance(self._learner, TreeLearner) else None)

    def _candidate(self, policy: Policy, root: Node | None) -> Candidate:
        return Candidate(policy, self.ledger.figures(policy.decide(self._covariates)), root)


def _best_prices(figures: Floats, limits: Floats) -> tuple[Floats, float]:
    """The prices at which the best of the known rules does worst, and how it does then."""
    from scipy.optimize import linprog

    solved = linprog(
        c=[-1.0] + [0.0] * len(limits),
        A_ub=np.column_stack([np.ones(len(figures)), limits - figures[:, 1:]]),
        b_ub=figures[:, 0],
        bounds=[(None, None)] + [(0, _HIGHEST_PRICE)] * len(limits),
    )
    prices = np.maximum(solved.x[1:], 0.0)
    return prices, float((figures[:, 0] + ((figures[:, 1:] - limits) * prices).sum(axis=1)).min())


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


def conclude(search: CapSearch, chosen: Candidate, floor: float | None) -> tuple[Policy, CapsOutcome]:
    gap = None if floor is None else float(chosen.figures[0] - floor)
    if gap is not None and gap <= _CLOSE:
        gap = 0.0
    method = "" if gap == 0 else ", ".join(filter(None, [search.inexact, "search within caps"]))
    policy = replace(chosen.policy, optimal=gap == 0, gap=None, method=method)
    return policy, CapsOutcome(not search.ledger.excess(chosen.figures), gap and gap * search.ledger.unit)
