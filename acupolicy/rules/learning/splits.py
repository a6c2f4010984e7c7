"""Splits of the rows, into those that a rule learns from and those that judge it. For a tree's splits, see `trees`.

The folds of cross-validation share one set of cross-fitted scores. Each chooses its own covariates, and learns its own
model of the effect and its own rule. docs/method.md says why that is enough.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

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
    cross_fit,
    learning_folds,
    score_study,
    tabulate,
    tabulate_by_halves,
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

    Once `with_features` has run, the learning rows have given a ``shrunken`` model of the effect for a regularized
    rule, or else the features ``chosen`` for the paper's.
    """

    held_out: Bools
    certifying: Bools
    scores: ScoreTable
    chosen: list[str] | None = None
    shrunken: ShrunkenEffects | None = None

    @property
    def learning(self) -> Bools:
        return ~(self.held_out | self.certifying)

    def features(self, plan: Plan) -> list[str] | None:
        """The covariates that the rule may choose among: at most ``top_k`` of the study's features."""
        if plan.regularize:
            return None if self.shrunken is None else self.shrunken.features
        return self.chosen


def make_splits(plan: Plan, study: Study | ScoredStudy) -> list[Split]:
    """The split that gives the rule, and then the folds that cross-validate it, one repeat after another."""
    masks = [(held_out, _certifying(plan, study, held_out)) for held_out in _held_out(plan, study)]
    unseen = [held_out | certifying for held_out, certifying in masks]
    # A single task, for the sake of its progress bar.
    options: dict[str, Any] = {"n_jobs": 1, "label": "Scoring", "progress": plan.settings.progress}
    ((own, shared),) = run_tasks(lambda _, rows: _scores(plan, study, rows), None, unseen[:1], **options)
    if shared is None:
        tables = run_tasks(_scored_anew, (plan, study), unseen[1:], label="Scoring", **plan.workers)
    else:
        tables = [
            replace(shared, folds=_learning_folds(plan, study, rows), features=None) for rows in unseen[1:]
        ]
    return [Split(*rows, table, table.features) for rows, table in zip(masks, [own, *tables], strict=True)]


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


def _scores(plan: Plan, study: Study | ScoredStudy, unseen: Bools) -> tuple[ScoreTable, ScoreTable | None]:
    """The scores of the main split, and those that the folds share, if they do."""
    if isinstance(study, ScoredStudy):
        features, importance = _choose(plan, study.covariates.select(study.features), study.scores, ~unseen)
        folds = _learning_folds(plan, study, unseen)
        own = replace(
            study.scores, features=features, importance=importance, folds=folds, shortfall=None, fits=()
        )
        return own, study.scores
    settings, fitted = plan.scoring, cross_fit(study, plan.scoring, unseen, plan.settings.n_jobs)
    if not plan.chooses_by_halves(study):
        own = shared = tabulate(study, fitted, settings, ~unseen, plan.needs_means)
    else:
        own = shared = tabulate_by_halves(study, fitted, settings, plan.needs_means)
        if (
            not plan.regularize
        ):  # As in the paper, that rule is learned from the means given its own features.
            own = tabulate(study, fitted, settings, ~unseen, plan.needs_means)
    return own, shared if plan.shares_scores else None


def _scored_anew(shared: tuple[Plan, Any], unseen: Bools) -> ScoreTable:
    plan, study = shared
    return score_study(
        study, replace(plan.scoring, repeats=1), unseen, plan.settings.n_jobs, plan.needs_means
    )


def _choose(
    plan: Plan, candidates: Covariates, scores: ScoreTable, rows: Bools
) -> tuple[list[str], pd.Series | None]:
    return choose_features(candidates, scores.steering_effects, scores.sample_weight, rows, plan.scoring)


def with_features(plan: Plan, study: Study | ScoredStudy, splits: list[Split]) -> list[Split]:
    """The splits, each with the features that its learning rows favour for this plan's kind of rule."""
    missing = [position for position, split in enumerate(splits) if split.features(plan) is None]
    candidates = study.covariates.select(study.features)
    ranked = as_ranks(candidates) if missing and plan.regularize else None  # Binning reads no outcome.
    shared = plan, candidates, ranked, splits
    found = run_tasks(_with_features, shared, missing, label="Choosing features", **plan.workers)
    changes = dict(zip(missing, found, strict=True))
    return [replace(split, **changes.get(position, {})) for position, split in enumerate(splits)]


def _with_features(
    shared: tuple[Plan, Covariates, RankedCovariates | None, list[Split]], position: int
) -> dict[str, Any]:
    plan, candidates, ranked, splits = shared
    scores, rows = splits[position].scores, splits[position].learning
    if ranked is None:
        return {"chosen": _choose(plan, candidates, scores, rows)[0]}
    scores, candidates = scores.take(rows), candidates.take(rows)
    if position and plan.shares_scores:
        read = splits[0].scores.features if plan.scoring.bounds_from == "features" else None
        scores = with_own_baseline(scores, candidates.select(read or candidates.names), plan.scoring.seed)
    return {"shrunken": shrink(scores, candidates, plan.scoring.top_k, plan.deep, ranked.take(rows))}


def by_repeat(folds: list[Split], by_fold: Sequence[Table]) -> list[Sequence[Table]]:
    """The values of each repeat's folds. Between them, those hold out every row once."""
    size = len(folds) * len(folds[0].held_out) // sum(int(fold.held_out.sum()) for fold in folds)
    return [by_fold[start : start + size] for start in range(0, len(folds), size)]


def pool(folds: list[Split], by_fold: Sequence[Table]) -> list[Table]:
    """For each repeat, each row's values from the fold that held it out."""
    rows = by_repeat(folds, [fold.held_out for fold in folds])
    return [pool_rows(*pair) for pair in zip(by_repeat(folds, by_fold), rows, strict=True)]
