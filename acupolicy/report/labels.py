"""The names and number formats of the metrics, for tables and axes."""

from acupolicy.data.labels import Coding
from acupolicy.evaluation.metrics import HELD_OUT, SHARES, Figures
from acupolicy.report.units import Units
from acupolicy.report.wording import clipped
from acupolicy.scores.estimate import Estimate

_LABELS = {
    "treated": "Treated",
    "outcome": "{outcome}",
    "outcome_vs_never": "{outcome}, against treating nobody",
    "outcome_vs_always": "{outcome}, against treating everybody",
    "harmed_lower": "Harmed, at best",
    "harmed_upper": "Harmed, at worst",
    "missed_lower": "Missed, at best",
    "missed_upper": "Missed, at worst",
    "loss_vs_never": "Worst-case loss against treating nobody",
    "loss_vs_always": "Worst-case loss against treating everybody",
    "loss_vs_oracle": "Worst-case loss against the oracle",
    "advantage_vs_never": "Goal's loss saved, against treating nobody",
    "advantage_vs_always": "Goal's loss saved, against treating everybody",
}
METRICS = tuple(_LABELS)


def scale_of(metric: str, coding: Coding) -> float:
    """Shares show as percentages. So does all else for a binary outcome."""
    return 100.0 if metric in SHARES or coding.binary else 1.0


def label_of(metric: str, coding: Coding) -> str:
    if metric == "effect":
        return "Effect of treatment" + " (points)" * coding.binary
    name = _LABELS[metric].format(outcome="Good outcomes" if coding.binary else f"Mean {coding.outcome}")
    if scale_of(metric, coding) == 1:
        return name
    return f"{name} ({'%' if metric in (*SHARES, 'outcome') else 'points' if 'outcome' in metric else 'per 100'})"


def kept_possible(value: float, metric: str) -> float:
    return clipped(value) if metric in SHARES else max(value, 0.0) if metric == "loss_vs_oracle" else value


def show(value: float, metric: str, units: Units, difference: bool = False) -> str:
    sign = "+" if difference or "_vs_" in metric or metric == "effect" else ""
    value = value if difference else kept_possible(value, metric)
    if scale_of(metric, units.coding) == 1:
        return f"{value:{sign}z#.4g}"
    return f"{100 * value:{sign}z.{units.decimals}f}"


def show_interval(estimate: Estimate, metric: str, units: Units, difference: bool = False) -> str:
    if estimate.std_error != estimate.std_error:
        return "too few rows"
    return " to ".join(show(end, metric, units, difference) for end in (estimate.ci_lower, estimate.ci_upper))


def figure_rows(figures: dict[str, Figures], units: Units, metrics: list[str]) -> list[list[str]]:
    """A table with its heading. Only held-out figures get an interval, which would not hold in-sample."""
    rows = [
        ["", *(word for sample in figures for word in (sample, "95% interval")[: 1 + (sample == HELD_OUT)])]
    ]
    for metric in metrics:
        rows.append([label_of(metric, units.coding)])
        for sample, estimates in figures.items():
            rows[-1].append(show(estimates[metric].estimate, metric, units))
            if sample == HELD_OUT:
                rows[-1].append(show_interval(estimates[metric], metric, units))
    return rows
