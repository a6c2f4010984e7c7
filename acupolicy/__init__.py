"""Policy learning with asymmetric counterfactual utilities.

The names listed here are the public interface. Each is imported on first use, so that start-up stays quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

from acupolicy.common import VERSION

if TYPE_CHECKING:
    from acupolicy.common.estimate import Estimate as Estimate
    from acupolicy.errors import AcupolicyWarning as AcupolicyWarning
    from acupolicy.errors import InputError as InputError
    from acupolicy.errors import MissingDependencyError as MissingDependencyError
    from acupolicy.errors import SolverError as SolverError
    from acupolicy.estimator import MinimaxPolicy as MinimaxPolicy
    from acupolicy.files import read_table as read_table
    from acupolicy.minimax.utilities import StratumUtility as StratumUtility
    from acupolicy.minimax.utilities import Utility as Utility
    from acupolicy.results.confounding import ConfoundingSensitivity as ConfoundingSensitivity
    from acupolicy.results.diagnostics import Diagnostics as Diagnostics
    from acupolicy.results.heterogeneity import Heterogeneity as Heterogeneity
    from acupolicy.results.heterogeneity import Qini as Qini
    from acupolicy.results.heterogeneity import Subgroups as Subgroups
    from acupolicy.results.summary import Summary as Summary
    from acupolicy.results.sweeps import Frontier as Frontier
    from acupolicy.results.sweeps import Sensitivity as Sensitivity
    from acupolicy.rules.learning.goals import Caps as Caps
    from acupolicy.rules.learning.thresholds import Thresholds as Thresholds
    from acupolicy.rules.learning.trees import Trees as Trees
    from acupolicy.rules.linear import LinearPolicy as LinearPolicy
    from acupolicy.rules.loading import load_policy as load_policy
    from acupolicy.rules.policy import Policy as Policy
    from acupolicy.rules.thresholds import ThresholdPolicy as ThresholdPolicy
    from acupolicy.rules.tree import PolicyTree as PolicyTree
    from acupolicy.scores.scores import Scores as Scores
    from acupolicy.solvers.registry import available_solvers as available_solvers
    from acupolicy.steps.evaluate import compare_policies as compare_policies
    from acupolicy.steps.evaluate import evaluate_policy as evaluate_policy
    from acupolicy.steps.rewards import harm_bounds as harm_bounds
    from acupolicy.steps.rewards import reward_matrix as reward_matrix
    from acupolicy.steps.rewards import weighting_functions as weighting_functions
    from acupolicy.steps.scores import double_robust_scores as double_robust_scores
    from acupolicy.steps.trees import hybrid_policy_tree as hybrid_policy_tree
    from acupolicy.steps.trees import policy_tree as policy_tree
    from acupolicy.studies.actg320 import load_actg320 as load_actg320
    from acupolicy.studies.generator import simulate_study as simulate_study
    from acupolicy.studies.rhc_data import load_rhc as load_rhc
    from acupolicy.sweeps import frontier as frontier
    from acupolicy.sweeps import sensitivity as sensitivity

__version__ = VERSION

_HOMES = {
    "errors": ("AcupolicyWarning", "InputError", "MissingDependencyError", "SolverError"),
    "common.estimate": ("Estimate",),
    "rules.linear": ("LinearPolicy",),
    "rules.thresholds": ("ThresholdPolicy",),
    "results.summary": ("Summary",),
    "results.diagnostics": ("Diagnostics",),
    "results.heterogeneity": ("Heterogeneity", "Qini", "Subgroups"),
    "results.sweeps": ("Frontier", "Sensitivity"),
    "results.confounding": ("ConfoundingSensitivity",),
    "files": ("read_table",),
    "scores.scores": ("Scores",),
    "minimax.utilities": ("StratumUtility", "Utility"),
    "solvers.registry": ("available_solvers",),
    "rules.policy": ("Policy",),
    "rules.tree": ("PolicyTree",),
    "rules.loading": ("load_policy",),
    "rules.learning.trees": ("Trees",),
    "rules.learning.thresholds": ("Thresholds",),
    "rules.learning.goals": ("Caps",),
    "steps.scores": ("double_robust_scores",),
    "steps.rewards": ("harm_bounds", "reward_matrix", "weighting_functions"),
    "steps.trees": ("hybrid_policy_tree", "policy_tree"),
    "steps.evaluate": ("compare_policies", "evaluate_policy"),
    "estimator": ("MinimaxPolicy",),
    "sweeps": ("frontier", "sensitivity"),
    "studies.actg320": ("load_actg320",),
    "studies.rhc_data": ("load_rhc",),
    "studies.generator": ("simulate_study",),
}
_HOME_OF = {name: module for module, names in _HOMES.items() for name in names}
__all__ = sorted(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'acupolicy' has no attribute {name!r}")
    return getattr(importlib.import_module(f"acupolicy.{_HOME_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
