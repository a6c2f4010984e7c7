"""Learn a rule within caps on one split: keep its books, search, and certify."""

from dataclasses import dataclass, replace

import numpy as np

from acupolicy.common.arrays import Bools
from acupolicy.data.covariates import Covariates
from acupolicy.learning.constraints.certification import certified_candidates
from acupolicy.learning.constraints.lagrangian import CapSearch, CapsOutcome, conclude
from acupolicy.learning.constraints.local_search import Ledger
from acupolicy.learning.goals import Caps, Goal
from acupolicy.learning.learner import Learner
from acupolicy.learning.splits import Split
from acupolicy.minimax.bounds import Classifiers, each_arms_bounds, without_support
from acupolicy.minimax.pieces import ZERO, Menu, Piece
from acupolicy.minimax.shares import share_menus
from acupolicy.policies.policy import Policy
from acupolicy.scores.table import ScoreTable


@dataclass(frozen=True, eq=False)
class CappedProblem:
    """``covariates``, ``sides`` and ``unsupported`` are for every row of the split. See `without_support`."""

    goal: Goal
    caps: Caps
    split: Split
    covariates: Covariates
    sides: Classifiers
    unsupported: Bools

    def shares(self, rows: Bools, scores: ScoreTable) -> dict[str, Menu]:
        unsupported, box = self.unsupported[rows], self.goal.box(scores)
        bounds = each_arms_bounds(scores, self.goal.odds_ratio, self.sides.take(rows), box)
        bounds = [without_support(own, scores, unsupported, arm) for arm, own in enumerate(bounds, 1)]
        return share_menus(scores, bounds, unsupported, box)

    def ledger(self, rows: Bools, scores: ScoreTable | None = None, fitted_harm: bool = False) -> Ledger:
        """Of these rows, by their raw scores unless others are given."""
        scores = self.split.scoring.scores.take(rows) if scores is None else scores
        weights = np.ones(len(scores)) if scores.sample_weight is None else scores.sample_weight
        parts, menus, unit = weights / weights.sum(), self.shares(rows, scores), 1.0
        if fitted_harm:
            fitted = [Piece(c=np.maximum(0, step.fitted(scores))) for step in menus["harmed_upper"].steps]
            menus["harmed_upper"] = Menu(ZERO, fitted)
        if self.goal.aim == "utility":
            objective = self.goal.objective(scores, self.sides.take(rows))
            # Prices and tolerances suit shares, so a reward is brought to their scale.
            unit = float((np.abs(objective.scores(scores)).max(axis=1) * parts).sum()) or 1.0
            menus["utility"] = Menu(ZERO, [step * (-1 / unit) for step in objective.steps])
        chosen = [menus[name] for name in (self.goal.aim, *self.caps.limits)]
        return Ledger(
            np.array([(menu.base.score(scores) * parts).sum() for menu in chosen]),
            np.array([menu.scores(scores) * parts[:, None] for menu in chosen]),
            np.array(list(self.caps.limits.values())),
            unit,
        )


def within_caps(
    problem: CappedProblem, learner: Learner, shrunken: ScoreTable | None = None, price: float = 0.0
) -> tuple[Policy, CapsOutcome]:
    """With ``shrunken`` scores, the rule keeps to the caps by the raw ones too, and each split must earn ``price``."""
    split, caps, rows = problem.split, problem.caps, problem.split.learning
    covariates = problem.covariates.take(rows)
    steady = split.scoring.scores.take(rows) if shrunken is None else shrunken
    book = problem.ledger(rows, steady)
    if shrunken is not None and not caps.is_budget:
        book = book.also_within(problem.ledger(rows))
    price /= book.unit * (len(steady) if steady.sample_weight is None else steady.sample_weight.sum())
    search = CapSearch(learner, covariates, book, price)
    best, floor = search.best(book.limits)
    if caps.confidence is None:
        return conclude(search, best, floor)
    used, aside = ~split.held_out, split.certifying
    # Rules that fit the noise in the harm scores would fail their test, so the fitted bound proposes them.
    cautious, judging = (
        problem.ledger(rows, steady, steady.means is not None),
        split.scoring.scores.take(aside),
    )
    passed = certified_candidates(
        CapSearch(learner, covariates, cautious, price),
        problem.covariates.take(aside),
        judging,
        problem.shares(aside, judging)["harmed_upper"],
        caps.confidence,
    )
    overall, everybody = problem.ledger(used), problem.covariates.take(used)
    usable = [rule for rule in passed if not overall.excess(overall.figures(rule.policy.decide(everybody)))]
    chosen = min(usable, key=lambda rule: rule.figures[0], default=search.nobody)
    policy, outcome = conclude(
        search, replace(chosen, figures=book.figures(chosen.policy.decide(covariates))), floor
    )
    return policy, replace(outcome, met=True, certifying_rows=int(aside.sum()), certified=bool(usable))
