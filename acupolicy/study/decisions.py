"""Read decisions that were made elsewhere: arms by label or by position, or chances of being treated."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Bools, Floats
from acupolicy.common.notes import Note, notice, warn
from acupolicy.common.text import listing
from acupolicy.errors import InputError
from acupolicy.study.arms import MAX_ARMS
from acupolicy.study.coding import Coding, find_label, key_of, number_of
from acupolicy.study.columns import factorize_labels
from acupolicy.study.frames import as_numbers


def repeats_treatment(decisions: pd.Series, treatment: Any) -> bool:
    """A column of decisions may confound, so it adjusts, unless it only says which arm each row got."""
    return bool(pd.Series(np.asarray(treatment)).groupby(factorize_labels(decisions)[0]).nunique().max() == 1)


def read_decisions(series: pd.Series, coding: Coding, frame: pd.DataFrame | None = None) -> Floats:
    """Each row's position among the arms, or with two arms its chance of being treated.

    ``frame`` is the table that the decisions may be a column of.
    """
    numbers = pd.to_numeric(series.astype(object), errors="coerce").to_numpy(float)
    before, after = _neighbours(series, frame)
    is_flag = np.isin(numbers, (0, 1)).all() and numbers.any()
    if (
        is_flag
        and after is not None
        and after.name != coding.treatment
        and _tells_arms(after, numbers > 0, coding)
    ):
        said = f"Column {series.name!r} says only who is treated, so the arms were taken from {after.name!r}."
        warn(notice(said))
        return _labelled_arms(after, coding.arms)
    if not coding.several:
        return _of_two_arms(series, numbers, coding.arms)
    named, are_places = _named(series, coding.arms), np.isin(numbers, range(len(coding.arms))).all()
    if not are_places or (before is not None and (named >= 0).all() and np.array_equal(before, named > 0)):
        return _labelled_arms(series, coding.arms)
    read = named if (named >= 0).all() else numbers
    if (read != numbers).any():
        said = (
            f"These decisions would be read as the arms' labels, but could be their positions in "
            f"{listing(coding.arms, MAX_ARMS)}, which differ."
        )
        warn(Note("coding", said, advice="Give the rule itself, or its decisions as labels."))
    elif is_flag and series.name is not None:
        said = (
            f"Column {series.name!r} has only 0 and 1, but there are {len(coding.arms)} arms. Its 1 would mean "
            f"the arm {coding.arms[int(read.max())]!r}."
        )
        warn(
            Note(
                "coding",
                said,
                advice="If 1 means any treatment, give the column that names each person's arm.",
            )
        )
    return read


def _neighbours(series: pd.Series, frame: pd.DataFrame | None) -> tuple[Any, Any]:
    """The columns on either side, or None. The command `predict` writes who is treated, and next to it the arm."""
    if frame is None or series.name not in frame:
        return None, None
    place = frame.columns.get_loc(series.name)
    before, after = (frame.iloc[:, at] if 0 <= at < frame.shape[1] else None for at in (place - 1, place + 1))
    return before, after


def _tells_arms(labels: pd.Series, treated: Bools, coding: Coding) -> bool:
    """Whether these are arms, with one label for all the untreated, and for them alone."""
    control = labels[~treated].unique()
    if len(control) > 1 or labels[treated].isin(control).any() or labels.nunique() > MAX_ARMS:
        return False
    named = _named(labels, coding.arms)
    return bool((named >= 0).all() or (labels.dtype.kind not in "fiub" and (named >= 0).any()))


def _labelled_arms(series: pd.Series, arms: Sequence[str]) -> Floats:
    if ((named := _named(series, arms)) < 0).any():
        raise InputError(
            f"Each decision must be one of the arms {listing(arms, MAX_ARMS)}, or its position among them from 0. "
            f"They include {listing(series[named < 0].unique().tolist(), 3)}."
        )
    return named


def _of_two_arms(series: pd.Series, numbers: Floats, arms: Sequence[str]) -> Floats:
    """0 and 1 always mean untreated and treated, and one number between them is a chance for everybody."""
    are_chances = ((numbers >= 0) & (numbers <= 1)).all()
    if not (are_chances and (np.isin(numbers, (0, 1)).all() or len(np.unique(numbers)) != 2)):
        named = _named(series, arms)
        if (named >= 0).all():
            if are_chances:
                warn(notice(f"The decisions {listing(arms)} were read as arms, not as chances."))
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
            warn(notice(said, "If 1 means to treat, give true and false instead."))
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
