"""What a fitted model of a conditional mean offers."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Protocol, TypeAlias

import numpy as np

from acupolicy.common.arrays import Floats, Ints
from acupolicy.data.covariates import Covariates
from acupolicy.nuisance.bins import Bins

Purpose = Literal["propensity", "outcome", "scores"]


# Each row's outcome, and ``[arm, row]``: 1 / propensity in the arm that it was in, and 0 in the others.
Observed: TypeAlias = tuple[Floats, Floats]


class Sample(NamedTuple):
    """The rows that a model learns from. If they share ``bins`` with other samples, ``rows`` says which they are."""

    covariates: Covariates
    target: Floats
    weights: Floats | None = None
    clusters: Ints | None = None
    bins: Bins | None = None
    rows: Ints | None = None

    def take(self, rows: Any) -> "Sample":
        weights, clusters, own = (
            None if part is None else part[rows] for part in (self.weights, self.clusters, self.rows)
        )
        return Sample(self.covariates.take(rows), self.target[rows], weights, clusters, self.bins, own)


class Model(Protocol):
    def predict(self, covariates: Covariates) -> Floats: ...


@dataclass(frozen=True)
class Constant:
    mean: float

    def predict(self, covariates: Covariates) -> Floats:
        return np.full(len(covariates), self.mean)
