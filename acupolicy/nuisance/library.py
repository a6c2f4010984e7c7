"""The learners that the default stack mixes: ridge regressions and boosted trees, for all arms at once and for each."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from acupolicy.common.arrays import Floats, Ints
from acupolicy.common.estimate import weighted_mean
from acupolicy.common.parallel import run_tasks
from acupolicy.nuisance.boosting import Trees, as_dataset, cross_validated_trees, rows_of
from acupolicy.nuisance.model import FoldedSample, Model, Purpose, Sample, is_binary
from acupolicy.nuisance.ridge import Ridge, fit_ridge, regressors_of
from acupolicy.study.columns import Column
from acupolicy.study.covariates import Covariates

# With fewer rows to learn from, trees add nothing to a ridge regression.
_MIN_ROWS_FOR_TREES = 150


class Recipe(NamedTuple):
    """A ``ridge`` regression, ``trees`` with these settings, or trees that start from that ridge.

    One that is ``pooled`` learns from all arms, with the arm as a covariate.
    """

    name: str
    ridge: bool
    trees: dict[str, Any] | None = None
    pooled: bool = False


_STUMPS = {"num_leaves": 2, "learning_rate": 0.5}
_SMALL = {"num_leaves": 6, "learning_rate": 0.2}
_DEEP = {"num_leaves": 16, "learning_rate": 0.2, "feature_fraction_bynode": 0.5, "min_data_in_leaf": 10}
# Random cuts stumble on covariates that matter only together, which greedy ones pass over.
_RANDOM = {
    "num_leaves": 32,
    "learning_rate": 0.4,
    "feature_fraction_bynode": 0.5,
    "extra_trees": True,
    "lambda_l2": 10,
}
RIDGE = Recipe("ridge", True)
_RIDGE_TREES = Recipe("ridge, then small trees", True, {"num_leaves": 4, "learning_rate": 0.3})
_POOLED_RIDGE = Recipe("pooled ridge", True, pooled=True)
_PLAIN_TREES = [Recipe("stumps", False, _STUMPS), Recipe("small trees", False, _SMALL)]


def recipes_for(purpose: Purpose, several: bool) -> list[Recipe]:
    """Only a model that removes confounding needs them all. The others can only add precision."""
    if purpose == "propensity":
        return [RIDGE, *_PLAIN_TREES, Recipe("random trees", False, _RANDOM)]
    if not several:
        return [RIDGE, _RIDGE_TREES, *_PLAIN_TREES * (purpose == "outcome")]
    if purpose != "outcome":
        return [RIDGE, _POOLED_RIDGE, Recipe("pooled ridge, then small trees", True, _SMALL, pooled=True)]
    pooled = [own._replace(name=f"pooled {own.name}", pooled=True) for own in _PLAIN_TREES]
    return [
        RIDGE,
        _RIDGE_TREES,
        _POOLED_RIDGE,
        Recipe("pooled ridge, then deep trees", True, _DEEP, True),
        *pooled,
    ]


@dataclass(frozen=True)
class Scale:
    """A binary target is fitted by its log odds, and another in units of ``spread`` from ``centre``."""

    binary: bool
    centre: float = 0.0
    spread: float = 1.0

    @classmethod
    def of(cls, target: Floats) -> "Scale":
        return (
            cls(True) if is_binary(target) else cls(False, float(target.mean()), float(target.std()) or 1.0)
        )

    def standard(self, sample: Sample) -> Sample:
        return sample._replace(target=(sample.target - self.centre) / self.spread)

    def link_of(self, mean: float) -> float:
        return float(logit(np.clip(mean, 1e-6, 1 - 1e-6))) if self.binary else mean

    def mean(self, link: Floats) -> Floats:
        return np.asarray(expit(link) if self.binary else self.centre + self.spread * link)


@dataclass(frozen=True, eq=False)
class Fitted:
    """A model by one of the recipes. If it has an ``arm``, it reads that as a last covariate, in this ``column``."""

    scale: Scale
    start: Ridge | float
    trees: Trees | None = None
    column: Column | None = None
    arm: int = 0

    def predict(self, covariates: Covariates) -> Floats:
        if self.column is not None:
            covariates = covariates.with_column(self.column, np.full(len(covariates), float(self.arm)))
        link = _link(self.start, covariates)
        return self.scale.mean(link if self.trees is None else link + self.trees.link(covariates))


def _link(start: Ridge | float, covariates: Covariates) -> Floats:
    return start.link(covariates) if isinstance(start, Ridge) else np.full(len(covariates), start)


def _start(sample: Sample, scale: Scale, ridge: bool) -> tuple[Ridge | float, Floats]:
    """A ridge regression or a constant for a standard target, and its link in these rows."""
    if ridge and np.ptp(sample.target) > 0:
        fit = fit_ridge(regressors_of(sample), sample.target, scale.binary)
        return fit.ridge, fit.link
    link = scale.link_of(weighted_mean(sample.target, sample.weights))
    return link, np.full(len(sample.target), link)


def fit_ridge_model(sample: Sample) -> Model:
    """The plainest of them, for where one model must do."""
    scale = Scale.of(sample.target)
    return Fitted(scale, _start(scale.standard(sample), scale, True)[0])


@dataclass(eq=False)
class Library:
    """Fits recipes to the folds of one sample. They share its bins, and each ridge regression."""

    data: FoldedSample
    seed: int
    n_jobs: int | None
    _starts: dict[tuple[int | None, int], tuple[Ridge | float, Floats]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        data, self._lock = self.data, threading.Lock()
        self._scale = Scale.of(data.sample.target)
        self._plain = self._with_arm = self._scale.standard(data.sample)
        self._column = (
            Column("\0arm", "category", tuple(map(str, range(data.n_arms)))) if data.n_arms > 1 else None
        )
        if self._column is not None:
            covariates = data.sample.covariates.with_column(self._column, data.arms.astype(float))
            self._with_arm = self._plain._replace(covariates=covariates)

    def fit(self, recipes: Sequence[Recipe]) -> dict[str, list[list[Model]]]:
        """For each recipe that the rows can bear, its models ``[arm][fold]``."""
        data = self.data
        usable = [own for own in recipes if own.trees is None or self._has_rows_for_trees(own)]
        ridges = {arm for own in usable if own.ridge for arm in self._arms_of(own)}
        tasks = [(arm, fold) for arm in sorted(ridges, key=str) for fold in range(data.n_folds)]
        self._starts = dict(zip(tasks, self._each(self._fit_start, tasks), strict=True))
        self._whole = as_dataset(self._with_arm).construct() if any(own.trees for own in usable) else None
        jobs = [(own, arm) for own in usable for arm in self._arms_of(own)]
        models: dict[str, list[list[Model]]] = {own.name: [] for own in usable}
        for (own, _), by_arm in zip(jobs, self._each(self._fit_recipe, jobs), strict=True):
            models[own.name] += by_arm
        return models

    def _each(self, function: Any, tasks: Sequence[tuple[Any, ...]]) -> list[Any]:
        return run_tasks(lambda _, task: function(*task), None, tasks, n_jobs=self.n_jobs, where="here")

    def _arms_of(self, recipe: Recipe) -> Sequence[int | None]:
        return [None] if recipe.pooled else range(self.data.n_arms)

    def _has_rows_for_trees(self, recipe: Recipe) -> bool:
        parts = [(arm, fold) for arm in self._arms_of(recipe) for fold in range(self.data.n_folds)]
        return all(
            len(self.data.learning(*part)) >= _MIN_ROWS_FOR_TREES and len(self.data.validating(*part))
            for part in parts
        )

    def _fit_start(self, arm: int | None, fold: int) -> tuple[Ridge | float, Floats]:
        sample = self._with_arm if arm is None else self._plain
        return _start(sample.take(self.data.learning(arm, fold)), self._scale, True)

    def _fit_recipe(self, recipe: Recipe, arm: int | None) -> list[list[Model]]:
        data, folds = self.data, range(self.data.n_folds)
        starts = [self._starts[arm, fold] if recipe.ridge else self._constant(arm, fold) for fold in folds]
        trees: Sequence[Trees | None] = [None] * data.n_folds
        if recipe.trees is not None:
            datasets = [self._datasets(arm, fold, *starts[fold]) for fold in folds]
            objective = "binary" if self._scale.binary else "regression"
            trees = cross_validated_trees(
                datasets, recipe.trees | {"objective": objective, "seed": self.seed}
            )
        column = self._column if arm is None or recipe.trees else None
        return [
            [Fitted(self._scale, starts[fold][0], trees[fold], column, own) for fold in folds]
            for own in (range(data.n_arms) if arm is None else [arm])
        ]

    def _constant(self, arm: int | None, fold: int) -> tuple[Ridge | float, Floats]:
        rows, sample = self.data.learning(arm, fold), self._plain
        weights = None if sample.weights is None else sample.weights[rows]
        return _start(sample._replace(target=sample.target[rows], weights=weights), self._scale, False)

    def _datasets(self, arm: int | None, fold: int, start: Ridge | float, link: Floats) -> tuple[Any, Any]:
        rows: Ints = self.data.validating(arm, fold)
        validating = _link(start, self._with_arm.covariates.take(rows))
        with self._lock:
            return rows_of(self._whole, self.data.learning(arm, fold), link), rows_of(
                self._whole, rows, validating
            )
