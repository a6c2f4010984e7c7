"""Fit one model of a conditional mean, with one of our learners or the user's."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from acupolicy.common import checks
from acupolicy.common.arrays import Floats
from acupolicy.data.covariates import Covariates
from acupolicy.data.design import Term, design_matrix, learn_terms
from acupolicy.errors import InputError
from acupolicy.scores.estimate import weighted_mean
from acupolicy.scores.model import Constant, Model, Purpose, Sample

STUMPS = "stumps"


@dataclass(frozen=True, eq=False)
class UsersModel:
    fitted: Any
    terms: tuple[Term, ...]

    def predict(self, covariates: Covariates) -> Floats:
        if len(covariates) == 0:
            return np.zeros(0)
        matrix = design_matrix(self.terms, covariates)
        probable = hasattr(self.fitted, "predict_proba")
        values = self.fitted.predict_proba(matrix)[:, 1] if probable else self.fitted.predict(matrix)
        predictions = np.asarray(values, dtype=np.float64).reshape(-1)
        if not np.isfinite(predictions).all():
            raise InputError(
                f"The learner {type(self.fitted).__name__} predicted NaN or infinity. Choose another learner."
            )
        return predictions


def check_learner(learner: Any, name: str) -> None:
    if learner is None or (isinstance(learner, str) and checks.one_of(learner, name, [STUMPS])):
        return
    if isinstance(learner, type) or not hasattr(learner, "fit") or not _predicts(learner):
        raise InputError(f"{name} must be an object with fit and predict, such as LogisticRegression().")
    if is_classifier(learner) and not hasattr(learner, "predict_proba"):
        raise InputError(f"{name} gives labels, not probabilities. Wrap it in CalibratedClassifierCV.")


def _predicts(learner: Any) -> bool:
    return hasattr(learner, "predict") or hasattr(learner, "predict_proba")


def is_classifier(learner: Any) -> bool:
    tags = learner.__sklearn_tags__() if hasattr(learner, "__sklearn_tags__") else None
    return hasattr(learner, "predict_proba") or getattr(tags, "estimator_type", None) == "classifier"


def is_binary(target: Floats) -> bool:
    return bool(((target == 0) | (target == 1)).all())


def seeded_copy(learner: Any, seed: int) -> Any:
    """An unfitted copy, in which every ``random_state`` that was left open is set."""
    from sklearn.base import clone

    fresh = clone(learner, safe=False)
    params = fresh.get_params() if hasattr(fresh, "get_params") else {}
    unset = {name: seed for name, value in params.items() if name.endswith("random_state") and value is None}
    return fresh.set_params(**unset) if unset else fresh


def weight_argument(learner: Any) -> str | None:
    """The argument of ``fit`` that takes sample weights, if there is one."""
    from sklearn.utils.validation import has_fit_parameter

    if hasattr(learner, "steps"):
        name, last = learner.steps[-1]
        inner = weight_argument(last)
        return inner and f"{name}__{inner}"
    inner_learner = getattr(learner, "estimator", None) if hasattr(learner, "refit") else None
    takes_weights = has_fit_parameter(learner, "sample_weight") or (
        inner_learner is not None and weight_argument(inner_learner) == "sample_weight"
    )
    return "sample_weight" if takes_weights else None


def fit_model(learner: Any, sample: Sample, seed: int, purpose: Purpose) -> Model:
    covariates, target, weights, _ = sample
    if weights is not None and not weights.any():
        weights = None
    mean, binary = weighted_mean(target, weights), is_binary(target)
    if np.ptp(target) == 0:
        return Constant(mean)
    if learner is None:
        from acupolicy.scores.ridge_trees import fit_ridge_trees

        return fit_ridge_trees(sample._replace(weights=weights), binary, seed, purpose)
    if learner == STUMPS:
        from acupolicy.scores.stumps import fit_stumps

        return fit_stumps(sample._replace(weights=weights), binary, seed, purpose) or Constant(mean)
    if is_classifier(learner) and not binary:
        raise InputError(
            "The outcome is not binary, so outcome_learner must be a regressor, not a classifier."
        )
    terms, fitted = learn_terms(covariates), seeded_copy(learner, seed)
    # A conditional mean is still estimated without weights, so a learner that takes none is fine.
    argument = None if weights is None else weight_argument(fitted)
    labels = target.astype(int) if is_classifier(learner) else target
    fitted.fit(design_matrix(terms, covariates), labels, **({argument: weights} if argument else {}))
    return UsersModel(fitted, terms)
