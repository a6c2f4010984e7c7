"""Check a study's inputs once, at the door."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common import checks
from acupolicy.common.arrays import Bools, Floats, Ints
from acupolicy.common.text import count
from acupolicy.data.covariates import Covariates, check_level_counts, learn_covariates
from acupolicy.data.frames import as_frame, as_numbers, as_series, check_aligned, column_names
from acupolicy.data.labels import Coding, code_outcome, code_treatment, is_blank
from acupolicy.data.screening import is_named_like_id, why_uninformative
from acupolicy.errors import InputError

MAX_COVARIATES = 5_000


@dataclass(frozen=True)
class Inputs:
    """What the user passed. Each per-row input is an array, or the name of a column of X."""

    X: Any
    treatment: Any = None
    outcome: Any = None
    treated: Any = None
    good: Any = None
    propensity: Any = None
    sample_weight: Any = None
    clusters: Any = None
    cost: Any = None
    exclude: Any = None
    drop_incomplete: bool = False

    def described(self) -> dict[str, Any]:
        """Those given besides X, for the record. One with a value per row is described by its name alone."""
        given = {name: value for name, value in vars(self).items() if name not in ("X", "exclude")}
        return {
            name: value if np.ndim(value) == 0 else str(getattr(value, "name", None) or "(one per row)")
            for name, value in given.items()
            if value is not None and (value is not False or name != "drop_incomplete")
        }


@dataclass(frozen=True, eq=False)
class Study:
    """Checked data. ``features`` are the covariates that a rule may read; all of them adjust.

    ``arms`` numbers each row's arm, with the control at 0. Stated ``propensities`` have a column for each arm.
    """

    covariates: Covariates
    features: tuple[str, ...]
    arms: Ints
    outcome: Floats
    coding: Coding
    index: Any = None
    propensities: Floats | None = None
    sample_weight: Floats | None = None
    clusters: Ints | None = None
    cost: Floats | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def in_arm(self) -> Bools:
        """``[row, arm]``."""
        return np.equal.outer(self.arms, np.arange(self.arms.max() + 1))


_PER_ROW = ("treatment", "outcome", "propensity", "sample_weight", "clusters", "cost")


def prepare_study(inputs: Inputs, features: Any = None) -> Study:
    """Check and encode everything. What the user should hear of is in the study's ``notes``."""
    frame = as_frame(inputs.X)
    given, taken = _per_row_inputs(inputs, frame)
    names = {role: role if given[role].name is None else str(given[role].name) for role in _PER_ROW[:2]}
    notes = []
    blanks = {role: is_blank(series) for role, series in given.items()}
    incomplete = np.any(list(blanks.values()), axis=0)
    if incomplete.any():
        lacking = [
            repr(names.get(role) or str(given[role].name or role)) for role in given if blanks[role].any()
        ]
        found = f"{count(int(incomplete.sum()), 'row')} with no {' or no '.join(lacking)}"
        if incomplete.all():
            raise InputError(
                f"All of the data are incomplete: {found}. Check that these are the right columns."
            )
        if not inputs.drop_incomplete:
            raise InputError(
                f"Some rows are incomplete: {found}. Fill them in, or leave them out "
                "with drop_incomplete=True (--drop-incomplete)."
            )
        notes.append(f"Dropped {found}.")
        frame, given = frame[~incomplete], {role: series[~incomplete] for role, series in given.items()}
    treatment, treated = code_treatment(given["treatment"], names["treatment"], inputs.treated)
    outcome, good, binary = code_outcome(given["outcome"], names["outcome"], inputs.good)
    for role, name in names.items():
        if name not in taken and name in frame and frame[name].equals(given[role]):
            notes.append(f"Column {name!r} of X is the {role}, so it was left out of the covariates.")
            taken.append(name)
    covariates, allowed, column_notes = prepare_covariates(frame, features, inputs.exclude, taken)
    return Study(
        covariates,
        allowed,
        treatment.astype(np.int8),
        outcome,
        Coding(names["treatment"], treated, names["outcome"], good, binary),
        index=frame.index if isinstance(inputs.X, pd.DataFrame) else None,
        propensities=_propensities(given.get("propensity")),
        sample_weight=check_weights(given.get("sample_weight")),
        clusters=check_clusters(given.get("clusters")),
        cost=check_costs(given.get("cost")),
        notes=notes + column_notes,
    )


def _per_row_inputs(inputs: Inputs, frame: pd.DataFrame) -> tuple[dict[str, pd.Series], list[str]]:
    """Each input as a Series, and the columns of X that are these inputs rather than covariates."""
    if len(frame) == 0:
        raise InputError("X has no rows. Give it one row per unit.")
    raw, taken = {}, []
    for role in _PER_ROW:
        value = getattr(inputs, role)
        if isinstance(value, str):
            taken += column_names(value, list(frame.columns), role)
            raw[role] = frame[taken[-1]] if isinstance(inputs.X, pd.DataFrame) else frame[taken[-1]].values
        elif value is not None and np.ndim(value) == 0 and role in ("propensity", "cost"):
            raw[role] = np.full(len(frame), checks.number(value, role))
        elif value is not None:
            raw[role] = value.values if isinstance(value, pd.Index) else value
        elif role in _PER_ROW[:2]:
            raise InputError(f"The {role} is missing. Pass one value per row, or the name of a column of X.")
    if len(set(taken)) < len(taken):
        raise InputError(
            f"Column {max(taken, key=taken.count)!r} is given two roles. Give each its own column."
        )
    check_aligned({"X": inputs.X, **raw})
    given = {role: as_series(value, role) for role, value in raw.items()}
    for role in given:
        if isinstance(getattr(inputs, role), str):
            given[role] = given[role].rename(getattr(inputs, role))
    return given, taken


def prepare_covariates(
    frame: pd.DataFrame, features: Any, exclude: Any = None, taken: Sequence[str] = ()
) -> tuple[Covariates, tuple[str, ...], list[str]]:
    """The covariates worth keeping, those of them that a rule may read, and notes on the rest."""
    available = list(frame.columns)
    dropped = {*taken, *([] if exclude is None else column_names(exclude, available, "exclude"))}
    asked = None if features is None else column_names(features, available, "features")
    for name in asked or ():
        if name in dropped:
            raise InputError(
                f"Column {name!r} is in features, but is excluded or has another role. Remove one."
            )
    names = [name for name in available if name not in dropped]
    if len(names) > MAX_COVARIATES:
        raise InputError(
            f"There are {len(names):,} covariates, and the limit is {MAX_COVARIATES:,}. Drop some."
        )
    covariates, notes = learn_covariates(frame, names)
    kept, allowed = [], []
    for column in covariates.columns:
        reason = why_uninformative(column, covariates[column.name])
        if reason and column.name not in (asked or ()):
            notes.append(
                f"Column {column.name!r} {reason}, so it was left out. To use it, name it in features."
            )
            continue
        kept.append(column.name)
        if reason:
            notes.append(f"Column {column.name!r} {reason}. It is kept because it is named in features.")
        elif asked is None and is_named_like_id(column.name):
            notes.append(f"Column {column.name!r} is named like an id, so it adjusts but is not in the rule.")
            continue
        allowed.append(column.name)
    allowed = allowed if asked is None else asked
    if not allowed:
        raise InputError(
            " ".join(["There is no covariate for a rule to read. Name one in features.", *notes])
        )
    covariates = covariates.select(kept)
    check_level_counts(covariates)
    return covariates, tuple(allowed), notes


def _checked(values: Any, name: str, is_valid: Any, rule: str) -> Floats | None:
    if values is None:
        return None
    numbers = as_numbers(values, name)
    bad: Bools = ~is_valid(numbers)
    if bad.any():
        raise InputError(
            f"{name} must be {rule}, but is {numbers[bad][0]:g} in {count(int(bad.sum()), 'row')}."
        )
    return numbers


def _propensities(values: Any) -> Floats | None:
    chance = _checked(values, "propensity", lambda p: (p > 0) & (p < 1), "strictly between 0 and 1")
    return None if chance is None else np.column_stack([1 - chance, chance])


def check_costs(values: Any) -> Floats | None:
    """A cost of treating for each row."""
    return _checked(values, "cost", lambda cost: cost >= 0, "0 or more")


def check_weights(values: Any) -> Floats | None:
    """Sample weights, scaled to average 1."""
    weights = _checked(values, "sample_weight", lambda weight: weight >= 0, "0 or more")
    if weights is not None and not weights.any():
        raise InputError("sample_weight is 0 in every row. Give some rows a positive weight.")
    return None if weights is None else weights / weights.mean()


def check_clusters(values: Any) -> Ints | None:
    """Cluster labels as numbers from 0."""
    if values is None:
        return None
    series = as_series(values, "clusters")
    blank = is_blank(series)
    if blank.any():
        raise InputError(
            f"clusters is missing in {count(int(blank.sum()), 'row')}. Give every row a cluster."
        )
    codes: Ints = pd.factorize(series)[0]
    if codes.max() == 0:
        raise InputError("All rows are in one cluster, so no error can be estimated. Leave clusters out.")
    return codes
