"""The commands that use a saved rule."""

import itertools
import json
import sys
from typing import Any

import click

import acupolicy as acu
from acupolicy.cli import options
from acupolicy.cli.help import HeadedCommand
from acupolicy.errors import InputError, warn

_CELL_KINDS = {"category": "text", "ordered": "text", "datetime": "date"}


def _kinds(available: list[str], *policies: Any) -> dict[str, str]:
    """Columns are read as what they were in training, whatever a few new rows happen to look like."""
    from acupolicy.data.frames import spelling_in

    columns = [column for policy in policies for column in policy.columns]
    return {
        spelling_in(available, column.name): _CELL_KINDS.get(column.kind, column.kind) for column in columns
    }


@click.command()
@click.argument("policy_file", metavar="POLICY")
@click.argument("file")
@options.option("--column NAME", "The name of the new column.", default="treat")
@options.option("--out FILE.csv", "Write to this file instead.")
@options.READING
def predict(policy_file: str, file: str, column: str, out: str | None, **flags: Any) -> None:
    """Print FILE as CSV, with the rule's decision for each row: 1 to treat, and 0 not to.

    With several arms, 0 is the control, and a further column "arm" has the label.
    """
    import numpy as np

    from acupolicy.cli import inputs
    from acupolicy.files import check_output, save_csv, write_csv

    if out is not None:
        check_output(out, inputs=[policy_file, file])
    policy, table = acu.load_policy(policy_file), inputs.open_file(file, flags)
    if column in table.columns:
        raise InputError(
            f"The file already has a column {column!r}. Give the decisions another name with --column."
        )
    kinds = _kinds(table.columns, policy)
    decisions = policy.predict(inputs.typed(table, kinds, kinds))
    added = {column: decisions}
    if policy.arms is not None:
        # A study's own file often has a column of that name already.
        name = next(
            name for n in itertools.count() if (name := "rule_" * n + "arm") not in (*table.columns, column)
        )
        if name != "arm":
            warn(f"There is a column 'arm' already, so the arm that the rule gives is in {name!r}.")
        added = {column: np.sign(decisions), name: np.array(policy.arms, object)[decisions]}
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
@options.together(options.JSON, options.roles(required=False), options.GOAL, options.SCORING)
@options.together(options.READING, options.RUNNING)
def evaluate(
    files: tuple[str, ...],
    decisions: str | None,
    against: str | None,
    by_leaf: bool,
    as_json: bool,
    **flags: Any,
) -> None:
    """Estimate what a saved rule, or a column of decisions, does on the study in FILE.

    The columns' roles and the utility default to those that the rule was learned with.
    """

    from acupolicy.cli import inputs
    from acupolicy.evaluation.metrics import effects_by_arm, estimate_effects
    from acupolicy.evaluation.records import plain
    from acupolicy.report.evaluation import evaluation_text
    from acupolicy.steps.evaluate import goal_for

    if len(files) != (2 if decisions is None else 1):
        raise InputError("Give a saved POLICY and a FILE, or a FILE alone with --decisions.")
    if by_leaf and against is not None:
        raise InputError("--by-leaf and --against do not go together. Give one.")
    table = inputs.open_file(files[-1], flags)
    policies: list[Any] = [acu.load_policy(files[0]) if decisions is None else decisions]
    if against is not None:
        policies.append(against if against in table.columns else acu.load_policy(against))
    rules = [policy for policy in policies if not isinstance(policy, str)]
    _default_to_training(flags, rules[0].metadata if rules else {}, table.columns)
    columns = [policy for policy in policies if isinstance(policy, str)]
    study = inputs.read_study(table, flags, _kinds(table.columns, *rules), keep=columns)
    goal = inputs.goal_from(flags)
    features = [name for rule in rules for name in rule.features]
    # A column of decisions may confound, so it adjusts, unless it only repeats the treatment.
    arms = study["X"][study["treatment"]]
    others = [name for name in columns if name not in (*features, *map(study.get, inputs.ROLES))]
    flags["exclude"] += [name for name in others if arms.groupby(study["X"][name]).nunique().max() == 1]
    inputs.announce("Scoring the rows", flags)
    with inputs.cluster(flags.pop("scheduler")):
        del flags["progress"]
        scores = acu.double_robust_scores(
            **study, features=features or None, **inputs.learners_from(flags), **flags
        )
    X = study["X"].loc[scores.index]
    if against is None:
        figures = acu.evaluate_policy(policies[0], scores, X, by_leaf=by_leaf, **goal)
    else:
        figures = acu.compare_policies(policies[0], policies[1], scores, X, **goal)
    judged_by = goal_for(policies[0], scores.table, **goal)
    found = estimate_effects(scores.table, judged_by)
    record = {
        "n": len(scores),
        "ate": found.get("effect"),
        "effects": effects_by_arm(found, scores.table.coding),
        "confounding": judged_by.confounding,
        "evaluation": figures.to_dict("records"),
        "attrition": scores.table.attrition,
    }
    text = evaluation_text(figures, scores.table, against, judged_by)
    click.echo(json.dumps(plain(record), indent=2) if as_json else text)


def _is_by_arm(cost: Any, columns: list[str]) -> bool:
    """Whether a recorded cost is a number, or one of these columns, for each arm."""
    return isinstance(cost, dict) and all(
        isinstance(own, int | float) or own in columns for own in cost.values()
    )


def _default_to_training(flags: dict[str, Any], metadata: dict[str, Any], columns: list[str]) -> None:
    """A known propensity is a fact about one study, so it is never carried over."""
    from acupolicy.cli import inputs

    coding, settings = (
        value if isinstance(value := metadata.get(key), dict) else {} for key in ("coding", "settings")
    )
    arms = coding.get("arms")
    if flags["treatment"] in (None, coding.get("treatment")) and isinstance(arms, list) and len(arms) > 1:
        if not (flags["control"] or flags["treated"]):
            flags["control"] = arms[0] if len(arms) > 2 or settings.get("control") is not None else None
        if not flags["arms"] and settings.get("arms"):
            flags["arms"] = ['"{}"'.format(str(label).replace('"', '""')) for label in arms]
    for role, label in (("treatment", "treated"), ("outcome", "good")):
        flags[role] = flags[role] or coding.get(role)
        if flags[role] is None:
            raise InputError(f"Say which column holds the {role}, with --{role}.")
        if (
            flags[label] is None
            and flags[role] == coding.get(role)
            and not (label == "treated" and flags["control"])
        ):
            flags[label] = coding.get(label)
    inputs.timing_as_in_training(flags, coding)
    carried = {
        role: settings[role]
        for role in ("sample_weight", "clusters", "cost")
        if flags[role] is None
        and (settings.get(role) in columns or (role == "cost" and _is_by_arm(settings.get(role), columns)))
    }
    excluded = settings.get("exclude")
    if (
        not (flags["exclude"] or flags["adjust"])
        and isinstance(excluded, list)
        and (present := [name for name in excluded if name in columns])
    ):
        carried["exclude"] = present
    flags.update(carried)
    if carried:
        warn(f"As in training: {'; '.join(f'{role} is {value!r}' for role, value in carried.items())}.")
