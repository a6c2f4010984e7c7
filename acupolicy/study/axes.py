"""Covariates as coarse ranks, along which the effect of treatment may vary."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import entr

from acupolicy.common.arrays import Floats, Ints
from acupolicy.study.binning import make_grid
from acupolicy.study.covariates import Covariates

BINS = 32


@dataclass(frozen=True, eq=False)
class RankedCovariates:
    """``ranks[axis, row]``, and the position of each axis's covariate among the ``names``. See `binning.Axis`."""

    ranks: Ints
    owners: Ints
    names: list[str]

    @cached_property
    def shares(self) -> Floats:
        """``[axis, rank]``: of the rows."""
        width = max(2, int(self.ranks.max()) + 1)
        return np.array([np.bincount(axis, minlength=width) / len(axis) for axis in self.ranks])

    @cached_property
    def prior(self) -> Floats:
        """A covariate is the likelier to matter the more finely it tells people apart. Its axes share that chance."""
        prior = (entr(self.shares).sum(axis=1) + 1e-3) / np.bincount(self.owners)[self.owners]
        return np.asarray(prior / prior.sum())

    @cached_property
    def midranks(self) -> Floats:
        """``[axis, rank]``: from -1/2 to 1/2, with mean 0."""
        return np.asarray(np.cumsum(self.shares, axis=1) - self.shares / 2 - 0.5)

    def lines(self, axes: Ints, rows: Ints) -> Floats:
        """``[axis, row]``: the midranks."""
        return np.take_along_axis(self.midranks[axes].astype(np.float32), self.ranks[np.ix_(axes, rows)], 1)

    def likeliest(self, most: int) -> Ints:
        """At most so many axes, in their own order."""
        return np.sort(np.argsort(-self.prior, kind="stable")[:most])


def as_ranks(covariates: Covariates, bins: int = BINS, rounded: bool = True) -> RankedCovariates:
    grids = (make_grid(covariates.select([name]), bins, rounded) for name in covariates.names)
    ranks = [grid.ranks.T.astype(np.int8) for grid in grids]
    owners = np.repeat(np.arange(len(ranks)), list(map(len, ranks)))
    return RankedCovariates(np.vstack(ranks), owners, covariates.names)
