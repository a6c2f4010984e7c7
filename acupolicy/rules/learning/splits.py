"""Score a study once for each way of keeping rows out of the learning."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from acupolicy.common.arrays import Bools, Ints
from acupolicy.common.parallel import run_tasks
from acupolicy.common.rows import Table, pool_rows
from acupolicy.effects.shrinkage import ShrunkenEffects, shrink
from acupolicy.nuisance.folds import assign_folds, seed_for, set_aside
from acupolicy.rules.learning.planning import Plan
from acupolicy.scores.features import choose_features
from acupolicy.scores.scored_study import ScoredStudy
from acupolicy.scores.scoring import learning_folds, score_study
from acupolicy.scores.table import ScoreTable
from acupolicy.study.covariates import Covariates
from acupolicy.study.study import Study

_CERTIFYING_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class Split:
    """Scores for every row, learned from neither the rows ``held_out`` nor those ``certifying``.

    ``shrunken`` is for the learning rows alone, and is made only for a regularized rule.
    """

    held_out: Bools
    certifying: Bools
    scores: ScoreTable
    shrunken: ShrunkenEffects | None = None

    @property
    def learning(self) -> Bools:
        return ~(self.held_out | self.certifying)

    def features(self, plan: Plan) -> list[str]:
        """The covariates that the rule may choose among."""
        return self.shrunken.features if plan.regularize and self.shrunken else self.scores.features or []


def make_splits(plan: Plan, study: Study | ScoredStudy) -> list[Split]:
    """The split that gives the rule, and then the folds that cross-validate it, one repeat after another."""
    strata, seed = _strata(study), seed_for(plan.scoring.seed, "held out")
    held_out, repeats = [np.zeros(len(strata), bool)], plan.scoring.repeats_for(len(strata))
    if isinstance(plan.heldout, float):
        held_out = [set_aside(strata, study.clusters, plan.heldout, seed)]
    elif plan.heldout is not None:
        for repeat in range(repeats):
            of_row = assign_folds(
                strata, study.clusters, plan.heldout, seed_for(seed, repeat) if repeat else seed
            )
            held_out += [of_row == fold for fold in range(plan.heldout)]
    tasks = list(enumerate(held_out))
    return run_tasks(_make_split, (plan, study), tasks, label="Scoring", **plan.workers)


def _strata(study: Study | ScoredStudy) -> Ints:
    """The arms alone. Balancing outcomes too would give held-out rows the same luck as the learning rows."""
    return (2 * study.arms if isinstance(study, Study) else np.zeros(len(study.scores))).astype(np.int8)


def _make_split(shared: tuple[Plan, Study | ScoredStudy], task: tuple[int, Bools]) -> Split:
    (plan, study), (position, held_out) = shared, task
    settings, strata, certifying = plan.scoring, _strata(study), np.zeros(len(held_out), bool)
    n_jobs = plan.settings.n_jobs
    if position:  # Each repeat of cross-validation is one of cross-fitting too, with a seed of its own.
        repeat = (position - 1) // int(plan.heldout or 1)
        settings = replace(
            settings, repeats=1, random_state=seed_for(settings.seed, repeat) if repeat else settings.seed
        )
    if plan.certify:
        clusters = None if study.clusters is None else study.clusters[~held_out]
        seed = seed_for(settings.seed, "certifying")
        certifying[~held_out] = set_aside(strata[~held_out], clusters, _CERTIFYING_SHARE, seed)
    if isinstance(study, Study):
        scores = score_study(study, settings, held_out | certifying, n_jobs, plan.needs_means)
        # Diagnostics read the main split alone.
        return Split(held_out, certifying, replace(scores, shortfall=None) if position else scores)
    scores, folds = study.scores, learning_folds(strata, study.clusters, held_out | certifying, settings)
    candidates = study.covariates.select(study.features)
    features, importance = choose_features(
        candidates, scores.steering_effects, scores.sample_weight, ~(held_out | certifying), settings
    )
    own = replace(scores, features=features, folds=folds, importance=importance, shortfall=None, fits=())
    return Split(held_out, certifying, own)


def with_shrunken(plan: Plan, study: Study | ScoredStudy, splits: list[Split]) -> list[Split]:
    """The splits with a model of the effect each, if the rule is regularized and they have none yet."""
    if not plan.regularize or splits[0].shrunken is not None:
        return splits
    shared = study.covariates.select(study.features), splits, plan.scoring.top_k
    models = run_tasks(_shrink, shared, range(len(splits)), label="Shrinking", **plan.workers)
    return [replace(split, shrunken=model) for split, model in zip(splits, models, strict=True)]


def _shrink(shared: tuple[Covariates, list[Split], int | None], position: int) -> ShrunkenEffects:
    candidates, splits, top_k = shared
    rows = splits[position].learning
    return shrink(splits[position].scores.take(rows), candidates.take(rows), top_k)


def by_repeat(folds: list[Split], by_fold: Sequence[Table]) -> list[Sequence[Table]]:
    """The values of each repeat's folds. Between them, those hold out every row once."""
    size = len(folds) * len(folds[0].held_out) // sum(int(fold.held_out.sum()) for fold in folds)
    return [by_fold[start : start + size] for start in range(0, len(folds), size)]


def pool(folds: list[Split], by_fold: Sequence[Table]) -> list[Table]:
    """For each repeat, each row's values from the fold that held it out."""
    rows = by_repeat(folds, [fold.held_out for fold in folds])
    return [pool_rows(*pair) for pair in zip(by_repeat(folds, by_fold), rows, strict=True)]
