"""Give a column of text its type, or name the cause. Text from a file and from a DataFrame is judged alike.

Libraries guess: they make 7 of 007, pick an order for 01/02/2024, and turn numbers into labels over one "<0.1".
"""

import itertools
import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.notes import Note, notice
from acupolicy.common.numerals import (
    CURRENCIES,
    EXACT_INTEGERS,
    MISSING,
    is_code,
    is_number,
    marker_numbers,
    means_no_value,
    plain_form,
)
from acupolicy.common.text import listing
from acupolicy.common.times import date_parts, is_midnight, microseconds_in, moment_of
from acupolicy.errors import InputError

# Spreadsheets save true and false in their own language.
_TRUTH = dict.fromkeys(["true", "wahr", "vrai", "verdadero", "vero", "verdadeiro", "waar"], True)
_TRUTH |= dict.fromkeys(["false", "falsch", "faux", "falso", "onwaar"], False)
_ANY_TRUTH = _TRUTH | dict.fromkeys(["1", "1.0", "1,0", "t", "y", "yes"], True)
_ANY_TRUTH |= dict.fromkeys(["0", "0.0", "0,0", "f", "n", "no"], False)
_ISO = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}(?:[T ][0-9:.]+(?:Z|[+-][0-9:]+)?)?")
_LOCAL_MIDNIGHT = re.compile(r"[T ]00:00(?::00(?:\.0+)?)? ?[+-][0-9:]+$")
_DILUTION = re.compile(r"1:[0-9]+")
_PADDED = re.compile(r"\x000[0-9]+\x00")
_BOUND = re.compile(r"[<>≤≥]=?\s*-?[0-9.,]+")
_WITH_UNIT = re.compile(r"-?[0-9][0-9.,]*\s+[^\W\d]\S*")
# No column of labels has more values than this. A list of cohorts, or of doses, seldom has more than a few.
MAX_LEVELS, _FEW_LABELS = 2_000, 20
# Enough cells to judge a column by, and few enough to hold at once.
_BATCH = 10_000


@dataclass(frozen=True)
class Spelling:
    """What is known about how a table spells its cells.

    ``decimal`` and ``dates`` are as the user stated them, and no other is accepted. ``likely_decimal`` is the mark
    of the other columns, and ``likely_dates`` the order in an earlier file. They settle cells that could have either.
    Failing those, ``trust_point`` says that 1.234 is a fraction.
    """

    decimal: str | None = None
    dates: str | None = None
    missing: tuple[str, ...] = ()
    likely_decimal: str | None = None
    likely_dates: str | None = None
    trust_point: bool = True

    @property
    def markers(self) -> frozenset[str]:
        """The cells that are missing in any column."""
        return MISSING | {marker.strip() for marker in self.missing}


@dataclass(frozen=True, repr=False)
class Unreadable:
    """Fills a column that a file's reader had to pass over, so that it is refused only where it is used."""

    what: str

    def __repr__(self) -> str:
        return "<unreadable>"


class TextColumn:
    """Cells joined in blocks by NUL, which takes a fraction of the memory of one string per cell."""

    def __init__(self, cells: Iterable[str] = ()) -> None:
        self.blocks, rest = list[str](), iter(cells)
        while batch := [cell.replace("\0", "") for cell in itertools.islice(rest, _BATCH)]:
            self.blocks.append("\0".join(batch))

    def __iter__(self) -> Iterator[str]:
        return itertools.chain.from_iterable(block.split("\0") for block in self.blocks)


class UnclearOrder(InputError):
    """Text that looks like dates or times has no one reading as those. The arguments are the cause and the fix."""

    def __str__(self) -> str:
        return super().__str__().replace("\n", " ")


_UNKNOWN = Spelling()


def type_column(
    name: str,
    cells: Iterable[str],
    kinds: Sequence[str],
    spelling: Spelling = _UNKNOWN,
    labels: Collection[str] | None = None,
) -> tuple[pd.Series, list[Note]]:
    """The cells as the first of the ``kinds`` that they look like, or else as the last, with what was assumed.

    The kinds are "boolean", "date", "time", "number" and "text". Cells that do not fit the kind raise InputError.
    If the column is known to hold labels, ``labels`` has those that the user named.

    >>> type_column("dose", ["1,5", "NA", "2"], ["number", "text"])[0].tolist()
    [1.5, nan, 2.0]
    >>> type_column("children", ["0", "1", "2", "3+"], ["number", "text"])[0].tolist()
    ['0', '1', '2', '3+']
    """
    cells = cells if isinstance(cells, TextColumn) else TextColumn(cells)
    values = _measurements(cells, spelling) if "number" in kinds and labels is None else None
    notes: list[Note] = []
    if values is None:
        column = _Cells(name, cells, spelling, "text" in kinds)
        readings = (_READERS[kind](column, kind == kinds[-1]) for kind in kinds)
        values = next(own for own in readings if own is not None)
        if column.may_be_text and values.dtype.kind != "O" and _keeps_spelling(column, values, labels):
            values = _text(column, True)
        values, notes = pd.api.extensions.take(values, column.codes, allow_fill=True), column.notes
    series = pd.Series(values, copy=False)
    if spelling.missing and series.dtype.kind in "fi":
        mark = spelling.decimal or spelling.likely_decimal or "."
        series = series.mask(series.isin(marker_numbers(spelling.missing, mark)))
    return series, notes


def plain_text(text: str) -> str:
    """An accented letter can be saved as one character or as two, and a space as a no-break space."""
    return unicodedata.normalize("NFC", text).replace("\u00a0", " ")


def plain_name(name: str) -> str:
    """A column's name on one line, without the characters that cannot be seen."""
    return re.sub(
        r"\s*[\r\n]\s*", " ", plain_text(re.sub("[\ufeff\u200b\u200e\u200f\u2060]", "", name)).strip()
    )


def _measurements(cells: TextColumn, spelling: Spelling) -> Any:
    """The quick way, for bare numbers that are too varied to be labels. None if the cells need a closer look."""
    first = list(itertools.islice(cells, _BATCH))
    if len(set(first)) <= min(MAX_LEVELS, len(first) // 2):
        return None
    mark = spelling.decimal or spelling.likely_decimal or ("." if spelling.trust_point else "")
    blanks, parts = dict.fromkeys(spelling.markers, "nan"), []
    for block in cells.blocks:
        if (numbers := _bare(block, mark)) is None:
            texts = block.split("\0")
            if (numbers := _bare("\0".join(map(blanks.get, texts, texts)), mark)) is None:
                return None
        parts.append(numbers)
    return np.concatenate(parts)


def _bare(block: str, mark: str) -> Any:
    signs = block.encode(errors="replace").translate(None, b"0123456789+-\0")
    marks = signs.replace(b"nan", b"")
    if not block or marks.translate(None, f"eE{mark}".encode()) or _PADDED.search(f"\0{block}\0"):
        return None
    try:
        numbers = np.loadtxt([block.replace(",", ".")], delimiter="\0", ndmin=1)
    except ValueError:
        return None
    if not marks and (np.abs(numbers) >= EXACT_INTEGERS).any():
        return None
    return numbers if signs else numbers.astype(np.int64)


class _Cells:
    """A column's distinct trimmed ``texts``, and each cell's place among them, which is -1 if it is missing."""

    def __init__(self, name: str, cells: Iterable[str], spelling: Spelling, may_be_text: bool) -> None:
        self.name, self.spelling, self.may_be_text = name, spelling, may_be_text
        self.notes: list[Note] = []
        seen: dict[str, int] = defaultdict(itertools.count().__next__)
        codes = np.fromiter(map(seen.__getitem__, cells), np.int32)
        markers, places = spelling.markers, dict[str, int]()
        merged = [
            -1 if text in markers else places.setdefault(text, len(places)) for text in map(str.strip, seen)
        ]
        self.codes, self.texts = np.array(merged, np.int32)[codes], list(places)
        self.present = [text for text in self.texts if not means_no_value(text)]
        self.sample = self.present[:: max(1, len(self.present) // 200)]

    def sizes(self) -> dict[str, int]:
        return dict(zip(self.texts, np.bincount(self.codes[self.codes >= 0]).tolist(), strict=True))

    def quoted(self, strays: list[str]) -> str:
        row = np.argmax(self.codes == self.texts.index(strays[0])) + 1
        return f"{listing((text[:40] for text in strays), 3)} (first in data row {row:,})"

    def note(self, said: str, advice: str = "") -> None:
        self.notes.append(notice(said, advice))


# Each reader gives the value of each distinct text. Unless it is required, it gives None for another kind of column.


def _text(column: _Cells, required: bool) -> Any:
    return np.array(list(map(plain_text, column.texts)), dtype=object)


def _booleans(column: _Cells, required: bool) -> Any:
    truth = _ANY_TRUTH if required else _TRUTH
    strays = [text for text in column.present if text.lower() not in truth]
    if not required and (strays or not column.present):
        return None
    if strays:
        raise InputError(
            f"Column {column.name!r} should hold true or false but has {column.quoted(strays)}. "
            "Correct those cells, or name them with --missing."
        )
    return pd.array([truth.get(text.lower()) for text in column.texts], dtype="boolean")


def _times(column: _Cells, required: bool) -> Any:
    timed = [text for text in column.sample if microseconds_in(text) is not None]
    dilutions = column.may_be_text and all(map(_DILUTION.fullmatch, timed))
    if not required and (dilutions or len(timed) * 2 <= len(column.sample)):
        return None
    lengths = {text: microseconds_in(text) for text in column.present}
    if strays := [text for text, length in lengths.items() if length is None]:
        raise UnclearOrder(
            f"Column {column.name!r} looks like times, but also has {column.quoted(strays)}.",
            "Write those as 08:15, or count them as missing with --missing.",
        )
    return np.array(list(map(lengths.get, column.texts)), dtype="timedelta64[us]")


def _dates(column: _Cells, required: bool) -> Any:
    shaped = list(filter(None, map(date_parts, column.sample)))
    real = any(moment_of(parts, order) for parts in shaped for order in ("dmy", "mdy"))
    if not required and not (real and len(shaped) * 2 > len(column.sample)):
        return None
    try:
        iso = [text if _ISO.fullmatch(text) else "other" for text in column.texts]
        moments = pd.to_datetime(iso, format="ISO8601", utc=True).tz_localize(None).to_numpy("datetime64[us]")
    except ValueError:
        moments = np.array(list(map(_spelled_dates(column).get, column.texts)), dtype="datetime64[us]")
    if all(map(_LOCAL_MIDNIGHT.search, column.present)) and not is_midnight(pd.Series(moments)).all():
        said = f"Column {column.name!r} has local midnights, which were read in UTC, where it may be the day before."
        column.note(said, "If they are dates, write them as 2024-01-31.")
    return moments


def _spelled_dates(column: _Cells) -> dict[str, Any]:
    """The order of day and month is never guessed, except that dates with dots have the day first."""
    name, stated, likely = column.name, column.spelling.dates, column.spelling.likely_dates
    parts = {text: date_parts(text) for text in column.present}
    orders = [stated] if stated else ["mdy", "dmy"] if likely == "mdy" else ["dmy", "mdy"]
    readings = [{text: moment_of(own, order) for text, own in parts.items()} for order in orders]
    best = min(readings, key=lambda reading: list(reading.values()).count(None))
    if strays := [text for text, moment in best.items() if moment is None]:
        raise UnclearOrder(
            f"Column {name!r} looks like dates, but also has {column.quoted(strays)}.",
            "Write those as 2024-01-31, giving a spreadsheet's serial numbers a date format. Or check --dates, count "
            f"them as missing with --missing, or read labels with --categorical {name!r}.",
        )
    shapes = list(filter(None, parts.values()))
    if not likely and readings[0] != readings[-1] and all(all(own.values()) for own in readings):
        if any(shape.get("mark", ".") != "." for shape in shapes):
            text = next(text for text in parts if readings[0][text] != readings[1][text])
            raise UnclearOrder(
                f"Column {name!r} looks like dates, but {text!r} could have the day or the month first.",
                "Say which with --dates dmy or --dates mdy.",
            )
        column.note(f"Dates in column {name!r} were read as day.month.year.", 'If not, give `dates="mdy"`.')
    if any(len(shape["year"]) == 2 for shape in shapes):
        column.note(f"Two-digit years in column {name!r} were read as 1950 to 2049.")
    return best


def _numbers(column: _Cells, required: bool) -> Any:
    readings = {
        mark: {text: form for text in column.present if (form := plain_form(text, mark))}
        for mark in column.spelling.decimal or ".,"
    }
    forms = max(readings.values(), key=len)
    if not required and (
        _PADDED.search("\0".join(["", *forms, ""])) or (column.texts and not column.present)
    ):
        return None
    if strays := [text for text in column.present if text not in forms]:
        if required or _are_measurements(column, forms, strays):
            raise _stray_numbers(column, strays)
        return None
    if all(len(own) == len(forms) for own in readings.values()):
        forms = _settle_decimal(column, readings)
    numbers = np.array([forms.get(text, "nan") for text in column.texts], dtype=np.float64)
    if forms and all(form.lstrip("+-").isdigit() for form in forms.values()):
        largest = np.nanmax(np.abs(numbers))
        if largest < 2**63 and len(forms) == len(numbers) and (column.codes >= 0).all():
            numbers = np.array(list(map(int, forms.values())), dtype=np.int64)
        elif largest >= EXACT_INTEGERS and not required:
            return None  # Long ids.
    _check_units(column)
    if placeholders := [text for text in column.texts if text not in forms]:
        column.note(f"In column {column.name!r}, {listing(placeholders, 3)} was read as missing.")
    return numbers


_READERS = {"boolean": _booleans, "date": _dates, "time": _times, "number": _numbers, "text": _text}


def _are_measurements(column: _Cells, forms: dict[str, str], strays: list[str]) -> bool:
    """Tell measurements with odd cells from labels such as 0, 1, 2, 3+.

    Labels that are numerals are at most ten, or four with decimals. Labels such as "5 mg" are at most thirty.
    """
    if column.spelling.decimal and all(map(is_number, strays)):
        return True
    if sum(_WITH_UNIT.fullmatch(text) is not None for text in strays) > max(30, len(column.texts) / 2):
        return True
    sizes = column.sizes()
    if len(forms) < len(strays) and sum(sizes[text] for text in forms) * 2 < sum(sizes.values()):
        return False
    if not any("." in form for form in forms.values()):
        return len(forms) > 10
    return len(forms) > 4 or any(_BOUND.fullmatch(text) or is_number(text) for text in strays)


def _stray_numbers(column: _Cells, strays: list[str]) -> InputError:
    name, found = column.name, column.quoted(strays)
    if all(map(is_number, strays)):
        stated = column.spelling.decimal
        fault = f"does not fit --decimal {stated!r}" if stated else "mixes decimal points and decimal commas"
        return InputError(
            f"Column {name!r} {fault}: it has {found}. Write every cell with one mark, or read the column as "
            f"labels with --categorical {name!r}."
        )
    return InputError(
        f"Column {name!r} should hold numbers but also has {found}. Replace those cells with numbers, count "
        f"them as missing with --missing {strays[0][:40]!r}, read the column as labels with "
        f"--categorical {name!r}, or leave it out with --exclude {name!r}."
    )


def _settle_decimal(column: _Cells, readings: dict[str, dict[str, str]]) -> dict[str, str]:
    """Choose among readings that each fit every cell."""
    if mark := column.spelling.decimal or column.spelling.likely_decimal:
        return readings[mark]
    point, comma = readings.values()
    if point == comma or (column.spelling.trust_point and not any("," in text for text in point)):
        return point
    text = next(text for text in point if point[text] != comma[text])
    raise InputError(
        f"In column {column.name!r}, {text!r} is {point[text]} if the decimal mark is a point and {comma[text]} if "
        "it is a comma. Say which with --decimal '.' or --decimal ','."
    )


def _check_units(column: _Cells) -> None:
    name, whole = column.name, "".join(column.present)
    signs = [sign for sign in f"%{CURRENCIES}" if sign in whole]
    others = [text for text in column.present if signs and signs[0] not in text and text != "0"]
    if len(signs) > 1 or (others and signs == ["%"]):
        raise InputError(
            f"Column {name!r} mixes units: it has {signs[0]}, but also {column.quoted(others or column.present)}. "
            f"Write every cell in one unit, or leave the column out with --exclude {name!r}."
        )
    if signs == ["%"]:
        column.note(f"Percentages in column {name!r} were read as fractions: 25% is 0.25.")


def _keeps_spelling(column: _Cells, values: Any, labels: Collection[str] | None) -> bool:
    """Whether the texts are labels that their ``values`` would merge, or that the user has named otherwise."""
    if labels is None and (values.dtype.kind != "f" or len(values) > MAX_LEVELS):
        return False
    typed = pd.Series(values, column.texts).dropna().to_dict()
    spellings = defaultdict(list)
    for text, value in typed.items():
        spellings[value].append(text)
    # 1 and 1.0 are one label.
    rivals = [
        own for own in spellings.values() if len({re.sub(r"[.,]0+(?!\d)", "", text) for text in own}) > 1
    ]
    for own in rivals:
        if any(map(is_code, own)) and (labels is not None or _are_numbered(column, own)):
            said = f"Column {column.name!r} has both {own[0]!r} and {own[1]!r}, so it was read as labels."
            column.notes = [notice(said, "If they are the same, spell them alike.")]
            return True
    # Where the user's spelling is that of the number, the labels stay numbers, as saved rules have them.
    for label in typed.keys() & set(labels or ()):
        if label.casefold() not in (str(typed[label]).removesuffix(".0").casefold(), "0.0", "1.0"):
            column.notes = []
            return True
    if rivals and values.dtype.kind in "fi" and (labels is not None or len(typed) <= _FEW_LABELS):
        said = f"In column {column.name!r}, {rivals[0][0]!r} and {rivals[0][1]!r} were read as one number."
        column.note(said, "If they are different labels, name the column in `categorical=`.")
    return False


def _are_numbered(column: _Cells, rivals: list[str]) -> bool:
    """Whether 1.10 is more likely the tenth of a list than a measurement, which has 1.05, 2 or 1.00 beside it."""
    texts, sizes = column.present, column.sizes()
    places = [int(text.replace(",", ".").partition(".")[2] or 0) for text in rivals if is_code(text)]
    return (
        min(sizes[text] for text in rivals) > 1
        and min(places) <= max(_FEW_LABELS, len(texts))
        and not any(re.fullmatch(r"0[.,]\d+0|\d+[.,]00+", text) for text in texts)
        and (len(texts) <= _FEW_LABELS or all(re.fullmatch(r"[1-9]\d*[.,][1-9]\d*", text) for text in texts))
    )
