"""Learn a rule for each goal from the learning rows of one split."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from acupolicy.common.arrays import Bools
from acupolicy.common.parallel import run_tasks, worker_count
from acupolicy.diagnostics.positivity import find_lost
from acupolicy.effects.shrinkage import Penalties, ShrunkenEffects
from acupolicy.minimax.bounds import PLUG_IN, Classifiers
from acupolicy.nuisance.folds import seed_for
from acupolicy.rules.caps.kinds import People
from acupolicy.rules.caps.rivals import Rivals
from acupolicy.rules.caps.within import CapsOutcome, Regularized, within_caps
from acupolicy.rules.learning.availability import Availability
from acupolicy.rules.learning.depth import DepthChoice, DepthChooser
from acupolicy.rules.learning.goals import Goal
from acupolicy.rules.learning.piece_selection import ClassifierLearners, LearnedClassifiers
from acupolicy.rules.learning.planning import Plan
from acupolicy.rules.learning.policy_classes import (
    UNCONSTRAINED,
    fit_rewards,
    make_learner,
    named_columns,
)
from acupolicy.rules.learning.regularized import fit_penalised, penalties_for
from acupolicy.rules.learning.splits import Split
from acupolicy.rules.learning.trees import TreeLearner
from acupolicy.rules.lottery import Lottery
from acupolicy.rules.modelled import PluginPolicy, RandomizedPolicy
from acupolicy.rules.policy import TWO_ACTIONS, Policy, trained_on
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
    rivals: Rivals | None = None

    @property
    def lottery(self) -> Lottery | None:
        return None if self.rivals is None else self.rivals.lottery


def learn_rules(
    plan: Plan, study: Study | ScoredStudy, splits: list[Split], goals: Sequence[Goal]
) -> list[list[Learned]]:
    """For each goal, a rule from each split."""
    chunks = [goals[start : start + _GOALS_PER_TASK] for start in range(0, len(goals), _GOALS_PER_TASK)]
    tasks = [(position, chunk) for position in range(len(splits)) for chunk in chunks]
    rounds = math.ceil(len(tasks) / worker_count(plan.settings.n_jobs))
    # The warning of a long search counts all those that a worker will make in a row.
    shared = plan, study, splits, time_warning.repeated(rounds * len(goals) / max(1, len(chunks)))
    done = run_tasks(_learn, shared, tasks, label="Learning rules", **plan.workers)
    flat = [learned for chunk in done for learned in chunk]
    return [flat[position :: len(goals)] for position in range(len(goals))]


def _learn(
    shared: tuple[Plan, Study | ScoredStudy, list[Split], time_warning.Workload],
    task: tuple[int, Sequence[Goal]],
) -> list[Learned]:
    (plan, study, splits, wait), (position, goals) = shared, task
    if plan.policy_class in UNCONSTRAINED:
        return [_from_outcome_models(plan, study, splits[position], goal) for goal in goals]
    with time_warning.part_of(wait):
        return list(_by_search(plan, study, splits[position], goals))


def _from_outcome_models(plan: Plan, study: Study | ScoredStudy, split: Split, goal: Goal) -> Learned:
    assert split.scores.outcome_models is not None
    kind = PluginPolicy if plan.policy_class == "plugin" else RandomizedPolicy
    policy = kind(
        models=split.scores.outcome_models,
        utility=goal.utility,
        comparator=goal.against,
        odds_ratio=goal.odds_ratio,
        **trained_on(_features(plan, study, split).take(split.learning)),
        solver="none",
    )
    return Learned(policy, LearnedClassifiers(PLUG_IN, {}))


def _by_search(
    plan: Plan, study: Study | ScoredStudy, split: Split, goals: Sequence[Goal]
) -> Iterator[Learned]:
    """The rows are sorted and binned once. Then each goal's rule is capped, regularized, or the paper's."""
    rows, seed, n_jobs = split.learning, seed_for(plan.scoring.seed, "policy"), plan.settings.n_jobs
    scores, features = split.scores.take(rows), _features(plan, study, split)
    availability = (
        Availability.of(study.gaps, study.covariates, scores.coding.several).take(rows)
        if study.gaps
        else None
    )
    readable = study.covariates if availability else features  # A tree may ask who could have an arm.
    shrunken, depths = split.shrunken if plan.regularize else None, None
    learner = make_learner(
        plan.policy_class,
        features.take(rows),
        seed,
        n_jobs,
        progress=plan.settings.progress,
        rounded=plan.regularize,
        actions=scores.coding.arms if scores.coding.several else TWO_ACTIONS,
        availability=availability,
        proposals=None if shrunken is None else shrunken.proposals,
    )
    for_bounds = _read_by_classifiers(plan, study, features)
    classifier_learners = ClassifierLearners(plan.classifiers, for_bounds, split.scores, seed, n_jobs)
    if plan.auto_depth:
        candidates = study.covariates.select(study.features)
        depths = DepthChooser(plan.policy_class, candidates, split.scores, plan.scoring, n_jobs, availability)
    # Any depth but the default is kept to, whomever it leaves out.
    groups = shrunken.groups if shrunken and plan.has_usual_depth else []
    unsupported = cache(partial(_unsupported, study, split))

    def penalised(goal: Goal, model: ShrunkenEffects, sides: Classifiers) -> Policy:
        rewards = goal.objective(model.scores, sides).rewards(model.scores)
        return fit_penalised(
            learner, readable.take(rows), rewards, penalties_for(goal, model, scores.prices), groups
        )

    for goal in goals:
        classifiers, choice, outcome, rivals = classifier_learners.learn(goal), None, None, None
        penalties = None if shrunken is None else penalties_for(goal, shrunken, scores.prices)
        table, sides = scores if shrunken is None else shrunken.scores, classifiers.sides.take(rows)
        if goal.caps is not None:
            within = None if goal.caps.by is None else study.capped_groups
            people = People(split.scores, readable, classifiers.sides, unsupported(), within)
            regularized = None
            if shrunken is not None and penalties is not None:
                uncapped = partial(penalised, replace(goal, caps=None), shrunken, sides)
                regularized = Regularized(table, penalties.first, uncapped)
            policy, outcome, rivals = within_caps(goal, learner, people, rows, split.certifying, regularized)
        elif shrunken is not None:
            policy = penalised(goal, shrunken, sides)
        elif depths is not None and isinstance(learner, TreeLearner):
            objective = goal.objective(table, sides)
            choice = depths.choose(objective.scores(table))
            policy = learner.fit_matrix(objective.rewards(table), choice.depth)
        else:
            policy = fit_rewards(learner, goal.objective(table, sides).rewards(table))
        yield Learned(
            replace(policy, regularized=shrunken is not None), classifiers, choice, outcome, penalties, rivals
        )


def _features(plan: Plan, study: Study | ScoredStudy, split: Split) -> Covariates:
    """Those that the rule may choose among, for all rows."""
    names, now = list(split.features(plan)), split.scores.current
    # A rule can keep to current practice only if it may ask what that is.
    if now and now.column in study.features and plan.goal.against == "current":
        names.append(str(now.column))
    return study.covariates.select(list(dict.fromkeys(names + named_columns(plan.policy_class))))


def _read_by_classifiers(plan: Plan, study: Study | ScoredStudy, features: Covariates) -> Covariates:
    if not plan.classifiers or plan.scoring.bounds_from == "all":
        return study.covariates
    named = [name for choice in plan.classifiers.values() for name in named_columns(choice)]
    return study.covariates.select(list(dict.fromkeys(features.names + named)))


def _unsupported(study: Study | ScoredStudy, split: Split) -> Bools:
    """``[row, arm]``: people like this one were all but never followed to their outcome in that arm."""
    unsupported = np.zeros(split.scores.gammas.shape, bool)
    for gap in find_lost(study, ~split.held_out) if isinstance(study, Study) else ():
        unsupported[gap.members, gap.arm] = True
    return unsupported
