"""From a checked study to its scores."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Bools, Floats, Ints
from acupolicy.common.parallel import one_blas_thread
from acupolicy.common.rows import spread_rows
from acupolicy.data.coding import Coding
from acupolicy.data.covariates import Covariates
from acupolicy.data.sites import Grouping
from acupolicy.data.study import Study
from acupolicy.data.weightless import Weightless
from acupolicy.errors import InputError
from acupolicy.nuisance.censoring import Learners
from acupolicy.nuisance.crossfit import UNSEEN_FOLD, CrossFitter, FoldModels
from acupolicy.nuisance.folds import assign_folds, seed_for
from acupolicy.nuisance.importance import paired_modifiers, rank_covariates
from acupolicy.nuisance.learners import STUMPS, is_binary, is_classifier
from acupolicy.nuisance.missingness import CensoringWeights, fit_outcomes
from acupolicy.nuisance.model import Observed, Sample
from acupolicy.nuisance.predictions import FirstPass, Nuisance
from acupolicy.nuisance.projection import given_features
from acupolicy.nuisance.propensity import fit_propensities
from acupolicy.nuisance.site_effects import cluster_shifts, group_rates, rates_by_value
from acupolicy.scores.outcomes import Outcome, outcome_of
from acupolicy.scores.scores import Scores
from acupolicy.scores.table import ScoreTable
from acupolicy.settings import ScoreSettings


@dataclass(frozen=True, eq=False)
class OutcomeModels:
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
        means = _clipped([arm.predict(covariates) for arm in self.arms], self.bounded)
        return replace(_table(self.outcome, means, means), coding=self.coding)


@dataclass(frozen=True, eq=False)
class Scoring:
    """Scores for every row, with each row's fold and the ``importance`` that chose the features, if any did."""

    scores: ScoreTable
    features: list[str]
    folds: Ints
    importance: pd.Series | None = None
    outcome_models: OutcomeModels | None = None
    groupings: Sequence[Grouping] = ()
    shortfall: CensoringWeights | None = None
    weightless: Weightless | None = None

    @cached_property
    def public(self) -> Scores:
        """With the rows of weight 0 put back."""
        table = self.scores
        if self.weightless is not None and table.sample_weight is not None:
            counted = self.weightless.counted
            weights = np.zeros(len(counted))
            weights[counted] = table.sample_weight / counted.mean()
            table = replace(spread_rows(table, counted), sample_weight=weights, index=self.weightless.index)
        return Scores.from_table(table, self.importance)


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
) -> Scoring:
    """Cross-fitted scores. The rows ``unseen`` get scores too, but nothing is learned from them.

    ``with_means`` is False where nothing will read m0 and m1.
    """
    repeats = range(settings.repeats_for(len(unseen)))
    folds, *further = (
        learning_folds(strata_of(study), study.clusters, unseen, settings, repeat) for repeat in repeats
    )
    _check_arms(study, folds)
    further = [own for own in further if _has_every_arm(study, own)]
    fitter = CrossFitter(folds, study.sample_weight, study.clusters, settings.seed, n_jobs, further)
    outcome, in_arm, own = outcome_of(study, ~unseen), study.in_arm, (study.arms, np.arange(len(folds)))
    # An unknown outcome gets no weight, so any value that could have been may hold its place.
    filled = np.where(study.known, study.outcome, study.outcome[np.argmax(study.known & ~unseen)])
    targets = outcome.targets(replace(study, outcome=filled))
    bounded = np.array([is_binary(target[~unseen]) for target in targets.T])
    # The paper's learner sees categories as it always has. Clusters it would not see at all.
    groupings = [g for g in study.groupings if not (g.column and settings.propensity_learner == STUMPS)]
    rates = group_rates(groupings, study.arms, unseen)
    propensities, n_clipped = study.propensities, 0
    if propensities is None:
        temper = settings.propensity_learner is None and settings.method == "dr"
        propensities, n_clipped = fit_propensities(
            study, groupings, rates, fitter, settings.propensity_learner, settings.clip, temper
        )

    learners = Learners(
        settings.outcome_learner, settings.propensity_learner, settings.method == "dr", settings.clip
    )
    adjusting = study.covariates.with_numbers(rates)
    seen = fit_outcomes(study, targets, adjusting, fitter, learners)
    targets, fits = seen.targets, seen.fits
    means, models, first_pass = None, [], None
    fitted = np.zeros((in_arm.shape[1], 1, 1))
    shifting = (
        study.cluster_name is not None and settings.method == "dr" and settings.outcome_learner != STUMPS
    )
    if settings.method == "dr":
        fitted = means = _clipped([values for values, _ in fits], bounded)
        models = [arm for _, arm in fits]
        first_pass = FirstPass(folds, models[0].first_repeat(adjusting, folds, means[0, :, 0]))
        if shifting and study.clusters is not None:
            shifts = [
                cluster_shifts(residuals, study.clusters, unseen)
                for residuals in (targets - means[own]).T * seen.weights
            ]
            fitted = _clipped(means + np.transpose(shifts), bounded)
    leverage = (in_arm / np.where(in_arm, propensities, 1)).T * seen.weights
    gammas = fitted + leverage[:, :, None] * (targets - fitted)

    candidates = study.covariates.select(study.features)
    features, importance = choose_features(candidates, gammas[1:, :, 0] - gammas[0, :, 0], fitter, settings)
    names, coarse = study.covariates.names, None
    by_cluster = not all(grouping.column for grouping in groupings)
    # A rule also reads where an arm is offered, and the control may fare otherwise in those places.
    readable = list(dict.fromkeys([*features, *(offer.column.name for offer in study.offers)]))
    if settings.bounds_from == "features" and (set(readable) != set(names) or by_cluster):
        names, means, models = readable, None, []
        if study.coding.binary:
            coarse = given_features(propensities, study.covariates.select(names), ~unseen)
    lookups = (
        {} if means is None or by_cluster else rates_by_value(study.covariates, groupings, rates, ~unseen)
    )
    if means is None and (with_means or not study.coding.binary):
        means, models = regress_scores(
            study.covariates.select(names), gammas, study.offered, bounded, fitter, settings
        )
    adjusted = [*study.covariates.names, *map(str, groupings), *[str(study.cluster_name)] * shifting]
    outcomes = fitted[:, :, 0].copy().T if settings.method == "dr" else None
    expected = 0.0 if outcomes is None else outcomes.T[own]
    nuisance = Nuisance(
        arms=study.arms,
        observed=study.outcome if study.known.all() else expected + seen.weights * (targets[:, 0] - expected),
        propensities=propensities,
        outcomes=outcomes,
        retention=seen.retention,
        feature_propensities=coarse,
        first_pass=first_pass,
        stated=study.propensities is not None,
        n_clipped=n_clipped,
    )
    scores = replace(
        _table(outcome, gammas, means, (filled, leverage)),
        nuisance=nuisance,
        sample_weight=study.sample_weight,
        clusters=study.clusters,
        cost=study.cost,
        index=study.index,
        coding=study.coding,
        features=features,
        adjusted_for=list(dict.fromkeys(adjusted + seen.sites)),
        attrition=study.attrition,
    ).as_offered()
    fitted_models = OutcomeModels(names, models, bounded, outcome, lookups, study.coding) if models else None
    return Scoring(
        scores, features, folds, importance, fitted_models, groupings, seen.shortfall, study.weightless
    )


def choose_features(
    candidates: Covariates, effects: Floats, fitter: CrossFitter, settings: ScoreSettings
) -> tuple[list[str], Any]:
    """The ``top_k`` most important names and the whole ranking, or all names and None if there are no more.

    ``effects`` has a row for each arm after the control.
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


def regress_scores(
    covariates: Covariates,
    gammas: Floats,
    offered: Bools,
    bounded: Bools,
    fitter: CrossFitter,
    settings: ScoreSettings,
) -> tuple[Floats, list[FoldModels]]:
    """Mean outcomes given fewer covariates than it takes to remove confounding."""
    learner = None if is_classifier(settings.outcome_learner) else settings.outcome_learner
    fits = [
        fitter.fit(learner, covariates, gamma, "scores", rows)
        for gamma, rows in zip(gammas, offered.T, strict=True)
    ]
    return _clipped([values for values, _ in fits], bounded), [models for _, models in fits]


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


def _clipped(means: list[Floats] | Floats, bounded: Bools) -> Floats:
    return np.where(bounded, np.clip(means, 0, 1), means)


def _table(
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
