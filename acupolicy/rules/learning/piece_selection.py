"""The four classifiers by empirical risk minimisation: the paper's Algorithms 1 and 2, cross-fitted."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from acupolicy.common import checks
from acupolicy.errors import InputError
from acupolicy.minimax.benefit import benefit_range
from acupolicy.minimax.bounds import PLUG_IN, Classifiers, each_arms_bounds
from acupolicy.minimax.pieces import EFFECT, OUTLOOK, Piece
from acupolicy.nuisance.crossfit import UNSEEN_FOLD
from acupolicy.rules.learning.goals import Goal
from acupolicy.rules.learning.policy_classes import Learner, check_class, make_learner
from acupolicy.rules.learning.trees import Trees
from acupolicy.rules.policy import Policy
from acupolicy.scores.table import ScoreTable
from acupolicy.study.covariates import Covariates

ROLES = tuple(field.name for field in fields(Classifiers))


def check_classifiers(classifiers: Any, trees: Trees) -> dict[str, Any]:
    """The policy class of each classifier that is not the plug-in one."""
    if isinstance(classifiers, Mapping):
        roles = {checks.one_of(role, "classifier", ROLES): choice for role, choice in classifiers.items()}
        classes = {role: check_class(choice, "classifiers", trees) for role, choice in roles.items()}
    else:
        classes = dict.fromkeys(ROLES, check_class(classifiers, "classifiers", trees))
    if "randomized" in classes.values():
        raise InputError('No classifier is "randomized". Use "plugin", "tree", "thresholds" or "linear".')
    return {role: choice for role, choice in classes.items() if choice != "plugin"}


@dataclass(frozen=True, eq=False)
class LearnedClassifiers:
    """The ``sides`` say, by cross-fitting, on which side of each classifier's boundary each row lies.

    The ``rules`` were learned from all of the learning rows, and judge the others.
    """

    sides: Classifiers
    rules: dict[str, Policy]


class ClassifierLearners:
    """Each fold's classifiers are learned from the rows of the other folds, for any number of goals."""

    def __init__(
        self,
        classes: dict[str, Any],
        covariates: Covariates,
        scores: ScoreTable,
        seed: int,
        n_jobs: int | None,
    ) -> None:
        self._roles, self._covariates, self._folds = list(classes), covariates, scores.folds
        self._parts = {}
        for fold in [*range(scores.folds.max() + 1), UNSEEN_FOLD] if classes else []:
            rows = (scores.folds != fold) & (scores.folds != UNSEEN_FOLD)
            own, own_scores = covariates.take(rows), scores.take(rows)
            distinct = {id(choice): choice for choice in classes.values()}
            made = {key: make_learner(choice, own, seed, n_jobs) for key, choice in distinct.items()}
            learners = {role: made[id(choice)] for role, choice in classes.items()}
            # These two do not depend on the goal.
            rules = _fit(learners, own_scores, outlook=OUTLOOK, effect=EFFECT)
            sides = Classifiers(**{role: rule.decide(own) > 0 for role, rule in rules.items()})
            self._parts[fold] = learners, own_scores, rules, sides

    def learn(self, goal: Goal) -> LearnedClassifiers:
        if not self._roles:
            return LearnedClassifiers(PLUG_IN, {})
        crossed = {role: np.zeros(len(self._folds), bool) for role in self._roles}
        for fold, (learners, scores, rules, sides) in self._parts.items():
            region, judged = goal.region(scores), self._folds == fold
            (bounds,) = each_arms_bounds(scores, goal.odds_ratio, sides, region)
            lowest, highest = benefit_range(scores, goal.utility, bounds, 1, region, goal.prices)
            rules = rules | _fit(learners, scores, never=region.least(lowest), always=region.most(highest))
            for role, rule in rules.items():
                crossed[role][judged] = rule.decide(self._covariates.take(judged))
        return LearnedClassifiers(Classifiers(**crossed), rules)


def _fit(learners: dict[str, Learner], scores: ScoreTable, **pieces: Piece) -> dict[str, Policy]:
    """For each role that has a learner, the rule that best tells where its piece is positive."""
    return {role: learners[role].fit(own.reward(scores)) for role, own in pieces.items() if role in learners}
