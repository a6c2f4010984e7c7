"""The four classifiers by empirical risk minimisation: the paper's Algorithms 1 and 2, cross-fitted."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from acupolicy.common import checks
from acupolicy.common.arrays import Bools
from acupolicy.errors import InputError
from acupolicy.minimax.benefit import benefit_range
from acupolicy.minimax.bounds import PLUG_IN, Classifiers, each_arms_bounds
from acupolicy.minimax.pieces import EFFECT, OUTLOOK, Piece
from acupolicy.nuisance.crossfit import UNSEEN_FOLD
from acupolicy.rules.learning.goals import Goal
from acupolicy.rules.learning.policy_classes import check_class, make_learner
from acupolicy.rules.learning.trees import Trees
from acupolicy.rules.policy import Policy
from acupolicy.scores.table import ScoreTable
from acupolicy.study.covariates import Covariates

ROLES = tuple(field.name for field in fields(Classifiers))


def check_classifiers(classifiers: Any, trees: Trees) -> dict[str, Any]:
    """The policy class of each classifier that is not the plug-in one."""
    if isinstance(classifiers, Mapping):
        classes = {
            checks.one_of(role, "classifier", ROLES): check_class(choice, "classifiers", trees)
            for role, choice in classifiers.items()
        }
    else:
        classes = dict.fromkeys(ROLES, check_class(classifiers, "classifiers", trees))
    if "randomized" in classes.values():
        raise InputError(
            'A classifier cannot be "randomized". Use "plugin", "tree", "thresholds" or "linear".'
        )
    return {role: choice for role, choice in classes.items() if choice != "plugin"}


@dataclass(frozen=True, eq=False)
class LearnedClassifiers:
    """``sides`` are cross-fitted. ``rules`` were learned from all of the learning rows, and judge the others."""

    sides: Classifiers
    rules: dict[str, Policy]


class ClassifierLearners:
    def __init__(
        self,
        classes: dict[str, Any],
        covariates: Covariates,
        scores: ScoreTable,
        seed: int,
        n_jobs: int | None,
    ) -> None:
        self._roles, self._folds = list(classes), scores.folds
        self._parts = {
            fold: _Part(classes, covariates, scores, fold, seed, n_jobs)
            for fold in ([*range(scores.folds.max() + 1), UNSEEN_FOLD] if classes else [])
        }

    def learn(self, goal: Goal) -> LearnedClassifiers:
        if not self._roles:
            return LearnedClassifiers(PLUG_IN, {})
        sides = {role: np.zeros(len(self._folds), bool) for role in self._roles}
        for fold, part in self._parts.items():
            rules = part.learn(goal)
            for role, rule in rules.items():
                sides[role][self._folds == fold] = rule.decide(part.judged)
        return LearnedClassifiers(Classifiers(**sides), rules)


class _Part:
    """Learns the classifiers for the rows of one fold, from the rows of the others."""

    def __init__(
        self,
        classes: dict[str, Any],
        covariates: Covariates,
        scores: ScoreTable,
        fold: int,
        seed: int,
        n_jobs: int | None,
    ) -> None:
        rows = (scores.folds != fold) & (scores.folds != UNSEEN_FOLD)
        self.judged = covariates.take(scores.folds == fold)
        self._covariates, self._scores = covariates.take(rows), scores.take(rows)
        distinct = {id(choice): choice for choice in classes.values()}
        learners = {
            key: make_learner(choice, self._covariates, seed, n_jobs) for key, choice in distinct.items()
        }
        self._learners = {role: learners[id(choice)] for role, choice in classes.items()}
        # These two do not depend on the utility.
        self._rules = self._fit({"outlook": OUTLOOK, "effect": EFFECT})
        sides: dict[str, Bools] = {
            role: rule.decide(self._covariates) > 0 for role, rule in self._rules.items()
        }
        self._sides = Classifiers(**sides)

    def _fit(self, pieces: dict[str, Piece]) -> dict[str, Policy]:
        return {
            role: self._learners[role].fit(piece.reward(self._scores))
            for role, piece in pieces.items()
            if role in self._learners
        }

    def learn(self, goal: Goal) -> dict[str, Policy]:
        region = goal.region(self._scores)
        (bounds,) = each_arms_bounds(self._scores, goal.odds_ratio, self._sides, region)
        lowest, highest = benefit_range(self._scores, goal.utility, bounds, 1, region, goal.prices)
        return self._rules | self._fit({"never": region.least(lowest), "always": region.most(highest)})
