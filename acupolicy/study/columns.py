"""What kind of thing a column holds, and its values as float64."""

import datetime
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Floats
from acupolicy.common.notes import Note, notice, warn
from acupolicy.common.text import listing, titled
from acupolicy.errors import InputError
from acupolicy.files.cells import marker_numbers, numbers_from_text
from acupolicy.files.labels import are_labels, is_code
from acupolicy.files.numerals import is_number
from acupolicy.files.times import duration_text, hours_note, in_hours
from acupolicy.files.zones import in_utc, is_midnight
from acupolicy.study.datetimes import dates_in, hours_in, ordered_text, seconds_since_1970
from acupolicy.study.frames import require_readable
from acupolicy.study.value_labels import level_numbers, without_code

Kind = Literal["number", "boolean", "category", "ordered", "date", "datetime"]

MAX_LEVELS = 2_000
UNSEEN = -1.0
SECONDS_PER_DAY = 86_400
_TRUTH = {"false": 0.0, "0": 0.0, "true": 1.0, "1": 1.0}
_NUMERIC = ("integer", "floating", "mixed-integer-float", "decimal", "empty")


@dataclass(frozen=True)
class Column:
    """A covariate's name and encoding.

    Numbers stand for themselves, false and true are 0 and 1, a category is its position in ``levels``,
    and a date is its seconds since 1970 (UTC). A time or a duration is a number of hours. Missing is NaN.

    ``label`` says what the column means, and ``zero_one`` that its numbers in training were all 0 or 1. They
    change only how a rule is worded. ``span`` has round numbers for their lowest, their median and their highest.
    """

    name: str
    kind: Kind = "number"
    levels: tuple[str, ...] = ()
    label: str = ""
    zero_one: bool = False
    span: tuple[float, float, float] | None = None

    @property
    def title(self) -> str:
        """What people read. The name stays in it, because labels need not be unique and data go by names."""
        return titled(self.name, self.label)

    def show(self, value: float) -> str:
        """An encoded value in the user's terms, in full."""
        if self.kind in ("category", "ordered"):
            return self.levels[int(value)]
        if self.kind == "boolean":
            return "true" if value else "false"
        if self.kind == "number":
            return label_of(value)
        moment = np.datetime64(round(value * 1e6), "us")
        unit: Any = "D" if self.kind == "date" else "s" if value % 1 == 0 else "us"
        return str(np.datetime_as_string(moment, unit)).replace("T", " ")


def label_of(value: Any) -> str:
    """A cell as a label. 1, 1.0 and " 1 " are all "1"."""
    if isinstance(value, float | np.floating):
        return repr(float(value) + 0.0).removesuffix(".0")
    return duration_text(value) if isinstance(value, datetime.timedelta) else str(value).strip()


def factorize_labels(series: pd.Series) -> tuple[Any, list[str]]:
    """Each row's position in a list of distinct cells, with -1 for a missing one, and those cells' labels."""
    require_readable(series)
    try:
        codes, distinct = pd.factorize(series)
    except (TypeError, NotImplementedError):
        raise InputError(
            f"Column {series.name!r} holds lists or other nested values. Give it one value per row, or leave it "
            "out with exclude= (--exclude)."
        ) from None
    return codes, [label_of(value) for value in distinct]


def learn_column(name: str, series: pd.Series, measured: bool = False) -> tuple[Column, Floats]:
    """Work out a column's encoding. Returns it, and the encoded values.

    Digits that are stored as text are taken for labels, unless they must be ``measured``.
    """
    series = _without_arrow_dictionary(series)
    content = pd.api.types.infer_dtype(series, skipna=True)
    if isinstance(series.dtype, pd.CategoricalDtype):
        ordered = series.cat.ordered
        declared = (series if ordered else series.cat.remove_unused_categories()).cat.categories
        levels = tuple(label for label in dict.fromkeys(map(label_of, declared)) if label)
        column = Column(name, "ordered" if ordered else "category", levels)
    elif content == "boolean":
        column = Column(name, "boolean")
    elif content in ("datetime64", "datetime", "date", "period"):
        whole_days = not np.nansum(_seconds(name, series, dates=True) % SECONDS_PER_DAY)
        column = Column(name, "date" if whole_days else "datetime")
    elif content in ("timedelta", "timedelta64"):
        warn(hours_note(name))
        return Column(name), in_hours(series)
    elif content == "complex":
        raise InputError(f"Column {name!r} holds complex values. Turn it into real numbers.")
    elif content in _NUMERIC:
        return Column(name), _numbers(name, series)
    else:
        cells, labels = factorize_labels(series)
        if (ordered_values := ordered_text(name, series, labels)) is not None:
            return learn_column(name, ordered_values, measured=True)
        numbers = numbers_from_text(series, name) if any(map(is_number, labels)) else None
        if numbers is not None and (measured or not _are_numbered_labels(name, numbers, cells, labels)):
            digits = all(label.isdigit() for label in labels if is_number(label))
            return _digits_as_codes(name, numbers) if digits and not measured else (Column(name), numbers)
        column = Column(name, "category", _merge_spellings(name, labels))
    return column, encode_column(column, series)[0]


def _are_numbered_labels(name: str, numbers: Floats, cells: Any, labels: list[str]) -> bool:
    """Whether labels such as 1.1 and 1.10 would become one number. They are judged as in a file."""
    if not any(map(is_code, labels)):
        return False
    values, said = pd.Series(numbers), list[Note]()
    texts = pd.Series(np.array([*labels, None], object)[cells], dtype=object).where(values.notna())
    found = are_labels(values, texts, name, None, said.append)
    warn(*said * found)
    return found


def _digits_as_codes(name: str, numbers: Floats) -> tuple[Column, Floats]:
    """Codes repeat. Two of them split alike either way, so they stay numbers."""
    present = numbers[~np.isnan(numbers)]
    if not 2 < (n_codes := len(np.unique(present))) <= min(MAX_LEVELS, len(present) / 2):
        warn(*[notice(f"Column {name!r} is text, and was read as numbers.", column=name)] * (n_codes > 2))
        return Column(name), numbers
    said = f"Column {name!r} is stored as text, so its {n_codes:,} values were read as labels."
    warn(notice(said, "If it is a measurement, store it as numbers.", name))
    return as_labels(Column(name), numbers)


def as_labels(column: Column, values: Floats) -> tuple[Column, Floats]:
    """The column with each of its values as a category."""
    if column.kind == "category":
        return column, values
    present, positions = ~np.isnan(values), np.full(len(values), np.nan)
    codes, positions[present] = np.unique(values[present], return_inverse=True)
    return Column(column.name, "category", tuple(map(column.show, codes)), column.label), positions


def _without_arrow_dictionary(series: pd.Series) -> pd.Series:
    arrow_type = getattr(series.dtype, "pyarrow_dtype", None)
    if not hasattr(arrow_type, "index_type"):
        return series
    return series.array.__arrow_array__().to_pandas()


def _merge_spellings(name: str, labels: list[str]) -> tuple[str, ...]:
    spellings: dict[str, list[str]] = {}
    for label in sorted(set(labels) - {""}):
        spellings.setdefault(label.casefold(), []).append(label)
    if merged := [label for group in spellings.values() if len(group) > 1 for label in group]:
        said = f"In {name!r}, labels that differ only in case were taken as one: {listing(merged, 6)}."
        warn(notice(said, "If case matters, recode them.", name))
    return tuple(spellings[key][0] for key in sorted(spellings))


def blank_markers(series: pd.Series, markers: Sequence[str]) -> pd.Series:
    """With the cells that hold a marker made missing. As in a file, -99 also covers -99.0."""
    if not markers or series.dtype.kind == "b":
        return series
    codes, labels = factorize_labels(series)
    texts, numbers = {marker.strip() for marker in markers}, marker_numbers(markers)
    # In single precision, 99.9 is another number.
    values = pd.to_numeric(pd.Series(labels, dtype=object), errors="coerce").to_numpy(float)
    coded = np.isin(values, numbers) | np.isin(values, np.array(numbers, np.float32))
    marked = np.array([*(own or label in texts for own, label in zip(coded, labels, strict=True)), False])[
        codes
    ]
    return series.mask(marked) if marked.any() else series


def encode_column(column: Column, series: pd.Series) -> tuple[Floats, list[str]]:
    """Encode values as ``column`` says. Also returns the labels that it does not know.

    An unknown label is UNSEEN, which equals no level. In an ordered column it has no place, so it is NaN.
    """
    if column.kind == "number":
        return _numbers(column.name, series), []
    if column.kind in ("date", "datetime"):
        seconds = _seconds(column.name, series, dates=column.kind == "date")
        return (seconds - seconds % SECONDS_PER_DAY if column.kind == "date" else seconds), []
    codes, labels = factorize_labels(series)
    if series.dtype.kind == "f":
        warn(*_lost_spellings(column, labels))
    exact = {level: float(i) for i, level in enumerate(column.levels)}
    folded = _TRUTH if column.kind == "boolean" else {k.casefold(): v for k, v in reversed(exact.items())}
    # A code can come back from a spreadsheet as 701.0.
    labels = [label if label in exact else re.sub(r"^(\d+)\.0$", r"\1", label) for label in labels]
    # A rule may know a value label that several codes share as one level.
    labels = [label if label in exact else _shared_label(label, exact, series) for label in labels]
    found = [exact.get(label, folded.get(label.casefold(), UNSEEN)) if label else np.nan for label in labels]
    unseen = [label for label, value in zip(labels, found, strict=True) if value == UNSEEN]
    if unseen and column.kind == "boolean":
        raise InputError(f"Column {column.name!r} should hold true or false, but has {listing(unseen, 5)}.")
    lookup = np.array([*found, np.nan])
    if column.kind == "ordered":
        lookup[lookup == UNSEEN] = np.nan
    return lookup[codes], unseen


def _lost_spellings(column: Column, labels: Collection[str]) -> Iterator[Note]:
    """Stored as numbers, the level 1.10 cannot be told from the level 1.1."""
    for level in filter(is_code, column.levels):
        if (twin := label_of(float(level.replace(",", ".")))) in labels and twin in column.levels:
            said = f"Column {column.name!r} holds numbers, so any {level!r} in it is taken for {twin!r}."
            yield Note("labels", said, advice="Read the column as text.", columns=(column.name,))
            return


def _shared_label(label: str, levels: Collection[str], series: pd.Series) -> str:
    coded = isinstance(series.dtype, pd.CategoricalDtype) and "codes" in series.attrs
    return without_code(label) if coded and without_code(label) in levels else label


def _numbers(name: str, series: pd.Series) -> Floats:
    numbers: Floats | None
    if isinstance(series.dtype, pd.CategoricalDtype) and (numbers := level_numbers(series)) is not None:
        return np.append(numbers, np.nan)[np.asarray(series.cat.codes, dtype=np.intp)]
    try:
        if series.dtype.kind in "mM" or pd.api.types.infer_dtype(series, skipna=True).startswith("timedelta"):
            raise TypeError("it holds dates or durations")
        plain = series if series.dtype.kind in "fiub" else series.astype(object).where(series.notna(), np.nan)
        numbers = plain.to_numpy(dtype=np.float64, na_value=np.nan)
    except (TypeError, ValueError):
        factorize_labels(series)  # It names cells that are lists, or cannot be read.
        if (numbers := hours_in(series)) is not None:
            warn(hours_note(name))  # A rule does not record the unit of its numbers.
        elif series.dtype.kind != "M":
            numbers = numbers_from_text(series, name)
    if numbers is None:
        raise InputError(
            f"Column {name!r} should hold numbers, but has {listing(series.dropna().unique(), 3)}. "
            "Give it the same coding as in the data that the rule was learned from."
        )
    return numbers


def _seconds(name: str, series: pd.Series, dates: bool) -> Floats:
    """Times with a zone are taken in UTC, except that among ``dates`` a local midnight is its own day."""
    zone = series.attrs.get("zones", {}).get(
        series.name
    )  # Where `read_table` made local midnights into dates.
    series = series.dt.to_timestamp() if isinstance(series.dtype, pd.PeriodDtype) else series.infer_objects()
    try:
        if series.dtype.kind in "fiub" and series.notna().any():
            raise ValueError("it holds numbers")
        moments = pd.to_datetime(series, utc=True, format="ISO8601").dt.tz_localize(None)
    except (TypeError, ValueError) as error:
        factorize_labels(series)  # It names cells that are lists, or cannot be read.
        if (moments := dates_in(name, series)) is None:
            raise InputError(
                f"Column {name!r} should hold dates, as datetimes or as text like 2024-01-31 "
                f"({str(error).splitlines()[0]})."
            ) from None
    if series.dtype.kind == "M" and getattr(series.dt, "tz", None) is not None:
        clocks = series.dt.tz_localize(None).astype("datetime64[us]")
        moments = np.where(dates & is_midnight(clocks), clocks, moments.astype("datetime64[us]"))
    elif zone and not dates and series.dtype.kind == "M" and is_midnight(moments).all():
        moments = in_utc(moments, zone)
    return seconds_since_1970(moments)
