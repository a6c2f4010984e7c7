"""Resolve what the user passed as a policy class."""

from typing import Any

from acupolicy.common import checks
from acupolicy.errors import InputError
from acupolicy.nuisance.external.parts import is_undecided, tags_of
from acupolicy.nuisance.learners import takes_weights
from acupolicy.rules.learning.availability import Availability
from acupolicy.rules.learning.learner import Learner
from acupolicy.rules.learning.linear import LinearLearner
from acupolicy.rules.learning.thresholds import ThresholdLearner, Thresholds
from acupolicy.rules.learning.trees import TreeLearner, Trees, with_chosen_solver
from acupolicy.rules.learning.weighted_classification import ClassifierLearner
from acupolicy.rules.policy import TWO_ACTIONS
from acupolicy.study.covariates import Covariates

# These two follow from the outcome models, with no search over rules.
UNCONSTRAINED = ("plugin", "randomized")
NAMES = ("tree", "thresholds", "linear", *UNCONSTRAINED)


def check_class(policy_class: Any, name: str, trees: Trees) -> Any:
    """A Trees, a Thresholds, a classifier, "linear", "plugin" or "randomized". "tree" stands for ``trees``."""
    if isinstance(policy_class, str):
        word = checks.one_of(policy_class, name, NAMES)
        policy_class = {"tree": trees, "thresholds": Thresholds()}.get(word, word)
    if isinstance(policy_class, Trees):
        return with_chosen_solver(policy_class)
    if isinstance(policy_class, str | Thresholds):
        return policy_class
    if isinstance(policy_class, type) or not (
        hasattr(policy_class, "fit") and (hasattr(policy_class, "predict") or is_undecided(policy_class))
    ):
        raise InputError(
            f"{name} must be one of {', '.join(NAMES)}, a Trees(), a Thresholds() or a scikit-learn "
            f"classifier, not {policy_class!r}."
        )
    if (
        not takes_weights(policy_class)
        or getattr(tags_of(policy_class), "estimator_type", None) == "regressor"
    ):
        raise InputError(
            f"{type(policy_class).__name__} cannot serve as {name}. Use a classifier whose fit takes "
            "sample_weight, because each row counts by the size of its reward."
        )
    return policy_class


def named_columns(policy_class: Any) -> list[str]:
    """The covariates that a class reads whatever the features are."""
    if not isinstance(policy_class, Thresholds):
        return []
    return [name for name in (policy_class.covariate, policy_class.by) if name is not None]


def make_learner(
    policy_class: Any,
    covariates: Covariates,
    seed: int,
    n_jobs: int | None,
    progress: bool | None = False,
    rounded: bool = False,
    actions: tuple[str, ...] = TWO_ACTIONS,
    availability: Availability | None = None,
) -> Learner:
    if isinstance(policy_class, Trees):
        return TreeLearner(policy_class, covariates, n_jobs, progress, rounded, actions, availability)
    if isinstance(policy_class, Thresholds):
        return ThresholdLearner(policy_class, covariates, rounded)
    return (
        LinearLearner(covariates)
        if policy_class == "linear"
        else ClassifierLearner(policy_class, covariates, seed)
    )
