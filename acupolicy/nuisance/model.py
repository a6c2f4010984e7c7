"""What a model of a conditional mean learns from, and what it then offers."""

from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, Protocol, TypeAlias

import numpy as np

from acupolicy.common.arrays import Floats, Ints
from acupolicy.common.estimate import effective_size
from acupolicy.common.sampling import sample_rows
from acupolicy.study.covariates import Covariates
from acupolicy.study.sites import mixed_rows

# A "trial outcome" is one whose propensities are known, so that its model removes no bias.
Purpose = Literal["propensity", "outcome", "trial outcome", "scores"]
# Each row's outcome, and ``[arm, row]``: 1 / propensity in the arm that it was in, and 0 in the others.
Observed: TypeAlias = tuple[Floats, Floats]
# More rows than this, in each fold and arm, would choose rounds and weights no better.
_MAX_VALIDATION_ROWS = 10_000


def is_binary(target: Floats) -> bool:
    return bool(((target == 0) | (target == 1)).all())


class Sample(NamedTuple):
    """The rows that a model learns from."""

    covariates: Covariates
    target: Floats
    weights: Floats | None = None
    clusters: Ints | None = None

    def take(self, rows: Any) -> "Sample":
        weights, clusters = (None if part is None else part[rows] for part in (self.weights, self.clusters))
        return Sample(self.covariates.take(rows), self.target[rows], weights, clusters)


def effective_weights(sample: Sample) -> Floats:
    """Weights that add up to the effective sample size. A cluster of like targets counts as one row."""
    weights = np.ones(len(sample.target)) if sample.weights is None else sample.weights
    whole = sample.clusters is not None and not mixed_rows(sample.clusters, sample.target).any()
    units = np.bincount(sample.clusters, weights) if whole and sample.clusters is not None else weights
    return np.asarray(weights * effective_size(units) / weights.sum() if weights.any() else weights + 1)


@dataclass(frozen=True, eq=False)
class FoldedSample:
    """Rows to learn from, each with its fold and its arm from 0. The arm None stands for all."""

    sample: Sample
    folds: Ints
    arms: Ints
    n_folds: int
    n_arms: int = 1

    def learning(self, arm: int | None, fold: int) -> Ints:
        return np.flatnonzero((self.folds != fold) & (arm is None or self.arms == arm))

    def validating(self, arm: int | None, fold: int) -> Ints:
        return sample_rows((self.folds == fold) & (arm is None or self.arms == arm), _MAX_VALIDATION_ROWS)

    def with_target(self, target: Floats) -> "FoldedSample":
        return replace(self, sample=self.sample._replace(target=target))

    def at_most(self, n_rows: int) -> "FoldedSample":
        """Each arm keeps its share of so many rows."""
        rows = np.concatenate(
            [sample_rows(self.arms == arm, n_rows // self.n_arms) for arm in range(self.n_arms)]
        )
        if len(rows) == len(self.arms):
            return self
        rows.sort()
        return replace(self, sample=self.sample.take(rows), folds=self.folds[rows], arms=self.arms[rows])


class Model(Protocol):
    def predict(self, covariates: Covariates) -> Floats: ...


@dataclass(frozen=True)
class Constant:
    mean: float

    def predict(self, covariates: Covariates) -> Floats:
        return np.full(len(covariates), self.mean)
