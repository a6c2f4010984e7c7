"""Decide whether a column of text holds numbers, labels, or numbers with strays among them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from acupolicy.common.notes import Note
from acupolicy.errors import InputError
from acupolicy.files.numerals import EXACT_INTEGERS, bare_numbers, has_padding, plain_form, symbols

MISSING = frozenset(
    {"", ".", "NA", "N/A", "n/a", "#N/A", "#NV", "<NA>", "NaN", "nan", "NaT", "NULL", "null", "#NULL!", "\\N"}
)
# These may be real levels among labels, so they mean "missing" only among numbers, dates and booleans.
_NO_VALUE = re.compile(r"n\.?/?a\.?|nan|null|missing|\?|-+|[\u2013\u2014]|\.\.+|\.[a-z]", re.IGNORECASE)
_BOUND = re.compile(r"[<>≤≥]=?\s*-?[0-9.,]+")
_WITH_UNIT = re.compile(r"-?[0-9][0-9.,]*\s+[^\W\d]\S*")
_MAX_NUMERIC_LABELS = 10
_MAX_FRACTIONAL_LABELS = 4


def _ignore(note: Note) -> None:
    """Drop a note that nobody will print."""


@dataclass(frozen=True)
class Style:
    """What is known about how a file spells its cells, and where assumptions are reported."""

    decimal: str | None = None
    """The mark that the user stated. No other is accepted."""
    likely_decimal: str | None = None
    """The mark that other columns use. It settles 1,234 and 1.234."""
    trust_point: bool = True
    """Whether 1.234 is a fraction when nothing else tells."""
    dates: str | None = None
    likely_dates: str | None = None
    """The order of day and month in an earlier file. It settles dates that could have either."""
    missing: tuple[str, ...] = ()
    note: Callable[[Note], None] = _ignore

    @property
    def markers(self) -> frozenset[str]:
        """The cells that are missing in any column."""
        return MISSING | {marker.strip() for marker in self.missing}


def means_no_value(text: str) -> bool:
    """Whether a trimmed cell is a placeholder, given that its column does not hold labels."""
    return text in MISSING or _NO_VALUE.fullmatch(text) is not None


def examples(values: Sequence[str], limit: int = 3) -> str:
    """A few values, quoted for a message."""
    shown = ", ".join(repr(value if len(value) <= 40 else value[:37] + "...") for value in values[:limit])
    return shown + (f" and {len(values) - limit:,} more" if len(values) > limit else "")


def distinct(cells: list[str], style: Style) -> tuple[NDArray[np.intp], list[str]]:
    """Each cell's index among the distinct trimmed values (-1 if missing), and those values."""
    codes, raw = pd.factorize(np.array(cells, dtype=object))
    markers, index = style.markers, dict[str, int]()
    merged = [-1 if text in markers else index.setdefault(text, len(index)) for text in map(str.strip, raw)]
    return np.array(merged, dtype=np.intp)[codes], list(index)


def first_row(codes: NDArray[np.intp], values: list[str], value: str) -> str:
    """Where a value first occurs, for a message."""
    return f"data row {int(np.argmax(codes == values.index(value))) + 1:,}"


def joined(cells: list[str]) -> list[str]:
    """The cells in blocks joined by NUL. A NUL inside a cell, which is only ever padding, is dropped."""
    runs = (cells[start : start + 4096] for start in range(0, len(cells), 4096))
    return ["\0".join([cell.replace("\0", "") for cell in run]) for run in runs]


def quick_numbers(blocks: list[str], style: Style) -> NDArray[Any] | None:
    """The column as numbers if it is plainly that. None decides nothing."""
    mark = style.decimal or style.likely_decimal
    numbers = bare_numbers(blocks, mark or ".", style.markers, sure=mark is not None or style.trust_point)
    return None if numbers is None else blank_codes(numbers, style)


def marker_numbers(markers: Sequence[str], decimal: str = ".") -> list[float]:
    return [float(form) for marker in markers if (form := plain_form(marker.strip(), decimal)) is not None]


def blank_codes(numbers: NDArray[Any], style: Style) -> NDArray[Any]:
    """Apply numeric missing markers by value, so that -99 also covers -99.0."""
    coded = np.isin(numbers, marker_numbers(style.missing, style.decimal or style.likely_decimal or "."))
    return np.where(coded, np.nan, numbers) if coded.any() else numbers


def read_numbers(
    codes: NDArray[np.intp], values: list[str], name: str, style: Style, *, required: bool = False
) -> NDArray[Any] | None:
    """The result of `distinct` as int64 or float64, or None for labels and codes unless `required`."""
    present = [value for value in values if not means_no_value(value)]
    forms = {mark: [plain_form(value, mark) for value in present] for mark in style.decimal or ".,"}
    mark = min(forms, key=lambda mark: forms[mark].count(None))
    plain = {value: form for value, form in zip(present, forms[mark], strict=True) if form is not None}
    if not required and (has_padding(plain) or (values and not present)):
        return None
    if strays := [value for value in present if value not in plain]:
        if required or _meant_as_numbers(codes, values, plain, strays, style):
            raise _stray_error(name, strays, first_row(codes, values, strays[0]), style)
        return None
    if len(forms) == 2 and None not in forms[","] + forms["."] and forms["."] != forms[","]:
        mark = _settle_decimal(name, present, style)
        plain = {value: form for value, form in zip(present, forms[mark], strict=True) if form is not None}
    _check_symbols(name, present, style)
    if placeholders := [value for value in values if value not in plain]:
        style.note(Note("reading", f"In column {name!r}, {examples(placeholders)} was read as missing."))

    numbers = np.array([float(plain.get(value, "nan")) for value in values] + [np.nan])[codes]
    if plain and all(form.lstrip("+-").isdigit() for form in plain.values()):
        largest = np.nanmax(np.abs(numbers))
        if largest < 2**63 and not np.isnan(numbers).any():
            numbers = np.array([int(plain[value]) for value in values], dtype=np.int64)[codes]
        elif largest >= EXACT_INTEGERS and not required:
            return None  # Long ids, which a float would round into one another.
    return blank_codes(numbers, style)


def _meant_as_numbers(
    codes: NDArray[np.intp], values: list[str], plain: dict[str, str], strays: list[str], style: Style
) -> bool:
    """Tell measurements with a few odd cells from labels such as 0, 1, 2, 3+."""
    if style.decimal and all(plain_form(stray, "," if style.decimal == "." else ".") for stray in strays):
        return True
    if sum(_WITH_UNIT.fullmatch(stray) is not None for stray in strays) > max(30, len(values) / 2):
        return True
    counts = np.bincount(codes[codes >= 0], minlength=len(values))
    numeric_rows = counts[[value in plain for value in values]].sum()
    if len(plain) < len(strays) and numeric_rows * 2 < counts.sum():
        return False
    if len(plain) > _MAX_NUMERIC_LABELS:
        return True
    fractional = any("." in form for form in plain.values())
    return fractional and (
        len(plain) > _MAX_FRACTIONAL_LABELS
        or any(
            _BOUND.fullmatch(stray) or plain_form(stray, ",") or plain_form(stray, ".") for stray in strays
        )
    )


def _stray_error(name: str, strays: list[str], place: str, style: Style) -> InputError:
    found = f"{examples(strays)} (first in {place})"
    if all(plain_form(stray, ".") or plain_form(stray, ",") for stray in strays):
        if style.decimal:
            return InputError(
                f"Column {name!r} has {found}, which does not fit --decimal {style.decimal!r}. "
                "Change --decimal or correct those cells."
            )
        return InputError(
            f"Column {name!r} mixes decimal points and decimal commas: {found}. Correct those cells so that "
            f"one mark is used, or read the column as labels with --categorical {name!r}."
        )
    return InputError(
        f"Column {name!r} should hold numbers but also has {found}. Replace those cells with numbers, count "
        f"them as missing with --missing {strays[0][:40]!r}, read the column as labels with "
        f"--categorical {name!r}, or leave it out with --exclude {name!r}."
    )


def _settle_decimal(name: str, present: list[str], style: Style) -> str:
    if style.likely_decimal:
        return style.likely_decimal
    if style.trust_point and not any("," in value for value in present):
        return "."
    value = next(value for value in present if plain_form(value, ".") != plain_form(value, ","))
    raise InputError(
        f"In column {name!r}, {value!r} is {plain_form(value, '.')} if the decimal mark is a point and "
        f"{plain_form(value, ',')} if it is a comma. Say which with --decimal '.' or --decimal ','."
    )


def _check_symbols(name: str, present: list[str], style: Style) -> None:
    found = symbols(present)
    if len(found) > 1 or ("%" in found and any("%" not in value and value != "0" for value in present)):
        sign = min(found)
        one = next(value for value in present if sign in value)
        other = next((value for value in present if sign not in value), one)
        raise InputError(
            f"Column {name!r} mixes units, as in {one!r} and {other!r}. Write every cell in one unit, "
            f"or leave the column out with --exclude {name!r}."
        )
    if "%" in found:
        style.note(percent_note(name))


def percent_note(name: str) -> Note:
    return Note("reading", f"Percentages in column {name!r} were read as fractions: 25% is 0.25.")


def numbers_from_text(values: pd.Series, name: str) -> NDArray[np.float64] | None:
    """A text column as float64 if it is really numbers, or None if it is labels or zero-padded codes.

    Numbers with strays such as `<0.1` raise InputError.

    >>> numbers_from_text(pd.Series(["1.5", "NA", "2"]), "dose").tolist()
    [1.5, nan, 2.0]
    >>> numbers_from_text(pd.Series(["0", "1", "2", "3+"]), "children") is None
    True
    """
    cells = [
        "" if gap else str(cell) for cell, gap in zip(values.tolist(), values.isna().tolist(), strict=True)
    ]
    numbers = quick_numbers(joined(cells), Style())
    if numbers is None:
        numbers = read_numbers(*distinct(cells, Style()), name, Style())
    return None if numbers is None else numbers.astype(np.float64)
