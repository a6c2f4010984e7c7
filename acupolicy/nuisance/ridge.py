"""Linear or logistic ridge regression, with empirical-Bayes penalties and forward selection of interactions.

Each slope's prior variance is learned from the marginal likelihood. The slopes have a Student prior, whose heavy
tails shrink noise hard and a strong confounder hardly.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from acupolicy.common.arrays import Floats, Ints
from acupolicy.common.blocks import JITTER, blocks_of, hstack_column_major, weighted_gram
from acupolicy.common.estimate import weighted_mean
from acupolicy.common.parallel import stop_if_abandoned
from acupolicy.nuisance.interactions import (
    ForwardSelection,
    Interaction,
    interaction_matrix,
    lower_order_terms,
    quadratic_terms,
)
from acupolicy.nuisance.model import Sample, effective_weights
from acupolicy.study.covariates import Covariates
from acupolicy.study.terms import Basis, learn_basis

# The fewest degrees of freedom at which a Student prior has a variance.
_PRIOR_DF = 3.0
# Newton's method seldom needs half as many steps. The prior variances settle more slowly, so move twice in each.
_NEWTON_STEPS, _MACKAY_STEPS = 12, 2
# Three rounds of forward selection reach a product of four. Each adds so few that its score tests stay valid.
_SEARCHES, _MAX_SELECTED = 3, 6
# Prior variances, in squared log odds or in variances of the target: the first tried, and the one leaned to.
_INITIAL_VARIANCE, _HYPERPRIOR_VARIANCE = 0.3**2, 0.05**2
# So many indicators are enough to learn a prior of their own from.
_MANY_LEVELS = 5
# Once a row's log odds have moved this far, the curvature of the likelihood is worked out anew.
_HESSIAN_UPDATE_STEP = 0.2
_LINEAR, _QUADRATIC, _SELECTED, _CATEGORIES = range(4)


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


@dataclass(frozen=True, eq=False)
class Ridge:
    """``coefficients`` are of the intercept, the basis, and its ``interactions``."""

    basis: Basis
    interactions: list[Interaction]
    coefficients: Floats

    def predict(self, covariates: Covariates) -> Floats:
        """The linear predictor, which is in log odds for a binary target."""
        return np.asarray(links([self], covariates)[0])


def links(ridges: Sequence[Ridge], covariates: Covariates) -> Floats:
    """``[model, row]``, for models that share a basis."""
    basis = ridges[0].basis
    interactions = list(dict.fromkeys(own for ridge in ridges for own in ridge.interactions))
    n_linear, values = 1 + len(basis.terms), np.empty((len(ridges), len(covariates)))
    position = {interaction: n_linear + j for j, interaction in enumerate(interactions)}
    coefficients = np.zeros((len(ridges), n_linear + len(interactions)))
    for own, ridge in zip(coefficients, ridges, strict=True):
        own[[*range(n_linear), *map(position.__getitem__, ridge.interactions)]] = ridge.coefficients
    for rows in blocks_of(len(covariates), coefficients.shape[1]):
        matrix = basis.matrix(covariates.take(rows), np.float32)
        values[:, rows] = coefficients @ _design(matrix, interactions).T
    return values


@dataclass(frozen=True, eq=False)
class Regressors:
    """The terms and interactions of some rows, on which any number of targets can be regressed.

    They are held in single precision, which halves the time and is far finer than any coefficient's error.
    ``weights`` add up to the effective sample size. ``groups`` says which columns share a prior.
    """

    basis: Basis
    search: ForwardSelection
    weights: Floats
    interactions: list[Interaction]
    groups: Ints
    design: Floats

    def with_interactions(self, interactions: Sequence[Interaction]) -> "Regressors":
        """Itself, if it has them all."""
        if not (new := [own for own in dict.fromkeys(interactions) if own not in self.interactions]):
            return self
        design = hstack_column_major(self.design, interaction_matrix(self.design[:, 1:], new))
        groups = np.r_[self.groups, np.full(len(new), _SELECTED)]
        return replace(self, interactions=self.interactions + new, groups=groups, design=design)


def regressors_of(sample: Sample) -> Regressors:
    """The target only orders the terms."""
    basis, matrix = learn_basis(sample.covariates, sample.target, np.float32)
    weights = effective_weights(sample)
    squares = quadratic_terms(matrix)
    groups, design = np.r_[_prior_groups(basis), np.full(len(squares), _QUADRATIC)], _design(matrix, squares)
    return Regressors(
        basis, ForwardSelection(design[:, 1 : 1 + len(basis.terms)]), weights, squares, groups, design
    )


@dataclass(frozen=True, eq=False)
class RidgeFit:
    """A model with its ``link`` on the rows that it learned from, and what leave-one-out predictions need."""

    ridge: Ridge
    link: Floats
    design: Floats
    covariance: Floats
    gradients: Floats
    precisions: Floats

    def leave_one_out(self, rows: Ints | slice = slice(None)) -> Floats:
        """Approximate leave-one-out: each of these rows' link after one Newton step without the row."""
        design = self.design[rows]
        blocks = (design[some] for some in blocks_of(*design.shape))
        leverage = np.concatenate([np.vecdot(block @ self.covariance, block) for block in blocks])
        # The part of the intercept would only mirror the row's own target.
        leverage -= 1 / self.precisions.sum()
        return self.link[rows] - own_pull(leverage, self.gradients[rows], self.precisions[rows])


def own_pull(leverage: Floats, gradients: Floats, precisions: Floats) -> Floats:
    """How far each row drew the link to itself. One Newton step overshoots for a row that is alone, so it is capped."""
    return np.asarray(leverage * gradients / np.maximum(0.1, 1 - leverage * precisions))


def fit_ridge(
    regressors: Regressors, target: Floats, binary: bool, entry_threshold: float | None = 0.85
) -> RidgeFit:
    """A step or a product enters if its z-score is ``entry_threshold`` times the highest to be expected by chance.

    A missed one biases the scores, where a needless one only adds noise. With None, none is searched for.
    """
    weights, search = regressors.weights, regressors.search
    mean = float(np.clip(weighted_mean(target, weights), 1e-6, 1 - 1e-6))
    coefficients, variances = np.array([logit(mean) if binary else 0.0]), np.zeros(0)
    for searches_left in range(_SEARCHES, -1, -1):
        design, added = regressors.design, regressors.groups[len(variances) :]
        coefficients = np.r_[coefficients, np.zeros(len(added))]
        variances = np.r_[variances, np.where(added == _QUADRATIC, _HYPERPRIOR_VARIANCE, _INITIAL_VARIANCE)]
        coefficients, variances, covariance, link = _fit(regressors, target, binary, coefficients, variances)
        residual, variance = _residuals(link, target, weights, binary)
        if entry_threshold is None or not searches_left:
            break
        # About the highest of so many normal scores. The 20 keeps it from being low where few are tried.
        min_z = entry_threshold * math.sqrt(2 * math.log(len(search) + 20))
        known = regressors.interactions
        found = search.select(design, weights * residual, weights**2 * variance, min_z, _MAX_SELECTED, known)
        if (wider := regressors.with_interactions(found + lower_order_terms(found))) is regressors:
            break
        regressors = wider
    ridge = Ridge(regressors.basis, regressors.interactions, coefficients)
    gradients, precisions = (residual, variance) if binary else (residual / variance, 1 / variance)
    return RidgeFit(ridge, link, design, covariance, weights * gradients, weights * precisions)


def _design(matrix: Floats, interactions: list[Interaction]) -> Floats:
    return hstack_column_major(
        np.ones((len(matrix), 1), matrix.dtype), matrix, interaction_matrix(matrix, interactions)
    )


def _prior_groups(basis: Basis) -> Ints:
    """Which terms share a prior. Each category of many levels has one of its own."""
    names = [term.column for term in basis.terms]
    many = [name for name, size in Counter(names).items() if size >= _MANY_LEVELS]
    return np.array(
        [_CATEGORIES + many.index(name) if name in many else _LINEAR for name in names], dtype=int
    )


def _residuals(link: Floats, target: Floats, weights: Floats, binary: bool) -> tuple[Floats, Floats]:
    """Each row's residual, and its variance under the model."""
    if binary:
        chance = expit(link)
        return target - chance, np.maximum(chance * (1 - chance), 1e-6)
    return target - link, np.full(len(link), max(weighted_mean((target - link) ** 2, weights), 1e-6))


def _fit(
    regressors: Regressors, target: Floats, binary: bool, coefficients: Floats, variances: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Newton's method, with the prior variances moved towards the highest marginal likelihood at each step.

    Gives the coefficients, their prior variances, their covariance, and the link.
    """
    design, weights, groups = regressors.design, regressors.weights, regressors.groups
    link, moved = (design @ coefficients.astype(np.float32)).astype(np.float64), math.inf
    for _ in range(_NEWTON_STEPS):
        stop_if_abandoned()
        residual, variance = _residuals(link, target, weights, binary)
        if moved > _HESSIAN_UPDATE_STEP:
            gram, moved = weighted_gram(design, weights * variance if binary else weights), 0.0
            # More curvature only shortens the steps. It does not move the point that they lead to.
            gram += np.diag(JITTER * gram.diagonal())
        noise = 1.0 if binary else variance[0]
        information = gram / noise
        slope = (weights * residual / noise).astype(np.float32) @ design
        gradient = slope + information @ coefficients
        for _ in range(_MACKAY_STEPS):
            proposed, covariance, _, variances = mackay_step(
                information, gradient, variances, groups, _HYPERPRIOR_VARIANCE, intercept_precision=1e-8
            )
        step = proposed - coefficients
        change = design @ step.astype(np.float32)
        furthest = float(np.abs(change).max()) if binary else 0.0
        # Newton's step overshoots where an event is rare.
        length = 3 / max(3, furthest)
        coefficients, link, moved = coefficients + length * step, link + length * change, moved + furthest
        if step @ information @ step < 0.1:  # A third of a standard error.
            break
    return coefficients, variances, covariance, link
