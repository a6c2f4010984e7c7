"""The Qini curve in words and as a plot."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.estimate import Estimate
from acupolicy.common.privacy import pools
from acupolicy.common.style import GREY, MARKERS, SERIES, VERMILION, axes, plot_text
from acupolicy.effects.qini import QiniCurves
from acupolicy.report.markup import Blocks
from acupolicy.report.names import arm_name, counted_outcome
from acupolicy.report.units import Units, units_of
from acupolicy.scores.table import ScoreTable

_SHARES_SHOWN = (0.1, 0.25, 0.5, 0.75, 1.0)


def _points(curves: QiniCurves, scores: ScoreTable, label: str) -> pd.DataFrame:
    """Those of an arm's curve that lie at least ten people apart."""
    rows = curves.table[curves.table["arm"] == label]
    steps = np.diff(rows["share"]) * scores.rows_offered(scores.coding.arms.index(label)).sum()
    return rows[np.diff([-1, *pools(steps), -1]) != 0]


def _gain_words(units: Units, label: str | None) -> str:
    """Higher is better, whichever outcome is counted."""
    coding, (sign, counted) = units.coding, counted_outcome(units.coding, label)
    if coding.binary:
        return f"{counted} {'gained' if sign > 0 else 'prevented'} {units.per}"
    return f"{'rise' if coding.sign > 0 else 'fall'} in mean {coding.outcome}"


def _interval(figure: Estimate, units: Units) -> str:
    estimate, low, high = (
        units.amount(own, finer=1) for own in (figure.estimate, figure.ci_lower, figure.ci_upper)
    )
    return f"{estimate} (95% interval {low} to {high})"


def _finding(area: Estimate) -> str:
    if area.ci_lower > 0:
        return "does better than"
    return "does worse than" if area.ci_upper < 0 else "is not shown to do better than"


def qini_blocks(curves: QiniCurves, scores: ScoreTable, confounding: float, outcome_label: str) -> Blocks:
    units, coding = units_of(scores), scores.coding
    blocks: Blocks = []
    for label, area in curves.areas.items():
        arm, rows = arm_name(coding, coding.arms.index(label)), _points(curves, scores, label)
        said = (
            f"Giving {arm} first to those with the highest predicted effect {_finding(area)} giving it at random. "
            f"The area between the two curves, in {_gain_words(units, outcome_label)}, is {_interval(area, units)}."
        )
        if (by_risk := curves.risk_areas.get(label)) is not None:
            said += f" Taking those at highest risk first has an area of {_interval(by_risk, units)}."
        gains = f"Share given {arm}: {_gain_words(units, None)}"
        table, harms = (
            [[gains, "By effect (95% interval)", "At random", "By risk"]],
            [[f"Share given {arm}", f"Harmed {units.per}"]],
        )
        for row in rows[rows["share"].isin(_SHARES_SHOWN)].itertuples():
            gain, low, high, random, risk = map(
                units.amount, (row.gain, row.ci_lower, row.ci_upper, row.at_random, row.by_risk)
            )
            harm = f"{units.count(row.harmed_lower)} to {units.count(row.harmed_upper)}"
            table.append([f"{row.share:.0%}", f"{gain} ({low} to {high})", random, risk])
            harms.append([f"{row.share:.0%}", harm])
        blocks += [said, table if by_risk else [row[:3] for row in table], harms]
    said = (
        "The figures count everybody in the study, treated or not. Each person was ranked by a model that had not "
        "seen their row. Those models learned from half of the rows on average, so one that learns from all may do "
        "better. They rank by the effect on the outcome alone, whatever the goal."
    )
    return [*blocks, said + " The curve allows for no hidden confounding." * (confounding > 1)]


def plot_qini(curves: QiniCurves, scores: ScoreTable, outcome_label: str, harm: bool, ax: Any) -> Any:
    ax, units, coding = axes(ax), units_of(scores), scores.coding
    scale = units.people if coding.binary or harm else 1
    for label in curves.areas:
        rows = _points(curves, scores, label)
        arm, share = coding.arms.index(label), 100 * rows["share"]
        colour, whose = SERIES[(arm - 1) % len(SERIES)], plot_text(f"{label}: " * coding.several)
        style = (
            {"marker": MARKERS[(arm - 1) % len(MARKERS)], "markevery": 4, "ms": 5} if coding.several else {}
        )
        if harm:
            ends = (scale * rows[end].clip(0, 1) for end in ("harmed_lower", "harmed_upper"))
            for end, line, name in zip(ends, ("--", "-"), ("at best", "at worst"), strict=True):
                ax.plot(share, end, line, color=colour, label=whose + name, **style)
            continue
        ax.fill_between(
            share, scale * rows["ci_lower"], scale * rows["ci_upper"], color=colour, alpha=0.18, lw=0
        )
        ax.plot(share, scale * rows["gain"], color=colour, lw=2, label=f"{whose}by predicted effect", **style)
        for name, line, own in (("by_risk", "--", VERMILION), ("at_random", ":", GREY)):
            if rows[name].notna().any():
                words = whose + name.replace("_", " ")
                ax.plot(
                    share,
                    scale * rows[name],
                    line,
                    color=colour if coding.several else own,
                    label=words,
                    **style,
                )
    gain = textwrap.wrap(_gain_words(units, outcome_label), 36)
    treatment = "the arm" if coding.several else arm_name(coding, 1)
    ax.set(
        xlim=(0, 100),
        xlabel=plot_text(f"Share of people given {treatment} (%)"),
        ylabel=f"People harmed {units.per}"
        if harm
        else plot_text(gain[0][0].upper() + gain[0][1:], *gain[1:]),
    )
    title = (
        "Bounds on harm, treating by predicted effect"
        if harm
        else "Whom to treat first: held-out, with a 95% band"
    )
    ax.set_title(title, size=10)
    beneath = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.18), "ncols": 2} if coding.several else {}
    ax.legend(frameon=False, fontsize="small", **beneath)
    return ax
