"""The paper's learner: gradient-boosted stumps, with as many rounds as the data support."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from acupolicy.common.arrays import Bools, Floats, Ints
from acupolicy.common.estimate import weighted_mean
from acupolicy.errors import import_lightgbm
from acupolicy.nuisance.boosting import REPRODUCIBLE, as_dataset, boost
from acupolicy.nuisance.model import Constant, Model, Purpose, Sample, is_binary
from acupolicy.study.covariates import Covariates

# One stump moves the loss less than its noise, so it is checked after several, and may stall for a few checks.
_ROUNDS_PER_CHECK, _PATIENCE = 10, 4
_VALIDATION_SHARE = 0.2  # As one fold of five.
# Past this many rows, those kept for validation are not worth a second fit, and more to learn from only add time.
_MAX_VALIDATION_ROWS, _MAX_TRAINING_ROWS = 50_000, 150_000


@dataclass(frozen=True, eq=False)
class Stumps:
    booster: Any

    def predict(self, covariates: Covariates) -> Floats:
        return np.asarray(self.booster.predict(covariates.values, num_threads=1) if len(covariates) else [])


def fit_stumps(sample: Sample, seed: int, purpose: Purpose) -> Model:
    """The mean alone if there is too little to learn from.

    It gets the number of rounds with the least validation loss, with two exceptions. Unless rows are plenty, an
    outcome model gets twice as many: stopping early shrinks it, and shrinkage, unlike noise, biases the scores.
    A propensity stops once progress is slow, because the last small gains mostly make weights more extreme.
    """
    lightgbm, target, n = import_lightgbm(), sample.target, len(sample.target)
    binary = is_binary(target)
    params = REPRODUCIBLE | {
        "objective": "binary" if binary else "regression",
        "num_leaves": 2,
        "learning_rate": float(np.clip(0.1 * (n / 5_000) ** 0.35, 0.1, 0.5)),
        "min_data_in_leaf": int(np.clip(n // 10, 2, 20)),
        "max_cat_to_onehot": 32,
        "feature_pre_filter": False,
        "bin_construct_sample_cnt": _MAX_VALIDATION_ROWS,
        "seed": seed,
    }
    if binary and not 0.02 < target.mean() < 0.98:
        params["max_delta_step"] = 5.0  # Newton's step overshoots wildly where an event is rare.
    fitting, validating = _validation_split(n, sample.clusters, seed)
    if not fitting.any() or np.ptp(target[fitting]) == 0:
        return Constant(weighted_mean(target, sample.weights))
    learning, validation = as_dataset(sample.take(fitting), params), sample.take(validating)
    booster = lightgbm.Booster(params, learning).add_valid(
        as_dataset(validation, params, learning), "validation"
    )
    min_improvement = min(0.005, 0.3 / n**0.5) if purpose == "propensity" else 1e-4
    losses = _validation_losses(booster, 1_500 if n < _MAX_VALIDATION_ROWS else 400, min_improvement)
    rounds = _ROUNDS_PER_CHECK * (1 + int(np.argmin(losses)))
    if n < _MAX_VALIDATION_ROWS:
        booster = lightgbm.Booster(params, as_dataset(sample, params))
        boost(booster, round(rounds * (2 if purpose.endswith("outcome") else 1) / (1 - _VALIDATION_SHARE)))
    else:
        booster.best_iteration = rounds
    return Stumps(booster.free_dataset())


def _validation_split(n: int, clusters: Ints | None, seed: int) -> tuple[Bools, Bools]:
    """The rows to fit and those to validate on. Clusters stay whole, and a very large study is sampled."""
    groups = np.arange(n) if clusters is None else np.unique(clusters, return_inverse=True)[1]
    positions = np.random.default_rng(seed).permutation(groups.max() + 1)
    validating = positions[groups] < len(positions) * min(_VALIDATION_SHARE, _MAX_VALIDATION_ROWS / n)
    return ~validating & (
        positions[groups] < len(positions) * (_MAX_VALIDATION_ROWS + _MAX_TRAINING_ROWS) / n + 1
    ), validating


def _validation_losses(booster: Any, max_rounds: int, min_improvement: float) -> Floats:
    """Early stopping: boost until some checks have not lowered the loss, and give its value at each check."""
    losses: list[float] = []
    while len(losses) * _ROUNDS_PER_CHECK < max_rounds:
        boost(booster, _ROUNDS_PER_CHECK)
        losses.append(booster.eval_valid()[0][2])
        earlier, latest = losses[:-_PATIENCE], losses[-_PATIENCE:]
        if earlier and min(latest) > min(earlier) * (1 - min_improvement):
            break
    return np.array(losses)
