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
_PAPER = {"No": "about 50%", "Yes": "nobody"}
_X_LABEL = "Estimated chance of surviving two months (surv2md1)"
_BANDWIDTH = 0.08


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
    tables: list[dict[str, Any]] = []
    scores = []
    for seed in seeds:
        rule = acu.Thresholds(_CUT, by=_GROUPS, direction="below")
        model = acu.MinimaxPolicy(
            policy_class=rule,
            regularize=False,
            heldout=0 if tables else heldout,
            random_state=seed,
            **options,
        )
        frontier = acu.frontier(
            model.fit(data, "rhc", "survived", good=1), comparators=comparators, utilities=utilities
        )
        scores.append(model.scores_)
        for (_, row), policy in zip(frontier.table.iterrows(), frontier.policies, strict=True):
            gains = row.filter(like="outcome_vs_never").to_dict()
            tables += [
                {
                    "seed": seed,
                    **row[["comparator", "loss"]],
                    _GROUPS: group.group,
                    "cut": min(max(group.cut, 0), 1),
                }
                | {"treated": np.mean(data.loc[data[_GROUPS] == group.group, _CUT] <= group.cut), **gains}
                for group in policy.rules().itertuples()
            ]
    return pd.DataFrame(tables), scores[0]


def beside_paper(cuts: pd.DataFrame) -> list[dict[str, str]]:
    symmetric, rows = cuts[(cuts["loss"] == 1) & (cuts["comparator"] == "constant")], []
    for group, own in symmetric.groupby(_GROUPS):
        found = ", ".join(f"{cut:.0%}" if cut else "nobody" for cut in own["cut"])
        figure = f"Symmetric cut by seed, {_PANELS[group].replace('No ', 'no ')}"
        rows.append({"figure": figure, "paper": _PAPER[group], "in_sample": found, "heldout": ""})
    return rows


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
    for (group, title), column, beside in zip(
        _PANELS.items(), columns, outlook.subplots(1, 2, sharey=True), strict=True
    ):
        rows = (data[_GROUPS] == group).to_numpy()
        x = data[_CUT].to_numpy()[rows]
        _plot_effect(axes(column[0]), x, (scores.gamma1 - scores.gamma0)[rows], title)
        for comparator, ax in zip(comparators, column[1:], strict=True):
            _plot_cuts(
                axes(ax), cuts[(cuts[_GROUPS] == group) & (cuts["comparator"] == comparator)], comparator
            )
        column[-1].set(xlabel=_X_LABEL, xlim=(-0.01, 1.01))
        _plot_outlook(axes(beside), x, (scores.m0 + scores.m1)[rows], title)
    for ax in (*columns[0][:2], outlook.axes[0]):
        ax.legend(frameon=False, fontsize=9)
    return {"thresholds": thresholds, "outlook": outlook}


def _plot_effect(ax: Any, x: Floats, effects: Floats, title: str) -> None:
    grid = np.linspace(np.quantile(x, 0.005), np.quantile(x, 0.995), 100)
    mean, std_error = smooth(x, 100 * effects, grid)
    ax.axhline(0, color=GREY, linewidth=1)
    ax.fill_between(
        grid, mean - 1.96 * std_error, mean + 1.96 * std_error, color=GREY, alpha=0.25, lw=0, label="95% band"
    )
    ax.plot(grid, mean, "--", color=INK, label="kernel-smoothed effect")
    ax.set(title=title, ylabel="Effect on survival (points)")


def _plot_cuts(ax: Any, cuts: pd.DataFrame, comparator: str) -> None:
    for i, (seed, own) in enumerate(cuts.groupby("seed")):
        if i == 0:
            ax.fill_betweenx(
                own["loss"], 0, own["cut"], color=BLUE, alpha=0.25, linewidth=0, label="given RHC"
            )
            ax.plot(
                own["cut"], own["loss"], "o-", color=BLUE, markersize=3, zorder=3, label=f"cut, seed {seed}"
            )
        else:
            ax.plot(own["cut"], own["loss"], ".-", color=ORANGE, ms=2, lw=0.7, label="other seeds" * (i == 1))
    ax.set(ylabel="Loss (gain is 1)")
    ax.set_title(f"Against {comparator}", size=10)


def _plot_outlook(ax: Any, x: Floats, total: Floats, title: str) -> None:
    bins = (
        pd.DataFrame({"x": x, "total": total})
        .groupby(pd.qcut(x, 25, duplicates="drop"), observed=True)
        .mean()
    )
    good = bins["total"] >= 1
    ax.axhline(1, color=GREY, linewidth=1)
    ax.plot(
        bins["x"][good], bins["total"][good], "o", color=BLUE, label="m0 + m1 ≥ 1: harm is at most 1 - m1"
    )
    ax.plot(
        bins["x"][~good], bins["total"][~good], "s", color=ORANGE, label="m0 + m1 < 1: harm is at most m0"
    )
    ax.set(
        title=title,
        xlabel=_X_LABEL,
        ylabel="Fitted m0 + m1, in 25 groups of patients",
        xlim=(0, 1),
        ylim=(0, 2),
    )
