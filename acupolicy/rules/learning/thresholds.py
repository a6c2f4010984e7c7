"""Search the rules with one cut for each group, exactly."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from acupolicy.common import checks
from acupolicy.common.arrays import Bools, Floats, Ints
from acupolicy.common.text import suggestion
from acupolicy.errors import InputError
from acupolicy.rules.learning.learner import trained_on
from acupolicy.rules.thresholds import DIRECTIONS, GroupCut, ThresholdPolicy
from acupolicy.study.binning import rank_by_round_cuts
from acupolicy.study.covariates import Covariates

_MAX_GROUPS = 100


@dataclass(frozen=True)
class Thresholds:
    """The class of threshold rules, which is searched exactly.

    Parameters
    ----------
    covariate
        The covariate to cut. By default the best of the features is chosen.
    by
        A covariate whose values form groups, each with a cut of its own.
    direction
        Treat at or "below" the cut, or "above" it. "learn" takes the better of the two, for all groups.
    """

    covariate: str | None = None
    by: str | None = None
    direction: str = "learn"

    def __post_init__(self) -> None:
        checks.one_of(self.direction, "direction", ("learn", *DIRECTIONS))
        if self.covariate is not None and self.covariate == self.by:
            raise InputError(f"Column {self.by!r} is both the covariate to cut and the groups. Change one.")


def check_thresholds(thresholds: Thresholds, covariates: Covariates, features: Sequence[str]) -> list[str]:
    """The covariates that may be cut."""
    for name in (thresholds.covariate, thresholds.by):
        if name is not None and name not in covariates.names:
            raise InputError(f"Unknown column {name!r} in Thresholds. {suggestion(name, covariates.names)}")
    if thresholds.by is not None and (n_groups := len(np.unique(covariates[thresholds.by]))) > _MAX_GROUPS:
        raise InputError(
            f"Column {thresholds.by!r} has {n_groups:,} values, and a threshold rule can have "
            f"{_MAX_GROUPS} groups. Make broader groups."
        )
    wanted = features if thresholds.covariate is None else [thresholds.covariate]
    names = [name for name in wanted if name != thresholds.by and covariates.column(name).kind != "category"]
    if not names:
        raise InputError(
            "A threshold rule needs a numeric, ordered or date covariate to cut, and unordered "
            "categories have no threshold. Name such a covariate, or learn a tree."
        )
    return names


class CutPath(NamedTuple):
    """The rules met as one cut moves: treat the ``others``, and the first of ``order`` up to any of ``sizes``."""

    others: Bools
    order: Ints
    sizes: Ints


class SortedCuts(NamedTuple):
    """Rows in the order of their values. ``cuts[k]`` has ``sizes[k]`` of them at or below it."""

    order: Ints
    cuts: Floats
    sizes: Ints

    def sums_below(self, reward: Floats) -> Floats:
        return np.concatenate([[0.0], np.cumsum(reward[self.order])])[self.sizes]

    def path(self, treated: Bools, direction: str) -> CutPath:
        others = treated.copy()
        others[self.order] = False
        if direction == "below":
            return CutPath(others, self.order, self.sizes)
        return CutPath(others, self.order[::-1], len(self.order) - self.sizes[::-1])


def sort_cuts(values: Floats, rows: Ints) -> SortedCuts:
    order = rows[np.argsort(values[rows], kind="stable")]
    ordered = values[order]
    steps = np.flatnonzero(ordered[:-1] != ordered[1:])
    cuts = np.concatenate([[-np.inf], ordered[steps], [np.inf]])
    return SortedCuts(order, cuts, np.concatenate([[0], steps + 1, [len(order)]]))


def best_cut(sorted_cuts: SortedCuts, reward: Floats, direction: str) -> tuple[float, int]:
    """The highest sum of rewards on one side of a cut, and its position. A tie goes to treating fewer."""
    below = sorted_cuts.sums_below(reward)
    if direction == "below":
        k = int(np.argmax(below))
        return float(below[k]), k
    k = len(below) - 1 - int(np.argmin(below[::-1]))
    return float(below[-1] - below[k]), k


class ThresholdLearner:
    def __init__(self, thresholds: Thresholds, covariates: Covariates, rounded: bool = False) -> None:
        self._covariates, self._by, self._rounded = covariates, thresholds.by, rounded
        self._directions = DIRECTIONS if thresholds.direction == "learn" else (thresholds.direction,)
        names = check_thresholds(thresholds, covariates, covariates.names)
        groups = self._groups()
        self._sorted_cuts: dict[str, list[tuple[float | None, SortedCuts, Ints]]] = {}
        for name in names:
            values = covariates[name]
            missing = np.isnan(values)
            if rounded and covariates.column(name).kind == "number" and not missing.all():
                # Each row moves up to the next round cut, so that only those can be chosen.
                cuts, _, ranks = rank_by_round_cuts(values[~missing], None)
                values = values.copy()
                values[~missing] = np.r_[cuts, np.inf][ranks]
            self._sorted_cuts[name] = [
                (group, sort_cuts(values, rows[~missing[rows]]), rows[missing[rows]])
                for group, rows in groups
            ]

    def _groups(self) -> list[tuple[float | None, Ints]]:
        if self._by is None:
            return [(None, np.arange(len(self._covariates)))]
        distinct, members = np.unique(self._covariates[self._by], return_inverse=True)
        return [
            (None if np.isnan(value) else float(value), np.flatnonzero(members == i))
            for i, value in enumerate(distinct)
        ]

    def fit(self, reward: Floats) -> ThresholdPolicy:
        options: list[tuple[float, Any, str, str]] = [
            (*self._best_cuts(name, direction, reward), name, direction)
            for name in self._sorted_cuts
            for direction in self._directions
        ]
        _, cuts, name, direction = max(options, key=lambda option: option[0])
        names = [name] if self._by is None else [name, self._by]
        return ThresholdPolicy(
            direction=direction,
            cuts=cuts,
            **trained_on(self._covariates, map(self._covariates.column, names)),
            solver="exhaustive search",
            optimal=True,
        ).with_margins(self._covariates, self._rounded)

    def cut_paths(self, policy: Any) -> Iterator[CutPath]:
        """Each group's cut with the others as they are, on this rule's covariate and direction or another."""
        treated = policy.decide(self._covariates)
        for name, groups in self._sorted_cuts.items():
            for direction in self._directions:
                same = (name, direction) == (policy.features[0], policy.direction)
                for _, sorted_cuts, _ in groups:
                    yield sorted_cuts.path(treated & same, direction)

    def _best_cuts(self, name: str, direction: str, reward: Floats) -> tuple[float, tuple[GroupCut, ...]]:
        total, cuts = 0.0, []
        for group, sorted_cuts, missing in self._sorted_cuts[name]:
            value, k = best_cut(sorted_cuts, reward, direction)
            treated = (
                sorted_cuts.sizes[k]
                if direction == "below"
                else len(sorted_cuts.order) - sorted_cuts.sizes[k]
            )
            for_missing = float(reward[missing].sum())
            treat_missing = for_missing > 0 if len(missing) else bool(2 * treated > len(sorted_cuts.order))
            total += value + max(0.0, for_missing)
            size = len(sorted_cuts.order) + len(missing)
            cuts.append(GroupCut(group, float(sorted_cuts.cuts[k]), treat_missing, len(missing) > 0, size))
        return total, tuple(cuts)
