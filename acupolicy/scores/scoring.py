"""From a checked study to its scores."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from acupolicy.common import checks
from acupolicy.common.arrays import Bools, Floats, Ints
from acupolicy.data.covariates import Covariates
from acupolicy.data.labels import ARMS
from acupolicy.data.study import Study
from acupolicy.errors import InputError
from acupolicy.scores.crossfit import UNSEEN_FOLD, CrossFitter, FoldModels
from acupolicy.scores.folds import assign_folds, seed_for
from acupolicy.scores.importance import rank_covariates
from acupolicy.scores.learners import check_learner, is_binary, is_classifier
from acupolicy.scores.model import Sample
from acupolicy.scores.outcomes import Outcome, outcome_of
from acupolicy.scores.scores import Scores
from acupolicy.scores.table import ScoreTable


@dataclass(frozen=True)
class ScoreSettings:
    """The arguments of `double_robust_scores`. ``means`` is False where nothing will read m0 and m1."""

    method: str = "dr"
    outcome_learner: Any = None
    propensity_learner: Any = None
    folds: int = 3
    clip: float = 0.01
    top_k: int | None = None
    bounds_from: str = "features"
    random_state: int = 0
    means: bool = True

    def __post_init__(self) -> None:
        checks.one_of(self.method, "method", ("dr", "ipw"))
        checks.one_of(self.bounds_from, "bounds_from", ("features", "all"))
        checks.whole_number(self.folds, "folds", 2)
        if not 0 < checks.number(self.clip, "clip") < 0.5:
            raise InputError(f"clip must be between 0 and 0.5, such as 0.01, not {self.clip!r}.")
        if self.top_k is not None:
            checks.whole_number(self.top_k, "top_k", 1)
        check_learner(self.outcome_learner, "outcome_learner")
        check_learner(self.propensity_learner, "propensity_learner")


@dataclass(frozen=True, eq=False)
class OutcomeModels:
    """Each arm's models of the outcome and its events, as functions of the covariates ``names``."""

    names: list[str]
    arms: list[FoldModels]
    bounded: Bools
    outcome: Outcome

    def expected(self, covariates: Covariates) -> ScoreTable:
        """For new rows, scores that equal their fitted values."""
        means = _clipped([arm.predict(covariates.select(self.names)) for arm in self.arms], self.bounded)
        return _table(self.outcome, means, means)


@dataclass(frozen=True, eq=False)
class Scoring:
    """Scores for every row. ``predicted`` is the outcome model's value for the arm that a row was in."""

    scores: ScoreTable
    features: list[str]
    folds: Ints
    outcome_models: OutcomeModels | None = None
    predicted: Floats | None = None

    @cached_property
    def public(self) -> Scores:
        return Scores.from_table(self.scores)


def strata_of(study: Study) -> Ints:
    """Twice the arm, plus the outcome if it is binary."""
    binary = is_binary(study.outcome)
    return (2 * study.arms + (study.outcome if binary else 0)).astype(np.int8)


def learning_folds(strata: Ints, clusters: Ints | None, unseen: Bools, settings: ScoreSettings) -> Ints:
    folds = np.full(len(strata), UNSEEN_FOLD, np.int16)
    within = None if clusters is None else clusters[~unseen]
    folds[~unseen] = assign_folds(
        strata[~unseen], within, settings.folds, seed_for(settings.random_state, "folds")
    )
    return folds


def score_study(study: Study, settings: ScoreSettings, unseen: Bools, n_jobs: int | None) -> Scoring:
    """Cross-fitted scores. The rows ``unseen`` get scores too, but nothing is learned from them."""
    folds = learning_folds(strata_of(study), study.clusters, unseen, settings)
    _check_arms(study, folds)
    fitter = CrossFitter(folds, study.sample_weight, study.clusters, settings.random_state, n_jobs)
    outcome, in_arm = outcome_of(study, ~unseen), study.in_arm
    targets = outcome.targets(study)
    bounded = np.array([is_binary(target[~unseen]) for target in targets.T])
    propensities, n_clipped = _propensities(study, settings, fitter)

    means, predicted, models = None, None, []
    if settings.method == "dr":
        fits = [
            fitter.fit(settings.outcome_learner, study.covariates, targets, "outcome", a) for a in in_arm.T
        ]
        means, models = _clipped([values for values, _ in fits], bounded), [arm for _, arm in fits]
        predicted = means[study.arms, np.arange(len(targets)), 0]
    fitted = 0.0 if means is None else means
    gammas = fitted + (in_arm / propensities).T[:, :, None] * (targets - fitted)

    candidates = study.covariates.select(study.features)
    features, importance = choose_features(candidates, gammas[1, :, 0] - gammas[0, :, 0], fitter, settings)
    names = study.covariates.names
    if settings.bounds_from == "features" and set(features) != set(names):
        names, means, models = features, None, []
    if means is None and (settings.means or not study.coding.binary):
        means, models = regress_scores(study.covariates.select(names), gammas, bounded, fitter, settings)
    design = {name: getattr(study, name) for name in ("sample_weight", "clusters", "cost", "index", "coding")}
    scores = replace(
        _table(outcome, gammas, means),
        propensities=propensities,
        features=features,
        importance=importance,
        n_clipped=n_clipped,
        **design,
    )
    fitted_models = OutcomeModels(names, models, bounded, outcome) if models else None
    return Scoring(scores, features, folds, fitted_models, predicted)


def choose_features(
    candidates: Covariates, effects: Floats, fitter: CrossFitter, settings: ScoreSettings
) -> tuple[list[str], Any]:
    """The ``top_k`` most important names and the whole ranking, or all names and None if there are no more."""
    if settings.top_k is None or len(candidates.columns) <= settings.top_k:
        return candidates.names, None
    sample = Sample(candidates, effects, fitter.weights).take(fitter.folds != UNSEEN_FOLD)
    importance = rank_covariates(sample, seed_for(settings.random_state, "importance"))
    return list(importance.index[: settings.top_k]), importance


def regress_scores(
    covariates: Covariates, gammas: Floats, bounded: Bools, fitter: CrossFitter, settings: ScoreSettings
) -> tuple[Floats, list[FoldModels]]:
    """Mean outcomes given fewer covariates than it takes to remove confounding."""
    learner = None if is_classifier(settings.outcome_learner) else settings.outcome_learner
    fits = [fitter.fit(learner, covariates, gamma, "scores") for gamma in gammas]
    return _clipped([values for values, _ in fits], bounded), [models for _, models in fits]


def _check_arms(study: Study, folds: Ints) -> None:
    for name, members in zip((ARMS[0], *[ARMS[1]] * study.arms.max()), study.in_arm.T, strict=True):
        sizes = np.bincount(folds[members & (folds != UNSEEN_FOLD)], minlength=1)
        if sizes.sum() - sizes.max() < 2:
            raise InputError(
                f"There are too few {name} rows or clusters to cross-fit ({members.sum()} "
                "rows in all): one fold would have almost none to learn from. More data are needed."
            )


def _propensities(study: Study, settings: ScoreSettings, fitter: CrossFitter) -> tuple[Floats, int]:
    if study.propensities is not None:
        return study.propensities, 0
    raw, _ = fitter.fit(
        settings.propensity_learner, study.covariates, study.in_arm[:, 1:].astype(float), "propensity"
    )
    clipped = np.clip(raw, settings.clip, 1 - settings.clip)
    control = np.maximum(1 - clipped.sum(axis=1), settings.clip)
    return np.column_stack([control, clipped]), int((clipped != raw).any(axis=1).sum())


def _clipped(means: list[Floats], bounded: Bools) -> Floats:
    return np.where(bounded, np.clip(means, 0, 1), means)


def _table(outcome: Outcome, gammas: Floats, means: Floats | None) -> ScoreTable:
    """From ``[arm, row, target]``."""
    if means is None:
        return ScoreTable(gammas[:, :, 0].copy().T)
    return ScoreTable(gammas[:, :, 0].copy().T, means[:, :, 0].copy().T, outcome.bounds(means, gammas))
