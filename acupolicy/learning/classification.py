"""Any scikit-learn classifier as a class of rules."""

from typing import Any

import numpy as np

from acupolicy.common.arrays import Floats
from acupolicy.data.covariates import Covariates
from acupolicy.data.design import design_matrix, learn_terms
from acupolicy.learning.learner import trained_on
from acupolicy.policies.modelled import ClassifierPolicy
from acupolicy.scores.learners import seeded_copy, weight_argument


class ClassifierLearner:
    """The best rule classifies the sign of the reward with the least error, weighted by the reward's size."""

    def __init__(self, classifier: Any, covariates: Covariates, seed: int) -> None:
        self._classifier, self._covariates, self._seed = classifier, covariates, seed
        self._terms = learn_terms(covariates)
        self._matrix = design_matrix(self._terms, covariates)

    def fit(self, reward: Floats) -> ClassifierPolicy:
        from sklearn.dummy import DummyClassifier

        labels, sizes = (reward > 0).astype(int), np.abs(reward)
        if np.ptp(labels) == 0:
            fitted = DummyClassifier().fit(self._matrix, labels)
        else:
            fitted = seeded_copy(self._classifier, self._seed)
            fitted.fit(self._matrix, labels, **{str(weight_argument(fitted)): sizes / sizes.mean()})
        return ClassifierPolicy(
            classifier=fitted,
            terms=self._terms,
            **trained_on(self._covariates),
            solver=type(self._classifier).__name__,
            method="weighted classification",
        )
