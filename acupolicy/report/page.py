"""The report: one HTML file that needs no network."""

import io
import os
import re
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import jinja2
import matplotlib
from markupsafe import Markup

import acupolicy
from acupolicy.files import write_atomic
from acupolicy.policies import nodes
from acupolicy.policies.drawing import DIGITS, figure_size
from acupolicy.policies.tree import PolicyTree
from acupolicy.report import markup
from acupolicy.report.diagnostics import Diagnostics
from acupolicy.report.labels import show, show_interval
from acupolicy.report.summary import Summary
from acupolicy.report.sweep_plots import coordinates
from acupolicy.scores.estimate import Estimate
from acupolicy.style import VERMILION, new_figure
from acupolicy.text import printable

if TYPE_CHECKING:
    from acupolicy.report.sweeps import Frontier

_MOST_LEAVES_DRAWN = 16


def write_report(
    path: str | os.PathLike[str],
    summary: Summary,
    frontier: "Frontier | None",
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
    coding = summary._coding
    page = environment.get_template("report.html").render(
        title=title or f"A rule for {coding.treatment}, judged by {coding.outcome}",
        rule=_rule(summary),
        context=summary._context(),
        notes=[notes] if isinstance(notes, str) else notes,
        figures=Markup(markup.html_table(summary._figure_rows())),
        remarks=summary._remarks(),
        tree=_tree(summary),
        frontier=frontier and _frontier(frontier, summary),
        diagnostics=summary._diagnostics and _diagnostics(summary._diagnostics),
        dependence=summary._result.goal.odds_ratio,
        settings={name: repr(value) for name, value in summary._settings.items()},
        command=command,
        version=acupolicy.__version__,
    )
    write_atomic(path, page)


def _rule(summary: Summary) -> dict[str, Any]:
    return {
        "html": Markup(summary.policy._repr_html_()),
        "verdict": summary.verdict,
        "sample": summary._sample,
        "cross_validated": bool(summary._result.refits),
        "sentences": summary._per_thousand(),
    }


def _tree(summary: Summary) -> dict[str, Any] | None:
    tree, leaves, coding = summary.policy, summary.leaves, summary._coding
    if not isinstance(tree, PolicyTree) or leaves is None:
        return None
    rows = [["Who", "Decision", "Rows", f"Effect{' (points)' * coding.binary}", "95% interval"]]
    paths = [nodes.path_words(path, DIGITS) for path, _ in nodes.leaves(tree.root)]
    for leaf in leaves[leaves["metric"] == "effect"].itertuples():
        effect = Estimate(leaf.estimate, leaf.std_error, leaf.ci_lower, leaf.ci_upper)
        shown = show(effect.estimate, "effect", coding) if leaf.n else ""
        rows.append(
            [paths[leaf.leaf], leaf.decision, f"{leaf.n:,}", shown, show_interval(effect, "effect", coding)]
        )
    size = figure_size(tree.root)
    return {
        "svg": _svg(tree.plot, "The tree", size) if tree.n_leaves <= _MOST_LEAVES_DRAWN else "",
        "inches": size[0],
        "leaves": Markup(markup.html_table(rows)),
        "sample": leaves["sample"].iloc[0],
    }


def _frontier(frontier: "Frontier", own: Summary) -> dict[str, Any]:
    results, sample = [summary._result for summary in frontier.summaries], frontier._samples[0]

    def draw(ax: Any) -> None:
        frontier.plot(ax=ax)
        xs, ys = (
            coordinates(results, name, sample, own._coding)[0] for name in ("harmed_upper", "missed_upper")
        )
        for i, (x, y) in enumerate(zip(xs, ys, strict=True)):
            ax.plot(
                x,
                y,
                "*",
                markersize=20,
                color=VERMILION,
                markeredgecolor="white",
                gid=f"point-{i}",
                clip_on=False,
            )

    stops = [
        _rule(summary) | {"comparator": result.goal.comparator, "utility": str(result.goal.utility)}
        for summary, result in zip(frontier.summaries, results, strict=True)
    ]
    likeness = [
        (r.goal.utility == own._result.goal.utility, r.goal.comparator == own._result.goal.comparator)
        for r in results
    ]
    return {
        "svg": _svg(draw, "Missed against harmed, at worst, for each rule"),
        "stops": stops,
        "comparators": list(dict.fromkeys(stop["comparator"] for stop in stops)),
        "start": likeness.index(max(likeness)),
    }


def _diagnostics(diagnostics: Diagnostics) -> dict[str, Any]:
    models = dict.fromkeys(name.split()[0] for name in diagnostics.calibration["model"])
    plots = [_svg(diagnostics.plot_overlap, "Overlap"), _svg(diagnostics.plot_balance, "Balance", (5.2, 4.6))]
    plots += [
        _svg(partial(diagnostics.plot_calibration, model), f"Calibration of the {model}") for model in models
    ]
    return {"sentences": diagnostics._sentences(), "plots": plots}


def _svg(draw: Callable[..., Any], label: str, size: tuple[float, float] = (5.2, 4.0)) -> Markup:
    figure, text = new_figure(*size), io.StringIO()
    draw(ax=figure.subplots())
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": label}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The browser sets the text, in its own fonts.
        figure.savefig(text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    body = text.getvalue()[text.getvalue().index("<svg") :]
    # Matplotlib numbers its groups from 1 in every picture, and ids must be unique in a page.
    body = re.sub(r'<g id="(?!point-)[^"]*"', "<g", body)
    return Markup(body.replace("<svg", f'<svg role="img" aria-label="{label}"', 1))
