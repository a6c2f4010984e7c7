"""Find small groups whose effect clearly differs from the rest: a label, or one end of a measurement.

The model of the effect and the tree see each covariate in a few dozen bins, where such a group is lost.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from acupolicy.common.arrays import Bools, Floats, Ints
from acupolicy.common.blocks import blocks_of
from acupolicy.common.estimate import weighted_mean
from acupolicy.nuisance.bayes_factors import Noise, noise_of
from acupolicy.study.binning import roundest
from acupolicy.study.covariates import Covariates

# About the chance of finding any group where the effect does not vary.
_ALPHA = 0.02
# Nested tails overlap. At such a level, those that double the size are worth about so many separate tests.
_TRIES_PER_DOUBLING = 2
# Two bins of the 32 hold this share of the rows. The bins serve for a larger group.
_MAX_SHARE = 1 / 16
# A tail is set against the rows next to it, so that a steady slope is less often taken for a group.
_NEIGHBOURS = 4
# No fewer rows could be clear. The most bounds the work.
_MIN_ROWS, _MAX_ROWS = 8, 10_000
# Cuts whose chi-square is within this of the best one's fit about as well, so the roundest of them is taken.
_AS_GOOD = 2.0


@dataclass(frozen=True, eq=False)
class Group:
    """The ``members`` have one ``level`` of the column, or lie up to the ``cut``, or ``above`` it.

    Their effect exceeds that of their ``neighbours`` by ``excess``, which has this ``variance``.
    """

    column: str
    members: Bools
    neighbours: Bools
    level: int | None = None
    cut: float | None = None
    above: bool = False
    excess: float = 0.0
    variance: float = 0.0

    def holds(self, covariates: Covariates) -> Bools:
        """Which of any rows belong to it."""
        values = covariates[self.column]
        if self.cut is None:
            return np.asarray(values == self.level)
        return values > self.cut if self.above else values <= self.cut


class _Scan(NamedTuple):
    """The rows' weighted residuals, their noise, and the chi-square that is clear."""

    gradients: Floats
    noise: Noise
    clear: float


def small_groups(
    covariates: Covariates,
    effects: Floats,
    weights: Floats,
    clusters: Ints | None,
    searches: int = 1,
    sampling: Floats | None = None,
) -> list[Group]:
    """The clearest first. Each must still be clear once those before it are allowed for.

    Among several arms, this is one of so many ``searches``. For ``sampling``, see `noise_of`.
    """
    gradients = weights * (effects - weighted_mean(effects, weights))
    most = min(_MAX_ROWS, int(_MAX_SHARE * len(effects)))
    if most < _MIN_ROWS or not gradients.any():
        return []
    scan = _Scan(
        gradients, noise_of(gradients, weights, sampling), _clear_chi_square(covariates, most, searches)
    )
    found = sorted([*_levels(covariates, scan), *_tails(covariates, scan, most)], key=lambda pair: -pair[0])
    groups, left = [], effects.copy()
    for _, group in found:
        excess, chi_square = _contrast(group, left, scan.noise, clusters)
        if chi_square > scan.clear:
            left[group.members] -= excess
            groups.append(replace(group, excess=excess, variance=excess**2 / chi_square))
    return groups


def _clear_chi_square(covariates: Covariates, most: int, searches: int) -> float:
    """Bonferroni's bound."""
    cuts = 1 + _TRIES_PER_DOUBLING * math.log2(most / _MIN_ROWS)
    tries = sum(len(own.levels) if own.kind == "category" else 2 * cuts for own in covariates.columns)
    return float(ndtri(_ALPHA / 2 / max(1, tries * searches)) ** 2)


def _chi_squares(own: Floats, whole: Floats) -> Floats:
    """Of a part against the rest of a whole. Each has its sums of gradients, of weights and of variances."""
    share = own[1] / np.maximum(whole[1], 1e-300)
    variance = own[2] * (1 - share) ** 2 + (whole[2] - own[2]) * share**2
    return np.asarray(
        (own[0] - share * whole[0]) ** 2 / np.where(variance > 1e-12 * whole[2], variance, np.inf)
    )


def _levels(covariates: Covariates, scan: _Scan) -> Iterator[tuple[float, Group]]:
    terms = scan.gradients, *scan.noise
    for column in (own for own in covariates.columns if own.kind == "category"):
        codes = np.nan_to_num(covariates[column.name], nan=len(column.levels)).astype(np.intp)
        sums = np.array([np.bincount(codes, term) for term in terms], np.float64)
        chi_squares = _chi_squares(sums, sums.sum(axis=1))[: len(column.levels)]
        for level in np.flatnonzero(chi_squares > scan.clear).tolist():
            if (members := codes == level).mean() <= _MAX_SHARE:
                yield chi_squares[level], Group(column.name, members, ~members, level=level)


def _tails(covariates: Covariates, scan: _Scan, most: int) -> Iterator[tuple[float, Group]]:
    """The best cut near each end of each ordered column, if it is clear."""
    ordered = [j for j, column in enumerate(covariates.columns) if column.kind != "category"]
    terms = np.array([scan.gradients, *scan.noise])
    for some in blocks_of(len(ordered), len(covariates)):
        for sign in (1, -1):
            keys = sign * covariates.values.T[ordered[some]]  # Missing values sort last.
            nearest = np.partition(keys, _NEIGHBOURS * most, axis=1)[:, _NEIGHBOURS * most]
            window = keys <= np.nan_to_num(nearest, nan=np.inf)[:, None]
            outer = np.argpartition(keys, most, axis=1)[:, : most + 1]
            outer = np.take_along_axis(outer, np.take_along_axis(keys, outer, 1).argsort(axis=1), 1)
            steps = np.take_along_axis(keys, outer, 1)
            chi_squares = _chi_squares(terms[:, outer[:, :-1]].cumsum(axis=2), (terms @ window.T)[:, :, None])
            chi_squares[~(steps[:, :-1] < steps[:, 1:])] = 0
            for j in np.flatnonzero(chi_squares.max(axis=1) > scan.clear):
                column = covariates.columns[ordered[some][j]]
                cut = _best_cut(sign * steps[j], chi_squares[j], rounded=column.kind == "number")
                values = covariates[column.name]
                members = values <= cut if sign > 0 else values > cut
                group = Group(column.name, members, window[j] & ~members, cut=cut, above=sign < 0)
                yield chi_squares[j].max(), group


def _best_cut(values: Floats, chi_squares: Floats, rounded: bool) -> float:
    """``chi_squares[k]`` is for a cut between ``values[k]`` and the next, which run inwards from one end."""
    best = int(chi_squares.argmax())
    at_best = float(values[best : best + 2].min())
    if not rounded:
        return at_best
    good = np.flatnonzero(chi_squares >= chi_squares[best] - _AS_GOOD)
    low, high = sorted(values[[good[0], good[-1] + 1]].tolist())
    return roundest(low, high, at_best)


def _contrast(group: Group, effects: Floats, noise: Noise, clusters: Ints | None) -> tuple[float, float]:
    """The group's mean less that of its neighbours, and the chi-square of that."""
    inside, outside = noise.weights * group.members, noise.weights * group.neighbours
    if not (inside.any() and outside.any()):
        return 0.0, 0.0
    slopes = group.members / inside.sum() - group.neighbours / outside.sum()
    terms = slopes * noise.weights * (effects - weighted_mean(effects, outside))
    variance = slopes**2 @ noise.variances
    if clusters is not None:
        variance *= max(1.0, np.square(np.bincount(clusters, terms)).sum() / (terms @ terms + 1e-300))
    return float(terms.sum()), float(terms.sum() ** 2 / variance)


def offsets_of(groups: list[Group], n_rows: int) -> Floats:
    """What the groups add to each row's effect."""
    offsets = np.zeros(n_rows)
    for group in groups:
        offsets[group.members] += group.excess
    return offsets


def refitted(groups: list[Group], residuals: Floats, weights: Floats) -> list[Group]:
    """With each group's excess moved so that its residuals have the mean 0."""
    moved, residuals = [], residuals.copy()
    for group in groups:
        residuals[group.members] -= (shift := weighted_mean(residuals, weights * group.members))
        moved.append(replace(group, excess=group.excess + shift))
    return moved
