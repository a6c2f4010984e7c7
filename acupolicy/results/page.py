"""The report: one HTML file that needs no network."""

import math
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from markupsafe import Markup

from acupolicy.common import VERSION
from acupolicy.effects.risk import BASELINE_RISK, baseline_risk
from acupolicy.evaluation.findings import RULE, Findings
from acupolicy.evaluation.recommendation import choose
from acupolicy.evaluation.result import Result
from acupolicy.evaluation.weighing import findings_of
from acupolicy.files.atomic import check_outputs, transaction, write_atomic
from acupolicy.report import leaves, rivals
from acupolicy.report.answers import answers_of, robustness
from acupolicy.report.capped_groups import group_rows
from acupolicy.report.details import details_of, flip_words
from acupolicy.report.exhibits import Exhibits
from acupolicy.report.figure_tables import result_tables
from acupolicy.report.markup import Blocks, as_html
from acupolicy.report.names import capitalised
from acupolicy.report.phrases import Phrases
from acupolicy.report.sentences import render, say
from acupolicy.report.study import reading_rows, study_rows, study_words
from acupolicy.report.sweeps import STANDARDS, Swept, flip_of, goal_key, price_name
from acupolicy.report.tables import Table
from acupolicy.report.units import units_of
from acupolicy.report.write_up import write_up, write_up_text
from acupolicy.results.diagnostics import Diagnostics
from acupolicy.results.heterogeneity import heterogeneity_of, qini_of, subgroups_of
from acupolicy.rules.drawing import figure_size, plot_tree
from acupolicy.rules.tree import PolicyTree

_MAX_LEAVES_DRAWN, _MAX_MODIFIERS, _MAX_LEVELS = 16, 3, 12
# In inches. A wider tree cannot stand beside the answers.
_NARROW = 7
_Path = str | os.PathLike[str]


def known_files(path: _Path, assets: _Path | None) -> list[_Path]:
    """The files that every report writes. The names of its other assets depend on what it finds."""
    always = ("report-study.csv", "report-outcomes.csv", "report-write-up.txt")
    return [path] if assets is None else [path, *(Path(assets, name) for name in always)]


def write_report(
    path: _Path,
    result: Result,
    frontier: Sequence[Result],
    title: str | None,
    notes: Sequence[str],
    command: str,
    subgroups: Any = None,
    assets: _Path | None = None,
) -> None:
    """The learned rule is on the first screen only if it is the one to follow."""
    check_outputs(known_files(path, assets))
    found, said, show = findings_of(result), details_of(result), Exhibits(assets is not None)
    tree, inches = _tree(show, *leaves.tree_parts(result)) if _is_drawn(result.policy) else (Markup(), 0.0)
    recommended = choose(found).action == found.learned
    who = show.blocks("who-gets-what", leaves.who_gets_what(result)[::-1])  # With the caption on top.
    words = Phrases(found)
    price = said.price or (flip_words(result) if frontier else "")
    page = render(
        "report.html",
        title=title
        or f"Comparing {words.names(result.scores.treatments)} with {words.name(0)}: {words.outcome}",
        answers=answers_of(found),
        pictures=(tree if recommended else Markup()) + _outcomes(found, show),
        wide=recommended and inches > _NARROW,
        study=study_words(result),
        robustness=robustness(found),
        recommended=recommended,
        tree=tree,
        who=result.policy.features and who,
        said=said,
        capped=result.study.capped_groups and show.blocks("capped-groups", group_rows(result)[::-1]),
        variation=_variation(result, subgroups, show),
        price=show.blocks("flips", [said.harm, price, leaves.flip_rows(result)]),
        frontier=frontier and _frontier(frontier, result, show),
        own_notes=[*map(str, found.doubts), *([notes] if isinstance(notes, str) else notes)],
        notes=[str(note) for note in result.notes if not (note.doubt or note.is_notice)],
        result=result,
        write_up=write_up(result),
        as_read=show.blocks("study", [study_rows(result)])
        + show.blocks("reading", [reading_rows(result.scores, result.notes, result.study)]),
        figures=(Markup() if result.policy.features else who)
        + show.blocks("outcomes", [rivals.option_rows(found), said.effects])
        + show.blocks("figures", [*result_tables(result), *leaves.arm_rows(result), said.samples]),
        diagnostics=result.run.diagnosis and _diagnostics(Diagnostics(result.run.diagnosis), show),
        command=command,
        version=VERSION,
    )
    with transaction():
        write_atomic(path, page)
        if assets is not None:
            show.files["report-write-up.txt"] = write_up_text(result).encode()
            for name, content in show.files.items():
                write_atomic(Path(assets, name), content)


def write_validation(
    path: _Path, title: str, found: Findings, policy: Any, sections: dict[str, Blocks], command: str = ""
) -> None:
    """The report of a rule that was learned elsewhere. Its tree has no figures, which would be of the old study."""
    show = Exhibits(False)
    tree, inches = Markup(), 0.0
    if _is_drawn(policy):
        tree, inches = _tree(
            show, policy.root, [[capitalised(own)] for own in policy.rules()["decision"]], ""
        )
    shown = {
        heading: show.blocks(re.sub(r"\W+", "-", heading.lower()), blocks) if any(blocks) else ""
        for heading, blocks in sections.items()
    }
    pictures, wide = tree + _outcomes(found, show), inches > _NARROW
    values = {"title": title, "study": "", "sections": shown, "command": command}
    write_atomic(path, render("page.html", answers=answers_of(found), pictures=pictures, wide=wide, **values))


def _tree(show: Exhibits, *parts: Any) -> tuple[Markup, float]:
    """The picture, and its width in inches. The ``parts`` are those of `plot_tree`."""
    size, title = figure_size(*parts), "The rule as a tree. The table of its groups says the same."
    return show.figure("tree", title, partial(plot_tree, *parts), size), size[0]


def _is_drawn(policy: Any) -> bool:
    return isinstance(policy, PolicyTree) and 1 < policy.n_leaves <= _MAX_LEAVES_DRAWN


def _outcomes(found: Findings, show: Exhibits) -> Markup:
    draw = partial(rivals.plot_outcomes, found)
    return show.figure("outcomes", "Outcomes under each option", draw, rivals.outcomes_size(found))


def _variation(result: Result, by: Any, show: Exhibits) -> dict[str, Any]:
    """Unless subgroups are named, they are the quarters of baseline risk and the clearest effect modifiers."""
    qini, study, picked = qini_of(result, doubts_told=True), result.run.exploration, []
    if by is None:
        columns = map(
            study.covariates.column, study.test.overall.clear_modifiers if study.test.overall.shown else ()
        )
        picked = [own.name for own in columns if len(own.levels) <= _MAX_LEVELS][:_MAX_MODIFIERS]
        by = (picked or None) if baseline_risk(study.scores) is None else [BASELINE_RISK, *picked]
    subgroups = None if by is None else subgroups_of(result, by, doubts_told=True)
    finding, *modifiers = heterogeneity_of(result, doubts_told=True).blocks()
    *curves, method = qini.blocks()
    return {
        "finding": finding,
        "picked": picked,
        "forest": show.figure("forest", "The effect in each subgroup", subgroups.plot, subgroups.size)
        if subgroups
        else "",
        "order": [own for own in curves if isinstance(own, str)],
        "qini": show.figure("qini", "The Qini curve", qini.plot),
        "subgroups": show.blocks("modifiers", modifiers)
        + show.blocks("subgroups", subgroups.blocks() if subgroups else []),
        "curves": show.blocks("qini", [*(own for own in curves if isinstance(own, Table)), method]),
        "harm": show.figure("qini-harm", "Bounds on harm along the curve", qini.plot_harm),
    }


def _frontier(results: Sequence[Result], own: Result, show: Exhibits) -> dict[str, Any]:
    units = units_of(own.scores)
    swept = Swept(results, pd.DataFrame(map(goal_key, results)), own.sample, units.people)
    name, flip = swept.price, flip_of(own, swept.price)
    likeness = [
        (r.goal.utility == own.goal.utility, r.prices == own.prices, r.goal.comparator == own.goal.comparator)
        for r in results
    ]
    trade = partial(swept.plot_frontier, *swept.trade_off, swept.comparators)
    by_price = partial(swept.plot_prices, name or "", flip)
    table: Blocks = [swept.table(), say("tables.sweep", sample=own.sample, units=units)]
    return {
        "subject": price_name(name) if name else "goal",
        "figure": show.figure("prices", "What each price does", by_price, (5.2, 4.8)) if name else "",
        "trade": show.figure("frontier", "The frontier, with a point for each rule", trade),
        "table": show.blocks(f"prices-{own.sample}", table),
        "stops": [_stop(result, name) for result in results],
        "comparators": {comparator: STANDARDS[comparator] for comparator in swept.comparators},
        "start": likeness.index(max(likeness)),
        "flip": "" if math.isnan(flip) else f"{flip:.3g}",
    }


def _stop(result: Result, name: str | None) -> dict[str, Any]:
    """What the slider shows of one rule."""
    goal, parts, found = result.goal, goal_key(result), findings_of(result)
    label = ", ".join([str(goal.utility), *(f"{own} {price:g}" for own, price in goal.prices.items())])
    rule = leaves.who_gets_what(result)[0] if found.learned == RULE else ""
    return {
        "comparator": goal.comparator,
        "value": parts[name] if name else "",
        "label": capitalised(f"{price_name(name)}: {parts[name]:g}") if name else label,
        "answers": answers_of(found),
        "rule": Markup(
            as_html([replace(rule, columns=rule.columns[:3]) if isinstance(rule, Table) else rule])
        ),
    }


def _diagnostics(found: Diagnostics, show: Exhibits) -> Markup:
    plots = [
        show.figure("overlap", "Overlap", found.plot_overlap),
        show.figure("balance", "Balance", found.plot_balance, (5.8, 4.8)),
    ]
    for model in dict.fromkeys(name.split()[0] for name in found.calibration["model"]):
        draw = partial(found.plot_calibration, model)
        plots.append(show.figure(f"calibration-{model}", f"Calibration of the {model}", draw))
    words = show.blocks("learners", found.blocks())
    return words + Markup('<div class="pair">{}</div>').format(Markup().join(plots))
