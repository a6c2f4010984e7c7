"""Read Stata, SPSS and SAS files."""

import io
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.notes import Note, notice
from acupolicy.common.text import listing
from acupolicy.errors import InputError, import_extra
from acupolicy.files import limits
from acupolicy.files.atomic import protect
from acupolicy.files.calendars import DAY, MILLISECOND, SECOND, as_times, month_starts
from acupolicy.files.options import ReadOptions
from acupolicy.files.stored import StoredColumn, as_saved_decimals, by_name, decoded

PRODUCTS = {"dta": "Stata", "sav": "SPSS", "por": "SPSS", "sas7bdat": "SAS", "xport": "SAS"}
_1960, _1582 = "1960-01-01", "1582-10-14"
_LAST_DAY_IN_SAS = 2_936_547
# What the numbers under each display format are, their unit and their origin. pyreadstat's own conversion misses
# many formats, wraps durations round at a day, and fails the file on one odd value.
_FORMATS = {
    "Stata": {
        r"%-?t?d.*": ("date", DAY, _1960),
        r"%-?t[cC](!.|[Hh]{2}|MM|mm|SS|ss|\.s+|[apAP]\.?[mM]|[-_.,:/\\+])+": ("clock", MILLISECOND, _1960),
        r"%-?t[cC].*": ("moment", MILLISECOND, _1960),
    },
    "SPSS": {
        "[AEJS]?DATE|QYR|MOYR|WKYR": ("date", SECOND, _1582),
        "DATETIME|YMDHMS": ("moment", SECOND, _1582),
        "[DM]?TIME": ("duration", SECOND, ""),
    },
    "SAS": {
        "DATE|DAY|DOWNAME|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|YYQZ|YYMON|MON(NAME|TH|YY)|QTRR?|YEAR"
        "|JUL(DAY|IAN)|PDJUL[GI]|(WEEK|WORD)DAT[EX]|WEEKDAY|(YY)?WEEK[UVW]|J?NENGO|MINGUO|H(EB)?DATE"
        "|NLDATE[A-Z]{0,3}|[A-Z]{3}DF(DD|DE|DN|DWN|MN|MY|WDX|WKX)|(B|E|IS)8601DA": ("date", DAY, _1960),
        "DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|WEEKV|YEAR|YYQC)|NLDATM[A-Z]{0,3}|[A-Z]{3}DFDT"
        "|(B|E|IS)8601(D[NTXZ]|LX)": ("moment", SECOND, _1960),
        "TIME|HHMM|HOUR|MMSS|(B|E|IS)8601(T[MXZ]|LZ)": ("duration", SECOND, ""),
        "TOD|TIMEAMPM|NLTIME|NLTIMAP": ("clock", SECOND, _1960),
    },
}
# The months before which a second was inserted into UTC. Stata's %tC counts those seconds.
_LEAP_SECONDS = (
    "1972-07 1973-01 1974-01 1975-01 1976-01 1977-01 1978-01 1979-01 1980-01 1981-07 1982-07 1983-07 1985-07 1988-01 "
    "1990-01 1991-01 1992-07 1993-07 1994-07 1996-01 1997-07 1999-01 2006-01 2009-01 2012-07 2015-07 2017-01"
)


def read_stata_spss_sas(
    data: bytes, path: Path, kind: str, options: ReadOptions, notes: list[Note]
) -> dict[str, StoredColumn]:
    """The columns, with their value labels and variable labels."""
    pyreadstat = import_extra("pyreadstat", "files", f"Reading a file of {PRODUCTS[kind]}")
    data = _one_member(data, path.name, options.sheet) if kind == "xport" else data

    def read(encoding: str | None, **flags: bool) -> Any:
        coded = {} if kind == "por" else {"encoding": encoding}
        return getattr(pyreadstat, f"read_{kind}")(
            io.BytesIO(data), disable_datetime_conversion=True, **coded, **flags
        )

    def text(value: Any) -> Any:
        anew = encoding != options.encoding and isinstance(value, str)
        return decoded(value.encode("latin-1"), options.encoding, notes) if anew else value

    header = read("LATIN1", metadataonly=True, **({"user_missing": True} if kind == "sav" else {}))[1]
    limits.check_shape(header.number_rows or 0, header.number_columns, path.name)
    try:
        frame, meta = read(encoding := options.encoding)
    except (UnicodeError, pyreadstat.ReadstatError):  # Latin-1 keeps every byte, for `text` to decode.
        frame, meta = read(encoding := "LATIN1")
    catalog = _catalog(pyreadstat, path, encoding, notes) if PRODUCTS[kind] == "SAS" else {}
    columns = []
    for (title, values), plain_title in zip(frame.items(), header.column_names, strict=True):
        stored, display = meta.readstat_variable_types[title], meta.original_variable_types[title] or ""
        if stored == "string":
            column = StoredColumn(values if encoding == options.encoding else values.map(text))
        else:
            numbers = values.astype("float64") if values.dtype == object else values
            column = _shown_as(numbers, PRODUCTS[kind], display)
            if stored == "float" and column.counts is None:
                column = replace(column, values=as_saved_decimals(numbers))
        labels = catalog.get(_format_name(display)) or meta.variable_value_labels.get(title, {})
        # Missing codes keep no label. They are SPSS's declared ones, and the letters of Stata and SAS.
        labels = {
            text(code): text(label)
            for code, label in labels.items()
            if isinstance(code, str) == (stored == "string")
            and not pd.isna(code)
            and not any(own["lo"] <= code <= own["hi"] for own in header.missing_ranges.get(plain_title, []))
        }
        ordered = meta.variable_measure.get(title) == "ordinal"
        meaning = text(meta.column_names_to_labels.get(title) or "")
        columns.append((text(title or ""), replace(column, labels=labels, ordered=ordered, meaning=meaning)))
    return by_name(columns, path.name)


def _format_name(display: str) -> str:
    """A SAS or SPSS format without its width."""
    return display.strip().rstrip("0123456789.").upper()


def _shown_as(counts: pd.Series, product: str, display: str) -> StoredColumn:
    """The numbers as the dates or times that their display format makes of them, if it does."""
    if period := re.match("%-?t([wmqh])", display):
        per_year = {"w": 52, "m": 12, "q": 4, "h": 2}[period[1]]
        years, part = divmod(counts // 1 - 10 * per_year, per_year)
        # Stata's year has 52 weeks from 1 January, of which the last is long.
        months, days = (0, 7 * part) if per_year == 52 else (part * 12 // per_year, 0)
        return replace(as_times(month_starts(12 * years + months) + days, DAY), counts=counts)
    name = display if product == "Stata" else _format_name(display)
    found = next((own for pattern, own in _FORMATS[product].items() if re.fullmatch(pattern, name)), None)
    if found is None:
        return StoredColumn(counts)
    (what, unit, origin), elapsed = found, counts
    # A year or more is a date, of which the format shows only the time.
    if what == "clock" and not (counts.abs() >= 366 * DAY / unit).any():
        origin = ""
    elif what == "date":
        elapsed, unit = counts // (DAY // unit), DAY
    elif re.match("%-?tC", display):
        leaps = (np.array(_LEAP_SECONDS.split(), "datetime64[ms]") - np.datetime64(_1960)).astype(np.int64)
        elapsed = counts - 1_000 * np.searchsorted(leaps + 1_000 * np.arange(len(leaps)), counts, "right")
    if product == "SAS" and origin:
        # SAS has no 29 February in 4000 and 8000, so its usual date for "never", 31DEC9999, has two days less.
        days = elapsed // (DAY // unit)
        elapsed = elapsed.mask(days == _LAST_DAY_IN_SAS, elapsed + 2 * (DAY // unit))
    column = as_times(elapsed, unit, origin)
    return (
        replace(column, counts=counts) if column.values.dtype.kind in "mM" else replace(column, values=counts)
    )


def _one_member(data: bytes, name: str, wanted: str | int | None) -> bytes:
    """A transport file has records of 80 bytes. ReadStat would take its later data sets for rows of the first."""
    if len(data) % 80:
        raise ValueError("its last record is incomplete")
    library, *members = re.split(rb"(?=HEADER RECORD\*{7}MEMB(?:ER|V8)  HEADER RECORD!{7})", data)
    if len(members) < 2:
        return data
    named = {
        own[168:][: 32 if b"V8" in own[:26] else 8].decode("latin-1").strip().upper(): own for own in members
    }
    if str(wanted).upper() not in named:
        raise InputError(f"{name} holds the data sets {listing(named, 20)}. Choose one with --sheet.")
    return library + named[str(wanted).upper()]


def _catalog(
    pyreadstat: Any, path: Path, encoding: str | None, notes: list[Note]
) -> dict[str, dict[Any, str]]:
    """The value labels of each format, which SAS keeps in a catalog beside the data."""
    for catalog in filter(Path.is_file, (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat"))):
        protect(catalog)
        try:
            labels = pyreadstat.read_sas7bcat(str(catalog), encoding=encoding)[1].value_labels
        except (UnicodeError, pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as error:
            notes.append(
                notice(f"The value labels in {catalog.name} cannot be read ({error}), so codes are used.")
            )
            return {}
        notes.append(notice(f"Value labels were taken from {catalog.name}."))
        return {_format_name(name): own for name, own in labels.items()}
    return {}
