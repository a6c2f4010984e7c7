"""Turn flags into the arguments of the Python interface."""

import contextlib
import csv
from collections.abc import Collection, Mapping, Sequence
from dataclasses import fields, replace
from fractions import Fraction
from itertools import pairwise
from pathlib import Path
from typing import Any

import pandas as pd

import acupolicy as acu
from acupolicy.common.notes import refuse
from acupolicy.common.text import listing
from acupolicy.errors import InputError
from acupolicy.evaluation.subgroups import check_subgroup
from acupolicy.files import ReadOptions, Table, open_table
from acupolicy.minimax.utilities import AnyUtility, StratumUtility, Utility
from acupolicy.rules.loading import read_document
from acupolicy.study.covariates import checked_labels
from acupolicy.study.design import ALL, MAX_ARMS, ROLES, Design
from acupolicy.study.frames import column_names, spelling_in
from acupolicy.study.labels import labels_in
from acupolicy.study.observed import open_questions
from acupolicy.study.rankings import checked_ranking, ranking_column
from acupolicy.study.subgroups import encoded, levels_of

Flags = dict[str, Any]

_CELL_KINDS = {"category": "text", "ordered": "text", "datetime": "date"}


def cell_kinds(available: list[str], *policies: Any) -> dict[str, str]:
    """Columns are read as what they were in training, whatever a few new rows happen to look like."""
    columns = {spelling_in(available, own.name): own.kind for policy in policies for own in policy.columns}
    return {name: _CELL_KINDS.get(kind, kind) for name, kind in columns.items()}


def take(flags: Flags, *names: str) -> Flags:
    """Remove these flags, and return those of them that were given."""
    values = {name: flags.pop(name, None) for name in names}
    return {name: value for name, value in values.items() if value is not None}


def open_file(path: str, flags: Flags) -> Table:
    return open_table(path, ReadOptions(**take(flags, *(field.name for field in fields(ReadOptions)))))


def read_like(table: Table, rules: Sequence[Any]) -> Table:
    """The file, read with the options that the rules' own were read with."""
    for rule in rules:
        table = table.read_like(rule.design.missing, rule.design.categorical, rule.design.dates)
    return table


def listed(given: Sequence[str], whole: Sequence[str] = ()) -> list[str]:
    """Names separated by commas. A name that holds one is in double quotes, unless it is among the ``whole``."""
    parts = (
        [text] if text in whole else next(csv.reader([text], skipinitialspace=True), []) for text in given
    )
    return [name.strip() for names in parts for name in names if name.strip()]


def listed_columns(given: Sequence[str], table: Table, flag: str) -> list[str] | None:
    return column_names(listed(given, table.columns), table.columns, flag) or None


def _stated(text: Any, columns: Sequence[str]) -> Any:
    """A column's name, a number, or a dict of those from ``A=0.5,B=col``."""
    if not isinstance(text, str) or text in columns:
        return text
    with contextlib.suppress(ValueError, ZeroDivisionError):
        return float(Fraction(text)) if "/" in text else float(text)
    pairs = [part.rpartition("=") for part in listed([text])]
    if not pairs or not all(label for label, _, _ in pairs):
        return text
    return {label.strip(): _stated(value.strip(), columns) for label, _, value in pairs}


def by_column(given: Sequence[str], table: Table, flag: str) -> dict[str, Any] | None:
    """From each COL=NUMBER. --prices takes COL=A,B, and --side-effect also a bare name, whose price is 0."""
    found: dict[str, Any] = {}
    whole = [*table.columns, *(own for own in given if own.count("=") == 1)]
    for text in listed(given, given if flag == "--prices" else whole):
        name, _, numbers = text.rpartition("=")
        if text in table.columns or "=" not in text:
            name, numbers = text, "0" if flag == "--side-effect" else ""
        try:
            values = [float(own) for own in numbers.split(",")] if flag == "--prices" else float(numbers)
        except ValueError:
            raise InputError(f"{flag} takes a column and a number, as in bleed=0.5, not {text!r}.") from None
        found[column_names(name.strip(), table.columns, flag)[0]] = values
    return found or None


def labels_from(given: Sequence[str], columns: Sequence[str]) -> dict[str, str] | None:
    """Each COL=TEXT, parted at the last "=" that follows a column's name: both sides may hold one.

    >>> labels_from(["dx (choice=CHF)=Heart failure", "sex=1=male"], ["dx (choice=CHF)", "sex"])
    {'dx (choice=CHF)': 'Heart failure', 'sex': '1=male'}
    """
    labels = {}
    for text in given:
        pairs = [(text[:at].strip(), text[at + 1 :]) for at, char in enumerate(text) if char == "="]
        if not pairs:
            raise InputError(
                f'--labels takes COL=TEXT, as in --labels "pot1=Potassium, mmol/L", not {text!r}. '
                "Repeat the flag for each column."
            )
        known = [pair for pair in pairs if spelling_in(columns, pair[0]) in columns]
        name, label = known[-1] if known else pairs[0]
        labels[name] = label
    return checked_labels(labels, columns) or None


def _current(given: str | None, columns: Sequence[str]) -> Any:
    """A column's name, or else the rule in the file of that name."""
    if given is None:
        return None
    if spelling_in(columns, given) not in columns and Path(given).expanduser().is_file():
        return acu.load_policy(given)
    return column_names(given, columns, "--current, and there is no file of that name either")[0]


def design_from(flags: Flags, table: Table) -> Design:
    """A cost that names no column stays among the flags, for the utility."""
    # The word may be in any case, unless that spells a column's name.
    everything = [own if own in table.columns else own.casefold() for own in flags["adjust"]] == [ALL]
    flags |= {
        "propensity": _stated(flags["propensity"], table.columns),
        "cost": _stated(flags["cost"], table.columns),
        "arms": listed(flags["arms"]) or None,
        "event": list(flags["event"]) or None,
        "good": list(flags["good"]) if len(flags["good"]) > 1 else next(iter(flags["good"]), None),
        "adjust": ALL if everything else listed_columns(flags["adjust"], table, "--adjust"),
        "exclude": listed_columns(flags["exclude"], table, "--exclude"),
        "accept": listed(flags["accept"]) or None,
        "side_effects": by_column(flags["side_effects"], table, "--side-effect"),
        "current": _current(flags["current"], table.columns),
    }
    with contextlib.suppress(TypeError, ValueError):
        flags["horizon"] = float(flags["horizon"])
    parts = {own.name for own in fields(Design)} & flags.keys()
    if not Design(cost=flags["cost"]).columns_of("cost"):
        parts.remove("cost")
    return Design(**take(flags, *parts))


def subgroups_from(given: Sequence[str], table: Table, design: Design) -> list[str]:
    """What --subgroups asks for. It is checked now, and not after a long fit."""
    asked = listed(given, table.columns)
    outcomes = [spelling_in(table.columns, name) for name in design.outcome_columns]
    for name, cuts in (check_subgroup(text, table.columns, outcomes) for text in asked):
        if name in table.columns:
            codes = name in (design.clusters, design.sites)
            levels_of(*encoded(name, table.typed([name])[name], cuts is not None), cuts, codes)
    return asked


def check_score(given: str | None, table: Table, design: Design) -> None:
    """Now, and not after a long fit. Its cells must wait if some rows may be left out."""
    if given is None:
        return
    outcomes = [spelling_in(table.columns, name) for name in design.outcome_columns]
    name = ranking_column(given, table.columns, outcomes)
    if not (design.arms or design.drop_incomplete or design.sample_weight or design.start):
        checked_ranking(name, table.typed([name])[name])


def read_study(
    table: Table,
    design: Design,
    kinds: Mapping[str, str],
    features: Sequence[str],
    decided: Sequence[str] = (),
    arms: Sequence[str] = (),
) -> pd.DataFrame:
    """Every column, because the checks look at those that do not adjust too. Those may hold anything.

    Afterwards the table's notes tell of the columns in use. The columns ``decided`` hold decisions, and
    ``arms`` are the labels of the rules that are to be judged.
    """
    named = {role: f"--{role.replace('_', '-')}" for role in ROLES}
    roles = {role: column_names(design.columns_of(role), table.columns, named[role]) for role in ROLES}
    current = design.current
    if isinstance(current, dict):
        current = read_document(current, "Current practice")
    if isinstance(current, acu.Policy):
        kinds, arms = {**cell_kinds(table.columns, current), **kinds}, [*arms, *(current.arms or ())]
    elif current is not None:
        decided = [*decided, current]
    # After its column of who is treated, `predict` writes the arms. Their labels may look like numbers.
    following = [
        table.typed_or_text(after).rename(after) for name, after in pairwise(table.columns) if name in decided
    ]
    decided = [
        *decided,
        *(own.name for own in following if own.dtype.kind == "f" and own.nunique() <= MAX_ARMS),
    ]
    arms = [arm for arm in (design.treated, design.control, *(design.arms or ()), *arms) if arm is not None]
    labels = dict.fromkeys([*roles["treatment"], *decided], arms)
    if design.good not in ("higher", "lower"):
        labels[roles["outcome"][0]] = [*labels_in(design.good), *(design.event or ())]
    # Durations such as "90 days" would be refused as numbers with stray text.
    durations = roles["time"] + roles["start"] if isinstance(design.horizon, str) else []
    kinds = {name: kind for name, kind in kinds.items() if name in table.columns}
    kinds |= dict.fromkeys(roles["clusters"] + durations, "text")
    covariates = set(design.listed("adjust", table.columns) or table.columns) - set(design.exclude or ())
    used = covariates.union(features, kinds, decided, design.side_effects or (), *roles.values())
    typed = table.typed([name for name in table.columns if name in used], kinds=kinds, labels=labels)
    notes = list(table.notes)
    columns = {name: typed[name] if name in used else table.typed_or_text(name) for name in table.columns}
    frame = pd.DataFrame(columns, copy=False)
    frame.attrs, table.notes[:] = typed.attrs, notes
    return frame


def without_role(table: Table, design: Design, among: Collection[str]) -> list[str]:
    taken = {name for role in ROLES for name in design.columns_of(role)}.union(design.side_effects or ())
    taken = {spelling_in(table.columns, name) for name in taken}
    return [name for name in table.columns if name in among and name not in taken]


def ask(table: Table, design: Design, undeclared: Sequence[str], questions: Sequence[str] = ()) -> None:
    """Stop at the command's own questions, if there are any, and with them ask all that a fit would.

    No data can show whether the ``undeclared`` columns were measured after treatment.
    """
    if undeclared:
        question = (
            f"Say which of these columns were measured before treatment: {listing(undeclared, 200)}. Name those in "
            "--adjust, or name the later ones in --exclude. If all of them were, give --adjust all."
        )
        questions = [*questions, question]
    if questions:
        frame = read_study(table, replace(design, exclude=table.columns), {}, ())
        refuse([*open_questions(frame, design), *questions])


def goal_from(flags: Flags, own: AnyUtility | None = None) -> Flags:
    """The flags change only those parts of a rule's ``own`` utility that they name. It is None if they name none."""
    goal, strata = take(flags, "comparator", "odds_ratio", "confounding"), flags.pop("strata")
    parts = take(flags, "gain", "loss", "cost", "harm")
    if strata is None:
        goal["utility"] = replace(own if isinstance(own, Utility) else Utility(), **parts) if parts else None
    elif parts or len(strata) != 4:
        raise InputError(
            "--strata takes four numbers (useful, harmful, harmless, useless), in place of --gain, --loss and --cost."
        )
    else:
        goal["utility"] = StratumUtility(*strata)
    if len(goal.get("odds_ratio", ())) == 1:
        goal["odds_ratio"] = goal["odds_ratio"][0]
    return goal


def learners_from(flags: Flags) -> Flags:
    return dict.fromkeys(("outcome_learner", "propensity_learner"), flags.pop("learner"))


def model_from(flags: Flags, table: Table, design: Design) -> Any:
    """Uses up every remaining flag."""
    goal, thresholds = goal_from(flags), take(flags, "covariate", "by", "direction")
    if thresholds and flags["policy_class"] != "thresholds":
        raise InputError(f"--{next(iter(thresholds))} is for threshold rules. Add --policy-class thresholds.")
    if thresholds:
        flags["policy_class"] = acu.Thresholds(**thresholds)
    flags["cap_side_effects"] = by_column(flags.get("cap_side_effects", ()), table, "--cap-side-effect")
    if caps := take(
        flags, "cap_harmed", "cap_missed", "cap_treated", "cap_side_effects", "cap_by", "confidence"
    ):
        flags["caps"] = acu.Caps(**{name.removeprefix("cap_"): cap for name, cap in caps.items()})
    flags["features"] = listed_columns(flags["features"], table, "--features")
    flags["labels"] = labels_from(flags["labels"], table.columns)
    return acu.MinimaxPolicy(
        **goal, **learners_from(flags), **flags, adjust=design.adjust, exclude=design.exclude
    )
