"""Subgroups as tables, sentences and a forest plot."""

import math
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.estimate import Estimate
from acupolicy.common.privacy import MIN_PEOPLE, WITHHELD_MEANS
from acupolicy.common.style import BLUE, GREY, INK, axes, plot_text
from acupolicy.effects.risk import BASELINE_RISK
from acupolicy.evaluation.metrics import HELD_OUT
from acupolicy.evaluation.subgroups import FEW_CLUSTERS, POOLED, SubgroupFigures
from acupolicy.report.heterogeneity import p_words
from acupolicy.report.markup import Blocks
from acupolicy.report.names import arm_name, giving, measure_words
from acupolicy.report.units import Units, number_needed, units_of
from acupolicy.report.wording import unseen_sites_words
from acupolicy.scores.table import ScoreTable

# Of a group with more levels, only the largest are shown.
_MAX_SHOWN = 12
_OF_REFITS = (
    "Held-out figures are of rules learned without these rows, which may differ from the one printed."
)


def _parts(found: SubgroupFigures) -> list[tuple[Any, pd.DataFrame, int]]:
    """For each group and arm: its test, the rows that are shown, and how many levels it has."""
    parts = []
    for test in found.interactions.itertuples():
        rows = found.shown[(found.shown["group"] == test.group) & (found.shown["arm"] == test.arm)]
        parts.append(
            (test, rows.nlargest(_MAX_SHOWN, "n") if len(rows) > 2 * _MAX_SHOWN else rows, len(rows))
        )
    return parts


def _group_title(found: SubgroupFigures, group: str) -> str:
    return "Risk of a poor outcome" if found.titles[group] == BASELINE_RISK else found.titles[group]


def _title(found: SubgroupFigures, test: Any, units: Units) -> str:
    coding, title = units.coding, _group_title(found, test.group)
    return title + f", {arm_name(coding, coding.arms.index(test.arm))}" * coding.several


def _test_words(test: Any, n_levels: int, n_shown: int, units: Units) -> str:
    if math.isnan(test.p_value):
        return "Fewer than two levels have rows in both arms, so there is no test of interaction."
    said = f"Test of interaction: {p_words(test.p_value)}."
    if not math.isnan(test.sd_between):
        spread, most = (units.amount(value) for value in (test.sd_between, test.sd_between_upper))
        said += (
            f" Beyond chance, the effects of {test.levels:,} levels differ with a standard deviation of about "
            f"{spread}{f' {units.per}' * units.coding.binary} (at most {most}). Single levels differ more by chance."
        )
    return said + f" The largest {n_shown} of {n_levels:,} levels are shown." * (n_shown < n_levels)


def _effect_cells(row: Any, units: Units) -> list[str]:
    def seen(events: float, n: float) -> str:
        return "" if math.isnan(n) else f"{n:,.0f}" if math.isnan(events) else f"{events:,.0f}/{n:,.0f}"

    counts = [seen(row.get(f"events_{role}", math.nan), row[f"n_{role}"]) for role in ("control", "treated")]
    change = units.change(row["effect"], row["ci_lower"], row["ci_upper"])
    kind = "risk" if units.coding.binary else "mean"
    means = " → ".join(units.amount(row[f"{kind}_{role}"]) for role in ("control", "treated"))
    cells = [row["level"], *counts, "" if math.isnan(row["effect"]) else means, change]
    if not units.coding.binary:
        return cells
    ratio = "{risk_ratio:.2f} ({risk_ratio_ci_lower:.2f} to {risk_ratio_ci_upper:.2f})".format(**row)
    ratio = ratio.replace("to inf", "or more").replace("inf", "\u221e")
    # A number needed to treat means little unless the effect is clear.
    clear = row["ci_lower"] > 0 or row["ci_upper"] < 0
    needed = f"{abs(row['nnt']):,.0f}{' to harm' * (row['nnt'] < 0)}" if clear else ""
    return [*cells, "" if math.isnan(row["risk_ratio_ci_lower"]) else ratio, needed]


def _rule_table(title: str, rows: pd.DataFrame, shown: Any, units: Units) -> list[list[str]]:
    """The ``shown`` levels of one group, whose ``rows`` are those of every arm."""
    coding, shares = units.coding, rows.pivot(index="level", columns="arm", values="treated")
    given = [f"Given {arm_name(coding, arm)}" for arm in range(1, len(coding.arms))]
    table = [[f"{title}, under the rule", *given, f"Change ({rows['sample'].iloc[0]})", "Harmed"]]
    for row in rows.drop_duplicates("level").set_index("level").loc[shown].itertuples():
        harm = (
            ""
            if math.isnan(row.gain)
            else f"{units.count(row.harmed_lower)} to {units.count(row.harmed_upper)}"
        )
        gain = units.change(row.gain, row.gain_ci_lower, row.gain_ci_upper)
        table.append([row.Index, *map(units.count, shares.loc[row.Index, list(coding.arms[1:])]), gain, harm])
    return table


def _side_effect_table(
    title: str, records: list[Any], name: str, sample: str, units: Units
) -> list[list[str]]:
    def interval(row: Any, kind: str) -> str:
        values = [row[f"{kind}{part}:{name}"] for part in ("", "_ci_lower", "_ci_upper")]
        return (
            ""
            if np.isnan(values).any()
            else "{} ({} to {})".format(*(units.cases(own, "+") for own in values))
        )

    rows = [[f"{title}: extra {name} {units.per}", "With the arm", "NNH", f"Under the rule ({sample})"]]
    for row in records:
        needed = number_needed(row[f"nnh:{name}"]) if row[f"extra_ci_lower:{name}"] > 0 else ""
        rows.append([row["level"], interval(row, "extra"), needed, interval(row, "rule_extra")])
    return rows


def subgroup_blocks(found: SubgroupFigures, scores: ScoreTable, label: str = "") -> Blocks:
    units, sample = units_of(scores), found.shown["sample"].iloc[0]
    coding, control = units.coding, arm_name(units.coding, 0)
    seen = (
        "the events and people in each arm, the adjusted risks"
        if coding.binary
        else "each arm's people and mean"
    )
    blocks: Blocks = [
        f"Subgroups, in {measure_words(units, label)}, where {units.better} is better, with 95% intervals. "
        f"The first table of each gives {seen}, and the effect against "
        f"{control}."
        + " The number needed to treat (NNT) is given where the effect is clear."
        * coding.binary
    ]
    for test, rows, n_levels in _parts(found):
        title, arm = _title(found, test, units), arm_name(coding, coding.arms.index(test.arm))
        heading = [
            title,
            control,
            arm,
            ("Chances" if coding.counts_good else "Risks") if coding.binary else "Means",
            "Difference",
        ]
        records = rows.to_dict("records")
        blocks += [
            [
                heading + ["Risk ratio", "NNT"] * coding.binary,
                *(_effect_cells(row, units) for row in records),
            ],
            _test_words(test, n_levels, len(rows), units),
            *(_side_effect_table(title, records, name, sample, units) for name in scores.prices),
        ]
        if test.arm == coding.arms[-1]:
            blocks.append(
                _rule_table(
                    _group_title(found, test.group),
                    found.shown[found.shown["group"] == test.group],
                    rows["level"],
                    units,
                )
            )
    said = [
        f"Under the rule, those given an arm and those harmed are counted {units.per}, and the change is against "
        f"{giving(coding, [0])}.",
        *[_OF_REFITS] * (sample == HELD_OUT),
        *(unseen_sites_words(scores) if sample == HELD_OUT else ()),
        "The p-values and intervals do not allow for the number of subgroups, so look to the test of interaction "
        "before any one level.",
    ]
    if "clusters" in found.shown and (found.shown["clusters"] < FEW_CLUSTERS).any():
        said.append(
            f"A level with fewer than {FEW_CLUSTERS} clusters says little or nothing of other clusters."
        )
    if found.shown["level"].str.endswith(POOLED).any():
        said.append(
            f"Levels with under {MIN_PEOPLE} people in an arm are pooled, with the next smallest if need be. "
            "The tests are of the levels before pooling."
        )
    if "events_control" in found.shown and found.shown["events_control"].isna().any():
        said += [WITHHELD_MEANS] * (scores.nuisance is not None)
    if BASELINE_RISK in found.titles:
        said.append(
            f"The risk of a poor outcome is that with {control}, predicted without the person's own row."
        )
    return [*blocks, " ".join(said), *(f"Note: {note}" for note in found.notes)]


def forest_size(found: SubgroupFigures) -> tuple[float, float]:
    return 7.2, 1.3 + 0.26 * sum(len(rows) + 1.4 for _, rows, _ in _parts(found))


def plot_forest(found: SubgroupFigures, scores: ScoreTable, label: str, ax: Any) -> Any:
    ax, units, place = axes(ax, forest_size(found)), units_of(scores), 0.0
    coding, scale = units.coding, units.sign * (units.people if units.coding.binary else 1)
    left, right, headings = dict[float, str](), dict[float, str](), list[int]()
    for test, rows, n_levels in _parts(found):
        headings.append(len(left))
        left[place] = _title(found, test, units) + f" ({len(rows)} of {n_levels:,})" * (len(rows) < n_levels)
        right[place] = "" if math.isnan(test.p_value) else f"interaction {p_words(test.p_value)}"
        places = place + 1 + np.arange(len(rows))
        overall: Estimate = scores.ate(arm=coding.arms.index(test.arm))
        ax.vlines(scale * overall.estimate, place + 0.5, places[-1] + 0.5, GREY, ":")
        ax.hlines(places, scale * rows["ci_lower"], scale * rows["ci_upper"], BLUE)
        ax.scatter(
            scale * rows["effect"], places, 12 + 60 * rows["n"] / rows["n"].max(), BLUE, marker="s", zorder=3
        )
        for own, row in zip(places, rows.itertuples(), strict=True):
            left[own] = f"{row.level} ({row.n:,})"
            right[own] = units.change(row.effect, row.ci_lower, row.ci_upper)
        place = places[-1] + 1.4
    ax.axvline(0, color=INK, linewidth=0.8)
    ax.set_yticks(
        list(left), [plot_text(text if len(text) < 42 else f"{text[:40]}…") for text in left.values()]
    )
    for position in headings:
        ax.get_yticklabels()[position].set_fontweight("bold")
    for own, text in right.items():
        ax.text(1.02, own, text, transform=ax.get_yaxis_transform(), va="center", size="small")
    better = "right" if units.better == "higher" else "left"
    treatment = "each arm" if coding.several else arm_name(coding, 1)
    said = (
        f"Change in {measure_words(units, label)}",
        f"with {treatment}: better to the {better}.",
        "Dotted: the average effect.",
    )
    ax.set(ylim=(place - 0.7, -0.7), xlabel=plot_text(*said))
    ax.tick_params(axis="y", length=0)
    ax.grid(False, axis="y")
    ax.spines["left"].set_visible(False)
    return ax
