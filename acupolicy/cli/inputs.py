"""Turn flags into the arguments of the Python interface."""

import contextlib
import csv
import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import fields
from fractions import Fraction
from typing import Any

import click
import pandas as pd

import acupolicy as acu
from acupolicy.cli.labelling import labels_from
from acupolicy.common.machine import shell_command
from acupolicy.data.frames import column_names
from acupolicy.errors import InputError, import_extra, warn
from acupolicy.files import ReadOptions, Table, open_table

Flags = dict[str, Any]
ROLES = ("treatment", "outcome", "time", "propensity", "sample_weight", "clusters", "cost")
_SECONDS_TO_CONNECT = 10


def take(flags: Flags, *names: str) -> Flags:
    """Remove these flags, and return those of them that were given."""
    values = {name: flags.pop(name) for name in names}
    return {name: value for name, value in values.items() if value is not None}


def open_file(path: str, flags: Flags) -> Table:
    return open_table(path, ReadOptions(**take(flags, *(field.name for field in fields(ReadOptions)))))


def typed(table: Table, names: Iterable[str], kinds: Mapping[str, str]) -> pd.DataFrame:
    frame = table.typed(names, kinds={name: kind for name, kind in kinds.items() if name in table.columns})
    for note in table.notes:
        warn(note)
    return frame


def _listed(given: Sequence[str], whole: Sequence[str]) -> list[str]:
    """Names separated by commas. A name that holds one is in double quotes, unless it is among the ``whole``."""
    parts = (
        [text] if text in whole else next(csv.reader([text], skipinitialspace=True), []) for text in given
    )
    return [name.strip() for names in parts for name in names if name.strip()]


def listed_columns(given: Sequence[str], table: Table, flag: str) -> list[str]:
    return column_names(_listed(given, table.columns), table.columns, flag)


def _stated(text: Any, columns: Sequence[str]) -> Any:
    """A column's name, a number, or a dict of those from ``A=0.5,B=col``."""
    if not isinstance(text, str) or text in columns:
        return text
    with contextlib.suppress(ValueError, ZeroDivisionError):
        return float(Fraction(text)) if "/" in text else float(text)
    pairs = [part.rpartition("=") for part in _listed([text], ())]
    if not pairs or not all(label for label, _, _ in pairs):
        return text
    return {label.strip(): _stated(value.strip(), columns) for label, _, value in pairs}


def _columns_in(stated: Any) -> list[str]:
    return [
        part for part in (stated.values() if isinstance(stated, dict) else [stated]) if isinstance(part, str)
    ]


def read_study(table: Table, flags: Flags, kinds: Mapping[str, str], keep: Sequence[str] = ()) -> Flags:
    """The arguments of ``fit``. A cost that is a number stays among the flags, for the utility.

    The columns in ``kinds`` and ``keep`` are read whatever is excluded.
    """
    for role in ("propensity", "cost"):
        flags[role] = _stated(flags[role], table.columns)
    flags["arms"] = _listed(flags["arms"], ()) or None
    study = take(flags, *ROLES[:-1], "treated", "control", "arms", "good", "drop_incomplete")
    flags["event"] = list(flags["event"]) or None
    study |= take(flags, "horizon", "event", "missing_outcomes")
    if _columns_in(flags["cost"]):
        study["cost"], flags["cost"] = flags["cost"], None
    in_use = []
    for role in (role for role in ROLES if isinstance(study.get(role), dict)):
        in_use += column_names(_columns_in(study[role]), table.columns, f"--{role}")
    for role in (role for role in ROLES if isinstance(study.get(role), str)):
        in_use += column_names(study[role], table.columns, f"--{role.replace('_', '-')}")
        study[role] = in_use[-1]
    excluded = listed_columns(flags["exclude"], table, "--exclude")
    # A column of the design that is excluded by name keeps its role, and stops adjusting.
    design = [
        study[role] for role in ROLES[2:] if isinstance(study.get(role), str) and study[role] in excluded
    ]
    if adjust := listed_columns(flags.pop("adjust"), table, "--adjust"):
        named = [
            *listed_columns(flags.get("features", ()), table, "--features"),
            *map(flags.get, ("covariate", "by")),
        ]
        excluded += [name for name in table.columns if name not in (*adjust, *named, *excluded)]
    flags["exclude"] = [name for name in excluded if name not in (*in_use, *keep, *kinds)]
    labels = {study["clusters"]: "text"} if "clusters" in study else {}
    frame = typed(
        table, [name for name in table.columns if name not in flags["exclude"]], {**kinds, **labels}
    )
    # Excluded columns are not read, but they keep their place so that the run's record names them.
    frame = frame.assign(**dict.fromkeys(flags["exclude"], False))
    flags["exclude"] += design
    return study | {"X": frame}


def timing_as_in_training(flags: Flags, coding: Flags) -> None:
    """A rule that was learned for a censored outcome is judged on the same column in the same way."""
    if "horizon" not in coding or flags["outcome"] != coding.get("outcome"):
        return
    for name in ("time", "horizon", "event"):
        if flags[name] in (None, ()):
            flags[name] = coding.get(name, flags[name])


def utility_from(flags: Flags) -> Any:
    """None if no flag speaks of it."""
    parts, strata = take(flags, "gain", "loss", "cost", "harm"), flags.pop("strata")
    if strata is None:
        return acu.Utility(**parts) if parts else None
    if parts or len(strata) != 4:
        raise InputError(
            "--strata takes four numbers (useful, harmful, harmless, useless), in place of --gain, --loss and --cost."
        )
    return acu.StratumUtility(*strata)


def goal_from(flags: Flags) -> Flags:
    goal = take(flags, "comparator", "odds_ratio", "confounding") | {"utility": utility_from(flags)}
    if len(goal.get("odds_ratio", ())) == 1:
        goal["odds_ratio"] = goal["odds_ratio"][0]
    return goal


def learners_from(flags: Flags) -> Flags:
    return dict.fromkeys(("outcome_learner", "propensity_learner"), flags.pop("learner"))


def model_from(flags: Flags, table: Table) -> Any:
    """Uses up every remaining flag."""
    from acupolicy.estimator import Estimator

    goal, thresholds = goal_from(flags), take(flags, "covariate", "by", "direction")
    if thresholds and flags["policy_class"] != "thresholds":
        raise InputError(f"--{next(iter(thresholds))} is for threshold rules. Add --policy-class thresholds.")
    if thresholds:
        flags["policy_class"] = acu.Thresholds(**thresholds)
    flags["features"] = listed_columns(flags["features"], table, "--features") if flags["features"] else None
    flags["labels"] = labels_from(flags["labels"], table.columns)
    return Estimator(**goal, **learners_from(flags), **flags)


def command_line() -> str:
    return shell_command(["acupolicy", *click.get_current_context().meta["arguments"]])


def one_screen() -> bool:
    """Whether results and warnings go to the same terminal or file."""
    try:
        return (sys.stdout.isatty() and sys.stderr.isatty()) or os.path.sameopenfile(
            sys.stdout.fileno(), sys.stderr.fileno()
        )
    except (AttributeError, OSError, ValueError):
        return False


def announce(step: str, flags: Flags) -> None:
    if flags["progress"]:
        click.echo(f"{step} ...", err=True)


@contextlib.contextmanager
def cluster(address: str | None) -> Iterator[None]:
    """Within this, tasks go to the Dask scheduler at the address, if there is one."""
    if address is None:
        yield
        return
    distributed = import_extra("distributed", "dask", "--scheduler")
    try:
        client = distributed.Client(address, timeout=_SECONDS_TO_CONNECT)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address} ({error}). Check that it runs, and give the address that "
            "it printed, such as tcp://127.0.0.1:8786."
        ) from None
    with client:
        yield
