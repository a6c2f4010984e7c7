"""Which arm each row is in, without guessing which label is which."""

import re
from collections.abc import Iterable, Sequence
from difflib import SequenceMatcher
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Bools, Ints
from acupolicy.common.notes import notice, warn
from acupolicy.common.text import count, listing
from acupolicy.errors import InputError
from acupolicy.study.coding import distinct_labels, find_label, is_blank, key_of, marked_rows
from acupolicy.study.columns import factorize_labels, label_of

MAX_ARMS = 20
# A label is a likely slip in fewer rows than this, or if one much like it is so many times as common.
_MIN_ROWS, _TYPO_RATIO, _MIN_SIMILARITY = 5, 10, 0.8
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


def positions_in(series: pd.Series, labels: Sequence[str]) -> Ints:
    """Each row's position among the labels, or -1 if it has another or none."""
    (codes, found), places = factorize_labels(series), {key_of(label): i for i, label in enumerate(labels)}
    return np.asarray(np.array([*(places.get(key_of(label), -1) for label in found), -1])[codes])


def named_arms(arms: Any) -> list[str]:
    named = [label_of(arm) for arm in ([arms] if np.ndim(arms) == 0 else arms)]
    if len({key_of(label) for label in named}) < max(2, len(named)):
        raise InputError(
            f"arms must name two or more different arms, such as ['A', 'B'] (--arms A,B), not {named}."
        )
    return named


def rows_of_arms(series: pd.Series, arms: Any) -> tuple[Bools, list[str]]:
    """The rows to keep, and every label found. Those with no treatment are kept."""
    named, sizes = named_arms(arms), _sizes(series[~is_blank(series)])
    kept = [list(sizes)[position_of(label, list(sizes), "arms= (--arms)")] for label in named]
    others = [label for label in sizes if label not in kept]
    typos = [words for label, words in _typos(sizes).items() if label in others]
    if others:
        said = (
            f"Left out {count(sum(map(sizes.__getitem__, others)), 'row')} of other arms: {listing(others)}."
        )
        scope = (
            "Unless everybody had the same chances of each arm, the figures are for people like those kept."
        )
        warn(notice(" ".join([said, scope, *typos])))
    return (positions_in(series, kept) >= 0) | is_blank(series), list(sizes)


def code_arms(
    series: pd.Series, name: str, treated: Any, control: Any, arms: Any
) -> tuple[Ints, tuple[str, ...]]:
    """Each row's arm, and the arms' labels: the control, then the others as in ``arms`` or in their own order."""
    subject, labels = f"The treatment {name!r}", list(sizes := _sizes(series))
    if len(labels) == 1:
        raise InputError(
            f"{subject} has one arm only: every row is {listing(labels)}. "
            "A rule can only be learned from both treated and untreated rows."
        )
    if len(labels) > 2:
        _check_several(subject, sizes, treated, control, named=arms is not None)
    if arms is not None:
        labels = [labels[position_of(label, labels, "arms= (--arms)")] for label in named_arms(arms)]
    if control is not None:
        first = position_of(control, labels, "control= (--control)")
        if treated is not None and position_of(treated, labels, "treated= (--treated)") == first:
            raise InputError(
                f"{labels[first]!r} is named as both treated and the control. Give one of the two."
            )
    else:
        first = 1 - labels.index(marked_rows(*distinct_labels(series), treated, subject, "treated")[1])
    ordered = (labels.pop(first), *labels)
    return positions_in(series, ordered).astype(np.int8), ordered


def _check_several(subject: str, sizes: dict[str, int], treated: Any, control: Any, named: bool) -> None:
    many = len(sizes) > MAX_ARMS
    found = f"has {len(sizes):,} values: {listing(sizes, 6 if many else MAX_ARMS)}."
    found = (
        f"Without a control, {subject.replace('T', 't', 1)} must be binary, but {found}"
        if control is None
        else f"{subject} {found}"
    )
    if many:
        raise InputError(
            f"{found} Even with control= (--control), {MAX_ARMS} arms are the most. Check that it is the right "
            "column. If it is a dose, group it into arms, or keep some with arms= (--arms)."
        )
    if not named and (typos := _typos(sizes)):
        raise InputError(
            f"{found} {' '.join(typos.values())} Correct the data, or name the arms to keep with arms= (--arms)."
            + " For more than two, name the control too, with control= (--control)." * (control is None)
        )
    if control is None:
        raise InputError(
            f"{found} To learn a rule for all these arms, name the one that harm is measured against with control= "
            "(--control). To keep only some, name them with arms= (--arms)."
        )
    if treated is not None:
        raise InputError(
            f"{found} Leave out treated= (--treated), which is for two arms, or keep two with arms= (--arms)."
        )


def _sizes(series: pd.Series) -> dict[str, int]:
    """Each label's rows: in a category's own order, or else in that of the text, with numbers by their value."""
    codes, found = distinct_labels(series)
    sizes = dict(zip(found.values(), np.bincount(codes).tolist(), strict=True))
    levels = {key_of(label_of(level)): i for i, level in enumerate(getattr(series.dtype, "categories", ()))}

    def place(label: str) -> Any:
        parts = re.split(r"([0-9]+(?:\.[0-9]+)?)", key_of(label))
        return levels.get(key_of(label), 0), [float(part) if i % 2 else part for i, part in enumerate(parts)]

    return {label: sizes[label] for label in sorted(sizes, key=place)}


def _typos(sizes: dict[str, int]) -> dict[str, str]:
    """A sentence for each label that is likely a slip of the pen."""
    said = {}
    for label, size in sizes.items() if len(sizes) <= MAX_ARMS else ():
        likeness = {other: _likeness(label, other) for other in sizes if sizes[other] >= _TYPO_RATIO * size}
        meant = max(likeness, key=likeness.__getitem__, default=label)
        alike = likeness.get(meant, 0.0) >= _MIN_SIMILARITY
        if alike or (size < _MIN_ROWS and likeness):
            said[label] = f"{label!r}, in {count(size, 'row')}, is likely a slip{f' for {meant!r}' * alike}."
    return said


def _likeness(label: str, other: str) -> float:
    """Labels that differ in a number or a lone letter are other doses or drugs, however alike the rest is."""
    if _MARKS.findall(label.casefold()) != _MARKS.findall(other.casefold()):
        return 0.0
    first, second = (re.sub(r"[\W_]", "", text.casefold()) for text in (label, other))
    return SequenceMatcher(None, first, second).ratio()
