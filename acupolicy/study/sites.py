"""Find the sites, providers and other small groups whose own rate of treatment must be adjusted for.

A learner shrinks each small group towards the rest, and so leaves most of its confounding. Instead, each of
these groups gets a propensity that adds up to its own count of treated rows.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc

from acupolicy.common.arrays import Bools, Floats, Ints
from acupolicy.common.estimate import effective_size
from acupolicy.common.sampling import sample_rows
from acupolicy.study.covariates import Covariates

# A learner fits three levels of a category well by itself, and up to nine if most rows are in large ones.
_MIN_LEVELS, _MANY_LEVELS, _SMALL_SITE = 4, 10, 100
# With fewer clusters than this, too few would fall in each site to give it a rate of its own.
_MANY_CLUSTERS = 200
# To adjust for a group in vain costs little, so weak evidence will do. But in small groups many have one arm by
# chance, and adjusting for them costs overlap. That needs more evidence.
_ALPHA, _MAX_ONE_ARM_SHARE, _STRICT_ALPHA = 0.2, 0.05, 0.005
# Numbers are compared with a line through runs of neighbours, which takes two runs. Every column of whole numbers is
# tested, and a false alarm keeps a rule from reading it, so the level is low.
_MIN_NUMBERS, _WINDOW, _ROUGHNESS_ALPHA = 8, 5, 0.003
# Outcomes often bend sharply along a count, and a line through fewer than three runs cannot follow a bend.
# Numbers count by their rows, since most of a count is in a few.
_MIN_NUMBERS_BY_OUTCOME = 3 * _WINDOW
# The least share of the variance of treatment that the jags must hold.
_MIN_ROUGHNESS = 0.01
# Between neighbouring codes, the shares treated are uncorrelated.
_MAX_CODE_CORRELATION = 0.3
_CALENDAR = {"weekday": "day_of_week", "month": "month", "hour": "hour"}


@dataclass(frozen=True, eq=False)
class Grouping:
    """Each row's group, from 0. The ``kind`` is "clusters", "labels", "numbers", or a part of a date."""

    name: str
    codes: Ints
    kind: str

    @property
    def column(self) -> bool:
        return self.kind != "clusters"

    def __str__(self) -> str:
        return f"{self.kind} of {self.name}" if self.kind in _CALENDAR else self.name


def arm_indicators(arms: Ints) -> list[Bools]:
    """Who is in each arm. Of two arms, the second tells all."""
    return [arms == arm for arm in range(int(arms.max() == 1), arms.max() + 1)]


def mixed_rows(groups: Ints, values: Any) -> Bools:
    """The rows whose group holds more than one value."""
    first = np.zeros(groups.max(initial=0) + 1)
    first[groups] = values
    return np.asarray(np.bincount(groups, values != first[groups], len(first)) > 0)[groups]


def is_cluster_assigned(clusters: Ints | None, arms: Ints) -> bool:
    """Whether treatment goes by cluster: most rows are in clusters of one arm, and not merely by chance."""
    if clusters is None:
        return False
    mixed = mixed_rows(clusters, arms)
    if not mixed.any():
        return bool(np.bincount(clusters).max() > 1)
    sizes, shares = np.bincount(clusters)[clusters], np.bincount(arms) / len(arms)
    by_chance = 1 - sum(share**sizes for share in shares)
    return bool(mixed.mean() < 0.5 * np.mean(by_chance))


def possible_groupings(covariates: Covariates) -> Iterator[Grouping]:
    """Each category, each column of whole numbers that repeat, and the weekday, month and hour of each date."""
    some = sample_rows(len(covariates), 1000)
    for column, values in zip(covariates.columns, covariates.values.T, strict=True):
        ways: dict[str, Any] = {}
        if column.kind in ("date", "datetime"):
            moments = pd.DatetimeIndex((values * 1e6).astype("datetime64[us]"))
            ways = {part: getattr(moments, own).to_numpy(dtype=float) for part, own in _CALENDAR.items()}
        elif column.kind == "category" or (column.kind == "number" and not (values[some] % 1 > 0).any()):
            ways = {"labels" if column.kind == "category" else "numbers": values}
        for kind, marks in ways.items():
            levels = np.unique(marks, return_inverse=True)[1]
            if (_MIN_NUMBERS if kind == "numbers" else 3) <= levels.max() + 1 <= 0.9 * len(levels):
                yield Grouping(column.name, levels, kind)


def find_groupings(
    covariates: Covariates,
    arms: Ints,
    clusters: Grouping | None,
    design_effect: float = 1.0,
    fared_well: Bools | None = None,
) -> tuple[Grouping, ...]:
    """Those whose rates of treatment differ by more than chance, which the ``design_effect`` of repeats widens.

    Numbers are groups if treatment jumps from one to the next. If outcomes do, and follow no curve or steps,
    they are judged as labels are.
    """

    def is_needed(grouping: Grouping, treated: Bools) -> bool:
        levels, sizes = grouping.codes, np.bincount(grouping.codes)
        if grouping.kind == "numbers":
            return _is_rough(levels, treated, design_effect) or (
                fared_well is not None
                and effective_size(1.0 * sizes) >= _MIN_NUMBERS_BY_OUTCOME
                and _is_rough(levels, fared_well, design_effect)
                and _neighbour_correlation(levels, fared_well) < _MAX_CODE_CORRELATION
                and _rates_differ(_pooled(levels), treated, _ALPHA, design_effect)
            )
        if grouping is clusters:
            return _rates_differ(_pooled(levels), treated, 1.0, 1.0)
        if grouping.kind != "labels":
            return _rates_differ(_pooled(levels), treated, _STRICT_ALPHA, design_effect)
        # Folds keep clusters whole, so no model would have seen a level that lies inside one.
        nested = clusters is not None and mixed_rows(levels, clusters.codes).mean() < 0.5
        hard = len(sizes) >= _MANY_LEVELS or np.median(sizes[levels]) < _SMALL_SITE or nested
        return bool(
            len(sizes) >= _MIN_LEVELS
            and hard
            and _rates_differ(_pooled(levels), treated, _ALPHA, design_effect)
        )

    every = [*([] if clusters is None else [clusters]), *possible_groupings(covariates)]
    needed = (g for g in every if any(is_needed(g, members) for members in arm_indicators(arms)))
    return tuple(replace(grouping, codes=_pooled(grouping.codes)) for grouping in needed)


def groupings_of_clusters(covariates: Covariates, arms: Ints, clusters: Ints) -> tuple[Grouping, ...]:
    """Where treatment goes by cluster and these are many, as people with several rows are, sites still confound."""
    _, first, members = np.unique(clusters, return_index=True, return_inverse=True)
    if len(first) < _MANY_CLUSTERS:
        return ()
    found = find_groupings(covariates.take(first), arms[first], None)
    whole = (own for own in found if not mixed_rows(members, np.nan_to_num(covariates[own.name])).any())
    return tuple(replace(own, codes=own.codes[members]) for own in whole)


def looks_like_codes(grouping: Grouping, arms: Ints) -> bool:
    """Whether neighbouring numbers are unrelated in their shares treated. A measurement's follow a curve or steps."""
    correlations = (_neighbour_correlation(grouping.codes, members) for members in arm_indicators(arms))
    return grouping.kind == "numbers" and max(correlations) < _MAX_CODE_CORRELATION


def _neighbour_correlation(levels: Ints, marked: Bools) -> float:
    """Between each level's share of the rows ``marked`` and the next level's."""
    z = np.bincount(levels, marked - marked.mean()) / np.sqrt(np.bincount(levels))
    return float(z[1:] @ z[:-1] / (z @ z or 1))


def _pooled(levels: Ints) -> Ints:
    """A group of one row says nothing but that row's own arm, so all such rows form one group."""
    return np.unique(np.where(np.bincount(levels)[levels] > 1, levels, -1), return_inverse=True)[1]


def heterogeneity_p_value(
    codes: Ints, weights: Floats, treated: Any, chance: Any, fitted: float = 0.0, design_effect: float = 1.0
) -> float:
    """Pearson's test that groups depart from these chances of treatment, which have ``fitted`` parameters.

    Its degrees of freedom are matched to the statistic's own variance, which is larger where few are treated.
    """
    noise = weights**2 * chance * (1 - chance)
    variances = np.bincount(codes, noise)
    used = variances > 0
    statistic = (np.bincount(codes, weights * (treated - chance))[used] ** 2 / variances[used]).sum()
    excess = (
        np.bincount(codes, noise * weights**2 * (1 - 6 * chance * (1 - chance)))[used] / variances[used] ** 2
    )
    stretch = 1 + max(0.0, excess.mean()) / 2
    return float(chdtrc((used.sum() - fitted) / stretch, statistic / design_effect / stretch))


def _rates_differ(codes: Ints, treated: Bools, alpha: float, design_effect: float) -> bool:
    chance = heterogeneity_p_value(codes, np.ones(len(codes)), treated, treated.mean(), 0.0, design_effect)
    return chance <= (alpha if mixed_rows(codes, treated).mean() > 1 - _MAX_ONE_ARM_SHARE else _STRICT_ALPHA)


def _is_rough(levels: Ints, treated: Bools, design_effect: float) -> bool:
    """Whether the values' rates of treatment depart much from a line drawn through those of runs of neighbours.

    Between codes, runs differ no more than neighbours do. Where they do, the values measure something.
    """
    runs, share = levels // _WINDOW, treated.mean()
    sizes, counts = np.bincount(runs), np.bincount(runs, treated)
    # A run with few rows leans to the overall share, or its own rows would match it too well.
    smooth = np.interp(levels, np.bincount(runs, levels) / sizes, (counts + 2 * share) / (sizes + 2))
    fitted = 0.6 * len(sizes)
    if (
        heterogeneity_p_value(levels, np.ones(len(levels)), treated, smooth, fitted, design_effect)
        >= _ROUGHNESS_ALPHA
    ):
        return False
    freedom = levels.max() + 1 - fitted
    near = (np.bincount(levels, treated - smooth) ** 2 / np.bincount(levels, smooth * (1 - smooth))).sum()
    far = ((counts - sizes * share) ** 2 / sizes).sum() / (share * (1 - share)) / (len(sizes) - 1)
    trend = fdtrc(len(sizes) - 1, freedom, far / (near / freedom)) < _ROUGHNESS_ALPHA
    return bool((near - design_effect * freedom) / len(levels) > _MIN_ROUGHNESS and not trend)
