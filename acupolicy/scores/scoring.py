"""From a checked study to its scores."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Bools, Floats, Ints
from acupolicy.common.parallel import one_blas_thread
from acupolicy.errors import InputError
from acupolicy.nuisance.crossfit import UNSEEN_FOLD, CrossFitter, FoldModels
from acupolicy.nuisance.folds import assign_folds, seed_for
from acupolicy.nuisance.importance import paired_modifiers, rank_covariates
from acupolicy.nuisance.learners import STUMPS, regressors_among
from acupolicy.nuisance.model import Sample, is_binary
from acupolicy.nuisance.projection import given_features
from acupolicy.nuisance.propensity import fit_propensities
from acupolicy.nuisance.site_effects import group_rates, rates_by_value
from acupolicy.scores.doubly_robust import OutcomeScores, clipped, score_outcome, shifts_by_cluster, table_of
from acupolicy.scores.outcomes import Outcome, outcome_of
from acupolicy.scores.outcomes.binary import Binary
from acupolicy.scores.table import ScoreTable
from acupolicy.settings import ScoreSettings
from acupolicy.study.coding import Coding
from acupolicy.study.covariates import Covariates
from acupolicy.study.side_effects import SideEffect, lost_with_outcome
from acupolicy.study.study import Study


class OutcomeModels(NamedTuple):
    """Each arm's models of the outcome and its events, as functions of the covariates ``names``."""

    names: list[str]
    arms: list[FoldModels]
    bounded: Bools
    outcome: Outcome
    rates: dict[str, tuple[str, pd.Series]]
    coding: Coding

    @one_blas_thread
    def expected(self, covariates: Covariates) -> ScoreTable:
        """For new rows, scores that equal their fitted values."""
        rates = {
            name: known.reindex(covariates[column]).fillna(known.mean()).to_numpy()
            for name, (column, known) in self.rates.items()
        }
        covariates = covariates.select(self.names).with_numbers(rates)
        means = clipped([arm.predict(covariates) for arm in self.arms], self.bounded)
        return replace(table_of(self.outcome, means, means), coding=self.coding)


def strata_of(study: Study) -> Ints:
    """Twice the arm, plus the outcome if it is binary and known."""
    binary = is_binary(study.outcome[study.known])
    return (2 * study.arms + (study.outcome == 1 if binary else 0)).astype(np.int8)


def learning_folds(
    strata: Ints, clusters: Ints | None, unseen: Bools, settings: ScoreSettings, repeat: int = 0
) -> Ints:
    folds = np.full(len(strata), UNSEEN_FOLD, np.int16)
    within = None if clusters is None else clusters[~unseen]
    folds[~unseen] = assign_folds(
        strata[~unseen], within, settings.folds, seed_for(settings.seed, "folds", *[repeat] * bool(repeat))
    )
    return folds


@one_blas_thread
def score_study(
    study: Study, settings: ScoreSettings, unseen: Bools, n_jobs: int | None, with_means: bool = True
) -> ScoreTable:
    """Cross-fitted scores. The rows ``unseen`` get scores too, but nothing is learned from them.

    ``with_means`` is False where nothing will read m0 and m1.
    """
    repeats = range(settings.repeats_for(len(unseen)))
    folds, *further = (
        learning_folds(strata_of(study), study.clusters, unseen, settings, repeat) for repeat in repeats
    )
    _check_arms(study, folds)
    further = [own for own in further if _has_every_arm(study, own)]
    stacks = 1 + len(study.side_effects) + (len(study.coding.arms) - 1) * (study.propensities is None)
    step = 0.9 / stacks / (1 + len(further))
    fitter = CrossFitter(folds, study.sample_weight, study.clusters, settings.seed, n_jobs, further, step)
    # The paper's learner sees other categories and dates as it always has.
    groupings = [
        own
        for own in study.groupings
        if settings.propensity_learner != STUMPS or own.kind == "numbers" or own.name in map(str, study.sites)
    ]
    rates = group_rates(groupings, study.arms, unseen)
    propensities, n_clipped = study.propensities, 0
    if propensities is None:
        propensities, n_clipped = fit_propensities(
            study, groupings, rates, fitter, settings.propensity_learner, settings.clip
        )

    adjusting = study.covariates.with_numbers(rates)
    main = score_outcome(study, outcome_of(study, ~unseen), adjusting, propensities, fitter, settings)
    side = [_score_side_effect(main, own, adjusting, fitter, settings) for own in study.side_effects]

    steering = [own.effects for own, role in zip(side, study.side_effects, strict=True) if role.steers]
    candidates = study.covariates.select(study.features)
    features, importance = choose_features(candidates, np.vstack([main.effects, *steering]), fitter, settings)
    names, coarse = study.covariates.names, None
    by_cluster = not all(grouping.column for grouping in groupings)
    # A rule also reads where an arm is offered, and the control may fare otherwise in those places.
    readable = list(dict.fromkeys([*features, *(offer.column.name for offer in study.offers)]))
    anew = settings.bounds_from == "features" and (set(readable) != set(names) or by_cluster)
    if anew:
        names, main = readable, replace(main, means=None, models=[])
        if study.coding.binary:
            coarse = given_features(propensities, study.covariates.select(names), ~unseen)
    lookups = (
        {}
        if main.means is None or by_cluster
        else rates_by_value(study.covariates, groupings, rates, ~unseen)
    )
    if main.means is None and (with_means or not study.coding.binary):
        main = main.given(study.covariates.select(names), fitter)
    side = [
        own.given(study.covariates.select(names), fitter) if anew or own.means is None else own
        for own in side
    ]

    adjusted = [*study.covariates.names, *map(str, groupings)]
    adjusted += [str(study.cluster_name)] * shifts_by_cluster(study, settings) + main.seen.sites
    scores = replace(
        main.table(),
        nuisance=replace(main.nuisance, feature_propensities=coarse, n_clipped=n_clipped),
        sample_weight=study.sample_weight,
        clusters=study.clusters,
        cost=study.cost,
        index=study.index,
        features=features,
        adjusted_for=list(dict.fromkeys(adjusted)),
        side_scores={
            role.name: replace(own.table(), price=role.price, steers=role.steers).as_offered()
            for own, role in zip(side, study.side_effects, strict=True)
        },
        current=study.current,
    ).as_offered()
    models = (
        OutcomeModels(names, main.models, main.bounded, main.outcome, lookups, study.coding)
        if main.models
        else None
    )
    return replace(
        scores,
        folds=folds,
        importance=importance,
        shortfall=main.seen.shortfall,
        fits=fitter.fits,
        outcome_models=models,
    )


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
    _check_arms(study, fitter.folds)
    if not own.binary:
        settings = replace(settings, outcome_learner=regressors_among(settings.outcome_learner))
    return score_outcome(study, Binary(), covariates, main.nuisance.propensities, fitter, settings, followed)


def choose_features(
    candidates: Covariates, effects: Floats, fitter: CrossFitter, settings: ScoreSettings
) -> tuple[list[str], Any]:
    """The ``top_k`` most important names and the whole ranking, or all names and None if there are no more.

    ``effects`` has a row for each arm after the control, and for each outcome that has a say.
    """
    if settings.top_k is None or len(candidates.columns) <= settings.top_k:
        return candidates.names, None
    learning = Sample(candidates, effects.T, fitter.weights).take(fitter.folds != UNSEEN_FOLD)
    samples = (learning._replace(target=own) for own in learning.target.T)
    seed, papers = seed_for(settings.seed, "importance"), settings.outcome_learner == STUMPS
    importance, *others = (rank_covariates(own, seed, quick=not papers) for own in samples)
    if others:
        importance = (sum(others, importance) / len(effects)).sort_values(ascending=False, kind="stable")
    # The forest splits greedily, and so misses covariates that matter only together.
    paired = [] if papers else paired_modifiers(learning, settings.top_k)
    chosen = list(dict.fromkeys([*paired, *importance.index]))[: settings.top_k]
    return [name for name in importance.index if name in chosen], importance


def _can_cross_fit(members: Bools, folds: Ints) -> bool:
    sizes = np.bincount(folds[members & (folds != UNSEEN_FOLD)], minlength=1)
    return bool(sizes.sum() - sizes.max() >= 2)


def _has_every_arm(study: Study, folds: Ints) -> bool:
    return all(_can_cross_fit(members, folds) for members in study.in_arm.T & study.recorded)


def _check_arms(study: Study, folds: Ints) -> None:
    for name, members in zip(study.coding.adjectives, study.in_arm.T & study.recorded, strict=True):
        if not _can_cross_fit(members, folds):
            raise InputError(
                f"There are too few {name} rows or clusters to cross-fit ({members.sum()} "
                "rows with an outcome): one fold would have almost none to learn from. More data are needed."
            )
