"""Learn rules on every split, and judge them in-sample and on the rows that were held out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Floats
from acupolicy.common.estimate import weighted_mean
from acupolicy.common.parallel import run_tasks
from acupolicy.common.text import listing
from acupolicy.data.coding import Coding
from acupolicy.data.covariates import fingerprint
from acupolicy.data.positivity import PositivityGap
from acupolicy.data.study import Study
from acupolicy.diagnostics.covariate_benchmarks import CovariateBenchmarks
from acupolicy.diagnostics.overlap import rule_doubts
from acupolicy.diagnostics.tables import Diagnosis, diagnose
from acupolicy.evaluation.leaves import leaf_table
from acupolicy.evaluation.metrics import HELD_OUT, IN_SAMPLE, Figures, estimate_effects
from acupolicy.evaluation.tipping_point import Comparison, EvaluationSample, comparisons, gain_tipping_point
from acupolicy.evaluation.utility_warnings import trial_notes, utility_notes
from acupolicy.learning.goals import Goal
from acupolicy.learning.rules import Learned, Recipe, learn_rules
from acupolicy.learning.splits import Splits, pool
from acupolicy.minimax.benefit import check_comparator
from acupolicy.minimax.utilities import Utility, asymmetry
from acupolicy.policies.policy import Policy
from acupolicy.policies.tree import PolicyTree
from acupolicy.scores.table import ScoreTable


@dataclass(frozen=True)
class Stability:
    """The share of refits whose rule reads each covariate, and of their decisions that equal the final rule's."""

    usage: dict[str, float]
    agreement: float


@dataclass(frozen=True, eq=False)
class Run:
    """What all rules of one fit share. ``settings`` are the arguments, for the record.

    The ``benchmarks`` is how far covariates move the odds of treatment, where the propensity was fitted.
    """

    recipe: Recipe
    splits: Splits
    settings: dict[str, Any]
    notes: list[str]
    gaps: list[PositivityGap]
    benchmarks: CovariateBenchmarks | None = None

    @property
    def scores(self) -> ScoreTable:
        return self.splits.main.scoring.scores

    @cached_property
    def diagnosis(self) -> Diagnosis | None:
        study = self.splits.study
        return diagnose(study, self.splits.main.scoring) if isinstance(study, Study) else None


@dataclass(frozen=True, eq=False)
class Result:
    """``figures`` has the held-out sample first, if there is one. ``of_folds`` is what each fold learned.

    The figures allow for hidden ``confounding`` of that strength, which is the goal's unless the rule was judged anew.
    ``overturned`` has the strength that each favourable comparison would bear, by its metric.
    """

    run: Run
    goal: Goal
    learned: Learned
    figures: dict[str, Figures]
    confounding: float
    of_folds: Sequence[Learned]
    stability: Stability | None
    overturned: dict[str, float]

    @property
    def policy(self) -> Policy:
        return self.learned.policy

    @property
    def refits(self) -> list[Policy]:
        return [learned.policy for learned in self.of_folds]

    @property
    def judged_by(self) -> Goal:
        return replace(self.goal, confounding=self.confounding)

    @property
    def judged_in_outcomes(self) -> bool:
        """Whether the verdict reads the gain in good outcomes, or a multiple of it."""
        utility = self.goal.utility
        plain = isinstance(utility, Utility) and utility.gain == utility.loss and not utility.cost
        return self.goal.aim != "utility" or (plain and self.run.scores.cost is None)

    @property
    def comparisons(self) -> list[Comparison]:
        return comparisons(self.figures, self.goal, self.coding)

    @cached_property
    def effects(self) -> Figures:
        return estimate_effects(self.run.scores, self.judged_by)

    @property
    def coding(self) -> Coding:
        return self.run.scores.coding

    @property
    def sample(self) -> str:
        return next(iter(self.figures))

    @cached_property
    def notes(self) -> list[str]:
        """Those of the run, and then those of this goal and this rule."""
        run, study = self.run, self.run.splits.study
        notes = (
            run.notes
            + _choice_notes(run)
            + (utility_notes(self.goal.utility, run.scores) if self.goal.aim == "utility" else [])
            + trial_notes(self.goal, run.scores)
        )
        if run.gaps and isinstance(study, Study):
            notes += rule_doubts(study, run.gaps, decisions(self.policy, run.splits))
        return notes

    @cached_property
    def leaves(self) -> pd.DataFrame | None:
        """They are held-out only after a single split, because cross-validation judges other trees."""
        if not isinstance(self.policy, PolicyTree):
            return None
        held_out = self.run.splits.main.held_out
        rows, sample = (held_out, HELD_OUT) if held_out.any() else (~held_out, IN_SAMPLE)
        ids, sides = self.policy.leaf_ids(self.run.splits.study.covariates), self.learned.classifiers.sides
        scores, treat = self.run.scores.take(rows), decisions(self.policy, self.run.splits)[rows]
        return leaf_table(
            self.policy, ids[rows], treat, scores, self.judged_by, sides.take(rows), 0.95, sample
        )


def _choice_notes(run: Run) -> list[str]:
    if run.settings["top_k"] is not None or run.splits.main.scoring.importance is None:
        return []
    return [
        f"Of {len(run.splits.study.features):,} covariates, the rule may read the top ten for the effect: "
        f"{listing(run.recipe.features(run.splits.main))}. To choose others, give features= (--features) or top_k= "
        "(--top-k)."
    ]


def learn_goals(run: Run, goals: Sequence[Goal]) -> list[Result]:
    tasks = list(zip(goals, learn_rules(run.recipe, run.splits, goals), strict=True))
    options: dict[str, Any] = {"n_jobs": run.recipe.n_jobs, "progress": run.recipe.progress}
    return run_tasks(_judge, run, tasks, label="Evaluating", where="here", **options)


def sweep(own: Result, goals: Sequence[Goal]) -> list[Result]:
    """A result for each goal, from the same scores."""

    for goal in goals:
        check_comparator(goal.against, own.run.scores.n_arms)

    def problem(goal: Goal) -> Goal:
        """A symmetric utility poses the same problem against every comparator, if nothing is hidden."""
        same = asymmetry(goal.utility) == 0 and goal.confounding == 1 and not own.run.recipe.classifiers
        return replace(goal, comparator="oracle") if same else goal

    def restated(goal: Goal) -> Result:
        settings = own.run.settings | dict(vars(goal).items() - vars(own.goal).items())
        return replace(results[problem(goal)], goal=goal, run=replace(own.run, settings=settings))

    results = {problem(own.goal): own}
    new = [goal for goal in dict.fromkeys(map(problem, goals)) if goal not in results]
    results |= zip(new, learn_goals(own.run, new), strict=True)
    return list(map(restated, goals))


def decisions(policy: Policy, splits: Splits) -> Floats:
    """A rule's decision for every row of the study."""
    return np.asarray(policy.decide(splits.study.covariates), dtype=np.float64)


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
