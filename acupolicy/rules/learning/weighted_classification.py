"""Any scikit-learn classifier as a class of rules."""

from typing import Any

import numpy as np

from acupolicy.common.arrays import Floats
from acupolicy.nuisance.model import Sample
from acupolicy.rules.learning.learner import trained_on
from acupolicy.rules.modelled import ClassifierPolicy
from acupolicy.study.covariates import Covariates


class ClassifierLearner:
    """The best rule classifies the sign of the reward with the least error, weighted by the reward's size."""

    def __init__(self, classifier: Any, covariates: Covariates, seed: int) -> None:
        self._classifier, self._covariates, self._seed = classifier, covariates, seed

    def fit(self, reward: Floats) -> ClassifierPolicy:
        from sklearn.dummy import DummyClassifier

        from acupolicy.nuisance.external.fitting import fit_users_model

        labels, sizes = (reward > 0).astype(float), np.abs(reward)
        varied = np.ptp(labels) > 0
        sample = Sample(self._covariates, labels, sizes / sizes.mean() if varied else None)
        learner = self._classifier if varied else DummyClassifier()
        model = fit_users_model(learner, sample, self._seed, "the class of rules")
        return ClassifierPolicy(
            classifier=model.fitted,
            table=model.table,
            **trained_on(self._covariates),
            solver=type(self._classifier).__name__,
            method="weighted classification",
        )
