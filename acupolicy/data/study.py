"""Check a study's inputs once, at the door."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common import checks
from acupolicy.common.arrays import Bools, Floats, Ints
from acupolicy.common.text import count
from acupolicy.data.attrition import OUTCOME_ROLES, Attrition, code_recorded, count_attrition, recorded_rows
from acupolicy.data.covariates import Covariates, check_level_counts, learn_covariates
from acupolicy.data.follow_up import FollowUp, check_timing, read_follow_up
from acupolicy.data.frames import as_frame, as_series, check_aligned, column_names
from acupolicy.data.groups import Grouping, find_groupings, is_assigned_whole, mixed_rows, possible_groupings
from acupolicy.data.labels import ARMS, Coding, code_treatment, count_arms, is_blank
from acupolicy.data.names import is_named_like_id
from acupolicy.data.per_row import check_clusters, check_costs, check_propensities, check_weights
from acupolicy.data.screening import why_uninformative
from acupolicy.data.second_roles import DETERMINED, tie_to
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
    time: Any = None
    horizon: Any = None
    event: Any = None
    missing_outcomes: str | None = None

    def described(self) -> dict[str, Any]:
        """Those given besides X, for the record. One with a value per row is described by its name alone."""
        given = {name: value for name, value in vars(self).items() if name not in ("X", "exclude")}
        return {
            name: value
            if np.ndim(value) == 0 or name == "event"
            else str(getattr(value, "name", None) or "(one per row)")
            for name, value in given.items()
            if value is not None and (value is not False or name != "drop_incomplete")
        }


@dataclass(frozen=True, eq=False)
class Study:
    """Checked data. ``features`` are the covariates that a rule may read; all of them adjust.

    ``arms`` numbers each row's arm, with the control at 0. Stated ``propensities`` have a column for each arm.
    ``cluster_name`` is set if the clusters adjust, and ``dropped`` counts the incomplete rows of each arm.
    ``shifts`` says by how many standard errors each column of weights or costs that adjusts moves the effect.
    The ``outcome`` is NaN where it is missing or was censored, and ``attrition`` then counts such rows.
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
    groupings: tuple[Grouping, ...] = ()
    cluster_name: str | None = None
    dropped: tuple[int, ...] = ()
    shifts: dict[str, float] = field(default_factory=dict)
    follow_up: FollowUp | None = None
    attrition: Attrition | None = None

    @property
    def known(self) -> Bools:
        """The rows whose outcome is neither missing nor censored."""
        return ~np.isnan(self.outcome)

    @property
    def recorded(self) -> Bools:
        """The rows whose outcome is not missing, though it may be censored."""
        return self.known if self.follow_up is None else ~np.isnan(self.follow_up.time)

    def all_groupings(self) -> list[Grouping]:
        """The clusters, unless they were assigned whole, and every way in which a column may stand for sites."""
        mixed = self.clusters is not None and mixed_rows(self.clusters, self.arms).any()
        own = (
            [Grouping(self.cluster_name or "the clusters", self.clusters, "clusters")]
            if mixed and self.clusters is not None
            else []
        )
        return [*own, *possible_groupings(self.covariates)]

    @property
    def in_arm(self) -> Bools:
        """``[row, arm]``."""
        return np.equal.outer(self.arms, np.arange(self.arms.max() + 1))


_PER_ROW = ("treatment", "outcome", "propensity", "sample_weight", "clusters", "cost", "time")
_NEVER_COVARIATES = ("treatment", *OUTCOME_ROLES)


def prepare_study(inputs: Inputs, features: Any = None, measured: Collection[str] = ()) -> Study:
    """Check and encode everything. What the user should hear of is in the study's ``notes``."""
    check_timing(inputs.time, inputs.horizon, inputs.event)
    frame = as_frame(inputs.X)
    given, columns = _per_row_inputs(inputs, frame)
    names = {role: role if series.name is None else str(series.name) for role, series in given.items()}
    incomplete, found = _incomplete_rows(given, names, inputs.drop_incomplete, inputs.missing_outcomes)
    lost = given["treatment"][incomplete]
    if incomplete.any():
        frame, given = frame[~incomplete], {role: series[~incomplete] for role, series in given.items()}
    treatment, treated = code_treatment(given["treatment"], names["treatment"], inputs.treated)
    outcome, good, binary, follow_up, outcome_notes = _read_outcome(inputs, given, names)
    dropped = count_arms(lost, treated)
    notes = [f"Dropped {found}: {dropped[1]:,} treated and {dropped[0]:,} untreated."] * len(lost[:1])
    for role in (role for role in _NEVER_COVARIATES if role in given):
        if (
            (name := names[role]) not in columns.values()
            and name in frame
            and frame[name].equals(given[role])
        ):
            notes.append(f"Column {name!r} of X is the {role}, so it was left out of the covariates.")
            columns[role] = name
    # A column of the design may be a feature too, if the user says so.
    asked = [] if features is None else column_names(features, list(frame.columns), "features")
    taken = [name for role, name in columns.items() if role in _NEVER_COVARIATES or name not in asked]
    covariates, allowed, column_notes = prepare_covariates(frame, features, inputs.exclude, taken, measured)
    study = Study(
        covariates,
        allowed,
        treatment.astype(np.int8),
        outcome,
        Coding(names["treatment"], treated, names["outcome"], good, binary),
        index=frame.index if isinstance(inputs.X, pd.DataFrame) else None,
        propensities=check_propensities(given.get("propensity")),
        sample_weight=check_weights(given.get("sample_weight")),
        clusters=check_clusters(given.get("clusters")),
        cost=check_costs(given.get("cost")),
        notes=notes + outcome_notes + column_notes,
        dropped=dropped,
        follow_up=follow_up,
    )
    study = replace(study, attrition=count_attrition(study.in_arm, study.recorded, follow_up))
    if follow_up is not None:
        study = replace(study, coding=follow_up.coded(study.coding, names["time"]))
    for name, members in zip(ARMS, study.in_arm.T, strict=True):
        if study.sample_weight is not None and not study.sample_weight[members].any():
            raise InputError(
                f"sample_weight is 0 in every {name} row, which leaves one arm only. Give both arms positive weights."
            )
    excluded = [] if inputs.exclude is None else column_names(inputs.exclude, list(frame.columns), "exclude")
    adjusting = {role: name for role, name in (names | columns).items() if name not in excluded}
    return _with_design(study, adjusting, [name for name in taken if name in adjusting.values()])


def _read_outcome(
    inputs: Inputs, given: dict[str, pd.Series], names: dict[str, str]
) -> tuple[Floats, str, bool, FollowUp | None, list[str]]:
    """What `code_outcome` gives, then the follow-up if there are times, and notes."""
    status, recorded = given["outcome"], recorded_rows(given)
    if not recorded.any():
        raise InputError("No row has an outcome. Check that these are the right columns.")
    if inputs.time is None:
        return *code_recorded(status, recorded, names["outcome"], inputs.good), None, []
    follow_up, notes = read_follow_up(
        status, given["time"], recorded, names, inputs.horizon, inputs.event, inputs.good
    )
    return follow_up.outcome, follow_up.good, True, follow_up, notes


def _incomplete_rows(
    given: dict[str, pd.Series], names: dict[str, str], drop: bool, missing_outcomes: str | None
) -> tuple[Bools, str]:
    """The rows that lack an input which they need, and words for them."""
    adjust = missing_outcomes is not None and checks.one_of(missing_outcomes, "missing_outcomes", ["adjust"])
    blanks = {
        role: is_blank(series) for role, series in given.items() if not (adjust and role in OUTCOME_ROLES)
    }
    incomplete = np.any(list(blanks.values()), axis=0)
    lacking = [repr(names[role]) for role in blanks if blanks[role].any()]
    found = f"{count(int(incomplete.sum()), 'row')} with no {' or no '.join(lacking)}"
    if incomplete.all():
        raise InputError(f"All of the data are incomplete: {found}. Check that these are the right columns.")
    if incomplete.any() and not drop:
        fix = "Fill them in"
        if not adjust and not recorded_rows(given).all():
            fix = (
                'Keep those that lack only the outcome with missing_outcomes="adjust" (--missing-outcomes adjust), '
                "which weights for who has one. Otherwise fill them in"
            )
        raise InputError(
            f"Some rows are incomplete: {found}. {fix}, or leave them out "
            "with drop_incomplete=True (--drop-incomplete)."
        )
    return incomplete, found


def _with_design(study: Study, names: dict[str, str], columns: list[str]) -> Study:
    """Let the clusters, and columns of weights and costs, adjust too. Under a stated propensity nothing confounds."""
    covariates, notes, clusters = study.covariates, list(study.notes), None
    if study.clusters is not None and "clusters" in names:
        clusters = Grouping(names["clusters"], study.clusters, "clusters")
    mixed = clusters is not None and not is_assigned_whole(clusters.codes, study.arms)
    study = replace(study, cluster_name=names["clusters"] if mixed else None)
    if study.propensities is not None:
        return study
    for role in (role for role in ("sample_weight", "cost") if names.get(role) in columns):
        values, targets = getattr(study, role), [study.arms.astype(float), study.outcome]
        if np.ptp(values) == 0:
            continue
        tie, shift = tie_to(values, covariates, targets, study.sample_weight)
        if tie > DETERMINED:
            notes.append(
                f"Column {names[role]!r} follows from the treatment or the outcome, so it does not adjust."
            )
        else:
            covariates = covariates.with_numbers({names[role]: values})
            study = replace(study, shifts=study.shifts | {names[role]: shift})
    if is_assigned_whole(study.clusters, study.arms):
        return replace(study, covariates=covariates, notes=notes)
    groupings = find_groupings(study.covariates, study.arms, clusters)
    return replace(study, covariates=covariates, groupings=groupings, notes=notes)


def _per_row_inputs(inputs: Inputs, frame: pd.DataFrame) -> tuple[dict[str, pd.Series], dict[str, str]]:
    """Each input as a Series, and the name of each that is a column of X."""
    if len(frame) == 0:
        raise InputError("X has no rows. Give it one row per unit.")
    raw, columns = {}, {}
    for role in _PER_ROW:
        value = getattr(inputs, role)
        if isinstance(value, str):
            (name,) = column_names(value, list(frame.columns), role)
            raw[role], columns[role] = (
                frame[name] if isinstance(inputs.X, pd.DataFrame) else frame[name].values,
                name,
            )
        elif value is not None and np.ndim(value) == 0 and role in ("propensity", "cost"):
            raw[role] = np.full(len(frame), checks.number(value, role))
        elif value is not None:
            raw[role] = value.values if isinstance(value, pd.Index) else value
        elif role in _PER_ROW[:2]:
            raise InputError(f"The {role} is missing. Pass one value per row, or the name of a column of X.")
    if len(set(taken := list(columns.values()))) < len(taken):
        raise InputError(
            f"Column {max(taken, key=taken.count)!r} is given two roles. Give each its own column."
        )
    check_aligned({"X": inputs.X, **raw})
    given = {role: as_series(value, role) for role, value in raw.items()}
    for role in given:
        if isinstance(getattr(inputs, role), str):
            given[role] = given[role].rename(getattr(inputs, role))
    return given, columns


def prepare_covariates(
    frame: pd.DataFrame,
    features: Any,
    exclude: Any = None,
    taken: Sequence[str] = (),
    measured: Collection[str] = (),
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
    covariates, notes = learn_covariates(frame, names, measured)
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
