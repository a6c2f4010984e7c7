"""The splits that a rule may use, as a matrix of small whole numbers that any solver can read.

Each column gives one or more *axes*, which are ways to put the rows in order, and each row has a *rank* on each axis.
A solver splits at a rank. `rules.learning.trees` turns that back into a question about the column.
"""

import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from acupolicy.common.arrays import Floats, Ints
from acupolicy.study.columns import Column
from acupolicy.study.covariates import Covariates
from acupolicy.study.precision import WIDEST_SHARE, Margin, as_typed, margin_of, round_margin_of

# With every cut allowed, round ones would need as many digits as the data have.
_MAX_ROUND_BINS = 128
# Up to this many cuts, comparing all values with each cut is quicker than a binary search for each value.
_FEW_CUTS = 40


@dataclass(frozen=True, eq=False)
class Axis:
    """One way to order the rows by one column. A split sends the lower end of the order left.

    An ordered column has ``cuts``, which are observed values or else ``rounded`` ones. A category has an axis for each
    ``level``, which comes first. With neither, the axis only tells missing from present. A column with missing values
    has each axis twice, once with them at either end, which is how a split learns where they go.

    An axis with ``places`` has the rank of each of a category's `label_codes`, or -1. It splits them into two sets.
    """

    column: Column
    cuts: Floats | None = None
    rounded: bool = False
    level: int | None = None
    missing_first: bool = False
    places: Ints | None = None

    def ranks(self, values: Floats) -> Ints:
        """Of new rows, on an axis without ``places``. A copy of a cut in single precision counts as that cut."""
        missing = np.isnan(values)
        if self.cuts is None:
            return np.asarray((values != self.level) & ~(missing & self.missing_first), np.int8)
        cuts = self.cuts + self.rounded * WIDEST_SHARE * np.abs(self.cuts)
        if_missing = 0 if self.missing_first else len(cuts) + 1
        return np.where(missing, if_missing, _cuts_below(cuts, values) + self.missing_first)

    def margin(self, cut: float, values: Floats) -> Margin | None:
        """The numbers that count as one of the cuts, given the column's training values."""
        if self.cuts is None or self.column.kind != "number":
            return None
        return round_margin_of(cut, values, self.cuts) if self.rounded else margin_of(cut, values)


@dataclass(frozen=True, eq=False)
class Grid:
    """``ranks[i, j]`` is row i's place on ``axes[j]``, from 0."""

    covariates: Covariates
    axes: tuple[Axis, ...]
    ranks: Ints


@dataclass(frozen=True, eq=False)
class Proposals:
    """By column: further ``cuts``, and ``orders`` for a category, each with a number for each of its `label_codes`."""

    cuts: Mapping[str, Sequence[float]] = field(default_factory=dict)
    orders: Mapping[str, Sequence[Floats]] = field(default_factory=dict)

    def __or__(self, other: "Proposals") -> "Proposals":
        def joined(ours: Mapping[str, Sequence[Any]], theirs: Mapping[str, Sequence[Any]]) -> dict[str, Any]:
            return {name: [*ours.get(name, ()), *theirs.get(name, ())] for name in {**ours, **theirs}}

        return Proposals(joined(self.cuts, other.cuts), joined(self.orders, other.orders))


def make_grid(
    covariates: Covariates, max_bins: int | None, rounded: bool = False, proposals: Proposals | None = None
) -> Grid:
    """Every candidate split of the covariates: at most ``max_bins - 1`` cuts or levels for each, and the proposals.

    Numbers are cut at observed values or, if ``rounded``, at round ones near them.
    """
    pairs, proposals = [], proposals or Proposals()
    for column, values in zip(covariates.columns, covariates.values.T, strict=True):
        if column.kind == "category":
            pairs += _category_axes(column, values, max_bins)
            pairs += [
                _set_axis(column, values, own, max_bins) for own in proposals.orders.get(column.name, ())
            ]
        else:
            pairs += ordered_axes(column, values, max_bins, rounded, proposals.cuts.get(column.name, ()))
    axes, ranks = zip(*pairs, strict=True)
    return Grid(covariates, axes, np.array(ranks, np.int32).T)


def _category_axes(column: Column, values: Floats, max_bins: int | None) -> list[tuple[Axis, Ints]]:
    missing = np.isnan(values)
    levels, sizes = np.unique(values[~missing].astype(int), return_counts=True)
    most = len(levels) if max_bins is None else max_bins - 1
    chosen = levels[1:] if len(levels) == 2 else np.sort(levels[np.argsort(-sizes, kind="stable")[:most]])
    pairs = [(Axis(column, level=int(level)), values != level) for level in chosen]
    if missing.any():
        pairs += [(replace(axis, missing_first=True), rest & ~missing) for axis, rest in pairs]
        pairs.append((Axis(column, missing_first=True), ~missing))
    return [(axis, rest.astype(np.int8)) for axis, rest in pairs]


def label_codes(values: Floats) -> Ints:
    """A category's values from 1, with 0 for missing."""
    return np.nan_to_num(values + 1).astype(np.int32)


def _set_axis(column: Column, values: Floats, order: Floats, max_bins: int | None) -> tuple[Axis, Ints]:
    """The bins are of equal width and not of equal size, so that a rare label at one end stays apart."""
    present, places = ~np.isnan(order), np.full(len(order), -1)
    edges = np.linspace(order[present].min(), order[present].max(), (max_bins or _MAX_ROUND_BINS) + 1)
    places[present] = np.unique(np.searchsorted(edges[1:-1], order[present]), return_inverse=True)[1]
    return Axis(column, places=places), places[label_codes(values)]


def ordered_axes(
    column: Column, values: Floats, max_bins: int | None, rounded: bool, further: Sequence[float] = ()
) -> list[tuple[Axis, Ints]]:
    """The axis on which missing values come last and, if there are any, the one on which they come first."""
    present, rounded = ~np.isnan(values), rounded and column.kind == "number"
    cuts, ranks = (rank_by_round_cuts if rounded else rank_values)(values[present], max_bins, further)
    axis = Axis(column, cuts, rounded)
    if present.all():
        return [(axis, ranks)]
    last, first = np.full(len(values), len(cuts) + 1), np.zeros(len(values), int)
    last[present], first[present] = ranks, ranks + 1
    return [(axis, last), (replace(axis, missing_first=True), first)]


def rank_values(values: Floats, max_bins: int | None, further: Sequence[float] = ()) -> tuple[Floats, Ints]:
    """Cut points, which are observed values, and for each value the number of cuts below it."""
    if max_bins is None:
        distinct, ranks = np.unique(values, return_inverse=True)
        return distinct[:-1], ranks
    ordered = np.sort(values)
    cuts = ordered[:-1][ordered[:-1] != ordered[1:]]
    if len(cuts) >= max_bins:
        # A quantile at the maximum would separate nothing; the cut just under it does.
        cuts = np.union1d(np.minimum(_quantiles(ordered, max_bins), cuts[-1]), further)
    return cuts, _cuts_below(cuts, values)


def rank_by_round_cuts(
    values: Floats, max_bins: int | None, further: Sequence[float] = ()
) -> tuple[Floats, Ints]:
    """The same with round cut points. A value in the margin of a cut counts as that cut."""
    ordered = np.sort(values)
    cuts = np.union1d(_round_cuts(ordered, min(max_bins or _MAX_ROUND_BINS, _MAX_ROUND_BINS)), further)
    ranks, following = _cuts_below(cuts, values), ordered[np.searchsorted(ordered, cuts, "right")]
    for position in np.flatnonzero(following <= cuts + WIDEST_SHARE * np.abs(cuts)):
        if margin := round_margin_of(float(cuts[position]), values, cuts):
            ranks[margin.holds(values)] = position
    return cuts, ranks


def _round_cuts(ordered: Floats, bins: int) -> Floats:
    """The roundest number in each gap or, if those are too many, within half a bin of each quantile."""
    distinct = np.concatenate([ordered[:1], ordered[1:][ordered[1:] != ordered[:-1]]])
    if len(distinct) <= bins:
        typed = sorted(set(map(as_typed, distinct.tolist())))
        return np.array([roundest(low, high, low) for low, high in itertools.pairwise(typed)])
    marks = np.minimum(_quantiles(ordered, 2 * bins), distinct[-2])
    # A window that lies within one tied value reaches up to the next value.
    highs = np.maximum(marks[2::2], distinct[np.searchsorted(distinct, marks[1::2], "right")])
    return np.unique(list(map(roundest, marks[:-2:2].tolist(), highs.tolist(), marks[1::2].tolist())))


@functools.lru_cache(maxsize=8192)  # The model of the effect and the tree both ask for each cut.
def roundest(low: float, high: float, near: float) -> float:
    """The number in [low, high) with the fewest digits, where a final 5 counts as half a digit.

    >>> roundest(61.0, 68.0, 64.0), roundest(0.79992676, 0.89990234, 0.8), roundest(-0.3, 0.2, 0.1)
    (65.0, 0.8, 0.0)

    Ends that were stored in single precision stand for the numbers that were typed.

    >>> roundest(0.10000000149011612, 0.20000000298023224, 0.10000000149011612)
    0.1
    """
    typed = as_typed(float(low)), as_typed(float(high)), as_typed(float(near))
    if typed[0] < typed[1]:
        low, high, near = typed
    # A step wider than the range has at most one multiple in it, so no wider one need be tried.
    widest = math.floor(math.log10(high - low)) + 1
    for multiple, power in ((1, widest), (5, widest - 1), (1, widest - 1), (5, widest - 2)):
        digits = multiple * math.floor(near / (multiple * 10.0**power)) if abs(power) < 300 else 0
        below, above = float(f"{digits}e{power}"), float(f"{digits + multiple}e{power}")
        if low <= above < high and not (low <= below < high and abs(below - near) <= abs(above - near)):
            return above
        if low <= below < high:
            return below
    return low


def _quantiles(ordered: Floats, bins: int) -> Floats:
    return ordered[np.arange(1, bins) * (len(ordered) - 1) // bins]


def _cuts_below(cuts: Floats, values: Floats) -> Ints:
    if len(cuts) > _FEW_CUTS:
        return np.searchsorted(cuts, values)
    return np.asarray((values > cuts[:, None]).view(np.int8).sum(axis=0, dtype=np.int8), np.int32)
