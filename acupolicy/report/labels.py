"""The names, directions and number formats of the metrics, for tables and axes."""

import math

from acupolicy.common.estimate import Estimate
from acupolicy.minimax.metric import ALLOCATIONS, REGRET, TREATED, Metric
from acupolicy.report.names import arm_name, giving
from acupolicy.report.units import Units, clipped
from acupolicy.study.coding import Coding

_LABELS = {
    "treated": "Treated",
    "share": "Given {arm}",
    "changed": "Care changed",
    "effect": "Effect of {arm}",
    "outcome": "{outcome}",
    "harmed": "Harmed",
    "missed": "Missed",
    "loss": "Worst-case loss against {rival}",
    "advantage": "Goal's loss saved, against {rival}",
    "extra": "Extra {side_effect}, against {rival}",
    "extra_effect": "Extra {side_effect} with {arm}",
}
_REVERSED_LABELS = {"effect": "{outcome}, effect of {arm}", "advantage": "Goal's loss, less that of {rival}"}


def scale_of(metric: Metric, coding: Coding, people: int = 100) -> float:
    """Shares and side effects show for so many ``people``, by default 100. So does all else for a binary outcome."""
    return float(people) if metric.is_share or metric.side_effect is not None or coding.binary else 1.0


def _is_level(metric: Metric) -> bool:
    """Whether it is a share or a mean outcome, and no difference of two."""
    return metric.is_share or (metric.kind == "outcome" and metric.versus is None)


def _rival_name(rival: int | str | None, coding: Coding) -> str:
    if not isinstance(rival, int):
        return "current practice"
    return (
        f"all on {arm_name(coding, rival)}{coding.where(rival)}"
        if coding.has_arm_names
        else giving(coding, [rival])
    )


def label_of(metric: Metric, coding: Coding, people: int = 100, reverse: bool = False) -> str:
    """With ``reverse``, the label is for the metric with its sign turned, so that lower is better."""
    label, outcome = _LABELS[metric.kind], "Good outcomes" if coding.binary else f"Mean {coding.outcome}"
    if reverse:
        label = _REVERSED_LABELS.get(metric.kind, label)
        outcome = "Bad outcomes" if coding.binary else f"Fall in mean {coding.outcome}"
    if metric == REGRET:
        label = "Worst-case regret (loss against the oracle)"
    elif metric == TREATED and coding.has_arm_names and not coding.several:
        label = _LABELS["share"]
    elif metric.kind == "outcome" and metric.versus is not None:
        label += ", against {rival}"
    if metric.end is not None:
        ends = (", at best", ", at worst") if metric.is_share else (", at least", ", at most")
        label += ends[(metric.end == "upper") != reverse]
    name = label.format(
        outcome=outcome,
        side_effect=metric.side_effect,
        arm=arm_name(coding, 1 if metric.arm is None else metric.arm),
        rival=_rival_name(metric.versus, coding),
    )
    if scale_of(metric, coding) == 1:
        return name
    if people != 100:
        return f"{name} (per {people:,})"
    unit = "points" if metric.kind in ("outcome", "effect") else "per 100"
    return f"{name} ({'%' if _is_level(metric) else unit})"


def kept_possible(value: float, metric: Metric) -> float:
    return clipped(value) if metric.is_share else max(value, 0.0) if metric == REGRET else value


def show(value: float, metric: Metric, units: Units, difference: bool = False) -> str:
    sign = "" if _is_level(metric) and not difference else "+"
    value = value if difference else kept_possible(value, metric)
    if metric.side_effect is not None:
        return units.cases(value, "+")
    if scale_of(metric, units.coding) == 1:
        return f"{value:{sign}z#.4g}"
    if metric.kind in ("effect", "outcome") and not (_is_level(metric) or difference):
        value = min(max(value, -1.0), 1.0)
    return f"{units.people * value:{sign}z,.0f}"


def better_way(metric: Metric, coding: Coding) -> str:
    """Whether "higher" or "lower" is better. For a share of people who are given an arm, neither is."""
    if metric.kind in ALLOCATIONS:
        return ""
    higher = metric.kind == "advantage" or (metric.kind in ("outcome", "effect") and coding.sign > 0)
    return "higher" if higher else "lower"


def cells_of(
    metric: Metric, figure: Estimate, units: Units, reverse: bool, difference: bool = False
) -> list[str]:
    """The estimate and its interval. To ``reverse`` a chance of a good outcome is to give that of a bad one."""
    values = [figure.estimate, figure.ci_lower, figure.ci_upper]
    if reverse:
        whole = _is_level(metric) and not difference
        values = [whole - values[place] for place in (0, 2, 1)]
    estimate, *ends = (show(value, metric, units, difference) for value in values)
    return [estimate, "too few rows" if math.isnan(figure.std_error) else " to ".join(ends)]


def row_label(metric: Metric, units: Units, reverse: bool) -> str:
    """For a table that counts people, and says so once if every row does."""
    label = label_of(metric, units.coding, units.people, reverse)
    return label.removesuffix(f" ({units.per})") if units.coding.binary else label
