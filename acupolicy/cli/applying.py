"""The commands that use a saved rule."""

import itertools
import sys
from typing import Any

import click

import acupolicy as acu
from acupolicy.cli import options, running
from acupolicy.cli.options import HeadedCommand, option
from acupolicy.common import checks
from acupolicy.common.notes import notice, settled, warn
from acupolicy.errors import InputError, printable


@click.command()
@click.argument("policy_file", metavar="POLICY")
@click.argument("file")
@option("--column NAME", "The name of the new column.", default="treat")
@option(
    "--explain",
    "Add each person's group in the tree, with its risks under each arm and its effect.",
    is_flag=True,
)
@option("--out FILE.csv", "Write to this file instead.")
@option(
    "--seed N",
    "For a lottery: the same seed and file give the same winners.  [default: a new one, which is printed]",
    "random_state",
    type=click.IntRange(0),
)
@options.together(options.ACCEPT, options.READING)
def predict(
    policy_file: str,
    file: str,
    column: str,
    explain: bool,
    out: str | None,
    random_state: int | None,
    accept: tuple[str, ...],
    **flags: Any,
) -> None:
    """Print FILE as CSV, with the rule's decision for each row: 1 to treat, and 0 not to.

    With several arms, 0 is the control, and a further column "arm" has the label.
    """
    import pandas as pd

    from acupolicy.cli import inputs
    from acupolicy.files import check_outputs, save_csv, write_csv
    from acupolicy.report.explanation import leaf_explanations

    check_outputs([out])
    policy = acu.load_policy(policy_file)
    explained = leaf_explanations(policy) if explain else None
    table = inputs.read_like(inputs.open_file(file, flags), [policy])
    if column in table.columns:
        raise InputError(
            f"The file already has a column {column!r}. Give the decisions another name with --column."
        )
    kinds = {
        name: kind for name, kind in inputs.cell_kinds(table.columns, policy).items() if name in table.columns
    }
    read = policy.read(table.typed(kinds, kinds=kinds))
    notes = settled([*table.notes, *read.notes], inputs.listed(accept))
    if isinstance(policy, acu.Lottery):
        seed = checks.seed(random_state)
        whole = pd.DataFrame({name: table.typed_or_text(name) for name in table.columns})
        decisions = policy.draw(read, whole, seed)
        if random_state is None:
            notes.append(
                notice(f"This rule is a lottery. To get the same winners again, give --seed {seed}.")
            )
    else:
        decisions = policy.decide(read).astype(int)
    further: dict[str, Any] = {}
    if policy.arms is not None:
        further["arm"], decisions = [policy.arms[arm] for arm in decisions], decisions.clip(0, 1)
    if explained is not None and isinstance(policy, acu.PolicyTree):
        groups, about_groups = explained
        further |= {name: own.to_numpy() for name, own in groups.iloc[policy.leaf_ids(read)].items()}
        notes.append(about_groups)
    added: dict[str, Any] = {column: decisions}
    for name, values in further.items():
        # A study's own file often has a column of that name already.
        free = next(
            own for n in itertools.count() if (own := "rule_" * n + name) not in (*table.columns, *added)
        )
        added[free] = values
        if free != name:
            notes.append(
                notice(
                    f"There is a column {name!r} already, so the {name} that the rule gives is in {free!r}."
                )
            )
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
@option(
    "--format", "The form.", name="form", type=click.Choice(["text", "sql", "dot", "csv"]), default="text"
)
@option(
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
        others = "text" if isinstance(policy, acu.Lottery) else "text or sql"
        raise InputError(f"This rule is not a tree, and has no form as {form}. Use --format {others}.")
    exported = getattr(policy, method)(**({"dialect": dialect} if dialect else {}))
    if form == "csv":
        write_csv(exported, sys.stdout)
    else:
        click.echo(exported.rstrip("\n"))


@click.command(cls=HeadedCommand)
@click.argument("files", metavar="[POLICY] FILE", nargs=-1, required=True)
@option("--decisions COL", "In place of POLICY: a column of 0/1 decisions, or of arms.")
@option("--against POLICY|COL", "Give the paired differences from this other policy.")
@option("--by-leaf", "Give the figures within each leaf of a tree.", is_flag=True)
@options.together(options.DETAILS, options.REPORT)
@options.together(
    options.EXPLORING, options.JSON, options.roles(required=False), options.GOAL, options.SCORING
)
@options.together(options.READING, options.RUNNING)
def evaluate(files: tuple[str, ...], decisions: str | None, **flags: Any) -> None:
    """Judge a saved rule, or a column of decisions, on the study in FILE.

    The study's design and the goal start from those that the rule was learned with. A flag changes only its own part.
    """
    from acupolicy.cli.evaluating import evaluation
    from acupolicy.steps.validate import own_bounds_from

    if len(files) != (2 if decisions is None else 1):
        raise InputError("Give a saved POLICY and a FILE, or a FILE alone with --decisions.")
    if flags["by_leaf"] and flags["against"] is not None:
        raise InputError("--by-leaf and --against do not go together. Give one.")
    policy: Any = acu.load_policy(files[0]) if decisions is None else decisions
    if flags["by_leaf"] and not isinstance(policy, acu.PolicyTree):
        raise InputError("by_leaf needs a tree, and this policy has no leaves. Leave by_leaf out.")
    source = click.get_current_context().get_parameter_source("bounds_from")
    if decisions is None and source is click.core.ParameterSource.DEFAULT:
        flags["bounds_from"] = own_bounds_from(policy)
    with running.cluster(flags.pop("scheduler")):
        click.echo(evaluation(policy, files[-1], **flags))
