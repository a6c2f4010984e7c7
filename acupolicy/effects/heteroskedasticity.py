"""Inverse-variance weights, so that people whose scores are far noisier than the others' do not drown the rest."""

import math

import numpy as np

from acupolicy.common.arrays import Floats, Ints

_MAX_STEPS, _MIN_ROWS = 4, 25
# A step needs this z-score beyond what the best of so many cuts reaches by chance, and this ratio of variances.
_Z_MARGIN, _MIN_VARIANCE_RATIO = 1.5, 2.0
# This share of the mean variance is added to everybody's, so that no weight is extreme.
_VARIANCE_FLOOR = 0.2


def precision_weights(ranks: Ints, residuals: Floats) -> Floats:
    """Each row's weight, about 1 over its variance, which is a product of a few steps along ``ranks[axis, row]``."""
    variances, bins = np.ones(len(residuals)), int(ranks.max()) + 1
    below = np.cumsum([np.bincount(axis, minlength=bins) for axis in ranks], axis=1)
    above = len(residuals) - below
    usable = np.minimum(below, above) >= _MIN_ROWS
    for _ in range(_MAX_STEPS if usable.any() and residuals.any() else 0):
        # Absolute residuals find the step, as in Levene's test: squares have too heavy tails. Squares then measure it.
        deviations = np.abs(residuals) / np.sqrt(variances)
        sums = np.cumsum([np.bincount(axis, deviations - deviations.mean(), bins) for axis in ranks], axis=1)
        z = (
            usable
            * np.abs(sums)
            / np.sqrt(np.maximum(1, below * above) / len(deviations) * deviations.var() + 1e-300)
        )
        axis, cut = np.unravel_index(np.argmax(z), z.shape)
        left = ranks[axis] <= cut
        ratio = (np.square(deviations[left]).mean() + 1e-300) / (np.square(deviations[~left]).mean() + 1e-300)
        if (
            z.max() < _Z_MARGIN + math.sqrt(2 * math.log(usable.sum()))
            or 1 / _MIN_VARIANCE_RATIO < ratio < _MIN_VARIANCE_RATIO
        ):
            break
        variances[left] *= np.clip(ratio, 1e-3, 1e3)
    return np.asarray((1 + _VARIANCE_FLOOR) / (variances / variances.mean() + _VARIANCE_FLOOR))
