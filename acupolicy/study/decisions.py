"""Read decisions that were made elsewhere: arms by label or by position, or chances of being treated."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Bools, Floats
from acupolicy.common.notes import Note, notice
from acupolicy.common.text import listing
from acupolicy.errors import InputError
from acupolicy.study.coding import Coding
from acupolicy.study.columns import factorize_labels
from acupolicy.study.design import MAX_ARMS
from acupolicy.study.labels import find_label, key_of, number_of

_YES_NO = {"yes", "no", "y", "n"}


def repeats_treatment(decisions: pd.Series, treatment: Any) -> bool:
    """A column of decisions may confound, so it adjusts, unless it only says which arm each row got."""
    return bool(pd.Series(np.asarray(treatment)).groupby(factorize_labels(decisions)[0]).nunique().max() == 1)


def read_decisions(
    series: pd.Series, coding: Coding, frame: pd.DataFrame | None, is_practice: bool
) -> tuple[Floats, list[Note]]:
    """Each row's position among the arms, or with two arms its chance of being treated.

    With two arms, 0 and 1 mean untreated and treated. But current practice is usually coded as the treatment is, so
    there the arms' labels come first. ``frame`` is the table that the decisions may be a column of.
    """
    arms, numbers = coding.arms, pd.to_numeric(series.astype(object), errors="coerce").to_numpy(float)
    are_places = np.isin(numbers, range(len(arms))).all()
    are_chances = not coding.several and ((numbers >= 0) & (numbers <= 1)).all()
    is_flag = np.isin(numbers, (0, 1)).all() and numbers.any()
    if is_practice and series.dtype.kind != "b" and ((named := _named(series, arms)) >= 0).all():
        said = f"Current practice was read as labels of {coding.treatment!r}, and not as positions among its arms."
        advice = "If 1 means to treat, give true and false instead."
        return named, [notice(said, advice)] if are_places and (numbers != named).any() else []
    if is_practice and not coding.several and set(map(key_of, factorize_labels(series)[1])) <= _YES_NO:
        return np.asarray(series.astype(str).str.strip().str.casefold().str.startswith("y"), float), []
    # The command `predict` writes who is treated, and next to it the arm.
    before, after = _neighbours(series, frame)
    if (
        is_flag
        and after is not None
        and after.name != coding.treatment
        and _tells_arms(after, numbers > 0, arms)
    ):
        said = f"Column {series.name!r} says only who is treated, so the arms were taken from {after.name!r}."
        return _labelled_arms(after, arms), [notice(said)]
    if are_chances:
        if are_places or len(np.unique(numbers)) != 2 or ((named := _named(series, arms)) < 0).any():
            return numbers, []
        return named, [notice(f"The decisions {listing(arms)} were read as arms, not as chances.")]
    if not are_places:
        return _labelled_arms(series, arms), []
    named = _named(series, arms)
    read = named if (named >= 0).all() else numbers
    if read is named and before is not None and np.array_equal(before, named > 0):
        return read, []
    if (read != numbers).any():
        said = (
            f"These decisions would be read as the arms' labels, but could be their positions in "
            f"{listing(arms, MAX_ARMS)}, which differ."
        )
        return read, [Note("coding", said, advice="Give the rule itself, or its decisions as labels.")]
    if is_flag and series.name is not None:
        said = (
            f"Column {series.name!r} has only 0 and 1, but there are {len(arms)} arms. Its 1 would mean the arm "
            f"{arms[1]!r}."
        )
        advice = "If 1 means any treatment, give the column that names each person's arm."
        return read, [Note("coding", said, advice=advice)]
    return read, []


def _neighbours(series: pd.Series, frame: pd.DataFrame | None) -> tuple[Any, Any]:
    """The columns on either side, or None."""
    if frame is None or series.name not in frame:
        return None, None
    place = frame.columns.get_loc(series.name)
    before, after = (frame.iloc[:, at] if 0 <= at < frame.shape[1] else None for at in (place - 1, place + 1))
    return before, after


def _tells_arms(labels: pd.Series, treated: Bools, arms: Sequence[str]) -> bool:
    """Whether these are arms, with one label for all the untreated, and for them alone."""
    control = labels[~treated].unique()
    if len(control) > 1 or labels[treated].isin(control).any() or labels.nunique() > MAX_ARMS:
        return False
    named = _named(labels, arms)
    return bool((named >= 0).all() or (labels.dtype.kind not in "fiub" and (named >= 0).any()))


def _labelled_arms(series: pd.Series, arms: Sequence[str]) -> Floats:
    if ((named := _named(series, arms)) >= 0).all():
        return named
    numbers = "1 to treat and 0 not to, a chance between them" if len(arms) == 2 else "positions from 0"
    raise InputError(
        f"The decisions include {listing(series[named < 0].unique()[:4].tolist(), 3)}. Give {numbers}, or the arms' "
        f"labels {listing(arms, MAX_ARMS)}."
    )


def _named(series: pd.Series, arms: Sequence[str]) -> Floats:
    """The position of the arm that each decision names, or -1."""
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
