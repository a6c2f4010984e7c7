"""Notice that people fill several rows, and find the column that says who is who.

Two things show that rows repeat beyond chance. Rows that are rich in detail agree in far too much of it, which is
Fellegi and Sunter's record linkage. And where detail is scarce, identical rows come in sets of one size, which
independent draws from any population do not.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Bools, Floats, Ints
from acupolicy.common.parallel import one_blas_thread
from acupolicy.common.sampling import sample_rows

# These bound the work.
_MAX_COLUMNS, _SAMPLED_ROWS, _MAX_BLOCKS = 40, 10_000, 3
# Fewer people who repeat, or a smaller share of the rows, hardly move an interval.
_MIN_SETS, _MIN_SHARE = 20, 0.1
# Imputations make up to so many copies. Larger sets than the second that share only covariates are cells of a design.
_MAX_COPIES, _MAX_VISITS = 100, 4
# The chance that a column agrees in two rows of one person, and the log odds by which a link must beat chance.
_AGREEMENT, _MARGIN = 0.9, math.log(300)
# Under an id, most pairs of rows are clearly one person. Under a measurement, some are two.
_MIN_LINKED = 0.7
# That of Fibonacci hashing, which spreads keys evenly.
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True, eq=False)
class Repeats:
    """The ``share`` of rows that have a twin, and some ``pairs`` of twins as ``[2, pair]``.

    If a column says who is who, it has this ``name``, and ``people`` numbers them.
    """

    share: float
    pairs: Ints
    name: str | None = None
    people: Ints | None = None

    @property
    def first_rows(self) -> Ints | slice:
        """One row of each person, as far as it is known who is who."""
        return slice(None) if self.people is None else np.unique(self.people, return_index=True)[1]

    def lie_within(self, clusters: Ints | None) -> bool:
        return clusters is not None and bool(
            np.mean(clusters[self.pairs[0]] == clusters[self.pairs[1]]) > 0.9
        )

    def design_effect(self, arms: Ints) -> float:
        """By how much the repeats multiply the variance of a count of treated rows, as in Kish's formula."""
        if self.people is None:
            twins = len(np.unique(self.pairs))
            size = twins / (twins - self.pairs.shape[1])  # The pairs of one person form a chain.
        else:
            size = float(np.bincount(self.people)[self.people].mean())
        return float(1 + (size - 1) * max(0.0, self.kappa(arms)))

    def kappa(self, values: Any) -> float:
        """Cohen's: how far twins have the same value beyond chance."""
        codes = pd.factorize(values, use_na_sentinel=False)[0]
        chance = np.square(np.bincount(codes) / len(codes)).sum()
        return float((np.mean(codes[self.pairs[0]] == codes[self.pairs[1]]) - chance) / (1 - chance))


@dataclass(frozen=True, eq=False)
class _Records:
    """The most detailed columns, the finest first, with hashed cells as ``[column, row]``.

    ``chances`` are those that two rows agree in each, and ``redundancy`` is ``[column, column]``: how far two
    columns say the same thing.
    """

    names: list[str]
    cells: Any
    chances: Floats
    redundancy: Floats
    sampled: Any

    @classmethod
    def of(cls, columns: Mapping[str, Floats], n: int) -> Self:
        rows, found = sample_rows(n, _SAMPLED_ROWS), {}
        for name, values in columns.items():
            sizes = np.unique(values[rows], return_counts=True)[1]
            if len(sizes) > 1:
                found[name] = max(1, (sizes * (sizes - 1)).sum()) / (len(rows) * (len(rows) - 1))
        names = sorted(found, key=found.__getitem__)[:_MAX_COLUMNS]
        cells = np.empty((len(names), n), np.uint64)
        for j, name in enumerate(names):
            cells[j] = _hashed(columns[name], j)
        chances = np.array([found[name] for name in names])
        ranks = pd.DataFrame({name: columns[name][rows] for name in names}).rank(na_option="top")
        # The traits of a site agree together, though they may be uncorrelated.
        first, second = np.random.default_rng(0).integers(0, n, (2, _SAMPLED_ROWS))
        together = (cells[:, first] == cells[:, second]) & (n * chances[:, None] > _MIN_SETS)
        redundancy = np.maximum(_squared_correlations(ranks.to_numpy().T), _squared_correlations(together))
        return cls(names, cells, chances, redundancy, np.sort(cells[:, rows], axis=1))

    def agree(self, pairs: Ints) -> Bools:
        return np.asarray(self.cells[:, pairs[0]] == self.cells[:, pairs[1]])

    def linked(self, pairs: Ints, columns: Bools) -> Bools:
        """Whether each pair is too alike in these columns to be two people."""
        agree, evidence, n = self.agree(pairs), np.zeros(pairs.shape[1]), self.cells.shape[1]
        for j in np.flatnonzero(columns):
            cells, sample = self.cells[j, pairs[0, agree[j]]], self.sampled[j]
            common = (np.searchsorted(sample, cells, "right") - np.searchsorted(sample, cells)) / len(sample)
            odds = np.full(len(evidence), 1 - _AGREEMENT)
            odds[agree[j]] = _AGREEMENT / np.maximum(common, self.chances[j])
            evidence += np.log(odds) / max(1.0, self.redundancy[j, columns].sum())
        return evidence > math.log(n) + _MARGIN

    def blocks(self) -> Iterator[Any]:
        """Keys from columns of their own, each fine enough that few rows share it by chance."""
        key, sharing = np.uint64(0), float(self.cells.shape[1])
        for cells, chance in zip(self.cells, self.chances, strict=True):
            key, sharing = key + cells, sharing * chance
            if sharing < 0.05:
                yield key
                key, sharing = np.uint64(0), float(self.cells.shape[1])
        yield from self.cells[:_MAX_BLOCKS]


@one_blas_thread
def find_repeats(
    covariates: Mapping[str, Floats], outcomes: Sequence[Floats], ids: Mapping[str, Floats], arms: Ints
) -> Repeats | None:
    """Any of the ``ids`` may say whose each row is."""
    columns = {**covariates, **{f"\0outcome {i}": values for i, values in enumerate(outcomes)}}
    if len(arms) < 2 * _MIN_SETS or not (records := _Records.of(columns, len(arms))).names:
        return None
    named = (_by_id(name, values, records, arms) for name, values in ids.items())
    if found := list(filter(None, named)):
        return max(found, key=lambda own: len(np.unique(ids[str(own.name)])))
    are_covariates = [name in covariates for name in records.names]
    return _identical(records, are_covariates, arms) or _alike(records)


def _by_id(name: str, values: Floats, records: _Records, arms: Ints) -> Repeats | None:
    some = values[sample_rows(len(values), _SAMPLED_ROWS)]
    if (some % 1 != 0).any() or len(np.unique(some)) < min(len(values), _SAMPLED_ROWS) / (2 * _MAX_COPIES):
        return None
    people = pd.factorize(values, use_na_sentinel=False)[0]
    sizes = np.bincount(people)
    if (sizes > 1).sum() < _MIN_SETS or sizes.max() > max(2 * _MAX_COPIES, 0.02 * len(values)):
        return None
    # In the file's own order, one person's rows would be neighbours under any value that several people share.
    order = np.random.default_rng(0).permutation(len(values))
    pairs, others = order[_twins(_hashed(values[order], 0))[0]], np.array(records.names) != name
    # Cohen's kappa, with the arm last.
    chances = np.append(records.chances[others], np.square(np.bincount(arms) / len(arms)).sum())
    agree = np.append(records.agree(pairs)[others].mean(axis=1), np.mean(arms[pairs[0]] == arms[pairs[1]]))
    kept = (agree - chances) / (1 - chances) > 0.8
    linked, share = records.linked(pairs, others), float(np.mean(sizes[people] > 1))
    if linked.mean() > _MIN_LINKED:
        return Repeats(share, pairs[:, linked], name, people)
    return Repeats(share, pairs, name, people) if kept.mean() > 0.5 and _too_regular(sizes) > 0 else None


def _identical(records: _Records, covariates: list[bool], arms: Ints) -> Repeats | None:
    """Copies of whole rows, or a few rows with the same covariates. One column may differ, as a copy's number does."""
    copies = (list(records.cells), _hashed(arms.astype(float), _MAX_COLUMNS), _MAX_COPIES)
    visits = (list(itertools.compress(records.cells, covariates)), np.zeros_like(copies[1]), _MAX_VISITS)
    for columns, start, most in (copies, visits):
        whole = sum(columns, start)
        for spared in (np.uint64(0), *columns[1:]):
            pairs, sizes = _twins(whole - spared)
            if _too_regular(sizes, most) >= _MIN_SHARE:
                return Repeats(sizes[sizes > 1].sum() / sizes.sum(), pairs)
    return None


def _alike(records: _Records) -> Repeats | None:
    found = []
    for key in list(records.blocks())[-3 * _MAX_BLOCKS :]:
        pairs, sizes = _twins(key)
        pairs = pairs[:, records.linked(pairs, np.ones(len(records.names), bool))]
        if pairs.shape[1] >= _MIN_SETS:
            found.append(Repeats(len(np.unique(pairs)) / sizes.sum(), pairs))
    return max((own for own in found if own.share >= _MIN_SHARE), key=lambda own: own.share, default=None)


def _too_regular(sizes: Ints, most: int = _MAX_COPIES) -> float:
    """The share of rows in sets of a size that is too common.

    Among independent rows, the sizes are a mixture of Poisson counts, so that k! f(k) is log-convex.
    """
    counts, k = np.bincount(sizes[sizes <= most + 1], minlength=most + 2), np.arange(2, most + 1)
    allowed = 2 * np.sqrt((counts[k - 1] + 3.0) * (counts[k + 1] + 3.0) * (k + 1) / k)
    return float((k * counts[k])[counts[k] > np.maximum(allowed, _MIN_SETS)].sum() / max(1, sizes.sum()))


def _twins(key: Any) -> tuple[Ints, Ints]:
    """Pairs of rows that share a key, and how many rows each key has. A large study gives a sample of its keys."""
    rows = np.flatnonzero((key * _MULTIPLIER >> np.uint64(32)) <= int(2**32 * 2 * _SAMPLED_ROWS / len(key)))
    rows = rows[np.argsort(key[rows], kind="stable")]
    same = key[rows[1:]] == key[rows[:-1]]
    return np.array([rows[:-1][same], rows[1:][same]]), np.diff(np.flatnonzero(np.r_[True, ~same, True]))


def _hashed(values: Floats, salt: int) -> Any:
    bits = (np.where(np.isnan(values), np.inf, values) + 0.0).view(np.uint64)
    return pd.util.hash_array(bits + np.uint64(salt + 1))


def _squared_correlations(columns: Any) -> Floats:
    centred = columns - columns.mean(axis=1, keepdims=True)
    unit = centred / np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-300)
    return np.asarray(np.square(unit @ unit.T))
