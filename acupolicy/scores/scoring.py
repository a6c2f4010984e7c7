"""From a checked study to its scores."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from acupolicy import checks
from acupolicy.arrays import Bools, Floats, Ints
from acupolicy.data.covariates import Covariates
from acupolicy.data.study import Study
from acupolicy.errors import InputError
from acupolicy.scores.crossfit import UNSEEN_FOLD, CrossFitter, FoldModels
from acupolicy.scores.folds import assign_folds, seed_for
from acupolicy.scores.importance import top_covariates
from acupolicy.scores.learners import check_learner, is_binary, is_classifier
from acupolicy.scores.scores import Scores, annotated
from acupolicy.scores.tails import Events, choose_events, tail_bounds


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
    seed: int = 0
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
    events: Events | None

    def expected(self, covariates: Covariates) -> Scores:
        """For new rows, scores that equal their fitted values."""
        means = [_clipped(arm.predict(covariates.select(self.names)), self.bounded) for arm in self.arms]
        return _assemble(means, means, self.events)


@dataclass(frozen=True, eq=False)
class Scoring:
    """Scores for every row. ``predicted`` is the outcome model's value for the arm that a row was in."""

    scores: Scores
    features: list[str]
    folds: Ints
    outcome_models: OutcomeModels | None = None
    predicted: Floats | None = None


def strata_of(study: Study) -> Ints:
    """Twice the treatment, plus the outcome if it is binary."""
    binary = is_binary(study.outcome)
    return (2 * study.treatment + (study.outcome if binary else 0)).astype(np.int8)


def learning_folds(strata: Ints, clusters: Ints | None, unseen: Bools, settings: ScoreSettings) -> Ints:
    folds = np.full(len(strata), UNSEEN_FOLD, np.int16)
    within = None if clusters is None else clusters[~unseen]
    folds[~unseen] = assign_folds(strata[~unseen], within, settings.folds, seed_for(settings.seed, "folds"))
    return folds


def score_study(study: Study, settings: ScoreSettings, unseen: Bools, n_jobs: int | None) -> Scoring:
    """Cross-fitted scores. The rows ``unseen`` get scores too, but nothing is learned from them."""
    folds = learning_folds(strata_of(study), study.clusters, unseen, settings)
    _check_arms(study.treatment, folds)
    fitter = CrossFitter(folds, study.sample_weight, study.clusters, settings.seed, n_jobs)
    events = None if study.coding.binary else choose_events(study.outcome[~unseen])
    indicators = [] if events is None else [study.outcome > cutoff for cutoff in events.cutoffs]
    targets = np.column_stack([study.outcome, *indicators])
    bounded = np.array([is_binary(target[~unseen]) for target in targets.T])
    propensity, n_clipped = _propensity(study, settings, fitter)

    gammas, means, models = [], [], []
    for arm, chance in enumerate((1 - propensity, propensity)):
        in_arm, fitted = study.treatment == arm, np.zeros(targets.shape)
        if settings.method == "dr":
            raw, arm_models = fitter.fit(
                settings.outcome_learner, study.covariates, targets, "outcome", in_arm
            )
            fitted = _clipped(raw, bounded)
            means.append(fitted)
            models.append(arm_models)
        gammas.append(fitted + (in_arm / chance)[:, None] * (targets - fitted))
    predicted = np.where(study.treatment == 1, means[1][:, 0], means[0][:, 0]) if means else None

    candidates = study.covariates.select(study.features)
    features, importance = choose_features(candidates, gammas[1][:, 0] - gammas[0][:, 0], fitter, settings)
    names = study.covariates.names
    if settings.bounds_from == "features" and set(features) != set(names):
        names, means, models = features, [], []
    if not means and (settings.means or events is not None):
        means, models = regress_scores(study.covariates.select(names), gammas, bounded, fitter, settings)
    scores = annotated(
        _assemble(gammas, means, events),
        sample_weight=study.sample_weight,
        clusters=study.clusters,
        cost=study.cost,
        features=features,
        importance=importance,
        propensity=propensity,
        n_clipped=n_clipped,
        index=study.index,
        _coding=study.coding,
    )
    return Scoring(
        scores, features, folds, OutcomeModels(names, models, bounded, events) if models else None, predicted
    )


def choose_features(
    candidates: Covariates, effects: Floats, fitter: CrossFitter, settings: ScoreSettings
) -> tuple[list[str], Any]:
    seen = fitter.folds != UNSEEN_FOLD
    weights = None if fitter.weights is None else fitter.weights[seen]
    seed = seed_for(settings.seed, "importance")
    return top_covariates(candidates.take(seen), effects[seen], weights, settings.top_k, seed)


def regress_scores(
    covariates: Covariates, gammas: list[Floats], bounded: Bools, fitter: CrossFitter, settings: ScoreSettings
) -> tuple[list[Floats], list[FoldModels]]:
    """Mean outcomes given fewer covariates than it takes to remove confounding."""
    learner = None if is_classifier(settings.outcome_learner) else settings.outcome_learner
    fits = [fitter.fit(learner, covariates, gamma, "scores") for gamma in gammas]
    return [_clipped(values, bounded) for values, _ in fits], [models for _, models in fits]


def _check_arms(treatment: Floats, folds: Ints) -> None:
    for arm, name in enumerate(("untreated", "treated")):
        sizes = np.bincount(folds[(treatment == arm) & (folds != UNSEEN_FOLD)], minlength=1)
        if sizes.sum() - sizes.max() < 2:
            raise InputError(
                f"There are too few {name} rows or clusters to cross-fit ({int((treatment == arm).sum())} "
                "rows in all): one fold would have almost none to learn from. More data are needed."
            )


def _propensity(study: Study, settings: ScoreSettings, fitter: CrossFitter) -> tuple[Floats, int]:
    if study.propensity is not None:
        return study.propensity, 0
    fitted, _ = fitter.fit(
        settings.propensity_learner, study.covariates, study.treatment[:, None], "propensity"
    )
    raw = fitted[:, 0]
    clipped = np.clip(raw, settings.clip, 1 - settings.clip)
    return clipped, int((clipped != raw).sum())


def _clipped(means: Floats, bounded: Bools) -> Floats:
    return np.where(bounded, np.clip(means, 0, 1), means)


def _assemble(gammas: list[Floats], means: list[Floats], events: Events | None) -> Scores:
    """Column 0 of each matrix is the outcome, and the others are its events."""
    m0, m1 = (arm[:, 0].copy() for arm in means) if means else (None, None)
    scores = Scores(gamma0=gammas[0][:, 0].copy(), gamma1=gammas[1][:, 0].copy(), m0=m0, m1=m1)
    if events is None:
        return scores
    return annotated(
        scores, _tails=tail_bounds(events, [m[:, 1:] for m in means], [g[:, 1:] for g in gammas])
    )
