"""Learn rules on every split, and judge them in-sample and on the rows that were held out."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from acupolicy.common.arrays import Floats
from acupolicy.common.estimate import weighted_mean
from acupolicy.common.parallel import run_tasks
from acupolicy.data.covariates import fingerprint
from acupolicy.errors import InputError
from acupolicy.evaluation.comparisons import EvaluationSample, comparisons
from acupolicy.evaluation.metrics import HELD_OUT, IN_SAMPLE, Figures
from acupolicy.evaluation.result import Result, Run, Stability, decisions
from acupolicy.evaluation.tipping_point import gain_tipping_point
from acupolicy.learning.goals import Goal
from acupolicy.learning.planning import check_goal_in
from acupolicy.learning.rules import Learned, learn_rules
from acupolicy.learning.splits import Splits, pool
from acupolicy.minimax.utilities import asymmetry
from acupolicy.policies.policy import Policy
from acupolicy.scores.table import ScoreTable


def learn_goals(run: Run, goals: Sequence[Goal]) -> list[Result]:
    tasks = list(zip(goals, learn_rules(run.plan, run.splits, goals), strict=True))
    options: dict[str, Any] = {"n_jobs": run.plan.settings.n_jobs, "progress": run.plan.settings.progress}
    return run_tasks(_judge, run, tasks, label="Evaluating", where="here", **options)


def learnable(run: Run, goals: Sequence[Goal]) -> list[Goal]:
    """Of goals that we chose, and not the user, those that go with the rest of the settings."""

    def goes(goal: Goal) -> bool:
        try:
            check_goal_in(run.plan, run.splits.study, goal)
        except InputError:
            return False
        return True

    return list(filter(goes, goals))


def sweep(own: Result, goals: Sequence[Goal]) -> list[Result]:
    """A result for each goal, from the same scores."""

    for goal in goals:
        check_goal_in(own.run.plan, own.run.splits.study, goal)

    def problem(goal: Goal) -> Goal:
        """A symmetric utility poses the same problem against every comparator, if nothing is hidden."""
        same = asymmetry(goal.utility) == 0 and goal.confounding == 1 and not own.run.plan.classifiers
        return replace(goal, comparator="oracle") if same else goal

    results = {problem(own.goal): own}
    new = [goal for goal in dict.fromkeys(map(problem, goals)) if goal not in results]
    results |= zip(new, learn_goals(own.run, new), strict=True)
    return [replace(results[problem(goal)], goal=goal) for goal in goals]


def changed_share(first: Floats, second: Floats, scores: ScoreTable) -> float:
    """The share of decisions that differ."""
    return weighted_mean(np.minimum(1, np.abs(first - second)), scores.sample_weight)


def evaluation_samples(
    splits: Splits, final: Learned, of_folds: Sequence[Learned]
) -> dict[str, EvaluationSample]:
    """Of each sample, the held-out one first."""
    treat, sides, used = decisions(final.policy, splits), final.classifiers.sides, ~splits.main.held_out
    in_sample = {
        IN_SAMPLE: EvaluationSample(splits.main.scoring.scores.take(used), sides.take(used), treat[used])
    }
    if splits.held_out is None:
        return in_sample
    if not of_folds:
        return {HELD_OUT: EvaluationSample(splits.held_out, sides.take(~used), treat[~used])} | in_sample
    by_fold = [decisions(learned.policy, splits) for learned in of_folds]
    sides = pool(splits.folds, [own.classifiers.sides for own in of_folds])
    return {
        HELD_OUT: EvaluationSample(splits.held_out, sides, pool(splits.folds, by_fold), by_fold)
    } | in_sample


def evaluated_at(result: Result, rows: dict[str, EvaluationSample], confounding: float) -> Result:
    """The same rule, with figures that allow for hidden confounding of another strength."""
    figures = {
        sample: own.figures(replace(result.goal, confounding=confounding)) for sample, own in rows.items()
    }
    overturned = _overturned(result.run, result.goal, figures, rows, result.overturned)
    return replace(result, figures=figures, confounding=confounding, overturned=overturned)


def _judge(run: Run, task: tuple[Goal, list[Learned]]) -> Result:
    splits, (goal, (final, *of_folds)) = run.splits, task
    mark = fingerprint(splits.study.covariates.select(final.policy.features))
    final = replace(final, policy=replace(final.policy, fingerprint=mark))
    rows, stability = evaluation_samples(splits, final, of_folds), None
    figures = {sample: own.figures(goal) for sample, own in rows.items()}
    if of_folds:
        treat = rows[IN_SAMPLE].decisions
        agreement = np.mean([1 - changed_share(other, treat, run.scores) for other in rows[HELD_OUT].refits])
        stability = Stability(_usage(final.policy, [own.policy for own in of_folds]), float(agreement))
    overturned = _overturned(run, goal, figures, rows, {})
    return Result(run, goal, final, figures, goal.confounding, of_folds, stability, overturned)


def _overturned(
    run: Run,
    goal: Goal,
    figures: dict[str, Figures],
    rows: dict[str, EvaluationSample],
    known: dict[str, float],
) -> dict[str, float]:
    """Nothing for a trial, or for a rule that clearly does worse than a constant one."""
    scores, found = run.scores, comparisons(figures, goal, run.scores.coding)
    if scores.stated or goal.uncovered(scores.coding, scores.nuisance is not None):
        return {}
    better = (
        []
        if any(own.how == "worse" for own in found)
        else [own.metric for own in found if own.how == "better"]
    )
    return {name: known.get(name) or gain_tipping_point(rows[HELD_OUT], goal, name) for name in better}


def _usage(final: Policy, refits: Sequence[Policy]) -> dict[str, float]:
    names = dict.fromkeys(name for policy in (final, *refits) for name in policy.features)
    usage = {name: sum(name in refit.features for refit in refits) / len(refits) for name in names}
    return dict(sorted(usage.items(), key=lambda item: -item[1]))
