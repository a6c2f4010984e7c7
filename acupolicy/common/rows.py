"""Select and pool the rows of a dataclass whose arrays all have a row for each unit.

No field is named here, so none can be forgotten.
"""

from collections.abc import Callable, Sequence
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Bools

Table = TypeVar("Table")


def take_rows(table: Table, rows: Bools) -> Table:
    taken: Table = table if rows.all() else _combined([table], lambda arrays: arrays[0][rows])
    return taken


def spread_rows(table: Table, rows: Bools) -> Table:
    """The inverse of `take_rows`. The new rows hold the mean of each array of floats, and else its first row."""

    def spread(arrays: Sequence[Any]) -> Any:
        (array,) = arrays
        result = array[np.where(rows, np.cumsum(rows) - 1, 0)]
        if isinstance(array, np.ndarray) and array.dtype.kind == "f":
            result[~rows] = array.mean(axis=0)
        return result

    whole: Table = _combined([table], spread)
    return whole


def pool_rows(tables: Sequence[Table], folds: Sequence[Bools]) -> Table:
    """Each row from the table whose fold holds it. What is not an array comes from the first."""

    def pooled(arrays: Sequence[Any]) -> Any:
        if isinstance(arrays[0], pd.Index) or all(array is arrays[0] for array in arrays):
            return arrays[0]
        result = arrays[0].copy(order="K")
        for rows, array in zip(folds, arrays, strict=True):
            result[rows] = array[rows]
        return result

    whole: Table = _combined(tables, pooled)
    return whole


def _combined(values: Sequence[Any], combine: Callable[[Sequence[Any]], Any]) -> Any:
    first = values[0]
    if isinstance(first, np.ndarray | pd.Index):
        return combine(values)
    if isinstance(first, dict):
        return {key: _combined([value[key] for value in values], combine) for key in first}
    if not is_dataclass(first) or isinstance(first, type):
        return first
    parts = {field.name: [getattr(value, field.name) for value in values] for field in fields(first)}
    return replace(first, **{name: _combined(own, combine) for name, own in parts.items()})
