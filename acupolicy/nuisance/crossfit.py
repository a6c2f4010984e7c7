"""Predict each row from models that never saw it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from acupolicy.common.arrays import Bools, Floats, Ints
from acupolicy.common.parallel import advance, run_tasks, worker_count
from acupolicy.common.sampling import sample_rows
from acupolicy.nuisance.distribution import MIN_CUTS, fit_distribution
from acupolicy.nuisance.folds import seed_for
from acupolicy.nuisance.learners import MAX_ROWS, Job, each_part, fit_folds
from acupolicy.nuisance.model import FoldedSample, Model, Purpose, Sample
from acupolicy.nuisance.stack import LearnerFit
from acupolicy.study.covariates import Covariates

Result = TypeVar("Result")
UNSEEN_FOLD = -1
# Tasks of this many rows share out evenly among the cores, and need little memory.
_ROWS_PREDICTED_AT_ONCE = 20_000


class Role(NamedTuple):
    """What a model is for. Diagnostics give it this ``label``, and messages this ``name``, if not its purpose's."""

    purpose: Purpose
    label: str
    name: str = ""


@dataclass(frozen=True, eq=False)
class FoldModels:
    """Each fold's models, which between them predict every target. On new rows the folds' predictions are averaged."""

    models: list[list[Model]]

    @classmethod
    def joined(cls, repeats: Iterable["FoldModels"]) -> "FoldModels":
        return cls([fold for repeat in repeats for fold in repeat.models])

    def predict(self, covariates: Covariates, fold: int = UNSEEN_FOLD) -> Floats:
        """``[row, target]``, for rows of this fold."""
        if fold == UNSEEN_FOLD:
            return np.asarray(np.mean([self.predict(covariates, own) for own in range(len(self.models))], 0))
        return np.column_stack([model.predict(covariates) for model in self.models[fold]])

    def first_repeat(self, covariates: Covariates, folds: Ints, averaged: Floats) -> Floats:
        """The ``averaged`` predictions of the first target, with each learning row's from its first fold alone."""
        predictions, n_folds = averaged.copy(), folds.max() + 1
        for fold in range(n_folds) if len(self.models) > n_folds else ():
            predictions[folds == fold] = self.predict(covariates.take(folds == fold), fold)[:, 0]
        return predictions


@dataclass(frozen=True, eq=False)
class CrossFitter:
    """Rows in UNSEEN_FOLD are predicted, but no model learns from them.

    Cross-fitting is repeated with each of the ``further`` ways to divide the rows, and the predictions are averaged.
    ``fits`` gathers how each stack's learners did, with what it modelled. Each is a ``step`` of the progress bar.
    """

    folds: Ints
    weights: Floats | None
    clusters: Ints | None
    seed: int
    n_jobs: int | None
    further: Sequence[Ints] = ()
    step: float = 0.0
    fits: list[tuple[str, LearnerFit]] = field(default_factory=list)

    def each_repeat(self, work: Callable[["CrossFitter"], Result]) -> list[Result]:
        """The ``work`` of a fitter for each way to divide the rows."""
        seeds = [self.seed, *(seed_for(self.seed, "repeat", repeat) for repeat in range(len(self.further)))]
        fitters = [
            replace(self, folds=folds, seed=seed, further=(), fits=[])
            for folds, seed in zip([self.folds, *self.further], seeds, strict=True)
        ]
        # Whole repeats keep the cores busier than their small parts do, if there are enough to go round.
        n_jobs = self.n_jobs if len(fitters) >= worker_count(self.n_jobs) else 1
        results = run_tasks(lambda _, fitter: work(fitter), None, fitters, n_jobs=n_jobs, where="here")
        self.fits.extend(fit for fitter in fitters for fit in fitter.fits)
        advance(self.step * len(fitters))
        return results

    def fit(
        self, learner: Any, covariates: Covariates, targets: Floats, role: Role, arms: Sequence[Bools]
    ) -> list[tuple[Floats, FoldModels]]:
        """For each of the ``arms``, which mark its rows to learn from: every row's predictions of the ``targets``.

        The columns after the first are nested events of it.
        """
        each = self.each_repeat(lambda fitter: _fit_once(fitter, learner, covariates, targets, role, arms))
        return [
            (np.mean([values for values, _ in fits], axis=0), FoldModels.joined(models for _, models in fits))
            for fits in zip(*each, strict=True)
        ]

    def fit_models(
        self, learner: Any, data: FoldedSample, role: Role, derived: bool = False
    ) -> list[list[Model]]:
        """``[arm][fold]``, for one target and the first way to divide the rows."""
        models, fits = fit_folds(learner, data, Job(role.purpose, self.seed, self.n_jobs, role.name, derived))
        self.fits.extend((role.label, own) for own in fits if not derived)
        return models


def _fit_once(
    fitter: CrossFitter,
    learner: Any,
    covariates: Covariates,
    targets: Floats,
    role: Role,
    arms: Sequence[Bools],
) -> list[tuple[Floats, FoldModels]]:
    folds, of_row = fitter.folds, np.argmax(arms, axis=0)
    usable = (folds != UNSEEN_FOLD) & np.any(arms, axis=0)
    if learner is None:  # So that rows which our learners would pass over are not copied.
        kept = [sample_rows(usable & own, MAX_ROWS // len(arms)) for own in arms]
        usable = np.bincount(np.concatenate(kept), minlength=len(usable)) > 0
    sample = Sample(covariates, targets, fitter.weights, fitter.clusters).take(usable)
    data = FoldedSample(sample, folds[usable], of_row[usable], int(folds.max()) + 1, len(arms))
    together = learner is None and targets.shape[1] > MIN_CUTS
    by_target = [
        fitter.fit_models(learner, data.with_target(target.copy()), role, derived=j > 0)
        for j, target in enumerate(sample.target.T[: 1 if together else None])
    ]
    if together:
        by_target.append(
            each_part(lambda own, _: fit_distribution(own), data, Job(role.purpose, 0, fitter.n_jobs))
        )
    by_arm = [FoldModels(list(map(list, zip(*own, strict=True)))) for own in zip(*by_target, strict=True)]
    predictions = [np.empty(targets.shape, order="F") for _ in arms]

    def predict(_: None, rows: Ints) -> None:
        theirs = covariates.take(rows)
        for values, models in zip(predictions, by_arm, strict=True):
            values[rows] = models.predict(theirs, folds[rows[0]])

    by_fold = (np.flatnonzero(folds == fold) for fold in (UNSEEN_FOLD, *range(data.n_folds)))
    size = _ROWS_PREDICTED_AT_ONCE
    parts = [rows[start : start + size] for rows in by_fold for start in range(0, len(rows), size)]
    run_tasks(predict, None, parts, n_jobs=fitter.n_jobs, where="here")
    return list(zip(predictions, by_arm, strict=True))
