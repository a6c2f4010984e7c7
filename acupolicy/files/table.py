"""Open a table in any supported format."""

import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.alerts import ignoring
from acupolicy.common.cells import Spelling, TextColumn, type_column
from acupolicy.common.notes import Note, notice, warn
from acupolicy.common.numerals import MISSING, is_number, means_no_value, plain_form
from acupolicy.common.text import suggestion
from acupolicy.common.times import date_parts, microseconds_in
from acupolicy.errors import InputError, MissingDependencyError
from acupolicy.files import source
from acupolicy.files.atomic import protect
from acupolicy.files.delimited import read_delimited
from acupolicy.files.excel import read_excel
from acupolicy.files.options import ReadOptions
from acupolicy.files.parquet import read_parquet
from acupolicy.files.r_columns import read_r
from acupolicy.files.stata_spss_sas import PRODUCTS, read_stata_spss_sas
from acupolicy.files.stored import StoredColumn

Columns = Mapping[str, TextColumn | StoredColumn]

_DETECT = ReadOptions()
_PRODUCTS = {**PRODUCTS, "xlsx": "Excel", "xls": "Excel .xls", "parquet": "Parquet", "r": "R"}
_OPTIONS_FOR = {
    "sep": ["text"],
    "sheet": ["xlsx", "xls", "r", "xport"],
    "header_line": ["text", "xlsx", "xls"],
    "encoding": ["text", "r", *PRODUCTS],
}


class Table:
    """A file that has been split into columns, which are typed on request. Made by `open_table`.

    `notes` lists what was assumed. It grows as columns are typed, so print it after calling `typed`.
    """

    def __init__(
        self,
        name: str,
        data: Columns,
        sep: str | None,
        options: ReadOptions,
        notes: list[Note],
        dates: str | None = None,
    ) -> None:
        self.columns, self.notes = list(data), notes
        self._name, self._data, self._sep, self._options = name, data, sep, options
        self._require(options.categorical)
        judged = [
            own
            for name, own in data.items()
            if sep and not options.decimal and name not in options.categorical
        ]
        marks = list(filter(None, (_decimal_mark(column, options.missing) for column in judged)))
        self._spelling = Spelling(
            options.decimal,
            options.dates,
            options.missing,
            likely_decimal=marks[0] if len(set(marks)) == 1 else None,
            likely_dates=dates,
            trust_point=sep != ";" and marks.count(",") <= marks.count("."),
        )
        if "," in marks:
            said = "Numbers such as 1,5 were read with a decimal comma."
            self._note([notice(said, "If that is wrong, give `decimal=`.")])

    def read_like(self, missing: Sequence[str], categorical: Sequence[str], dates: str | None) -> "Table":
        """The same file with the options of an earlier one, where they apply to it and its own do not say more."""
        options = replace(
            self._options,
            missing=tuple(dict.fromkeys([*missing, *self._options.missing])),
            categorical=(*self._options.categorical, *(name for name in categorical if name in self.columns)),
        )
        return Table(self._name, self._data, self._sep, options, self.notes, dates)

    def typed(
        self,
        names: Iterable[str] | None = None,
        *,
        kinds: Mapping[str, str] | None = None,
        labels: Mapping[str, Collection[str]] | None = None,
    ) -> pd.DataFrame:
        """These columns (by default all) as numbers, booleans, dates, text or categories.

        `kinds` fixes a column as "number", "text", "date" or "boolean" instead of judging by its cells. `labels` has
        the columns that hold labels, each with those that the user named. They stay text where numbers would lose
        something. Unless columns are named, one of a binary file that fits no kind stays text.
        """
        wanted = self.columns if names is None else list(dict.fromkeys(names))
        self._require(wanted)
        if not wanted:
            return pd.DataFrame(index=pd.RangeIndex(sum(1 for _ in self._data[self.columns[0]])))
        kinds, labels = kinds or {}, labels or {}
        read = self.typed_or_text if names is None and self._sep is None else self._typed
        typed = {name: read(name, kinds.get(name), labels.get(name)) for name in wanted}
        # Beside the arms 1.1, 1.10 and 1.2, decisions that are all 1.1 or 1.2 are labels too.
        roles = [name for name in wanted if name in labels and name not in kinds]
        spelled = {text for name in roles if typed[name].dtype.kind == "O" for text in typed[name].unique()}
        for name in (name for name in roles if spelled and typed[name].dtype.kind == "f"):
            texts = self._typed(name, "text")
            typed[name] = texts if spelled.issuperset(texts.dropna()) else typed[name]
        frame = pd.DataFrame(typed, copy=False)
        frame.attrs = self._attrs(typed)
        return frame

    def typed_or_text(
        self, name: str, kind: str | None = None, labels: Collection[str] | None = None
    ) -> pd.Series:
        """Learning judges text anew, and so names the fault if the column is used."""
        try:
            return self._typed(name, kind, labels)
        except InputError:
            if kind is not None:
                raise
            return self._typed(name, "text")

    def as_text(self) -> pd.DataFrame:
        """Every row, in order, with each cell as it was saved."""
        texts = {name: _shared(list(column)) for name, column in self._data.items()}
        return pd.DataFrame(texts, copy=False)

    def _typed(self, name: str, kind: str | None, labels: Collection[str] | None = None) -> pd.Series:
        cells, categorical = self._data[name], kind in (None, "text") and name in self._options.categorical
        kind = "text" if categorical else kind
        if isinstance(cells, StoredColumn):
            cells, notes = cells.typed(name, kind, self._options.missing, merge=categorical)
            self._note(notes)
            if not isinstance(cells, StoredColumn):
                return cells
            kind = kind or ("text" if _holds_digits_as_text(cells.values) else None)
        # Times stay text, except in a worksheet, which has a type for them.
        in_worksheet = not self._sep and isinstance(cells, TextColumn)
        times = ["time"] if kind == "number" or (not kind and in_worksheet) else []
        tried = [*times, kind] if kind else ["boolean", "date", *times, "number", "text"]
        values, notes = type_column(name, cells, tried, self._spelling, None if kind else labels)
        self._note(notes)
        texts = values.dropna().unique().tolist() if values.dtype.kind == "O" else []
        countries = texts and all(len(text) == 2 and text.isalpha() and text.isupper() for text in texts)
        if countries and "NA" in cells:
            said = f"In column {name!r}, 'NA' was read as missing."
            self._note([notice(said, "If it is a real level, rename it.")])
        return values.astype("category") if categorical and _would_be_ordered(texts) else values

    def _attrs(self, typed: Mapping[str, pd.Series]) -> dict[str, Any]:
        stored = {name: column for name in typed if isinstance(column := self._data[name], StoredColumn)}
        levels = {name: typed[name].cat.categories for name in stored if typed[name].dtype == "category"}
        attrs: dict[str, dict[str, Any]] = {
            "labels": {name: column.meaning.strip() for name, column in stored.items()},
            "codes": {name: stored[name].level_codes(own) for name, own in levels.items()},
            "zones": {name: column.zone for name, column in stored.items()},
            "censoring": {name: column.censoring for name, column in stored.items()},
            "reading": {
                "missing": list(self._options.missing),
                "categorical": list(self._options.categorical),
                "dates": self._options.dates,
                "notices": [str(note) for note in self.notes if note.is_notice],
            },
        }
        return {
            key: {name: own for name, own in found.items() if own}
            for key, found in attrs.items()
            if any(found.values())
        }

    def _note(self, notes: list[Note]) -> None:
        self.notes += [note for note in notes if note not in self.notes]

    def _require(self, names: Iterable[str]) -> None:
        for name in names:
            if name not in self._data:
                raise InputError(f"{self._name} has no column {name!r}. {suggestion(name, self.columns)}")


def _shared(cells: list[str]) -> pd.Series:
    """Keep one string for equal cells."""
    seen: dict[str, str] = {}
    return pd.Series(np.array(list(map(seen.setdefault, cells, cells)), dtype=object))


def _decimal_mark(cells: Iterable[str], missing: Collection[str]) -> str | None:
    """The mark, if the first cells are all numbers with one, and not with the other."""
    texts = {cell.strip() for cell in islice(cells, 1_000)}.difference(missing)
    fitting = [mark for mark in ".," if all(plain_form(text, mark) or means_no_value(text) for text in texts)]
    return fitting[0] if len(fitting) == 1 else None


def _holds_digits_as_text(values: pd.Series) -> bool:
    """Whether the file declares whole numbers to be text, as it does with codes."""
    if pd.api.types.infer_dtype(values, skipna=True) != "string":
        return False
    texts = {text.strip() for text in values.dropna().unique()} - MISSING
    return bool(texts) and all(map(str.isdigit, texts))


def _would_be_ordered(texts: list[str]) -> bool:
    """Whether learning might take these labels for fractions, dates or times, unless they are a pandas category."""
    fractions = len(texts) > 2 and any(is_number(text) and not text.isdigit() for text in texts)
    return fractions or any(date_parts(text) or microseconds_in(text) is not None for text in texts)


def open_table(path: str | os.PathLike[str], options: ReadOptions = _DETECT) -> Table:
    """Read a delimited, Excel, Parquet, Stata, SPSS, SAS or R file, compressed or not."""
    file = Path(path).expanduser()
    with source.opened(file) as stream:
        protect(path)
        kind = source.format_of(stream, file.name)
        notes = [
            Note(
                "unused setting",
                f"{name} is not used for a file such as {file.name}.",
                advice="Leave it out.",
            )
            for name, formats in _OPTIONS_FOR.items()
            if getattr(options, name) is not None and kind not in formats
        ]
        if kind == "text":
            return Table(file.name, *read_delimited(stream, file.name, options, notes), options, notes)
        data = stream.read()
    try:
        with ignoring():  # The libraries warn of things that make no difference to the values.
            columns = _read_binary(data, file, kind, options, notes)
    except (InputError, MissingDependencyError, MemoryError):
        raise
    except Exception as error:  # On a damaged file these libraries raise errors of every type.
        detail = (str(error).splitlines() or [type(error).__name__])[0][:200]
        raise InputError(
            f"{file.name} cannot be read in the {_PRODUCTS[kind]} format ({detail}). It may be damaged or cut short. "
            "Save it again, in an older version and with no password, or export it as CSV."
        ) from error
    if not columns or any(isinstance(own, StoredColumn) and own.values.empty for own in columns.values()):
        raise InputError(f"{file.name} has no rows. Export it again.")
    return Table(file.name, columns, None, options, notes)


def _read_binary(data: bytes, file: Path, kind: str, options: ReadOptions, notes: list[Note]) -> Columns:
    if kind in ("xlsx", "xls"):
        return read_excel(data, file.name, options, notes)
    if kind == "parquet":
        return read_parquet(data, file.name, notes)
    if kind == "r":
        return read_r(data, file.name, options, notes)
    return read_stata_spss_sas(data, file, kind, options, notes)


def read_table(path: str | os.PathLike[str], **options: Any) -> pd.DataFrame:
    """Read a file as a typed frame. The options are those of `ReadOptions`.

    The variable labels of a Stata, SPSS, SAS or R file are in ``attrs["labels"]``, and the numbers behind
    its value labels in ``attrs["codes"]``. Learning finds them there, and in ``attrs["reading"]`` the options that
    a rule must remember, such as ``missing``. What was assumed of the file is there too, as ``"notices"``, and a
    fit's summary lists it.
    """
    table = open_table(path, ReadOptions(**options))
    frame = table.typed()
    warn(*table.notes)
    return frame
