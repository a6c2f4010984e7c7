"""Covariates as coarse ranks, along which the effect of treatment may vary."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import entr

from acupolicy.common.arrays import Bools, Floats, Ints
from acupolicy.study.binning import Axis, label_codes, make_grid
from acupolicy.study.covariates import Covariates

# As many as a tree has by default, so that the model of the effect steps where a rule can cut.
BINS = 32
# With fewer, one label against the rest gives every split of a category.
_MIN_LABELS = 4


def histograms(ranks: Ints, values: Floats | None = None, bins: int | None = None) -> Floats:
    """``[axis, rank]``: the sum of the rows' values, or their count."""
    bins = bins or max(2, int(ranks.max()) + 1)
    return np.array([np.bincount(axis, values, bins) for axis in ranks])


def looked_up(tables: Floats, ranks: Ints) -> Any:
    """``[axis, row]`` from ``tables[axis, rank]``, in single precision."""
    values = np.empty(ranks.shape, np.float32)
    for table, axis, own in zip(tables.astype(np.float32), ranks, values, strict=True):
        table.take(axis, out=own, mode="clip")
    return values


class Category(NamedTuple):
    """Each row's label, the first of the covariate's axes, and the chance that it is the one which matters."""

    codes: Ints
    axis: int
    prior: float


@dataclass(frozen=True, eq=False)
class RankedCovariates:
    """``ranks[axis, row]``, and the position of each axis's covariate among the ``names``.

    ``labels`` has the `label_codes` of each category that has several, by its position.
    """

    ranks: Ints
    owners: Ints
    names: list[str]
    labels: dict[int, Ints] = field(default_factory=dict)
    axes: tuple[Axis, ...] = ()

    def of(self, covariates: Covariates) -> Self:
        """Other rows in the same bins. Where no row here lacked a measurement, one that does has the median."""
        ranks = np.array([axis.ranks(covariates[axis.column.name]) for axis in self.axes], np.int8)
        lacked = {axis.column.name for axis in self.axes if axis.missing_first}
        for own, axis, shares in zip(ranks, self.axes, self.shares, strict=True):
            if axis.cuts is not None and axis.column.name not in lacked:
                own[own > len(axis.cuts)] = np.argmax(shares.cumsum() >= 0.5)
        labels = {owner: label_codes(covariates[self.names[owner]]) for owner in self.labels}
        return replace(self, ranks=ranks, labels=labels)

    def take(self, rows: Bools) -> Self:
        """With the same bins."""
        if rows.all():
            return self
        labels = {owner: codes[rows] for owner, codes in self.labels.items()}
        return replace(self, ranks=self.ranks.compress(rows, axis=1), labels=labels)

    @cached_property
    def shares(self) -> Floats:
        """``[axis, rank]``: of the rows."""
        return histograms(self.ranks) / float(self.ranks.shape[1])

    @cached_property
    def _entropies(self) -> Floats:
        return np.asarray((entr(self.shares).sum(axis=1) + 1e-3) / np.bincount(self.owners)[self.owners])

    @cached_property
    def prior(self) -> Floats:
        """A covariate is the likelier to matter the more finely it tells people apart. Its axes share that chance."""
        return np.asarray(self._entropies / self._entropies.sum())

    @cached_property
    def categories(self) -> list[Category]:
        """Those that have ``labels``. Each tells people apart by all of its labels at once."""
        entropies = {
            owner: entr(np.bincount(codes) / len(codes)).sum() for owner, codes in self.labels.items()
        }
        total = self._entropies.sum() + sum(entropies.values())
        return [
            Category(codes, int(np.argmax(self.owners == owner)), entropies[owner] / total)
            for owner, codes in self.labels.items()
        ]

    @cached_property
    def midranks(self) -> Floats:
        """``[axis, rank]``: from -1/2 to 1/2, with mean 0."""
        return np.asarray(np.cumsum(self.shares, axis=1) - self.shares / 2 - 0.5)

    def likeliest(self, most: int) -> Ints:
        """At most so many axes, in their own order."""
        return np.sort(np.argsort(-self.prior, kind="stable")[:most])


def as_ranks(covariates: Covariates, bins: int = BINS, rounded: bool = True) -> RankedCovariates:
    # One covariate at a time, because a grid takes four times the memory.
    grids = (make_grid(covariates.select([name]), bins, rounded) for name in covariates.names)
    ranks, axes = zip(*((grid.ranks.T.astype(np.int8, order="C"), grid.axes) for grid in grids), strict=True)
    owners = np.repeat(np.arange(len(ranks)), list(map(len, ranks)))
    labels = {
        owner: label_codes(covariates[column.name])
        for owner, column in enumerate(covariates.columns)
        if column.kind == "category"
        and len(column.levels) + np.isnan(covariates[column.name]).any() >= _MIN_LABELS
    }
    return RankedCovariates(np.vstack(ranks), owners, covariates.names, labels, tuple(chain(*axes)))
