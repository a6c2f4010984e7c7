"""Columns of formats that store their own types."""

import datetime
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.cells import Unreadable
from acupolicy.files.cells import MISSING, Style
from acupolicy.files.decoding import decoded
from acupolicy.files.grid import column_names
from acupolicy.files.times import duration_text


@dataclass(frozen=True)
class StoredColumn:
    """Values as the file holds them, with the labels of those that have one. ``meaning`` is the variable label.

    ``counts`` are the numbers behind dates and times, and ``codes`` those behind the levels of a category. Each of
    the ``notes`` goes on from the column's name, and is given if the column is used.

    Times that have a zone are also kept ``zoned``, and ``zone`` names it if the values are its local dates.
    ``censoring`` says how follow-up times are censored, if not only on the right.
    """

    values: pd.Series
    labels: dict[Any, str] = field(default_factory=dict)
    ordered: bool = False
    meaning: str = ""
    counts: pd.Series | None = None
    codes: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    zoned: pd.Series | None = None
    zone: str = ""
    censoring: str = ""

    def cells(self) -> list[str]:
        """The cells as text, with labels in place of codes."""
        values = self.values
        if pd.api.types.is_object_dtype(values.dtype):  # May hold lists, which cannot be hashed.
            pairs = zip(values.tolist(), values.isna().tolist(), strict=True)
            return ["" if gap else self.label(value) for value, gap in pairs]
        codes, distinct = pd.factorize(values)
        texts = np.array([*map(self.label, distinct.tolist()), ""], dtype=object)
        return list(texts[codes])

    def holds_digits_as_text(self) -> bool:
        """Whether the file keeps whole numbers as text, as it does with codes."""
        if pd.api.types.infer_dtype(self.values, skipna=True) != "string":
            return False
        texts = [text.strip() for text in self.values.dropna().unique()]
        return any(map(str.isdigit, texts)) and all(text.isdigit() or text in MISSING for text in texts)

    def holds_objects(self) -> bool:
        """Whether there are lists, or cells that cannot be read."""
        return self.values.dtype == object and not {list, dict, Unreadable}.isdisjoint(map(type, self.values))

    def label(self, value: Any) -> str:
        """One value as text."""
        return (self.labels and self._own_labels.get(value)) or plain_text(value)

    @cached_property
    def _own_labels(self) -> dict[Any, str]:
        """A label that would stand for several values gets its code added, so that none is lost."""
        labels = {code: label.strip() for code, label in self.labels.items() if label.strip()}
        bare = [plain_text(value) for value in self.values.dropna().unique().tolist() if value not in labels]
        uses = Counter([*labels.values(), *bare])
        return {
            code: label if uses[label] == 1 else f"{label} ({plain_text(code)})"
            for code, label in labels.items()
        }

    def is_missing(self, value: Any, style: Style) -> bool:
        """Whether the user named this value, by its label or by its code."""
        return not {
            self.label(value),
            self.labels.get(value, "").strip() or None,
            plain_text(value),
        }.isdisjoint(style.missing)


def plain_text(value: Any) -> str:
    """A value as text, whatever its label."""
    if isinstance(value, bytes):
        return decoded(value, None)[0]
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, datetime.timedelta):
        return duration_text(value)
    return value.isoformat(" ").removesuffix(" 00:00:00") if isinstance(value, pd.Timestamp) else str(value)


def of_objects(cells: Sequence[Any]) -> StoredColumn:
    """A column of Python objects, which may be lists."""
    return StoredColumn(pd.Series(np.fromiter(cells, dtype=object, count=len(cells)), dtype=object))


def unreadable(what: str, rows: int) -> StoredColumn:
    return of_objects([Unreadable(what)] * rows)


def by_name(columns: Sequence[tuple[str, StoredColumn]], file: str) -> dict[str, StoredColumn]:
    """Typed formats allow a name twice. The later column gets a number, as R's make.unique gives it."""
    titles = [column_names([title], file)[0] if title.strip() else "" for title, _ in columns]
    taken, names, kept = set(titles), list[str](), []
    for title, (_, column) in zip(titles, columns, strict=True):
        name, number = title, 0
        while title and (name in taken if number else name in names):
            number += 1
            name = f"{title}.{number}"
        taken.add(name)
        names.append(name)
        note = f"is a further column called {title!r} in the file."
        kept.append(replace(column, notes=(*column.notes, note)) if number else column)
    return dict(zip(column_names(names, file), kept, strict=True))


def as_saved_decimals(values: pd.Series) -> pd.Series:
    """Widen single precision by its shortest decimal form, so that 0.1 does not become 0.10000000149."""
    codes, distinct = pd.factorize(values.to_numpy(dtype=np.float32, na_value=np.nan))
    narrow = distinct.astype(np.float16) if values.dtype == "float16" else distinct
    return pd.Series(np.append(narrow.astype(str).astype(np.float64), np.nan)[codes])
