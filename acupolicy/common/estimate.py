"""The mean of per-row terms, with its standard error."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from acupolicy.common.arrays import Floats, Ints

# From this many effective rows or clusters, the usual variance and degrees of freedom hold.
_LARGE_SAMPLE = 50


@dataclass(frozen=True)
class Estimate:
    """A figure with its standard error and confidence interval."""

    estimate: float
    std_error: float
    ci_lower: float
    ci_upper: float


def widened(figure: Estimate, error: float) -> Estimate:
    """A figure with a 95% interval, and a further independent standard error."""
    below, above = (
        math.hypot(figure.estimate - end, 1.96 * error) for end in (figure.ci_lower, figure.ci_upper)
    )
    return Estimate(
        figure.estimate, math.hypot(figure.std_error, error), figure.estimate - below, figure.estimate + above
    )


def recentred(figure: Estimate, value: float) -> Estimate:
    """Another estimate of the same thing, with this figure's error and an interval of the same shape."""
    shift = value - figure.estimate
    return Estimate(value, figure.std_error, figure.ci_lower + shift, figure.ci_upper + shift)


def implied_error(figure: Estimate) -> float:
    """By its 95% interval, which few clusters or few events make wider than its standard error says."""
    return (figure.ci_upper - figure.ci_lower) / (2 * 1.96)


def averaged(repeats: Sequence[Estimate]) -> Estimate:
    """The mean of several figures. It errs no more than they do, so their mean interval holds for it."""
    return Estimate(
        *(sum(values) / len(repeats) for values in zip(*(vars(own).values() for own in repeats), strict=True))
    )


class Sampling(NamedTuple):
    """How rows were drawn. ``ip_weights`` is 1 / propensity of each row's arm, where whole clusters were assigned."""

    weights: Floats | None = None
    clusters: Ints | None = None
    ip_weights: Floats | None = None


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


def effective_size(weights: Any) -> float:
    """Kish's effective sample size."""
    return float(weights.sum() ** 2 / np.square(weights).sum()) if weights.any() else 0.0


def variance_and_freedom(terms: Floats, sampling: Sampling) -> tuple[float, float]:
    """The variance of the mean and its degrees of freedom, both corrected where a few units carry the weight.

    A heavy cluster pulls the mean towards itself, and so hides its own error. After Bell and McCaffrey, each
    residual is scaled up by what it would lose if clusters had random intercepts.
    """
    weights, clusters, ip_weights = sampling
    usual = variance_of_mean(terms, weights, clusters), independent_units(len(terms), clusters) - 1.0
    if (weights is None and clusters is None) or not usual[0] > 0:
        return usual
    shares = np.full(len(terms), 1 / len(terms)) if weights is None else weights / weights.sum()
    units = np.arange(len(terms)) if clusters is None else clusters
    exposed = shares if ip_weights is None else shares * ip_weights
    if effective_size(np.bincount(units, exposed) ** 2) >= _LARGE_SAMPLE:
        return usual
    residuals, held = terms - weighted_mean(terms, weights), np.bincount(units, shares)
    alike = _correlation_within(residuals, units)
    expected = alike * np.bincount(units, exposed) ** 2 + (1 - alike) * np.bincount(units, exposed**2)
    kept = expected * (1 - 2 * held) + held**2 * expected.sum()
    scale = np.divide(expected, kept, out=np.ones(len(kept)), where=kept > 0)
    variance = float((scale * np.bincount(units, shares * residuals) ** 2).sum())
    return variance, max(1.0, effective_size(expected) - 1)


def _correlation_within(residuals: Floats, units: Ints) -> float:
    """Each cluster counts once, so that a large one cannot hide its own intercept here too."""
    sizes = np.bincount(units)
    several = sizes > 1
    if several.sum() < 2:
        return 1.0
    means = np.bincount(units, residuals) / np.maximum(sizes, 1)
    within = np.square(residuals - means[units]).sum() / (sizes[several] - 1).sum()
    between = max(0.0, means[several].var(ddof=1) - within * np.mean(1 / sizes[several]))
    return float(between / (between + within)) if between else 0.0


def estimate_mean(
    terms: Floats,
    sampling: Sampling,
    level: float,
    extra_variance: float = 0.0,
    growth: tuple[float, float] = (0.0, 0.0),
) -> Estimate:
    """``growth`` is how fast the variance would grow with the truth's distance below the estimate, and above it."""
    mean, (variance, freedom) = weighted_mean(terms, sampling.weights), variance_and_freedom(terms, sampling)
    std_error, t = math.sqrt(variance + extra_variance), float(stdtrit(freedom, (1 + level) / 2))
    below, above = (float(t * (t * rate / 2 + math.hypot(t * rate / 2, std_error))) for rate in growth)
    return Estimate(mean, std_error, mean - below, mean + above)
