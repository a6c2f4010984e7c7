"""The doubly robust scores of one outcome, given the propensities and the folds that all outcomes share."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from acupolicy.common.arrays import Bools, Floats
from acupolicy.nuisance.censoring import Learners
from acupolicy.nuisance.crossfit import UNSEEN_FOLD, CrossFitter, FoldModels, Role
from acupolicy.nuisance.learners import STUMPS, regressors_among
from acupolicy.nuisance.missingness import Seen, fit_outcomes
from acupolicy.nuisance.model import Observed, is_binary
from acupolicy.nuisance.predictions import FirstPass, Nuisance
from acupolicy.nuisance.site_effects import cluster_shifts
from acupolicy.scores.outcomes import Outcome
from acupolicy.scores.table import ScoreTable
from acupolicy.settings import ScoreSettings
from acupolicy.study.covariates import Covariates
from acupolicy.study.study import Study


@dataclass(frozen=True, eq=False)
class OutcomeScores:
    """``gammas`` and ``means`` are ``[arm, row, target]``. The means choose pieces, and come from the ``models``.

    ``bounded`` marks the targets that are chances.
    """

    study: Study
    outcome: Outcome
    learner: Any
    gammas: Floats
    means: Floats | None
    models: list[FoldModels]
    bounded: Bools
    observed: Observed
    seen: Seen
    nuisance: Nuisance

    @property
    def effects(self) -> Floats:
        return np.asarray(self.gammas[1:, :, 0] - self.gammas[0, :, 0])

    def given(self, covariates: Covariates, fitter: CrossFitter) -> "OutcomeScores":
        """With the means given fewer covariates than it takes to remove confounding: the scores regressed on them."""
        learner = regressors_among(self.learner)
        role = Role("scores", f"{self.study.coding.outcome}, given the features")
        fits = [
            fitter.fit(learner, covariates, gamma, role, [rows])[0]
            for gamma, rows in zip(self.gammas, self.study.offered.T, strict=True)
        ]
        means = clipped([values for values, _ in fits], self.bounded)
        return replace(self, means=means, models=[models for _, models in fits])

    def table(self) -> ScoreTable:
        table = table_of(self.outcome, self.gammas, self.means, self.observed)
        return replace(
            table, nuisance=self.nuisance, coding=self.study.coding, attrition=self.study.attrition
        )


def shifts_by_cluster(study: Study, settings: ScoreSettings) -> bool:
    return study.cluster_name is not None and settings.method == "dr" and settings.outcome_learner != STUMPS


def score_outcome(
    study: Study,
    outcome: Outcome,
    covariates: Covariates,
    propensities: Floats,
    fitter: CrossFitter,
    settings: ScoreSettings,
    earlier: Seen | None = None,
) -> OutcomeScores:
    """For ``earlier``, see `fit_outcomes`."""
    unseen, in_arm = fitter.folds == UNSEEN_FOLD, study.in_arm
    own, modelled = (study.arms, np.arange(len(unseen))), settings.method == "dr"
    # An unknown outcome gets no weight, so any value that could have been may hold its place.
    filled = np.where(study.known, study.outcome, study.outcome[np.argmax(study.known & ~unseen)])
    targets = outcome.targets(replace(study, outcome=filled))
    bounded = np.array([is_binary(target[~unseen]) for target in targets.T])
    learners = Learners(settings.outcome_learner, settings.propensity_learner, modelled, settings.clip)
    seen = fit_outcomes(study, targets, covariates, fitter, learners, earlier)
    means, models, first_pass, fitted = None, [], None, np.zeros((in_arm.shape[1], 1, 1))
    if modelled:
        fitted = means = clipped([values for values, _ in seen.fits], bounded)
        models = [arm for _, arm in seen.fits]
        first_pass = FirstPass(fitter.folds, models[0].first_repeat(covariates, fitter.folds, means[0, :, 0]))
        if shifts_by_cluster(study, settings) and study.clusters is not None:
            residuals = (seen.targets - means[own]).T * seen.weights
            shifts = [cluster_shifts(column, study.clusters, unseen) for column in residuals]
            fitted = clipped(means + np.transpose(shifts), bounded)
    leverage = (in_arm / np.where(in_arm, propensities, 1)).T * seen.weights
    outcomes = fitted[:, :, 0].copy().T if modelled else None
    expected = 0.0 if outcomes is None else outcomes.T[own]
    nuisance = Nuisance(
        arms=study.arms,
        observed=study.outcome
        if study.known.all()
        else expected + seen.weights * (seen.targets[:, 0] - expected),
        propensities=propensities,
        outcomes=outcomes,
        retention=seen.retention,
        first_pass=first_pass,
        stated=study.propensities is not None,
    )
    gammas, learner = fitted + leverage[:, :, None] * (seen.targets - fitted), settings.outcome_learner
    return OutcomeScores(
        study, outcome, learner, gammas, means, models, bounded, (filled, leverage), seen, nuisance
    )


def clipped(means: list[Floats] | Floats, bounded: Bools) -> Floats:
    return np.where(bounded, np.clip(means, 0, 1), means)


def table_of(
    outcome: Outcome, gammas: Floats, means: Floats | None, observed: Observed | None = None
) -> ScoreTable:
    """From ``[arm, row, target]``."""
    if means is None:
        return ScoreTable(gammas[:, :, 0].copy().T)
    return ScoreTable(
        gammas[:, :, 0].copy().T,
        means[:, :, 0].copy().T,
        outcome.bounds(means, gammas, observed),
        unit_harm=outcome.unit_harm,
    )
