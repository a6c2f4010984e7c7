"""Find the people whose scores are far noisier than the others', so that they do not drown the rest."""

import math

import numpy as np

from acupolicy.common.arrays import Floats, Ints

_MAX_STEPS, _MIN_ROWS = 4, 25
# A step needs this z-score beyond what the best of so many cuts reaches by chance, and this ratio of variances.
_CLEAR, _MIN_RATIO = 1.5, 2.0
# This share of the mean variance is added to everybody's, since the quiet are never known to be silent.
_FLOOR = 0.2


def precision_weights(ranks: Ints, residuals: Floats) -> Floats:
    """Each row's weight, about 1 over its variance, which is a product of a few steps along ``ranks[axis, row]``."""
    variances, bins = np.ones(len(residuals)), int(ranks.max()) + 1
    below = np.cumsum([np.bincount(axis, minlength=bins) for axis in ranks], axis=1)
    above = len(residuals) - below
    usable = np.minimum(below, above) >= _MIN_ROWS
    for _ in range(_MAX_STEPS if usable.any() and residuals.any() else 0):
        # Sizes find the step, because squares have tails too heavy for a test. Squares then measure it.
        sizes = np.abs(residuals) / np.sqrt(variances)
        sums = np.cumsum([np.bincount(axis, sizes - sizes.mean(), bins) for axis in ranks], axis=1)
        z = usable * np.abs(sums) / np.sqrt(np.maximum(1, below * above) / len(sizes) * sizes.var() + 1e-300)
        axis, cut = np.unravel_index(np.argmax(z), z.shape)
        left = ranks[axis] <= cut
        ratio = (np.square(sizes[left]).mean() + 1e-300) / (np.square(sizes[~left]).mean() + 1e-300)
        if z.max() < _CLEAR + math.sqrt(2 * math.log(usable.sum())) or 1 / _MIN_RATIO < ratio < _MIN_RATIO:
            break
        variances[left] *= np.clip(ratio, 1e-3, 1e3)
    return np.asarray((1 + _FLOOR) / (variances / variances.mean() + _FLOOR))
