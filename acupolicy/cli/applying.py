"""The commands that use a saved rule."""

import itertools
import json
import sys
from dataclasses import replace
from typing import Any

import click

import acupolicy as acu
from acupolicy.cli import options, running
from acupolicy.cli.help import HeadedCommand
from acupolicy.common.notes import Note, collecting, distinct, notice, warn
from acupolicy.common.text import listing
from acupolicy.errors import InputError, printable


def _read_like(table: Any, policies: list[Any]) -> Any:
    """The file, read with the options that the rules' own were read with."""
    for policy in policies:
        table = table.read_like(policy.design.missing, policy.design.categorical, policy.design.dates)
    return table


@click.command()
@click.argument("policy_file", metavar="POLICY")
@click.argument("file")
@options.option("--column NAME", "The name of the new column.", default="treat")
@options.option("--out FILE.csv", "Write to this file instead.")
@options.together(options.ACCEPT, options.READING)
def predict(
    policy_file: str, file: str, column: str, out: str | None, accept: tuple[str, ...], **flags: Any
) -> None:
    """Print FILE as CSV, with the rule's decision for each row: 1 to treat, and 0 not to.

    With several arms, 0 is the control, and a further column "arm" has the label.
    """
    import numpy as np

    from acupolicy.cli import inputs
    from acupolicy.files import check_outputs, save_csv, write_csv

    check_outputs([out])
    policy = acu.load_policy(policy_file)
    table = _read_like(inputs.open_file(file, flags), [policy])
    if column in table.columns:
        raise InputError(
            f"The file already has a column {column!r}. Give the decisions another name with --column."
        )
    kinds = inputs.cell_kinds(table.columns, policy)
    with collecting() as notes:
        decisions = policy.predict(inputs.typed(table, kinds, kinds), accept=inputs.accepted(accept))
    added = {column: decisions}
    if policy.arms is not None:
        # A study's own file often has a column of that name already.
        name = next(
            name for n in itertools.count() if (name := "rule_" * n + "arm") not in (*table.columns, column)
        )
        if name != "arm":
            notes.append(
                notice(f"There is a column 'arm' already, so the arm that the rule gives is in {name!r}.")
            )
        added = {column: np.sign(decisions), name: np.array(policy.arms, object)[decisions]}
    warn(*notes)
    for note in (note for note in notes if note.is_notice):
        click.echo(printable(f"Note: {note}"), err=True)
    rows = table.as_text().assign(**added)
    if out is None:
        write_csv(rows, sys.stdout)
    else:
        save_csv(rows, out)


@click.command()
@click.argument("policy_file", metavar="POLICY")
@options.option(
    "--format", "The form.", name="form", type=click.Choice(["text", "sql", "dot", "csv"]), default="text"
)
@options.option(
    "--dialect",
    "The database that the SQL is for.",
    type=click.Choice(["standard", "sqlite", "duckdb", "postgresql"], case_sensitive=False),
)
def export(policy_file: str, form: str, dialect: str | None) -> None:
    """Print a saved rule as text, a SQL CASE expression, Graphviz DOT or a table of rules."""
    from acupolicy.files import write_csv

    if dialect is not None and form != "sql":
        raise InputError("--dialect is for SQL alone. Add --format sql, or leave it out.")
    policy = acu.load_policy(policy_file)
    method = {"text": "__str__", "sql": "to_sql", "dot": "to_dot", "csv": "rules"}[form]
    if not hasattr(policy, method):
        raise InputError(f"This rule is not a tree, and has no form as {form}. Use --format text or sql.")
    exported = getattr(policy, method)(**({"dialect": dialect} if dialect else {}))
    if form == "csv":
        write_csv(exported, sys.stdout)
    else:
        click.echo(exported.rstrip("\n"))


@click.command(cls=HeadedCommand)
@click.argument("files", metavar="[POLICY] FILE", nargs=-1, required=True)
@options.option("--decisions COL", "In place of POLICY: a column of 0/1 decisions, or of arms.")
@options.option("--against POLICY|COL", "Give the paired differences from this other policy.")
@options.option("--by-leaf", "Give the figures within each leaf of a tree.", is_flag=True)
@options.together(
    options.EXPLORING, options.JSON, options.roles(required=False), options.GOAL, options.SCORING
)
@options.together(options.READING, options.RUNNING)
def evaluate(
    files: tuple[str, ...],
    decisions: str | None,
    against: str | None,
    by_leaf: bool,
    qini: bool,
    as_json: bool,
    **flags: Any,
) -> None:
    """Estimate what a saved rule, or a column of decisions, does on the study in FILE.

    The study's design and the goal start from those that the rule was learned with. A flag changes only its own part.
    """

    from acupolicy.cli import inputs
    from acupolicy.effects.exploration import Exploration
    from acupolicy.evaluation.metrics import effects_by_arm, estimate_effects
    from acupolicy.evaluation.records import plain
    from acupolicy.report.evaluation import evaluation_text
    from acupolicy.settings import ScoreSettings
    from acupolicy.steps.evaluate import goal_for, judged_on, own_goal
    from acupolicy.steps.scores import checked_scoring, checked_study

    if len(files) != (2 if decisions is None else 1):
        raise InputError("Give a saved POLICY and a FILE, or a FILE alone with --decisions.")
    if by_leaf and against is not None:
        raise InputError("--by-leaf and --against do not go together. Give one.")
    table = inputs.open_file(files[-1], flags)
    policies: list[Any] = [acu.load_policy(files[0]) if decisions is None else decisions]
    if against is not None:
        policies.append(against if against in table.columns else acu.load_policy(against))
    if by_leaf and not isinstance(policies[0], acu.PolicyTree):
        raise InputError("by_leaf needs a tree, and this policy has no leaves. Leave by_leaf out.")
    with collecting() as carried:
        frame, design, features, by = _study_for(policies, table, flags)
        goal = inputs.goal_from(flags, own_goal(policies[0]).utility)
    warn(*carried)
    study = checked_study(frame, design, features or None)
    judged_by = goal_for(policies[0], study.outline, **goal)
    with collecting():  # Rows that a rule cannot read are refused before the long work.
        for rule in (own for own in policies if isinstance(own, acu.Policy)):
            rule.predict(frame.iloc[study.rows], accept=design.accept)

    # Which covariates the bounds read is part of the goal, since the oracle sees the same.
    if click.get_current_context().get_parameter_source("bounds_from") is click.core.ParameterSource.DEFAULT:
        flags["bounds_from"] = (
            getattr(policies[0], "metadata", {}).get("settings", {}).get("bounds_from", "features")
        )

    running.announce("Scoring the rows", flags)
    with running.cluster(flags.pop("scheduler")):
        n_jobs, progress = flags.pop("n_jobs"), flags.pop("progress")
        settings = ScoreSettings(**inputs.learners_from(flags), **flags)
        scoring, notes = checked_scoring(study, design.accept, settings, n_jobs, progress)
    scores = acu.Scores.from_table(scoring, study.weightless)
    explored = Exploration(study, scoring, study.other_columns, settings, n_jobs)
    X = frame.loc[scores.index]
    with collecting() as judged:
        if against is None:
            figures = acu.evaluate_policy(
                policies[0], scores, X, by_leaf=by_leaf, accept=design.accept, **goal
            )
        else:
            figures = acu.compare_policies(policies[0], policies[1], scores, X, accept=design.accept, **goal)
    warn(*judged)
    notes = distinct(carried + notes + judged)
    found = estimate_effects(scores.table, judged_by)
    record = {
        "n": len(scores),
        "ate": found.get("effect"),
        "effects": effects_by_arm(found, scores.table.coding),
        "confounding": judged_by.confounding,
        "evaluation": figures,
        "attrition": scores.table.attrition,
        "notes": list(map(str, notes)),
    }
    further: dict[str, Any] = {"heterogeneity": acu.Heterogeneity(explored, judged_by, notes)}
    if by:
        decided = judged_on(policies[0], judged_by, scoring, frame.loc[study.index])
        further["subgroups"] = acu.Subgroups(explored, decided, by, notes)
    if qini or as_json:
        further["qini"] = acu.Qini(explored, judged_by, notes)
    if as_json:
        click.echo(
            json.dumps(plain(record) | {name: own.to_dict() for name, own in further.items()}, indent=2)
        )
    else:
        text = evaluation_text(figures, scores.table, against, judged_by, notes)
        click.echo("\n\n".join(map(str, [text, *further.values()])))


def _study_for(
    policies: list[Any], table: Any, flags: dict[str, Any]
) -> tuple[Any, Any, list[str], list[str]]:
    """The columns, the design, features and subgroups with which to judge these rules and columns of decisions."""
    from acupolicy.cli import inputs
    from acupolicy.rules.loading import recorded_arms
    from acupolicy.steps.evaluate import own_goal
    from acupolicy.steps.practice import resolved_practice
    from acupolicy.study.carry_over import arm_questions, carried_over
    from acupolicy.study.decisions import repeats_treatment
    from acupolicy.study.design import ROLES, Design
    from acupolicy.study.frames import column_names, spelling_in

    rules = [policy for policy in policies if not isinstance(policy, str)]
    decided = column_names([own for own in policies if isinstance(own, str)], table.columns, "--decisions")
    table, saved = _read_like(table, rules), rules[0].design if rules else Design()
    given, kinds = inputs.design_from(flags, table), inputs.cell_kinds(table.columns, *rules)
    # --cost is one setting, whether it is a number for the utility or a column of the design.
    if flags.get("cost") is not None:
        saved = replace(saved, cost=None)
    elif given.cost is not None and getattr(own_goal(policies[0]).utility, "cost", None):
        flags["cost"] = 0.0
    design = carried_over(saved, given, table.columns)
    if needed := [name for name in given.exclude or () if name in kinds]:
        warn(Note("unused setting", f"The rule reads {listing(needed)}, so --exclude does not leave it out."))
    design = replace(design, exclude=[name for name in design.exclude if name not in (*kinds, *decided)])
    (treated_by,) = column_names(design.treatment, table.columns, "--treatment")
    questions = [
        question
        for rule in rules[:1]
        for question in arm_questions(
            saved, recorded_arms(rule.metadata), given, table.typed_or_text(treated_by)
        )
    ]
    if given.adjust is None and given.exclude is None and design.adjust is None:
        known = {spelling_in(table.columns, name) for rule in rules[:1] for name in rule.inputs}
        new = inputs.without_role(table, design, set(table.columns) - {*known, *kinds, *decided})
        if new and rules:
            said = f"The rule's study did not have {listing(new)}, so they are not adjusted for."
            warn(notice(said, "If they were measured before treatment, give `adjust=`."))
            design = replace(design, exclude=design.exclude + new)
        else:
            questions += inputs.covariate_questions(new)
    inputs.ask(table, design, questions)
    arms = [arm for rule in rules for arm in rule.arms or ()]
    subgroups = inputs.subgroups_from(flags, table, design)
    frame = inputs.read_study(table, design, kinds, list(kinds), decided, arms)
    # Decisions may confound, so they adjust, unless they only say who was treated.
    others = [name for name in decided if name not in (*kinds, *(getattr(design, role) for role in ROLES))]
    repeats = [name for name in others if repeats_treatment(frame[name], frame[treated_by])]
    if isinstance(design.adjust, list):
        design = replace(design, adjust=[name for name in (*design.adjust, *others) if name not in repeats])
    design = replace(
        design, exclude=design.exclude + repeats, current=resolved_practice(design.current, frame)
    )
    return frame, design, [name for rule in rules for name in rule.features], subgroups
