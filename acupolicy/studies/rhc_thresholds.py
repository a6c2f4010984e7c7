"""The paper's two-variable RHC analysis: a cut on the chance of surviving, with and without a DNR order."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

import acupolicy as acu
from acupolicy.common.arrays import Floats
from acupolicy.common.style import BLUE, GREY, INK, ORANGE, axes, new_figure

_CUT, _GROUPS = "surv2md1", "dnr1"
_PANELS = {"No": "No DNR order", "Yes": "DNR order"}
_X_LABEL = "Estimated chance of surviving two months (surv2md1)"
_BANDWIDTH = 0.08  # Of the kernel, on a chance from 0 to 1. It only smooths the figure.


def learn(
    data: pd.DataFrame,
    utilities: Sequence[Any],
    comparators: Sequence[str],
    seeds: Iterable[int],
    heldout: Any,
    options: dict[str, Any],
) -> tuple[pd.DataFrame, Any]:
    """A row for each seed, goal and group, and the first seed's scores. Only that seed is cross-validated.

    A cut of 0 treats nobody in the group, and a cut of 1 everybody.
    """
    rule = acu.Thresholds(_CUT, by=_GROUPS, direction="below")
    rows, scores = [], None
    for seed in seeds:
        judging: dict[str, Any] = {"heldout": heldout if scores is None else 0, "random_state": seed}
        model = acu.MinimaxPolicy(policy_class=rule, regularize=False, **judging, **options)
        model.fit(data, "rhc", "survived", good=1)
        scores = model.scores_ if scores is None else scores
        frontier = acu.frontier(model, comparators=comparators, utilities=utilities)
        for (_, row), policy in zip(frontier.table.iterrows(), frontier.policies, strict=True):
            for own in policy.rules().itertuples():
                treated = np.mean(data.loc[data[_GROUPS] == own.group, _CUT] <= own.cut)
                cut = {_GROUPS: own.group, "cut": min(max(own.cut, 0), 1), "treated": treated}
                rows.append(
                    {
                        "seed": seed,
                        **row[["comparator", "loss"]],
                        **cut,
                        **row.filter(like="outcome_vs_never"),
                    }
                )
    return pd.DataFrame(rows), scores


def smooth(x: Floats, terms: Floats, grid: Floats) -> tuple[Floats, Floats]:
    """The Gaussian-kernel mean of the terms at each point of the grid, and its standard error."""
    weights = np.exp(-0.5 * ((grid[:, None] - x) / _BANDWIDTH) ** 2)
    weights /= weights.sum(axis=1, keepdims=True)
    mean = (weights * terms).sum(axis=1)
    return mean, np.sqrt(((weights * (terms - mean[:, None])) ** 2).sum(axis=1))


def figures(data: pd.DataFrame, cuts: pd.DataFrame, scores: Any) -> dict[str, Any]:
    comparators = cuts["comparator"].unique()
    thresholds, outlook = new_figure(10, 2.9 * (1 + len(comparators))), new_figure(10, 4)
    columns = thresholds.subplots(1 + len(comparators), 2, sharex=True, sharey="row").T
    besides = outlook.subplots(1, 2, sharey=True)
    for (group, title), column, beside in zip(_PANELS.items(), columns, besides, strict=True):
        rows, own = (data[_GROUPS] == group).to_numpy(), cuts[cuts[_GROUPS] == group]
        x = data[_CUT].to_numpy()[rows]
        _plot_effect(axes(column[0]), x, (scores.gamma1 - scores.gamma0)[rows], title)
        for comparator, ax in zip(comparators, column[1:], strict=True):
            _plot_cuts(axes(ax), own[own["comparator"] == comparator], comparator)
        column[-1].set(xlabel=_X_LABEL, xlim=(-0.01, 1.01))
        _plot_outlook(axes(beside), x, (scores.m0 + scores.m1)[rows], title)
    for ax in (*columns[0][:2], outlook.axes[0]):
        ax.legend(frameon=False, fontsize=9)
    return {"thresholds": thresholds, "outlook": outlook}


def _plot_effect(ax: Any, x: Floats, effects: Floats, title: str) -> None:
    grid = np.linspace(np.quantile(x, 0.005), np.quantile(x, 0.995), 100)
    mean, std_error = smooth(x, 100 * effects, grid)
    ax.axhline(0, color=GREY, linewidth=1)
    low, high = mean - 1.96 * std_error, mean + 1.96 * std_error
    ax.fill_between(grid, low, high, color=GREY, alpha=0.25, lw=0, label="95% band")
    ax.plot(grid, mean, "--", color=INK, label="kernel-smoothed effect")
    ax.set(title=title, ylabel="Effect on survival (points)")


def _plot_cuts(ax: Any, cuts: pd.DataFrame, comparator: str) -> None:
    (seed, first), *others = cuts.groupby("seed")
    ax.fill_betweenx(first["loss"], 0, first["cut"], color=BLUE, alpha=0.25, lw=0, label="given RHC")
    ax.plot(first["cut"], first["loss"], "o-", color=BLUE, ms=3, zorder=3, label=f"cut, seed {seed}")
    for i, (_, own) in enumerate(others):
        ax.plot(own["cut"], own["loss"], ".-", color=ORANGE, ms=2, lw=0.7, label=None if i else "other seeds")
    ax.set(ylabel="Loss (gain is 1)")
    ax.set_title(f"Against {comparator}", size=10)


def _plot_outlook(ax: Any, x: Floats, total: Floats, title: str) -> None:
    groups = pd.qcut(x, 25, duplicates="drop")
    means = pd.DataFrame({"x": x, "total": total}).groupby(groups, observed=True).mean()
    good, poor = means[means["total"] >= 1], means[means["total"] < 1]
    ax.axhline(1, color=GREY, linewidth=1)
    ax.plot(good["x"], good["total"], "o", color=BLUE, label="m0 + m1 ≥ 1: harm is at most 1 - m1")
    ax.plot(poor["x"], poor["total"], "s", color=ORANGE, label="m0 + m1 < 1: harm is at most m0")
    ax.set(title=title, xlabel=_X_LABEL, ylabel="Fitted m0 + m1, in 25 groups of patients")
    ax.set(xlim=(0, 1), ylim=(0, 2))
