"""One fit, from settings and data to a result: check, score, learn and judge."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.notes import Note, collecting, distinct, settled, warn
from acupolicy.diagnostics.checks import score_doubts
from acupolicy.diagnostics.covariate_benchmarks import benchmark_covariates
from acupolicy.effects.exploration import Exploration
from acupolicy.errors import InputError
from acupolicy.evaluation.held_out import learn_goals
from acupolicy.evaluation.practice import practice_doubts
from acupolicy.evaluation.result import Result
from acupolicy.evaluation.run import Run
from acupolicy.rules.learning.goals import Caps
from acupolicy.rules.learning.planning import Plan, check_against_data, make_plan
from acupolicy.rules.learning.splits import make_splits, with_shrunken
from acupolicy.scores.scored_study import ScoredStudy, prepare_scored_study
from acupolicy.scores.scores import Scores
from acupolicy.scores.table import ScoreTable
from acupolicy.settings import Settings
from acupolicy.steps.practice import practice_record, resolved_practice, with_practice
from acupolicy.steps.scores import checked_study
from acupolicy.study.design import Design
from acupolicy.study.frames import as_frame, column_names
from acupolicy.study.offers import offer_notes
from acupolicy.study.positivity import find_gaps
from acupolicy.study.side_effects import check_prices
from acupolicy.study.study import Study

_SCORED_BEFOREHAND = Note(
    "held out",
    "The scores were made beforehand from all rows.",
    "Held-out rows had no part in the search for the rule, but they did in the models behind the scores.",
)


def fit(settings: Settings, X: Any, design: Design, scores: Any = None) -> Result:
    design = replace(design, current=resolved_practice(design.current, X))
    with collecting() as notes:
        plan, study, read = prepare(settings, X, design, scores)
    warn(*notes, *read)
    # Columns that no model reads are not sent to the workers.
    others, study = study.other_columns, replace(study, other_columns=pd.DataFrame())
    # The record names each role, and holds none of the values that were given for it.
    record = replace(Design(**design.described()), current=practice_record(design.current, study))
    run = _scored(plan, study, others, record.as_read(as_frame(X)), read)
    return _learned(replace(run, setting_notes=notes), told=notes + read)


def prepare(
    settings: Settings, X: Any, design: Design, scores: Any = None
) -> tuple[Plan, Study | ScoredStudy, list[Note]]:
    """All that can be settled before any model is fitted. Also gives the notes on the study."""
    capped = _capped(settings) if scores is None else []
    prices = dict.fromkeys(capped, 0.0) | check_prices(design.side_effects)
    design = replace(design, side_effects=prices or None)
    made = scores.table if isinstance(scores, Scores) else None
    plan = make_plan(settings, design.cost is not None or any(prices.values()) or _has_cost(made))
    study: Study | ScoredStudy
    if scores is None:
        study, read = checked_study(X, design, plan.features, plan.measured, capped)
    else:
        with collecting() as read:
            study = with_practice(
                prepare_scored_study(X, design, scores, plan.features, plan.measured), design.current, X
            )
        read = settled(read, design.accept)
    study = replace(study, covariates=study.covariates.labelled(settings.labels))
    check_against_data(plan, study)
    return plan, study, read + offer_notes(study.offers, study.covariates, study.coding)


def refit(earlier: Result, settings: Settings) -> Result:
    """The scores are reused wherever they still apply."""
    run, study = earlier.run, earlier.run.study
    with collecting() as notes:
        plan = make_plan(settings, _has_cost(run.scores))
    same_features = np.array_equal(plan.features, run.plan.features)
    same_covariates = all(
        np.array_equal(getattr(settings, name), getattr(run.plan.settings, name))
        for name in ("adjust", "exclude")
    )
    if not same_covariates or (plan.features is None and not same_features):
        raise InputError(
            "refit cannot change adjust or exclude, or stop naming features. Make a new model, and call fit."
        )
    study = replace(study, covariates=study.covariates.labelled(settings.labels))
    if not same_features:
        study = replace(
            study, features=tuple(column_names(plan.features, study.covariates.names, "features"))
        )
    if isinstance(study, Study) and run.scores.importance is not None:
        before, study = study, study.with_caps(_capped(settings))
        same_features &= [own.steers for own in before.side_effects] == [
            own.steers for own in study.side_effects
        ]
    with collecting() as unused:
        check_against_data(plan, study)
    notes += unused
    warn(*distinct(notes, earlier.notes))
    if same_features and plan.basis_of_scores == run.plan.basis_of_scores:
        run = replace(run, plan=plan, study=study)
        if settings.labels != earlier.run.plan.settings.labels:
            run = replace(run, exploration=replace(run.exploration, study=study))
    else:
        run = _scored(plan, study, run.exploration.other_columns, run.design, run.study_notes)
    return _learned(replace(run, setting_notes=notes), told=earlier.notes + notes)


def _has_cost(scores: ScoreTable | None) -> bool:
    return scores is not None and (scores.cost is not None or any(scores.prices.values()))


def _capped(settings: Settings) -> list[str]:
    """A side effect that has a cap need not be named a second time."""
    return list(settings.caps.side_effects or ()) if isinstance(settings.caps, Caps) else []


def _scored(
    plan: Plan, study: Study | ScoredStudy, others: pd.DataFrame, design: Design, study_notes: list[Note]
) -> Run:
    with collecting() as notes:
        splits = make_splits(plan, study)
    scores = splits[0].scores
    exploration = Exploration(study, scores, others, plan.scoring, plan.settings.n_jobs)
    notes += practice_doubts(scores, plan.settings.seed)
    run = Run(plan, design, study, splits, exploration, study_notes, notes)
    if isinstance(study, ScoredStudy):
        return replace(run, score_notes=notes + [_SCORED_BEFOREHAND] * (plan.heldout is not None))
    gaps, nuisance = find_gaps(study), scores.nuisance
    run = replace(
        run,
        gaps=gaps,
        score_notes=settled(
            notes + score_doubts(study, scores, plan.settings.clip, gaps, plan.settings.n_jobs),
            design.accept,
        ),
    )
    if study.coding.binary and nuisance is not None and not nuisance.stated:
        run = replace(run, benchmarks=benchmark_covariates(study, nuisance.propensities))
    return run


def _learned(run: Run, told: list[Note]) -> Result:
    goal = run.plan.goal
    warn(*distinct(run.notes, told))
    run = replace(run, splits=with_shrunken(run.plan, run.study, run.splits))
    (result,) = learn_goals(run, [goal])
    warn(*distinct(result.notes, told + run.notes))
    if goal.caps is not None and result.learned.caps is not None and not result.learned.caps.met:
        raise InputError(f"No rule was found with {goal.caps.words()}. Raise a cap, or allow a deeper tree.")
    return result
