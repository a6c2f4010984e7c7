"""The commands that learn from a user's file."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

import acupolicy as acu
from acupolicy.cli import options, running
from acupolicy.cli.options import HeadedCommand, option
from acupolicy.common.notes import warn
from acupolicy.errors import InputError

_STUDY = options.together(click.argument("file"), options.roles(required=True), options.GOAL)
_METHOD = options.together(options.RULE, options.SCORING, options.READING, options.RUNNING)
_REPORT = options.together(
    options.REPORT,
    option("--assets DIR", "Also save the report's tables as CSV, and its figures as SVG and PDF."),
)


def _report_options(report: str | None, flags: dict[str, Any], others: list[Any]) -> dict[str, Any]:
    """The further arguments of the report, taken out of the flags. Its files are checked now, with the ``others``."""
    from acupolicy.files import check_outputs

    given = {name: value for name in ("title", "assets") if (value := flags.pop(name)) is not None}
    if report is not None:
        from acupolicy.results.page import known_files

        others = [*others, *known_files(report, given.get("assets"))]
    elif given:
        raise InputError(f"--{next(iter(given))} is for the report. Give --report FILE.html too.")
    check_outputs(others)
    return given | {"command": running.command_line()}


def _read(file: str, flags: dict[str, Any], out: str | None) -> tuple[Any, Any, Any, list[str], Any]:
    """The model to fit, the table and its design, the subgroups to show, and the prices to try."""
    from acupolicy.cli import inputs
    from acupolicy.rules.learning.policy_classes import UNCONSTRAINED, named_columns
    from acupolicy.rules.saving import cannot_save

    if out is not None and flags["policy_class"] in UNCONSTRAINED:
        raise InputError(f"{cannot_save(flags['policy_class'] + ' rule')} Or leave out --out.")
    table = inputs.open_file(file, flags)
    design = inputs.design_from(flags, table)
    prices = inputs.by_column(flags.pop("prices", ()), table, "--prices")
    subgroups = flags.pop("subgroups", ())
    inputs.check_score(flags.pop("score", None), table, design)
    model = inputs.model_from(flags, table, design)
    named = [*(prices or ()), *((model.caps and model.caps.side_effects) or ())]
    design = replace(design, side_effects=dict.fromkeys(named, 0.0) | (design.side_effects or {}) or None)
    subgroups = inputs.subgroups_from(subgroups, table, design)
    if design.adjust is None and design.exclude is None:
        inputs.ask(table, design, inputs.without_role(table, design, table.columns))
    frame = inputs.read_study(
        table, design, {}, [*(model.features or ()), *named_columns(model.policy_class)]
    )
    warn(*table.notes)
    running.announce(f"Learning from {len(frame):,} rows", flags)
    return model, frame, design, subgroups, prices


def _fit_for_frontier(model: Any, frame: Any, design: Any, losses: Any, names: list[str], prices: Any) -> Any:
    """As `MinimaxPolicy.fit`, but a goal of the frontier that the study cannot serve is refused before the scoring."""
    from acupolicy import fitting
    from acupolicy.rules.learning.planning import check_goal_in
    from acupolicy.sweeps import frontier_goals

    plan, study = fitting.prepare(model, frame, design)
    # Of the usual losses, those that a comparator refuses are left out. It must allow the highest.
    highest = None if prices else 2 * getattr(plan.goal.utility, "gain", 1)
    for goal in frontier_goals(plan.goal, losses or highest, names, prices=prices):
        check_goal_in(plan, study, goal)
    warn(*plan.notes, *study.notes)
    result = fitting.learn_and_judge(fitting.score(plan, study))
    warn(*result.notes)
    return model.holding(result)


@click.command(cls=HeadedCommand)
@options.together(_STUDY, options.CAPS)
@option("--out FILE.json", "Save the rule, for `predict`.")
@options.together(options.DETAILS, _REPORT, options.EXPLORING, options.JSON, _METHOD)
def fit(
    file: str, out: str | None, report: str | None, qini: bool, details: bool, as_json: bool, **flags: Any
) -> None:
    """Learn a rule from a study, and judge it on held-out rows.

    Only you can know which columns were measured before the decision to treat. Name those in --adjust, or the
    later ones in --exclude. --adjust all takes every column that has no other role.
    """
    reporting, score = _report_options(report, flags, [out]), flags["score"]
    with running.cluster(flags.pop("scheduler")):
        model, frame, design, by, _ = _read(file, flags, out)
        model.fit(frame, **replace(design, adjust=None, exclude=None).given())
        del frame
        if out is not None:
            model.policy_.save(out)
        further = {"subgroups": model.subgroups(by)} if by else {}
        further |= {"qini": model.qini(score)} if qini or score is not None else {}
        if as_json:
            record = model.summary().to_dict() | {name: own.to_dict() for name, own in further.items()}
            click.echo(json.dumps(record, indent=2))
        else:
            text = model.summary().text(details, warned=True, one_screen=running.one_screen())
            click.echo("\n\n".join(map(str, [text, *further.values()])))
        if report is not None:
            running.announce("Writing the report", flags)
            model.report(report, subgroups=by or None, **reporting)


@click.command(cls=HeadedCommand)
@_STUDY
@option("--losses", "The losses to try.  [default: ten, from half to twice the gain]", type=options.NUMBERS)
@option(
    "--prices COL=A,B", "The prices to try for a side effect, in place of the usual losses.", multiple=True
)
@option("--comparators A,B", "The comparators to try.  [default: that of --comparator]")
@option("--out DIR", "Write frontier.csv, frontier.png and each rule to this folder.")
@options.together(_REPORT, options.JSON, _METHOD)
def frontier(
    file: str, losses: Any, out: str | None, report: str | None, as_json: bool, **flags: Any
) -> None:
    """Learn a rule for each of several losses, to see what sparing harm costs in help."""
    from acupolicy.common.style import new_figure
    from acupolicy.evaluation.records import plain
    from acupolicy.files import save_csv
    from acupolicy.files.output import rule_file, save_figure

    names = [
        name.strip() for name in (flags.pop("comparators") or flags["comparator"] or "oracle").split(",")
    ]
    if flags["strata"] is not None:
        raise InputError("frontier varies the loss, which --strata replaces. Use --gain and --losses.")
    flags["comparator"] = flags["comparator"] or names[0]
    if losses and flags["loss"] is None:
        flags["loss"] = min(losses, key=lambda loss: abs(loss - (flags["gain"] or 1)))
    written = [] if out is None else [Path(out, "frontier.csv"), Path(out, "frontier.png")]
    reporting = _report_options(report, flags, written)
    with running.cluster(flags.pop("scheduler")):
        model, frame, design, _, prices = _read(file, flags, out)
        model = _fit_for_frontier(model, frame, design, losses, names, prices)
        del frame
        found = acu.frontier(model, losses and sorted(losses), names, prices=prices)
    click.echo(json.dumps(plain(found.table), indent=2) if as_json else found)
    if out is not None:
        files = [
            rule_file(row["comparator"], row["loss"], (row[f"price:{name}"] for name in prices or ()))
            for row in found.table.to_dict("records")
        ]
        save_csv(found.table.assign(file=files), written[0])
        save_figure(found.plot(ax=new_figure(6.4, 4.2).subplots()).figure, written[1])
        for name, policy in zip(files, found.policies, strict=True):
            policy.save(Path(out, name))
    if report is not None:
        found.report(report, **reporting)
