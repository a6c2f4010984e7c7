"""The learners that the default stack mixes: ridge regressions and boosted trees, for all arms at once and for each."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.special import expit, logit

from acupolicy.common.arrays import Floats
from acupolicy.common.estimate import weighted_mean
from acupolicy.common.parallel import run_tasks
from acupolicy.nuisance.boosting import Trees, as_dataset, cross_validated_trees, rows_of
from acupolicy.nuisance.model import Constant, FoldedSample, Model, Purpose, Sample, is_binary
from acupolicy.nuisance.ridge import fit_ridge, regressors_of
from acupolicy.study.columns import Column
from acupolicy.study.covariates import Covariates

Result = TypeVar("Result")
# With fewer rows to learn from, trees add nothing to a ridge regression.
_MIN_ROWS_FOR_TREES = 150


@dataclass(frozen=True, eq=False)
class Recipe:
    """A ``ridge`` regression, ``trees`` with these settings, or trees that start from that ridge.

    One that is ``pooled`` learns from all arms, with the arm as a covariate.
    """

    name: str
    ridge: bool
    trees: dict[str, Any] | None = None
    pooled: bool = False


# The sizes run from additive to deep, so that one suits each study. The rates are high, to need few rounds.
# All were tuned on RHC, replicate 2 of ACIC 2016, three checklists, and other seeds of the simulated settings.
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


def recipes_for(purpose: Purpose, several: bool) -> list[Recipe]:
    """Only a model that removes confounding needs them all. The others can only add precision."""
    plain = [Recipe("stumps", False, _STUMPS), Recipe("small trees", False, _SMALL)]
    ridge_trees = Recipe("ridge, then small trees", True, {"num_leaves": 4, "learning_rate": 0.3})
    if purpose == "propensity":
        return [RIDGE, *plain, Recipe("random trees", False, _RANDOM)]
    if not several:
        return [RIDGE, ridge_trees, *plain] if purpose == "outcome" else [RIDGE, ridge_trees]
    if purpose != "outcome":
        return [RIDGE, *_pooled(RIDGE, replace(ridge_trees, trees=_SMALL))]
    return [RIDGE, ridge_trees, *_pooled(RIDGE, Recipe("ridge, then deep trees", True, _DEEP), *plain)]


def _pooled(*recipes: Recipe) -> list[Recipe]:
    return [replace(own, name=f"pooled {own.name}", pooled=True) for own in recipes]


@dataclass(frozen=True)
class Scale:
    """A binary target is fitted by its log odds, and another in units of ``spread`` from ``centre``."""

    binary: bool
    centre: float | Floats = 0.0
    spread: float | Floats = 1.0

    @classmethod
    def of(cls, target: Floats) -> "Scale":
        return cls(True) if is_binary(target) else cls(False, target.mean(), target.std() or 1.0)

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
    start: Model
    trees: Trees | None = None
    column: Column | None = None
    arm: int = 0

    def predict(self, covariates: Covariates) -> Floats:
        return predict_each([self], covariates)[0]


def predict_each(models: Sequence[Model], covariates: Covariates) -> list[Floats]:
    """For models of one arm. Those that start from the same ridge regression share its work."""
    inputs, starts, predictions = covariates, dict[Model, Floats](), []
    for model in models:
        if not isinstance(model, Fitted):
            predictions.append(model.predict(covariates))
            continue
        if model.column is not None and inputs is covariates:
            inputs = covariates.with_column(model.column, np.full(len(covariates), float(model.arm)))
        if model.start not in starts:
            starts[model.start] = model.start.predict(inputs)
        added = 0.0 if model.trees is None else model.trees.link(inputs)
        predictions.append(model.scale.mean(starts[model.start] + added))
    return predictions


class _Start(NamedTuple):
    """A model of the linear predictor, and its values in the rows that it learned from."""

    model: Model
    link: Floats


def _constant(target: Floats, weights: Floats | None, scale: Scale) -> _Start:
    link = scale.link_of(weighted_mean(target, weights))
    return _Start(Constant(link), np.full(len(target), link))


def _ridge(sample: Sample, scale: Scale) -> _Start:
    if np.ptp(sample.target) == 0:
        return _constant(sample.target, sample.weights, scale)
    fit = fit_ridge(regressors_of(sample), sample.target, scale.binary)
    return _Start(fit.ridge, fit.link)


def fit_ridge_model(sample: Sample) -> Model:
    """The plainest of them, for where one model must do."""
    scale = Scale.of(sample.target)
    return Fitted(scale, _ridge(scale.standard(sample), scale).model)


def fit_recipes(
    recipes: Sequence[Recipe], data: FoldedSample, seed: int, n_jobs: int | None
) -> dict[str, list[list[Model]]]:
    """For each recipe that the rows can bear, its models ``[arm][fold]``.

    The recipes share the bins, and each start with its datasets. The arm None stands for all arms.
    """
    scale, folds = Scale.of(data.sample.target), range(data.n_folds)
    params = {"objective": "binary" if scale.binary else "regression", "seed": seed}
    plain = with_arm = scale.standard(data.sample)
    column = Column("\0arm", "category", tuple(map(str, range(data.n_arms)))) if data.n_arms > 1 else None
    if column is not None:
        with_arm = plain._replace(covariates=plain.covariates.with_column(column, data.arms.astype(float)))
    binned = _once(lambda: as_dataset(with_arm).construct())

    @_once
    def start(ridge: bool, arm: int | None, fold: int) -> _Start:
        rows = data.learning(arm, fold)
        if ridge:
            return _ridge((with_arm if arm is None else plain).take(rows), scale)
        return _constant(plain.target[rows], None if plain.weights is None else plain.weights[rows], scale)

    @_once
    def datasets(ridge: bool, arm: int | None, fold: int) -> tuple[Any, Any]:
        whole, (model, link), rows = binned(), start(ridge, arm, fold), data.validating(arm, fold)
        validating = rows_of(whole, rows, model.predict(with_arm.covariates.take(rows)))
        return rows_of(whole, data.learning(arm, fold), link), validating

    @_once
    def trees(recipe: Recipe, arm: int | None) -> Sequence[Trees | None]:
        if recipe.trees is None:
            return [None] * data.n_folds
        own = [datasets(recipe.ridge, arm, fold) for fold in folds]
        return cross_validated_trees(own, recipe.trees | params)

    def fitted(recipe: Recipe, arm: int, fold: int) -> Model:
        among = None if recipe.pooled else arm
        own = trees(recipe, among)[fold]
        reads_arm = recipe.pooled or own is not None
        return Fitted(scale, start(recipe.ridge, among, fold).model, own, column if reads_arm else None, arm)

    usable = [own for own in recipes if own.trees is None or _has_rows_for_trees(own, data)]
    largest_first = sorted(usable, key=lambda own: -own.trees["num_leaves"] if own.trees else 0)
    ridges = dict.fromkeys(arm for own in largest_first if own.ridge for arm in _arms_of(own, data))
    starts = [partial(start, True, arm, fold) for arm in ridges for fold in folds]
    boosted = [partial(trees, own, arm) for own in largest_first for arm in _arms_of(own, data)]
    # The longest task goes first, so that no core is left to end it alone. The other cores meanwhile fit the ridges.
    tasks: list[Callable[[], Any]] = [*boosted[:1], *starts, *boosted[1:]]
    run_tasks(lambda _, task: task(), None, tasks, n_jobs=n_jobs, where="here")
    return {
        own.name: [[fitted(own, arm, fold) for fold in folds] for arm in range(data.n_arms)] for own in usable
    }


def _arms_of(recipe: Recipe, data: FoldedSample) -> Sequence[int | None]:
    return [None] if recipe.pooled else range(data.n_arms)


def _has_rows_for_trees(recipe: Recipe, data: FoldedSample) -> bool:
    return all(
        len(data.learning(arm, fold)) >= _MIN_ROWS_FOR_TREES and len(data.validating(arm, fold))
        for arm in _arms_of(recipe, data)
        for fold in range(data.n_folds)
    )


def _once(function: Callable[..., Result]) -> Callable[..., Result]:
    """As `functools.cache`, but a thread that asks for a result under way waits for it."""
    cached, locks = cache(function), dict[Any, threading.Lock]()

    def shared(*arguments: Any) -> Result:
        with locks.setdefault(arguments, threading.Lock()):
            return cached(*arguments)

    return shared
