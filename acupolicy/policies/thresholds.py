"""Rules with one cut on one covariate, for each group."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from acupolicy import checks
from acupolicy.arrays import Bools, Floats, Ints
from acupolicy.data.covariates import Covariates
from acupolicy.errors import InputError
from acupolicy.policies.policy import Policy, show_cut, unexpected_missing
from acupolicy.text import count

DIRECTIONS = ("below", "above")
_MOST_GROUPS = 100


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


@dataclass(frozen=True)
class GroupCut:
    """``group`` is an encoded value, or None for rows that lack one. An infinite cut takes all or none."""

    group: float | None
    cut: float
    treat_missing: bool
    missing_seen: bool
    size: int


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ThresholdPolicy(Policy):
    """Treats on one side of a cut, by ``direction``. Its first feature is cut, and a second forms the groups."""

    direction: str
    cuts: tuple[GroupCut, ...]

    def rules(self) -> pd.DataFrame:
        """A row for each group: its label, its cut, its rule in words and its training rows."""
        rows = [(self._group(cut), cut.cut, self._words(cut, None), cut.size) for cut in self.cuts]
        return pd.DataFrame(rows, columns=["group", "cut", "rule", "n"])

    def _members(self, covariates: Covariates, cut: GroupCut) -> Bools:
        if len(self.columns) == 1:
            return np.ones(len(covariates), bool)
        groups = covariates[self.columns[1].name]
        return np.isnan(groups) if cut.group is None else np.equal(groups, cut.group)

    def _decide(self, covariates: Covariates) -> Bools:
        values, treated = covariates[self.columns[0].name], np.zeros(len(covariates), bool)
        for cut in self.cuts:
            chosen = values <= cut.cut if self.direction == "below" else values > cut.cut
            treated |= self._members(covariates, cut) & (chosen | (cut.treat_missing & np.isnan(values)))
        return treated

    def _notices(self, covariates: Covariates) -> list[str]:
        members = [self._members(covariates, cut) for cut in self.cuts]
        missing = np.isnan(covariates[self.columns[0].name])
        surprises = sum(
            int((rows & missing).sum())
            for rows, cut in zip(members, self.cuts, strict=True)
            if not cut.missing_seen
        )
        strangers = int((~np.any(members, axis=0)).sum())
        notices = [
            unexpected_missing(self.features[0], surprises, "get their group's commoner decision")
        ] * bool(surprises)
        if strangers:
            notices.append(
                f"No cut was learned for the {self.features[-1]!r} of {count(strangers, 'row')}. They are not treated."
            )
        return notices

    def _group(self, cut: GroupCut) -> str:
        if len(self.columns) == 1:
            return "everybody"
        return "missing" if cut.group is None else self.columns[1].show(cut.group)

    def _words(self, cut: GroupCut, digits: int | None) -> str:
        name, with_missing = self.features[0], cut.missing_seen and cut.treat_missing
        if math.isfinite(cut.cut):
            sign = "<=" if self.direction == "below" else ">"
            return (
                f"treat if {name} {sign} {show_cut(self.columns[0], cut.cut, digits)}"
                + " or missing" * with_missing
            )
        if (cut.cut > 0) == (self.direction == "below"):
            return "treat" if cut.treat_missing else f"treat unless {name} is missing"
        return f"treat only if {name} is missing" if with_missing else "do not treat"

    def _title(self) -> str:
        return f"Threshold rule on {self.features[0]}"

    def _lines(self) -> list[str]:
        prefix = "" if len(self.columns) == 1 else f"if {self.features[1]} is "
        return [
            f"{prefix}{self._group(cut)}: {self._words(cut, 10)} ({count(cut.size, 'row')})"
            for cut in self.cuts
        ]


class Slide(NamedTuple):
    """The rules met as one cut moves: treat the ``others``, and the first of ``order`` up to any of ``sizes``."""

    others: Bools
    order: Ints
    sizes: Ints


class Ladder(NamedTuple):
    """Rows in the order of their values. ``cuts[k]`` has ``sizes[k]`` of them at or below it."""

    order: Ints
    cuts: Floats
    sizes: Ints

    def sums_below(self, reward: Floats) -> Floats:
        return np.concatenate([[0.0], np.cumsum(reward[self.order])])[self.sizes]

    def slide(self, treated: Bools, direction: str) -> Slide:
        others = treated.copy()
        others[self.order] = False
        if direction == "below":
            return Slide(others, self.order, self.sizes)
        return Slide(others, self.order[::-1], len(self.order) - self.sizes[::-1])


def make_ladder(values: Floats, rows: Ints) -> Ladder:
    order = rows[np.argsort(values[rows], kind="stable")]
    ordered = values[order]
    steps = np.flatnonzero(ordered[:-1] != ordered[1:])
    cuts = np.concatenate([[-np.inf], ordered[steps], [np.inf]])
    return Ladder(order, cuts, np.concatenate([[0], steps + 1, [len(order)]]))


def best_cut(ladder: Ladder, reward: Floats, direction: str) -> tuple[float, int]:
    """The highest sum of rewards on one side of a cut, and its position. A tie goes to treating fewer."""
    below = ladder.sums_below(reward)
    if direction == "below":
        k = int(np.argmax(below))
        return float(below[k]), k
    k = len(below) - 1 - int(np.argmin(below[::-1]))
    return float(below[-1] - below[k]), k


class ThresholdLearner:
    def __init__(self, thresholds: Thresholds, covariates: Covariates) -> None:
        self._covariates, self._by = covariates, thresholds.by
        self._directions = DIRECTIONS if thresholds.direction == "learn" else (thresholds.direction,)
        wanted = covariates.names if thresholds.covariate is None else [thresholds.covariate]
        names = [name for name in wanted if name != self._by and covariates.column(name).kind != "category"]
        if not names:
            raise InputError(
                "A threshold rule needs a numeric, ordered or date covariate to cut, and unordered "
                "categories have no threshold. Name such a covariate, or learn a tree."
            )
        groups = self._groups()
        self._ladders: dict[str, list[tuple[float | None, Ladder, Ints]]] = {}
        for name in names:
            values = covariates[name]
            missing = np.isnan(values)
            self._ladders[name] = [
                (group, make_ladder(values, rows[~missing[rows]]), rows[missing[rows]])
                for group, rows in groups
            ]

    def _groups(self) -> list[tuple[float | None, Ints]]:
        if self._by is None:
            return [(None, np.arange(len(self._covariates)))]
        distinct, members = np.unique(self._covariates[self._by], return_inverse=True)
        if len(distinct) > _MOST_GROUPS:
            raise InputError(
                f"Column {self._by!r} has {len(distinct):,} values, and a threshold rule can have "
                f"{_MOST_GROUPS} groups. Make broader groups."
            )
        return [
            (None if np.isnan(value) else float(value), np.flatnonzero(members == i))
            for i, value in enumerate(distinct)
        ]

    def fit(self, reward: Floats) -> ThresholdPolicy:
        options: list[tuple[float, Any, str, str]] = [
            (*self._best_cuts(name, direction, reward), name, direction)
            for name in self._ladders
            for direction in self._directions
        ]
        _, cuts, name, direction = max(options, key=lambda option: option[0])
        return ThresholdPolicy(
            direction=direction,
            cuts=cuts,
            columns=tuple(self._covariates.column(used) for used in (name, self._by) if used is not None),
            inputs=self._covariates.inputs,
            n_rows=len(reward),
            solver="exhaustive search",
            optimal=True,
        )

    def slides(self, policy: Any) -> Iterator[Slide]:
        """Each group's cut with the others as they are, on this rule's covariate and direction or another."""
        treated = policy._decide(self._covariates)
        for name, groups in self._ladders.items():
            for direction in self._directions:
                same = (name, direction) == (policy.features[0], policy.direction)
                for _, ladder, _ in groups:
                    yield ladder.slide(treated & same, direction)

    def _best_cuts(self, name: str, direction: str, reward: Floats) -> tuple[float, tuple[GroupCut, ...]]:
        total, cuts = 0.0, []
        for group, ladder, missing in self._ladders[name]:
            value, k = best_cut(ladder, reward, direction)
            treated = ladder.sizes[k] if direction == "below" else len(ladder.order) - ladder.sizes[k]
            for_missing = float(reward[missing].sum())
            treat_missing = for_missing > 0 if len(missing) else bool(2 * treated > len(ladder.order))
            total += value + max(0.0, for_missing)
            size = len(ladder.order) + len(missing)
            cuts.append(GroupCut(group, float(ladder.cuts[k]), treat_missing, len(missing) > 0, size))
        return total, tuple(cuts)
