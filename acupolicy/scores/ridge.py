"""A penalised linear or logistic regression that tunes its own penalties and finds its own interactions."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from acupolicy.common.arrays import Floats, Ints
from acupolicy.common.parallel import stop_if_abandoned
from acupolicy.data.basis import Basis, learn_basis
from acupolicy.data.blocks import ROUNDING, blocks_of, side_by_side, weighted_gram
from acupolicy.data.covariates import Covariates
from acupolicy.data.shapes import Shape, ShapeSearch, shape_matrix, squares_of, steps_in
from acupolicy.scores.estimate import weighted_mean

_NEWTON_STEPS = 12
_TUNING_STEPS = 2
_SEARCHES = 3
_SHAPES_PER_SEARCH = 6
# Degrees of freedom of the Student prior. Its heavy tails shrink noise hard and a strong confounder hardly.
_TAILS = 3.0
# Prior variances, in squared log odds or in variances of the target: the first tried, and the one leaned to.
_FIRST_VARIANCE, _USUAL_VARIANCE = 0.3**2, 0.05**2
_MANY_LEVELS = 5
# Once a row's log odds have moved this far, the curvature of the likelihood is worked out anew.
_STALE = 0.2
_PLAIN, _SQUARES, _FOUND, _CATEGORIES = range(4)


@dataclass(frozen=True, eq=False)
class Ridge:
    """``coefficients`` are of the intercept, the basis, and its ``shapes``."""

    basis: Basis
    shapes: list[Shape]
    coefficients: Floats
    found_shapes: bool

    def link(self, covariates: Covariates) -> Floats:
        """The prediction, as log odds for a binary target."""
        link = np.empty(len(covariates))
        for rows in blocks_of(len(link), len(self.coefficients) // 4):
            matrix = self.basis.matrix(covariates.take(rows), np.float32)
            link[rows] = _design(matrix, self.shapes) @ self.coefficients
        return link


class Regressors:
    """The terms of some rows, on which any number of targets can be regressed. The first one orders them.

    They are held in single precision, which halves the time and is far finer than any coefficient's error.
    ``weights`` add up to the rows that the sample is worth.
    """

    def __init__(self, covariates: Covariates, target: Floats, weights: Floats) -> None:
        self.basis, self.matrix = learn_basis(covariates, target, np.float32)
        self.weights, self.squares, self.search = weights, squares_of(self.matrix), ShapeSearch(self.matrix)
        self.design = _design(self.matrix, self.squares)


@dataclass(frozen=True, eq=False)
class RidgeFit:
    """A model with its ``link`` on the rows that it learned from, and what the link owes to each row itself."""

    ridge: Ridge
    link: Floats
    design: Floats
    covariance: Floats
    pulls: Floats
    precisions: Floats

    def left_out(self, rows: slice) -> Floats:
        """For a target that is not binary: the link of each of these rows, had it been left out."""
        design = self.design[rows].astype(np.float64)
        # The part of the intercept would only mirror the row's own target.
        reach = np.vecdot(design @ self.covariance, design) - 1 / self.precisions.sum()
        return np.asarray(
            self.link[rows] - reach * self.pulls[rows] / np.maximum(0.1, 1 - reach * self.precisions[rows])
        )


def fit_ridge(regressors: Regressors, target: Floats, binary: bool, caution: float) -> RidgeFit:
    """A step or a product enters if its z-score is ``caution`` times what the best of so many reaches by chance."""
    weights, search, shapes, design = (
        regressors.weights,
        regressors.search,
        regressors.squares,
        regressors.design,
    )
    mean = float(np.clip(weighted_mean(target, weights), 1e-6, 1 - 1e-6))
    blocks = np.r_[_blocks(regressors.basis), np.full(len(shapes), _SQUARES)]
    coefficients = np.r_[logit(mean) if binary else 0.0, np.zeros(len(blocks))]
    variances = np.where(blocks == _SQUARES, _USUAL_VARIANCE, _FIRST_VARIANCE)
    least = caution * math.sqrt(2 * math.log(len(search) + 20))
    for searches_left in range(_SEARCHES, -1, -1):
        coefficients, variances, covariance, link = _fit(
            design, target, weights, binary, blocks, coefficients, variances
        )
        residual, variance = _residuals(link, target, weights, binary)
        tests = weights * residual, weights**2 * variance
        found = search.best(design, *tests, least, _SHAPES_PER_SEARCH) if searches_left else []
        if not (new := [shape for shape in dict.fromkeys(found + steps_in(found)) if shape not in shapes]):
            break
        shapes, blocks = shapes + new, np.r_[blocks, np.full(len(new), _FOUND)]
        design = side_by_side(design, shape_matrix(regressors.matrix, new))
        coefficients = np.r_[coefficients, np.zeros(len(new))]
        variances = np.r_[variances, np.full(len(new), _FIRST_VARIANCE)]
    ridge = Ridge(regressors.basis, shapes, coefficients, _FOUND in blocks)
    return RidgeFit(ridge, link, design, covariance, weights * residual / variance, weights / variance)


def _design(matrix: Floats, shapes: list[Shape]) -> Floats:
    return side_by_side(np.ones((len(matrix), 1), matrix.dtype), matrix, shape_matrix(matrix, shapes))


def _blocks(basis: Basis) -> Ints:
    """Which terms share a prior. Each category of many levels has one of its own."""
    names = [term.column for term in basis.terms]
    many = [name for name, size in Counter(names).items() if size >= _MANY_LEVELS]
    return np.array([_CATEGORIES + many.index(name) if name in many else _PLAIN for name in names], dtype=int)


def _residuals(link: Floats, target: Floats, weights: Floats, binary: bool) -> tuple[Floats, Floats]:
    """Each row's residual, and its variance under the model."""
    if binary:
        chance = expit(link)
        return target - chance, np.maximum(chance * (1 - chance), 1e-6)
    return target - link, np.full(len(link), max(weighted_mean((target - link) ** 2, weights), 1e-6))


def _fit(
    design: Floats,
    target: Floats,
    weights: Floats,
    binary: bool,
    blocks: Ints,
    coefficients: Floats,
    variances: Floats,
) -> tuple[Floats, Floats, Floats, Floats]:
    """Newton's method, with the prior variances moved towards the highest marginal likelihood at each step.

    Gives the coefficients, their prior variances, their covariance, and the link.
    """
    link, moved = (design @ coefficients.astype(np.float32)).astype(np.float64), math.inf
    for _ in range(_NEWTON_STEPS):
        stop_if_abandoned()
        residual, variance = _residuals(link, target, weights, binary)
        if moved > _STALE:
            gram, moved = weighted_gram(design, weights * variance if binary else weights), 0.0
            # More curvature only shortens the steps. It does not move the point that they lead to.
            gram += np.diag(ROUNDING * gram.diagonal())
        noise = 1.0 if binary else variance[0]
        information = gram / noise
        pull = ((weights * residual).astype(np.float32) @ design) / np.float64(
            noise
        ) + information @ coefficients
        for _ in range(_TUNING_STEPS):
            covariance = np.linalg.inv(information + np.diag(np.concatenate([[1e-8], 1 / variances])))
            proposed = covariance @ pull
            variances = _tuned(proposed[1:], covariance.diagonal()[1:], variances, blocks)
        step = proposed - coefficients
        change = design @ step.astype(np.float32)
        furthest = float(np.abs(change).max()) if binary else 0.0
        # Newton's step overshoots where an event is rare.
        length = 3 / max(3, furthest)
        coefficients, link, moved = coefficients + length * step, link + length * change, moved + furthest
        if step @ information @ step < 0.1:
            break
    return coefficients, variances, covariance, link


def _tuned(coefficients: Floats, errors: Floats, variances: Floats, blocks: Ints) -> Floats:
    """MacKay's update, under a Student prior whose scale each block shares."""
    determined = np.clip(1 - errors / variances, 0, 1)
    typical = (np.bincount(blocks) / np.maximum(np.bincount(blocks, 1 / variances), 1e-300))[blocks]
    explained = np.bincount(blocks, coefficients**2 * typical / variances)
    scale = ((explained + _USUAL_VARIANCE) / (np.bincount(blocks, determined) + 1))[blocks]
    return np.asarray((_TAILS * scale + coefficients**2) / (_TAILS + determined))
