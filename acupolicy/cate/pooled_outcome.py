"""Steadier scores for a small study, from one outcome model for all arms and all rows.

A cross-fitted model learns from one arm's part of the other folds. With few rows, its own noise is much of that
in the scores. A linear model can learn from every row but the one that it predicts, at no further cost.
"""

from dataclasses import replace

import numpy as np

from acupolicy.common.arrays import Floats
from acupolicy.common.estimate import weighted_mean
from acupolicy.common.parallel import one_blas_thread
from acupolicy.data.basis import learn_basis
from acupolicy.data.covariates import Covariates
from acupolicy.data.sites import is_cluster_assigned
from acupolicy.scores.table import ScoreTable

# With more rows than this the cross-fitted models are as good.
_MAX_ROWS = 20_000
_ROUNDS = 8
# The Student prior on the slopes: its degrees of freedom, and variances in those of the outcome, first and least.
_TAILS, _FIRST_VARIANCE, _MIN_VARIANCE = 3.0, 0.06**2, 0.02**2


@one_blas_thread
def with_pooled_outcome_model(scores: ScoreTable, covariates: Covariates) -> ScoreTable:
    """The scores, with the mixture of their own outcome models and the pooled one that predicts best."""
    if (nuisance := scores.nuisance) is None or len(scores) > _MAX_ROWS:
        return scores
    outcome, arms, own = nuisance.observed, nuisance.arms, nuisance.baseline
    if is_cluster_assigned(scores.clusters, arms):  # A row's cluster would stand in for the row itself.
        return scores
    weights = np.ones(len(scores)) if scores.sample_weight is None else scores.sample_weight
    in_arm = np.equal.outer(arms, np.arange(scores.n_arms))
    leverage = in_arm / nuisance.propensities
    pooled = _left_out(learn_basis(covariates, outcome)[1], 1.0 * in_arm, outcome, weights)
    pooled = np.clip(pooled, *((0, 1) if scores.coding.binary else (outcome.min(), outcome.max())))
    apart = (pooled - own)[in_arm]
    share = weighted_mean(apart * (outcome - own[in_arm]), weights) / (
        weighted_mean(apart**2, weights) + 1e-300
    )
    if not share > 0:
        return scores
    mixed = own + min(share, 1.0) * (pooled - own)
    # Means of fewer covariates define other bounds on harm, and stay as they are.
    means = mixed if scores.means is not None and np.allclose(scores.means, own) else scores.means
    return replace(scores, gammas=mixed + leverage * (outcome[:, None] - mixed), means=means)


def _left_out(terms: Floats, in_arm: Floats, outcome: Floats, weights: Floats) -> Floats:
    """``[row, arm]``: a ridge regression on the terms, with a level for each arm, fitted without that row."""
    design, n_arms, centre = (
        np.column_stack([in_arm, terms]),
        in_arm.shape[1],
        weighted_mean(outcome, weights),
    )
    target = outcome - centre
    gram, gradient = (design.T * weights) @ design, design.T @ (weights * target)
    # Prior variances are in those of the outcome, and the noise is what the last round left.
    variances, total = np.full(terms.shape[1], _FIRST_VARIANCE), weighted_mean(target**2, weights) + 1e-300
    noise = 1.0
    for _ in range(_ROUNDS):
        inverse = np.linalg.inv(gram + np.diag(np.r_[np.full(n_arms, 1e-6), noise / variances]))
        coefficients = inverse @ gradient
        squares = coefficients[n_arms:] ** 2 / total
        determined = np.clip(1 - noise * np.diag(inverse)[n_arms:] / variances, 0, 1)
        left = (
            total * weights.sum() - 2 * coefficients @ gradient + coefficients @ gram @ coefficients
        ) / total
        noise = max(1e-6, left / max(1.0, weights.sum() - determined.sum() - n_arms))
        typical = len(variances) / (np.sum(1 / variances) + 1e-300)
        scale = ((squares * typical / variances).sum() + _MIN_VARIANCE) / (determined.sum() + 1)
        variances = (_TAILS * scale + squares) / (_TAILS + determined)
    pushes = (design @ inverse) * weights[:, None]
    misses = (target - design @ coefficients) / np.maximum(1e-6, 1 - (pushes * design).sum(axis=1))
    without = coefficients - pushes * misses[:, None]
    return np.asarray(centre + without[:, :n_arms] + (without[:, n_arms:] * terms).sum(axis=1, keepdims=True))
