"""Each person's group in a saved tree, with what the study found for that group."""

import math
from typing import Any

import pandas as pd

from acupolicy.common.notes import Note, notice
from acupolicy.errors import InputError
from acupolicy.evaluation.metrics import ESTIMATE_COLUMNS
from acupolicy.rules.loading import recorded_arms
from acupolicy.rules.policy import Policy
from acupolicy.rules.tree import PolicyTree

_DIGITS = 4
_NO_FIGURES = notice(
    "The rule's file has no figures for its groups, so only their conditions are given. Fit it again."
)


def leaf_explanations(policy: Policy) -> tuple[pd.DataFrame, Note]:
    """A row for each leaf, and a notice of what its figures are. A binary outcome's are risks of the bad outcome.

    A figure is empty where the leaf was too small to show it, or never had the arm.
    """
    if not isinstance(policy, PolicyTree):
        raise InputError(
            "--explain gives each person's group in a tree, and this rule has none. Leave it out."
        )
    table, arms = pd.DataFrame({"group": policy.rules()["rule"]}), recorded_arms(policy.metadata)
    try:
        coding, leaves = policy.metadata["coding"], policy.metadata["leaves"]
        figures = pd.DataFrame([_figures(leaves[leaf], arms, coding["binary"]) for leaf in range(len(table))])
    except (KeyError, IndexError, TypeError, ValueError):
        return table, _NO_FIGURES
    what = "risks of a bad outcome" if coding["binary"] else f"means of {coding.get('outcome')}"
    said = (
        f"The figures are {what} in each person's whole group, as the rule's own study estimates them. Each effect is "
        f"against arm {arms[0]!r}, and has a 95% interval."
    )
    return table.join(figures.map(lambda value: "" if math.isnan(value) else f"{value:.{_DIGITS}g}")), notice(
        said
    )


def _figures(leaf: dict[str, Any], arms: list[str], binary: bool) -> dict[str, float]:
    name, origin, sign = ("risk", 1, -1) if binary else ("mean", 0, 1)
    controls = {arm: origin + sign * _number(own) for arm, own in dict(leaf["control_means"]).items()}
    means, effects = {f"{name}_{arms[0]}": next(iter(controls.values()), math.nan)}, dict[str, float]()
    for arm in arms[1:]:
        recorded = dict(leaf["effects"]).get(arm) or dict.fromkeys(ESTIMATE_COLUMNS)
        effect, _, *ends = (sign * _number(recorded[part]) + 0.0 for part in ESTIMATE_COLUMNS)
        mean = controls.get(arm, math.nan) + effect
        means[f"{name}_{arm}"] = min(max(mean, 0), 1) if binary else mean
        effects |= {
            f"effect_on_{name}_{arm}": effect,
            f"ci_lower_{arm}": min(ends),
            f"ci_upper_{arm}": max(ends),
        }
    return means | effects


def _number(recorded: Any) -> float:
    return math.nan if recorded is None else float(recorded)
