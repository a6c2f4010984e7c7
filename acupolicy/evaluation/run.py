"""What all the rules of one fit share: the study, its scores and its splits."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from acupolicy.common.arrays import Bools, Floats
from acupolicy.common.estimate import weighted_mean
from acupolicy.common.notes import Note
from acupolicy.diagnostics.covariate_benchmarks import CovariateBenchmarks
from acupolicy.diagnostics.positivity import LostGroup
from acupolicy.diagnostics.tables import Diagnosis, diagnose
from acupolicy.effects.exploration import Exploration
from acupolicy.effects.individuals import Predictor, fit_predictor
from acupolicy.effects.shrinkage import shrink
from acupolicy.effects.smoothing import smoothed_scores
from acupolicy.evaluation.metrics import EvaluationSample
from acupolicy.rules.learning.planning import Plan
from acupolicy.rules.learning.rules import Learned
from acupolicy.rules.learning.splits import Split, pool
from acupolicy.rules.policy import Policy
from acupolicy.scores.scored_study import ScoredStudy
from acupolicy.scores.table import ScoreTable
from acupolicy.study.study import Study


@dataclass(frozen=True, eq=False)
class Run:
    """A scored study. The ``lost`` groups were all but never followed to their outcome in some arm.

    The ``benchmarks`` are how far covariates move the odds of treatment, where the propensity was fitted.
    """

    plan: Plan
    study: Study | ScoredStudy
    splits: list[Split]
    exploration: Exploration
    score_notes: list[Note]
    lost: list[LostGroup] = field(default_factory=list)
    benchmarks: CovariateBenchmarks | None = None

    @property
    def notes(self) -> list[Note]:
        return [*self.plan.notes, *self.study.notes, *self.score_notes]

    @property
    def main(self) -> Split:
        """The split that gives the rule."""
        return self.splits[0]

    @property
    def folds(self) -> list[Split]:
        """The splits that cross-validate it, one repeat after another."""
        return self.splits[1:]

    @property
    def scores(self) -> ScoreTable:
        return self.main.scores

    @property
    def judged_rows(self) -> Bools:
        """Those on which the rule itself is judged: the held-out rows of a single split, or else all."""
        return self.main.held_out if self.main.held_out.any() else ~self.main.held_out

    def sample_of(self, learned: Learned, rows: Bools) -> EvaluationSample:
        sides, decisions = learned.classifiers.sides, self.decisions(learned.policy)
        lottery = None if learned.rivals is None else self.lottery_decisions(learned)[rows]
        return EvaluationSample(self.scores.take(rows), sides.take(rows), decisions[rows], lottery=lottery)

    def lottery_decisions(self, learned: Learned) -> Floats:
        """Those of the rule's rival under caps. If they allow no lottery, it treats nobody."""
        return np.zeros(len(self.scores)) if learned.lottery is None else self.decisions(learned.lottery)

    def decisions(self, policy: Policy) -> Floats:
        """A rule's decision for every row of the study."""
        return np.asarray(policy.decide(self.study.covariates), dtype=np.float64)

    def changed_share(self, first: Floats, second: Floats) -> float:
        """The share of decisions that differ."""
        return weighted_mean(np.minimum(1, np.abs(first - second)), self.scores.sample_weight)

    @cached_property
    def judging(self) -> list[ScoreTable]:
        """The scores of the held-out rows: for each repeat of cross-validation, or for a single split."""
        if self.folds:
            return pool(self.folds, [fold.scores for fold in self.folds])
        return [self.scores.take(self.main.held_out)] if self.main.held_out.any() else []

    @cached_property
    def smoothed(self) -> ScoreTable:
        """The scores with a model's effects in place of the raw ones, from which no rule can select noise."""
        model = self.main.shrunken if self.main.learning.all() else None
        if model is None:
            model = shrink(
                self.scores, self.study.covariates.select(self.study.features), deep=self.plan.deep
            )
        return smoothed_scores(self.scores, model.scores)

    @cached_property
    def predictor(self) -> Predictor:
        """The shrunken model in a form for new people. Few fits need that, so it is fitted again when one does."""
        features = self.study.covariates.select(self.study.features)
        return fit_predictor(self.scores, features, self.main.learning, self.plan.deep)

    @cached_property
    def diagnosis(self) -> Diagnosis | None:
        return diagnose(self.study, self.scores) if isinstance(self.study, Study) else None
