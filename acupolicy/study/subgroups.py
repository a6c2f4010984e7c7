"""Divide a study's rows into the levels of a column, or into bands of it."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Bools, Floats, Ints
from acupolicy.errors import InputError
from acupolicy.study.binning import roundest
from acupolicy.study.columns import Column, learn_encoding
from acupolicy.study.frames import column_names

# Each level takes a pass over the rows, and a column with more is likely an id.
MAX_LEVELS = 1_000
# Whole numbers are levels if there are no more than this, and other numbers if there are no more than the bands.
_MAX_VALUES, _BANDS = 20, 4
_QUARTERS = ("lowest quarter", "second quarter", "third quarter", "highest quarter")


@dataclass(frozen=True, eq=False)
class Levels:
    """Each row's position among the ``labels``, all of which occur."""

    column: Column
    codes: Ints
    labels: list[str]

    def members(self) -> dict[str, Bools]:
        """The rows of each level that has any."""
        return {self.labels[code]: self.codes == code for code in np.unique(self.codes)}


def name_and_cuts(
    text: str, known: Sequence[str], argument: str = "subgroups"
) -> tuple[str, list[float] | None]:
    """A column's name, and any cuts that follow it.

    >>> name_and_cuts("age:60:75", ["age", "sex"])
    ('age', [60.0, 75.0])
    """
    name, *cuts = text.split(":")
    if text in known or not cuts:
        return column_names(text, known, argument)[0], None
    numbers = pd.to_numeric(pd.Series(cuts), errors="coerce")
    if not np.isfinite(numbers).all():
        raise InputError(
            f"There is no column {text!r}. For bands, put numbers after its name, as in age:60:75. For bands of dates, "
            "make a column of them."
        )
    return column_names(name, known, argument)[0], sorted(set(map(float, numbers)))


def encoded(name: str, series: pd.Series, measured: bool) -> tuple[Column, Floats]:
    """As a covariate would be. How it was read shows in the levels' labels."""
    return learn_encoding(name, series, measured)[:2]


def levels_of(
    column: Column, values: Floats, cuts: Sequence[float] | None = None, codes: bool = False
) -> Levels:
    """Measurements are cut into quarters, unless ``cuts`` are given or the numbers are ``codes``."""
    if cuts is not None and column.kind != "number":
        raise InputError(
            f"Column {column.name!r} does not hold numbers, so it has no bands. Leave the cuts out."
        )
    present = ~np.isnan(values)
    distinct, places = np.unique(values[present], return_inverse=True)
    labelled = codes or column.kind in ("category", "ordered")
    if cuts is None and not labelled and len(distinct) > (_BANDS if (distinct % 1).any() else _MAX_VALUES):
        cuts = _round_quartiles(values[present], rounded=column.kind == "number")
    if cuts is None:
        if len(distinct) > min(MAX_LEVELS, max(_MAX_VALUES, len(values) // 2)):
            raise InputError(
                f"Column {column.name!r} has {len(distinct):,} levels, which is too many for subgroups: the limit is "
                f"{MAX_LEVELS:,}, with two rows to a level. Group them in a new column."
            )
        labels = list(map(column.show, distinct))
    else:
        ends = list(map(column.show, cuts))
        between = (f"over {low} to {high}" for low, high in itertools.pairwise(ends))
        places = np.searchsorted(cuts, values[present])
        labels = [f"up to {ends[0]}", *between, f"over {ends[-1]}"]
    of_row = np.full(len(values), len(labels))
    of_row[present] = places
    column = replace(column, kind="category") if codes else column
    return _occurring(column, of_row, [*labels, "(missing)"])


def quartiles(values: Floats, weights: Floats) -> Floats:
    """Of the population that the weights stand for."""
    return np.asarray(np.quantile(values, [0.25, 0.5, 0.75], weights=weights, method="inverted_cdf"))


def quarters_of(column: Column, values: Floats, weights: Floats) -> Levels:
    """Named by their order alone, because the values are predictions. Where ties make them unequal, by their shares."""
    levels = _occurring(column, np.searchsorted(quartiles(values, weights), values), _QUARTERS)
    shares = np.bincount(levels.codes, weights) / weights.sum()
    if np.abs(shares - 0.25).max() < 0.05:  # From 20% to 30% passes for a quarter.
        return levels
    places = [*("lowest", "second", "third")[: len(shares) - 1], "highest" if len(shares) > 1 else "all"]
    return replace(
        levels, labels=[f"{place} {share:.0%}" for place, share in zip(places, shares, strict=True)]
    )


def _occurring(column: Column, codes: Ints, labels: Sequence[str]) -> Levels:
    used, codes = np.unique(codes, return_inverse=True)
    return Levels(column, codes, [labels[code] for code in used])


def _round_quartiles(values: Floats, rounded: bool) -> list[float]:
    """Each is the roundest number within two percentiles. Where most values tie, the tie is a band of its own."""
    near = np.quantile(values, np.add.outer([0.25, 0.5, 0.75], [-0.02, 0, 0.02]), method="lower")
    cuts = {roundest(low, high, own) if rounded and low < high else own for low, own, high in near.tolist()}
    return sorted({min(cut, float(values[values < values.max()].max())) for cut in cuts})


def for_study_rows(values: Any, index: Any, n_rows: int, what: str = "labels for the subgroups") -> pd.Series:
    """Values for the study's rows. A Series may have others too, since its index tells which."""
    series = values if isinstance(values, pd.Series) else pd.Series(values)
    if isinstance(values, pd.Series) and index is not None and not series.index.equals(index):
        if not (series.index.is_unique and index.isin(series.index).all()):
            raise InputError(f"The {what} have another index than X. Give a Series with the index of X.")
        series = series.loc[index]
    if len(series) != n_rows:
        raise InputError(
            f"There are {len(series):,} {what}, but the study has {n_rows:,} rows. Give a Series "
            "with the index of X, or the name of a column."
        )
    return series
