"""Predict each row from models that never saw it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from acupolicy.common.arrays import Bools, Floats, Ints
from acupolicy.common.parallel import run_tasks
from acupolicy.data.covariates import Covariates
from acupolicy.nuisance.bins import Bins
from acupolicy.nuisance.boosting import subsample
from acupolicy.nuisance.folds import seed_for
from acupolicy.nuisance.learners import fit_models
from acupolicy.nuisance.model import Model, Purpose, Sample

UNSEEN_FOLD = -1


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
    """

    folds: Ints
    weights: Floats | None
    clusters: Ints | None
    seed: int
    n_jobs: int | None
    further: Sequence[Ints] = ()
    bins: list[Bins] = field(default_factory=list)

    @property
    def repeats(self) -> list["CrossFitter"]:
        """A fitter for each way to divide the rows."""
        seeds = [self.seed, *(seed_for(self.seed, "repeat", repeat) for repeat in range(len(self.further)))]
        return [
            replace(self, folds=folds, seed=seed, further=())
            for folds, seed in zip([self.folds, *self.further], seeds, strict=True)
        ]

    def fit(
        self,
        learner: Any,
        covariates: Covariates,
        targets: Floats,
        purpose: Purpose,
        among: Bools | None = None,
        *,
        name: str = "",
    ) -> tuple[Floats, FoldModels]:
        """Predictions of each column of ``targets`` for every row, learned from the rows ``among``.

        The columns after the first are derived from it. ``name`` is as in ``fit_model``.
        """
        if self.further:
            fits = [own.fit(learner, covariates, targets, purpose, among, name=name) for own in self.repeats]
            return np.mean([values for values, _ in fits], axis=0), FoldModels.joined(
                models for _, models in fits
            )
        usable = (self.folds != UNSEEN_FOLD) & (True if among is None else among)
        predictions = np.empty(targets.shape, order="F")
        # Models of the same covariates are fitted in a row, so only the latest bins are kept.
        if not self.bins or self.bins[0].covariates is not covariates:
            self.bins[:] = [Bins(covariates, self.folds != UNSEEN_FOLD)]
        whole = Sample(
            covariates, targets, self.weights, self.clusters, self.bins[0], np.arange(len(targets))
        )

        def fit_fold(_: None, fold: int) -> list[Model]:
            rows, seed = np.flatnonzero(usable & (self.folds != fold)), seed_for(self.seed, "model", fold)
            learning = whole.take(subsample(rows, self.clusters, seed) if learner is None else rows)
            models = fit_models(learner, learning, seed, purpose, name)
            own = np.flatnonzero(self.folds == fold)
            theirs = covariates.take(own)
            predictions[own] = np.column_stack([model.predict(theirs) for model in models])
            return models

        fitted = FoldModels(
            run_tasks(fit_fold, None, range(self.folds.max() + 1), n_jobs=self.n_jobs, where="here")
        )
        unseen = self.folds == UNSEEN_FOLD
        if unseen.any():
            predictions[unseen] = fitted.predict(covariates.take(unseen))
        return predictions, fitted
