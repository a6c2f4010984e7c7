"""What the user passed, as one Series for each role, with plain labels in the treatment and the outcome."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common import checks
from acupolicy.common.arrays import Bools, Ints
from acupolicy.common.notes import Note, accepted_checks, notice
from acupolicy.common.text import listing
from acupolicy.errors import InputError
from acupolicy.study.columns import factorize_labels, label_of
from acupolicy.study.design import FOLLOW_UP_ROLES, ROLES, Design, check_prices, reading_of
from acupolicy.study.frames import (
    as_frame,
    as_series,
    check_aligned,
    column_names,
    field_names,
    is_single,
    require_right_censored,
)
from acupolicy.study.labels import find_label, key_of, labels_in, plain_labels

# Beside the `ROLES`, there are "side effect bleed", "cost of arm A" and the like.
SIDE_EFFECT = "side effect "
NEVER_COVARIATES = ("treatment", "outcome", "sites", *FOLLOW_UP_ROLES, SIDE_EFFECT)
_BY_ARM = ("propensity", "cost")


@dataclass(frozen=True, eq=False)
class Inputs:
    """X as a ``frame``, and what was ``given`` for each role, under the name by which messages call it.

    ``rows`` are their positions in X, and ``columns`` has the roles that take a column out of X.
    The ``design`` spells labels as ``given`` does. Its ``arms``, ``event`` and ``good`` are lists, or None.
    A ``bare`` outcome came as an array with no name, and one on a ``scale`` has no labels.
    """

    design: Design
    frame: pd.DataFrame
    given: dict[str, pd.Series]
    rows: Ints
    columns: dict[str, str]
    bare: bool
    scale: bool

    def take(self, rows: Bools | Ints) -> "Inputs":
        if rows.dtype == bool and rows.all():
            return self
        given = {role: own.iloc[rows] for role, own in self.given.items()}
        return replace(self, frame=self.frame.iloc[rows], given=given, rows=self.rows[rows])

    def by_arm(self, role: str) -> Any:
        """A dict with a Series for each arm, or one Series for all, or None."""
        start = f"{role} of arm "
        parts = {key.removeprefix(start): own for key, own in self.given.items() if key.startswith(start)}
        return parts or self.given.get(role)


def gather_inputs(X: Any, design: Design) -> tuple[Inputs, list[Note]]:
    _check_design(design)
    if len(frame := as_frame(X)) == 0:
        raise InputError("X has no rows. Give it one row per unit.")
    notes = [notice(said) for said in reading_of(frame).get("notices", ())]
    stated = _stated_roles(design, frame)
    fields = _survival_fields(design.outcome) if field_names(design.outcome) else {}
    given, columns = _series_of(
        stated | {role: design.outcome[name] for role, name in fields.items()}, X, frame
    )
    bare = given["outcome"].name is None
    given |= {role: given[role].rename(name) for role, name in fields.items()}
    if fields and design.event is None and given["outcome"].dtype.kind == "b":
        design = replace(design, event=True)  # As scikit-survival defines it.
    if "time" in given:
        require_right_censored(given["time"])
    given = {role: own.rename(role if own.name is None else str(own.name)) for role, own in given.items()}
    for role in (role for role in given if role.startswith(NEVER_COVARIATES)):
        name = given[role].name
        if name not in columns.values() and name in frame and frame[name].equals(given[role]):
            notes.append(notice(f"Column {name!r} of X is the {role}, so it is no covariate.", column=name))
            columns[role] = name
    scale = "time" not in given and _is_scale(given["outcome"], design.good)
    design, plain, flags = _with_plain_labels(design, given, scale)
    inputs = Inputs(design, frame, given | plain, np.arange(len(frame)), columns, bare, scale)
    return inputs, notes + flags


def _check_design(design: Design) -> None:
    """That the parts go together, as far as that shows without the data."""
    for role in ("treatment", "outcome"):
        if getattr(design, role) is None:
            raise InputError(f"The {role} is missing. Pass one value per row, or the name of a column of X.")
    if field_names(design.outcome) and design.time is not None:
        raise InputError("The outcome is a structured array, which holds its own times. Leave time= out.")
    if design.time is None and not field_names(design.outcome):
        if len(labels_in(design.good)) > 1:
            raise InputError(
                "good takes several labels only for a censored outcome, with time= (--time). Give one."
            )
        for name in ("horizon", "event", "competing", "start"):
            if getattr(design, name) is not None:
                raise InputError(
                    f"{name} is for a censored outcome. Name the column of follow-up times with time= (--time)."
                )
    if design.missing_outcomes is not None:
        checks.one_of(design.missing_outcomes, "missing_outcomes", ["adjust"])
    accepted_checks(design.accept)


def _stated_roles(design: Design, frame: pd.DataFrame) -> dict[str, Any]:
    """The name or the values of each role."""
    stated: dict[str, Any] = {}
    for role in ROLES:
        value = getattr(design, role)
        if role in _BY_ARM and isinstance(value, Mapping):
            stated |= {f"{role} of arm {label_of(arm)}": part for arm, part in value.items()}
        elif isinstance(value, list | tuple) and len(value) != len(frame) and _are_columns(value, frame):
            said = f"{role} takes the name of one column, not the list {listing(value)}."
            if role == "treatment":
                said += (
                    " For a factorial trial, combine the columns into one with a label for each combination, and "
                    "name the control with control= (--control)."
                )
            raise InputError(said)
        elif value is not None:
            stated[role] = value
    return stated | {SIDE_EFFECT + name: name for name in check_prices(design.side_effects)}


def _are_columns(names: Any, frame: pd.DataFrame) -> bool:
    return bool(names) and all(isinstance(name, str) and name in frame for name in names)


def _series_of(
    stated: Mapping[str, Any], X: Any, frame: pd.DataFrame
) -> tuple[dict[str, pd.Series], dict[str, str]]:
    """Each role's values, and the columns of X that are taken for them."""
    columns, values, passed = {}, {}, {}
    for role, value in stated.items():
        if isinstance(value, str):
            argument = "side_effects" if role.startswith(SIDE_EFFECT) else role
            (columns[role],) = column_names(value, list(frame.columns), argument)
            values[role] = frame[columns[role]].rename(value)
        elif is_single(value) and role.startswith(_BY_ARM):
            values[role] = np.full(len(frame), checks.number(value, role))
        else:
            values[role] = passed[role] = value.values if isinstance(value, pd.Index) else value
    check_aligned({"X": X, **passed})
    # Arms may share a column of chances or of costs, and sites are often the clusters too.
    taken = [name for role, name in columns.items() if not role.startswith(("propensity of", "cost of"))]
    if "sites" in columns and columns["sites"] == columns.get("clusters"):
        taken.remove(columns["sites"])
    if len(set(taken)) < len(taken):
        raise InputError(
            f"Column {max(taken, key=taken.count)!r} is given two roles. Give each its own column."
        )
    given = {role: as_series(value, role) for role, value in values.items()}
    # What one arm costs a person is known before the choice, so it stays a covariate.
    return given, {role: name for role, name in columns.items() if not role.startswith("cost of")}


def _survival_fields(outcome: Any) -> dict[str, str]:
    """The fields of scikit-survival's outcome array that hold the status and the time, in either order."""
    names = field_names(outcome)
    if len(names) != 2 or any(outcome[name].ndim != 1 for name in names):
        raise InputError(
            f"The outcome is a structured array with the fields {listing(names)}, but needs two: the event and its "
            "time. Pass one field as the outcome, and any follow-up time as time=."
        )
    status, time = sorted(names, key=lambda own: (outcome[own].dtype.kind in "fium", len(set(outcome[own]))))
    return {"outcome": status, "time": time}


def _is_scale(outcome: pd.Series, good: Any) -> bool:
    """Whether ``good`` is a direction, and not a label that is spelled as one."""
    is_direction = isinstance(good, str) and good in ("higher", "lower")
    return is_direction and (
        outcome.dtype.kind in "fiu" or good not in map(key_of, factorize_labels(outcome)[1])
    )


def _with_plain_labels(
    design: Design, given: Mapping[str, pd.Series], scale: bool
) -> tuple[Design, dict[str, pd.Series], list[Note]]:
    """The treatment and the outcome as `plain_labels`, and the arguments that name their labels spelled alike."""
    spelled: dict[str, Any] = {"good": [design.good]} if scale else {}
    naming = {"treatment": ["treated", "control", "arms"]} | ({} if scale else {"outcome": ["event", "good"]})
    plain, notes = {}, []
    for role, arguments in naming.items():
        plain[role], other_names = plain_labels(given[role])
        if "" in other_names:
            said = f"The {role} {given[role].name!r} is a flag, so its blank cells were read as {other_names['']!r}."
            notes.append(notice(said))
        for argument in arguments:
            if (value := getattr(design, argument)) is None:
                continue
            single, levels = argument in ("treated", "control"), plain[role].cat.categories
            if not (named := [label_of(own) for own in ([value] if single else labels_in(value))]):
                raise InputError(
                    f"{argument} is empty. Give labels of {given[role].name!r}, or leave it out."
                )
            labels = [find_label(other_names.get(key_of(own), own), levels) or own for own in named]
            spelled[argument] = labels[0] if single else labels
    return replace(design, **spelled), plain, notes
