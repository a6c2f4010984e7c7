"""A stand-in for a censored outcome, which is unbiased if the hazard of the event or that of censoring is right.

Let Q(t) be the chance of being free of the event at the horizon for one who is free at t, and G(t) the chance of
not having been censored by t. A row starts at Q(0), gains dQ / G for as long as it is followed, and loses Q / G if
it has the event. That is the augmented inverse-probability-of-censoring estimator, summed by parts. A competing
event leaves the row free for good, so it gains (1 - Q) / G, and Q then comes from both cause-specific hazards.

Q is held constant within each cell of a grid, and G is taken at the exact times. So with G right there is no bias
on any grid. With Q alone right there is none if each time has a cell, and otherwise only what Q's change within a
cell leaves once it is centred on the censoring there.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from acupolicy.common.arrays import Bools, Floats
from acupolicy.common.parallel import run_tasks
from acupolicy.nuisance.crossfit import UNSEEN_FOLD, CrossFitter, FoldModels, Role
from acupolicy.nuisance.hazards import Hazard, SurvivalCurves, fit_hazards, marginal_hazard
from acupolicy.nuisance.model import FoldedSample, Purpose, Sample
from acupolicy.nuisance.site_loss import SiteCurves, period_ends, site_curves, sites_that_differ
from acupolicy.study.covariates import Covariates
from acupolicy.study.follow_up import FollowUp
from acupolicy.study.study import Study

# Q changes little within one of so many cells, and each costs a pass over the rows.
_CELLS = 32
# The retention only serves rough weights, so a few times will do.
_QUANTILES = (np.arange(8) + 0.5) / 8


class Learners(NamedTuple):
    """Those of the ``outcome`` and of its ``loss``. Without ``outcome_models`` no covariate predicts the outcome.

    ``clip`` is the least chance of being seen that is allowed.
    """

    outcome: Any
    loss: Any
    outcome_models: bool
    clip: float


@dataclass(frozen=True, eq=False)
class EventCurves:
    """The cause-specific hazards of the event of ``interest`` and of ``competing`` events. At a tie it is first."""

    interest: SurvivalCurves
    competing: SurvivalCurves | None = None

    def take(self, rows: Bools) -> "EventCurves":
        return EventCurves(self.interest.take(rows), self.competing and self.competing.take(rows))

    def prospects(self, times: list[float]) -> list[Floats]:
        """Q at each time. With competing events, this is Aalen and Johansen's recursion back from the horizon."""
        first, second = self.interest, self.competing
        if second is None:
            whole = first.cumulative(np.inf)
            return [np.exp(first.cumulative(time) - whole) for time in times]
        jumps = np.union1d(first.hazard.times, second.hazard.times)
        grid = np.unique([*jumps[:: 1 + len(jumps) // (2 * _CELLS)], *times, np.inf])
        sizes = np.maximum(1, np.diff(np.searchsorted(jumps, grid, side="right")))
        later = first.cumulative(np.inf), second.cumulative(np.inf)
        risk = np.zeros(len(later[0]))
        found = {np.inf: 1 - risk}
        for time, size in zip(grid[-2::-1], sizes[::-1], strict=True):
            now = first.cumulative(time), second.cumulative(time)
            own, other = later[0] - now[0], later[1] - now[1]
            # In a step of many times, about half of the competing hazard comes first. In a step of one, none does.
            risk = -np.expm1(-own) * np.exp(-other * (1 - 1 / size) / 2) + np.exp(-own - other) * risk
            later, risk = now, np.minimum(risk, 1)
            if time in times:
                found[time] = 1 - risk
        return [found[time] for time in times]


@dataclass(frozen=True, eq=False)
class ChanceAtHorizon:
    """The model of a good outcome that the hazards of the events imply."""

    hazard: Hazard
    competing: Hazard | None
    free_is_good: bool

    def curves(self, covariates: Covariates) -> EventCurves:
        return EventCurves(
            self.hazard.curves(covariates),
            None if self.competing is None else self.competing.curves(covariates),
        )

    def predict(self, covariates: Covariates) -> Floats:
        (free,) = self.curves(covariates).prospects([-np.inf])
        return free if self.free_is_good else 1 - free


class Completed(NamedTuple):
    """One arm's part.

    For every row: the ``means`` of a good outcome, the chance of being ``followed`` to the horizon, and that of being
    followed at the `outcome_quantile_times`, its ``retention``. For the arm's own rows alone: the stand-in for the
    ``outcome``, and the chance of having been followed ``so_far``. The censoring is adjusted for ``sites``.
    """

    means: Floats
    followed: Floats
    retention: Floats
    outcome: Floats
    so_far: Floats
    models: FoldModels
    sites: list[str]


def tie_free_ends(follow_up: FollowUp) -> Floats:
    """When each row left. Censoring comes just after the events of its time, and who reached the horizon stays."""
    left = np.where(follow_up.censored, np.nextafter(follow_up.time, np.inf), np.inf)
    return np.where(follow_up.had_event, follow_up.time, left)


def make_cells(times: Floats, censored: Bools, horizon: float) -> tuple[Floats, Floats]:
    """Each cell's last time, and its middle: that of the censoring in it, or else of all its times."""
    edges = np.unique(times)
    if len(edges) > _CELLS:
        edges = np.quantile(times, np.arange(1, _CELLS + 1) / _CELLS, method="inverted_cdf")
    edges = np.unique([*edges, horizon])
    middles = edges.copy()
    for known in (np.sort(times), np.sort(times[censored])):
        stops = np.searchsorted(known, edges, side="right")
        starts = np.r_[0, stops[:-1]]
        middles[stops > starts] = known[((starts + stops) // 2)[stops > starts]]
    return edges, middles


def outcome_quantile_times(hazard: Hazard, horizon: float) -> Floats:
    """Times that each settle as much of the outcome, by the overall Q. With no event, they are evenly spaced.

    Events come all along the way, so one weighs far less than 1 / G at the horizon.
    """
    if len(hazard.times) == 0:
        return _QUANTILES * horizon
    prospects = np.exp(hazard.cumulative - hazard.cumulative[-1])
    marks = prospects[0] + _QUANTILES * (1 - prospects[0])
    return np.asarray(hazard.times[np.searchsorted(prospects[1:], marks)])


def free_at_horizon(
    follow_up: FollowUp,
    rows: Bools,
    event: EventCurves,
    censoring: SurvivalCurves | SiteCurves,
    cells: tuple[Floats, Floats],
    clip: float,
) -> Floats:
    """For these ``rows``, the stand-in for being free of the event of interest."""
    ends, most = tie_free_ends(follow_up)[rows], -np.log(clip)
    prospect, *prospects = event.prospects([*cells[1], np.inf])
    value, at_end = prospect.copy(), prospect.copy()
    for edge, later in zip(np.nextafter(cells[0], np.inf), prospects, strict=True):
        stays = ends > edge
        value += stays * (later - prospect) * np.exp(np.minimum(censoring.cumulative(edge), most))
        np.copyto(at_end, later, where=stays)
        prospect = later
    jump = follow_up.had_event[rows] * (follow_up.competing[rows] - at_end)
    return np.asarray(value + jump * np.exp(np.minimum(censoring.cumulative(ends), most)))


def complete_arm(
    study: Study, members: Bools, covariates: Covariates, fitter: CrossFitter, learners: Learners
) -> Completed:
    """Cross-fitted on the arm's ``members``, and averaged over the repeats."""
    each = fitter.each_repeat(lambda own: _complete_once(study, members, covariates, own, learners))
    means, followed, retention, outcome, so_far = np.mean([own[:5] for own in each], axis=0)
    models = FoldModels.joined(own.models for own in each)
    return Completed(means, followed, retention, outcome, so_far, models, each[0].sites)


def _complete_once(
    study: Study, members: Bools, covariates: Covariates, fitter: CrossFitter, learners: Learners
) -> Completed:
    """Rows that no model learns from get the mean over the folds."""
    follow_up = study.follow_up
    assert follow_up is not None
    ends, censored = tie_free_ends(follow_up), follow_up.censored
    competed = follow_up.had_event & follow_up.competing
    unseen, n_folds = fitter.folds == UNSEEN_FOLD, int(fitter.folds.max()) + 1
    shares = np.where(unseen, n_folds, 1)

    usable = members & ~unseen
    sample = Sample(covariates, ends, fitter.weights, fitter.clusters).take(usable)
    data = FoldedSample(sample, fitter.folds[usable], np.zeros(usable.sum(), int), n_folds)
    purpose: Purpose = "outcome" if study.propensities is None else "trial outcome"

    def of_event(failed: Bools, until: Floats, label: str) -> Sequence[Hazard]:
        if not learners.outcome_models:
            return [marginal_hazard(until[usable], failed[usable], sample.weights)] * n_folds
        role = Role(purpose, f"hazard of {label}", "the model of events")
        return fit_hazards(learners.outcome, data.with_target(until[usable]), failed[usable], fitter, role)

    until = np.where(competed, np.nextafter(ends, np.inf), ends)
    events = of_event(follow_up.had_event_of_interest, until, "the event")
    competing = of_event(competed, ends, "competing events") if competed[usable].any() else []
    role = Role("propensity", "hazard of censoring", "the model of censoring")
    losses = fit_hazards(learners.loss, data, censored[usable], fitter, role)

    free_is_good = follow_up.labels.free_is_good
    models = [ChanceAtHorizon(*hazards, free_is_good) for hazards in zip_longest(events, competing)]
    predicted = [unseen | (fitter.folds == fold) for fold in range(n_folds)]

    def predict(_: None, fold: int) -> tuple[EventCurves, SurvivalCurves]:
        theirs = covariates.take(predicted[fold])
        return models[fold].curves(theirs), losses[fold].curves(theirs)

    curves, by_site = run_tasks(predict, None, range(n_folds), n_jobs=fitter.n_jobs, where="here"), None
    if differing := sites_that_differ(study, members, censored, unseen):
        periods = period_ends(ends[usable & censored])
        risks = np.zeros((len(periods), len(ends)))
        for rows, (_, leaving) in zip(predicted, curves, strict=True):
            risks[:, rows] += np.diff([leaving.cumulative(end) for end in periods], axis=0, prepend=0)
        by_period = dict(zip(periods, risks / shares, strict=True))
        by_site = site_curves(differing, ends, censored, fitter.weights, by_period)

    def complete(_: None, fold: int) -> Floats:
        rows, (event, leaving) = predicted[fold], curves[fold]
        censoring = leaving if by_site is None else replace(by_site.take(rows), fitted=leaving)
        values, own, mine = np.zeros((5, rows.sum())), members[rows], members & rows
        values[:2] = *event.prospects([-np.inf]), np.exp(-censoring.cumulative(np.inf))
        telling = outcome_quantile_times(events[fold], follow_up.horizon)
        values[2] = np.mean([np.exp(-censoring.cumulative(time)) for time in telling], axis=0)
        left, censoring = usable & ~rows & ~follow_up.reached, censoring.take(own)
        cells = make_cells(follow_up.time[left], censored[left], follow_up.horizon)
        values[3, own] = free_at_horizon(follow_up, mine, event.take(own), censoring, cells, learners.clip)
        values[4, own] = np.exp(-censoring.cumulative(ends[mine]))
        return values

    total = np.zeros((5, len(ends)))
    completed = run_tasks(complete, None, range(n_folds), n_jobs=fitter.n_jobs, where="here")
    for rows, values in zip(predicted, completed, strict=True):
        total[:, rows] += values
    means, followed, retention, outcome, so_far = total / shares
    if not free_is_good:
        means, outcome = 1 - means, 1 - outcome
    retention, so_far = (np.maximum(chance, learners.clip) for chance in (retention, so_far))
    by_fold, sites = FoldModels([[model] for model in models]), by_site.names if by_site else []
    return Completed(means, followed, retention, outcome, so_far, by_fold, sites)
