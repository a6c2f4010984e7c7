"""Columns of formats that store their own types."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.files.cells import MISSING, Style, blank_codes, examples
from acupolicy.files.numerals import EXACT_INTEGERS

_MAX_PARTLY_LABELLED = 20


@dataclass(frozen=True)
class StoredColumn:
    """Values as the file holds them, with the labels of those that have one. ``meaning`` is the variable label."""

    values: pd.Series
    labels: dict[Any, str] = field(default_factory=dict)
    ordered: bool = False
    meaning: str = ""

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

    def label(self, value: Any) -> str:
        """One value as text."""
        if self.labels and self.labels.get(value):
            return self.labels[value]
        if isinstance(value, bytes):
            return value.decode(errors="backslashreplace")
        if isinstance(value, float):
            return repr(value).removesuffix(".0")
        return str(value).removesuffix(" 00:00:00") if isinstance(value, pd.Timestamp) else str(value)


def as_saved_decimals(values: pd.Series) -> pd.Series:
    """Widen single precision by its shortest decimal form, so that 0.1 does not become 0.10000000149."""
    codes, distinct = pd.factorize(values.to_numpy(dtype=np.float32, na_value=np.nan))
    return pd.Series(np.append(distinct.astype(str).astype(np.float64), np.nan)[codes])


def stored_values(column: StoredColumn, name: str, kind: str | None, style: Style) -> Any:
    """The typed values, or None if the column has to be judged by its text."""
    values = column.values
    if isinstance(values.dtype, pd.CategoricalDtype):
        if kind not in (None, "text"):
            return None
        return _categories(column, values.cat.categories.tolist(), values.cat.ordered, style)
    if column.labels and kind in (None, "text"):
        seen = [
            value
            for value in values.dropna().unique().tolist()
            if {column.label(value), StoredColumn(values).label(value)}.isdisjoint(style.missing)
        ]
        named = [value for value in seen if value in column.labels]
        mostly = len(seen) <= _MAX_PARTLY_LABELLED and len(named) * 2 > len(seen)
        if kind == "text" or (named and (mostly or len(named) == len(seen))):
            return _categories(column, sorted(seen), column.ordered, style)
        if named and pd.api.types.is_numeric_dtype(values.dtype):
            codes = [f"{value:g} = {column.labels[value]}" for value in sorted(named)]
            style.note(
                f"Column {name!r} was read as numbers, though some codes have labels ({examples(codes)}). "
                "If a code means missing, give it with --missing."
            )
    if pd.api.types.is_bool_dtype(values.dtype):
        if kind == "number":
            return values.to_numpy(dtype=np.float64, na_value=np.nan)
        return values.astype("boolean") if kind in (None, "boolean") else None
    if pd.api.types.is_datetime64_any_dtype(values.dtype) and kind in (None, "date"):
        return pd.to_datetime(values, utc=True).dt.tz_localize(None).dt.as_unit("us")
    if pd.api.types.is_numeric_dtype(values.dtype) and kind in (None, "number"):
        return _numbers(column, style)
    return None


def _numbers(column: StoredColumn, style: Style) -> Any:
    unwanted = [code for code, label in column.labels.items() if label in style.missing]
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


def _categories(column: StoredColumn, levels: list[Any], ordered: bool, style: Style) -> pd.Categorical:
    """Declared levels are never taken for missing markers, unless the user names them."""
    labels = [column.label(level).strip() for level in levels]
    kept = [label for label in dict.fromkeys(labels) if label and label not in style.missing]
    positions = np.append(pd.Index(kept, dtype=object).get_indexer(labels), -1)
    codes = positions[pd.Index(levels, dtype=object).get_indexer(column.values.astype(object))]
    return pd.Categorical.from_codes(codes, kept, ordered=ordered)
