"""Whether the average effects of some subgroups differ, and by how much."""

import math

import numpy as np

from acupolicy.common.arrays import Floats, Ints
from acupolicy.common.estimate import variance_of_mean, weighted_mean
from acupolicy.common.parallel import one_blas_thread
from acupolicy.effects.bootstrap import ScoreTest, p_value, sign_flips
from acupolicy.scores.table import ScoreTable

# The least but one p-value that the bootstrap gives, so that a sound study is seldom warned.
_IMBALANCE_LEVEL = 0.002


def units_within(codes: Ints, clusters: Ints | None) -> Ints | None:
    """The clusters, unless each level lies in one. Its effect is then that cluster's own, and rows are the units."""
    if clusters is None:
        return None
    pairs = np.unique(codes.astype(np.int64) * (clusters.max() + 1) + clusters)
    return None if len(pairs) == len(np.unique(codes)) else clusters


@one_blas_thread
def interaction_p_value(
    terms: Floats, weights: Floats, codes: Ints, clusters: Ints | None, seed: int
) -> float:
    """For the hypothesis that the terms have one mean in every level. It is NaN if there is one level."""
    if len(np.unique(codes[weights > 0])) < 2:
        return math.nan
    test, n_levels = ScoreTest(terms, weights, sign_flips(len(terms), clusters, seed)), codes.max() + 1
    contributions, spreads = test.contributions(
        lambda rows, values, _: np.bincount(codes[rows], values, n_levels).astype(float)
    )
    # Among levels of one size this is Cochran's Q. Small levels count for less, or they would drown the rest.
    return p_value(np.square(test.flips.signs @ contributions) @ spreads)


def is_unbalanced(scores: ScoreTable, codes: Ints, seed: int, stands: Floats | None = None) -> bool:
    """Whether the arms clearly differ in these levels after weighting.

    Given for how many each known outcome ``stands``: whether those stand for their own level in every arm.
    """
    by_arm = [] if scores.nuisance is None else scores.nuisance.signed_weights
    units = units_within(codes, scores.clusters)
    if stands is not None and scores.nuisance is not None:
        by_arm = [(stands - 1) * (scores.nuisance.arms == arm) for arm in range(scores.n_arms)]
    return any(
        interaction_p_value(own, scores.weights, codes, units, seed) <= _IMBALANCE_LEVEL for own in by_arm
    )


def spread_between(terms: Floats, weights: Floats, codes: Ints, clusters: Ints | None) -> tuple[float, float]:
    """The standard deviation of the levels' true means, as in a random-effects meta-analysis, and its 95% upper limit.

    Two units of one level covary by the variance between levels, so no level needs a standard error of its own.
    """
    units = np.arange(len(terms)) if clusters is None else clusters
    cells, members = np.unique(np.column_stack([codes, units]), axis=0, return_inverse=True)

    def over_pairs(values: Floats) -> Floats:
        sums = np.bincount(members.ravel(), values)
        sizes = np.maximum(np.bincount(codes, weights), 1e-300)
        return np.asarray((np.bincount(cells[:, 0], sums) ** 2 - np.bincount(cells[:, 0], sums**2)) / sizes)

    products, pairs = over_pairs(weights * (terms - weighted_mean(terms, weights))), over_pairs(weights)
    if not pairs.sum() > 1e-9 * weights.sum():
        return math.nan, math.nan
    variance = products.sum() / pairs.sum()
    error = np.linalg.norm(products - variance * pairs) / pairs.sum()
    # Residuals about the estimated mean lack that mean's own variance.
    variance = max(0.0, variance + variance_of_mean(terms, weights, codes))
    return math.sqrt(variance), math.sqrt(variance + 1.96 * error)
