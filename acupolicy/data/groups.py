"""Find the sites, providers and other small groups whose own rate of treatment must be adjusted for.

A learner shrinks each small group towards the rest, and so leaves most of its confounding. Instead, each of
these groups gets a propensity that adds up to its own count of treated rows.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import chdtrc

from acupolicy.common.arrays import Bools, Floats, Ints
from acupolicy.data.covariates import Covariates
from acupolicy.data.names import is_named_like_code

_MANY_LEVELS, _FEWEST_LEVELS, _SMALL = 10, 4, 100
# In small groups many have one arm by chance, and adjusting for them costs overlap. That needs more evidence.
_FEW_PURE, _LENIENT, _STRICT = 0.05, 0.2, 0.005
_JAGGED = 1e-4


@dataclass(frozen=True, eq=False)
class Grouping:
    """Each row's group, from 0. ``column`` is False for the study's clusters."""

    name: str
    codes: Ints
    column: bool = True


def mixed_rows(groups: Ints, values: Any) -> Bools:
    """The rows whose group holds more than one value."""
    first = np.zeros(groups.max(initial=0) + 1)
    first[groups] = values
    return np.asarray(np.bincount(groups, values != first[groups], len(first)) > 0)[groups]


def is_assigned_whole(clusters: Ints | None, arms: Ints) -> bool:
    """Whether treatment goes by cluster: most rows are in clusters of one arm, and not merely by chance."""
    if clusters is None:
        return False
    mixed = mixed_rows(clusters, arms)
    if not mixed.any():
        return bool(np.bincount(clusters).max() > 1)
    sizes, shares = np.bincount(clusters)[clusters], np.bincount(arms) / len(arms)
    by_chance = 1 - sum(share**sizes for share in shares)
    return bool(mixed.mean() < 0.5 * np.mean(by_chance))


def find_groupings(
    covariates: Covariates, arms: Ints, clusters: Grouping | None
) -> tuple[tuple[Grouping, ...], list[str]]:
    """Also returns notes for the user."""
    found, notes, treated = [], [], arms > 0
    if clusters is not None and _is_worth_it(codes := _pooled(clusters.codes), treated, lenient=1.0):
        found.append(replace(clusters, codes=codes))
    for column, values in zip(covariates.columns, covariates.values.T, strict=True):
        whole = column.kind == "number" and not (values[:1000] % 1 > 0).any()
        if column.kind != "category" and not whole:
            continue
        levels = np.unique(values, return_inverse=True)[1]
        if not _FEWEST_LEVELS <= levels.max() + 1 <= 0.9 * len(levels):
            continue
        sizes, codes = np.bincount(levels), _pooled(levels)
        if whole and not is_named_like_code(column.name):
            if _is_jagged(levels, treated):
                found.append(Grouping(column.name, codes))
                notes.append(
                    f"Treatment varies from one value of {column.name!r} to the next, as it does between sites, so "
                    "each value is adjusted for by itself. If they are codes, read them as labels (--categorical)."
                )
            continue
        # Folds keep clusters whole, so no model would have seen a level that lies inside one.
        nested = clusters is not None and mixed_rows(levels, clusters.codes).mean() < 0.5
        hard = len(sizes) >= _MANY_LEVELS or np.median(sizes[levels]) < _SMALL or nested
        if hard and _is_worth_it(codes, treated, _LENIENT):
            found.append(Grouping(column.name, codes))
    return tuple(found), notes


def _pooled(levels: Ints) -> Ints:
    """A group of one row says nothing but that row's own arm, so all such rows form one group."""
    return np.unique(np.where(np.bincount(levels)[levels] > 1, levels, -1), return_inverse=True)[1]


def chance_of_spread(codes: Ints, weights: Floats, treated: Any, chance: Any) -> float:
    """Pearson's test that groups depart from these chances of treatment.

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
    return float(chdtrc(used.sum() / stretch, statistic / stretch))


def _is_worth_it(codes: Ints, treated: Bools, lenient: float) -> bool:
    chance = chance_of_spread(codes, np.ones(len(codes)), treated, treated.mean())
    return chance <= (lenient if mixed_rows(codes, treated).mean() > 1 - _FEW_PURE else _STRICT)


def _is_jagged(levels: Ints, treated: Bools) -> bool:
    """Whether each value's rate of treatment departs from the mean of its two neighbours', and not just at a step."""
    sizes, share = np.bincount(levels), treated.mean()
    if len(sizes) < 8:
        return False
    bends = np.diff(np.bincount(levels, treated) / sizes, 2)
    z = bends / np.sqrt(share * (1 - share) * (1 / sizes[:-2] + 4 / sizes[1:-1] + 1 / sizes[2:]))
    # Neighbouring bends share their values, which halves the degrees of freedom.
    return bool(chdtrc(len(z) / 2, np.minimum(z**2, 9).sum() / 2) < _JAGGED)
