"""Columns of the formats that store their own types and value labels."""

import codecs
import contextlib
import datetime
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.cells import Unreadable
from acupolicy.common.notes import Note, notice
from acupolicy.common.numerals import EXACT_INTEGERS, marker_numbers
from acupolicy.common.text import listing
from acupolicy.common.times import duration_text
from acupolicy.files.grid import column_names

# A column with more codes than this, and some without a label, is a measurement with labels for no answer.
_MAX_PARTLY_LABELLED = 20


@dataclass(frozen=True)
class StoredColumn:
    """Values as the file holds them, with the ``labels`` of those that have one. ``meaning`` is the variable label.

    ``counts`` are the numbers behind dates and times, and ``codes`` those behind the levels of a category. Times
    that have a zone are also kept ``zoned``, and ``zone`` names it if the values are its local dates. ``censoring``
    says how follow-up times are censored, if not only on the right. The ``notes`` go on from the column's name.
    """

    values: pd.Series
    labels: dict[Any, str] = field(default_factory=dict)
    ordered: bool = False
    meaning: str = ""
    counts: pd.Series | None = None
    codes: dict[str, Any] = field(default_factory=dict)
    zoned: pd.Series | None = None
    zone: str = ""
    censoring: str = ""
    notes: tuple[str, ...] = ()

    def __iter__(self) -> Iterator[str]:
        """The cells as text, with labels in place of codes."""
        if self.holds_objects():
            return ("" if value is None else str(value) for value in self.values)
        codes, distinct = pd.factorize(self.values)
        return map([*map(self._shown, distinct.tolist()), ""].__getitem__, codes)

    def noted(self, note: str) -> "StoredColumn":
        return replace(self, notes=(*self.notes, note))

    def holds_objects(self) -> bool:
        return self.values.dtype == object and not {list, dict, Unreadable}.isdisjoint(map(type, self.values))

    def typed(
        self, name: str, kind: str | None, missing: tuple[str, ...], merge: bool
    ) -> tuple[Any, list[Note]]:
        """The values as this kind, or as their own. What is not of that kind comes back to be judged by its text.

        With ``merge``, codes that share a label become one category.
        """
        notes = [notice(f"Column {name!r} {note}") for note in self.notes]
        if self.holds_objects():
            return self.values, notes
        values, stored = self.values, self.values if self.counts is None else self.counts
        if isinstance(values.dtype, pd.CategoricalDtype):
            levels = values.cat.categories
            found = self._category(levels.tolist(), values.cat.ordered, missing, merge)
            if kind is None and levels.dtype.kind in "iufb":
                found = found.cat.rename_categories({self._shown(level): level for level in levels.tolist()})
            return found if kind in (None, "text") else self, notes
        unwanted = [
            code for code, label in self.labels.items() if {label.strip(), self._shown(code)} & {*missing}
        ]
        unwanted += [*missing, *marker_numbers(missing)] if values.dtype.kind != "b" else []
        values = values.mask(stored.isin(unwanted)) if unwanted else values
        seen = stored[values.notna()].unique().tolist() if self.labels else []
        named = sorted(code for code in seen if code in self.labels)
        enough = len(named) == len(seen) or len(seen) <= min(_MAX_PARTLY_LABELLED, 2 * len(named) - 1)
        if self.counts is None and self.labels and (kind == "text" or (kind is None and named and enough)):
            # A step of a scale has its place even if nobody in this file is on it.
            steps = [code for code in self.labels if self.ordered and code not in unwanted]
            return self._category(sorted({*seen, *steps}), self.ordered, missing, merge), notes
        if named and kind is None and values.dtype.kind != "O":
            pairs = listing((f"{_plain(code)} = {self.labels[code]}" for code in named), 3)
            said = f"Column {name!r} was not read as categories, though some codes have labels ({pairs})."
            notes.append(notice(said, "If a code means missing, give it with `missing=`."))
        if values.dtype.kind in "mM" and missing:
            values = values.mask(pd.Series(list(self)).isin(missing))
        if kind == "date" and self.zoned is not None:  # The rule knows whether it wants dates or instants.
            return self.zoned.mask(values.isna()), notes
        if (own := _of_kind(values, kind)) is not None:
            return own, notes
        return StoredColumn(values, self.labels if kind is None else {}), notes

    def level_codes(self, levels: Iterable[str]) -> dict[str, Any]:
        """The number behind each of a category's levels, if the file has them all."""
        codes = self.codes
        if self.labels:
            stored = [*self.labels, *self.values.dropna().unique().tolist()]
            pairs = zip(stored, pd.to_numeric(pd.Series(stored), errors="coerce").tolist(), strict=True)
            codes = {self._shown(code): number for code, number in pairs if np.isfinite(number)}
        return {level: codes[level] for level in levels} if all(level in codes for level in levels) else {}

    def _shown(self, value: Any) -> str:
        return self._own_labels.get(value) or _plain(value)

    @cached_property
    def _own_labels(self) -> dict[Any, str]:
        """A label that would stand for several values gets its code added, so that none is lost."""
        labels = {code: label.strip() for code, label in self.labels.items() if label.strip()}
        seen = self.values.dropna().unique().tolist() if labels else []
        uses = Counter([*labels.values(), *(_plain(value) for value in seen if value not in labels)])
        return {code: own if uses[own] == 1 else f"{own} ({_plain(code)})" for code, own in labels.items()}

    def _category(self, levels: list[Any], ordered: bool, missing: tuple[str, ...], merge: bool) -> pd.Series:
        """Declared levels are never taken for missing markers, unless the user names them."""
        labels = [((merge and self.labels.get(level)) or self._shown(level)).strip() for level in levels]
        kept = [label for label in dict.fromkeys(labels) if label and label not in missing]
        positions = np.append(pd.Index(kept, dtype=object).get_indexer(labels), -1)
        codes = positions[pd.Index(levels, dtype=object).get_indexer(self.values.astype(object))]
        return pd.Series(pd.Categorical.from_codes(codes, kept, ordered=ordered))


def _plain(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        return duration_text(value)
    if isinstance(value, pd.Timestamp):
        return str(value).removesuffix(" 00:00:00")
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _of_kind(values: pd.Series, kind: str | None) -> pd.Series | None:
    """The values in the types that text is given too, or None if they are not of this kind."""
    stored = values.dtype.kind
    if (stored == "M" and kind in (None, "date")) or (stored == "m" and kind in (None, "number")):
        return values
    if stored == "b" and kind in (None, "boolean"):
        return values.astype("boolean")
    if stored not in "fiub" or kind not in (None, "number"):
        return None
    numbers = pd.Series(values.to_numpy(dtype=np.float64, na_value=np.nan))
    if stored in "iu" and not values.hasnans and numbers.max() < 2**63:
        return values.astype(np.int64)
    if (numbers.abs() >= EXACT_INTEGERS).any():
        return numbers if stored == "f" else None  # Long ids.
    # Counts are often stored as doubles.
    return numbers.astype(np.int64) if (numbers % 1 == 0).all() else numbers


def of_objects(cells: list[Any]) -> StoredColumn:
    """A column of Python objects, which may be lists."""
    return StoredColumn(pd.Series(np.fromiter(cells, dtype=object, count=len(cells)), dtype=object))


def as_saved_decimals(values: pd.Series, dtype: Any = np.float32) -> pd.Series:
    """Widen single precision by its shortest decimal form, so that 0.1 does not become 0.10000000149."""
    codes, distinct = pd.factorize(values.to_numpy(dtype=np.float32, na_value=np.nan))
    return pd.Series(np.append(distinct.astype(dtype).astype(str).astype(np.float64), np.nan)[codes])


def decoded(raw: bytes, encoding: str | None, notes: list[Note]) -> str:
    """One string, whose encoding may be unrecorded or wrongly recorded."""
    for codec in filter(None, (encoding, "utf-8")):
        with contextlib.suppress(UnicodeError, LookupError):
            return raw.decode(codec)
    with contextlib.suppress(UnicodeError):  # A field of fixed width can end within a character.
        if not (text := codecs.getincrementaldecoder("utf-8")().decode(raw.rstrip())).isascii():
            return text
    said = "Some text is not valid in the file's encoding, and was read as Windows-1252."
    if (note := notice(said, "If it looks wrong, give `encoding=`.")) not in notes:
        notes.append(note)
    return raw.decode("cp1252", errors="backslashreplace")


def by_name(columns: list[tuple[str, StoredColumn]], file: str) -> dict[str, StoredColumn]:
    """These formats allow a name twice. The later column gets a number, as R's make.unique gives it."""
    titles = [column_names([title], file)[0] if title.strip() else "" for title, _ in columns]
    taken, seen, kept = set(titles), set[str](), []
    for title, (_, column) in zip(titles, columns, strict=True):
        name = title
        if title and title in seen:
            name = next(own for n in range(1, len(titles) + 1) if (own := f"{title}.{n}") not in taken)
            column = column.noted(f"is a further column called {title!r} in the file.")
        taken.add(name)
        seen.add(name)
        kept.append((name, column))
    return dict(zip(column_names((name for name, _ in kept), file), (own for _, own in kept), strict=True))
