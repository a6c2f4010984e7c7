"""Turn flags into the arguments of the Python interface."""

import contextlib
import csv
import itertools
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import fields, replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import pandas as pd

import acupolicy as acu
from acupolicy.cli.labelling import labels_from
from acupolicy.common.notes import Note, collecting, refuse, warn
from acupolicy.common.text import listing
from acupolicy.errors import InputError
from acupolicy.evaluation.subgroups import check_subgroup
from acupolicy.files import ReadOptions, Table, open_table
from acupolicy.minimax.utilities import AnyUtility, StratumUtility, Utility
from acupolicy.rules.loading import read_document
from acupolicy.study.arms import MAX_ARMS
from acupolicy.study.design import ALL, ROLES, Design
from acupolicy.study.event_labels import labels_in
from acupolicy.study.frames import column_names, spelling_in
from acupolicy.study.inputs import read_inputs
from acupolicy.study.questions import open_questions
from acupolicy.study.subgroups import encoded, levels_of

Flags = dict[str, Any]
Labels = Mapping[str, Sequence[str]]

_MAX_LISTED = 200
_CELL_KINDS = {"category": "text", "ordered": "text", "datetime": "date"}


def cell_kinds(available: list[str], *policies: Any) -> dict[str, str]:
    """Columns are read as what they were in training, whatever a few new rows happen to look like."""
    columns = [column for policy in policies for column in policy.columns]
    return {
        spelling_in(available, column.name): _CELL_KINDS.get(column.kind, column.kind) for column in columns
    }


def take(flags: Flags, *names: str) -> Flags:
    """Remove these flags, and return those of them that were given."""
    values = {name: flags.pop(name) for name in names}
    return {name: value for name, value in values.items() if value is not None}


def open_file(path: str, flags: Flags) -> Table:
    return open_table(path, ReadOptions(**take(flags, *(field.name for field in fields(ReadOptions)))))


def typed(
    table: Table, names: Iterable[str], kinds: Mapping[str, str], labels: Labels | None = None
) -> pd.DataFrame:
    kinds = {name: kind for name, kind in kinds.items() if name in table.columns}
    frame = table.typed(names, kinds=kinds, labels=labels)
    warn(*table.notes)
    return frame


def _listed(given: Sequence[str], whole: Sequence[str]) -> list[str]:
    """Names separated by commas. A name that holds one is in double quotes, unless it is among the ``whole``."""
    parts = (
        [text] if text in whole else next(csv.reader([text], skipinitialspace=True), []) for text in given
    )
    return [name.strip() for names in parts for name in names if name.strip()]


def listed_columns(given: Sequence[str], table: Table, flag: str) -> list[str]:
    return column_names(_listed(given, table.columns), table.columns, flag)


def accepted(given: Sequence[str]) -> list[str] | None:
    return _listed(given, ()) or None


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


def by_column(
    given: Sequence[str], table: Table, flag: str, several: bool = False, bare: bool = False
) -> dict[str, Any] | None:
    """From each COL=NUMBER, or with ``several`` from each COL=A,B. A ``bare`` name, if allowed, has the number 0."""
    found: dict[str, Any] = {}
    for text in (
        given if several else _listed(given, [*table.columns, *(own for own in given if own.count("=") == 1)])
    ):
        name, _, numbers = (
            (text, "", "0" * bare) if text in table.columns or "=" not in text else text.rpartition("=")
        )
        try:
            values = [float(own) for own in numbers.split(",")] if several else float(numbers)
        except ValueError:
            raise InputError(f"{flag} takes a column and a number, as in bleed=0.5, not {text!r}.") from None
        found[column_names(name.strip(), table.columns, flag)[0]] = values
    return found or None


def design_from(flags: Flags, table: Table) -> Design:
    """A cost that names no column stays among the flags, for the utility."""
    for role in ("propensity", "cost"):
        flags[role] = _stated(flags[role], table.columns)
    flags["arms"], flags["event"] = _listed(flags["arms"], ()) or None, list(flags["event"]) or None
    flags["good"] = list(flags["good"]) if len(flags["good"]) > 1 else next(iter(flags["good"]), None)
    with contextlib.suppress(TypeError, ValueError):
        flags["horizon"] = float(flags["horizon"])
    # The word may be in any case, unless that spells a column's name.
    everything = [own if own in table.columns else own.casefold() for own in flags["adjust"]] == [ALL]
    flags["adjust"] = ALL if everything else listed_columns(flags["adjust"], table, "--adjust") or None
    flags["exclude"] = listed_columns(flags["exclude"], table, "--exclude") or None
    flags["accept"] = accepted(flags["accept"])
    flags["side_effects"] = by_column(flags["side_effects"], table, "--side-effect", bare=True)
    if (
        flags["current"] is not None
        and (name := spelling_in(table.columns, flags["current"])) in table.columns
    ):
        flags["current"] = name
    elif flags["current"] is not None:
        if not Path(flags["current"]).expanduser().is_file():
            column_names(
                flags["current"], table.columns, "--current, and there is no file of that name either"
            )
        flags["current"] = acu.load_policy(flags["current"])
    in_utility = [] if Design(cost=flags["cost"]).columns_of("cost") else ["cost"]
    return Design(
        **take(flags, *(own.name for own in fields(Design) if own.name in flags.keys() - in_utility))
    )


def subgroups_from(flags: Flags, table: Table, design: Design) -> list[str]:
    """What --subgroups asks for. It is checked now, and not after a long fit."""
    asked = _listed(flags.pop("subgroups", ()), table.columns)
    outcomes = [spelling_in(table.columns, name) for name in design.outcome_columns]
    for name, cuts in (check_subgroup(text, table.columns, outcomes) for text in asked):
        if name in table.columns:
            codes = name in (design.clusters, design.sites)
            levels_of(*encoded(name, table.typed([name])[name], cuts is not None), cuts, codes)
    return asked


def _given(*labels: str | None) -> tuple[str, ...]:
    return tuple(label for label in labels if label is not None)


def _may_be_arms(column: pd.Series) -> bool:
    return bool(column.dtype.kind == "f" and column.nunique() <= MAX_ARMS)


def read_study(
    table: Table,
    design: Design,
    kinds: Mapping[str, str],
    features: Sequence[str],
    decided: Sequence[str] = (),
    arms: Sequence[str] = (),
) -> pd.DataFrame:
    """Every column, because the checks look at those that do not adjust too. Those may hold anything.

    The columns ``decided`` hold decisions, and ``arms`` are the labels of the rules that are to be judged.
    """
    roles = {
        role: column_names(design.columns_of(role), table.columns, f"--{role.replace('_', '-')}")
        for role in ROLES
    }
    current = (
        read_document(design.current, "Current practice")
        if isinstance(design.current, dict)
        else design.current
    )
    if isinstance(current, acu.Policy):
        kinds, arms = {**cell_kinds(table.columns, current), **kinds}, [*arms, *(current.arms or ())]
    elif current is not None:
        decided = [*decided, current]
    # After its column of who is treated, `predict` writes the arms. Their labels may look like numbers.
    following = (after for name, after in itertools.pairwise(table.columns) if name in decided)
    decided = [*decided, *(name for name in following if _may_be_arms(table.typed_or_text(name)))]
    labels = dict.fromkeys(
        [*roles["treatment"], *decided], _given(design.treated, design.control, *design.arms or (), *arms)
    )
    if design.good not in ("higher", "lower"):
        labels[roles["outcome"][0]] = _given(*labels_in(design.good), *design.event or ())
    # Durations such as "90 days" would be refused as numbers with stray text.
    as_text = roles["clusters"] + (roles["time"] + roles["start"]) * isinstance(design.horizon, str)
    kinds = {**kinds, **dict.fromkeys(as_text, "text")}
    covariates = set(design.listed("adjust", table.columns) or table.columns) - set(design.exclude or ())
    used = covariates.union(features, kinds, decided, design.side_effects or (), *roles.values())
    frame = typed(table, [name for name in table.columns if name in used], kinds, labels)
    for place, name in enumerate(table.columns):
        if name not in used:
            frame.insert(place, name, table.typed_or_text(name))
    return frame


def without_role(table: Table, design: Design, among: Collection[str]) -> list[str]:
    taken = {name for role in ROLES for name in design.columns_of(role)}.union(design.side_effects or ())
    taken = {spelling_in(table.columns, name) for name in taken}
    return [name for name in table.columns if name in among and name not in taken]


def covariate_questions(columns: Sequence[str]) -> list[str]:
    """No data can show that a column was measured after treatment."""
    question = (
        f"Say which of these columns were measured before treatment: {listing(columns, _MAX_LISTED)}. Name those in "
        "--adjust, or name the later ones in --exclude. If all of them were, give --adjust all."
    )
    return [question] * bool(columns)


def ask(table: Table, design: Design, questions: Sequence[str]) -> None:
    """Stop at the command's own questions, if there are any, and with them ask all that a fit would."""
    if questions:
        with collecting():
            frame = read_study(table, replace(design, exclude=table.columns), {}, ())
            refuse([*open_questions(*read_inputs(frame, design)), *questions])


def utility_from(flags: Flags, own: AnyUtility | None = None) -> AnyUtility | None:
    """The flags change only those parts of a rule's ``own`` utility that they name. None if they name none."""
    parts = take(flags, *(name for name in ("gain", "loss", "cost", "harm") if name in flags))
    strata = flags.pop("strata")
    if strata is not None:
        if parts or len(strata) != 4:
            raise InputError(
                "--strata takes four numbers (useful, harmful, harmless, useless), in place of --gain, --loss "
                "and --cost."
            )
        if isinstance(own, Utility) and own.cost:
            warn(
                Note(
                    "unused setting",
                    f"The rule's own cost, {own.cost:g}, is left out.",
                    "The strata's values include any cost.",
                )
            )
        return StratumUtility(*strata)
    if parts and isinstance(own, StratumUtility):
        warn(
            Note(
                "unused setting",
                f"The rule's own utility ({own}) is left out.",
                "It has no gain, loss or cost to change.",
            )
        )
    return replace(own if isinstance(own, Utility) else Utility(), **parts) if parts else None


def goal_from(flags: Flags, own: AnyUtility | None = None) -> Flags:
    goal: Flags = take(flags, "comparator", "odds_ratio", "confounding") | {
        "utility": utility_from(flags, own)
    }
    if len(goal.get("odds_ratio", ())) == 1:
        goal["odds_ratio"] = goal["odds_ratio"][0]
    return goal


def caps_from(flags: Flags, table: Table) -> Any:
    """None if no cap is given, or if the command has none."""
    if "confidence" not in flags:
        return None
    flags["cap_side_effects"] = by_column(flags["cap_side_effects"], table, "--cap-side-effect")
    caps = take(flags, "cap_harmed", "cap_missed", "cap_treated", "cap_side_effects", "confidence")
    return acu.Caps(**{name.removeprefix("cap_"): cap for name, cap in caps.items()}) if caps else None


def learners_from(flags: Flags) -> Flags:
    return dict.fromkeys(("outcome_learner", "propensity_learner"), flags.pop("learner"))


def model_from(flags: Flags, table: Table) -> Any:
    """Uses up every remaining flag."""
    goal, thresholds = goal_from(flags), take(flags, "covariate", "by", "direction")
    if thresholds and flags["policy_class"] != "thresholds":
        raise InputError(f"--{next(iter(thresholds))} is for threshold rules. Add --policy-class thresholds.")
    if thresholds:
        flags["policy_class"] = acu.Thresholds(**thresholds)
    flags["features"] = listed_columns(flags["features"], table, "--features") if flags["features"] else None
    flags["labels"] = labels_from(flags["labels"], table.columns)
    return acu.MinimaxPolicy(**goal, **learners_from(flags), **flags)
