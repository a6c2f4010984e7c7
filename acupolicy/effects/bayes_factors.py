"""Single-effect regressions: the effect has exactly one of many candidate patterns, weighed by their Bayes factors.

A pattern is a function of one or two binned axes, times a coefficient that has a normal prior. All sums over rows
come from histograms, so many thousands of candidates cost little more than one.

Pairs are averaged over here, and not chosen by the `ForwardSelection` of the nuisance models, because rules
had more regret in simulations with that search in their place.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import logsumexp, ndtri

from acupolicy.common.arrays import Floats, Ints

# Kinds of factor: 1 above a cut, 1 below it, a centred step near the median, the normal score, and its size.
ABOVE, BELOW, CONTRAST, LINEAR, V_SHAPE = range(5)
# A coefficient's prior is a mixture of normals. Their standard deviations are in those of the outcome's noise.
_PRIOR_SDS, _PRIOR_SD_WEIGHTS = np.array([0.3, 0.6, 1.5]), np.array([0.45, 0.45, 0.1])
_RIDGE_PRIOR_SDS = np.array([0.1, 0.2, 0.45])
_MIN_INCLUSION_PROBABILITY = 1e-4


class NoiseModel(NamedTuple):
    """The rows' ``weights``, each one's part in the variance of a weighted sum, and the outcome's noise."""

    weights: Floats
    variances: Floats
    outcome_sd: float


class Posterior(NamedTuple):
    """The log of the candidates' total prior times Bayes factor, and their posterior mean as tables by axes."""

    log_weight: float
    tables: dict[tuple[int, ...], Floats]


class SingleEffectModel(Protocol):
    def posterior(self, gradients: Floats) -> Posterior:
        """``gradients`` are the rows' weighted residuals, which add up to 0."""


def factors(shares: Floats) -> tuple[Floats, Ints]:
    """``[axis, bin, factor]`` from each bin's share of the rows, and each factor's kind. Unused ones are 0."""
    bins, upto = shares.shape[1], np.cumsum(shares, axis=1)
    splits = ((shares > 0) & (upto < 1 - 1e-9))[:, None, :-1]
    above = np.greater.outer(np.arange(bins), np.arange(bins - 1)) * splits
    line = np.clip(ndtri(np.clip(upto - shares / 2, 1e-9, 1 - 1e-9)), -2, 2)
    curves = np.stack([line, np.abs(line) * (np.count_nonzero(shares, axis=1) > 4)[:, None]], axis=2)
    curves -= np.einsum("ab,abk->ak", shares, curves)[:, None]
    curves /= 2 * np.sqrt(np.einsum("ab,abk->ak", shares, curves**2))[:, None] + 1e-9
    middle = np.argsort(np.where(splits[:, 0], np.abs(upto[:, :-1] - 0.5), np.inf), axis=1, kind="stable")[
        :, :7:2
    ]
    contrasts = np.take_along_axis((above - 0.5) * splits, middle[:, None, :], axis=2) * math.sqrt(2)
    blocks = {
        ABOVE: above,
        BELOW: (1 - above) * splits,
        CONTRAST: contrasts,
        LINEAR: curves[:, :, :1],
        V_SHAPE: curves[:, :, 1:],
    }
    kinds = np.concatenate([np.full(block.shape[2], kind) for kind, block in blocks.items()])
    return np.concatenate(list(blocks.values()), axis=2), kinds


def _within_kind(values: Floats, kinds: Ints) -> Floats:
    """``[axis, factor]``: an equal share for each factor in use, among those of its kind."""
    used, same = np.abs(values).max(axis=1) > 1e-6, np.equal.outer(kinds, kinds).astype(float)
    return np.asarray(used / np.maximum(1, used @ same))


class _BinnedCandidates:
    """Candidates whose sums over rows are ``_project`` of histograms over ``_cells``."""

    def __init__(self, keys: list[tuple[int, ...]], cells: list[Ints], n_cells: int) -> None:
        self._keys, self._cells, self._n_cells = keys, cells, n_cells

    def _project(self, histograms: Floats, power: int) -> Floats:
        raise NotImplementedError

    def _tables(self, positions: Ints, coefficients: Floats) -> Floats:
        raise NotImplementedError

    def _histograms(self, values: Floats) -> Floats:
        return np.array([np.bincount(cells, values, self._n_cells) for cells in self._cells])

    def _prepare(self, prior: Floats, noise: NoiseModel, design_effects: Floats) -> None:
        weights, variances = self._histograms(noise.weights), self._histograms(noise.variances)
        means = self._project(weights, 1) / noise.weights.sum()
        information = self._project(weights, 2) - means**2 * noise.weights.sum()
        variance = self._project(variances, 2) - 2 * means * self._project(variances, 1)
        variance += means**2 * noise.variances.sum()
        self._used = (prior > 0) & (information > 1e-9 * noise.weights.sum()) & (variance > 0)
        self._information = information[self._used]
        self._variance = (variance * design_effects[:, None])[self._used]
        signal = (_PRIOR_SDS[:, None] * noise.outcome_sd * self._information) ** 2 / self._variance
        self._shrinkage = signal / (1 + signal)
        # The log of prior times Bayes factor where the z-score is 0.
        self._log_base = np.log(prior[self._used]) + np.log(_PRIOR_SD_WEIGHTS)[:, None] - np.log1p(signal) / 2

    def posterior(self, gradients: Floats) -> Posterior:
        if not self._used.any():
            return Posterior(-math.inf, {})
        totals = self._project(self._histograms(gradients), 1)[self._used]
        logs = self._shrinkage * (totals**2 / self._variance / 2)
        logs += self._log_base
        logs -= (highest := logs.max())
        posterior = np.exp(logs, out=logs)
        each = posterior.sum(axis=0)
        coefficients, inclusion = np.zeros((2, *self._used.shape))
        coefficients[self._used] = (
            np.einsum("sk,sk->k", posterior, self._shrinkage) * totals / self._information
        )
        inclusion[self._used], total = each, each.sum()
        notable = np.flatnonzero(inclusion.sum(axis=1) > _MIN_INCLUSION_PROBABILITY * total)
        tables = self._tables(notable, coefficients[notable] / total)
        return Posterior(
            highest + math.log(total), {self._keys[j]: own for j, own in zip(notable, tables, strict=True)}
        )


def bin_shares(ranks: Ints, weights: Floats) -> Floats:
    bins = max(2, int(ranks.max()) + 1)
    return np.array([np.bincount(axis, weights, bins) / weights.sum() for axis in ranks])


def coarsen_bins(ranks: Ints, axes: Ints, bins: int) -> Ints:
    """``[axis, rank]``: its place among at most so many ``bins``, each made of neighbouring ones."""
    widths = np.ceil((ranks[axes].max(axis=1, keepdims=True) + 1) / bins).astype(int)
    return np.asarray(np.minimum(np.arange(int(ranks.max()) + 1) // widths, bins - 1))


class MainEffects(_BinnedCandidates):
    """A step, a line or a V along one axis. ``prior[axis, kind]`` is the prior probability of each.

    The axes are numbered from ``first``.
    """

    def __init__(
        self, ranks: Ints, prior: Floats, noise: NoiseModel, design_effects: Floats, first: int = 0
    ) -> None:
        shares = bin_shares(ranks, noise.weights)
        super().__init__([(first + axis,) for axis in range(len(ranks))], list(ranks), shares.shape[1])
        self._factors, kinds = factors(shares)
        self.lines = self._factors[:, :, kinds == LINEAR][:, :, 0]
        self._prepare(prior[:, kinds] * _within_kind(self._factors, kinds), noise, design_effects)

    def _project(self, histograms: Floats, power: int) -> Floats:
        return np.asarray(np.einsum("ab,abk->ak", histograms, self._factors**power))

    def _tables(self, positions: Ints, coefficients: Floats) -> Floats:
        return np.asarray(np.einsum("abk,ak->ab", self._factors[positions], coefficients))

    def max_chi_squares(self, gradients: Floats) -> Floats:
        """Each axis's highest squared z-score."""
        squares = np.zeros(self._used.shape)
        squares[self._used] = self._project(self._histograms(gradients), 1)[self._used] ** 2 / self._variance
        return np.asarray(squares.max(axis=1))


class PairwiseInteractions(_BinnedCandidates):
    """The product of a factor of each of two ``axes``. ``kind_prior[first, second]`` is shared by all pairs."""

    def __init__(
        self,
        ranks: Ints,
        axes: Ints,
        bins: int,
        axis_prior: Floats,
        kind_prior: Floats,
        noise: NoiseModel,
        design_effects: Floats,
    ) -> None:
        self._coarse = coarsen_bins(ranks, axes, bins)
        coarse = np.take_along_axis(self._coarse, ranks[axes], axis=1)
        shares = bin_shares(coarse, noise.weights)
        self._first, self._second = first, second = np.triu_indices(len(axes), 1)
        width, keys = shares.shape[1], list(zip(axes[first].tolist(), axes[second].tolist(), strict=True))
        super().__init__(
            list(keys),
            [(coarse[a] * width + coarse[b]).astype(np.int16) for a, b in zip(first, second, strict=True)],
            width**2,
        )
        self._factors, kinds = factors(shares)
        own = axis_prior[axes, None] * _within_kind(self._factors, kinds)
        prior = own[first, :, None] * own[second, None, :] * kind_prior[np.ix_(kinds, kinds)]
        prior *= 2 / max(1e-9, 1 - np.square(axis_prior).sum())
        self._prepare(
            prior.reshape(len(first), -1),
            noise,
            np.maximum(design_effects[axes[first]], design_effects[axes[second]]),
        )

    def _project(self, histograms: Floats, power: int) -> Floats:
        values = self._factors**power
        squares = histograms.reshape(len(histograms), values.shape[1], -1)
        return np.asarray(values[self._first].mT @ squares @ values[self._second]).reshape(
            len(histograms), -1
        )

    def _tables(self, positions: Ints, coefficients: Floats) -> Floats:
        _, bins, n_factors = self._factors.shape
        fine = np.take_along_axis(self._factors, np.minimum(self._coarse, bins - 1)[:, :, None], axis=1)
        first, second = fine[self._first[positions]], fine[self._second[positions]]
        return np.asarray(first @ coefficients.reshape(-1, n_factors, n_factors) @ second.mT)


class RidgeEffects:
    """A small slope along all the ``axes`` at once: a ridge regression, averaged over its penalty."""

    def __init__(
        self, ranks: Ints, axes: Ints, lines: Floats, prior: float, noise: NoiseModel, design_effects: Floats
    ) -> None:
        self.matrix = np.take_along_axis(lines[axes], ranks[axes], axis=1)
        self._lines = {(int(axis),): lines[axis] for axis in axes}
        self._dispersion = noise.variances.sum() / noise.weights.sum() * design_effects[axes].mean()
        eigenvalues, self._eigenvectors = np.linalg.eigh(
            (self.matrix * noise.weights) @ self.matrix.T / self._dispersion
        )
        variances = (_RIDGE_PRIOR_SDS[:, None] * noise.outcome_sd) ** 2 * 4 / len(axes)
        self._posterior_variances = variances / (1 + variances * np.maximum(eigenvalues, 0))
        self._log_base = (
            math.log(prior / len(_RIDGE_PRIOR_SDS))
            + np.log(self._posterior_variances / variances).sum(axis=1) / 2
        )

    def posterior(self, gradients: Floats) -> Posterior:
        totals = self._eigenvectors.T @ (self.matrix @ gradients) / self._dispersion
        logs = self._log_base + self._posterior_variances @ totals**2 / 2
        slopes = self._eigenvectors @ (np.exp(logs - logsumexp(logs)) @ self._posterior_variances * totals)
        pairs = zip(self._lines.items(), slopes, strict=True)
        return Posterior(float(logsumexp(logs)), {key: line * slope for (key, line), slope in pairs})
