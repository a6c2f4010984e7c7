"""Single-effect regressions: the effect has exactly one of many candidate patterns, weighed by their Bayes factors.

A pattern is a function of one or two binned axes, times a coefficient that has a normal prior. All sums over rows
come from histograms, so many thousands of candidates cost little more than one. Effects are in standard deviations
of the outcome's noise.

Pairs are averaged over here, and not chosen by the `ForwardSelection` of the nuisance models, because rules
had more regret in simulations with that search in their place.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.special import ndtri

from acupolicy.common.arrays import Floats, Ints
from acupolicy.nuisance.axes import histograms, looked_up

# Kinds of factor: 1 above a cut, 1 below it, a centred step near the median, the normal score, and its size.
ABOVE, BELOW, CONTRAST, LINEAR, V_SHAPE = KINDS = range(5)
# A coefficient's prior is a mixture of normals: mostly modest effects, and seldom one beyond the noise.
_PRIOR_SDS, _PRIOR_SD_WEIGHTS = np.array([[0.3, 0.6, 1.5], [0.25, 0.65, 0.1]], np.float32)[:, :, None, None]
_RIDGE_PRIOR_SDS = np.array([0.1, 0.2, 0.45])
# Of the effects of a category's labels. Two labels then differ by about as much as the two sides of a step.
_LABEL_PRIOR_SDS = _PRIOR_SDS[:, 0] / 2
# A pattern with less posterior probability than this is not worth a pass over the rows.
NEGLIGIBLE = 1e-4

# A function of the rows, as a sum of tables that are indexed by the ranks on one or two axes.
Tables: TypeAlias = dict[tuple[int, ...], Floats]


class Noise(NamedTuple):
    """The rows' ``weights``, and each one's part in the variance of a weighted sum."""

    weights: Floats
    variances: Floats


def noise_of(gradients: Floats, weights: Floats, sampling: Floats | None = None) -> Noise:
    """Half of each row's variance is its own, so that one wild score cannot pass for a pattern.

    The other half goes with its weight, if that is a precision. The part of it that is a ``sampling`` weight counts
    twice, since a row that stands for many people is no less noisy for that.
    """
    usual = weights if sampling is None else weights * sampling
    return Noise(weights, (gradients**2 + usual * np.square(gradients).sum() / usual.sum()) / 2)


class Posterior(NamedTuple):
    """The log of the candidates' total prior times Bayes factor, and their posterior mean."""

    log_weight: float
    tables: Tables


class SecondMoment(NamedTuple):
    """Of a pattern about its mean over the rows: the sum of ``squares``, plus the squared sum of ``roots``."""

    squares: Tables
    roots: Tables


def factors(shares: Floats) -> tuple[Floats, Ints, Floats]:
    """``[axis, bin, factor]`` from each bin's share of the rows, and each factor's kind.

    Also ``[axis, factor]``: an equal share for each factor in use, among those of its kind.
    """
    bins, upto = shares.shape[1], np.cumsum(shares, axis=1)
    splits = ((shares > 0) & (upto < 1 - 1e-9))[:, None, :-1]
    above = np.greater.outer(np.arange(bins), np.arange(bins - 1)) * splits
    line = np.clip(ndtri(np.clip(upto - shares / 2, 1e-9, 1 - 1e-9)), -2, 2)
    curves = np.stack([line, np.abs(line) * (np.count_nonzero(shares, axis=1) > 4)[:, None]], axis=2)
    curves -= shares[:, None] @ curves
    curves /= 2 * np.sqrt(shares[:, None] @ curves**2) + 1e-9
    middle = np.argsort(np.where(splits, np.abs(upto[:, None, :-1] - 0.5), np.inf), kind="stable")[..., :7:2]
    contrasts = np.take_along_axis((above - 0.5) * splits, middle, axis=2) * math.sqrt(2)
    values = np.concatenate([above, ~above & splits, contrasts, curves], axis=2)
    kinds = np.repeat(KINDS, [bins - 1, bins - 1, contrasts.shape[2], 1, 1])
    used = np.abs(values).max(axis=1) > 1e-6
    return values, kinds, used / np.maximum(1, used @ np.equal.outer(kinds, kinds).astype(float))


class Products:
    """For each of the ``keys``, every product of a factor of its first axis and one of its second.

    ``cells[key, row]`` numbers the row's pair of bins. ``first`` and ``second`` are ``[key, bin, factor]``.
    A key of one axis has no second: its only factor is 1. ``prior`` is ``[key, first factor, second factor]``.
    """

    def __init__(
        self,
        keys: list[tuple[int, ...]],
        cells: Ints,
        first: Floats,
        second: Floats,
        prior: Floats,
        noise: Noise,
        design_effects: Floats,
    ) -> None:
        self._keys, self._cells, self._first, self._second = keys, cells, first, second
        weights, variances, total = *map(self._histograms, noise), noise.weights.sum()
        squares = first**2, second**2
        self._means = means = _sums(weights, first, second) / total
        information = _sums(weights, *squares) - means**2 * total
        variance = _sums(variances, *squares)
        variance += means * (means * noise.variances.sum() - 2 * _sums(variances, first, second))
        variance *= design_effects[:, None]
        unused = (information <= 1e-9 * total) | (variance <= 0) | (prior.reshape(means.shape) == 0)
        information[unused], variance[unused] = 1, np.inf
        # There is a number for each candidate and each prior variance, so single precision saves much time.
        self._information, self._precision = information.astype(np.float32), 1 / variance.astype(np.float32)
        inflation = 1 + _PRIOR_SDS**2 * (self._information**2 * self._precision)
        self._shrinkage = 1 - 1 / inflation
        # Prior times Bayes factor, where the z-score is 0.
        self._base = np.where(unused, 0, prior.reshape(means.shape)).astype(np.float32) / np.sqrt(inflation)
        self._base *= _PRIOR_SD_WEIGHTS

    def _histograms(self, values: Floats) -> Floats:
        shape = self._first.shape[1], self._second.shape[1]
        return histograms(self._cells, values, math.prod(shape)).reshape(-1, *shape)

    def _totals(self, gradients: Floats) -> Floats:
        return _sums(self._histograms(gradients), self._first, self._second).astype(np.float32)

    def chi_squares(self, gradients: Floats) -> Floats:
        """Each key's highest squared z-score."""
        return np.asarray((self._totals(gradients) ** 2 * self._precision).max(axis=1))

    def _weighed(self, gradients: Floats) -> tuple[float, Floats, Ints, Floats]:
        """The log of the total weight, each candidate's share of it, the keys that matter, and the raw slopes."""
        totals = self._totals(gradients)
        logs = self._shrinkage * (totals**2 * self._precision / 2)
        logs -= (highest := logs.max())
        # Numbers too small for single precision are slow to work with.
        weights = np.exp(np.maximum(logs, -50, out=logs), out=logs)
        weights *= self._base
        by_key = weights.sum(axis=(0, 2))
        total = float(by_key.sum())
        weights /= total or 1.0
        log_weight = float(highest) + math.log(total) if total else -math.inf
        return log_weight, weights, np.flatnonzero(by_key > NEGLIGIBLE * total), totals / self._information

    def _tables(self, kept: Ints, coefficients: Floats, power: int = 1) -> Tables:
        """Each candidate to this power, times its coefficient."""
        first, second = self._first[kept] ** power, self._second[kept] ** power
        tables = first @ coefficients[kept].reshape(len(kept), first.shape[2], second.shape[2]) @ second.mT
        return dict(zip((self._keys[j] for j in kept), tables, strict=True))

    def posterior(self, gradients: Floats) -> Posterior:
        """``gradients`` are the rows' weighted residuals, which add up to 0."""
        log_weight, weights, kept, slopes = self._weighed(gradients)
        return Posterior(
            log_weight, self._tables(kept, np.einsum("skc,skc->kc", weights, self._shrinkage) * slopes)
        )

    def second_moment(self, gradients: Floats) -> SecondMoment:
        _, weights, kept, slopes = self._weighed(gradients)
        moments = (weights * ((self._shrinkage * slopes) ** 2 + (1 - self._shrinkage) * _PRIOR_SDS**2)).sum(
            axis=0
        )
        parts = [self._tables(kept, moments * self._means ** (2 - power), power) for power in range(3)]
        return SecondMoment({key: parts[2][key] - 2 * parts[1][key] + parts[0][key] for key in parts[0]}, {})


def _sums(histograms: Floats, first: Floats, second: Floats) -> Floats:
    """``[key, candidate]``: the sum over the rows of each product."""
    return np.asarray(first.mT @ histograms @ second).reshape(len(histograms), -1)


def main_effects(
    ranks: Ints, prior: Floats, noise: Noise, design_effects: Floats, start: int = 0
) -> tuple[Products, Floats]:
    """A step, a line or a V along one axis, with the ``prior[axis, kind]``. Also the lines, as ``[axis, rank]``.

    The axes are numbered from ``start``.
    """
    values, kinds, shares = factors(histograms(ranks, noise.weights) / noise.weights.sum())
    keys: list[tuple[int, ...]] = [(start + axis,) for axis in range(len(ranks))]
    ones = np.ones((len(ranks), 1, 1))
    model = Products(keys, ranks, values, ones, prior[:, kinds] * shares, noise, design_effects)
    return model, values[:, :, kinds == LINEAR][:, :, 0]


def interactions(
    ranks: Ints, axis_prior: Floats, kind_prior: Floats, noise: Noise, design_effects: Floats, start: int
) -> Products:
    """The product of a factor of each of two axes. ``kind_prior[first, second]`` is shared by all pairs."""
    values, kinds, shares = factors(histograms(ranks, noise.weights) / noise.weights.sum())
    first, second = np.triu_indices(len(ranks), 1)
    own = axis_prior[:, None] * shares
    return Products(
        list(zip((start + first).tolist(), (start + second).tolist(), strict=True)),
        ranks[first] * np.int16(values.shape[1]) + ranks[second],
        values[first],
        values[second],
        own[first, :, None] * own[second, None, :] * kind_prior[np.ix_(kinds, kinds)],
        noise,
        np.maximum(design_effects[first], design_effects[second]),
    )


class Ridge:
    """A small slope along all the ``axes`` at once: a ridge regression, averaged over its penalty."""

    def __init__(
        self, ranks: Ints, axes: Ints, lines: Floats, prior: float, noise: Noise, design_effects: Floats
    ) -> None:
        self._axes, self._lines = axes.tolist(), lines[axes]
        self.matrix = looked_up(self._lines, ranks[axes])
        scaled = self.matrix * np.sqrt(noise.weights, dtype=np.float32)
        information = scaled @ scaled.T
        # A rare label's line rests on a few rows, so one wild score among them must count as noise of that line.
        own = np.square(self.matrix) @ noise.variances.astype(np.float32) / (information.diagonal() + 1e-30)
        usual = noise.variances.sum() / noise.weights.sum()
        self._dispersion = np.maximum(own, usual) * design_effects[axes].mean()
        errors = np.sqrt(self._dispersion)
        eigenvalues, self._eigenvectors = np.linalg.eigh(information / np.outer(errors, errors))
        variances = _RIDGE_PRIOR_SDS[:, None] ** 2 * 4 / len(axes)
        self._variances = variances / (1 + variances * np.maximum(eigenvalues, 0))
        self._log_base = (
            math.log(prior / len(variances)) + np.log(self._variances / variances).sum(axis=1) / 2
        )

    def _weighed(self, gradients: Floats) -> tuple[float, Floats, Floats]:
        """The log of the total weight, and the slopes' posterior means and variances."""
        totals = self._eigenvectors.T @ (self.matrix @ gradients.astype(np.float32) / self._dispersion)
        logs = self._log_base + self._variances @ totals**2 / 2
        log_weight = float(np.logaddexp.reduce(logs))
        variances = np.exp(logs - log_weight) @ self._variances
        return log_weight, self._eigenvectors @ (variances * totals), self._eigenvectors**2 @ variances

    def _tables(self, values: Floats) -> Tables:
        return {(axis,): table[:, None] for axis, table in zip(self._axes, values, strict=True)}

    def posterior(self, gradients: Floats) -> Posterior:
        log_weight, slopes, _ = self._weighed(gradients)
        return Posterior(log_weight, self._tables(self._lines * slopes[:, None]))

    def second_moment(self, gradients: Floats) -> SecondMoment:
        """The slopes' errors are taken to be independent, which as a rule errs on the wide side."""
        _, slopes, variances = self._weighed(gradients)
        lines = self._lines
        return SecondMoment(
            self._tables(lines**2 * variances[:, None]), self._tables(lines * slopes[:, None])
        )


class Labels:
    """An effect for each label of one category, all from one normal distribution, averaged over its variance."""

    def __init__(self, codes: Ints, axis: int, prior: float, noise: Noise, design_effects: Floats) -> None:
        self._codes, self._axis = codes, axis
        weights, variances = (np.bincount(codes, own, len(design_effects)) for own in noise)
        self._weights, self._variances = weights + 1e-300, variances * design_effects + 1e-300
        inflation = 1 + _LABEL_PRIOR_SDS**2 * weights**2 / self._variances
        self._shrinkage = 1 - 1 / inflation
        self._log_base = np.log(prior * _PRIOR_SD_WEIGHTS.ravel().astype(float) + 1e-300)
        self._log_base -= np.log(inflation).sum(axis=1) / 2

    def _weighed(self, gradients: Floats) -> tuple[float, Floats, Floats]:
        """The log of the total weight, each prior's share of it, and the labels' posterior means under each."""
        totals = np.bincount(self._codes, gradients, len(self._weights))
        logs = self._log_base + self._shrinkage @ (totals**2 / self._variances) / 2
        log_weight = float(np.logaddexp.reduce(logs))
        return log_weight, np.exp(logs - log_weight), self._shrinkage * totals / self._weights

    def posterior(self, gradients: Floats) -> Posterior:
        log_weight, chances, effects = self._weighed(gradients)
        return Posterior(log_weight, {(self._axis,): (chances @ effects)[:, None]})

    def second_moment(self, gradients: Floats) -> SecondMoment:
        _, chances, effects = self._weighed(gradients)
        squares = chances @ (effects**2 + (1 - self._shrinkage) * _LABEL_PRIOR_SDS**2)
        return SecondMoment({(self._axis,): squares[:, None]}, {})
