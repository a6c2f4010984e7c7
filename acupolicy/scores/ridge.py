"""A penalised linear or logistic regression that tunes its own penalties and finds its own interactions."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from acupolicy.common.arrays import Floats, Ints
from acupolicy.common.parallel import stop_if_abandoned
from acupolicy.data.basis import Basis, learn_basis
from acupolicy.data.covariates import Covariates
from acupolicy.data.shapes import Shape, ShapeSearch, shape_matrix, squares_of, steps_in
from acupolicy.scores.estimate import weighted_mean
from acupolicy.scores.model import Sample

_NEWTON_STEPS = 12
_TUNING_STEPS = 2
_SEARCHES = 3
_SHAPES_PER_SEARCH = 6
# Degrees of freedom of the Student prior. Its heavy tails shrink noise hard and a strong confounder hardly.
_TAILS = 3.0
# Prior variances, in squared log odds or in variances of the target: the first tried, and the one leaned to.
_FIRST_VARIANCE, _USUAL_VARIANCE = 0.3**2, 0.05**2
_MANY_LEVELS = 5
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
        return np.asarray(_design(self.basis.matrix(covariates), self.shapes) @ self.coefficients)


def fit_ridge(sample: Sample, weights: Floats, binary: bool, caution: float) -> tuple[Ridge, Floats]:
    """The model and its link on these rows. ``weights`` add up to the rows that the sample is worth.

    A step or a product enters if its z-score is ``caution`` times what the best of so many reaches by chance.
    """
    target, (basis, matrix) = sample.target, learn_basis(sample.covariates, sample.target)
    shapes = squares_of(matrix)
    mean = float(np.clip(weighted_mean(target, weights), 1e-6, 1 - 1e-6))
    blocks = np.r_[_blocks(basis), np.full(len(shapes), _SQUARES)]
    coefficients = np.r_[logit(mean) if binary else 0.0, np.zeros(len(blocks))]
    variances = np.where(blocks == _SQUARES, _USUAL_VARIANCE, _FIRST_VARIANCE)
    search = ShapeSearch(matrix)
    least = caution * math.sqrt(2 * math.log(len(search) + 20))
    for searches_left in range(_SEARCHES, -1, -1):
        design = _design(matrix, shapes)
        coefficients, variances = _fit(design, target, weights, binary, blocks, coefficients, variances)
        link = design @ coefficients
        residual, variance = _residuals(link, target, weights, binary)
        tests = weights * residual, weights**2 * variance
        found = search.best(design, *tests, least, _SHAPES_PER_SEARCH) if searches_left else []
        if not (new := [shape for shape in dict.fromkeys(found + steps_in(found)) if shape not in shapes]):
            break
        shapes, blocks = shapes + new, np.r_[blocks, np.full(len(new), _FOUND)]
        coefficients = np.r_[coefficients, np.zeros(len(new))]
        variances = np.r_[variances, np.full(len(new), _FIRST_VARIANCE)]
    return Ridge(basis, shapes, coefficients, _FOUND in blocks), link


def _design(matrix: Floats, shapes: list[Shape]) -> Floats:
    return np.column_stack([np.ones(len(matrix)), matrix, shape_matrix(matrix, shapes)])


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
) -> tuple[Floats, Floats]:
    """Newton's method, with the prior variances moved towards the highest marginal likelihood at each step."""
    gram = None if binary else (design.T * weights) @ design
    link = design @ coefficients
    for _ in range(_NEWTON_STEPS):
        stop_if_abandoned()
        residual, variance = _residuals(link, target, weights, binary)
        if gram is None:
            scaled = design * np.sqrt(weights * variance)[:, None]
            information, slope = scaled.T @ scaled, design.T @ (weights * residual)
        else:
            information, slope = gram / variance[0], design.T @ (weights * residual) / variance[0]
        pull = slope + information @ coefficients
        for _ in range(_TUNING_STEPS):
            covariance = np.linalg.inv(information + np.diag(np.r_[1e-8, 1 / variances]))
            proposed = covariance @ pull
            variances = _tuned(proposed[1:], np.diag(covariance)[1:], variances, blocks)
        step = proposed - coefficients
        change = design @ step
        # Newton's step overshoots where an event is rare.
        length = min(1.0, 3 / (np.abs(change).max() or 1)) if binary else 1.0
        coefficients, link = coefficients + length * step, link + length * change
        if step @ information @ step < 0.1:
            break
    return coefficients, variances


def _tuned(coefficients: Floats, errors: Floats, variances: Floats, blocks: Ints) -> Floats:
    """MacKay's update, under a Student prior whose scale each block shares."""
    determined = np.clip(1 - errors / variances, 0, 1)
    typical = (np.bincount(blocks) / np.maximum(np.bincount(blocks, 1 / variances), 1e-300))[blocks]
    explained = np.bincount(blocks, coefficients**2 * typical / variances)
    scale = ((explained + _USUAL_VARIANCE) / (np.bincount(blocks, determined) + 1))[blocks]
    return np.asarray((_TAILS * scale + coefficients**2) / (_TAILS + determined))
