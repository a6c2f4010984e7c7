"""The Qini curve in words, as tables and as a plot."""

import textwrap
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.privacy import pools
from acupolicy.common.style import GREY, MARKERS, SERIES, VERMILION, axes, plot_text
from acupolicy.effects.qini import QiniCurves
from acupolicy.minimax.metric import HARMED
from acupolicy.report.labels import format_of
from acupolicy.report.markup import Blocks
from acupolicy.report.names import arm_name, capitalised, measure_words
from acupolicy.report.sentences import say
from acupolicy.report.tables import Column, Format, Table
from acupolicy.report.units import Units, units_of
from acupolicy.scores.table import ScoreTable

_SHARES_SHOWN = (0.1, 0.25, 0.5, 0.75, 1.0)


def _points(curves: QiniCurves, scores: ScoreTable, label: str) -> pd.DataFrame:
    """Those of an arm's curve that lie at least ten people apart."""
    rows = curves.table[curves.table["arm"] == label].rename(
        columns=lambda name: name.replace("ci_", "gain_")
    )
    steps = np.diff(rows["share"]) * scores.rows_offered(scores.coding.arms.index(label)).sum()
    return rows[np.diff([-1, *pools(steps), -1]) != 0]


def _gain_words(units: Units, label: str | None) -> str:
    """Higher is better, whichever outcome is counted."""
    return f"{'rise' if units.better == 'higher' else 'fall'} in {measure_words(units, label)}"


def qini_blocks(curves: QiniCurves, scores: ScoreTable, confounding: float, outcome_label: str) -> Blocks:
    units, coding, blocks = units_of(scores), scores.coding, Blocks()
    gain = Format(0, scale=units.people) if coding.binary else Format(digits=3)
    number = replace(gain, decimals=1).text if coding.binary else gain.text
    for label, area in curves.areas.items():
        arm, rows = arm_name(coding, coding.arms.index(label)), _points(curves, scores, label)
        columns = [
            Column(f"Given {arm} (%)", "share", Format(0, scale=100)),
            Column("Gain by effect (95% CI)", "gain", gain),
            Column("At random", "at_random", gain),
            Column("By risk", "by_risk", gain),
            Column("By your score", "by_score", gain),
            Column(f"Harmed {units.per}", "harmed", format_of(HARMED, units)),
        ]
        by_risk, words = curves.risk_areas.get(label), _gain_words(units, outcome_label)
        own = {"by_score": curves.score_areas.get(label), "lead": curves.leads.get(label)}
        blocks.append(
            say("effects.qini", arm=arm, area=area, by_risk=by_risk, gain=words, number=number, **own)
        )
        blocks.append(Table(rows[rows["share"].isin(_SHARES_SHOWN)], columns))
    return [*blocks, say("effects.qini_method", hidden=confounding > 1, partly=coding.partly_offered)]


def plot_qini(curves: QiniCurves, scores: ScoreTable, outcome_label: str, harm: bool, ax: Any) -> Any:
    ax, units, coding = axes(ax), units_of(scores), scores.coding
    scale = units.people if coding.binary or harm else 1
    lines = [("gain", "-", None, "by predicted effect"), ("by_risk", "--", VERMILION, "by risk")]
    lines += [("by_score", "-.", "black", "by your score")] * bool(curves.leads)
    lines.append(("at_random", ":", GREY, "at random"))
    title, measure = "Whom to treat first: held-out, with a 95% band", _gain_words(units, outcome_label)
    if harm:
        lines = [("harmed_lower", "--", None, "at best"), ("harmed_upper", "-", None, "at worst")]
        title, measure = "Bounds on harm, treating by predicted effect", f"people harmed {units.per}"
    for label in curves.areas:
        rows, place = _points(curves, scores, label), (coding.arms.index(label) - 1) % len(SERIES)
        share, colour = 100 * rows["share"], SERIES[place]
        if not harm:
            ax.fill_between(
                share, scale * rows["gain_lower"], scale * rows["gain_upper"], fc=colour, alpha=0.18
            )
        for name, line, own, words in (own for own in lines if rows[own[0]].notna().any()):
            style: dict[str, Any] = {"color": own or colour, "label": words}
            if coding.several:
                style = {"color": colour, "label": plot_text(f"{label}: {words}"), "marker": MARKERS[place]}
            ax.plot(
                share, scale * (rows[name].clip(0, 1) if harm else rows[name]), line, markevery=4, **style
            )
    treatment = "the arm" if coding.several else arm_name(coding, 1)
    ax.set(xlim=(0, 100), xlabel=plot_text(f"Share of people given {treatment} (%)"))
    ax.set_ylabel(plot_text(*textwrap.wrap(capitalised(measure), 36)))
    ax.set_title(title, size=10)
    beneath = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.18), "ncols": 2} if coding.several else {}
    ax.legend(frameon=False, fontsize="small", **beneath)
    return ax
