"""Which arm each row is in, without guessing which label is which."""

import re
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Ints
from acupolicy.common.text import listing
from acupolicy.errors import InputError
from acupolicy.study.columns import label_of
from acupolicy.study.design import MAX_ARMS, Design
from acupolicy.study.labels import are_zero_one, find_label, sizes_of

# Real arms are seldom a tenth of another's size. One that is so small is likely a slip of the pen if it has too few
# rows to analyse, or is spelled much as the larger one is: a word of five letters may have one wrong.
_TYPO_RATIO, _MIN_ROWS, _MIN_SIMILARITY = 10, 5, 0.8
_MARKS = re.compile(r"\d+|\b\w\b")


def position_of(label: Any, labels: Sequence[str], argument: str) -> int:
    if (found := find_label(label, labels)) is None:
        raise InputError(
            f"There is no arm {label_of(label)!r}, which {argument} names. The arms are {listing(labels, MAX_ARMS)}."
        )
    return labels.index(found)


def positions_of(named: Iterable[Any], labels: Sequence[str], argument: str) -> list[int]:
    """As `position_of`, for names that must be different arms."""
    places: dict[int, str] = {}
    for label in map(label_of, named):
        if (place := position_of(label, labels, argument)) in places:
            raise InputError(
                f"Both {places[place]!r} and {label!r}, which {argument} names, are the arm {labels[place]!r} here. "
                f"The arms are {listing(labels, MAX_ARMS)}. If the labels were read as numbers, read them as text."
            )
        places[place] = label
    return list(places)


def arm_questions(treatment: pd.Series, design: Design) -> list[str]:
    """What the user has yet to say of the arms."""
    sizes = sizes_of(treatment)
    subject = f"The treatment {treatment.name!r}"
    if len(sizes) <= 2:
        if len(sizes) < 2 or are_zero_one(sizes) or design.treated is not None or design.control is not None:
            return []
        return [
            f"{subject} has the labels {listing(sizes)}. Say which one is treated with treated= (--treated)."
        ]
    found, keep = f"{subject} has {len(sizes):,} values: {listing(sizes, MAX_ARMS)}.", "arms= (--arms)"
    if len(sizes) > MAX_ARMS:
        return [f"{found} The limit is {MAX_ARMS} arms. If it is a dose, group it, or keep some with {keep}."]
    if design.arms is None and (slips := [label for label in sizes if _is_slip(label, sizes)]):
        return [
            f"{found} Typing errors are likely in {listing(slips)}. Correct the data, or list the arms in {keep}."
        ]
    if design.control is None:
        return [f"{found} Name the reference arm with control= (--control), or keep two with {keep}."]
    if design.treated is not None:
        return [f"{found} Leave out treated= (--treated), which is for two arms, or keep two with {keep}."]
    return []


def code_arms(treatment: pd.Series, design: Design) -> tuple[Ints, tuple[str, ...]]:
    """Each row's arm, and the arms' labels: the control, then the others as in ``arms`` or in their own order."""
    labels = list(sizes_of(treatment))
    if len(labels) == 1:
        raise InputError(
            f"The treatment {treatment.name!r} has one arm only: every row that is analysed is {listing(labels)}. "
            "A rule can only be learned from both treated and untreated rows."
        )
    labels = [labels[at] for at in positions_of(design.arms or labels, labels, "arms= (--arms)")]
    treated = 1 if design.treated is None else design.treated
    if design.control is None:
        control = 1 - position_of(treated, labels, "treated= (--treated)")
    else:
        control = position_of(design.control, labels, "control= (--control)")
        if design.treated is not None and position_of(treated, labels, "treated= (--treated)") == control:
            raise InputError(f"{labels[control]!r} is named as both treated and the control. Give only one.")
    ordered = (labels.pop(control), *labels)
    return np.array(treatment.cat.set_categories(ordered).cat.codes, np.int8), ordered


def _is_slip(label: str, sizes: dict[str, int]) -> bool:
    """Labels that differ in a number or a lone letter are other doses or drugs, however alike the rest is."""
    text, size = label.casefold(), sizes[label]
    larger = [other.casefold() for other in sizes if sizes[other] >= _TYPO_RATIO * size]
    alike = get_close_matches(text, larger, MAX_ARMS, _MIN_SIMILARITY)
    return bool(larger and size < _MIN_ROWS) or _MARKS.findall(text) in map(_MARKS.findall, alike)
