"""What the user passed, as one Series for each role."""

from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from acupolicy.common import checks
from acupolicy.common.arrays import Bools
from acupolicy.common.notes import notice, warn
from acupolicy.common.text import count, listing
from acupolicy.errors import InputError
from acupolicy.study.attrition import OUTCOME_ROLES, half_recorded
from acupolicy.study.by_arm import split_by_arm
from acupolicy.study.coding import is_blank, label_for, spelled_out
from acupolicy.study.design import FOLLOW_UP_ROLES, ROLES, Design, file_notices
from acupolicy.study.event_labels import is_label, labels_in
from acupolicy.study.frames import (
    as_frame,
    as_series,
    check_aligned,
    column_names,
    field_names,
    is_single,
    require_right_censored,
)
from acupolicy.study.side_effects import SIDE_EFFECT, check_prices

_BY_ARM = ("propensity", "cost")
NEVER_COVARIATES = ("treatment", "outcome", "sites", *FOLLOW_UP_ROLES, SIDE_EFFECT)
_OF_ARM = tuple(f"{role} of arm" for role in _BY_ARM)

# For a role that is stated arm by arm: the key of each arm's Series, by its label or position.
Parts: TypeAlias = dict[str, dict[str | int, str]]


@dataclass(frozen=True, eq=False)
class Inputs:
    """X as a ``frame``, and what was ``given`` for each role, with each ``row``'s position in X.

    Messages call a role by its name in ``names``. ``columns`` has those that take a column out of X.
    """

    frame: pd.DataFrame
    given: dict[str, pd.Series]
    names: dict[str, str]
    columns: dict[str, str]
    parts: Parts

    def take(self, rows: Bools) -> "Inputs":
        if rows.all():
            return self
        return replace(
            self, frame=self.frame[rows], given={role: own[rows] for role, own in self.given.items()}
        )


def read_inputs(X: Any, design: Design) -> tuple[Inputs, Design]:
    """The inputs, and the design with its labels spelled as they have them."""
    design.check()
    given, columns, parts = _per_row_inputs(X, design, frame := as_frame(X))
    warn(*file_notices(frame))
    names = {role: role if series.name is None else str(series.name) for role, series in given.items()}
    for role in (role for role in given if role.startswith(NEVER_COVARIATES)):
        name = names[role]
        if name not in columns.values() and name in frame and frame[name].equals(given[role]):
            warn(notice(f"Column {name!r} of X is the {role}, so it is no covariate.", column=name))
            columns[role] = name
    design, given = _with_plain_labels(design, given, names)
    given["row"] = pd.Series(np.arange(len(frame)), given["treatment"].index)
    return Inputs(frame, given, names, columns, parts), design


def _per_row_inputs(
    X: Any, design: Design, frame: pd.DataFrame
) -> tuple[dict[str, pd.Series], dict[str, str], Parts]:
    if len(frame) == 0:
        raise InputError("X has no rows. Give it one row per unit.")
    stated: dict[str, Any] = {}
    parts: Parts = {}
    for role in ROLES:
        value = getattr(design, role)
        if value is None and role in ROLES[:2]:
            raise InputError(f"The {role} is missing. Pass one value per row, or the name of a column of X.")
        if _names_columns(value, frame) and role not in _BY_ARM:
            raise InputError(
                f"{role} takes the name of one column, not the list {listing(value)}."
                + " For a factorial trial, combine the columns into one with a label for each combination, and "
                "name the control with control= (--control)." * (role == "treatment")
            )
        if role in _BY_ARM and (split := split_by_arm(value, len(frame))) is not None:
            parts[role] = {arm: f"{role} of arm {arm}" for arm in split}
            stated |= {parts[role][arm]: part for arm, part in split.items()}
        elif value is not None:
            stated[role] = value
    stated |= {SIDE_EFFECT + name: name for name in check_prices(design.side_effects)}
    fields = _survival_fields(design.outcome) if field_names(design.outcome) else {}
    stated |= {role: design.outcome[name] for role, name in fields.items()}
    raw, columns = {}, dict[str, str]()
    for role, value in stated.items():
        if isinstance(value, str):
            (columns[role],) = column_names(
                value, list(frame.columns), "side_effects" if role.startswith(SIDE_EFFECT) else role
            )
            raw[role] = frame[columns[role]] if isinstance(X, pd.DataFrame) else frame[columns[role]].values
        elif is_single(value) and role.startswith(_BY_ARM):
            raw[role] = np.full(len(frame), checks.number(value, role))
        else:
            raw[role] = value.values if isinstance(value, pd.Index) else value
    # Sites are often the clusters too.
    shared = (*_OF_ARM, *["sites"] * (columns.get("sites") == columns.get("clusters")))
    taken = [name for role, name in columns.items() if not role.startswith(shared)]
    if len(set(taken)) < len(taken):
        raise InputError(
            f"Column {max(taken, key=taken.count)!r} is given two roles. Give each its own column."
        )
    check_aligned({"X": X, **raw})
    given = {role: as_series(value, role) for role, value in raw.items()}
    given |= {role: given[role].rename(stated[role]) for role in columns}
    given |= {role: given[role].rename(name) for role, name in fields.items()}
    # What one arm costs a person is known before the choice, so it stays a covariate.
    return given, {role: name for role, name in columns.items() if not role.startswith("cost of")}, parts


def _names_columns(value: Any, frame: pd.DataFrame) -> bool:
    is_list = isinstance(value, list | tuple) and 0 < len(value) != len(frame)
    return is_list and all(isinstance(name, str) and name in frame for name in value)


def _survival_fields(outcome: Any) -> dict[str, str]:
    """The fields of scikit-survival's outcome array that hold the event and the time, in either order."""
    names = field_names(outcome)
    if len(names) != 2 or any(outcome[name].ndim != 1 for name in names):
        raise InputError(
            f"The outcome is a structured array with the fields {listing(names)}, but needs two: the event and its "
            "time. Pass one field as the outcome, and any follow-up time as time=."
        )

    def likeness_to_times(name: str) -> tuple[bool, int]:
        return outcome[name].dtype.kind in "fium", len(pd.unique(outcome[name]))

    return dict(zip(OUTCOME_ROLES, sorted(names, key=likeness_to_times), strict=True))


def _with_plain_labels(
    design: Design, given: dict[str, pd.Series], names: dict[str, str]
) -> tuple[Design, dict[str, pd.Series]]:
    """The treatment, and an outcome that marks events, as plain labels. So are the arguments that name some."""
    if field_names(design.outcome) and design.event is None and given["outcome"].dtype.kind == "b":
        design = replace(design, event=True)  # As scikit-survival defines it.
    if "time" in given:
        require_right_censored(given["time"])
    naming = {"treatment": ("treated", "control", "arms")} | (
        {"outcome": ("event", "good")} if "time" in given else {}
    )
    for role, arguments in naming.items():
        for argument in arguments:
            value = getattr(design, argument)
            own = [label_for(label, given[role]) for label in labels_in(value)]
            plain: Any = value if value is None else own[0] if is_label(value) else own
            design = replace(design, **{argument: plain})
        given = given | {role: spelled_out(given[role], f"The {role} {names[role]!r}")}
    return design, given


def blank_rows(given: dict[str, pd.Series], missing_outcomes: str | None) -> dict[str, Bools]:
    """For each input that rows need, those that lack it."""
    optional = ("sites", "competing", *(*OUTCOME_ROLES, SIDE_EFFECT) * (missing_outcomes is not None))
    return {
        role: is_blank(series, flags=not role.startswith(SIDE_EFFECT))
        for role, series in given.items()
        if not role.startswith(optional)
    }


def incomplete_rows(
    given: dict[str, pd.Series], names: dict[str, str], drop: bool, missing_outcomes: str | None
) -> tuple[Bools, str]:
    """The rows that lack an input which they need, and words for them."""
    adjust = missing_outcomes is not None
    blanks = blank_rows(given, missing_outcomes)
    incomplete = np.any(list(blanks.values()), axis=0)
    lacking = [repr(names[role]) for role in blanks if blanks[role].any()]
    found = f"{count(int(incomplete.sum()), 'row')} with no {' or no '.join(lacking)}"
    if incomplete.all():
        raise InputError(f"All of the data are incomplete: {found}. Check that these are the right columns.")
    if incomplete.any() and not drop:
        fix = "Fill them in"
        if halves := half_recorded(given, names):
            fix = " ".join([*(f"{half.headline} {half.advice}" for half in halves), fix])
        elif not adjust and any(
            own.any() for role, own in blanks.items() if role.startswith((*OUTCOME_ROLES, SIDE_EFFECT))
        ):
            fix = (
                'Keep those that lack only the outcome with missing_outcomes="adjust" (--missing-outcomes adjust), '
                "which weights for who has one. Otherwise fill them in"
            )
            if any(own.mean() > 0.5 for role, own in blanks.items() if role.startswith(SIDE_EFFECT)):
                fix = f"If a blank side effect means none, fill in 0. If it means unknown: {fix[0].lower()}{fix[1:]}"
        raise InputError(
            f"Some rows are incomplete: {found}. {fix}, or leave them out "
            "with drop_incomplete=True (--drop-incomplete)."
        )
    return incomplete, found
