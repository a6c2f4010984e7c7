"""The mean of per-row terms, with its standard error."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from acupolicy.common.arrays import Floats, Ints


@dataclass(frozen=True)
class Estimate:
    """A figure with its standard error and confidence interval."""

    estimate: float
    std_error: float
    ci_lower: float
    ci_upper: float


def weighted_mean(terms: Floats, weights: Floats | None) -> float:
    if weights is None:
        return float(terms.mean())
    # Not a dot product, whose rounding depends on the number of BLAS threads.
    return float((terms * weights).sum() / weights.sum()) if weights.any() else math.nan


def independent_units(n: int, clusters: Ints | None) -> int:
    return n if clusters is None else int(np.count_nonzero(np.bincount(clusters)))


def variance_of_mean(terms: Floats, weights: Floats | None, clusters: Ints | None) -> float:
    """The sandwich variance, robust to clusters. It is NaN with a single row or cluster."""
    units = independent_units(len(terms), clusters)
    if units < 2 or (weights is not None and not weights.any()):
        return math.nan
    shares = 1 / len(terms) if weights is None else weights / weights.sum()
    influence = shares * (terms - weighted_mean(terms, weights))
    if clusters is not None:
        influence = np.bincount(clusters, influence)
    return float(np.square(influence).sum()) * units / (units - 1)


def critical_value(probability: float, n: int, clusters: Ints | None) -> float:
    """Student's t quantile, which matters when there are few clusters."""
    return float(stdtrit(independent_units(n, clusters) - 1, probability))


def estimate_mean(
    terms: Floats, weights: Floats | None, clusters: Ints | None, level: float, extra_variance: float = 0.0
) -> Estimate:
    mean = weighted_mean(terms, weights)
    std_error = math.sqrt(variance_of_mean(terms, weights, clusters) + extra_variance)
    margin = critical_value((1 + level) / 2, len(terms), clusters) * std_error
    return Estimate(mean, std_error, mean - margin, mean + margin)


def effective_size(weights: Floats) -> float:
    """Kish's effective sample size."""
    return float(weights.sum() ** 2 / np.square(weights).sum()) if weights.any() else 0.0
