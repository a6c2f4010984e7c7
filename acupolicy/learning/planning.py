"""Check the estimator's parameters, and turn them into a goal, a recipe and a plan for the splits."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from acupolicy.common import checks
from acupolicy.common.parallel import worker_count
from acupolicy.common.text import suggestion
from acupolicy.data.arms import position_of
from acupolicy.data.coding import Coding
from acupolicy.data.study import Study
from acupolicy.errors import InputError
from acupolicy.learning.goals import Goal, check_goal
from acupolicy.learning.piece_selection import ROLES, check_classifiers
from acupolicy.learning.policy_classes import UNCONSTRAINED, check_class, named_columns
from acupolicy.learning.rules import Recipe
from acupolicy.learning.splits import ScoredStudy, SplitPlan, check_heldout
from acupolicy.learning.thresholds import Thresholds
from acupolicy.learning.trees import Trees
from acupolicy.minimax.benefit import check_comparator
from acupolicy.minimax.bounds import NO_LIMITS
from acupolicy.minimax.utilities import ArmCosts
from acupolicy.scores.scoring import ScoreSettings

DEFAULT_TOP_K = 10


@dataclass(frozen=True, eq=False)
class Plan:
    """``features`` are those that the user named, directly or through a threshold rule."""

    goal: Goal
    recipe: Recipe
    splits: SplitPlan
    features: Any

    @property
    def measured(self) -> list[str]:
        """The columns that a threshold rule is told to cut, which are therefore no codes."""
        classes = (self.recipe.policy_class, *self.recipe.classifiers.values())
        return [choice.covariate for choice in classes if isinstance(choice, Thresholds) and choice.covariate]


def make_plan(params: dict[str, Any], seed: int) -> Plan:
    goal = checks.filled(check_goal, params)
    recipe = _recipe(params)
    _check_combination(goal, recipe, params["bounds_from"])
    features, chosen = params["features"], recipe.policy_class
    if features is None and isinstance(chosen, Thresholds) and chosen.covariate is not None:
        features = named_columns(chosen)
    without_models = params["method"] == "ipw" and len(recipe.classifiers) == len(ROLES)
    top_k = DEFAULT_TOP_K if features is None and params["top_k"] is None else params["top_k"]
    means = not without_models or goal.odds_ratio != NO_LIMITS
    settings = checks.filled(ScoreSettings, params, top_k=top_k, random_state=seed, means=means)
    certify = goal.caps is not None and goal.caps.confidence is not None
    return Plan(goal, recipe, SplitPlan(settings, check_heldout(params["heldout"]), certify), features)


def _recipe(params: dict[str, Any]) -> Recipe:
    worker_count(params["n_jobs"])
    depth = params["depth"]
    if isinstance(depth, str) and depth != "auto":
        raise InputError(f'depth must be a whole number or "auto", not {depth!r}.')
    auto = isinstance(depth, str)
    deepest = checks.whole_number(params["max_depth"], "max_depth", 0) if auto else depth
    trees = checks.filled(Trees, params, depth=deepest)
    policy_class = check_class(params["policy_class"], "policy_class", trees)
    if auto and not isinstance(policy_class, Trees):
        raise InputError('depth="auto" is for trees. Leave it out, or use policy_class="tree".')
    like_rule = policy_class if isinstance(policy_class, Trees) else trees
    classifiers = check_classifiers(params["classifiers"], like_rule)
    if not isinstance(regularize := params["regularize"], bool | np.bool_):
        raise InputError(f"regularize must be True or False, not {regularize!r}. It has nothing to tune.")
    return Recipe(
        policy_class,
        classifiers,
        auto and not regularize,
        params["n_jobs"],
        params["progress"],
        bool(regularize),
    )


def _check_combination(goal: Goal, recipe: Recipe, bounds_from: str) -> None:
    chosen = recipe.policy_class
    if goal.caps is not None and (recipe.auto_depth or (isinstance(chosen, Trees) and chosen.leaf_penalty)):
        raise InputError('depth="auto" and leaf_penalty do not go with caps. Give a fixed depth.')
    if chosen not in UNCONSTRAINED:
        return
    if goal.confounding > 1:
        raise InputError(
            f"Under confounding, the {chosen} rule would need each new person's propensity, and it keeps no model of "
            "that. Choose another policy_class, or learn it without and judge it with sensitivity()."
        )
    clashes = {
        "caps": goal.caps is not None,
        "classifiers": recipe.classifiers,
        "regularize": recipe.regularize,
        "bounds_from": bounds_from == "all",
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


def _check_arms(plan: Plan, coding: Coding) -> None:
    check_comparator(plan.goal.against, len(coding.arms))
    for label in costs if isinstance(costs := getattr(plan.goal.utility, "cost", None), ArmCosts) else ():
        position_of(label, coding.arms, "cost")
    if not isinstance(plan.recipe.policy_class, Trees):
        coding.require_two_arms(
            "This policy_class", "it only says whether to treat", 'Use policy_class="tree"'
        )
    if plan.recipe.classifiers:
        coding.require_two_arms(
            "classifiers=", "each learns one side of a boundary, where several arms have many"
        )


def check_against_data(plan: Plan, study: Study | ScoredStudy) -> None:
    """What can be refused only once the data are known, but before the long work."""
    recipe, scored = plan.recipe, isinstance(study, ScoredStudy)
    for choice in (recipe.policy_class, *recipe.classifiers.values()):
        for name in (name for name in named_columns(choice) if name not in study.covariates.names):
            raise InputError(
                f"Unknown column {name!r} in Thresholds. {suggestion(name, study.covariates.names)}"
            )
    coding = study.scores.coding if isinstance(study, ScoredStudy) else study.coding
    _check_arms(plan, coding)
    if plan.goal.confounding > 1:
        plan.goal.check_coverage(coding, isinstance(study, Study) or study.scores.nuisance is not None)
    if recipe.policy_class in UNCONSTRAINED and scored:
        raise InputError(
            f"The {recipe.policy_class} rule needs outcome models, and scores made elsewhere have none. "
            "Fit on the treatment and the outcome, or choose another policy_class."
        )
    if isinstance(study, Study):
        if recipe.policy_class in UNCONSTRAINED and study.cost is not None:
            raise InputError(
                f"The {recipe.policy_class} rule would not know a new row's cost. Put one cost in the utility, or "
                "choose another policy_class."
            )
        if plan.goal.odds_ratio != NO_LIMITS:
            study.coding.require_binary("odds_ratio", "Leave it out, or recode the outcome.")
