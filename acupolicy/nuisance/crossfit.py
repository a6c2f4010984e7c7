"""Predict each row from models that never saw it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from acupolicy.common.arrays import Bools, Floats, Ints
from acupolicy.common.parallel import advance, run_tasks
from acupolicy.common.sampling import sample_rows
from acupolicy.nuisance.distribution import MIN_CUTS, fit_distribution
from acupolicy.nuisance.folds import seed_for
from acupolicy.nuisance.learners import MAX_ROWS, Job, each_part, fit_folds
from acupolicy.nuisance.model import FoldedSample, Model, Purpose, Sample
from acupolicy.nuisance.stack import LearnerFit
from acupolicy.study.covariates import Covariates

UNSEEN_FOLD = -1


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

    def predict(self, covariates: Covariates) -> Floats:
        by_fold = [np.column_stack([model.predict(covariates) for model in fold]) for fold in self.models]
        return np.asarray(np.mean(by_fold, axis=0))

    def first_repeat(self, covariates: Covariates, folds: Ints, averaged: Floats) -> Floats:
        """The ``averaged`` predictions of the first target, with each learning row's from its first fold alone."""
        predictions, n_folds = averaged.copy(), folds.max() + 1
        for fold, models in enumerate(self.models[:n_folds] if len(self.models) > n_folds else ()):
            predictions[folds == fold] = FoldModels([models]).predict(covariates.take(folds == fold))[:, 0]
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

    @property
    def repeats(self) -> list["CrossFitter"]:
        """A fitter for each way to divide the rows."""
        seeds = [self.seed, *(seed_for(self.seed, "repeat", repeat) for repeat in range(len(self.further)))]
        return [
            replace(self, folds=folds, seed=seed, further=())
            for folds, seed in zip([self.folds, *self.further], seeds, strict=True)
        ]

    def fit(
        self, learner: Any, covariates: Covariates, targets: Floats, role: Role, arms: Sequence[Bools]
    ) -> list[tuple[Floats, FoldModels]]:
        """For each of the ``arms``, which mark its rows to learn from: every row's predictions of the ``targets``.

        The columns after the first are nested events of it.
        """
        each = [_fit_once(own, learner, covariates, targets, role, arms) for own in self.repeats]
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
        advance(0 if derived else self.step)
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

    def predict(_: None, fold: int) -> None:
        theirs = covariates.take(rows := folds == fold)
        for values, models in zip(predictions, by_arm, strict=True) if rows.any() else ():
            values[rows] = (models if fold == UNSEEN_FOLD else FoldModels([models.models[fold]])).predict(
                theirs
            )

    run_tasks(predict, None, [UNSEEN_FOLD, *range(data.n_folds)], n_jobs=fitter.n_jobs, where="here")
    return list(zip(predictions, by_arm, strict=True))
