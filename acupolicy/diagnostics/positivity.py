"""Find, from counts alone, groups of people who all but never got one of the arms, or were never seen in it.

A fitted propensity smooths over such a group, and the outcome model then fills in what was never seen.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import bdtr

from acupolicy.common.arrays import Bools, Floats
from acupolicy.common.estimate import effective_size
from acupolicy.common.parallel import one_blas_thread
from acupolicy.common.sampling import sample_rows
from acupolicy.study.columns import Column
from acupolicy.study.covariates import Covariates
from acupolicy.study.sites import is_cluster_assigned
from acupolicy.study.study import Study

# These bound the work.
_MAX_ROWS, _MAX_CONDITIONS, _MAX_GAPS = 50_000, 240, 4
_QUANTILES = np.array([0.1, 0.25, 0.5, 0.75, 0.9])
# The chance of finding a gap where everybody had the same chance.
_ALPHA = 1e-3
# A gap has at most this share of the arm that it would have had by chance.
_MAX_ARM_RATIO = 0.03
# Among the many groups with two conditions, ordinary confounding empties some small ones.
_MIN_IN_PAIR, _MIN_IN_CLUSTER = 60, 10


@dataclass(frozen=True)
class Condition:
    column: Column
    sign: str
    value: float

    def holds(self, covariates: Covariates) -> Bools:
        values = covariates[self.column.name]
        if math.isnan(self.value):
            return np.isnan(values)
        return np.asarray({"is": np.equal, "<": np.less, ">": np.greater}[self.sign](values, self.value))

    def __str__(self) -> str:
        shown = f"{self.value:.6g}" if self.column.kind == "number" else None
        value = "missing" if math.isnan(self.value) else shown or self.column.show(self.value)
        return f"{self.column.name} {self.sign} {value}"


@dataclass(frozen=True, eq=False)
class PositivityGap:
    """Those who meet the ``conditions`` hardly ever got the ``arm``, or if ``lost``, were hardly ever seen in it.

    ``members`` marks them in the whole study. With no conditions, they are whole clusters.
    """

    arm: int
    conditions: tuple[Condition, ...]
    members: Bools
    lost: bool = False

    def __str__(self) -> str:
        return " and ".join(map(str, self.conditions))


@one_blas_thread
def find_gaps(study: Study, counted: Bools | None = None) -> list[PositivityGap]:
    """Groups of one or two conditions, among the ``counted`` rows. The clearest come first."""
    counted = np.ones(len(study.arms), bool) if counted is None else counted
    if study.sample_weight is not None:
        counted = counted & (study.sample_weight > 0)
    gaps = _search(study, counted, dict(enumerate(study.in_arm.T)))
    # An early event says nothing of the rest of the way, so only those who reach the horizon count as seen.
    seen = study.known if study.follow_up is None else study.follow_up.reached
    for arm, members in enumerate(study.in_arm.T & counted):
        if not (lost := members & ~study.known).any() or not (members & seen).any():
            continue
        at_stake = lost | (members & seen)
        found = _search(study, at_stake, {arm: seen}) + _unseen_clusters(study, at_stake, arm, seen)
        gaps += [replace(gap, lost=True) for gap in found if lost[gap.members & members].mean() > 0.5]
    return gaps


def _unseen_clusters(study: Study, counted: Bools, arm: int, seen: Bools) -> list[PositivityGap]:
    """Clusters that lost all of the arm's rows, and too many for chance."""
    if study.clusters is None:
        return []
    sizes, counts = (np.bincount(study.clusters, rows) for rows in (counted, counted & seen))
    share = seen[counted].mean()
    empty = (counts == 0) & (sizes >= _MIN_IN_CLUSTER) & ((1 - share) ** sizes * len(sizes) < _ALPHA)
    return [PositivityGap(arm, (), empty[study.clusters] & study.offered[:, arm])] if empty.any() else []


def _search(study: Study, counted: Bools, wanted: dict[int, Bools]) -> list[PositivityGap]:
    """For each arm, the groups that lack its ``wanted`` rows."""
    rows = sample_rows(counted, _MAX_ROWS)
    sample, gaps = study.covariates.take(rows), []
    row_weight = 1 / study.design_effect
    if study.clusters is not None and is_cluster_assigned(study.clusters, study.arms):
        row_weight = effective_size(np.bincount(study.clusters[rows])) / len(rows)
    for arm, theirs in wanted.items():
        # Who was not offered an arm is never given it.
        offered, had = study.offered[:, arm], counted & theirs
        covariates, got = sample.take(offered[rows]), theirs[rows[offered[rows]]]
        conditions = _conditions(
            covariates, got, (values.compress(had) for values in study.covariates.values.T)
        )
        member = np.array([condition.holds(covariates) for condition in conditions], np.float32)
        for _ in range(_MAX_GAPS if 0 < got.mean() < 1 and conditions else 0):
            if (pair := _clearest(member, got, row_weight)) is None:
                break
            chosen = tuple(conditions[j] for j in dict.fromkeys(pair))
            members = np.all([condition.holds(study.covariates) for condition in chosen], axis=0) & offered
            # A large study is searched in a sample, which can lack an arm that the rest of the group has.
            if len(rows) == counted.sum() or had[members & counted].mean() <= _MAX_ARM_RATIO * got.mean():
                gaps.append(PositivityGap(arm, chosen, members))
            member *= ~members[rows[offered[rows]]]
    return gaps


def _conditions(covariates: Covariates, got: Bools, in_arm: Iterable[Floats]) -> list[Condition]:
    """Each level, the quantiles, and what lies beyond the arm's last rows. Of many, those that most lack it.

    ``in_arm`` has each column's values among all who got the arm, and not only those of this sample.
    """
    found = []
    for column, values, theirs in zip(covariates.columns, covariates.values.T, in_arm, strict=True):
        present = np.sort(values[~np.isnan(values)])
        distinct = present[np.diff(present, prepend=-np.inf) > 0]
        if len(present) < len(values):
            found.append(Condition(column, "is", math.nan))
        if column.kind == "category" or len(distinct) <= 2:
            found += [Condition(column, "is", float(level)) for level in distinct]
            continue
        own = np.sort(theirs[~np.isnan(theirs)])
        cuts = present[np.ceil(_QUANTILES * len(present)).astype(int) - 1]
        found += [Condition(column, "<", float(cut)) for cut in np.unique([*own[:3], *cuts])]
        found += [Condition(column, ">", float(cut)) for cut in np.unique([*own[-3:], *cuts])]
    if len(found) <= _MAX_CONDITIONS:
        return found
    members = (condition.holds(covariates) for condition in found)
    counts, sizes = np.array([(np.count_nonzero(got & rows), np.count_nonzero(rows)) for rows in members]).T
    lack = (counts - got.mean() * sizes) / np.sqrt(sizes + 1)
    return [found[j] for j in np.argsort(lack, kind="stable")[:_MAX_CONDITIONS]]


def _clearest(member: Any, got: Bools, row_weight: float) -> tuple[int, int] | None:
    """The two conditions, or one twice, whose rows lack the arm furthest beyond chance."""
    sizes, counts = (
        row_weight * (part @ part.T).astype(np.float64) for part in (member, member.compress(got, axis=1))
    )
    single, share = np.eye(len(member), dtype=bool), got.mean()
    possible = (counts <= _MAX_ARM_RATIO * share * sizes) & (
        sizes >= np.where(single, 1, _MIN_IN_PAIR * 0.5 / share)
    )
    chances = bdtr(np.ceil(counts[possible]), np.ceil(sizes[possible]).astype(int), share)
    tries = np.where(single, len(member), len(member) ** 2)[possible]
    if not (chances * tries < _ALPHA).any():
        return None
    # A second condition has to earn its place, and an underflow must not hide which group is larger.
    surprise = (sizes * -math.log1p(-share) - 5 * counts)[possible] - np.log(tries)
    first, second = np.argwhere(possible)[np.argmax(np.where(chances * tries < _ALPHA, surprise, -np.inf))]
    return int(first), int(second)
