"""Policy learning with asymmetric counterfactual utilities.

The names listed here are the public interface. Each is imported on first use, so that start-up stays quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from acupolicy.errors import AcupolicyWarning as AcupolicyWarning
    from acupolicy.errors import InputError as InputError
    from acupolicy.errors import MissingDependencyError as MissingDependencyError
    from acupolicy.errors import SolverError as SolverError
    from acupolicy.estimator import MinimaxPolicy as MinimaxPolicy
    from acupolicy.evaluation.api import compare_policies as compare_policies
    from acupolicy.evaluation.api import evaluate_policy as evaluate_policy
    from acupolicy.evaluation.goals import Caps as Caps
    from acupolicy.files import read_table as read_table
    from acupolicy.minimax.api import harm_bounds as harm_bounds
    from acupolicy.minimax.api import reward_matrix as reward_matrix
    from acupolicy.minimax.api import weighting_functions as weighting_functions
    from acupolicy.minimax.utilities import StratumUtility as StratumUtility
    from acupolicy.minimax.utilities import Utility as Utility
    from acupolicy.policies.policy import Policy as Policy
    from acupolicy.policies.saving import load_policy as load_policy
    from acupolicy.policies.thresholds import Thresholds as Thresholds
    from acupolicy.policies.tree import PolicyTree as PolicyTree
    from acupolicy.policies.trees import Trees as Trees
    from acupolicy.policies.trees import hybrid_policy_tree as hybrid_policy_tree
    from acupolicy.policies.trees import policy_tree as policy_tree
    from acupolicy.scores.api import double_robust_scores as double_robust_scores
    from acupolicy.scores.scores import Scores as Scores
    from acupolicy.solvers.registry import available_solvers as available_solvers
    from acupolicy.studies.generator import simulate_study as simulate_study
    from acupolicy.studies.rhc_data import load_rhc as load_rhc
    from acupolicy.sweeps import frontier as frontier
    from acupolicy.sweeps import sensitivity as sensitivity

__version__ = "0.1.0"

_HOMES = {
    "errors": ("AcupolicyWarning", "InputError", "MissingDependencyError", "SolverError"),
    "files": ("read_table",),
    "scores.api": ("double_robust_scores",),
    "scores.scores": ("Scores",),
    "minimax.utilities": ("StratumUtility", "Utility"),
    "minimax.api": ("harm_bounds", "reward_matrix", "weighting_functions"),
    "solvers.registry": ("available_solvers",),
    "policies.policy": ("Policy",),
    "policies.tree": ("PolicyTree",),
    "policies.trees": ("Trees", "hybrid_policy_tree", "policy_tree"),
    "policies.thresholds": ("Thresholds",),
    "policies.saving": ("load_policy",),
    "evaluation.api": ("compare_policies", "evaluate_policy"),
    "evaluation.goals": ("Caps",),
    "estimator": ("MinimaxPolicy",),
    "sweeps": ("frontier", "sensitivity"),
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
