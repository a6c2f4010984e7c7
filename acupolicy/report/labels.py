"""The names, directions and number formats of the metrics, for tables and axes."""

import math

from acupolicy.common.estimate import Estimate
from acupolicy.evaluation.metrics import is_share
from acupolicy.report.names import arm_name, giving
from acupolicy.report.units import Units, clipped
from acupolicy.study.coding import Coding

_LABELS = {
    "treated": "Treated",
    "share": "Given {arm}",
    "effect": "Effect of {arm}",
    "outcome": "{outcome}",
    "outcome_vs": "{outcome}, against {rival}",
    "harmed_lower": "Harmed, at best",
    "harmed_upper": "Harmed, at worst",
    "missed_lower": "Missed, at best",
    "missed_upper": "Missed, at worst",
    "loss_vs": "Worst-case loss against {rival}",
    "loss_vs_oracle": "Worst-case regret (loss against the oracle)",
    "outcome_vs_current": "{outcome}, against current practice",
    "loss_vs_current": "Worst-case loss against current practice",
    "changed": "Care changed",
    "extra": "Extra {side_effect}, against {rival}",
    "extra_vs": "Extra {side_effect}, against {rival}",
    "extra_vs_current": "Extra {side_effect}, against current practice",
    "extra_effect": "Extra {side_effect} with {arm}",
    "advantage_vs": "Goal's loss saved, against {rival}",
}
_REVERSED_LABELS = {
    "effect": "{outcome}, effect of {arm}",
    "advantage_vs": "Goal's loss, less that of {rival}",
}
_OUTCOMES = ("outcome", "outcome_vs", "outcome_vs_current", "effect")
_OTHER_END = {", at least": ", at most", ", at most": ", at least"}


def _parsed(metric: str, coding: Coding) -> tuple[str, int, str]:
    """A metric's kind, the arm that it names, and words for which of its bounds it is, or else its side effect."""
    kind, colon, label = metric.partition(":")
    if kind.startswith("extra"):
        if not coding.several or kind not in ("extra_vs", "extra_effect"):
            return kind.removesuffix("_always"), int(kind != "extra"), label
        own = max((arm for arm in coding.arms if label.startswith(f"{arm}:")), key=len)
        return kind, coding.arms.index(own), label[len(own) + 1 :]
    head, _, tail = kind.rpartition("_")
    end = "" if kind in _LABELS else {"lower": ", at least", "upper": ", at most"}.get(tail, "")
    kind = head if end else kind
    if colon:
        return kind, coding.arms.index(label), end
    return kind.removesuffix("_never").removesuffix("_always"), int(not kind.endswith("_never")), end


def scale_of(metric: str, coding: Coding, people: int = 100) -> float:
    """Shares and side effects show for so many ``people``, by default 100. So does all else for a binary outcome."""
    return float(people) if is_share(metric) or metric.startswith("extra") or coding.binary else 1.0


def label_of(metric: str, coding: Coding, people: int = 100, reverse: bool = False) -> str:
    """With ``reverse``, the label is for the metric with its sign turned, so that lower is better."""
    kind, arm, end = _parsed(metric, coding)
    labels, outcome = _LABELS, "Good outcomes" if coding.binary else f"Mean {coding.outcome}"
    if reverse:
        labels, end = _LABELS | _REVERSED_LABELS, _OTHER_END.get(end, end)
        outcome = "Bad outcomes" if coding.binary else f"Fall in mean {coding.outcome}"
    name = labels[kind].format(
        outcome=outcome,
        side_effect=end,
        arm=arm_name(coding, arm if coding.several else 1),
        rival=f"all on {arm_name(coding, arm)}{coding.where(arm)}"
        if coding.has_arm_names
        else giving(coding, [arm]),
    )
    if kind == "treated" and coding.has_arm_names and not coding.several:
        name = f"Given {arm_name(coding, 1)}"
    name += end * (not kind.startswith("extra"))
    if scale_of(metric, coding) == 1:
        return name
    if people != 100:
        return f"{name} (per {people:,})"
    unit = "points" if kind in ("outcome_vs", "outcome_vs_current", "effect") else "per 100"
    return f"{name} ({'%' if is_share(metric) or kind == 'outcome' else unit})"


def kept_possible(value: float, metric: str) -> float:
    return clipped(value) if is_share(metric) else max(value, 0.0) if metric == "loss_vs_oracle" else value


def show(value: float, metric: str, units: Units, difference: bool = False) -> str:
    sign = (
        "+" if difference or not (is_share(metric) or _parsed(metric, units.coding)[0] == "outcome") else ""
    )
    value = value if difference else kept_possible(value, metric)
    if metric.startswith("extra"):
        return units.cases(value, "+") if units.per_people else f"{100 * value:+z,.{units.decimals + 1}f}"
    if scale_of(metric, units.coding) == 1:
        return f"{value:{sign}z#.4g}"
    if _parsed(metric, units.coding)[0] in ("effect", "outcome_vs") and not difference:
        value = min(max(value, -1.0), 1.0)
    return (
        f"{units.people * value:{sign}z,.0f}"
        if units.per_people
        else f"{100 * value:{sign}z.{units.decimals}f}"
    )


def better_way(metric: str, coding: Coding) -> str:
    """Whether "higher" or "lower" is better. For a share of people who are given an arm, neither is."""
    kind = _parsed(metric, coding)[0]
    if kind in ("treated", "share", "changed"):
        return ""
    return "higher" if kind == "advantage_vs" or (kind in _OUTCOMES and coding.sign > 0) else "lower"


def cells_of(
    metric: str, figure: Estimate, units: Units, reverse: bool, difference: bool = False
) -> list[str]:
    """The estimate and its interval. To ``reverse`` a chance of a good outcome is to give that of a bad one."""
    values = [figure.estimate, figure.ci_lower, figure.ci_upper]
    if reverse:
        whole = _parsed(metric, units.coding)[0] == "outcome" and not difference
        values = [whole - values[place] for place in (0, 2, 1)]
    estimate, *ends = (show(value, metric, units, difference) for value in values)
    return [estimate, "too few rows" if math.isnan(figure.std_error) else " to ".join(ends)]


def row_label(metric: str, units: Units, reverse: bool) -> str:
    """For a table that counts people, and says so once if every row does."""
    label = label_of(metric, units.coding, units.people, reverse)
    return label.removesuffix(f" ({units.per})") if units.coding.binary else label
