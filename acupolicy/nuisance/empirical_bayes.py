"""Empirical-Bayes ridge regression: each slope's prior variance is learned from the marginal likelihood.

The slopes have a Student prior, whose heavy tails shrink noise hard and a strong confounder hardly.
"""

from typing import NamedTuple

import numpy as np

from acupolicy.common.arrays import Floats, Ints

_PRIOR_DF = 3.0


class MacKayStep(NamedTuple):
    """The posterior under the given prior, the slopes' effective degrees of freedom, and their next prior variances."""

    coefficients: Floats
    covariance: Floats
    effective_df: float
    variances: Floats


def mackay_step(
    information: Floats,
    score: Floats,
    variances: Floats,
    groups: Ints,
    hyperprior_variance: float,
    intercept_precision: float,
) -> MacKayStep:
    """Solve the ridge, and move the slopes' prior ``variances`` towards the highest marginal likelihood.

    The log-likelihood is ``score @ b - b @ information @ b / 2``. The intercepts come first in b, and then the slopes.
    Those of one of the ``groups`` share the scale of their prior, which leans to ``hyperprior_variance``.
    """
    k = len(score) - len(variances)
    precisions = np.concatenate([np.full(k, intercept_precision), 1 / variances])
    covariance = np.linalg.inv(information + np.diag(precisions))
    coefficients = covariance @ score
    squares, df = coefficients[k:] ** 2, np.clip(1 - covariance.diagonal()[k:] / variances, 0, 1)
    harmonic_mean = (np.bincount(groups) / np.maximum(np.bincount(groups, 1 / variances), 1e-300))[groups]
    explained = np.bincount(groups, squares * harmonic_mean / variances)
    scale = ((explained + hyperprior_variance) / (np.bincount(groups, df) + 1))[groups]
    updated = (_PRIOR_DF * scale + squares) / (_PRIOR_DF + df)
    return MacKayStep(coefficients, covariance, float(df.sum()), updated)
