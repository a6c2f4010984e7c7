"""Learn rules on every split, and judge them in-sample and on the rows that were held out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Floats
from acupolicy.common.parallel import run_tasks
from acupolicy.common.text import listing
from acupolicy.data.covariates import fingerprint
from acupolicy.data.labels import Coding
from acupolicy.data.study import Study
from acupolicy.evaluation.diagnostics import Diagnosis, diagnose
from acupolicy.evaluation.leaves import leaf_table
from acupolicy.evaluation.metrics import HELD_OUT, IN_SAMPLE, Figures, estimate_metrics
from acupolicy.evaluation.overlap import rule_doubts
from acupolicy.evaluation.pricing import price_notes
from acupolicy.learning.classifiers import ROLES
from acupolicy.learning.goals import Goal
from acupolicy.learning.rules import Learned, Recipe, learn_rules
from acupolicy.learning.splits import Splits, pool
from acupolicy.minimax.benefit import check_comparator
from acupolicy.minimax.bounds import Classifiers
from acupolicy.minimax.utilities import asymmetry
from acupolicy.policies.policy import Policy
from acupolicy.policies.tree import PolicyTree
from acupolicy.scores.estimate import weighted_mean
from acupolicy.scores.support import Gap
from acupolicy.scores.table import ScoreTable


@dataclass(frozen=True)
class Stability:
    """The share of refits whose rule reads each covariate, and of their decisions that equal the final rule's."""

    usage: dict[str, float]
    agreement: float


@dataclass(frozen=True, eq=False)
class Run:
    """What all rules of one fit share. ``settings`` are the arguments, for the record."""

    recipe: Recipe
    splits: Splits
    settings: dict[str, Any]
    notes: list[str]
    gaps: list[Gap]

    @property
    def scores(self) -> ScoreTable:
        return self.splits.main.scoring.scores

    @cached_property
    def diagnosis(self) -> Diagnosis | None:
        study = self.splits.study
        return diagnose(study, self.splits.main.scoring) if isinstance(study, Study) else None


@dataclass(frozen=True, eq=False)
class Result:
    """``figures`` has the held-out sample first, if there is one. ``refits`` are the rules of the folds."""

    run: Run
    goal: Goal
    learned: Learned
    figures: dict[str, Figures]
    refits: tuple[Policy, ...] = ()
    stability: Stability | None = None

    @property
    def policy(self) -> Policy:
        return self.learned.policy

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
            + (price_notes(self.goal.utility, run.scores) if self.goal.aim == "utility" else [])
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
        return leaf_table(self.policy, ids[rows], treat, scores, self.goal, sides.take(rows), 0.95, sample)


def _choice_notes(run: Run) -> list[str]:
    if run.settings["top_k"] is not None or run.scores.importance is None:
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
        """A symmetric utility poses the same problem against every comparator."""
        same = asymmetry(goal.utility) == 0 and not own.run.recipe.classifiers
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


def _judge(run: Run, task: tuple[Goal, list[Learned]]) -> Result:
    splits, (goal, (final, *refits)) = run.splits, task
    mark = fingerprint(splits.study.covariates.select(final.policy.features))
    final = replace(final, policy=replace(final.policy, fingerprint=mark))
    treat, sides, used = decisions(final.policy, splits), final.classifiers.sides, ~splits.main.held_out
    scores = splits.main.scoring.scores.take(used)
    in_sample = {IN_SAMPLE: estimate_metrics(scores, goal, sides.take(used), treat[used])}
    if splits.held_out is None:
        return Result(run, goal, final, in_sample)
    if not refits:
        held_out = estimate_metrics(splits.held_out, goal, sides.take(~used), treat[~used])
        return Result(run, goal, final, {HELD_OUT: held_out} | in_sample)
    by_fold = [decisions(refit.policy, splits) for refit in refits]
    pooled = (
        pool(splits.folds, [getattr(refit.classifiers.sides, role) for refit in refits]) for role in ROLES
    )
    held_out = estimate_metrics(
        splits.held_out, goal, Classifiers(*pooled), pool(splits.folds, by_fold), refits=by_fold
    )
    policies = tuple(refit.policy for refit in refits)
    agreement = np.mean([1 - changed_share(other, treat, scores) for other in by_fold])
    stability = Stability(_usage(final.policy, policies), float(agreement))
    return Result(run, goal, final, {HELD_OUT: held_out} | in_sample, policies, stability)


def _usage(final: Policy, refits: Sequence[Policy]) -> dict[str, float]:
    names = dict.fromkeys(name for policy in (final, *refits) for name in policy.features)
    usage = {name: sum(name in refit.features for refit in refits) / len(refits) for name in names}
    return dict(sorted(usage.items(), key=lambda item: -item[1]))
