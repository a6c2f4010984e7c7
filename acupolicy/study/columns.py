"""What kind of thing a column holds, and its values as float64."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Floats
from acupolicy.common.cells import MAX_LEVELS, UnclearOrder, type_column
from acupolicy.common.notes import Note, notice
from acupolicy.common.numerals import is_code, is_number, marker_numbers
from acupolicy.common.text import listing, titled
from acupolicy.common.times import duration_text, hours_note, in_hours, in_utc, is_midnight
from acupolicy.errors import InputError
from acupolicy.study.frames import require_readable
from acupolicy.study.value_labels import level_numbers, without_code

Kind = Literal["number", "boolean", "category", "ordered", "date", "datetime"]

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


def learn_encoding(name: str, series: pd.Series, measured: bool = False) -> tuple[Column, Floats, list[Note]]:
    """Work out a column's encoding. Returns it, the encoded values and what was assumed.

    Digits that are stored as text are taken for labels, unless they must be ``measured``.
    """
    if hasattr(getattr(series.dtype, "pyarrow_dtype", None), "index_type"):  # Arrow's kind of category.
        series = series.array.__arrow_array__().to_pandas()
    content = pd.api.types.infer_dtype(series, skipna=True)
    if isinstance(series.dtype, pd.CategoricalDtype):
        ordered = series.cat.ordered
        declared = (series if ordered else series.cat.remove_unused_categories()).cat.categories
        levels = tuple(label for label in dict.fromkeys(map(label_of, declared)) if label)
        column = Column(name, "ordered" if ordered else "category", levels)
    elif content == "boolean":
        column = Column(name, "boolean")
    elif content in ("datetime64", "datetime", "date", "period"):
        whole_days = not np.nansum(_seconds(name, series, dates=True)[0] % SECONDS_PER_DAY)
        column = Column(name, "date" if whole_days else "datetime")
    elif content in ("timedelta", "timedelta64"):
        return Column(name), in_hours(series), [hours_note(name)]
    elif content == "complex":
        raise InputError(f"Column {name!r} holds complex values. Turn it into real numbers.")
    elif content in _NUMERIC:
        column = Column(name)
    else:
        return _learn_text(name, series, measured)
    return column, encode_column(column, series)[0], []


def _typed(name: str, series: pd.Series, *kinds: str) -> tuple[pd.Series, list[Note]]:
    """Text, judged as that of a file is. A DataFrame has no `dates=` to advise."""
    codes, labels = factorize_labels(series)
    values, notes = type_column(name, np.array([*labels, ""], dtype=object)[codes], kinds)
    instead = "If not, convert the column with pd.to_datetime."
    return values, [replace(note, advice=instead) if "dates=" in note.advice else note for note in notes]


def _learn_text(name: str, series: pd.Series, measured: bool) -> tuple[Column, Floats, list[Note]]:
    labels = factorize_labels(series)[1]
    try:
        typed, notes = _typed(name, series, "date", "time", "number", "text")
    except UnclearOrder as error:
        unordered = Note(
            "coding",
            error.args[0],
            "As labels they would have no order.",
            advice="Convert it with pd.to_datetime, giving the format. If they are labels, make it a category.",
            command_advice="Write them as 2024-01-31 or 08:15. If they are labels, name it in --categorical.",
            columns=(name,),
        )
        return _learn_labels(name, series, labels, [unordered])
    numerals = list(filter(is_number, labels)) if typed.dtype.kind in "fi" else []
    if measured and notes and typed.dtype.kind == "O":  # It has both 1.1 and 1.10.
        typed, notes = _typed(name, series, "number")
    elif typed.dtype.kind not in "mM" and not numerals:
        return _learn_labels(name, series, labels, notes)
    column, values, more = learn_encoding(name, typed)
    # Digits are codes if they repeat. Two of them split alike either way, so they stay numbers.
    if not measured and numerals and all(map(str.isdigit, numerals)) and (n_codes := typed.nunique()) > 2:
        if n_codes <= min(MAX_LEVELS, typed.count() / 2):
            said = f"Column {name!r} is stored as text, so its {n_codes:,} values were read as labels."
            return *as_labels(column, values), [
                notice(said, "If it is a measurement, store it as numbers.", name)
            ]
        more.append(notice(f"Column {name!r} is text, and was read as numbers.", column=name))
    return column, values, notes + more


def _learn_labels(
    name: str, series: pd.Series, labels: list[str], notes: list[Note]
) -> tuple[Column, Floats, list[Note]]:
    spellings: dict[str, list[str]] = {}
    for label in sorted(set(labels) - {""}):
        spellings.setdefault(label.casefold(), []).append(label)
    if merged := [label for group in spellings.values() if len(group) > 1 for label in group]:
        said = f"In {name!r}, labels that differ only in case were taken as one: {listing(merged, 6)}."
        notes = [*notes, notice(said, "If case matters, recode them.", name)]
    column = Column(name, "category", tuple(spellings[key][0] for key in sorted(spellings)))
    return column, encode_column(column, series)[0], notes


def as_labels(column: Column, values: Floats) -> tuple[Column, Floats]:
    """The column with each of its values as a category."""
    if column.kind == "category":
        return column, values
    present, positions = ~np.isnan(values), np.full(len(values), np.nan)
    codes, positions[present] = np.unique(values[present], return_inverse=True)
    return Column(column.name, "category", tuple(map(column.show, codes)), column.label), positions


def blank_markers(series: pd.Series, markers: Sequence[str]) -> pd.Series:
    """With the cells that hold a marker made missing. As in a file, -99 also covers -99.0."""
    if not markers or series.dtype.kind == "b":
        return series
    codes, labels = factorize_labels(series)
    numbers = marker_numbers(markers)
    values = pd.to_numeric(pd.Series(labels, dtype=object), errors="coerce").to_numpy(float)
    # In single precision, 99.9 is another number.
    coded = np.isin(values, [*numbers, *np.array(numbers, np.float32).tolist()])
    marked = np.append(coded | pd.Index(labels).isin([marker.strip() for marker in markers]), False)[codes]
    return series.mask(marked) if marked.any() else series


def encode_column(column: Column, series: pd.Series) -> tuple[Floats, list[str], list[Note]]:
    """Encode values as ``column`` says. Also returns the labels that it does not know, and what was assumed.

    An unknown label is UNSEEN, which equals no level. In an ordered column it has no place, so it is NaN.
    """
    if column.kind == "number":
        numbers, notes = _numbers(column.name, series)
        return numbers, [], notes
    if column.kind in ("date", "datetime"):
        seconds, notes = _seconds(column.name, series, dates=column.kind == "date")
        return (seconds - seconds % SECONDS_PER_DAY if column.kind == "date" else seconds), [], notes
    codes, labels = factorize_labels(series)
    exact = {level: float(i) for i, level in enumerate(column.levels)}
    folded = _TRUTH if column.kind == "boolean" else {k.casefold(): v for k, v in reversed(exact.items())}
    # A code can come back from a spreadsheet as 701.0.
    labels = [label if label in exact else re.sub(r"^(\d+)\.0$", r"\1", label) for label in labels]
    if isinstance(series.dtype, pd.CategoricalDtype) and "codes" in series.attrs:
        # A rule may know a value label that several codes share as one level.
        labels = [
            own if own in exact or without_code(own) not in exact else without_code(own) for own in labels
        ]
    found = [exact.get(label, folded.get(label.casefold(), UNSEEN)) if label else np.nan for label in labels]
    unseen = [label for label, value in zip(labels, found, strict=True) if value == UNSEEN]
    if unseen and column.kind == "boolean":
        raise InputError(f"Column {column.name!r} should hold true or false, but has {listing(unseen, 5)}.")
    lookup = np.array([*found, np.nan])
    if column.kind == "ordered":
        lookup[lookup == UNSEEN] = np.nan
    return lookup[codes], unseen, _lost_spellings(column, labels) if series.dtype.kind == "f" else []


def _lost_spellings(column: Column, labels: list[str]) -> list[Note]:
    """Stored as numbers, the level 1.10 cannot be told from the level 1.1."""
    for level in filter(is_code, column.levels):
        if (twin := label_of(float(level.replace(",", ".")))) in labels and twin in column.levels:
            said = f"Column {column.name!r} holds numbers, so any {level!r} in it is taken for {twin!r}."
            return [Note("labels", said, advice="Read the column as text.", columns=(column.name,))]
    return []


def _numbers(name: str, series: pd.Series) -> tuple[Floats, list[Note]]:
    if isinstance(series.dtype, pd.CategoricalDtype) and (numbers := level_numbers(series)) is not None:
        return np.append(numbers, np.nan)[np.asarray(series.cat.codes, dtype=np.intp)], []
    notes: list[Note] = []
    if series.dtype.kind not in "fiubm" and pd.api.types.infer_dtype(series) not in (*_NUMERIC, "boolean"):
        series, notes = _typed(name, series, "time", "number")
    if series.dtype.kind == "m":
        return in_hours(series), [hours_note(name)]  # A rule does not record the unit of its numbers.
    plain = series if series.dtype.kind in "fiub" else series.astype(object).where(series.notna(), np.nan)
    return plain.to_numpy(dtype=np.float64, na_value=np.nan), notes


def _seconds(name: str, series: pd.Series, dates: bool) -> tuple[Floats, list[Note]]:
    """Times with a zone are taken in UTC, except that among ``dates`` a local midnight is its own day."""
    zone = series.attrs.get("zones", {}).get(
        series.name
    )  # Where `read_table` made local midnights into dates.
    series = series.dt.to_timestamp() if isinstance(series.dtype, pd.PeriodDtype) else series.infer_objects()
    notes: list[Note] = []
    if series.dtype.kind != "M":
        try:
            series, notes = _typed(name, series, "date")
        except UnclearOrder as error:
            raise InputError(
                f"Column {name!r} should hold dates, as datetimes or as text like 2024-01-31. {error.args[0]}"
            ) from None
    moments = pd.to_datetime(series, utc=True).dt.tz_localize(None).astype("datetime64[us]")
    if getattr(series.dt, "tz", None) is not None:
        clocks = series.dt.tz_localize(None).astype("datetime64[us]")
        moments = moments.mask(dates & is_midnight(clocks), clocks)
    elif zone and not dates and is_midnight(moments).all():
        moments = in_utc(moments, zone)
    return np.where(moments.isna(), np.nan, moments.to_numpy("datetime64[us]").astype(np.int64) / 1e6), notes
