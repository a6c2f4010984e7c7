"""Let those who stay at a site stand for those whom that site lost, in each arm.

This is a hazard stratified by site. Each site has its own Kaplan-Meier curve of loss, and the learner only says who
within it is likelier to be lost. So it serves any learner, and sites that no model learned from. A missing outcome
is a loss at time 0.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from acupolicy.common.arrays import Bools, Floats, Ints
from acupolicy.nuisance.hazards import SurvivalCurves
from acupolicy.study.sites import Grouping, find_groupings, heterogeneity_p_value, possible_groupings
from acupolicy.study.study import Study

# Little evidence is needed that declared sites differ, and much more that some other column stands for sites.
_ALPHA, _STRICT_ALPHA = 0.2, 0.005
# Who is likelier to be lost may change over time, which takes this many losses a period to tell.
_PERIODS, _LOSSES_PER_PERIOD = 4, 25


@dataclass(frozen=True, eq=False)
class _Stratified:
    """Each row's hazard is its ``risk`` times its site's. A key is a site and a position among the ``times``."""

    sites: Ints
    risk: Floats
    times: Floats
    keys: Ints
    totals: Floats

    def cumulative(self, time: float | Floats) -> Floats:
        sites = self.sites if np.ndim(time) else np.arange(self.sites.max(initial=0) + 1)
        first = sites * (len(self.times) + 1)
        last = first + np.searchsorted(self.times, time, side="right")
        total = self.totals[np.searchsorted(self.keys, last)] - self.totals[np.searchsorted(self.keys, first)]
        return np.asarray(self.risk * (total if np.ndim(time) else total[self.sites]))


@dataclass(frozen=True, eq=False)
class SiteCurves:
    """The hazard of loss for the rows that are ``covered``. The rest keep their ``fitted`` curves."""

    names: list[str]
    covered: Bools
    parts: list[_Stratified]
    fitted: SurvivalCurves | None = None

    def cumulative(self, time: float | Floats) -> Floats:
        rest = 0.0 if self.fitted is None else self.fitted.cumulative(time)
        return np.where(self.covered, sum(part.cumulative(time) for part in self.parts), rest)

    def take(self, rows: Bools) -> Self:
        parts = [replace(part, sites=part.sites[rows], risk=part.risk[rows]) for part in self.parts]
        fitted = None if self.fitted is None else self.fitted.take(rows)
        return replace(self, covered=self.covered[rows], parts=parts, fitted=fitted)


def period_ends(times: Floats) -> Floats:
    """Periods with about as many of these losses in each. The last has no end."""
    n = int(np.clip(len(times) // _LOSSES_PER_PERIOD, 1, _PERIODS))
    inner = np.unique(np.sort(times)[np.arange(1, n) * len(times) // n])
    return np.append(inner[inner < times.max(initial=0)], np.inf)


def sites_that_differ(
    study: Study, members: Bools, lost: Bools, unseen: Bools
) -> list[tuple[Grouping, Bools, Bools]]:
    """The sites to adjust for, with the rows that they serve and the ``members`` that they count.

    The rows that a rule is learned from use no losses but their own.
    """
    weighed = members if study.sample_weight is None else members & (study.sample_weight > 0)
    samples = [(~unseen, weighed & ~unseen), (unseen, weighed)] if unseen.any() else [(~unseen, weighed)]
    found = [(_clearest_sites(study, counted, lost[counted]), served, counted) for served, counted in samples]
    return [(sites, served, counted) for sites, served, counted in found if sites is not None]


def _clearest_sites(study: Study, counted: Bools, lost: Bools) -> Grouping | None:
    if lost.all() or not lost.any():
        return None
    small = {str(own) for own in find_groupings(study.covariates.take(counted), lost.astype(int), None)}
    candidates = [own for own in possible_groupings(study.covariates) if str(own) in small] if small else []
    best, least = None, 1.0
    for sites in [*study.sites, *candidates]:
        chance = heterogeneity_p_value(sites.codes[counted], np.ones(len(lost)), lost, lost.mean(), 1.0)
        if chance < min(least, _ALPHA if sites in study.sites else _STRICT_ALPHA):
            best, least = sites, chance
    return best


def site_curves(
    differing: list[tuple[Grouping, Bools, Bools]],
    ends: Floats,
    lost: Bools,
    weights: Floats | None,
    risks: dict[float, Floats],
) -> SiteCurves:
    """From `sites_that_differ`. ``risks`` has each row's fitted hazard in each period, by the period's end."""
    covered, parts = np.zeros(len(ends), bool), []
    for sites, served, counted in differing:
        covered |= served
        mass = np.where(counted, 1.0 if weights is None else weights, 0.0)
        codes = sites.codes.astype(np.int64)
        last = np.full(codes.max() + 1, -np.inf)
        np.maximum.at(last, codes[counted], ends[counted])
        # The last whom a site lost leave nobody there to stand for them, so the whole arm does.
        alone = lost & (ends == last[codes])
        begin, later = -np.inf, np.where(lost & ~alone, np.nextafter(ends, np.inf), ends)
        for end, fitted in risks.items():
            now = counted & lost & (ends > begin) & (ends <= end)
            # Somebody must be able to stand for a loss, whatever the learner says.
            risk = fitted + 1e-3 * fitted[counted].mean() + 1e-9
            for part in (
                _stratified(codes, ends, now & ~alone, mass, risk),
                _stratified(0 * codes, later, now & alone, mass, risk),
            ):
                parts.append(replace(part, risk=risk * served))
            begin = end
    return SiteCurves([str(sites) for sites, _, _ in differing], covered, parts)


def _stratified(sites: Ints, ends: Floats, failed: Bools, weights: Floats, risk: Floats) -> _Stratified:
    """At each loss, the inverse chances of the site's survivors grow by as much as was lost."""
    times = np.unique(ends[failed])
    width = len(times) + 1
    own = sites * width + np.searchsorted(times, ends)
    keys, position = np.unique(own[failed], return_inverse=True)
    order = np.argsort(own, kind="stable")
    first, stop = (np.searchsorted(own[order], at) for at in (keys + 1, (keys // width + 1) * width))

    def over_survivors(values: Any) -> Floats:
        running = np.r_[0, np.cumsum((weights * values)[order])]
        return np.asarray(running[stop] - running[first])

    size = over_survivors(1.0)
    some = size > 1e-9
    size = np.where(some, size, 1)
    mean = np.maximum(over_survivors(risk) / size, risk.min())
    spread = np.maximum(over_survivors(risk**2) / size / mean**2 - 1, 1e-9)
    growth = np.where(some, np.log1p(np.bincount(position, weights[failed], len(keys)) / size), 0.0)
    # The step at which exp(step * risk) has the mean exp(growth), taking the risks to have a gamma distribution.
    steps = -np.expm1(-growth * spread) / (spread * mean)
    return _Stratified(sites, risk, times, keys, np.r_[0, np.cumsum(steps)])
