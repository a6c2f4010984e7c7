"""Splits of the rows, into those that a rule learns from and those that judge it. For a tree's splits, see `trees`.

The folds of cross-validation share one set of cross-fitted scores. Each chooses its own covariates, and learns its own
model of the effect and its own rule. docs/method.md says why that is enough.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from acupolicy.common.arrays import Bools, Ints
from acupolicy.common.parallel import run_tasks
from acupolicy.common.rows import Table, pool_rows
from acupolicy.effects.shrinkage import ShrunkenEffects, shrink
from acupolicy.nuisance.axes import RankedCovariates, as_ranks
from acupolicy.nuisance.folds import assign_folds, seed_for, set_aside
from acupolicy.rules.learning.planning import Plan
from acupolicy.scores.features import choose_features
from acupolicy.scores.scored_study import ScoredStudy
from acupolicy.scores.scoring import (
    CrossFit,
    cross_fit,
    learning_folds,
    tabulate,
    with_own_baseline,
)
from acupolicy.scores.table import ScoreTable
from acupolicy.study.covariates import Covariates
from acupolicy.study.study import Study

# Learning a rule and certifying it are about as hungry for rows.
_CERTIFYING_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class Split:
    """The rule is learned from neither the rows ``held_out`` nor those ``certifying``. Every row has ``scores``.

    A regularized rule also has a ``shrunken`` model of the effect, from the learning rows alone.
    """

    held_out: Bools
    certifying: Bools
    scores: ScoreTable
    shrunken: ShrunkenEffects | None = None

    @property
    def learning(self) -> Bools:
        return ~(self.held_out | self.certifying)

    def features(self, plan: Plan) -> list[str]:
        """The covariates that the rule may choose among: at most ``top_k`` of the study's features."""
        return self.shrunken.features if plan.regularize and self.shrunken else self.scores.features or []


def make_splits(plan: Plan, study: Study | ScoredStudy) -> list[Split]:
    """The split that gives the rule, and then the folds that cross-validate it, one repeat after another."""
    masks = [(held_out, _certifying(plan, study, held_out)) for held_out in _held_out(plan, study)]
    first, *others = (held_out | certifying for held_out, certifying in masks)
    # A single task, for the sake of its progress bar.
    options: dict[str, Any] = {"n_jobs": 1, "label": "Scoring", "progress": plan.settings.progress}
    ((main, fitted),) = run_tasks(lambda _, rows: _scored(plan, study, rows), None, [first], **options)
    if not plan.shares_scores:
        folds = run_tasks(_scored_anew, (plan, study), others, label="Scoring", **plan.workers)
    elif plan.chooses_features(study) and not plan.regularize:
        folds = run_tasks(_with_own_features, (plan, study, fitted), others, label="Choosing", **plan.workers)
    else:
        shared = replace(main, shortfall=None, outcome_models=None)
        folds = [replace(shared, folds=_learning_folds(plan, study, rows)) for rows in others]
    return [Split(*rows, scores) for rows, scores in zip(masks, [main, *folds], strict=True)]


def _held_out(plan: Plan, study: Study | ScoredStudy) -> list[Bools]:
    """The rows that each split holds out."""
    strata, seed = _strata(study), seed_for(plan.scoring.seed, "held out")
    if isinstance(plan.heldout, float):
        return [set_aside(strata, study.clusters, plan.heldout, seed)]
    held_out = [np.zeros(len(strata), bool)]
    if plan.heldout is not None:
        for repeat in range(plan.scoring.repeats_for(len(strata))):
            folds = assign_folds(
                strata, study.clusters, plan.heldout, seed_for(seed, repeat) if repeat else seed
            )
            held_out += [folds == fold for fold in range(plan.heldout)]
    return held_out


def _certifying(plan: Plan, study: Study | ScoredStudy, held_out: Bools) -> Bools:
    certifying = np.zeros(len(held_out), bool)
    if plan.certify:
        clusters = None if study.clusters is None else study.clusters[~held_out]
        seed = seed_for(plan.scoring.seed, "certifying")
        certifying[~held_out] = set_aside(_strata(study)[~held_out], clusters, _CERTIFYING_SHARE, seed)
    return certifying


def _strata(study: Study | ScoredStudy) -> Ints:
    """The arms alone, which `assign_folds` counts in twos.

    Balancing outcomes too would give held-out rows the same luck as the learning rows.
    """
    return (2 * study.arms if isinstance(study, Study) else np.zeros(len(study.scores))).astype(np.int8)


def _learning_folds(plan: Plan, study: Study | ScoredStudy, unseen: Bools) -> Ints:
    return learning_folds(
        _strata(study), study.clusters, unseen, plan.scoring.folds, seed_for(plan.scoring.seed, "folds")
    )


def _scored(plan: Plan, study: Study | ScoredStudy, unseen: Bools) -> tuple[ScoreTable, CrossFit | None]:
    """The scores, and the models behind them unless they were made elsewhere."""
    if isinstance(study, ScoredStudy):
        return _with_own_features((plan, study, None), unseen), None
    fitted = cross_fit(study, plan.scoring, unseen, plan.settings.n_jobs)
    # A regularized rule is not confined to the top features, and spares harm by whatever predicts the outcome.
    return tabulate(study, fitted, plan.scoring, plan.needs_means, narrowed=not plan.regularize), fitted


def _scored_anew(shared: tuple[Plan, Study | ScoredStudy], unseen: Bools) -> ScoreTable:
    plan, study = shared
    scores, _ = _scored(replace(plan, scoring=replace(plan.scoring, repeats=1)), study, unseen)
    return replace(scores, shortfall=None)


def _with_own_features(
    shared: tuple[Plan, Study | ScoredStudy, CrossFit | None], unseen: Bools
) -> ScoreTable:
    """The shared scores, with the features that the other rows choose, and with m0 and m1 given those.

    Features that all rows chose would follow the noise of the rows ``unseen``, and so would their pieces of the bounds.
    """
    plan, study, fitted = shared
    folds = _learning_folds(plan, study, unseen)
    if isinstance(study, Study):
        assert fitted is not None
        scores = tabulate(study, fitted.within(folds), plan.scoring, plan.needs_means)
        return replace(scores, shortfall=None, outcome_models=None)
    candidates = study.covariates.select(study.features)
    scores = study.scores
    features, importance = choose_features(
        candidates, scores.steering_effects, scores.sample_weight, ~unseen, plan.scoring
    )
    return replace(scores, features=features, importance=importance, folds=folds, shortfall=None, fits=())


def with_shrunken(plan: Plan, study: Study | ScoredStudy, splits: list[Split]) -> list[Split]:
    """The splits with a model of the effect each, if the rule is regularized and they have none yet."""
    if not plan.regularize or splits[0].shrunken is not None:
        return splits
    candidates = study.covariates.select(study.features)
    shared = plan, candidates, as_ranks(candidates), splits  # Binning reads no outcome.
    models = run_tasks(_shrunken, shared, range(len(splits)), label="Shrinking", **plan.workers)
    return [replace(split, shrunken=model) for split, model in zip(splits, models, strict=True)]


def _shrunken(
    shared: tuple[Plan, Covariates, RankedCovariates, list[Split]], position: int
) -> ShrunkenEffects:
    plan, candidates, ranked, splits = shared
    rows = splits[position].learning
    scores, candidates = splits[position].scores.take(rows), candidates.take(rows)
    if position and plan.shares_scores:
        scores = with_own_baseline(scores, candidates, plan.scoring.seed)
    return shrink(scores, candidates, plan.scoring.top_k, plan.deep, ranked.take(rows))


def by_repeat(folds: list[Split], by_fold: Sequence[Table]) -> list[Sequence[Table]]:
    """The values of each repeat's folds. Between them, those hold out every row once."""
    size = len(folds) * len(folds[0].held_out) // sum(int(fold.held_out.sum()) for fold in folds)
    return [by_fold[start : start + size] for start in range(0, len(folds), size)]


def pool(folds: list[Split], by_fold: Sequence[Table]) -> list[Table]:
    """For each repeat, each row's values from the fold that held it out."""
    rows = by_repeat(folds, [fold.held_out for fold in folds])
    return [pool_rows(*pair) for pair in zip(by_repeat(folds, by_fold), rows, strict=True)]
