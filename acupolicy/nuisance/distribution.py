"""The default learner's model of a continuous outcome's chance of exceeding each of many cuts.

The cuts divide the outcome into cells, and each cell gets its normal score. A location-scale model, with one
regression for the score's mean and one for its dispersion, gives every chance, which a small logistic regression for
each cut calibrates. That misses an outcome whose parts have causes of their own, such as whether a cost is zero and
how large it is otherwise. So there is also a distribution regression: a ridge for each cut, on the same terms.
The two are stacked, which is to say mixed as best predicts rows left out.

Every target here is linear in the events, so their doubly robust scores can stand in for them.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from acupolicy.common.arrays import Floats, Ints
from acupolicy.common.blocks import blocks_of
from acupolicy.common.estimate import weighted_mean
from acupolicy.common.sampling import sample_rows
from acupolicy.nuisance.library import Scale
from acupolicy.nuisance.model import Sample, is_binary
from acupolicy.nuisance.ridge import Regressors, Ridge, fit_ridge, links, own_pull, regressors_of
from acupolicy.study.covariates import Covariates

# With fewer cuts, a model of its own for each costs no more.
MIN_CUTS = 3
# A logistic curve of this slope is nearly the normal one.
_PROBIT_TO_LOGIT = 1.7
# The cells are coarse, so an outcome may seem to be predicted exactly, which would make each chance 0 or 1.
_MIN_RESIDUAL_SD = 0.15
# Calibration and stacking have few parameters, and learn from at most so many rows.
_CALIBRATION_ROWS = 10_000
# A needless interaction would be shared by every cut.
_ENTRY_THRESHOLD = 1.0
# A cut's own weight and that of all cuts count alike where its two predictions have this sum of squared gaps.
_STACKING_SHRINKAGE = 2.0
# Only a limit: Newton's method stops once its steps are small.
_NEWTON_STEPS = 8
# The prior standard deviation of each coefficient of the calibration, in log odds. It is meant to be slight.
_CALIBRATION_PRIOR_SD = 0.3


@dataclass(frozen=True, eq=False)
class LocationScale:
    """The ``cuts`` and the usual ``residual_sd`` about a row's location, on the scale of normal scores."""

    cuts: Floats
    residual_sd: float

    def log_odds(self, location: Floats, dispersion: Floats) -> Floats:
        """``[cut, row]``. A row's standard deviation is ``1 + dispersion`` times the usual one."""
        slopes = _PROBIT_TO_LOGIT / self.residual_sd * _inverse_scale(dispersion)
        distances = location.astype(np.float32) - self.cuts[:, None].astype(np.float32)
        return np.asarray(distances * slopes.astype(np.float32))

    def terms(self, mean: Floats, location: Floats, dispersion: Floats) -> Floats:
        """``[term, row]``: the regressors of the calibration."""
        z, skew = location / self.residual_sd, (mean - location) / self.residual_sd
        narrowing = _inverse_scale(dispersion) - 1
        return np.array([np.ones(len(z)), z, location * z, skew, 2 * narrowing, narrowing * z], np.float32)


@dataclass(frozen=True, eq=False)
class Distribution:
    """The ``ridges`` are those of the mean, the location, the dispersion, and then each cut, on its ``scale``.

    ``stacking_weights`` are those of the calibrated location-scale model at each cut.
    """

    ridges: list[Ridge]
    scale: Scale
    location_scale: LocationScale
    calibration: Floats
    stacking_weights: Floats

    def predict(self, covariates: Covariates) -> Floats:
        """``[row, event]``."""
        values = np.empty((len(self.calibration), len(covariates)))
        for rows in blocks_of(len(covariates), len(self.ridges)):
            (mean, location, dispersion), own = np.split(links(self.ridges, covariates.take(rows)), [3])
            offset = self.location_scale.log_odds(location, dispersion)
            terms = self.location_scale.terms(mean, location, dispersion)
            parametric, weights = _logistic(offset + self.calibration @ terms), self.stacking_weights
            values[:, rows] = weights * parametric + (1 - weights) * self.scale.mean(own).clip(0, 1)
        return values.T


def fit_distribution(sample: Sample) -> Distribution:
    """The sample's targets are the outcome, and then the events that it exceeds each cut, from the lowest."""
    outcome, events = sample._replace(target=sample.target[:, 0].copy()), sample.target.T[1:].copy()
    regressors = regressors_of(outcome)
    mean = fit_ridge(
        regressors, (outcome.target - outcome.target.mean()) / (outcome.target.std() or 1.0), False
    )
    weights, some = regressors.weights, sample_rows(len(sample.target), _CALIBRATION_ROWS)
    cuts, levels = _normal_scores(events @ weights / weights.sum())
    scores = levels[0] + np.diff(levels) @ events
    location = fit_ridge(regressors, scores, False, _ENTRY_THRESHOLD)
    # A row's own outcome flatters the fit to it, and what follows would take that for precision.
    locations = location.leave_one_out()
    explained = weighted_mean(locations * (2 * scores - locations), weights)
    location_scale = LocationScale(cuts, float(np.sqrt(np.clip(1 - explained, _MIN_RESIDUAL_SD**2, 1))))
    # How much further from its location a row's score fell than a normal one would have, whose mean distance is 0.8.
    residuals = events - _logistic(location_scale.log_odds(locations, np.zeros(len(locations))))
    excess = (residuals * np.diff(np.abs(levels[:, None] - locations), axis=0)).sum(axis=0)
    dispersion = fit_ridge(regressors, excess / (0.8 * location_scale.residual_sd), False, _ENTRY_THRESHOLD)
    means = mean.leave_one_out(some)
    indices = locations[some], dispersion.leave_one_out(some)
    offset, terms = location_scale.log_odds(*indices), location_scale.terms(means, *indices)
    calibration, parametric = _calibrate(offset, terms, events[:, some], weights[some])
    selected = location.ridge.interactions + dispersion.ridge.interactions
    per_cut, scale, own = _fit_per_cut(regressors.with_interactions(selected), events, some)
    stacking_weights = _stacking_weights(parametric - own, events[:, some] - own, weights[some])
    ridges = [mean.ridge, location.ridge, dispersion.ridge, *per_cut]
    return Distribution(ridges, scale, location_scale, calibration, stacking_weights)


def _fit_per_cut(regressors: Regressors, events: Floats, some: Ints) -> tuple[list[Ridge], Scale, Floats]:
    """The models, their scale, and their chances for ``some`` rows had each been left out."""
    scale, ridges, left_out = Scale(True), [], []
    if not is_binary(events):
        scale = Scale(False, events.mean(axis=1, keepdims=True), events.std(axis=1, keepdims=True) + 1e-9)
    for target in (events - scale.centre) / scale.spread:
        fit = fit_ridge(regressors, target, scale.binary, None)
        ridges.append(fit.ridge)
        left_out.append(fit.leave_one_out(some))
    return ridges, scale, scale.mean(np.array(left_out)).clip(0, 1)


def _stacking_weights(gaps: Floats, errors: Floats, weights: Floats) -> Floats:
    """``[cut, 1]``: the share of the ``gaps`` between two predictions that best explains the ``errors`` of one."""
    cross_products, sums_of_squares = (gaps * errors) @ weights, np.square(gaps) @ weights + 1e-12
    pooled = cross_products.sum() / sums_of_squares.sum()
    shrunken = (cross_products + _STACKING_SHRINKAGE * pooled) / (sums_of_squares + _STACKING_SHRINKAGE)
    return np.asarray(np.clip(shrunken, 0, 1)[:, None])


def _normal_scores(shares: Floats) -> tuple[Floats, Floats]:
    """From the share of rows above each cut: where the cuts lie in a normal distribution, and each cell's mean."""
    edge = 1e-4 * np.arange(1, len(shares) + 1)
    below = np.sort(np.clip(1 - shares, 0, 1)) * (1 - edge[-1] - edge[0]) + edge  # No cell is left empty.
    cuts = ndtri(below)
    density = np.exp(-(cuts**2) / 2) / np.sqrt(2 * np.pi)
    return cuts, -np.diff(density, prepend=0, append=0) / np.diff(below, prepend=0, append=1)


def _calibrate(offset: Floats, terms: Floats, events: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """``[cut, term]``, by Newton's method for all cuts at once, and each row's chances had it been left out."""
    k, events, weights = len(terms), events.astype(np.float32), weights.astype(np.float32)
    pairs, weighted = (terms[:, None] * (terms * weights)).reshape(k * k, -1), terms * weights
    calibration, prior = np.zeros((len(events), k), np.float32), np.zeros(0)
    for _ in range(_NEWTON_STEPS):
        chances = _logistic(offset + calibration @ terms)
        residuals, variances = events - chances, chances * (1 - chances)
        if not len(prior):
            # Scores are noisier than the events that they stand for, and so count for less.
            noise = np.maximum(1, (np.square(residuals) @ weights) / (variances @ weights + 1))
            prior = noise[:, None].astype(np.float64) / _CALIBRATION_PRIOR_SD**2
        information = (variances @ pairs.T).reshape(-1, k, k) + prior[:, None] * np.eye(k)
        slopes = residuals @ weighted.T - prior * calibration
        steps = np.linalg.solve(information, slopes[:, :, None])[:, :, 0]
        calibration += steps / np.maximum(1, np.abs(steps).sum(axis=1, keepdims=True))
        if (steps * slopes).sum(axis=1).max() < 1:
            break
    leverage = np.linalg.inv(information).reshape(-1, k * k) @ pairs
    influence = own_pull(leverage, residuals, variances)
    return np.asarray(calibration), _logistic(offset + calibration @ terms - influence)


def _inverse_scale(dispersion: Floats) -> Floats:
    """A linear model could make a row's spread negative, so it is kept within a factor of about 3."""
    return np.asarray(1 / np.clip(1 + dispersion, 0.3, 3))


def _logistic(log_odds: Floats) -> Floats:
    """The logistic function, in the form that NumPy is quickest at."""
    return np.asarray(0.5 + 0.5 * np.tanh(0.5 * log_odds))
