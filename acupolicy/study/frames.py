"""Bring tables and per-row inputs from NumPy, pandas, Polars or Arrow to pandas."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Floats
from acupolicy.common.cells import Unreadable, plain_name
from acupolicy.common.text import count, listing, suggestion
from acupolicy.errors import InputError


def _library(data: Any) -> str:
    return type(data).__module__.partition(".")[0]


def has_names(table: Any) -> bool:
    """Whether a table's columns have names of their own."""
    return isinstance(table, pd.DataFrame | Mapping) or _library(table) in ("polars", "pyarrow")


def own_names(table: Any) -> list[str] | None:
    """The names of a table's columns, if they all have text ones, which is when scikit-learn counts them."""
    if isinstance(table, pd.DataFrame | Mapping):
        names = list(table)
    elif hasattr(table, "collect_schema"):
        names = list(table.collect_schema())
    else:
        names = list(getattr(table, "column_names", ()))
    return names if names and all(isinstance(name, str) for name in names) else None


def is_single(value: Any) -> bool:
    """Whether this is one value for all rows. NumPy would take a lazy frame for one."""
    return not has_names(value) and np.ndim(value) == 0


def field_names(values: Any) -> tuple[str, ...]:
    """Those of a structured array. Anything else has none."""
    return (values.dtype.names or ()) if isinstance(values, np.ndarray) else ()


def _collected(table: Any) -> Any:
    return table.collect() if _library(table) == "polars" and hasattr(table, "collect") else table


def as_frame(table: Any, name: str = "X") -> pd.DataFrame:
    """A DataFrame with unique text column names. An array's columns are called x0, x1 and so on."""
    if isinstance(table, pd.Series):
        frame = table.to_frame("x0" if table.name is None else table.name)
    elif isinstance(table, pd.DataFrame):
        frame = table
    elif _library(table) == "polars":
        whole = _collected(table)
        parts = whole.get_columns() if hasattr(whole, "get_columns") else [whole]
        frame = pd.DataFrame({part.name: _from_polars(part) for part in parts})
    elif _library(table) == "pyarrow":
        frame = table.to_pandas()
    else:
        frame = _from_plain(table, name)
    names = [str(column) for column in frame.columns]
    repeated = [column for column, times in Counter(names).items() if times > 1]
    if repeated:
        raise InputError(f"{name} has more than one column called {listing(repeated)}. Rename or drop one.")
    return frame if names == list(frame.columns) else frame.set_axis(names, axis=1)


def _from_plain(table: Any, name: str) -> pd.DataFrame:
    try:
        if isinstance(table, Mapping):
            return pd.DataFrame(table)
        array = table.toarray() if hasattr(table, "toarray") else np.asanyarray(table)
    except ValueError as error:
        raise InputError(
            f"{name} is not a rectangular table ({error}). Give every row the same columns."
        ) from None
    if array.ndim != 2:
        raise InputError(
            f"{name} must be a table with a row for each unit, but it has {count(array.ndim, 'dimension')}. "
            "For a single column, use .reshape(-1, 1)."
        )
    return pd.DataFrame(array, columns=[f"x{j}" for j in range(array.shape[1])], copy=False)


def _from_polars(part: Any) -> pd.Series:
    # Polars' own to_pandas needs pyarrow, and forgets that an Enum is ordered.
    kind = type(part.dtype).__name__
    if kind == "Enum":
        levels = part.dtype.categories.to_list()
        return pd.Series(pd.Categorical(part.to_list(), levels, ordered=True), name=part.name)
    if kind == "Categorical":
        return pd.Series(pd.Categorical(part.to_list()), name=part.name)
    if kind in ("Struct", "Array", "List"):
        return pd.Series(part.to_list(), name=part.name, dtype=object)
    series = pd.Series(part.to_numpy(), name=part.name)
    zone = getattr(part.dtype, "time_zone", None)
    return series.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else series


def as_series(values: Any, name: str) -> pd.Series:
    """One value per row, as a Series."""
    if isinstance(values, pd.Series):
        return values
    values = _collected(values)
    if has_names(values) and getattr(values, "ndim", len(getattr(values, "shape", "?"))) == 2:
        frame = as_frame(values, name)
        if frame.shape[1] == 1:
            return frame.iloc[:, 0]
    elif _library(values) == "polars":
        return _from_polars(values)
    elif isinstance(values, pd.api.extensions.ExtensionArray) or np.ndim(values) == 1:
        return pd.Series(values)
    elif np.ndim(values) == 2 and np.shape(values)[1] == 1:
        return pd.Series(np.asarray(values)[:, 0])
    raise InputError(f"{name} must have one value per row, but its shape is {np.shape(values)}.")


def as_numbers(values: Any, name: str) -> Floats:
    """One finite number per row."""
    series = as_series(values, name)
    require_readable(series)
    if series.dtype.kind in "mM":
        raise InputError(
            f"{name} must hold numbers, not dates or durations. Choose a unit, as in column / pd.Timedelta(days=1)."
        )
    try:
        array: Floats = series.to_numpy(dtype=np.float64, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers ({error}).") from None
    if (bad := ~np.isfinite(array)).any():
        raise InputError(
            f"{name} has {count(int(bad.sum()), 'missing (NaN) or infinite value')}, the first at row position "
            f"{bad.argmax()}. Fill them in, or drop those rows."
        )
    return array


def require_readable(series: pd.Series) -> None:
    """Refuse a column that its file's reader had to pass over."""
    if series.dtype == object and len(series) and isinstance(first := series.iloc[0], Unreadable):
        raise InputError(
            f"Column {series.name!r} cannot be read: it holds {first.what}. Save it as plain values, or leave it "
            "out with exclude= (--exclude)."
        )


def require_right_censored(times: pd.Series) -> None:
    """Refuse the times of a Surv of another type, which `read_table` names in ``attrs["censoring"]``."""
    if kind := times.attrs.get("censoring", {}).get(times.name):
        raise InputError(
            f"Column {times.name!r} comes from a Surv of {kind}, but time= (--time) takes right-censored times "
            "alone. Save one row for each person, with the time from treatment to the event or to censoring, as "
            "a new column."
        )


def check_aligned(inputs: Mapping[str, Any]) -> None:
    """Inputs must have the same length and, where they have a pandas index, the same index."""
    given = {name: _collected(value) for name, value in inputs.items() if not is_single(value)}
    lengths = {
        name: len(as_frame(v)) if isinstance(v, Mapping) else np.shape(v)[0] for name, v in given.items()
    }
    if len(set(lengths.values())) > 1:
        sizes = ", ".join(f"{name} has {count(length, 'row')}" for name, length in lengths.items())
        raise InputError(f"The inputs have unequal lengths: {sizes}. Give each one row per unit.")
    indexes = {
        name: value if isinstance(value, pd.Index) else value.index
        for name, value in given.items()
        if isinstance(value, pd.Series | pd.DataFrame | pd.Index)
    }
    first = next(iter(indexes), "")
    for name, index in indexes.items():
        if not index.equals(indexes[first]):
            raise InputError(
                f"The pandas index of {name} does not line up with that of {first}, so rows could be "
                "mismatched. Take both from the same DataFrame, align them with .loc or .reindex, or pass "
                ".to_numpy() if they really are in the same order."
            )


def spelling_in(available: Sequence[str], name: str) -> str:
    """The name as the table spells it, if it differs from one column only in line breaks, outer spaces or case."""
    if name in available:
        return name
    plain = plain_name(name)
    alike = [other for other in available if plain_name(other).casefold() == plain.casefold()]
    alike = [other for other in alike if plain_name(other) == plain] or alike
    return alike[0] if len(alike) == 1 else name


def column_names(wanted: Any, available: Sequence[str], argument: str) -> list[str]:
    """Resolve a name, or several names or positions, against a table's columns."""
    items = [wanted] if isinstance(wanted, str) or not isinstance(wanted, Iterable) else list(wanted)
    names = []
    for item in items:
        if (name := spelling_in(available, str(item))) in available:
            names.append(name)
        elif isinstance(item, Integral) and 0 <= int(item) < len(available):
            names.append(available[int(item)])
        else:
            raise InputError(f"Unknown column {item!r} in {argument}. {suggestion(item, available)}")
    return list(dict.fromkeys(names))
