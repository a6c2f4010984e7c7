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
from acupolicy.common.estimate import Estimate
from acupolicy.common.style import VERMILION, new_figure
from acupolicy.common.text import printable
from acupolicy.diagnostics.tables import Diagnosis
from acupolicy.evaluation.metrics import ESTIMATE_COLUMNS, effect_names
from acupolicy.evaluation.result import Result
from acupolicy.files import write_atomic
from acupolicy.policies import nodes
from acupolicy.policies.drawing import figure_size
from acupolicy.policies.rounding import ROUNDED
from acupolicy.policies.tree import PolicyTree
from acupolicy.policies.wording import tree_wording
from acupolicy.report import diagnostics, markup, summary, wording
from acupolicy.report.confounding import robustness
from acupolicy.report.labels import show, show_interval
from acupolicy.report.sweep_plots import coordinates, plot_frontier
from acupolicy.report.units import units_of
from acupolicy.report.verdict import verdict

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
        context=summary.context(result),
        notes=[notes] if isinstance(notes, str) else notes,
        figures=Markup(markup.html_table(summary.table_rows(result))),
        remarks=summary.remarks(result),
        tree=_tree(result),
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
    units = units_of(result.run.scores)
    return {
        "html": Markup(result.policy._repr_html_()),
        "verdict": verdict(result),
        "robustness": robustness(result),
        "sample": result.sample,
        "cross_validated": bool(result.refits),
        "people": f"{units.people:,}",
        "sentences": wording.per_thousand(result.figures[result.sample], units),
    }


def _tree(result: Result) -> dict[str, Any] | None:
    tree, leaves, coding = result.policy, result.leaves, result.coding
    if not isinstance(tree, PolicyTree) or leaves is None:
        return None
    units = units_of(result.run.scores)
    words, names = tree_wording(tree.root), effect_names(coding)
    heads = coding.arms[1:] if coding.several else [f"Effect{' (points)' * coding.binary}", "95% interval"]
    rows = [["Who", "Decision", "Rows", *heads]]
    paths = [words.leaf(path) for path, _ in nodes.leaves(tree.root)]
    for (leaf, decision, n), own in leaves[leaves["metric"].isin(names)].groupby(["leaf", "decision", "n"]):
        rows.append([paths[leaf], decision, f"{n:,}"])
        for effect in (Estimate(*values) for values in own[ESTIMATE_COLUMNS].to_numpy()):
            cells = [
                show(effect.estimate, "effect", units) if n else "",
                show_interval(effect, "effect", units),
            ]
            rows[-1] += ["{} ({})".format(*cells)] if coding.several else cells
    drawn = tree.n_leaves <= _MAX_LEAVES_DRAWN
    size = figure_size(tree.root, tree.shown_actions, tree.heading()[1]) if drawn else (0.0, 0.0)
    return {
        "svg": _svg(tree.plot, "The tree", size) if drawn else "",
        "inches": size[0],
        "leaves": Markup(markup.html_table(rows)),
        "rounded": ROUNDED if words.is_rounded else "",
        "key": f"Each arm's effect against the control{', in points' * coding.binary}, with its 95% interval."
        * coding.several,
        "sample": leaves["sample"].iloc[0],
    }


def _frontier(results: Sequence[Result], own: Result) -> dict[str, Any]:
    sample, comparators = own.sample, list(dict.fromkeys(result.goal.comparator for result in results))

    def draw(ax: Any) -> None:
        plot_frontier(results, "harmed_upper", "missed_upper", sample, comparators, own.coding, ax)
        xs, ys = (
            coordinates(results, name, sample, own.coding)[0] for name in ("harmed_upper", "missed_upper")
        )
        for i, (x, y) in enumerate(zip(xs, ys, strict=True)):
            ax.plot(x, y, "*", ms=20, color=VERMILION, mec="white", gid=f"point-{i}", clip_on=False)

    stops = [
        _rule(result) | {"comparator": result.goal.comparator, "utility": str(result.goal.utility)}
        for result in results
    ]
    likeness = [
        (r.goal.utility == own.goal.utility, r.goal.comparator == own.goal.comparator) for r in results
    ]
    return {
        "svg": _svg(draw, "Missed against harmed, at worst, for each rule"),
        "stops": stops,
        "comparators": comparators,
        "start": likeness.index(max(likeness)),
    }


def _diagnostics(found: Diagnosis) -> dict[str, Any]:
    plots = [_svg(partial(diagnostics.plot_overlap, found), "Overlap")]
    plots.append(_svg(partial(diagnostics.plot_balance, found), "Balance", (5.8, 4.8)))
    for model in dict.fromkeys(name.split()[0] for name in found.calibration["model"]):
        plots.append(_svg(partial(diagnostics.plot_calibration, found, model), f"Calibration of the {model}"))
    return {"sentences": diagnostics.sentences(found), "plots": plots}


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
