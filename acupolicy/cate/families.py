"""Families of simple patterns in the effect, each weighed by its marginal likelihood.

A pattern is a function of one or two binned axes, times a size that has a normal prior. All sums over rows come
from histograms, so a family of many thousands costs little more than one.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import logsumexp, ndtri

from acupolicy.common.arrays import Floats, Ints

ABOVE, BELOW, SIDE, LINE, BEND = range(5)
# Sizes of a pattern, in standard deviations of the outcome's noise, and their prior shares.
_SIZES, _SIZE_SHARES = np.array([0.3, 0.6, 1.5]), np.array([0.45, 0.45, 0.1])
_DENSE_SIZES = np.array([0.1, 0.2, 0.45])
_NEGLIGIBLE = 1e-4


class Evidence(NamedTuple):
    """The rows' ``weights``, each one's part in the variance of a weighted sum, and the outcome's noise."""

    weights: Floats
    noise: Floats
    unit: float


class Posterior(NamedTuple):
    """A family's marginal likelihood against no pattern, and its posterior mean as tables by axes."""

    log_odds: float
    tables: dict[tuple[int, ...], Floats]


class Family(Protocol):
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
    sides = np.take_along_axis((above - 0.5) * splits, middle[:, None, :], axis=2) * math.sqrt(2)
    blocks = {
        ABOVE: above,
        BELOW: (1 - above) * splits,
        SIDE: sides,
        LINE: curves[:, :, :1],
        BEND: curves[:, :, 1:],
    }
    kinds = np.concatenate([np.full(block.shape[2], kind) for kind, block in blocks.items()])
    return np.concatenate(list(blocks.values()), axis=2), kinds


def _within_kind(values: Floats, kinds: Ints) -> Floats:
    """``[axis, factor]``: an equal share for each factor in use, among those of its kind."""
    used, same = np.abs(values).max(axis=1) > 1e-6, np.equal.outer(kinds, kinds).astype(float)
    return np.asarray(used / np.maximum(1, used @ same))


class _Patterns:
    """Patterns whose sums over rows are ``_project`` of histograms over ``_cells``."""

    def __init__(self, keys: list[tuple[int, ...]], cells: list[Ints], n_cells: int) -> None:
        self._keys, self._cells, self._n_cells = keys, cells, n_cells

    def _project(self, histograms: Floats, power: int) -> Floats:
        raise NotImplementedError

    def _tables(self, positions: Ints, sizes: Floats) -> Floats:
        raise NotImplementedError

    def _histograms(self, values: Floats) -> Floats:
        return np.array([np.bincount(cells, values, self._n_cells) for cells in self._cells])

    def _prepare(self, prior: Floats, evidence: Evidence, inflation: Floats) -> None:
        weights, noise = self._histograms(evidence.weights), self._histograms(evidence.noise)
        means = self._project(weights, 1) / evidence.weights.sum()
        information = self._project(weights, 2) - means**2 * evidence.weights.sum()
        variance = (
            self._project(noise, 2) - 2 * means * self._project(noise, 1) + means**2 * evidence.noise.sum()
        )
        self._used = (prior > 0) & (information > 1e-9 * evidence.weights.sum()) & (variance > 0)
        self._information, self._variance = (
            information[self._used],
            (variance * inflation[:, None])[self._used],
        )
        signal = (_SIZES[:, None] * evidence.unit * self._information) ** 2 / self._variance
        self._shrinkage = signal / (1 + signal)
        self._base = np.log(prior[self._used]) + np.log(_SIZE_SHARES)[:, None] - np.log1p(signal) / 2

    def posterior(self, gradients: Floats) -> Posterior:
        if not self._used.any():
            return Posterior(-math.inf, {})
        totals = self._project(self._histograms(gradients), 1)[self._used]
        logs = self._shrinkage * (totals**2 / self._variance / 2)
        logs += self._base
        logs -= (highest := logs.max())
        posterior = np.exp(logs, out=logs)
        each = posterior.sum(axis=0)
        sizes, parts = np.zeros((2, *self._used.shape))
        sizes[self._used] = np.einsum("sk,sk->k", posterior, self._shrinkage) * totals / self._information
        parts[self._used], total = each, each.sum()
        notable = np.flatnonzero(parts.sum(axis=1) > _NEGLIGIBLE * total)
        tables = self._tables(notable, sizes[notable] / total)
        return Posterior(
            highest + math.log(total), {self._keys[j]: own for j, own in zip(notable, tables, strict=True)}
        )


def bin_shares(ranks: Ints, weights: Floats) -> Floats:
    bins = max(2, int(ranks.max()) + 1)
    return np.array([np.bincount(axis, weights, bins) / weights.sum() for axis in ranks])


def joined_bins(ranks: Ints, axes: Ints, bins: int) -> Ints:
    """``[axis, rank]``: its place among at most so many ``bins``, each made of neighbouring ones."""
    widths = np.ceil((ranks[axes].max(axis=1, keepdims=True) + 1) / bins).astype(int)
    return np.asarray(np.minimum(np.arange(int(ranks.max()) + 1) // widths, bins - 1))


class Singles(_Patterns):
    """A step, a line or a bend along one axis. ``prior[axis, kind]`` is the prior probability of each.

    The axes are numbered from ``first``.
    """

    def __init__(
        self, ranks: Ints, prior: Floats, evidence: Evidence, inflation: Floats, first: int = 0
    ) -> None:
        shares = bin_shares(ranks, evidence.weights)
        super().__init__([(first + axis,) for axis in range(len(ranks))], list(ranks), shares.shape[1])
        self._factors, kinds = factors(shares)
        self.lines = self._factors[:, :, kinds == LINE][:, :, 0]
        self._prepare(prior[:, kinds] * _within_kind(self._factors, kinds), evidence, inflation)

    def _project(self, histograms: Floats, power: int) -> Floats:
        return np.asarray(np.einsum("ab,abk->ak", histograms, self._factors**power))

    def _tables(self, positions: Ints, sizes: Floats) -> Floats:
        return np.asarray(np.einsum("abk,ak->ab", self._factors[positions], sizes))

    def strengths(self, gradients: Floats) -> Floats:
        """Each axis's highest squared z-score."""
        squares = np.zeros(self._used.shape)
        squares[self._used] = self._project(self._histograms(gradients), 1)[self._used] ** 2 / self._variance
        return np.asarray(squares.max(axis=1))


class Pairs(_Patterns):
    """The product of a factor of each of two ``axes``. ``kind_prior[first, second]`` is shared by all pairs."""

    def __init__(
        self,
        ranks: Ints,
        axes: Ints,
        bins: int,
        axis_prior: Floats,
        kind_prior: Floats,
        evidence: Evidence,
        inflation: Floats,
    ) -> None:
        self._coarse = joined_bins(ranks, axes, bins)
        coarse = np.take_along_axis(self._coarse, ranks[axes], axis=1)
        shares = bin_shares(coarse, evidence.weights)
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
            evidence,
            np.maximum(inflation[axes[first]], inflation[axes[second]]),
        )

    def _project(self, histograms: Floats, power: int) -> Floats:
        values = self._factors**power
        squares = histograms.reshape(len(histograms), values.shape[1], -1)
        return np.asarray(values[self._first].mT @ squares @ values[self._second]).reshape(
            len(histograms), -1
        )

    def _tables(self, positions: Ints, sizes: Floats) -> Floats:
        _, bins, n_factors = self._factors.shape
        fine = np.take_along_axis(self._factors, np.minimum(self._coarse, bins - 1)[:, :, None], axis=1)
        first, second = fine[self._first[positions]], fine[self._second[positions]]
        return np.asarray(first @ sizes.reshape(-1, n_factors, n_factors) @ second.mT)


class Slopes:
    """A small slope along all the ``axes`` at once: a ridge regression, averaged over its penalty."""

    def __init__(
        self, ranks: Ints, axes: Ints, lines: Floats, prior: float, evidence: Evidence, inflation: Floats
    ) -> None:
        self.matrix = np.take_along_axis(lines[axes], ranks[axes], axis=1)
        self._lines = {(int(axis),): lines[axis] for axis in axes}
        self._noise = evidence.noise.sum() / evidence.weights.sum() * inflation[axes].mean()
        spreads, self._axes = np.linalg.eigh((self.matrix * evidence.weights) @ self.matrix.T / self._noise)
        variances = (_DENSE_SIZES[:, None] * evidence.unit) ** 2 * 4 / len(axes)
        self._gains = variances / (1 + variances * np.maximum(spreads, 0))
        self._base = math.log(prior / len(_DENSE_SIZES)) + np.log(self._gains / variances).sum(axis=1) / 2

    def posterior(self, gradients: Floats) -> Posterior:
        totals = self._axes.T @ (self.matrix @ gradients) / self._noise
        logs = self._base + self._gains @ totals**2 / 2
        slopes = self._axes @ (np.exp(logs - logsumexp(logs)) @ self._gains * totals)
        pairs = zip(self._lines.items(), slopes, strict=True)
        return Posterior(float(logsumexp(logs)), {key: line * slope for (key, line), slope in pairs})
