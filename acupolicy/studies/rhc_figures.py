"""The paper's figures for the RHC trees, each with held-out figures before the in-sample ones."""

from typing import Any

from acupolicy.common.style import BLUE, GREY, axes, new_figure
from acupolicy.common.text import titled
from acupolicy.studies.rhc_data import LABELS


def tree_figures(model: Any, frontier: Any) -> dict[str, Any]:
    return {
        "importance": _importance(model.scores_.importance, len(model.features_)),
        "treated": _panels(frontier, ["loss"], "treated"),
        "harmed_missed": _panels(frontier, ["harmed_upper"], "missed_upper"),
        "mortality": _as_mortality(_panels(frontier, ["missed_upper", "harmed_upper"], "outcome")),
    }


def _importance(importance: Any, kept: int) -> Any:
    importance = importance.rename(lambda name: titled(name, LABELS.get(name, "")))
    figure = new_figure(8.4, 1.2 + 0.16 * len(importance))
    ax = axes(figure.subplots())
    ax.barh(importance.index[:kept], importance.iloc[:kept], color=BLUE, label="kept for the trees")
    ax.barh(importance.index[kept:], importance.iloc[kept:], color=GREY, label="left out")
    ax.set(
        ylim=(len(importance), -1),
        xlabel="Share of splits, weighted by depth",
        title="Importance for the effect of RHC",
    )
    ax.tick_params(axis="y", labelsize=8)
    ax.legend(frameon=False, loc="lower right")
    return figure


def _panels(frontier: Any, xs: list[str], y: str) -> Any:
    samples = frontier.estimates["sample"].unique()
    figure = new_figure(5.2 * len(samples), 4.0 * len(xs))
    grid = figure.subplots(len(xs), len(samples), sharex="row", sharey=True, squeeze=False)
    for x, row in zip(xs, grid, strict=True):
        for sample, ax in zip(samples, row, strict=True):
            frontier.plot(x, y, sample=sample, ax=ax)
            if ax is not grid[0, -1]:
                ax.get_legend().remove()
    return figure


def _as_mortality(figure: Any) -> Any:
    """Turn axes of survival, in percent, upside down and relabel them."""
    figure.axes[0].invert_yaxis()
    for ax in figure.axes:
        ax.yaxis.set_major_formatter(lambda survival, _: f"{100 - survival:g}")
        ax.set_ylabel("Mortality at 30 days (%)")
    return figure
