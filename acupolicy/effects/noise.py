"""Two ways to take noise out of scores before their effect is modelled."""

import math
from dataclasses import dataclass, replace

import numpy as np

from acupolicy.common.arrays import Bools, Floats, Ints
from acupolicy.common.estimate import weighted_mean
from acupolicy.common.parallel import one_blas_thread
from acupolicy.nuisance.axes import histograms
from acupolicy.nuisance.ridge import mackay_step
from acupolicy.scores.table import ScoreTable
from acupolicy.study.covariates import Covariates
from acupolicy.study.sites import is_cluster_assigned
from acupolicy.study.terms import Basis, learn_basis

# With more rows than this the cross-fitted models are as good.
_MAX_ROWS = 20_000
# The prior variances hardly move after so many steps.
_MACKAY_STEPS = 8
# The slopes' prior variances, in variances of the outcome: the first tried, and the one leaned to.
_INITIAL_VARIANCE, _HYPERPRIOR_VARIANCE = 0.06**2, 0.02**2
# The variance has at most so many steps, each with so many rows on either side to measure it.
_MAX_STEPS, _MIN_ROWS = 4, 25
# A step needs this z-score beyond what the best of so many cuts reaches by chance, and this ratio of variances.
_Z_MARGIN, _MIN_VARIANCE_RATIO = 1.5, 2.0
# This share of the mean variance is added to everybody's, so that no weight is extreme.
_VARIANCE_FLOOR = 0.2


@dataclass(frozen=True, eq=False)
class PooledModel:
    """A linear model, with a level for each arm, kept within its ``limits``. It has this ``share`` in the means."""

    basis: Basis
    levels: Floats
    slopes: Floats
    limits: tuple[float, float]
    share: float

    def mixed(self, means: Floats, covariates: Covariates) -> Floats:
        """For new rows, from the other models' ``[row, arm]``."""
        own = np.clip(self.levels + (self.basis.matrix(covariates) @ self.slopes)[:, None], *self.limits)
        return np.asarray(means + self.share * (own - means))


@one_blas_thread
def with_pooled_outcome_model(
    scores: ScoreTable, covariates: Covariates
) -> tuple[ScoreTable, PooledModel | None]:
    """The scores, with the best mixture of their own outcome models and one model for all arms and all rows.

    A cross-fitted model learns from one arm's part of the other folds. With few rows, its own noise is much of that
    in the scores. A linear model can learn from every row but the one that it predicts, at no further cost.
    That model comes too, if it has a part in the means.
    """
    if (nuisance := scores.nuisance) is None or len(scores) > _MAX_ROWS:
        return scores, None
    outcome, arms, own = nuisance.observed, nuisance.arms, nuisance.baseline
    if is_cluster_assigned(scores.clusters, arms):  # A row's cluster would stand in for the row itself.
        return scores, None
    weights = scores.weights
    in_arm = np.equal.outer(arms, np.arange(scores.n_arms))
    leverage = in_arm / np.where(in_arm, nuisance.propensities, 1)
    basis, terms = learn_basis(covariates, outcome)
    limits = (0.0, 1.0) if scores.coding.binary else (outcome.min(), outcome.max())
    pooled, levels, slopes = _leave_one_out(terms, 1.0 * in_arm, outcome, weights)
    pooled = np.clip(pooled, *limits)
    apart = (pooled - own)[in_arm]
    share = (weights * apart) @ (outcome - own[in_arm]) / (weights @ apart**2 + 1e-300)
    if not share > 0:
        return scores, None
    model = PooledModel(basis, levels, slopes, limits, min(float(share), 1.0))
    mixed = own + model.share * (pooled - own)
    steadier = replace(scores, gammas=mixed + leverage * (outcome[:, None] - mixed))
    if scores.means is not None and np.allclose(scores.means, own):
        return replace(steadier, means=mixed).as_offered(), model
    return steadier.as_offered(), None  # Means of fewer covariates define other bounds on harm, and stay.


def _leave_one_out(
    terms: Floats, in_arm: Floats, outcome: Floats, weights: Floats
) -> tuple[Floats, Floats, Floats]:
    """``[row, arm]``: a ridge regression on the terms, fitted without that row. Then its levels and slopes."""
    design, n_arms = np.column_stack([in_arm, terms]), in_arm.shape[1]
    centre = weighted_mean(outcome, weights)
    sd = np.sqrt(weighted_mean((outcome - centre) ** 2, weights) + 1e-300)
    target = (outcome - centre) / sd
    gram, score = (design.T * weights) @ design, design.T @ (weights * target)
    variances, groups, noise = np.full(terms.shape[1], _INITIAL_VARIANCE), np.zeros(terms.shape[1], int), 1.0
    for _ in range(_MACKAY_STEPS):
        coefficients, covariance, effective_df, variances = mackay_step(
            gram / noise, score / noise, variances, groups, _HYPERPRIOR_VARIANCE, 1e-6 / noise
        )
        inverse, residuals = covariance / noise, target - design @ coefficients
        noise = max(1e-6, weights @ residuals**2 / max(1.0, weights.sum() - effective_df - n_arms))
    influence = (design @ inverse) * weights[:, None]
    deleted_residuals = residuals / np.maximum(1e-6, 1 - np.vecdot(influence, design))
    without = coefficients - influence * deleted_residuals[:, None]
    predicted = centre + sd * (without[:, :n_arms] + np.vecdot(without[:, n_arms:], terms)[:, None])
    return predicted, centre + sd * coefficients[:n_arms], sd * coefficients[n_arms:]


def precision_weights(ranks: Ints, residuals: Floats, counted: Bools) -> Floats:
    """About 1 over each ``counted`` row's variance, so that people with far noisier scores do not drown the rest.

    The variance is a product of a few steps along ``ranks[axis, row]``.
    """
    weights, ranks, residuals = np.ones(len(counted)), ranks.compress(counted, axis=1), residuals[counted]
    variances, below = np.ones(len(residuals)), histograms(ranks).cumsum(axis=1)
    above = len(residuals) - below
    usable = np.minimum(below, above) >= _MIN_ROWS
    for _ in range(_MAX_STEPS if usable.any() and residuals.any() else 0):
        # Absolute residuals find the step, as in Levene's test: squares have too heavy tails. Squares then measure it.
        deviations = np.abs(residuals) / np.sqrt(variances)
        sums = histograms(ranks, deviations - deviations.mean()).cumsum(axis=1)
        errors = np.sqrt(np.maximum(1, below * above) / len(deviations) * deviations.var() + 1e-300)
        z = usable * np.abs(sums) / errors
        axis, cut = np.unravel_index(np.argmax(z), z.shape)
        left = ranks[axis] <= cut
        ratio = (np.square(deviations[left]).mean() + 1e-300) / (np.square(deviations[~left]).mean() + 1e-300)
        is_clear = z.max() >= _Z_MARGIN + math.sqrt(2 * math.log(usable.sum()))
        if not is_clear or 1 / _MIN_VARIANCE_RATIO < ratio < _MIN_VARIANCE_RATIO:
            break
        variances[left] *= np.clip(ratio, 1e-3, 1e3)
    weights[counted] = (1 + _VARIANCE_FLOOR) / (variances / variances.mean() + _VARIANCE_FLOOR)
    return weights
