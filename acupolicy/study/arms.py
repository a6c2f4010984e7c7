"""Which arm each row is in, without guessing which label is which."""

import re
from collections.abc import Iterable, Sequence
from difflib import SequenceMatcher
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Ints
from acupolicy.common.text import count, listing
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
    fixes = []
    if len(sizes) > MAX_ARMS:
        fixes.append(
            f"The limit is {MAX_ARMS} arms. Check that it is the right column. If it is a dose, group it into arms, "
            "or keep some with arms= (--arms)."
        )
    elif design.arms is None and (slips := typos(sizes)):
        fixes += [*slips.values(), "Correct the data, or name the arms to keep with arms= (--arms)."]
    if design.control is None:
        fixes.append(
            "To learn a rule for more than two arms, name the one that harm is measured against with control= "
            "(--control). To keep only two, name them with arms= (--arms)."
        )
    elif design.treated is not None:
        fixes.append(
            "Leave out treated= (--treated), which is for two arms, or keep two with arms= (--arms)."
        )
    shown = listing(sizes, 6 if len(sizes) > MAX_ARMS else MAX_ARMS)
    return [" ".join([f"{subject} has {len(sizes):,} values: {shown}.", *fixes])] if fixes else []


def code_arms(treatment: pd.Series, design: Design) -> tuple[Ints, tuple[str, ...]]:
    """Each row's arm, and the arms' labels: the control, then the others as in ``arms`` or in their own order."""
    labels = list(sizes_of(treatment))
    if len(labels) == 1:
        raise InputError(
            f"The treatment {treatment.name!r} has one arm only: every row that is analysed is {listing(labels)}. "
            "A rule can only be learned from both treated and untreated rows."
        )
    labels = [labels[at] for at in positions_of(design.arms or labels, labels, "arms= (--arms)")]
    if design.control is None:
        control = 1 - position_of(
            1 if design.treated is None else design.treated, labels, "treated= (--treated)"
        )
    else:
        control = position_of(design.control, labels, "control= (--control)")
        if (
            design.treated is not None
            and position_of(design.treated, labels, "treated= (--treated)") == control
        ):
            raise InputError(
                f"{labels[control]!r} is named as both treated and the control. Give one of the two."
            )
    ordered = (labels.pop(control), *labels)
    return np.array(treatment.cat.set_categories(ordered).cat.codes, np.int8), ordered


def typos(sizes: dict[str, int]) -> dict[str, str]:
    """A sentence for each label that is likely a slip of the pen."""
    said = {}
    for label, size in sizes.items() if len(sizes) <= MAX_ARMS else ():
        likeness = {other: _likeness(label, other) for other in sizes if sizes[other] >= _TYPO_RATIO * size}
        meant = max(likeness, key=likeness.__getitem__, default=label)
        alike = likeness.get(meant, 0.0) >= _MIN_SIMILARITY
        if alike or (size < _MIN_ROWS and likeness):
            slip = f"a slip for {meant!r}" if alike else "a slip"
            said[label] = f"{label!r}, in {count(size, 'row')}, is likely {slip}."
    return said


def _likeness(label: str, other: str) -> float:
    """Labels that differ in a number or a lone letter are other doses or drugs, however alike the rest is."""
    if _MARKS.findall(label.casefold()) != _MARKS.findall(other.casefold()):
        return 0.0
    first, second = (re.sub(r"[\W_]", "", text.casefold()) for text in (label, other))
    return SequenceMatcher(None, first, second).ratio()
