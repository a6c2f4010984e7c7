"""The report: one HTML file that needs no network."""

import io
import os
import re
import threading
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jinja2
import matplotlib
from markupsafe import Markup

from acupolicy.common import VERSION
from acupolicy.common.alerts import ignoring
from acupolicy.common.style import VERMILION, new_figure
from acupolicy.common.text import printable
from acupolicy.diagnostics.tables import Diagnosis
from acupolicy.evaluation.result import Result
from acupolicy.files import write_atomic
from acupolicy.heterogeneity.risk import BASELINE_RISK, baseline_risk
from acupolicy.policies.drawing import figure_size, plot_tree
from acupolicy.policies.rounding import ROUNDED
from acupolicy.policies.tree import PolicyTree
from acupolicy.policies.wording import tree_wording
from acupolicy.report import diagnostics, markup, summary
from acupolicy.report.confounding import robustness
from acupolicy.report.leaves import leaf_caption, leaf_rows
from acupolicy.report.study import study_rows
from acupolicy.report.sweep_plots import coordinates, default_metrics, plot_frontier
from acupolicy.report.units import units_of
from acupolicy.report.verdict import verdict_sentences
from acupolicy.results.heterogeneity import heterogeneity_of, qini_of, subgroups_of

_MAX_LEAVES_DRAWN = 16
# Matplotlib's settings are the whole process's, so one thread at a time may change them.
_SETTINGS = threading.Lock()


def write_report(
    path: str | os.PathLike[str],
    result: Result,
    frontier: Sequence[Result],
    title: str | None,
    notes: Sequence[str],
    command: str,
    subgroups: Any = None,
) -> None:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("acupolicy.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    coding, diagnosis = result.coding, result.run.diagnosis
    page = environment.get_template("report.html").render(
        title=title or f"A rule for {coding.treatment}, judged by {coding.outcome}",
        rule=_rule(result),
        goal=summary.goal_paragraph(result),
        study=(rows := study_rows(result)) and Markup(markup.html_table(rows)),
        context=summary.context(result),
        notes=[notes] if isinstance(notes, str) else notes,
        figures=Markup(markup.html_table(summary.table_rows(result))),
        remarks=summary.remarks(result),
        findings=summary.rival_findings(result),
        tree=_tree(result),
        variation=_variation(result, subgroups),
        frontier=frontier and _frontier(frontier, result),
        diagnostics=diagnosis and _diagnostics(diagnosis),
        several=coding.several,
        lost=result.run.scores.attrition is not None,
        hidden=result.confounding,
        dependence=result.goal.odds_ratio,
        settings={name: repr(value) for name, value in result.settings.items()},
        command=command,
        version=VERSION,
    )
    write_atomic(path, page)


def _rule(result: Result) -> dict[str, Any]:
    heading, sentences = summary.effects(result)
    return {
        "html": Markup(summary.rule_html(result)),
        "verdict": verdict_sentences(result),
        "robustness": robustness(result),
        "heading": heading,
        "sentences": sentences,
    }


def _tree(result: Result) -> dict[str, Any] | None:
    if not isinstance(tree := result.policy, PolicyTree) or not (rows := leaf_rows(result)):
        return None
    drawn = tree.n_leaves <= _MAX_LEAVES_DRAWN
    size = figure_size(tree.root, tree.shown_actions, "") if drawn else (0.0, 0.0)
    return {
        "svg": _svg(partial(plot_tree, tree.root, tree.shown_actions, ""), "The tree", size) if drawn else "",
        "inches": size[0],
        "leaves": Markup(markup.html_table(rows)),
        "rounded": ROUNDED if tree_wording(tree.root).is_rounded else "",
        "caption": leaf_caption(result),
    }


def _variation(result: Result, by: Any) -> dict[str, Any]:
    study, qini = result.run.exploration, qini_of(result)
    if by is None and baseline_risk(study.scores) is not None:
        by = BASELINE_RISK
    subgroups = None if by is None else subgroups_of(result, by)
    return {
        "test": Markup(markup.as_html(heterogeneity_of(result).blocks())),
        "forest": subgroups and _svg(subgroups.plot, "The effect in each subgroup", subgroups.size),
        "subgroups": subgroups and Markup(markup.as_html(subgroups.blocks())),
        "curves": [_svg(qini.plot, "The Qini curve"), _svg(qini.plot_harm, "Bounds on harm along the curve")],
        "qini": Markup(markup.as_html(qini.blocks())),
    }


def _frontier(results: Sequence[Result], own: Result) -> dict[str, Any]:
    sample, comparators = own.sample, list(dict.fromkeys(result.goal.comparator for result in results))

    people = units_of(own.run.scores).people

    x_name, y_name = default_metrics(results)

    def draw(ax: Any) -> None:
        plot_frontier(results, x_name, y_name, sample, comparators, own.coding, ax, people)
        xs, ys = (coordinates(results, name, sample, own.coding, people)[0] for name in (x_name, y_name))
        for i, (x, y) in enumerate(zip(xs, ys, strict=True)):
            ax.plot(x, y, "*", ms=20, color=VERMILION, mec="white", gid=f"point-{i}", clip_on=False)

    stops = [
        _rule(result) | {"comparator": result.goal.comparator, "utility": _goal_label(result)}
        for result in results
    ]
    likeness = [
        (r.goal.utility == own.goal.utility, r.prices == own.prices, r.goal.comparator == own.goal.comparator)
        for r in results
    ]
    return {
        "svg": _svg(draw, "The frontier, with a point for each rule"),
        "of_side_effect": x_name != "harmed_upper",
        "stops": stops,
        "comparators": comparators,
        "start": likeness.index(max(likeness)),
    }


def _goal_label(result: Result) -> str:
    return ", ".join(
        [str(result.goal.utility), *(f"{name} {price:g}" for name, price in result.goal.prices.items())]
    )


def _diagnostics(found: Diagnosis) -> dict[str, Any]:
    plots = [_svg(partial(diagnostics.plot_overlap, found), "Overlap")]
    plots.append(_svg(partial(diagnostics.plot_balance, found), "Balance", (5.8, 4.8)))
    for model in dict.fromkeys(name.split()[0] for name in found.calibration["model"]):
        plots.append(_svg(partial(diagnostics.plot_calibration, found, model), f"Calibration of the {model}"))
    return {
        "sentences": diagnostics.sentences(found),
        "plots": plots,
        "learners": Markup(markup.as_html([diagnostics.learner_rows(found)])),
    }


def _svg(draw: Callable[..., Any], label: str, size: tuple[float, float] = (5.2, 4.0)) -> Markup:
    figure, text = new_figure(*size), io.StringIO()
    draw(ax=figure.subplots())
    with (
        _SETTINGS,
        matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": label}),
        ignoring(message="Glyph .* missing"),  # The browser sets the text, in its own fonts.
    ):
        figure.savefig(text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    body = text.getvalue()[text.getvalue().index("<svg") :]
    # Matplotlib numbers its groups from 1 in every picture, and ids must be unique in a page.
    body = re.sub(r'<g id="(?!point-)[^"]*"', "<g", body)
    return Markup(body.replace("<svg", f'<svg role="img" aria-label="{label}"', 1))
