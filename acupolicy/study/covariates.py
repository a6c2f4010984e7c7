"""A table of covariates, encoded once as a float64 matrix."""

import contextlib
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Bools, Floats, Ints
from acupolicy.common.cells import MAX_LEVELS
from acupolicy.common.notes import Note, notice
from acupolicy.common.text import count, listing, suggestion
from acupolicy.errors import InputError
from acupolicy.study.columns import Column, blank_markers, encode_column, label_of, learn_encoding
from acupolicy.study.frames import as_frame, has_names, spelling_in
from acupolicy.study.heaps import outside_study, unseen_labels


@dataclass(frozen=True, eq=False)
class Covariates:
    """Encoded columns. ``inputs`` names every column of the table they came from, in its order.

    ``carried`` are the variable labels that came with that table. ``notes`` say what was assumed of it, and where it
    contradicts the rule that reads it.
    """

    columns: tuple[Column, ...]
    values: Floats
    inputs: tuple[str, ...]
    carried: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()

    def __len__(self) -> int:
        return len(self.values)

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def __getitem__(self, name: str) -> Floats:
        return self.values[:, self._positions[name]]

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {column.name: j for j, column in enumerate(self.columns)}

    def column(self, name: str) -> Column:
        return self.columns[self.names.index(name)]

    def take(self, rows: Ints | Bools | slice) -> "Covariates":
        """Each column stays contiguous, because nearly all work goes column by column."""
        if isinstance(rows, slice):
            return replace(self, values=self.values[rows])
        if rows.dtype == bool and rows.all():
            return self
        positions = np.flatnonzero(rows) if rows.dtype == bool else rows
        return replace(self, values=self.values.T.take(positions, axis=1).T)

    def select(self, names: Sequence[str]) -> "Covariates":
        if list(names) == self.names:
            return self
        positions = [self.names.index(name) for name in names]
        return replace(
            self, columns=tuple(self.columns[j] for j in positions), values=self.values[:, positions]
        )

    def labelled(self, labels: Any) -> "Covariates":
        """With the user's labels, and for the other columns those that the table carried."""
        words = {**self.carried, **checked_labels(labels, self.inputs)}
        columns = (replace(column, label=words.get(column.name, "")) for column in self.columns)
        return replace(self, columns=tuple(columns))

    def with_numbers(self, added: Mapping[str, Floats]) -> "Covariates":
        if not added:
            return self
        values = np.vstack([self.values.T, *added.values()]).T
        return replace(self, columns=(*self.columns, *map(Column, added)), values=values)

    def with_column(self, column: Column, values: Floats) -> "Covariates":
        return replace(self.with_numbers({column.name: values}), columns=(*self.columns, column))


def learn_covariates(frame: pd.DataFrame, names: Sequence[str], measured: Collection[str] = ()) -> Covariates:
    """Encode the named columns of training data."""
    if len(frame) == 0:
        raise InputError("X has no rows. Give it one row per unit.")
    values = np.empty((len(frame), len(names)), order="F")
    columns, notes, carried = [], [], _carried_labels(frame)
    frame = frame.copy(deep=False)
    frame.attrs = {}  # pandas would copy all the labels at every step on every column.
    for j, name in enumerate(names):
        column, values[:, j], assumed = learn_encoding(name, frame[name], name in measured)
        notes += assumed
        values[np.isnan(values[:, j]), j] = np.nan  # R's NA is a NaN at which NumPy warns.
        if np.isinf(values[:, j]).any():
            raise InputError(f"Column {name!r} has infinite values. Make them finite, or missing (NaN).")
        zero_one = column.kind == "number" and _is_zero_one(values[:, j])
        span = _round_span(values[:, j]) if column.kind == "number" and not zero_one else None
        columns.append(replace(column, label=carried.get(name, ""), zero_one=zero_one, span=span))
    return Covariates(tuple(columns), values, tuple(frame.columns), carried, tuple(notes))


def _carried_labels(frame: pd.DataFrame) -> dict[str, str]:
    """The labels in ``attrs["labels"]``. Other code may use that key too, so what is not text is passed over."""
    found = frame.attrs.get("labels")
    pairs = found.items() if isinstance(found, Mapping) else ()
    return {str(name): label.strip() for name, label in pairs if isinstance(label, str)}


def checked_labels(labels: Any, available: Sequence[str]) -> dict[str, str]:
    """The user's labels, under the table's own spelling of each name."""
    if labels is None:
        return {}
    if not isinstance(labels, Mapping | pd.Series):
        raise InputError(
            'labels must map columns to words, as in {"pot1": "Potassium, mmol/L"}, not '
            f"{type(labels).__name__}."
        )
    checked = {}
    for given, label in labels.items():
        name = spelling_in(available, str(given))
        if name not in available:
            raise InputError(f"Unknown column {given!r} in labels. {suggestion(given, available)}")
        if not isinstance(label, str):
            raise InputError(f'The label of {name!r} must be text, not {label!r}. For no label, give "".')
        checked[name] = label.strip()
    return checked


def _is_zero_one(values: Floats) -> bool:
    missing = np.isnan(values)
    return bool((missing | (values == 0) | (values == 1)).all() and not missing.all())


def _round_span(values: Floats) -> tuple[float, float, float] | None:
    """The range and the median, in round numbers, so that a saved rule shows nobody's own value."""
    low, high = float(np.fmin.reduce(values)), float(np.fmax.reduce(values))
    if not 1e-9 * abs(high) < high - low < math.inf:  # Else no round numbers hold it.
        return None
    step = 10.0 ** math.floor(math.log10((high - low) / 2))
    # A small positive end keeps its first digit, which shows a change of units.
    fine = min(step, 10.0 ** math.floor(math.log10(low))) if low > 0 else step
    low, high = (
        float(f"{end:.15g}") for end in (math.floor(low / fine) * fine, math.ceil(high / step) * step)
    )
    return low, float(f"{np.nanmedian(values):.1g}"), high


def unchecked_covariates(frame: pd.DataFrame) -> Covariates:
    """Columns that no model reads, for the checks. They may hold anything, so what is no number is a label."""
    columns, values = [], [np.empty((0, len(frame)))]
    for name, cells in frame.items():
        with contextlib.suppress(TypeError, ValueError, NotImplementedError):
            if cells.dtype.kind in "fiu":
                column, own = Column(name), cells.to_numpy(np.float64, na_value=np.nan)
            else:
                codes, labels = pd.factorize(cells)
                column = Column(name, "category", tuple(map(label_of, labels[:MAX_LEVELS])))
                own = np.where(codes < 0, np.nan, codes)
            columns.append(column)
            values.append(np.where(np.isinf(own), np.nan, own))
    return Covariates(tuple(columns), np.vstack(values).T, tuple(frame.columns))


def check_level_counts(covariates: Covariates) -> None:
    """Refuse a column with too many categories to learn from."""
    for column in covariates.columns:
        if column.kind == "category" and len(column.levels) > MAX_LEVELS:
            raise InputError(
                f"Column {column.name!r} has {len(column.levels):,} categories, and the limit is "
                f"{MAX_LEVELS:,}. Group the rare ones, or leave the column out with exclude= (--exclude)."
            )


def apply_covariates(
    table: Any, columns: Sequence[Column], inputs: Sequence[str], markers: Sequence[str] = ()
) -> Covariates:
    """Encode new data as the training data were: by name if it has names, and else by position.

    Cells that hold one of the ``markers`` are missing.
    """
    frame, notes = as_frame(table), []
    trained_on_array = list(inputs) == [f"x{j}" for j in range(len(inputs))]
    for column in columns:
        spelled = spelling_in(list(frame.columns), column.name)
        if spelled != column.name and spelled not in inputs:
            notes.append(notice(f"Column {spelled!r} was taken for the rule's {column.name!r}."))
            frame = frame.rename(columns={spelled: column.name})
    absent = [column.name for column in columns if column.name not in frame.columns]
    if not has_names(table) or (trained_on_array and absent):
        if frame.shape[1] != len(inputs):
            raise InputError(
                f"X has {count(frame.shape[1], 'column')}, but the rule was learned from {len(inputs)}: "
                f"{listing(inputs)}. Give the same columns in the same order, or a named DataFrame."
            )
        notes += _by_position(list(frame.columns), list(inputs)) if columns else []
        frame = frame.set_axis(list(inputs), axis=1)
    elif absent:
        raise InputError(
            f"The rule reads {listing(absent)}, which the data lack. Add or rename the column. "
            f"{suggestion(absent[0], frame.columns)}"
        )
    values = np.empty((len(frame), len(columns)), order="F")
    for j, column in enumerate(columns):
        values[:, j], unseen, assumed = encode_column(column, blank_markers(frame[column.name], markers))
        notes += [*assumed, *unseen_labels(column, unseen), *outside_study(column, values[:, j])]
    return Covariates(tuple(columns), values, tuple(inputs), notes=tuple(notes))


def _by_position(given: list[str], inputs: list[str]) -> list[Note]:
    """A note if one side has names that could have been checked. An array's are x0, x1, or in pandas 0, 1."""
    unnamed = [[f"{prefix}{j}" for j in range(len(inputs))] for prefix in ("x", "")]
    if given == inputs or (given in unnamed and inputs in unnamed):
        return []
    if inputs in unnamed:
        said = f"The rule was learned from columns without names, so {listing(given)} were taken by position."
        advice = "Check that the order is that of training, or learn the rule from a DataFrame."
    else:
        said = f"X has no column names, so its columns were taken to be {listing(inputs)}, in that order."
        advice = "To have them matched by name, give a DataFrame."
    return [Note("new data", said, advice=advice)]


def fingerprint(covariates: Covariates) -> str:
    """A hash that recognises the same rows in any order, and from which no row can be recovered."""
    values = covariates.values + 0.0 if covariates.columns else np.zeros(len(covariates))
    hashes = pd.util.hash_pandas_object(pd.DataFrame(values), index=False)
    return f"{len(covariates)}-{int(hashes.to_numpy().sum(dtype=np.uint64)):016x}"
