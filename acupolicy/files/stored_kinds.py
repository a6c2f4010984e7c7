"""Give a stored column its kind: numbers, booleans, dates, times or categories."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.notes import Note
from acupolicy.files.cells import Style, blank_codes, examples, joined
from acupolicy.files.decoding import GUESSED
from acupolicy.files.infer import typed_cells
from acupolicy.files.numerals import EXACT_INTEGERS
from acupolicy.files.stored import StoredColumn, plain_text
from acupolicy.files.times import hours_note, in_hours

_MAX_PARTLY_LABELLED = 20


def stored_values(column: StoredColumn, name: str, kind: str | None, style: Style, merge: bool) -> Any:
    """The typed values, or None if the column has to be judged by its text.

    With ``merge``, codes that share a label become one category.
    """
    values = column.values
    for note in column.notes:
        advice = "If it looks wrong, give `encoding=`." * (note == GUESSED)
        style.note(Note("reading", f"Column {name!r} {note}", advice=advice))
    if column.holds_objects():
        return values
    if isinstance(values.dtype, pd.CategoricalDtype):
        if kind not in (None, "text"):
            return None
        levels = values.cat.categories
        found = _categories(column, levels.tolist(), values.cat.ordered, style, merge)
        if kind is None and levels.dtype.kind in "iufb":
            return found.rename_categories({column.label(level): level for level in levels.tolist()})
        return found
    if values.dtype.kind in "mM":
        return _dates_or_times(column, name, kind, style)
    if column.labels and kind in (None, "text"):
        seen = [value for value in values.dropna().unique().tolist() if not column.is_missing(value, style)]
        named = [value for value in seen if value in column.labels]
        mostly = len(seen) <= _MAX_PARTLY_LABELLED and len(named) * 2 > len(seen)
        if kind == "text" or (named and (mostly or len(named) == len(seen))):
            # A step of a scale has its place even if nobody in this file is on it.
            steps = [code for code in column.labels if column.ordered and not column.is_missing(code, style)]
            return _categories(column, sorted({*seen, *steps}), column.ordered, style, merge)
        if pd.api.types.is_numeric_dtype(values.dtype):
            _note_labelled(column, named, name, "numbers", style)
    if pd.api.types.is_bool_dtype(values.dtype):
        if kind == "number":
            return values.to_numpy(dtype=np.float64, na_value=np.nan)
        return values.astype("boolean") if kind in (None, "boolean") else None
    if pd.api.types.is_numeric_dtype(values.dtype) and kind in (None, "number"):
        return _numbers(column, style)
    if column.labels and kind in ("number", "boolean"):  # A rule that was learned from the codes.
        bare = StoredColumn(values.mask(values.isin(_unwanted(column, style))))
        return typed_cells(joined(bare.cells()), name, kind, style)
    return None


def level_codes(column: StoredColumn, levels: Sequence[str]) -> dict[str, Any]:
    """The number behind each of a category's levels, if the file has them all."""
    codes = column.codes
    if column.labels and column.values.dtype.kind not in "mM":
        stored = [*column.labels, *column.values.dropna().unique().tolist()]
        pairs = zip(stored, pd.to_numeric(pd.Series(stored), errors="coerce").tolist(), strict=True)
        codes = {column.label(code): number for code, number in pairs if np.isfinite(number)}
    return {level: codes[level] for level in levels} if all(level in codes for level in levels) else {}


def _note_labelled(column: StoredColumn, named: list[Any], name: str, read_as: str, style: Style) -> None:
    if codes := [f"{plain_text(value)} = {column.labels[value]}" for value in sorted(named)]:
        style.note(
            Note(
                "reading",
                f"Column {name!r} was read as {read_as}, though some codes have labels ({examples(codes)}).",
                advice="If a code means missing, give it with `missing=`.",
            )
        )


def _unwanted(column: StoredColumn, style: Style) -> list[Any]:
    return [code for code in column.labels if column.is_missing(code, style)]


def _dates_or_times(column: StoredColumn, name: str, kind: str | None, style: Style) -> Any:
    values, is_time = column.values, column.values.dtype.kind == "m"
    if column.counts is not None:
        counts = pd.Series(_numbers(StoredColumn(column.counts, column.labels), style))
        if kind == "number" and not is_time:
            style.note(
                Note(
                    "reading",
                    f"Column {name!r} holds dates, but numbers are wanted, so the file's own numbers were read.",
                )
            )
            return counts
        values = values.mask(counts.isna())
        named = counts[values.notna() & counts.isin(column.labels)].unique().tolist()
        _note_labelled(column, named, name, "times" if is_time else "dates", style)
    if style.missing:
        values = values.mask(pd.Series(column.cells()).isin(style.missing))
    if kind == "date" and column.zoned is not None:  # The rule knows whether it wants dates or instants.
        return column.zoned.mask(values.isna())
    if is_time and kind == "number":
        style.note(hours_note(name))
        return in_hours(values)
    return values.dt.as_unit("us") if kind is None or (kind == "date" and not is_time) else None


def _numbers(column: StoredColumn, style: Style) -> Any:
    unwanted = _unwanted(column, style)
    values = column.values.mask(column.values.isin(unwanted)) if unwanted else column.values
    numbers = values.to_numpy(dtype=np.float64, na_value=np.nan)
    if pd.api.types.is_integer_dtype(values.dtype):
        if not values.hasnans and not (numbers >= 2**63).any():
            numbers = values.to_numpy(dtype=np.int64)
        elif (np.abs(numbers) >= EXACT_INTEGERS).any():
            return None
    elif (np.abs(numbers) < EXACT_INTEGERS).all() and (numbers == np.round(numbers)).all():
        numbers = numbers.astype(np.int64)  # SPSS, SAS and R store counts as doubles.
    return blank_codes(numbers, style)


def _categories(
    column: StoredColumn, levels: list[Any], ordered: bool, style: Style, merge: bool
) -> pd.Categorical:
    """Declared levels are never taken for missing markers, unless the user names them."""
    labels = [((merge and column.labels.get(level)) or column.label(level)).strip() for level in levels]
    kept = [label for label in dict.fromkeys(labels) if label and label not in style.missing]
    positions = np.append(pd.Index(kept, dtype=object).get_indexer(labels), -1)
    codes = positions[pd.Index(levels, dtype=object).get_indexer(column.values.astype(object))]
    return pd.Categorical.from_codes(codes, kept, ordered=ordered)
