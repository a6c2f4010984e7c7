"""Read decisions that were made elsewhere: arms by label or by position, or chances of being treated."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Bools, Floats
from acupolicy.common.notes import Note, warn
from acupolicy.common.text import listing
from acupolicy.data.arms import MAX_ARMS
from acupolicy.data.coding import Coding, find_label, key_of, number_of
from acupolicy.data.columns import factorize_labels
from acupolicy.data.frames import as_numbers
from acupolicy.errors import InputError


def is_arm_column(name: object) -> bool:
    """Whether the command `predict` could have written the arms' labels under this name."""
    return re.fullmatch("(rule_)*arm", str(name)) is not None


def repeats_treatment(decisions: pd.Series, treatment: Any) -> bool:
    """A column of decisions may confound, so it adjusts, unless it only says which arm each row got."""
    return bool(pd.Series(np.asarray(treatment)).groupby(factorize_labels(decisions)[0]).nunique().max() == 1)


def read_decisions(series: pd.Series, coding: Coding, frame: pd.DataFrame | None = None) -> Floats:
    """Each row's position among the arms, or with two arms its chance of being treated.

    ``frame`` is the table that the decisions may be a column of.
    """
    numbers = pd.to_numeric(series.astype(object), errors="coerce").to_numpy(float)
    labelled = is_arm_column(series.name)
    if isinstance(series.name, str) and np.isin(numbers, (0, 1)).all() and numbers.any():
        if (arms := _arms_beside(series.name, numbers > 0, coding, frame)) is not None:
            said = (
                f"Column {series.name!r} says only who is treated, so the arms were taken from {arms.name!r}."
            )
            warn(Note("decisions", said))
            return _among_arms(arms, np.full(len(arms), np.nan), coding.arms, labelled=True)
        if coding.several and not (labelled and "1" in coding.arms):
            said = f"Column {series.name!r} has only 0 and 1, but there are {len(coding.arms)} arms."
            advice = "If 1 means any treatment, give the column that names each person's arm."
            warn(Note("decisions", said, f"Its 1 was read as {_arm_one(coding.arms)!r}.", advice=advice))
    if coding.several:
        return _among_arms(series, numbers, coding.arms, labelled)
    return _of_two_arms(series, numbers, coding.arms)


def _arm_one(arms: Sequence[str]) -> str:
    return "1" if "1" in arms else arms[1]


def _arms_beside(name: str, treated: Bools, coding: Coding, frame: pd.DataFrame | None) -> pd.Series | None:
    """The column of arms that goes with a 0/1 column: it has one label for all the untreated, and for them alone."""
    if frame is None or name not in frame:
        return None
    for other in filter(is_arm_column, frame.columns[frame.columns.get_loc(name) + 1 :]):
        arms = frame[other]
        control = arms[~treated].unique()
        agrees = len(control) <= 1 and not arms[treated].isin(control).any()
        if other != coding.treatment and agrees and (_named(arms, coding.arms) >= 0).any():
            return arms
    return None


def _among_arms(series: pd.Series, numbers: Floats, arms: Sequence[str], labelled: bool) -> Floats:
    are_places, named = np.isin(numbers, range(len(arms))).all(), _named(series, arms)
    if (named >= 0).all():
        if are_places and not labelled and (named != numbers).any():
            raise InputError(
                f"These decisions could be the arms' labels, or their positions in {listing(arms, MAX_ARMS)}, "
                "which differ. Give the rule itself, or put the labels in a column called 'rule_arm'."
            )
        return named
    if not are_places:
        raise InputError(
            f"Each decision must be one of the arms {listing(arms, MAX_ARMS)}, or its position among them from 0. "
            f"They include {listing(series[named < 0].unique().tolist(), 3)}."
        )
    return numbers


def _of_two_arms(series: pd.Series, numbers: Floats, arms: Sequence[str]) -> Floats:
    """0 and 1 always mean untreated and treated, and one number between them is a chance for everybody."""
    are_chances = ((numbers >= 0) & (numbers <= 1)).all()
    if not (are_chances and (np.isin(numbers, (0, 1)).all() or len(np.unique(numbers)) != 2)):
        named = _named(series, arms)
        if (named >= 0).all():
            if are_chances:
                warn(Note("decisions", f"The decisions {listing(arms)} were read as arms, not as chances."))
            return named
    treat = as_numbers(series, "the decisions")
    if not are_chances:
        raise InputError(
            f"The decisions run from {treat.min():g} to {treat.max():g}. Give 1 to treat and 0 not to, a "
            f"chance between them, or the arms' labels {listing(arms)}."
        )
    return treat


def _named(series: pd.Series, arms: Sequence[str]) -> Floats:
    values = [number_of(arm) for arm in arms]
    alike = [arm for arm, own in zip(arms, values, strict=True) if own is not None and values.count(own) > 1]
    codes, labels = factorize_labels(series)
    # Beside 1.1, the decision 1.10 is an arm that this study lacks.
    found = [find_label(label, arms) for label in labels]
    keys = set(map(key_of, labels))
    places = [
        -1 if arm is None or (key_of(arm) != key_of(label) and key_of(arm) in keys) else arms.index(arm)
        for label, arm in zip(labels, found, strict=True)
    ]
    named = np.array([*places, -1], float)[codes]
    if series.dtype.kind == "f" and np.isin(named, list(map(arms.index, alike))).any():
        raise InputError(
            f"The decisions are numbers, which cannot tell the arms {listing(alike)} apart. Read them as text, "
            "with categorical= (--categorical)."
        )
    return np.asarray(named)


def read_practice(series: pd.Series, coding: Coding, frame: pd.DataFrame | None = None) -> Floats:
    """As `read_decisions`. But practice is usually coded as the treatment is, so the arms' labels come first."""
    keys = set(map(key_of, factorize_labels(series)[1]))
    if series.dtype.kind != "b" and ((named := _named(series, coding.arms)) >= 0).all():
        numbers = pd.to_numeric(series.astype(object), errors="coerce").to_numpy(float)
        if np.isin(numbers, range(len(coding.arms))).all() and (numbers != named).any():
            said = f"Current practice was read as labels of {coding.treatment!r}, and not as positions among its arms."
            warn(Note("decisions", said, advice="If 1 means to treat, give true and false instead."))
        return named
    if not coding.several and keys <= {"yes", "no", "y", "n"}:
        return np.asarray(series.astype(str).str.strip().str.casefold().str.startswith("y"), float)
    if others := [
        label for label in keys if number_of(label) is None and find_label(label, coding.arms) is None
    ]:
        raise InputError(
            f"Current practice has {listing(sorted(others), 3)}, but the arms are {listing(coding.arms, MAX_ARMS)}. "
            "Keep only the rows whose practice is one of those."
        )
    return read_decisions(series, coding, frame)
