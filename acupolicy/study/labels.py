"""The labels of arms and outcomes, which users and files spell in many ways. They are made plain once."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Bools
from acupolicy.common.numerals import plain_form
from acupolicy.study.columns import factorize_labels, label_of
from acupolicy.study.value_labels import value_codes, without_code

_TRUTH = {"true": "1", "false": "0"}
_WHOLE = re.compile(r"(-?[0-9]+)\.0+")
_NO_FOR_YES = {"Y": "N", "y": "n", "Yes": "No", "YES": "NO", "yes": "no"}


def key_of(label: str) -> str:
    """What the spellings of one label share. 1, 1.0 and TRUE are one label, but 1.1 and 1.10 are two."""
    whole = _WHOLE.fullmatch(label)
    return whole[1] if whole else _TRUTH.get(label.casefold(), label.casefold())


def number_of(label: str) -> float | None:
    """The number that a file's reader would make of a label."""
    form = plain_form(label, ".") or plain_form(label, ",")
    return None if form is None else float(form)


def find_label(wanted: Any, labels: Iterable[str]) -> str | None:
    """The label that is spelled as ``wanted``, or else the only one that is the same number.

    >>> find_label("5%", ["0", "0.05"]), find_label(0.05, ["0%", "5%"]), find_label("1.10", ["1.1", "1.10"])
    ('0.05', '5%', '1.10')
    """
    text, by_key = label_of(wanted), {key_of(label): label for label in labels}
    if key_of(text) in by_key or (number := number_of(text)) is None:
        return by_key.get(key_of(text))
    equal = [label for label in by_key.values() if number_of(label) == number]
    return equal[0] if len(equal) == 1 else None


def labels_in(value: Any) -> list[Any]:
    """None, one label or several, as a list."""
    if isinstance(value, set | frozenset):
        return sorted(value, key=label_of)
    return [] if value is None else [value] if np.ndim(value) == 0 else list(value)


def is_blank(series: pd.Series) -> Bools:
    """Rows that hold nothing, or only spaces."""
    if series.dtype.kind in "fiub":
        return np.asarray(np.isnan(series.to_numpy(dtype=np.float64, na_value=np.nan)))
    codes, labels = factorize_labels(series)
    return np.asarray(np.array([*(not label for label in labels), True])[codes])


def plain_labels(series: pd.Series) -> tuple[pd.Series, dict[str, str]]:
    """The column as a category with one spelling for each label, and the other names that its labels go by.

    The levels keep a category's own order, or else go by the alphabet, with numbers by their value. Blank cells
    are missing. The other names, by their `key_of`, are the codes behind value labels, and "" in a flag.
    """
    codes, cells = factorize_labels(series)
    declared = [label_of(level) for level in getattr(series.dtype, "categories", ())]
    numbered = value_codes(series)
    meant = _blank_as_no([*cells, *declared], "" in cells or (codes < 0).any())
    meant = meant or _shared_labels(cells, numbered)
    labels = [meant.get(cell, cell) for cell in [*cells, ""]]  # The last is for the code -1.
    rank = {key_of(level): i for i, level in enumerate(declared)}

    def place(key: str) -> Any:
        parts = re.split(r"([0-9]+(?:\.[0-9]+)?)", key)
        return rank.get(key, 0), [float(part) if i % 2 else part for i, part in enumerate(parts)]

    spelling = {key_of(label): label for label in reversed(labels) if label}
    position = {key: i for i, key in enumerate(sorted(spelling, key=place))}
    codes = np.array([position.get(key_of(label), -1) for label in labels])[codes]
    plain = pd.Categorical.from_codes(codes, [spelling[key] for key in position])
    by_code = {key_of(label_of(code)): meant.get(level, level) for level, code in numbered.items()}
    names = {key: label for key, label in by_code.items() if key not in rank}
    return pd.Series(plain, name=series.name), names | {key_of(cell): own for cell, own in meant.items()}


def _blank_as_no(labels: list[str], has_blanks: bool) -> dict[str, str]:
    """What a blank cell means in a flag that is Y or blank, as CDISC's are."""
    filled = set(labels) - {""}
    is_flag = has_blanks and len(filled) == 1 and filled <= _NO_FOR_YES.keys()
    return {"": _NO_FOR_YES[filled.pop()]} if is_flag else {}


def _shared_labels(levels: list[str], codes: Mapping[str, float]) -> dict[str, str]:
    """Each level's value label, where more than two codes have two labels between them."""
    shared = {
        level: without_code(level) if level.endswith(f"({label_of(codes[level])})") else level
        for level in levels
        if level in codes
    }
    return shared if len(set(shared.values())) == 2 < len(shared) else {}


def sizes_of(plain: pd.Series) -> dict[str, int]:
    """The rows of each label that occurs among `plain_labels`, in their order."""
    return {label: size for label, size in plain.value_counts(sort=False).items() if size}


def rows_with(plain: pd.Series, labels: Iterable[str]) -> Bools:
    return np.asarray(plain.isin(list(labels)))


def are_zero_one(labels: Iterable[str]) -> bool:
    return set(map(key_of, labels)) <= {"0", "1"}
