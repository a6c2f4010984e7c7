"""Resolve the settings once, before any model is fitted. Each is used, or refused with a reason."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from numbers import Integral
from typing import Any

import numpy as np

from acupolicy.common import checks
from acupolicy.common.notes import Note
from acupolicy.common.parallel import worker_count
from acupolicy.errors import InputError
from acupolicy.minimax.bounds import NO_LIMITS
from acupolicy.nuisance.learners import STUMPS
from acupolicy.rules.learning.goals import Goal, check_goal
from acupolicy.rules.learning.piece_selection import ROLES, check_classifiers
from acupolicy.rules.learning.policy_classes import UNCONSTRAINED, check_class, named_columns
from acupolicy.rules.learning.thresholds import Thresholds, check_thresholds
from acupolicy.rules.learning.trees import Trees
from acupolicy.scores.requirements import absent_models, check_score_settings
from acupolicy.scores.scored_study import ScoredStudy
from acupolicy.settings import Needs, ScoreSettings, Settings, unused_settings
from acupolicy.solvers.registry import order_of_preference
from acupolicy.study.design import Design
from acupolicy.study.gaps import require_no_gaps
from acupolicy.study.study import Study

# As in the paper. An exact search grows with the square of this, and the noise that it can fit grows too.
DEFAULT_TOP_K = 10
TREE_SETTINGS = tuple(own.name for own in fields(Trees))


@dataclass(frozen=True, eq=False)
class Plan:
    """The ``settings`` as they were given, with the seed drawn, and what they come to.

    ``features`` are those that the user named, directly or through a threshold rule. With ``auto_depth``, the trees'
    depth is the most. ``heldout`` is a number of folds, the share of a single split, or None.
    Once the study is read, ``design`` names its roles for the record, ``binary`` is true of its outcome, and ``notes``
    has the settings that go unused.
    """

    settings: Settings
    goal: Goal
    policy_class: Any
    classifiers: dict[str, Any]
    features: Any
    scoring: ScoreSettings
    heldout: int | float | None
    design: Design = field(default_factory=Design)
    binary: bool = True
    notes: tuple[Note, ...] = ()

    @property
    def workers(self) -> dict[str, Any]:
        """Arguments for `run_tasks`."""
        return {"n_jobs": self.settings.n_jobs, "progress": self.settings.progress}

    @property
    def certify(self) -> bool:
        return self.goal.caps is not None and self.goal.caps.confidence is not None

    @property
    def needs_means(self) -> bool:
        """With IPW scores and learned classifiers, nothing reads m0 and m1."""
        plug_in = len(self.classifiers) < len(ROLES)
        return self.settings.method == "dr" or plug_in or self.goal.odds_ratio != NO_LIMITS

    @property
    def shares_scores(self) -> bool:
        """Whether there are folds, and one set of scores serves them.

        It cannot where the outcome models are the rule, or where their bounds on harm steer it within a cap: when
        they propose the rules to certify, or the outcome is not binary. Binary bounds follow from a fold's baseline.
        """
        caps = self.goal.caps
        steered = self.certify or (caps is not None and not caps.is_budget and not self.binary)
        return isinstance(self.heldout, int) and self.policy_class not in UNCONSTRAINED and not steered

    def chooses_features(self, study: Study | ScoredStudy) -> bool:
        return len(study.features) > (self.scoring.top_k or math.inf)

    def basis_of_scores(self, study: Study | ScoredStudy) -> tuple[Any, ...]:
        """All that a study's scores and splits depend on. A refit reuses them while this stays the same."""
        splits = self.heldout, self.certify, self.shares_scores
        means = self.needs_means, self.regularize and self.chooses_features(study)
        steering = [own.steers for own in study.side_effects] if isinstance(study, Study) else []
        return self.scoring.as_dict(), splits, means, study.features, steering

    @property
    def regularize(self) -> bool:
        """A rule that follows from the outcome models has no search to rein in."""
        return bool(self.settings.regularize) and self.policy_class not in UNCONSTRAINED

    @property
    def deep(self) -> bool:
        """Whether the shrunken model seeks patterns of three covariates. That is slow, and no use to a shallow tree."""
        return self.policy_class.depth > 2 if isinstance(self.policy_class, Trees) else self.regularize

    @property
    def has_usual_depth(self) -> bool:
        return isinstance(self.policy_class, Trees) and self.policy_class.depth == Trees.depth

    @property
    def auto_depth(self) -> bool:
        """Whether cross-validation chooses the depth. A regularized tree's penalties do that for it."""
        return isinstance(self.settings.depth, str) and not self.regularize

    @property
    def thresholds(self) -> list[Thresholds]:
        return [own for own in (self.policy_class, *self.classifiers.values()) if isinstance(own, Thresholds)]

    @property
    def measured(self) -> list[str]:
        """The columns that a threshold rule is told to cut, which are therefore no codes."""
        return [own.covariate for own in self.thresholds if own.covariate]


def make_plan(given: Settings, has_cost: bool) -> Plan:
    """A cost that comes with the study is part of the utility, like one that is stated in it."""
    settings = given.part(Settings, random_state=checks.seed(given.random_state))
    worker_count(settings.n_jobs)
    if not isinstance(settings.regularize, bool | np.bool_):
        raise InputError(
            f"regularize must be True or False, not {settings.regularize!r}. It has nothing to tune."
        )
    goal = check_goal(
        settings.utility, settings.comparator, settings.odds_ratio, settings.caps, settings.confounding
    )
    if goal.caps is not None:
        # To miss the fewest, a rule would spend each group's allowance, even where treatment does more harm than good.
        protects = goal.caps.by is not None and bool(settings.regularize)
        goal = replace(goal, priced=goal.priced or has_cost or protects)
    trees = _trees(settings)
    is_trees = isinstance(settings.policy_class, Trees)
    policy_class = check_class(trees if is_trees else settings.policy_class, "policy_class", trees)
    classifiers = check_classifiers(
        settings.classifiers, policy_class if isinstance(policy_class, Trees) else trees
    )

    features = settings.features
    if features is None and isinstance(policy_class, Thresholds) and policy_class.covariate is not None:
        features = named_columns(policy_class)
    top_k = DEFAULT_TOP_K if features is None and settings.top_k is None else settings.top_k
    scoring = check_score_settings(settings.part(ScoreSettings, top_k=top_k))
    plan = Plan(
        settings, goal, policy_class, classifiers, features, scoring, _check_heldout(settings.heldout)
    )
    _check_combination(plan, goal)
    return plan


def _check_heldout(heldout: Any) -> int | float | None:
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


def _trees(settings: Settings) -> Trees:
    """The settings for trees, added to those of a `Trees` that is the policy class."""
    own = settings.policy_class if isinstance(settings.policy_class, Trees) else None
    given = {name: getattr(settings, name) for name in TREE_SETTINGS if settings.changed(name)}
    deepest = checks.whole_number(settings.max_depth, "max_depth", 0, checks.MAX_DEPTH)
    if isinstance(settings.depth, str):
        if given.pop("depth") != "auto":
            raise InputError(f'depth must be a whole number or "auto", not {settings.depth!r}.')
        if own is None or settings.changed("max_depth") or (settings.regularize and own.depth == Trees.depth):
            given["depth"] = deepest
    for name, value in given.items() if own else ():
        if getattr(own, name) not in (value, getattr(Trees, name)):
            raise InputError(
                f"{name} is {value!r}, but {getattr(own, name)!r} in the Trees of policy_class. Give it in one place."
            )
    trees = replace(own or Trees(), **given)
    order_of_preference(trees.solver)
    return trees


def _check_combination(plan: Plan, goal: Goal) -> None:
    chosen, settings = plan.policy_class, plan.settings
    if isinstance(chosen, Trees):
        if goal.caps is not None and (plan.auto_depth or chosen.leaf_penalty):
            raise InputError('depth="auto" and leaf_penalty do not go with caps. Give a fixed depth.')
    elif settings.depth in ("auto", 0):
        raise InputError(
            'depth="auto" is for trees, and so is depth=0. Leave it out, or use policy_class="tree".'
        )
    if chosen not in UNCONSTRAINED:
        return
    if goal.confounding > 1:
        raise InputError(
            f"Under confounding, the {chosen} rule would need each new person's propensity, and it keeps no model of "
            "that. Choose another policy_class, or learn it without and judge it with sensitivity()."
        )
    clashes = {
        "caps": goal.caps is not None,
        "classifiers": plan.classifiers,
        "bounds_from": settings.bounds_from == "all",
    }
    for name in (name for name, clash in clashes.items() if clash):
        raise InputError(
            f"The {chosen} rule follows from outcome models of the features, with no search, so it cannot use "
            f"{name}. Leave {name} out, or choose another policy_class."
        )
    if chosen == "randomized" and goal.against != "oracle":
        raise InputError(
            'Tossing a coin helps only against the oracle. Use comparator="oracle", or the plugin rule.'
        )


def check_goal_in(plan: Plan, study: Study | ScoredStudy, goal: Goal) -> None:
    """That a goal, the plan's own or one of a sweep, can be learned in this way from this study."""
    _check_combination(plan, goal)
    goal.check_study(study.outline)
    if plan.policy_class in UNCONSTRAINED and (
        goal.against == "current" or any((dict(study.outline.prices) | goal.prices).values())
    ):
        raise InputError(
            f"The {plan.policy_class} rule keeps no model of a new person's side effects or current care. Choose "
            'another policy_class, or leave out the price and the comparator "current".'
        )


def for_study(plan: Plan, study: Study | ScoredStudy, design: Design) -> Plan:
    """Refuse what this study cannot do, and note the settings that it has no use for."""
    check_goal_in(plan, study, plan.goal)
    if not isinstance(plan.policy_class, Trees):
        study.coding.require_two_arms(
            "This policy_class", "it only says whether to treat", 'Use policy_class="tree"'
        )
        require_no_gaps(study.gaps, study.coding)
    caps = (plan.goal.caps and plan.goal.caps.side_effects) or {}
    for own in study.side_effects if isinstance(study, Study) else ():
        if own.binary and (cap := caps.get(own.name, 0)) >= 1:
            raise InputError(
                f"A cap of {cap:g} on {own.name!r} limits nothing. Give a share, such as 0.05 for 5%."
            )
    if plan.classifiers:
        study.coding.require_two_arms(
            "classifiers=", "each learns one side of a boundary, where several arms have many"
        )
    for thresholds in plan.thresholds:
        check_thresholds(thresholds, study.covariates, study.features)
    if plan.policy_class in UNCONSTRAINED:
        if isinstance(study, ScoredStudy):
            raise InputError(
                f"The {plan.policy_class} rule needs outcome models, and scores made elsewhere have none. "
                "Fit on the treatment and the outcome, or choose another policy_class."
            )
        if study.cost is not None:
            raise InputError(
                f"The {plan.policy_class} rule would not know a new row's cost. Put one cost in the utility, or "
                "choose another policy_class."
            )
    unused = unused_settings(plan.settings, _absent(plan, study))
    return replace(plan, design=design, binary=study.coding.binary, notes=tuple(unused))


def _absent(plan: Plan, study: Study | ScoredStudy) -> dict[Needs, str]:
    """The parts of a fit that this one lacks, each with the reason."""
    settings, goal, absent = plan.settings, plan.goal, dict[Needs, str]()
    asked = (
        settings.classifiers.values() if isinstance(settings.classifiers, Mapping) else [settings.classifiers]
    )
    if not isinstance(plan.policy_class, Trees) and "tree" not in asked:
        absent[Needs.TREES] = "it is for trees, and this policy_class is not one"
    if not isinstance(settings.depth, str):
        absent[Needs.AUTO_DEPTH] = 'it is for depth="auto"'
    if goal.aim != "utility":
        absent[Needs.UTILITY] = "with no utility beside the caps, there is no loss to compare"
    plain_bounds = {"outlook": goal.odds_ratio[0] == 0, "effect": math.isinf(goal.odds_ratio[1])}
    if plan.classifiers and not any(
        role not in plain_bounds or (study.coding.binary and plain_bounds[role]) for role in plan.classifiers
    ):
        absent[Needs.CLASSIFIERS] = (
            "these choose between the plain bounds of a binary outcome, which are not in use"
        )
    if isinstance(study, Study):
        return absent | absent_models(settings, study, plan.needs_means)
    needs = [Needs.SCORING, Needs.WEIGHT_MODELS]
    # The paper's learner also has its own way to rank covariates.
    if not (plan.chooses_features(study) and settings.outcome_learner == STUMPS):
        needs.append(Needs.OUTCOME_MODELS)
    if not plan.classifiers:
        needs += [Needs.BOUNDS] if plan.auto_depth else [Needs.BOUNDS, Needs.FOLDS]
    if not isinstance(plan.heldout, int):
        needs.append(Needs.REPEATS)
    return absent | dict.fromkeys(needs, "the scores were made beforehand")
