"""Open a table in any supported format."""

import difflib
import os
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.alerts import ignoring
from acupolicy.common.notes import Note, warn
from acupolicy.errors import InputError, MissingDependencyError
from acupolicy.files import source
from acupolicy.files.atomic import protect
from acupolicy.files.cells import Style, examples, joined, means_no_value, percent_note
from acupolicy.files.dates import mostly_dates
from acupolicy.files.delimited import read_delimited
from acupolicy.files.excel import read_excel
from acupolicy.files.grid import TextColumn
from acupolicy.files.infer import KINDS, typed_cells
from acupolicy.files.labels import are_labels, may_hold_codes, spelled
from acupolicy.files.numerals import is_number, proven_decimal
from acupolicy.files.options import ReadOptions
from acupolicy.files.parquet import read_parquet
from acupolicy.files.r_files import read_r
from acupolicy.files.stata_spss_sas import PRODUCTS, read_stata_spss_sas
from acupolicy.files.stored import StoredColumn
from acupolicy.files.stored_kinds import level_codes, stored_values
from acupolicy.files.times import mostly_times
from acupolicy.files.workbooks import open_xls, open_xlsx

Columns = Mapping[str, TextColumn | StoredColumn]

_DETECT = ReadOptions()
_PRODUCTS = {**PRODUCTS, "xlsx": "Excel", "xls": "Excel .xls", "parquet": "Parquet", "r": "R"}
# The formats that an option is for, and what the others lack.
_ONLY_FOR = {
    "sep": (("text",), "separators"),
    "sheet": (("xlsx", "xls", "r", "xport"), "sheets"),
    "header_line": (("text", "xlsx", "xls"), "lines"),
    "encoding": (("text", "xls", "r", *PRODUCTS), "choice of encoding"),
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
        likely_dates: str | None = None,
    ) -> None:
        self.columns = list(data)
        self.notes = notes
        self._name, self._data, self._categorical = name, data, options.categorical
        self._sep, self._options = sep, options
        self._require(options.categorical)
        marks = _decimal_marks(data, options) if sep and not options.decimal else []
        decimal = (sep and options.decimal) or ("," if marks.count(",") > marks.count(".") else ".")
        self._style = Style(
            decimal=options.decimal,
            likely_decimal=marks[0] if len(set(marks)) == 1 else None,
            trust_point=sep != ";" and decimal == ".",
            dates=options.dates,
            likely_dates=likely_dates,
            missing=options.missing,
            note=self._note,
        )
        if "," in marks:
            self._note(
                Note(
                    "reading",
                    "Numbers such as 1,5 were read with a decimal comma.",
                    advice="If that is wrong, give `decimal=`.",
                )
            )

    def read_like(self, missing: Sequence[str], categorical: Sequence[str], dates: str | None) -> "Table":
        """The same file with the options of an earlier one, where they apply to it and its own do not say more."""
        own = self._options
        options = replace(
            own,
            missing=tuple(dict.fromkeys([*missing, *own.missing])),
            categorical=(*own.categorical, *(name for name in categorical if name in self.columns)),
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

        `kinds` fixes a column as "number", "text", "date" or "boolean" instead of judging by its cells.
        `labels` has the columns that hold labels, each with those that the user named. They stay text where numbers
        would lose something.
        Their variable labels, if the file has any, are in ``attrs["labels"]``, and the numbers behind value
        labels in ``attrs["codes"]``. Unless columns are named, one of a typed file that fits no kind stays text.
        """
        wanted = self.columns if names is None else list(dict.fromkeys(names))
        self._require(wanted)
        known = {**dict.fromkeys(self._categorical, "text"), **(kinds or {})}
        if unknown := [kind for kind in known.values() if kind not in KINDS]:
            raise InputError(f"The kind {unknown[0]!r} is not one of {examples(KINDS, 4)}.")
        if not wanted:
            return pd.DataFrame(index=pd.RangeIndex(len(self._data[self.columns[0]].cells())))
        read = self.typed_or_text if names is None and self._sep is None else self._typed
        typed = {name: read(name, known.get(name)) for name in wanted}
        roles = dict.fromkeys(name for name in wanted if may_hold_codes(typed[name]))
        roles |= labels or {}
        typed |= self._labels(
            {name: typed[name] for name in wanted if name in roles and name not in known}, roles
        )
        stored = {name: column for name in wanted if isinstance(column := self._data[name], StoredColumn)}
        codes = {
            name: found
            for name, column in stored.items()
            if typed[name].dtype == "category"
            and (found := level_codes(column, list(typed[name].cat.categories)))
        }
        frame = pd.DataFrame(typed, copy=False)
        stated = {
            "missing": list(self._options.missing),
            "categorical": list(self._categorical),
            "dates": self._options.dates,
            "notices": [str(note) for note in self.notes if note.is_notice],
        }
        attrs = {
            "labels": {name: column.meaning for name, column in stored.items() if column.meaning},
            "codes": codes,
            "zones": {name: column.zone for name, column in stored.items() if column.zone},
            "censoring": {name: column.censoring for name, column in stored.items() if column.censoring},
            "reading": {key: own for key, own in stated.items() if own},
        }
        frame.attrs = {key: found for key, found in attrs.items() if found}
        return frame

    def as_text(self) -> pd.DataFrame:
        """Every row, in order, with each cell as it was saved."""
        return pd.DataFrame(
            {name: _shared(column.cells()) for name, column in self._data.items()}, copy=False
        )

    def _typed(self, name: str, kind: str | None) -> pd.Series:
        column, as_labels = self._data[name], kind == "text" and name in self._categorical
        if isinstance(column, TextColumn):
            values = typed_cells(column.blocks, name, kind, self._style)
        elif (values := stored_values(column, name, kind, self._style, merge=as_labels)) is None:
            kind = kind or ("text" if column.holds_digits_as_text() else None)
            values = typed_cells(joined(column.cells()), name, kind, self._style)
        series = pd.Series(values)
        if as_labels and isinstance(values, np.ndarray):
            texts = series.dropna().unique().tolist()
            fractions = len(texts) > 2 and any(is_number(text) and not text.isdigit() for text in texts)
            if fractions or mostly_dates(texts) or mostly_times(texts):  # As text, learning would order them.
                return series.astype("category")
        return series

    def _labels(self, typed: Mapping[str, pd.Series], named: Mapping[str, Any]) -> dict[str, pd.Series]:
        """Those of these columns that hold labels, as text. So does one that has only another's labels."""
        texts = {
            name: spelled(values, column.cells())
            for name, values in typed.items()
            if values.dtype.kind != "O"
            and (isinstance(column := self._data[name], TextColumn) or column.values.dtype.kind == "O")
        }
        kept = [name for name in texts if are_labels(typed[name], texts[name], name, named[name], self._note)]
        found = {text for name in kept for text in texts[name].dropna().unique()}
        kept += [
            name
            for name, own in texts.items()
            if found and typed[name].dtype.kind == "f" and own.count() and found >= set(own.dropna().unique())
        ]
        self.notes[:] = [note for note in self.notes if note not in map(percent_note, kept)]
        return {name: texts[name] for name in kept}

    def typed_or_text(self, name: str, kind: str | None = None) -> pd.Series:
        """Learning judges text anew, and so names the fault if the column is used."""
        kind = kind or ("text" if name in self._categorical else None)
        try:
            return self._typed(name, kind)
        except InputError:
            if kind is not None:
                raise
            return self._typed(name, "text")

    def _note(self, note: Note) -> None:
        if note not in self.notes:
            self.notes.append(note)

    def _require(self, names: Iterable[str]) -> None:
        for name in names:
            if name not in self._data:
                folded = {column.lower(): column for column in self.columns}
                close = difflib.get_close_matches(name.lower(), folded, n=1)
                hint = (
                    f"Did you mean {folded[close[0]]!r}?"
                    if close
                    else f"It has {examples(self.columns, 20)}."
                )
                raise InputError(f"{self._name} has no column {name!r}. {hint}")


def _shared(cells: list[str]) -> pd.Series:
    """Keep one string for equal cells."""
    seen: dict[str, str] = {}
    return pd.Series(np.array(list(map(seen.setdefault, cells, cells)), dtype=object))


def _decimal_marks(data: Columns, options: ReadOptions) -> list[str]:
    """The decimal mark of each column whose first rows prove one."""
    marks = []
    for name, column in data.items():
        if isinstance(column, TextColumn) and name not in options.categorical:
            texts = {cell.strip() for cell in column.cells(blocks=1)}.difference(options.missing)
            present = [text for text in texts if not means_no_value(text)]
            if all(map(is_number, present[:5])) and (mark := proven_decimal(present)):
                marks.append(mark)
    return marks


def open_table(path: str | os.PathLike[str], options: ReadOptions = _DETECT) -> Table:
    """Read a delimited, Excel, Parquet, Stata, SPSS, SAS or R file, compressed or not."""
    file = Path(path).expanduser()
    data = source.load(file)
    protect(path)
    kind = source.format_of(data, file.name)
    notes = [
        Note("unused setting", f"{name} is not used: {file.name} has no {lacks}.", advice="Leave it out.")
        for name, (formats, lacks) in _ONLY_FOR.items()
        if getattr(options, name) is not None and kind not in formats
    ]
    if kind == "text":
        columns, sep = read_delimited(data, file.name, options, notes)
        return Table(file.name, columns, sep, options, notes)
    try:
        with ignoring():  # About styles, which make no difference to the values.
            stored = _read_binary(data, file, kind, options, notes)
    except (InputError, MissingDependencyError, MemoryError):
        raise
    except Exception as error:  # On a damaged file these libraries raise errors of every type.
        detail = (str(error).splitlines() or [type(error).__name__])[0][:200]
        if isinstance(error, NotImplementedError) or re.search(
            "(?i)not supported|unsupported (?!operand)", detail
        ):
            raise InputError(
                f"{file.name} uses a version or a feature of the {_PRODUCTS[kind]} format that cannot be read "
                f"({detail}). Save it in an older version, or export it as CSV."
            ) from error
        raise InputError(
            f"{file.name} cannot be read in the {_PRODUCTS[kind]} format and may be damaged or cut short "
            f"({detail}). Save it again or export it as CSV. If its text is at fault, give --encoding."
        ) from error
    if not stored or any(
        isinstance(column, StoredColumn) and column.values.empty for column in stored.values()
    ):
        raise InputError(f"{file.name} has no rows. Export it again.")
    return Table(file.name, stored, None, options, notes)


def _read_binary(data: bytes, file: Path, kind: str, options: ReadOptions, notes: list[Note]) -> Columns:
    if kind == "xlsx":
        return read_excel(open_xlsx(data, file.name), file.name, options, notes)
    if kind == "xls":
        return read_excel(open_xls(data, file.name, options.encoding), file.name, options, notes)
    if kind == "parquet":
        return read_parquet(data, file.name)
    if kind in PRODUCTS:
        return read_stata_spss_sas(data, file, kind, options, notes)
    return read_r(data, file.name, options)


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
