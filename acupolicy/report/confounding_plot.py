"""A rule's bounds against the strength of hidden confounding."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from acupolicy.common.style import GREY, INK, SERIES, axes, plot_text
from acupolicy.diagnostics.covariate_benchmarks import CovariateBenchmarks
from acupolicy.evaluation.metrics import HELD_OUT, Figures
from acupolicy.evaluation.result import Result
from acupolicy.minimax.metric import Metric
from acupolicy.report.confounding import MAX_NAMED, strength_words
from acupolicy.report.labels import label_of, scale_of


def plot_bounds(
    results: Sequence[Result],
    figures: Sequence[Figures],
    metrics: list[Metric],
    overturned: dict[Metric, float],
    ax: Any,
) -> Any:
    """``figures`` has both bounds of each metric, for each of the results."""
    ax, coding = axes(ax, (6.8, 4.6)), results[0].coding
    strengths = np.array([result.confounding for result in results])
    of_rule = any(metric.kind != "effect" for metric in metrics)
    honest = results[0].sample == HELD_OUT or not of_rule
    crossings = []
    for i, metric in enumerate(metrics):
        colour = SERIES[i % len(SERIES)]
        ends = [(own[metric.lower], own[metric.upper]) for own in figures]
        values = np.array(
            [(low.ci_lower, low.estimate, high.estimate, high.ci_upper) for low, high in ends]
        ).T
        values = scale_of(metric, coding) * (np.clip(values, 0, 1) if metric.is_share else values)
        label = label_of(metric, coding)
        ax.fill_between(
            strengths, values[1], values[2], color=colour, alpha=0.25, lw=0, label=plot_text(label)
        )
        ax.plot(strengths, values[1:3].T, "o-", color=colour, ms=3, lw=1.4)
        if honest:
            ax.plot(strengths, values[[0, 3]].T, "_--", color=colour, lw=0.9)
        if strengths[0] < (crossing := overturned.get(metric, 1.0)) <= strengths[-1]:
            ax.plot(crossing, 0, "D", color=colour, mec="white", ms=8, zorder=5)
            crossings.append((crossing, values[1, 0] > 0, colour))
    _name_crossings(ax, crossings, strengths)
    ax.axhline(0, color=INK, lw=0.8)
    ax.set_xscale("log")
    ax.set_xticks(_spaced(strengths), [f"{own:.3g}" for own in _spaced(strengths)])
    ax.minorticks_off()
    if benchmarks := results[0].run.benchmarks:
        _mark_recorded(ax, benchmarks, strengths)
    ax.set(xlabel="Most by which a hidden confounder multiplies or divides the odds of treatment")
    ax.set(ylabel="Per 100 people")
    title = "Held-out bounds" if of_rule else "Bounds"
    ax.set_title(
        f"{title}, dashed with 95% intervals" if honest else "In-sample, which flatters the rule", size=10
    )
    ax.legend(frameon=False, loc="upper center", bbox_to_anchor=(0.5, -0.15), fontsize=9)
    return ax


def _spaced(strengths: Any) -> list[float]:
    """Those that are far enough apart to be written beside each other."""
    kept, least = [strengths[0]], math.log(strengths[-1] / strengths[0]) / 14
    for own in strengths[1:]:
        kept += [own] * (math.log(own / kept[-1]) >= least)
    return kept


def _name_crossings(ax: Any, crossings: list[tuple[float, bool, str]], strengths: Any) -> None:
    """On the empty side of each line. One that is close to the last goes a line further out."""
    last, line, near = 0.0, 0, (strengths[-1] / strengths[0]) ** 0.08
    for at, falling, colour in sorted(crossings):
        last, line = at, (line + 1) * (at < last * near)
        offset = (-4, -13 - 11 * line if falling else 6 + 11 * line)
        style = {"color": colour, "size": 9, "weight": "bold", "ha": "right"}
        ax.annotate(strength_words(at), (at, 0), offset, textcoords="offset points", **style)


def _mark_recorded(ax: Any, benchmarks: CovariateBenchmarks, strengths: Any) -> None:
    """The strongest covariates within the axis. One beyond it is named in the corner."""
    named = [("all covariates", benchmarks.together), *list(benchmarks.each.items())[:MAX_NAMED]]
    within = {own: name for name, own in named if strengths[0] <= own <= strengths[-1]}
    beyond = [f"{plot_text(name)} {strength_words(own)}" for name, own in named if own > strengths[-1]]
    style = {"color": GREY, "size": 8, "va": "top", "bbox": {"fc": "white", "ec": "none", "pad": 0.5}}
    bottom, top = ax.get_ylim()
    ax.set_ylim(bottom, top + 0.06 * len(named) * (top - bottom))
    for place, own in enumerate(sorted(within)):
        ax.axvline(own, color=GREY, lw=0.8, ls=":")
        side = 1 if own**2 < strengths[0] * strengths[-1] else -1
        x, y = own * (strengths[-1] / strengths[0]) ** (0.008 * side), 0.99 - 0.045 * (place + bool(beyond))
        words = f"as strong as {plot_text(within[own])}" + ", given the others" * (own != benchmarks.together)
        ax.text(x, y, words, transform=ax.get_xaxis_transform(), ha="left" if side > 0 else "right", **style)
    if beyond:
        ax.text(
            1,
            0.99,
            f"Recorded, and stronger still: {', '.join(beyond)}",
            transform=ax.transAxes,
            ha="right",
            **style,
        )
