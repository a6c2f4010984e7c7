"""The default learner: gradient-boosted stumps, with as many rounds as the data support."""

from dataclasses import dataclass
from typing import Any

import lightgbm
import numpy as np

from acupolicy.common.arrays import Floats
from acupolicy.common.parallel import stop_if_abandoned
from acupolicy.data.covariates import Covariates
from acupolicy.scores.model import Purpose, Sample

# One thread per model makes results the same on any machine. Models run side by side instead.
REPRODUCIBLE = {"num_threads": 1, "deterministic": True, "force_col_wise": True, "verbosity": -1}

_ROUNDS_PER_CHECK = 10
_CHECKS_WITHOUT_GAIN = 4
_LEAST_GAIN = 1e-4
_RARE = 0.02
_VALIDATION_SHARE = 0.2
# Past this many rows, those kept for validation are not worth a second fit.
_PLENTY = 50_000
# A sample of this many rows fits stumps so well that more would only add time.
_ENOUGH = 150_000


@dataclass(frozen=True, eq=False)
class Stumps:
    booster: Any

    def predict(self, covariates: Covariates) -> Floats:
        return np.asarray(self.booster.predict(covariates.values, num_threads=1) if len(covariates) else [])


def as_dataset(sample: Sample, params: dict[str, Any], reference: Any = None) -> Any:
    covariates, target, weights, _ = sample
    categories = [j for j, column in enumerate(covariates.columns) if column.kind == "category"]
    return lightgbm.Dataset(
        covariates.values, target, reference, weights, categorical_feature=categories or "auto", params=params
    )


def fit_stumps(sample: Sample, binary: bool, seed: int, purpose: Purpose) -> Stumps | None:
    """None if there is too little to learn from.

    It gets the number of rounds with the least validation loss, with two exceptions. Unless rows are plenty, an
    outcome model gets twice as many: stopping early shrinks it, and shrinkage, unlike noise, biases the scores.
    A propensity stops once progress is slow, because the last small gains mostly make weights more extreme.
    """
    target, clusters, n = sample.target, sample.clusters, len(sample.target)
    params = REPRODUCIBLE | {
        "objective": "binary" if binary else "regression",
        "num_leaves": 2,
        "learning_rate": float(np.clip(0.1 * (n / 5_000) ** 0.35, 0.1, 0.5)),
        "min_data_in_leaf": int(np.clip(n // 10, 2, 20)),
        "max_cat_to_onehot": 32,
        "feature_pre_filter": False,
        "bin_construct_sample_cnt": _PLENTY,
        "seed": seed,
    }
    if binary and not _RARE < target.mean() < 1 - _RARE:
        params["max_delta_step"] = 5.0  # Newton's step overshoots wildly where an event is rare.
    groups = np.arange(n) if clusters is None else np.unique(clusters, return_inverse=True)[1]
    places = np.random.default_rng(seed).permutation(groups.max() + 1)
    judging = places[groups] < len(places) * min(_VALIDATION_SHARE, _PLENTY / n)
    fitting = ~judging & (places[groups] < len(places) * (_PLENTY + _ENOUGH) / n + 1)
    if not fitting.any() or np.ptp(target[fitting]) == 0:
        return None
    learning, validation = as_dataset(sample.take(fitting), params), sample.take(judging)
    booster = lightgbm.Booster(params, learning).add_valid(
        as_dataset(validation, params, learning), "validation"
    )
    least_gain = min(0.005, 0.3 / n**0.5) if purpose == "propensity" else _LEAST_GAIN
    losses = _validation_losses(booster, 1_500 if n < _PLENTY else 400, least_gain)
    rounds = _ROUNDS_PER_CHECK * (1 + int(np.argmin(losses)))
    if n < _PLENTY:
        booster = lightgbm.Booster(params, as_dataset(sample, params))
        _boost(booster, round(rounds * (2 if purpose == "outcome" else 1) / (1 - _VALIDATION_SHARE)))
    else:
        booster.best_iteration = rounds
    return Stumps(booster.free_dataset())


def _validation_losses(booster: Any, most: int, least_gain: float) -> Floats:
    """Boost until the loss has stopped falling, and give its value at each check."""
    losses: list[float] = []
    while len(losses) * _ROUNDS_PER_CHECK < most:
        _boost(booster, _ROUNDS_PER_CHECK)
        losses.append(booster.eval_valid()[0][2])
        earlier, latest = losses[:-_CHECKS_WITHOUT_GAIN], losses[-_CHECKS_WITHOUT_GAIN:]
        if earlier and min(latest) > min(earlier) * (1 - least_gain):
            break
    return np.array(losses)


def _boost(booster: Any, rounds: int) -> None:
    for _ in range(rounds):
        stop_if_abandoned()
        booster.update()
