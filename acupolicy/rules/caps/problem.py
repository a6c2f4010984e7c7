"""Learn a rule within caps on one split: keep its books, search, and certify."""

from dataclasses import dataclass, replace

import numpy as np

from acupolicy.common.arrays import Bools
from acupolicy.minimax.bounds import Classifiers, each_arms_bounds, without_support
from acupolicy.minimax.pieces import ZERO, ActionValues, Piece
from acupolicy.minimax.shares import share_values
from acupolicy.minimax.side_effects import extra_cases, extra_name
from acupolicy.rules.caps.certification import certified_candidates
from acupolicy.rules.caps.lagrangian import CapsOutcome, LagrangianSearch, conclude
from acupolicy.rules.caps.local_search import LinearProgram
from acupolicy.rules.learning.goals import Caps, Goal
from acupolicy.rules.learning.learner import Learner
from acupolicy.rules.learning.splits import Split
from acupolicy.rules.policy import Policy
from acupolicy.scores.table import ScoreTable
from acupolicy.study.covariates import Covariates


@dataclass(frozen=True, eq=False)
class CappedProblem:
    """``covariates``, ``sides`` and ``unsupported`` are for every row of the split. See `without_support`."""

    goal: Goal
    caps: Caps
    split: Split
    covariates: Covariates
    sides: Classifiers
    unsupported: Bools

    def shares(self, rows: Bools, scores: ScoreTable) -> dict[str, ActionValues]:
        unsupported, region = self.unsupported[rows], self.goal.region(scores)
        bounds = each_arms_bounds(scores, self.goal.odds_ratio, self.sides.take(rows), region)
        bounds = [without_support(own, scores, unsupported, arm) for arm, own in enumerate(bounds, 1)]
        extra = {extra_name(name): extra_cases(scores, name) for name in self.caps.side_effects or ()}
        return share_values(scores, bounds, unsupported, region) | extra

    def program(
        self, rows: Bools, scores: ScoreTable | None = None, fitted_harm: bool = False
    ) -> LinearProgram:
        """Of these rows, by their raw scores unless others are given."""
        scores = self.split.scores.take(rows) if scores is None else scores
        weights = scores.weights
        parts, metric_values, unit = weights / weights.sum(), self.shares(rows, scores), 1.0
        for name in self.caps.certifiable if fitted_harm else ():
            fitted = [Piece(c=np.maximum(0, step.fitted(scores))) for step in metric_values[name].steps]
            metric_values[name] = ActionValues(ZERO, fitted)
        if self.goal.aim == "utility":
            objective = self.goal.objective(scores, self.sides.take(rows))
            # Prices and tolerances suit shares, so a reward is brought to their scale.
            unit = float((np.abs(objective.scores(scores)).max(axis=1) * parts).sum()) or 1.0
            metric_values["utility"] = ActionValues(ZERO, [step * (-1 / unit) for step in objective.steps])
        chosen = [metric_values[name] for name in (self.goal.aim, *self.caps.limits)]
        scales = np.array([1.0, *map(self._scale, self.caps.limits)])
        return LinearProgram(
            np.array([(values.base.score(scores) * parts).sum() for values in chosen]) / scales,
            np.array([values.scores(scores) * parts[:, None] for values in chosen]) / scales[:, None, None],
            np.array(list(self.caps.limits.values())) / scales[1:],
            unit,
        )

    def _scale(self, metric: str) -> float:
        """An amount, too, is brought to the scale of shares."""
        own = self.split.scores.side_scores.get(metric.removeprefix("extra:")) if ":" in metric else None
        return 1.0 if own is None or own.coding.binary else float(np.abs(own.effects).mean()) or 1.0


def within_caps(
    problem: CappedProblem, learner: Learner, shrunken: ScoreTable | None = None, penalty: float = 0.0
) -> tuple[Policy, CapsOutcome]:
    """With ``shrunken`` scores, the rule keeps to the caps by the raw ones too. Each split pays ``penalty``."""
    split, caps, rows = problem.split, problem.caps, problem.split.learning
    covariates = problem.covariates.take(rows)
    smoothed = split.scores.take(rows) if shrunken is None else shrunken
    program = problem.program(rows, smoothed)
    estimated = [place for place, name in enumerate(caps.limits) if name != "treated"]
    if shrunken is not None and estimated:
        program = program.also_within(problem.program(rows), estimated)
    penalty /= program.unit * (
        len(smoothed) if smoothed.sample_weight is None else smoothed.sample_weight.sum()
    )
    search = LagrangianSearch(learner, covariates, program, penalty)
    best, lower_bound = search.best(program.limits)
    if caps.confidence is None:
        return conclude(search, best, lower_bound)
    used, aside = ~split.held_out, split.certifying
    # Rules that fit the noise in the harm scores would fail their test, so the fitted bound proposes them.
    cautious = problem.program(rows, smoothed, smoothed.means is not None)
    judging = split.scores.take(aside)
    passed = certified_candidates(
        LagrangianSearch(learner, covariates, cautious, penalty),
        problem.covariates.take(aside),
        judging,
        [(problem.shares(aside, judging)[name], cap) for name, cap in caps.certifiable.items()],
        caps.confidence,
    )
    overall, everybody = problem.program(used), problem.covariates.take(used)
    usable = [rule for rule in passed if not overall.excess(overall.figures(rule.policy.decide(everybody)))]
    chosen = min(usable, key=lambda rule: rule.figures[0], default=search.nobody)
    policy, outcome = conclude(
        search, replace(chosen, figures=program.figures(chosen.policy.decide(covariates))), lower_bound
    )
    return policy, replace(outcome, met=True, certifying_rows=int(aside.sum()), certified=bool(usable))
