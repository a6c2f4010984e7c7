"""The splits that a rule may use, as a matrix of small whole numbers that any solver can read."""

import itertools
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from acupolicy.common.arrays import Floats, Ints
from acupolicy.study.columns import Column
from acupolicy.study.covariates import Covariates
from acupolicy.study.precision import Margin, margin_of, round_margin_of
from acupolicy.study.round_cuts import round_cuts


@dataclass(frozen=True, eq=False)
class Axis:
    """One way to order the rows by one covariate. A split sends the lower end of the order left.

    An ordered covariate has ``cuts``. A category has one axis for each ``level``, which comes first.
    With neither, the axis only tells missing from present. A covariate with missing values has each
    axis twice, once with them at either end, which is how a split learns where they go. Round cuts come with
    their ``margins``, because those decide some rows' ranks.
    """

    column: Column
    cuts: Floats | None = None
    level: int | None = None
    missing_first: bool = False
    margins: tuple[Margin | None, ...] | None = None


@dataclass(frozen=True, eq=False)
class Grid:
    """``ranks[i, j]`` is row i's place on ``axes[j]``, from 0."""

    covariates: Covariates
    axes: tuple[Axis, ...]
    ranks: Ints

    def cut(self, axis: Axis, position: int) -> tuple[float | None, Margin | None]:
        """One of an axis's cuts, if it has any, and its margin."""
        if axis.cuts is None:
            return None, None
        cut = float(axis.cuts[position])
        if axis.margins is not None:
            return cut, axis.margins[position]
        return cut, margin_of(
            cut, self.covariates[axis.column.name]
        ) if axis.column.kind == "number" else None


def rank_values(values: Floats, max_bins: int | None) -> tuple[Floats, Ints]:
    """Cut points, which are observed values, and for each value the number of cuts below it."""
    if max_bins is None:
        distinct, ranks = np.unique(values, return_inverse=True)
        return distinct[:-1], ranks
    ordered = np.sort(values)
    cuts = ordered[:-1][ordered[:-1] != ordered[1:]]
    if len(cuts) >= max_bins:
        quantiles = np.unique(ordered[np.arange(1, max_bins) * (len(ordered) - 1) // max_bins])
        # A quantile at the maximum would separate nothing; the cut just under it does.
        cuts = np.unique(np.minimum(quantiles, cuts[-1]))
    return cuts, np.searchsorted(cuts, values)


def rank_by_round_cuts(
    values: Floats, max_bins: int | None
) -> tuple[Floats, tuple[Margin | None, ...], Ints]:
    """Round cut points, their margins, and for each value the number of cuts that it is above."""
    cuts = round_cuts(values, max_bins)
    ranks, margins = np.searchsorted(cuts, values), list[Margin | None]()
    for position, (cut, following) in enumerate(itertools.pairwise([*cuts.tolist(), np.inf])):
        margin = round_margin_of(cut, values)
        if margin is None or margin.high >= following:
            margins.append(None)
        else:
            margins.append(margin)
            ranks[margin.holds(values)] = position
    return cuts, tuple(margins), ranks


def make_grid(covariates: Covariates, max_bins: int | None, rounded: bool = False) -> Grid:
    """Every candidate split of the covariates, with at most ``max_bins - 1`` cuts or levels for each.

    Numbers are cut at observed values or, if ``rounded``, at round ones near them.
    """
    axes, ranks = [], []
    for column, values in zip(covariates.columns, covariates.values.T, strict=True):
        build = _category_axes if column.kind == "category" else partial(_ordered_axes, rounded=rounded)
        for axis, rank in build(column, values, max_bins):
            axes.append(axis)
            ranks.append(rank.astype(np.int32))
    return Grid(covariates, tuple(axes), np.column_stack(ranks))


def _ordered_axes(
    column: Column, values: Floats, max_bins: int | None, rounded: bool
) -> list[tuple[Axis, Ints]]:
    missing, margins = np.isnan(values), None
    if rounded and column.kind == "number":
        cuts, margins, present_ranks = rank_by_round_cuts(values[~missing], max_bins)
    else:
        cuts, present_ranks = rank_values(values[~missing], max_bins)
    axis = Axis(column, cuts, margins=margins)
    if not missing.any():
        return [(axis, present_ranks)]
    last, first = np.full(len(values), len(cuts) + 1), np.zeros(len(values), dtype=int)
    last[~missing], first[~missing] = present_ranks, present_ranks + 1
    return [(axis, last), (replace(axis, missing_first=True), first)]


def _category_axes(column: Column, values: Floats, max_bins: int | None) -> list[tuple[Axis, Ints]]:
    missing = np.isnan(values)
    levels, sizes = np.unique(values[~missing].astype(int), return_counts=True)
    most = len(levels) if max_bins is None else max_bins - 1
    chosen = levels[1:] if len(levels) == 2 else np.sort(levels[np.argsort(-sizes, kind="stable")[:most]])
    pairs = [(Axis(column, level=int(level)), values != level) for level in chosen]
    if missing.any():
        pairs += [
            (Axis(column, level=axis.level, missing_first=True), rest & ~missing) for axis, rest in pairs
        ]
        pairs.append((Axis(column, missing_first=True), ~missing))
    return [(axis, rest.astype(np.int8)) for axis, rest in pairs]
