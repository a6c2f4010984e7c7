"""The path of one fit, from settings and data to a result."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.notes import distinct, notice, settled, warn
from acupolicy.common.text import count
from acupolicy.diagnostics.covariate_benchmarks import benchmark_covariates
from acupolicy.diagnostics.positivity import find_lost
from acupolicy.effects.exploration import Exploration
from acupolicy.errors import InputError
from acupolicy.evaluation.held_out import judge
from acupolicy.evaluation.practice import practice_doubts
from acupolicy.evaluation.result import Result
from acupolicy.evaluation.run import Run
from acupolicy.rules.caps.groups import capped_groups
from acupolicy.rules.caps.kinds import Caps
from acupolicy.rules.learning.planning import Plan, for_study, make_plan
from acupolicy.rules.learning.rules import learn_rules
from acupolicy.rules.learning.splits import make_splits, with_shrunken
from acupolicy.scores.scored_study import ScoredStudy, prepare_scored_study
from acupolicy.scores.scores import Scores
from acupolicy.scores.table import ScoreTable
from acupolicy.settings import Settings
from acupolicy.steps.practice import practice_record, resolved_practice, with_practice
from acupolicy.steps.scores import checked_study, score_notes
from acupolicy.study.design import Design, check_prices
from acupolicy.study.frames import as_frame, column_names
from acupolicy.study.gaps import gap_notes
from acupolicy.study.offers import check_told
from acupolicy.study.study import Study

_SCORED_BEFOREHAND = notice(
    "The scores were made beforehand. The held-out figures assume that no row's own outcome went into the models "
    "behind its scores, or into the choice of their covariates."
)


def fit(settings: Settings, X: Any, design: Design, scores: Any = None) -> Result:
    """Prepare the study, score it, learn a rule from the rewards, and judge it.

    `score` runs the same code as `double_robust_scores`, and `learn_rules` as `reward_matrix` and `policy_tree` do.
    How a column becomes a question of the tree is told in rules/learning/trees.py, and caps in rules/caps/kinds.py.
    """
    plan, study = prepare(settings, X, design, scores)
    known = [*plan.notes, *study.notes]
    warn(*known)  # Before the long work.
    result = learn_and_judge(score(plan, study))
    warn(*distinct(result.notes, known))
    return result


def prepare(
    settings: Settings, X: Any, design: Design, scores: Any = None
) -> tuple[Plan, Study | ScoredStudy]:
    """All that can be checked and settled before any model is fitted."""
    design = replace(design, current=resolved_practice(design.current, X))
    priced = design.cost is not None or any(check_prices(design.side_effects).values())
    plan = make_plan(settings, priced or (isinstance(scores, Scores) and _has_cost(scores.table)))
    study = _study_of(plan, X, design) if scores is None else _scored_study_of(plan, X, design, scores)
    check_told(study.possible, study.gaps, study.covariates, study.coding)
    notes = (*study.notes, *gap_notes(study.gaps, study.coding))
    study = replace(study, covariates=study.covariates.labelled(settings.labels), notes=notes)
    study = _with_groups(plan, study, study.other_columns)
    # The record names each role, and holds none of the values that were given for it.
    record = replace(Design(**design.described()), current=practice_record(design.current, study))
    return for_study(plan, study, record.as_read(as_frame(X))), study


def _study_of(plan: Plan, X: Any, design: Design) -> Study:
    """A side effect that has a cap need not be named a second time."""
    capped = _capped(plan.settings)
    prices = dict.fromkeys(capped, 0.0) | check_prices(design.side_effects)
    return checked_study(
        X, replace(design, side_effects=prices or None), plan.features, plan.measured, capped
    )


def _scored_study_of(plan: Plan, X: Any, design: Design, scores: Any) -> ScoredStudy:
    study = prepare_scored_study(X, design, scores, plan.features, plan.measured)
    study = with_practice(study, design.current, X)
    return replace(study, notes=tuple(settled(study.notes, design.accept)))


def _with_groups(plan: Plan, study: Study | ScoredStudy, others: pd.DataFrame) -> Study | ScoredStudy:
    """With those of the plan's caps. ``others`` are the columns that do not adjust."""
    if plan.goal.caps is None or (by := plan.goal.caps.by) is None:
        return replace(study, capped_groups=None)
    outcomes, strict = study.outcome_columns, plan.regularize or plan.certify
    return replace(study, capped_groups=capped_groups(by, study.covariates, others, outcomes, strict))


def score(plan: Plan, study: Study | ScoredStudy) -> Run:
    """The scores of each split, and what they show about the study."""
    # Columns that no model reads are not sent to the workers.
    others, study = study.other_columns, replace(study, other_columns=pd.DataFrame())
    splits = make_splits(plan, study)
    scores, n_jobs = splits[0].scores, plan.settings.n_jobs
    exploration = Exploration(study, scores, others, plan.scoring, n_jobs)
    if isinstance(study, ScoredStudy):
        notes = practice_doubts(scores, plan.scoring.seed)
        return Run(plan, study, splits, exploration, [*notes, _SCORED_BEFOREHAND] if plan.heldout else notes)
    lost, benchmarks = find_lost(study), None
    notes = score_notes(study, scores, plan.scoring, lost, plan.design.accept, n_jobs)
    if study.coding.binary and scores.nuisance is not None and not scores.stated:
        benchmarks = benchmark_covariates(study, scores.nuisance.propensities)
    return Run(plan, study, splits, exploration, notes, lost, benchmarks)


def learn_and_judge(run: Run) -> Result:
    """A rule from each split's rewards, and its figures on the rows that the split held out."""
    plan, goal = run.plan, run.plan.goal
    run = replace(run, splits=with_shrunken(plan, run.study, run.splits))
    (rules,) = learn_rules(plan, run.study, run.splits, [goal])
    if goal.caps is not None and rules[0].caps is not None and not rules[0].caps.met:
        said = f"No rule was found with {goal.caps.words()}."
        if kept := sum(gap.n_rows for gap in run.study.gaps if gap.instead):
            said += f" Every rule treats the {count(kept, 'row')} of groups that never had the control."
        raise InputError(f"{said} Raise a cap, or allow a deeper tree.")
    return judge(run, goal, rules)


def refit(earlier: Result, settings: Settings) -> Result:
    """A fit of the same study under other settings. The scores are reused wherever they still apply."""
    run = earlier.run
    plan = make_plan(settings, _has_cost(run.scores))
    study = _restated(run, plan)
    plan = for_study(plan, study, run.plan.design)
    if plan.basis_of_scores(study) == run.plan.basis_of_scores(run.study):
        relabelled = settings.labels != run.plan.settings.labels
        exploration = replace(run.exploration, study=study) if relabelled else run.exploration
        splits = (
            run.splits if plan.deep == run.plan.deep else [replace(own, shrunken=None) for own in run.splits]
        )
        run = replace(run, plan=plan, study=study, splits=splits, exploration=exploration)
    else:
        run = score(plan, replace(study, other_columns=run.exploration.other_columns))
    result = learn_and_judge(run)
    warn(*distinct(result.notes, earlier.notes))
    return result


def _restated(run: Run, plan: Plan) -> Study | ScoredStudy:
    """The study with this plan's labels, features and caps. Its covariates were chosen for good."""
    now, before = plan.settings, run.plan.settings
    same = np.array_equal(now.adjust, before.adjust) and np.array_equal(now.exclude, before.exclude)
    if not same or (plan.features is None and run.plan.features is not None):
        raise InputError(
            "refit cannot change adjust or exclude, or stop naming features. Make a new model, and call fit."
        )
    study = replace(run.study, covariates=run.study.covariates.labelled(now.labels))
    if not np.array_equal(plan.features, run.plan.features):
        study = replace(
            study, features=tuple(column_names(plan.features, study.covariates.names, "features"))
        )
    if getattr(now.caps, "by", None) != getattr(before.caps, "by", None):
        study = _with_groups(plan, study, run.exploration.other_columns)
    if isinstance(study, Study) and run.plan.chooses_features(run.study):
        return study.with_caps(_capped(now))
    return study


def _has_cost(scores: ScoreTable) -> bool:
    return scores.cost is not None or any(scores.prices.values())


def _capped(settings: Settings) -> list[str]:
    return list(settings.caps.side_effects or ()) if isinstance(settings.caps, Caps) else []
