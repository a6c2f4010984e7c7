"""Learn a rule for each goal from the learning rows of one split."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from acupolicy.common.arrays import Bools, Floats
from acupolicy.common.parallel import run_tasks, worker_count
from acupolicy.diagnostics.positivity import find_gaps
from acupolicy.effects.shrinkage import Penalties
from acupolicy.minimax.pieces import ActionValues, earned
from acupolicy.minimax.utilities import asymmetry, identified_benefit
from acupolicy.nuisance.folds import seed_for
from acupolicy.rules.caps.kinds import People
from acupolicy.rules.caps.within import CapsOutcome, within_caps
from acupolicy.rules.learning.availability import Availability
from acupolicy.rules.learning.depth import DepthChoice, DepthChooser
from acupolicy.rules.learning.goals import Goal
from acupolicy.rules.learning.learner import Learner, constant_rule, fit_rewards, trained_on
from acupolicy.rules.learning.piece_selection import ClassifierLearners, LearnedClassifiers
from acupolicy.rules.learning.planning import Plan
from acupolicy.rules.learning.policy_classes import UNCONSTRAINED, make_learner, named_columns
from acupolicy.rules.learning.splits import Split
from acupolicy.rules.learning.trees import TreeLearner
from acupolicy.rules.modelled import PluginPolicy, RandomizedPolicy
from acupolicy.rules.policy import TWO_ACTIONS, Policy
from acupolicy.scores.scored_study import ScoredStudy
from acupolicy.solvers import time_warning
from acupolicy.study.covariates import Covariates
from acupolicy.study.study import Study

# Neighbouring goals share bins and first answers, while a long sweep still divides among many workers.
_GOALS_PER_TASK = 16


@dataclass(frozen=True, eq=False)
class Learned:
    policy: Policy
    classifiers: LearnedClassifiers
    depth: DepthChoice | None = None
    caps: CapsOutcome | None = None
    penalties: Penalties | None = None


class SplitLearner:
    """Sorts and bins once, for any number of goals."""

    def __init__(self, plan: Plan, study: Study | ScoredStudy, split: Split) -> None:
        self._plan, self._split = plan, split
        self._study, self._settings = study, plan.scoring
        self._seed, self._rows = seed_for(self._settings.seed, "policy"), split.learning
        self._scores = split.scores.take(self._rows)
        self._shrunken = split.shrunken if plan.regularize else None
        features, covariates = split.features(plan) or [], study.covariates
        # A rule can keep to current practice only if it may ask what that is.
        if (now := self._scores.current) and now.column in study.features and plan.goal.against == "current":
            features = [*features, str(now.column)]
        self._names = list(dict.fromkeys(features + named_columns(plan.policy_class)))
        self._covariates = covariates.select(self._names).take(self._rows)
        offers = study.offers
        self._availability = Availability(offers, covariates.take(self._rows)) if offers else None
        if plan.classifiers and self._settings.bounds_from == "features":
            named = [name for choice in plan.classifiers.values() for name in named_columns(choice)]
            covariates = covariates.select(list(dict.fromkeys(self._names + named)))
        self._classifiers = ClassifierLearners(
            plan.classifiers, covariates, split.scores, self._seed, plan.settings.n_jobs
        )

    @cached_property
    def _readable(self) -> Covariates:
        return self._study.covariates if self._availability else self._study.covariates.select(self._names)

    @cached_property
    def _learner(self) -> Learner:
        plan = self._plan
        return make_learner(
            plan.policy_class,
            self._covariates,
            self._seed,
            plan.settings.n_jobs,
            plan.settings.progress,
            plan.regularize,
            self._scores.coding.arms if self._scores.coding.several else TWO_ACTIONS,
            self._availability,
        )

    @cached_property
    def _depths(self) -> DepthChooser:
        candidates, plan = self._study.covariates.select(self._study.features), self._plan
        return DepthChooser(
            plan.policy_class,
            candidates,
            self._split.scores,
            self._settings,
            plan.settings.n_jobs,
            self._availability,
        )

    def learn(self, goal: Goal) -> Learned:
        classifiers = self._classifiers.learn(goal)
        if self._plan.policy_class in UNCONSTRAINED:
            return Learned(self._unconstrained(goal), classifiers)
        sides, shrunken = classifiers.sides, self._shrunken
        penalties = (
            None
            if shrunken is None
            else shrunken.penalties(_reward_per_effect(goal), self._scores.prices | goal.prices)
        )
        if penalties is not None and goal.against == "current" and asymmetry(goal.utility):
            penalties = replace(
                penalties, first=0.0
            )  # The cautious choice is then practice, and no constant rule.
        smoothed, outcome, choice = None if shrunken is None else shrunken.scores, None, None
        if goal.caps is not None:
            people = People(self._split.scores, self._readable, sides, self._unsupported)
            penalty = 0.0 if penalties is None else penalties.first
            policy, outcome = within_caps(
                goal, self._learner, people, self._rows, self._split.certifying, smoothed, penalty
            )
        elif smoothed is not None and penalties is not None:
            policy = self._fit_penalised(
                goal.objective(smoothed, sides.take(self._rows)).rewards(smoothed), penalties
            )
        else:
            policy, choice = self._fit_plain(goal.objective(self._scores, sides.take(self._rows)))
        return Learned(
            replace(policy, regularized=shrunken is not None), classifiers, choice, outcome, penalties
        )

    def _fit_plain(self, objective: ActionValues) -> tuple[Policy, DepthChoice | None]:
        rewards = objective.rewards(self._scores)
        if self._plan.auto_depth and isinstance(self._learner, TreeLearner):
            choice = self._depths.choose(objective.scores(self._scores))
            return self._learner.fit_matrix(rewards, choice.depth), choice
        return fit_rewards(self._learner, rewards), None

    def _fit_penalised(self, rewards: Floats, penalties: Penalties) -> Policy:
        learner, totals = self._learner, rewards.sum(axis=0)
        policy = (
            learner.fit_matrix(rewards, penalty=penalties.leaf)
            if isinstance(learner, TreeLearner)
            else fit_rewards(learner, rewards)
        )
        if (
            earned(rewards, policy.decide(self._readable.take(self._rows))).sum() - penalties.first
            > totals.max()
        ):
            return policy
        constant = constant_rule(learner, len(rewards), len(totals), int(totals.argmax()))
        return replace(constant, optimal=policy.optimal, method=policy.method, gap=policy.gap)

    @cached_property
    def _unsupported(self) -> Bools:
        """``[row, arm]``: people like this one all but never got that arm."""
        unsupported = np.zeros(self._split.scores.gammas.shape, bool)
        for gap in find_gaps(self._study, ~self._split.held_out) if isinstance(self._study, Study) else ():
            unsupported[gap.members, gap.arm] = True
        return unsupported

    def _unconstrained(self, goal: Goal) -> Policy:
        models = self._split.scores.outcome_models
        assert models is not None
        kind = PluginPolicy if self._plan.policy_class == "plugin" else RandomizedPolicy
        return kind(
            models=models,
            utility=goal.utility,
            comparator=goal.against,
            odds_ratio=goal.odds_ratio,
            **trained_on(self._covariates),
            solver="none",
        )


def _reward_per_effect(goal: Goal) -> float:
    """About how fast the aim moves with the effect, for a person whom treatment neither helps nor hurts."""
    if goal.aim != "utility":
        return 0.5
    known = identified_benefit(goal.utility)
    return abs(float(known.slopes[1] - known.slopes[0]) - asymmetry(goal.utility)) / 2


def learn_rules(
    plan: Plan, study: Study | ScoredStudy, splits: list[Split], goals: Sequence[Goal]
) -> list[list[Learned]]:
    """For each goal, a rule from each split."""
    chunks = [goals[start : start + _GOALS_PER_TASK] for start in range(0, len(goals), _GOALS_PER_TASK)]
    tasks = [(position, chunk) for position in range(len(splits)) for chunk in chunks]
    rounds = math.ceil(len(tasks) / worker_count(plan.settings.n_jobs))
    shared = plan, study, splits, time_warning.repeated(rounds * len(goals) / max(1, len(chunks)))
    done = run_tasks(_learn, shared, tasks, label="Learning rules", **plan.workers)
    flat = [learned for chunk in done for learned in chunk]
    return [flat[position :: len(goals)] for position in range(len(goals))]


def _learn(
    shared: tuple[Plan, Study | ScoredStudy, list[Split], time_warning.Workload],
    task: tuple[int, Sequence[Goal]],
) -> list[Learned]:
    (plan, study, splits, wait), (position, goals) = shared, task
    learner = SplitLearner(plan, study, splits[position])
    with time_warning.part_of(wait):
        return [learner.learn(goal) for goal in goals]
