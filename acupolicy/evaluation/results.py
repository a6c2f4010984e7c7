"""Learn rules on every split, and judge them in-sample and on the rows that were held out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from acupolicy.arrays import Floats
from acupolicy.data.covariates import fingerprint
from acupolicy.evaluation.classifiers import ROLES
from acupolicy.evaluation.goals import Goal
from acupolicy.evaluation.learning import Learned, Recipe, SplitLearner
from acupolicy.evaluation.metrics import HELD_OUT, IN_SAMPLE, Figures, estimate_metrics
from acupolicy.evaluation.splits import Splits, pool
from acupolicy.minimax.bounds import Classifiers
from acupolicy.parallel import run_tasks
from acupolicy.policies.policy import Policy
from acupolicy.scores.estimate import weighted_mean
from acupolicy.scores.scores import take_rows

# Neighbouring goals share bins and first answers, while a long sweep still divides among many workers.
_GOALS_PER_TASK = 16


@dataclass(frozen=True)
class Stability:
    """The share of refits whose rule reads each covariate, and of their decisions that equal the final rule's."""

    usage: dict[str, float]
    agreement: float


@dataclass(frozen=True, eq=False)
class Result:
    """``figures`` has the held-out sample first, if there is one. ``refits`` are the rules of the folds."""

    goal: Goal
    learned: Learned
    figures: dict[str, Figures]
    refits: tuple[Policy, ...] = ()
    stability: Stability | None = None

    @property
    def policy(self) -> Policy:
        return self.learned.policy


def learn_goals(recipe: Recipe, splits: Splits, goals: Sequence[Goal]) -> list[Result]:
    n_splits = 1 + len(splits.folds)
    chunks = [goals[start : start + _GOALS_PER_TASK] for start in range(0, len(goals), _GOALS_PER_TASK)]
    tasks = [(split, chunk) for split in range(n_splits) for chunk in chunks]
    options: dict[str, Any] = {"n_jobs": recipe.n_jobs, "progress": recipe.progress}
    done = run_tasks(_learn, (recipe, splits), tasks, label="Learning rules", **options)
    flat = [learned for chunk in done for learned in chunk]
    by_goal = [(goal, flat[position :: len(goals)]) for position, goal in enumerate(goals)]
    return run_tasks(_judge, splits, by_goal, label="Evaluating", where="here", **options)


def _learn(shared: tuple[Recipe, Splits], task: tuple[int, Sequence[Goal]]) -> list[Learned]:
    (recipe, splits), (position, goals) = shared, task
    learner = SplitLearner(recipe, splits, [splits.main, *splits.folds][position])
    return [learner.learn(goal) for goal in goals]


def decisions(policy: Policy, splits: Splits) -> Floats:
    """A rule's decision for every row of the study."""
    return np.asarray(policy._decide(splits.study.covariates), dtype=np.float64)


def _judge(splits: Splits, task: tuple[Goal, list[Learned]]) -> Result:
    goal, (final, *refits) = task
    mark = fingerprint(splits.study.covariates.select(final.policy.features))
    final = replace(final, policy=replace(final.policy, fingerprint=mark))
    treat, sides, used = decisions(final.policy, splits), final.classifiers.sides, ~splits.main.held_out
    scores = take_rows(splits.main.scoring.scores, used)
    in_sample = {IN_SAMPLE: estimate_metrics(scores, goal, sides.take(used), treat[used])}
    if splits.held_out is None:
        return Result(goal, final, in_sample)
    if not refits:
        held_out = estimate_metrics(splits.held_out, goal, sides.take(~used), treat[~used])
        return Result(goal, final, {HELD_OUT: held_out} | in_sample)
    by_fold = [decisions(refit.policy, splits) for refit in refits]
    pooled = (
        pool(splits.folds, [getattr(refit.classifiers.sides, role) for refit in refits]) for role in ROLES
    )
    held_out = estimate_metrics(
        splits.held_out, goal, Classifiers(*pooled), pool(splits.folds, by_fold), refits=by_fold
    )
    policies = tuple(refit.policy for refit in refits)
    agreement = np.mean([1 - weighted_mean(np.abs(other - treat), scores.sample_weight) for other in by_fold])
    stability = Stability(_usage(final.policy, policies), float(agreement))
    return Result(goal, final, {HELD_OUT: held_out} | in_sample, policies, stability)


def _usage(final: Policy, refits: Sequence[Policy]) -> dict[str, float]:
    names = dict.fromkeys(name for policy in (final, *refits) for name in policy.features)
    usage = {name: sum(name in refit.features for refit in refits) / len(refits) for name in names}
    return dict(sorted(usage.items(), key=lambda item: -item[1]))
