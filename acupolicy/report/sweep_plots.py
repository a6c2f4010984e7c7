"""Plots across goals."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from acupolicy.common.arrays import Floats
from acupolicy.common.style import INK, MARKERS, SERIES, axes, plot_text
from acupolicy.evaluation.metrics import HELD_OUT
from acupolicy.evaluation.result import Result
from acupolicy.minimax.metric import HARMED, MISSED, TREATED, Metric, extra_of, gain_vs
from acupolicy.minimax.utilities import asymmetry, parts_of
from acupolicy.report.labels import label_of, scale_of
from acupolicy.study.coding import Coding


def goal_parts(result: Result) -> dict[str, Any]:
    """The numbers that a frontier may vary."""
    return parts_of(result.goal.utility) | {f"price:{name}": price for name, price in result.prices.items()}


def goal_keys(results: Sequence[Result]) -> list[dict[str, Any]]:
    """What tells the rules of a frontier apart. A cost for each arm fills one cell of a table, as text."""
    keys = [{"comparator": result.goal.comparator, **goal_parts(result)} for result in results]
    return [key | {"cost": f"{key['cost']:g}"} if isinstance(key.get("cost"), dict) else key for key in keys]


def default_metrics(results: Sequence[Result]) -> tuple[Metric, Metric]:
    """Benefit against a side effect whose price was swept, or else missed against harmed."""
    swept = [name for name in results[0].prices if len({result.prices[name] for result in results}) > 1]
    return (extra_of(swept[0]), gain_vs(0)) if swept else (HARMED.upper, MISSED.upper)


def coordinates(
    results: Sequence[Result], name: Metric | str, sample: str, coding: Coding, people: int = 100
) -> Floats:
    """Rows of the estimates, the lower ends and the upper ends, of a metric or a part of the utility."""
    if isinstance(name, str):
        return np.array([[goal_parts(result).get(name, np.nan) for result in results]] * 3)
    figures = [result.figures[sample][name] for result in results]
    values = np.array([(figure.estimate, figure.ci_lower, figure.ci_upper) for figure in figures]).T
    return np.asarray(scale_of(name, coding, people) * (np.clip(values, 0, 1) if name.is_share else values))


def sweep_title(sample: str, results: Sequence[Result]) -> str:
    methods = dict.fromkeys(result.policy.method for result in results if not result.policy.optimal)
    inexact = f"\nRules not proven optimal: {'; '.join(filter(None, methods))}" if any(methods) else ""
    title = "Held-out, with 95% intervals" if sample == HELD_OUT else "In-sample, which flatters the rules"
    return title + inexact


def plot_frontier(
    results: Sequence[Result],
    x: Metric | str,
    y: Metric,
    sample: str,
    comparators: list[str],
    coding: Coding,
    ax: Any,
    people: int = 100,
) -> Any:
    ax, order = axes(ax), list(dict.fromkeys(result.goal.comparator for result in results))
    for comparator in comparators:
        own = [result for result in results if result.goal.comparator == comparator]
        xs, ys = (coordinates(own, name, sample, coding, people) for name in (x, y))
        along, i = np.argsort(xs[0], kind="stable"), order.index(comparator) % len(SERIES)
        xs, ys, colour = xs[:, along], ys[:, along], SERIES[i]
        if sample == HELD_OUT and isinstance(x, Metric):
            ax.errorbar(
                xs[0], ys[0], abs(ys[1:] - ys[0]), abs(xs[1:] - xs[0]), "none", ecolor=colour, alpha=0.3, lw=1
            )
        elif sample == HELD_OUT:
            ax.fill_between(xs[0], ys[1], ys[2], color=colour, alpha=0.2, linewidth=0)
        line = "" if isinstance(x, Metric) else "-"
        ax.plot(xs[0], ys[0], MARKERS[i] + line, color=colour, ms=4.5, lw=1, label=f"against {comparator}")
    symmetric = [r for r in results if asymmetry(r.goal.utility) == 0 and r.goal.comparator in comparators]
    if 0 < len(symmetric) < len(results):
        points = (coordinates(symmetric, name, sample, coding, people)[0] for name in (x, y))
        ax.plot(*points, "o", markersize=12, markerfacecolor="none", color=INK, label="symmetric")
    labels = [
        plot_text(label_of(name, coding, people))
        if isinstance(name, Metric)
        else plot_text(name.replace("price:", "Price on ") if ":" in name else name.capitalize())
        for name in (x, y)
    ]
    ax.set(xlabel=labels[0], ylabel=labels[1])
    ax.set_title(sweep_title(sample, results), size=10)
    shown = [result for result in results if result.goal.comparator in comparators and result.goal.prices]
    if shown and isinstance(x, Metric):
        xs, ys = (coordinates(shown, name, sample, coding, people)[0] for name in (x, y))
        _label_prices(shown, xs, ys, ax)
    if len(comparators) > 1 or not shown:
        ax.legend(frameon=False)
    return ax


def _label_prices(results: Sequence[Result], xs: Floats, ys: Floats, ax: Any) -> None:
    """Rules that fall on one point share a label."""
    labels: dict[tuple[int, int], list[tuple[float, float, str]]] = {}
    for result, x, y in zip(results, xs, ys, strict=True):
        cell = round(12 * x / (np.ptp(xs) or 1)), round(12 * y / (np.ptp(ys) or 1))
        labels.setdefault(cell, []).append(
            (x, y, "/".join(f"{own:g}" for own in result.goal.prices.values()))
        )
    for points in labels.values():
        words = ", ".join(dict.fromkeys(price for _, _, price in points))
        ax.annotate(f"price {words}", points[0][:2], (6, 5), textcoords="offset points", size="small")
    ax.margins(0.12)


def plot_sensitivity(results: Sequence[Result], sample: str, coding: Coding, ax: Any) -> Any:
    ax, places = axes(ax), np.arange(len(results))
    for i, metric in enumerate((TREATED, HARMED.upper, MISSED.upper)):
        values = coordinates(results, metric, sample, coding)
        if sample == HELD_OUT:
            ax.fill_between(places, values[1], values[2], color=SERIES[i], alpha=0.2, linewidth=0)
        ax.plot(places, values[0], MARKERS[i] + "-", color=SERIES[i], label=label_of(metric, coding))
    names = {0: "0\nno assumption", 1: "1\nindependence", math.inf: "∞\nleast harm"}
    limits = [result.goal.odds_ratio[0] for result in results]
    ax.set_xticks(places, [names.get(limit, f"{limit:g}") for limit in limits])
    ax.set(
        xlabel="Least odds ratio between the two potential outcomes", ylabel="% of all people", ylim=(0, None)
    )
    ax.set_title(sweep_title(sample, results), size=10)
    ax.legend(frameon=False)
    return ax
