"""Learn a rule for each goal from the learning rows of one split."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from acupolicy.common.arrays import Bools, Floats
from acupolicy.common.parallel import run_tasks
from acupolicy.data.study import Study
from acupolicy.learning.caps import CapSearch, CapsOutcome, conclude, make_ledger
from acupolicy.learning.certifying import certified_candidates
from acupolicy.learning.classes import UNCONSTRAINED, make_learner, named_columns
from acupolicy.learning.classifiers import ClassifierLearners, LearnedClassifiers
from acupolicy.learning.depth import DepthChoice, DepthChooser
from acupolicy.learning.goals import Caps, Goal
from acupolicy.learning.learner import Learner, trained_on
from acupolicy.learning.shrinking import Prices
from acupolicy.learning.splits import Split, Splits
from acupolicy.learning.tightening import Ledger
from acupolicy.learning.trees import TreeLearner
from acupolicy.minimax.benefit import benefit_of
from acupolicy.minimax.bounds import Classifiers, bounds_of, without_support
from acupolicy.minimax.pieces import Piece
from acupolicy.minimax.utilities import asymmetry, identified_benefit
from acupolicy.policies.modelled import PluginPolicy, RandomizedPolicy
from acupolicy.policies.policy import Policy
from acupolicy.scores.folds import seed_for
from acupolicy.scores.support import find_gaps
from acupolicy.scores.table import ScoreTable

# Neighbouring goals share bins and first answers, while a long sweep still divides among many workers.
_GOALS_PER_TASK = 16


@dataclass(frozen=True, eq=False)
class Recipe:
    """Checked policy classes for the rule and its classifiers. With ``auto_depth``, the trees' depth is the most."""

    policy_class: Any
    classifiers: dict[str, Any]
    auto_depth: bool
    n_jobs: int | None
    progress: bool | None
    regularize: bool = False

    def features(self, split: Split) -> list[str]:
        """The covariates that the rule may choose among."""
        return split.shrunken.features if self.regularize and split.shrunken else split.scoring.features


@dataclass(frozen=True, eq=False)
class Learned:
    policy: Policy
    classifiers: LearnedClassifiers
    depth: DepthChoice | None = None
    caps: CapsOutcome | None = None
    prices: Prices | None = None


class SplitLearner:
    """Sorts and bins once, for any number of goals."""

    def __init__(self, recipe: Recipe, splits: Splits, split: Split) -> None:
        self._recipe, self._split = recipe, split
        self._study, self._settings = splits.study, splits.plan.settings
        self._seed, self._rows = seed_for(self._settings.random_state, "policy"), split.learning
        self._scores = split.scoring.scores.take(self._rows)
        self._shrunken = split.shrunken if recipe.regularize else None
        features, covariates = recipe.features(split), splits.study.covariates
        self._readable = covariates.select(list(dict.fromkeys(features + named_columns(recipe.policy_class))))
        self._covariates = self._readable.take(self._rows)
        if recipe.classifiers and self._settings.bounds_from == "features":
            named = [name for choice in recipe.classifiers.values() for name in named_columns(choice)]
            covariates = covariates.select(list(dict.fromkeys(self._readable.names + named)))
        self._classifiers = ClassifierLearners(
            recipe.classifiers, covariates, split.scoring, self._seed, recipe.n_jobs
        )

    @cached_property
    def _learner(self) -> Learner:
        recipe = self._recipe
        return make_learner(
            recipe.policy_class,
            self._covariates,
            self._seed,
            recipe.n_jobs,
            recipe.progress,
            recipe.regularize,
        )

    @cached_property
    def _depths(self) -> DepthChooser:
        candidates, recipe = self._study.covariates.select(self._study.features), self._recipe
        return DepthChooser(
            recipe.policy_class, candidates, self._split.scoring, self._settings, recipe.n_jobs
        )

    def learn(self, goal: Goal) -> Learned:
        classifiers = self._classifiers.learn(goal)
        if self._recipe.policy_class in UNCONSTRAINED:
            return Learned(self._unconstrained(goal), classifiers)
        sides, shrunken = classifiers.sides, self._shrunken
        if shrunken is not None:
            prices = shrunken.prices(_stake(goal))
            if goal.caps is not None:
                policy, outcome = self._within_caps(goal, goal.caps, sides, prices.first)
            else:
                reward = _objective(goal, shrunken.scores, sides.take(self._rows)).reward(shrunken.scores)
                policy, outcome = self._fit_priced(reward, prices), None
            return Learned(replace(policy, regularized=True), classifiers, caps=outcome, prices=prices)
        if goal.caps is not None:
            policy, outcome = self._within_caps(goal, goal.caps, sides)
            return Learned(policy, classifiers, caps=outcome)
        objective = _objective(goal, self._scores, sides.take(self._rows))
        reward = objective.reward(self._scores)
        if self._recipe.auto_depth and isinstance(self._learner, TreeLearner):
            choice = self._depths.choose(objective.score(self._scores))
            return Learned(self._learner.fit(reward, choice.depth), classifiers, choice)
        return Learned(self._learner.fit(reward), classifiers)

    def _fit_priced(self, reward: Floats, prices: Prices) -> Policy:
        learner = self._learner
        policy = (
            learner.fit_priced(reward, prices.leaf)
            if isinstance(learner, TreeLearner)
            else learner.fit(reward)
        )
        if (policy.decide(self._covariates) * reward).sum() - prices.first > max(0.0, reward.sum()):
            return policy
        constant = learner.fit(np.full(len(reward), 1.0 if reward.sum() > 0 else -1.0))
        return replace(constant, optimal=policy.optimal, method=policy.method, gap=policy.gap)

    def _within_caps(
        self, goal: Goal, caps: Caps, sides: Classifiers, price: float = 0.0
    ) -> tuple[Policy, CapsOutcome]:
        def ledger(
            rows: Bools, scores: ScoreTable | None = None, fitted_harm: bool = False
        ) -> tuple[Ledger, Piece]:
            """The ledger of these rows, and their upper bound on harm."""
            scores, own = scores or self._split.scoring.scores.take(rows), sides.take(rows)
            bounds = without_support(bounds_of(scores, goal.odds_ratio, own), scores, self._unsupported[rows])
            if fitted_harm:
                bounds = replace(bounds, harm_upper=Piece(c=np.maximum(0, bounds.harm_upper.fitted(scores))))
            aim = _objective(goal, scores, own) if goal.aim == "utility" else goal.aim
            return make_ledger(caps.limits, aim, scores, bounds), bounds.harm_upper

        steady = self._scores if self._shrunken is None else self._shrunken.scores
        book, _ = ledger(self._rows, steady)
        if self._shrunken is not None and not caps.is_budget:
            book = book.also_within(ledger(self._rows)[0])
        price /= book.unit * (len(steady) if steady.sample_weight is None else steady.sample_weight.sum())
        search = CapSearch(self._learner, self._covariates, book, price)
        best, floor = search.best(search.ledger.limits)
        if caps.confidence is None:
            return conclude(search, best, floor)
        used, aside = ~self._split.held_out, self._split.certifying
        # Rules that fit the noise in the harm scores would fail their test, so the fitted bound proposes them.
        cautious, _ = ledger(self._rows, steady, fitted_harm=steady.means is not None)
        passed = certified_candidates(
            CapSearch(self._learner, self._covariates, cautious, price),
            self._readable.take(aside),
            self._split.scoring.scores.take(aside),
            ledger(aside)[1],
            caps.confidence,
        )
        (overall, _), covariates = ledger(used), self._readable.take(used)
        usable = [
            rule for rule in passed if not overall.excess(overall.figures(rule.policy.decide(covariates)))
        ]
        chosen = min(usable, key=lambda rule: rule.figures[0], default=search.nobody)
        chosen = replace(chosen, figures=book.figures(chosen.policy.decide(self._covariates)))
        policy, outcome = conclude(search, chosen, floor)
        return policy, replace(outcome, met=True, certifying_rows=int(aside.sum()), certified=bool(usable))

    @cached_property
    def _unsupported(self) -> Bools:
        """``[row, arm]``: people like this one all but never got that arm."""
        unsupported = np.zeros(self._split.scoring.scores.gammas.shape, bool)
        for gap in find_gaps(self._study, ~self._split.held_out) if isinstance(self._study, Study) else ():
            unsupported[gap.members, gap.arm] = True
        return unsupported

    def _unconstrained(self, goal: Goal) -> Policy:
        models = self._split.scoring.outcome_models
        assert models is not None
        kind = PluginPolicy if self._recipe.policy_class == "plugin" else RandomizedPolicy
        return kind(
            models=models,
            utility=goal.utility,
            comparator=goal.against,
            odds_ratio=goal.odds_ratio,
            **trained_on(self._covariates),
            solver="none",
        )


def _objective(goal: Goal, scores: ScoreTable, sides: Classifiers) -> Piece:
    return benefit_of(scores, goal.utility, bounds_of(scores, goal.odds_ratio, sides), sides).objective(
        goal.against
    )


def _stake(goal: Goal) -> float:
    """About how fast the aim moves with the effect, for a person whom treatment neither helps nor hurts."""
    if goal.aim != "utility":
        return 0.5
    known = identified_benefit(goal.utility)
    return abs(float(known.c1 - known.c0) - asymmetry(goal.utility)) / 2


def learn_rules(recipe: Recipe, splits: Splits, goals: Sequence[Goal]) -> list[list[Learned]]:
    """For each goal, the rule of the main split and then those of the folds."""
    chunks = [goals[start : start + _GOALS_PER_TASK] for start in range(0, len(goals), _GOALS_PER_TASK)]
    tasks = [(split, chunk) for split in range(1 + len(splits.folds)) for chunk in chunks]
    shared = recipe, splits
    done = run_tasks(
        _learn, shared, tasks, label="Learning rules", n_jobs=recipe.n_jobs, progress=recipe.progress
    )
    flat = [learned for chunk in done for learned in chunk]
    return [flat[position :: len(goals)] for position in range(len(goals))]


def _learn(shared: tuple[Recipe, Splits], task: tuple[int, Sequence[Goal]]) -> list[Learned]:
    (recipe, splits), (position, goals) = shared, task
    learner = SplitLearner(recipe, splits, [splits.main, *splits.folds][position])
    return [learner.learn(goal) for goal in goals]
