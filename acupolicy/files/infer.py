"""Give a column of text its type."""

import unicodedata
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from acupolicy.common.notes import Note
from acupolicy.errors import InputError
from acupolicy.files.cells import (
    Style,
    distinct,
    examples,
    first_row,
    means_no_value,
    quick_numbers,
    read_numbers,
)
from acupolicy.files.dates import read_dates
from acupolicy.files.times import hours_note, in_hours, read_times

KINDS = ("number", "text", "date", "boolean")

# Spreadsheets save true and false in their own language.
_TRUTH = dict.fromkeys(["true", "wahr", "vrai", "verdadero", "vero", "verdadeiro", "waar"], True)
_TRUTH |= dict.fromkeys(["false", "falsch", "faux", "falso", "onwaar"], False)
_ANY_TRUTH = _TRUTH | dict.fromkeys(["1", "1.0", "1,0", "t", "y", "yes"], True)
_ANY_TRUTH |= dict.fromkeys(["0", "0.0", "0,0", "f", "n", "no"], False)


def typed_cells(blocks: list[str], name: str, kind: str | None, style: Style) -> Any:
    """Cells, in blocks joined by NUL, as an array of the stated kind, or else of the kind that they show."""
    if kind in (None, "number") and (numbers := quick_numbers(blocks, style)) is not None:
        return numbers
    cells = "\0".join(blocks).split("\0")
    codes, values = distinct(cells, style)
    if kind == "number" and (times := read_times(codes, values)) is not None:
        style.note(hours_note(name))
        return in_hours(times)
    for candidate, read in (("boolean", _read_booleans), ("date", read_dates), ("number", read_numbers)):
        if kind in (None, candidate):
            result = read(codes, values, name, style, required=kind is not None)
            if result is not None:
                return result
    if (
        values
        and all(len(value) == 2 and value.isalpha() and value.isupper() for value in values)
        and "NA" in cells
    ):
        style.note(
            Note(
                "reading",
                f"In column {name!r}, 'NA' was read as missing.",
                advice="If it is a real level, rename it.",
            )
        )
    # The same accented letter can be saved as one character or as two, and a space as a no-break space.
    labels = [unicodedata.normalize("NFC", value).replace("\u00a0", " ") for value in values]
    return np.array([*labels, np.nan], dtype=object)[codes]


def _read_booleans(
    codes: NDArray[np.intp], values: list[str], name: str, style: Style, *, required: bool
) -> Any:
    truth = _ANY_TRUTH if required else _TRUTH
    strays = (value for value in values if value.lower() not in truth and not means_no_value(value))
    if (stray := next(strays, None)) is not None:
        if not required:
            return None
        raise InputError(
            f"Column {name!r} should hold true or false but has {examples([stray, *strays])} (first in "
            f"{first_row(codes, values, stray)}). Correct those cells, or name them with --missing."
        )
    flags = [truth.get(value.lower()) for value in values]
    if not required and all(flag is None for flag in flags):
        return None
    return pd.array([*flags, None], dtype="boolean")[codes]
