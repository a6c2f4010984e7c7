"""Fit one model of a conditional mean, with one of our learners or the user's."""

from typing import Any

import numpy as np

from acupolicy.common import checks
from acupolicy.common.arrays import Floats
from acupolicy.common.estimate import weighted_mean
from acupolicy.errors import InputError, import_lightgbm
from acupolicy.nuisance.distribution import MIN_CUTS, fit_distribution
from acupolicy.nuisance.external.parts import is_classifier as is_classifier
from acupolicy.nuisance.external.parts import is_undecided, predicts, seeded_copy
from acupolicy.nuisance.model import Constant, Model, Purpose, Sample
from acupolicy.nuisance.ridge_trees import fit_ridge_trees

STUMPS = "stumps"
_NAMES = {
    "propensity": "the propensity model (propensity_learner)",
    "outcome": "the outcome model (outcome_learner)",
    "scores": "the model of the scores (outcome_learner)",
}


def check_learner(learner: Any, name: str) -> None:
    if learner is None or (isinstance(learner, str) and checks.one_of(learner, name, [STUMPS])):
        return
    if isinstance(learner, type) or not hasattr(learner, "fit") or not predicts(learner):
        raise InputError(f"{name} must be an object with fit and predict, such as LogisticRegression().")
    if is_classifier(learner) and not hasattr(learner, "predict_proba") and not is_undecided(learner):
        raise InputError(f"{name} gives labels, not probabilities. Wrap it in CalibratedClassifierCV.")


def is_binary(target: Floats) -> bool:
    return bool(((target == 0) | (target == 1)).all())


def takes_weights(learner: Any) -> bool:
    from acupolicy.nuisance.external.weights import route_weights

    return route_weights(seeded_copy(learner, 0)).argument is not None


def fit_models(learner: Any, sample: Sample, seed: int, purpose: Purpose, name: str) -> list[Model]:
    """Models that between them predict each column of the target. Those after the first are its nested events."""
    if learner is None and sample.target.shape[1] > MIN_CUTS and np.ptp(sample.target[:, 0]) > 0:
        import_lightgbm()
        return [fit_distribution(_weighed(sample), seed, purpose)]
    return [
        fit_model(learner, sample._replace(target=y), seed, purpose, name=name, derived=j > 0)
        for j, y in enumerate(sample.target.T)
    ]


def _weighed(sample: Sample) -> Sample:
    return sample if sample.weights is None or sample.weights.any() else sample._replace(weights=None)


def fit_model(
    learner: Any, sample: Sample, seed: int, purpose: Purpose, *, name: str = "", derived: bool = False
) -> Model:
    """``name`` is what messages call the model, if not after its purpose.

    Scores, and other targets that are ``derived`` from the one that the user chose a learner for, go to the
    default learner if theirs cannot take such values.
    """
    sample = _weighed(sample)
    mean, binary = weighted_mean(sample.target, sample.weights), is_binary(sample.target)
    if np.ptp(sample.target) == 0:
        return Constant(mean)
    if learner is not None and not isinstance(learner, str):
        from acupolicy.nuisance.external.fitting import fit_if_able, fit_users_model

        if is_classifier(learner) and not binary:
            raise InputError(
                "The outcome is not binary, so outcome_learner must be a regressor, not a classifier."
            )
        optional = (derived or purpose == "scores") and not is_classifier(learner)
        fit = fit_if_able if optional else fit_users_model
        if (
            model := fit(learner, sample, seed, name or _NAMES.get(purpose, f"the {purpose} model"))
        ) is not None:
            return model
    import_lightgbm()
    if learner == STUMPS:
        from acupolicy.nuisance.stumps import fit_stumps

        return fit_stumps(sample, binary, seed, purpose) or Constant(mean)
    return fit_ridge_trees(sample, binary, seed, purpose)
