"""Dates and times in a DataFrame, also where they are text."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Floats
from acupolicy.common.notes import Note, warn
from acupolicy.common.text import listing
from acupolicy.errors import InputError
from acupolicy.files.cells import Style, distinct, means_no_value
from acupolicy.files.dates import mostly_dates, read_dates
from acupolicy.files.times import hours_note, in_hours, microseconds_in, mostly_times, read_times


def _cells(series: pd.Series) -> tuple[Any, list[str]]:
    codes, values = pd.factorize(series)
    positions, texts = distinct([*map(str, values), ""], Style())
    return positions[codes], texts


def hours_in(series: pd.Series) -> Floats | None:
    """Durations or times of day, of any type or as text, in hours. None if the column holds anything else."""
    if series.dtype.kind == "m":
        return in_hours(series)
    times = read_times(*_cells(series))
    return None if times is None else in_hours(times)


def dates_in(name: str, series: pd.Series) -> Any:
    """Text as dates, in any spelling that a file may have. None if it has no such reading, or two."""

    def note_for_frames(note: Note) -> None:
        warn(replace(note, advice=note.advice and "If not, convert the column with pd.to_datetime."))

    try:
        return read_dates(*_cells(series), name, Style(note=note_for_frames), required=True)
    except InputError:
        return None


def ordered_text(name: str, series: pd.Series, labels: list[str]) -> pd.Series | None:
    """A column of text as the dates or the hours that it spells, or None for labels."""
    unordered = "As labels they would have no order."
    if mostly_dates(labels):
        if (dates := dates_in(name, series)) is not None:
            return pd.Series(dates)
        warn(
            Note(
                "coding",
                f"Column {name!r} looks like dates ({listing([label for label in labels if label], 3)}), but some are "
                "incomplete or impossible, or could have the day or the month first.",
                unordered,
                advice="Convert it with pd.to_datetime, giving the format. If they are labels, make it a category.",
                command_advice="Write them as 2024-01-31. If they are labels, name it in --categorical.",
                columns=(name,),
            )
        )
    elif mostly_times(labels):
        if (hours := hours_in(series)) is not None:
            warn(hours_note(name))
            return pd.Series(hours)
        strays = [label for label in labels if microseconds_in(label) is None and not means_no_value(label)]
        warn(
            Note(
                "coding",
                f"Column {name!r} looks like times, but also has {listing(strays, 3)}.",
                unordered,
                advice="Write those as 08:15, or make them missing.",
                columns=(name,),
            )
        )
    return None


def seconds_since_1970(moments: Any) -> Floats:
    microseconds = np.asarray(moments).astype("datetime64[us]")
    return np.where(np.isnat(microseconds), np.nan, microseconds.astype(np.int64) / 1e6)
