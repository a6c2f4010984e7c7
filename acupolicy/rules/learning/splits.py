"""Score a study once for each way of keeping rows out of the learning."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from acupolicy.common import checks
from acupolicy.common.arrays import Bools, Ints
from acupolicy.common.parallel import run_tasks
from acupolicy.common.rows import Table, pool_rows
from acupolicy.effects.shrinkage import ShrunkenEffects, shrink
from acupolicy.errors import InputError
from acupolicy.nuisance.crossfit import CrossFitter
from acupolicy.nuisance.folds import assign_folds, seed_for, set_aside
from acupolicy.scores.scored_study import ScoredStudy
from acupolicy.scores.scoring import (
    Scoring,
    choose_features,
    learning_folds,
    score_study,
)
from acupolicy.scores.table import ScoreTable
from acupolicy.settings import ScoreSettings
from acupolicy.study.study import Study

_CERTIFYING_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class SplitPlan:
    """``heldout`` is a number of folds, the share of a single split, or None. For ``means``, see `score_study`."""

    settings: ScoreSettings
    heldout: int | float | None
    certify: bool
    means: bool

    def is_like(self, other: "SplitPlan") -> bool:
        first, second = (vars(plan) | {"settings": plan.settings.as_dict()} for plan in (self, other))
        return first == second


@dataclass(frozen=True, eq=False)
class Split:
    """Scores for every row, learned from neither the rows ``held_out`` nor those ``certifying``.

    ``shrunken`` is for the learning rows alone, and is made only for a regularized rule.
    """

    held_out: Bools
    certifying: Bools
    scoring: Scoring
    shrunken: ShrunkenEffects | None = None

    @property
    def learning(self) -> Bools:
        return ~(self.held_out | self.certifying)


@dataclass(frozen=True, eq=False)
class Splits:
    """``main`` gives the rule. ``folds`` cross-validate it, one repeat after another.

    ``held_out`` has the scores that judge: those of each repeat, or of a single split.
    """

    study: Study | ScoredStudy
    plan: SplitPlan
    main: Split
    folds: list[Split]
    held_out: list[ScoreTable]


def check_heldout(heldout: Any) -> int | float | None:
    if heldout is None or heldout is False or heldout == 0:
        return None
    if isinstance(heldout, Integral) and int(heldout) >= 2:
        return checks.whole_number(heldout, "heldout", 2, checks.MAX_FOLDS)
    if isinstance(heldout, float) and 0 < heldout < 1:
        return checks.share(heldout, "heldout")
    raise InputError(
        "heldout must be a number of folds (2 or more), the share of rows for a single split (such as 0.3), "
        f"or 0 for in-sample figures only, not {heldout!r}."
    )


def make_splits(
    study: Study | ScoredStudy, plan: SplitPlan, n_jobs: int | None, progress: bool | None
) -> Splits:
    strata, seed = _strata(study), seed_for(plan.settings.seed, "held out")
    held_out, repeats = [np.zeros(len(strata), bool)], plan.settings.repeats_for(len(strata))
    if isinstance(plan.heldout, float):
        held_out = [set_aside(strata, study.clusters, plan.heldout, seed)]
    elif plan.heldout is not None:
        for repeat in range(repeats):
            of_row = assign_folds(
                strata, study.clusters, plan.heldout, seed_for(seed, repeat) if repeat else seed
            )
            held_out += [of_row == fold for fold in range(plan.heldout)]
    main, *folds = run_tasks(
        _make_split,
        (study, replace(plan, settings=replace(plan.settings, repeats=repeats)), n_jobs),
        list(enumerate(held_out)),
        n_jobs=n_jobs,
        label="Scoring",
        progress=progress,
    )
    if not folds:
        return Splits(
            study, plan, main, [], [main.scoring.scores.take(main.held_out)] * int(main.held_out.any())
        )
    return Splits(study, plan, main, folds, pool(folds, [fold.scoring.scores for fold in folds]))


def _strata(study: Study | ScoredStudy) -> Ints:
    """The arms alone. Balancing outcomes too would give held-out rows the same luck as the learning rows."""
    return (2 * study.arms if isinstance(study, Study) else np.zeros(len(study.scores))).astype(np.int8)


def _make_split(shared: tuple[Study | ScoredStudy, SplitPlan, int | None], task: tuple[int, Bools]) -> Split:
    (study, plan, n_jobs), (position, held_out) = shared, task
    settings, strata, certifying = plan.settings, _strata(study), np.zeros(len(held_out), bool)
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
        scoring = score_study(study, settings, held_out | certifying, n_jobs, plan.means)
        if position:  # Diagnostics read the main split alone.
            scoring = replace(scoring, shortfall=None)
        return Split(held_out, certifying, scoring)
    scores, folds = study.scores, learning_folds(strata, study.clusters, held_out | certifying, settings)
    fitter = CrossFitter(folds, scores.sample_weight, scores.clusters, settings.seed, n_jobs)
    candidates = study.covariates.select(study.features)
    features, importance = choose_features(candidates, scores.steering_effects, fitter, settings)
    return Split(
        held_out,
        certifying,
        Scoring(replace(scores, features=features), features, folds, importance, weightless=study.weightless),
    )


def with_shrunken(splits: Splits, n_jobs: int | None, progress: bool | None) -> Splits:
    """The splits with a model of the effect each, unless they have them already."""
    if splits.main.shrunken is not None:
        return splits
    every = [splits.main, *splits.folds]
    models = run_tasks(
        _shrink, splits, range(len(every)), n_jobs=n_jobs, label="Shrinking", progress=progress
    )
    main, *folds = (replace(split, shrunken=model) for split, model in zip(every, models, strict=True))
    return replace(splits, main=main, folds=folds)


def _shrink(splits: Splits, position: int) -> ShrunkenEffects:
    study, split = splits.study, [splits.main, *splits.folds][position]
    covariates = study.covariates.select(study.features).take(split.learning)
    return shrink(split.scoring.scores.take(split.learning), covariates, splits.plan.settings.top_k)


def by_repeat(folds: list[Split], by_fold: Sequence[Table]) -> list[Sequence[Table]]:
    """The values of each repeat's folds. Between them, those hold out every row once."""
    size = len(folds) * len(folds[0].held_out) // sum(int(fold.held_out.sum()) for fold in folds)
    return [by_fold[start : start + size] for start in range(0, len(folds), size)]


def pool(folds: list[Split], by_fold: Sequence[Table]) -> list[Table]:
    """For each repeat, each row's values from the fold that held it out."""
    rows = by_repeat(folds, [fold.held_out for fold in folds])
    return [pool_rows(*pair) for pair in zip(by_repeat(folds, by_fold), rows, strict=True)]
