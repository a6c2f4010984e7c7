"""From a checked study to its scores: cross-fit the models, choose the features, and fit the means given those."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Bools, Floats, Ints
from acupolicy.common.parallel import one_blas_thread
from acupolicy.errors import InputError
from acupolicy.nuisance.crossfit import UNSEEN_FOLD, CrossFitter, FoldModels, Role
from acupolicy.nuisance.folds import assign_folds, seed_for
from acupolicy.nuisance.learners import regressors_among
from acupolicy.nuisance.model import is_binary
from acupolicy.nuisance.propensity import fit_propensities, given_features, with_gaps
from acupolicy.nuisance.site_effects import group_rates, rates_by_value
from acupolicy.scores.continuous import Continuous
from acupolicy.scores.doubly_robust import OutcomeScores, clipped, score_outcome, shifts_by_cluster, table_of
from acupolicy.scores.features import choose_features
from acupolicy.scores.table import ScoreTable
from acupolicy.settings import ScoreSettings
from acupolicy.study.coding import Coding
from acupolicy.study.covariates import Covariates
from acupolicy.study.gaps import columns_of
from acupolicy.study.outcomes import SideEffect, lost_with_outcome
from acupolicy.study.study import Study


class OutcomeModels(NamedTuple):
    """Each arm's models of the outcome and its events, as functions of the covariates ``names``."""

    names: list[str]
    arms: list[FoldModels]
    bounded: Bools
    grid: Continuous | None
    rates: dict[str, tuple[str, pd.Series]]
    coding: Coding

    @one_blas_thread
    def predict(self, covariates: Covariates) -> Floats:
        """``[arm, row, target]`` for new rows."""
        rates = {
            name: known.reindex(covariates[column]).fillna(known.mean()).to_numpy()
            for name, (column, known) in self.rates.items()
        }
        covariates = covariates.select(self.names).with_numbers(rates)
        return clipped([arm.predict(covariates) for arm in self.arms], self.bounded)

    def expected(self, covariates: Covariates) -> ScoreTable:
        """For new rows, scores that equal their fitted values."""
        means = self.predict(covariates)
        return replace(table_of(self.grid, means, means), coding=self.coding)


@dataclass(frozen=True, eq=False)
class CrossFit:
    """The scores of the outcome and of each side effect, before any features are chosen.

    The ``rates`` of treatment in each of the study's groupings served the models as covariates.
    """

    fitter: CrossFitter
    outcome: OutcomeScores
    side_effects: list[OutcomeScores]
    rates: dict[str, Floats]

    def within(self, folds: Ints) -> "CrossFit":
        """The same scores, from which anything further is learned on these folds alone."""
        return replace(self, fitter=replace(self.fitter, folds=folds, further=(), step=0.0, fits=[]))


def score_study(study: Study, settings: ScoreSettings, unseen: Bools, n_jobs: int | None) -> ScoreTable:
    """Cross-fitted scores. The rows ``unseen`` get scores too, but nothing is learned from them."""
    return tabulate(study, cross_fit(study, settings, unseen, n_jobs), settings)


@one_blas_thread
def cross_fit(study: Study, settings: ScoreSettings, unseen: Bools, n_jobs: int | None) -> CrossFit:
    """The propensities first, since every outcome shares them."""
    fitter = _fitter(study, settings, unseen, n_jobs)
    rates = group_rates(study.groupings, study.arms, unseen)
    if study.propensities is not None:
        propensities, n_clipped = with_gaps(study.propensities, study), 0
    else:
        propensities, n_clipped = fit_propensities(
            study, study.groupings, rates, fitter, settings.propensity_learner, settings.clip
        )
    covariates = study.covariates.with_numbers(rates)
    grid = None if study.coding.binary else Continuous.from_values(study.outcome[~unseen & study.known])
    outcome = score_outcome(study, grid, covariates, propensities, fitter, settings)
    outcome = replace(outcome, nuisance=replace(outcome.nuisance, n_clipped=n_clipped))
    side = [_score_side_effect(outcome, own, covariates, fitter, settings) for own in study.side_effects]
    return CrossFit(fitter, outcome, side, rates)


@one_blas_thread
def tabulate(
    study: Study, fitted: CrossFit, settings: ScoreSettings, with_means: bool = True, narrowed: bool = True
) -> ScoreTable:
    """The scores, with the ``top_k`` features, and with m0 and m1 unless nothing will read them.

    The means are given those features if they are ``narrowed``, and otherwise given all that a rule may read.
    """
    fitter, main, side = fitted.fitter, fitted.outcome, fitted.side_effects
    learning = fitter.folds != UNSEEN_FOLD
    steering = [own for own, role in zip(side, study.side_effects, strict=True) if role.steers]
    candidates, effects = (
        study.covariates.select(study.features),
        np.vstack([own.effects for own in (main, *steering)]),
    )
    features, importance = choose_features(candidates, effects, study.sample_weight, learning, settings)

    # A rule also reads who could have each arm, and the others may fare otherwise under the control.
    names = list(
        dict.fromkeys(
            [*(features if narrowed else study.features), *(column.name for column in columns_of(study.gaps))]
        )
    )
    by_cluster = not all(grouping.column for grouping in study.groupings)
    reads_less = settings.bounds_from == "features" and (
        set(names) != set(study.covariates.names) or by_cluster
    )
    read, rates = study.covariates.select(names) if reads_less else study.covariates, {}
    if reads_less:
        coarse = given_features(main.nuisance.propensities, read, learning) if study.coding.binary else None
        main = replace(
            main, means=None, models=[], nuisance=replace(main.nuisance, feature_propensities=coarse)
        )
    elif main.means is not None and not by_cluster:
        rates = rates_by_value(study.covariates, study.groupings, fitted.rates, learning)
    if main.means is None and (with_means or not study.coding.binary):
        main = main.given(read, fitter)
    side = [own.given(read, fitter) if reads_less or own.means is None else own for own in side]

    adjusted = [*study.covariates.names, *map(str, study.groupings)]
    if shifts_by_cluster(study, settings):
        adjusted.append(str(study.cluster_name))
    return replace(
        main.table(),
        sample_weight=study.sample_weight,
        clusters=study.clusters,
        cost=study.cost,
        index=study.index,
        current=study.current,
        gaps=study.gaps,
        side_scores={
            role.name: replace(own.table(), price=role.price, steers=role.steers).as_offered()
            for own, role in zip(side, study.side_effects, strict=True)
        },
        features=features,
        importance=importance,
        adjusted_for=list(dict.fromkeys(adjusted + main.seen.sites)),
        folds=fitter.folds,
        fits=list(fitter.fits),
        shortfall=main.seen.shortfall,
        outcome_models=OutcomeModels(read.names, main.models, main.bounded, main.grid, rates, study.coding),
    ).as_offered()


@one_blas_thread
def with_own_baseline(scores: ScoreTable, covariates: Covariates, seed: int) -> ScoreTable:
    """Some rows of a study, with the mean of the arms fitted again from their scores alone.

    A regularized rule spares harm by that mean. The study's own has learned from the rows that will judge the rule.
    """
    if scores.means is None:
        return scores
    fitter = CrossFitter(scores.folds, scores.sample_weight, scores.clusters, seed, n_jobs=1)
    target, everybody = scores.gammas.mean(axis=1, keepdims=True), np.ones(len(scores), bool)
    ((baseline, _),) = fitter.fit(None, covariates, target, Role("scores", "the baseline"), [everybody])
    return replace(scores, means=scores.means - scores.means.mean(axis=1, keepdims=True) + baseline)


def _score_side_effect(
    main: OutcomeScores,
    own: SideEffect,
    covariates: Covariates,
    fitter: CrossFitter,
    settings: ScoreSettings,
) -> OutcomeScores:
    """Where it is censoring that hides a side effect, those who die early are the likelier to have a value.

    Then only the rows whose outcome is known count, with its weights. The same goes for a missing outcome.
    """
    known, followed = main.study.known, None
    if lost_with_outcome(own, known):
        own, followed = replace(own, cases=np.where(known, own.cases, np.nan)), main.seen
    study = main.study.of_side_effect(own)
    _require_every_arm(study, fitter.folds)
    if not own.binary:
        settings = replace(settings, outcome_learner=regressors_among(settings.outcome_learner))
    return score_outcome(study, None, covariates, main.nuisance.propensities, fitter, settings, followed)


def _fitter(study: Study, settings: ScoreSettings, unseen: Bools, n_jobs: int | None) -> CrossFitter:
    """Its folds are balanced in the arms, and in the outcome if that is binary."""
    good = study.outcome == 1 if is_binary(study.outcome[study.known]) else 0
    strata = (2 * study.arms + good).astype(np.int8)
    seeds = [seed_for(settings.seed, "folds")]
    seeds += [
        seed_for(settings.seed, "folds", repeat) for repeat in range(1, settings.repeats_for(len(unseen)))
    ]
    folds, *further = (learning_folds(strata, study.clusters, unseen, settings.folds, seed) for seed in seeds)
    _require_every_arm(study, folds)
    further = [own for own in further if not _scarce_arms(study, own)]
    stacks = 1 + len(study.side_effects) + (len(study.coding.arms) - 1) * (study.propensities is None)
    step = 0.9 / stacks / (1 + len(further))  # Of the progress bar, whose last tenth is for what follows.
    return CrossFitter(folds, study.sample_weight, study.clusters, settings.seed, n_jobs, further, step)


def learning_folds(strata: Ints, clusters: Ints | None, unseen: Bools, n_folds: int, seed: int) -> Ints:
    """Each row's fold, or UNSEEN_FOLD."""
    folds = np.full(len(strata), UNSEEN_FOLD, np.int16)
    within = None if clusters is None else clusters[~unseen]
    folds[~unseen] = assign_folds(strata[~unseen], within, n_folds, seed)
    return folds


def _scarce_arms(study: Study, folds: Ints) -> dict[str, int]:
    """The arms that have under two rows outside one of the folds, each with its rows that have an outcome."""
    scarce = {}
    for name, members in zip(study.coding.adjectives, study.in_arm.T & study.recorded, strict=True):
        sizes = np.bincount(folds[members & (folds != UNSEEN_FOLD)], minlength=1)
        if sizes.sum() - sizes.max() < 2:
            scarce[name] = int(members.sum())
    return scarce


def _require_every_arm(study: Study, folds: Ints) -> None:
    for name, size in _scarce_arms(study, folds).items():
        raise InputError(
            f"There are too few {name} rows or clusters to cross-fit ({size} rows with an outcome): one fold would "
            "have almost none to learn from. More data are needed."
        )
