"""The default learner: a ridge regression, and then small boosted trees for whatever it leaves."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from acupolicy.common.arrays import Bools, Floats
from acupolicy.common.estimate import effective_size, variance_of_mean, weighted_mean
from acupolicy.data.covariates import Covariates
from acupolicy.data.sites import mixed_rows
from acupolicy.errors import import_lightgbm
from acupolicy.nuisance.bins import BINNING, Bins
from acupolicy.nuisance.boosting import (
    MAX_VALIDATION_ROWS,
    REPRODUCIBLE,
    ROUNDS_PER_CHECK,
    VALIDATION_SHARE,
    boost,
    subsample,
    validation_losses,
    validation_split,
)
from acupolicy.nuisance.model import Purpose, Sample
from acupolicy.nuisance.ridge import Regressors, Ridge, RidgeFit, fit_ridge, learn_regressors

_LEAVES = 6
_MIN_IMPROVEMENT = 5e-4
_PATIENCE = 2
# Among few covariates, trees that gain nothing at first can still stumble on a pattern. Among many they do not.
_FEW_COVARIATES = 12
_MIN_ROWS = 60
# With fewer rows, a validation part cannot show what the score tests of all rows did not.
_MIN_ROWS_IF_NONE_SELECTED = 3_000
# By how many standard errors the trees must lower the validation loss. Noise in a propensity makes weights extreme.
_MIN_GAIN_IN_SE = {"propensity": 1.5, "outcome": 0.5, "scores": 1.0}
# A missed interaction biases the scores, where a needless one only adds a little noise.
ENTRY_THRESHOLD = {"propensity": 0.85, "outcome": 0.8, "scores": 1.0}


@dataclass(frozen=True, eq=False)
class RidgeTrees:
    """A target that is not ``binary`` was fitted in units of ``scale`` from ``centre``."""

    ridge: Ridge
    booster: Any
    binary: bool
    centre: float
    scale: float

    def predict(self, covariates: Covariates) -> Floats:
        link = self.ridge.link(covariates) + self.boosted(covariates)
        return np.asarray(expit(link) if self.binary else self.centre + self.scale * link)

    def boosted(self, covariates: Covariates) -> Floats:
        """What the trees add to the link."""
        if self.booster is None or not len(covariates):
            return np.zeros(len(covariates))
        return np.asarray(self.booster.predict(covariates.values, raw_score=True, num_threads=1))


def fit_ridge_trees(sample: Sample, binary: bool, seed: int, purpose: Purpose) -> RidgeTrees:
    if len(rows := subsample(np.arange(len(sample.target)), sample.clusters, seed)) < len(sample.target):
        sample = sample.take(rows)
    return fit_on_regressors(regressors_of(sample), sample, binary, seed, purpose)[0]


def regressors_of(sample: Sample) -> Regressors:
    return learn_regressors(sample.covariates, sample.target, _effective_weights(sample))


def fit_on_regressors(
    regressors: Regressors, sample: Sample, binary: bool, seed: int, purpose: Purpose
) -> tuple[RidgeTrees, RidgeFit]:
    centre, scale = (0.0, 1.0) if binary else (float(sample.target.mean()), float(sample.target.std()) or 1.0)
    sample = sample._replace(target=(sample.target - centre) / scale)
    fit = fit_ridge(regressors, sample.target, binary, ENTRY_THRESHOLD[purpose])
    fitting, validating = validation_split(len(sample.target), sample.clusters, seed)
    enough = (
        fitting.sum() >= (_MIN_ROWS if fit.ridge.has_selected else _MIN_ROWS_IF_NONE_SELECTED)
        and np.ptp(sample.target[fitting]) > 0
    )
    booster = _boost_from(fit.link, sample, (fitting, validating), binary, seed, purpose) if enough else None
    return RidgeTrees(fit.ridge, booster, binary, centre, scale), fit


def _effective_weights(sample: Sample) -> Floats:
    """Weights that add up to the effective sample size. A cluster of like targets counts as one row."""
    weights = np.ones(len(sample.target)) if sample.weights is None else sample.weights
    whole = sample.clusters is not None and not mixed_rows(sample.clusters, sample.target).any()
    units = np.bincount(sample.clusters, weights) if whole and sample.clusters is not None else weights
    return np.asarray(weights * effective_size(units) / weights.sum() if weights.any() else weights + 1)


def _boost_from(
    link: Floats, sample: Sample, parts: tuple[Bools, Bools], binary: bool, seed: int, purpose: Purpose
) -> Any:
    """Trees that start from the ridge's link, or None if they do not clearly improve on it."""
    (fitting, validating), n = parts, len(link)
    params = (
        REPRODUCIBLE
        | BINNING
        | {
            "objective": "binary" if binary else "regression",
            "num_leaves": _LEAVES,
            "learning_rate": float(np.clip(0.1 * (n / 5_000) ** 0.3, 0.1, 0.3)),
            "min_data_in_leaf": int(np.clip(n // 40, 5, 20)),
            "lambda_l2": 5.0,
            "max_cat_to_onehot": 8,
            "min_data_per_group": 10,
            "seed": seed,
        }
    )
    bins = sample.bins or Bins(sample.covariates, np.ones(n, bool))

    def dataset(some: Bools) -> Any:
        part = bins.dataset(np.flatnonzero(some) if sample.rows is None else sample.rows[some])
        part.set_label(sample.target[some]).set_init_score(link[some])
        return part if sample.weights is None else part.set_weight(sample.weights[some])

    lightgbm, validation = import_lightgbm(), sample.take(validating)
    booster = lightgbm.Booster(params, dataset(fitting)).add_valid(dataset(validating), "validation")
    before = _losses(link[validating], validation.target, binary)
    to_beat = weighted_mean(before, validation.weights)
    patient = len(sample.covariates.columns) <= _FEW_COVARIATES
    losses = validation_losses(booster, 600, _MIN_IMPROVEMENT, _PATIENCE, math.inf if patient else to_beat)
    if not losses.min() < to_beat:
        return None
    booster.best_iteration = rounds = ROUNDS_PER_CHECK * (1 + int(np.argmin(losses)))
    added = booster.predict(validation.covariates.values, raw_score=True, num_threads=1)
    gains = before - _losses(link[validating] + added, validation.target, binary)
    error = math.sqrt(variance_of_mean(gains, validation.weights, validation.clusters))
    if not weighted_mean(gains, validation.weights) > _MIN_GAIN_IN_SE[purpose] * error:
        return None
    if n < MAX_VALIDATION_ROWS:
        booster = lightgbm.Booster(params, dataset(np.ones(n, bool)))
        boost(booster, round(rounds / (1 - VALIDATION_SHARE)))
    return booster.free_dataset()


def _losses(link: Floats, target: Floats, binary: bool) -> Floats:
    return np.asarray(np.logaddexp(0, link) - target * link if binary else (target - link) ** 2)
