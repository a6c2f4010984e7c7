"""A stand-in for a censored outcome, which is unbiased if the hazard of the event or that of censoring is right.

Let Q(t) be the chance of being free of the event at the horizon for one who is free at t, and G(t) the chance of
not having been censored by t. A row starts at Q(0), gains dQ / G for as long as it is followed, and loses Q / G if
it has the event. That is the augmented inverse-probability-of-censoring estimator, summed by parts.

Q is held constant within each cell of a grid, and G is taken at the exact times. So with G right there is no bias
on any grid. With Q alone right there is none if each time has a cell, and otherwise only what Q's change within a
cell leaves once it is centred on the censoring there.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from acupolicy.common.arrays import Bools, Floats
from acupolicy.common.parallel import run_tasks
from acupolicy.data.covariates import Covariates
from acupolicy.data.follow_up import FollowUp
from acupolicy.nuisance.crossfit import UNSEEN_FOLD, CrossFitter, FoldModels
from acupolicy.nuisance.folds import seed_for
from acupolicy.nuisance.hazards import Hazard, SurvivalCurves, fit_hazard, marginal_hazard
from acupolicy.nuisance.model import Model, Sample

_CELLS = 32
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
class ChanceAtHorizon:
    """The model of a good outcome that a hazard of the event implies."""

    hazard: Hazard
    event_is_good: bool

    def predict(self, covariates: Covariates) -> Floats:
        free = np.exp(-self.hazard.curves(covariates).cumulative(np.inf))
        return 1 - free if self.event_is_good else free


class Completed(NamedTuple):
    """One arm's part.

    For every row: the ``means`` of a good outcome, the chance of being ``followed`` to the horizon, and that of being
    followed at the `outcome_quantile_times`, its ``retention``. For the arm's own rows alone: the stand-in for the
    ``outcome``, and the chance of having been followed ``so_far``.
    """

    means: Floats
    followed: Floats
    retention: Floats
    outcome: Floats
    so_far: Floats
    models: FoldModels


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
    ends: Floats,
    had_event: Bools,
    event: SurvivalCurves,
    censoring: SurvivalCurves,
    cells: tuple[Floats, Floats],
    clip: float,
) -> Floats:
    """The stand-in for being free of the event, from the `tie_free_ends`."""
    edges, middles = np.nextafter(cells[0], np.inf), cells[1]
    whole, most = event.cumulative(np.inf), -np.log(clip)
    prospect = np.exp(event.cumulative(middles[0]) - whole)
    value, at_end = prospect.copy(), prospect.copy()
    for edge, middle in zip(edges, [*middles[1:], np.inf], strict=True):
        stays, later = ends > edge, np.exp(event.cumulative(middle) - whole)
        value += stays * (later - prospect) * np.exp(np.minimum(censoring.cumulative(edge), most))
        np.copyto(at_end, later, where=stays)
        prospect = later
    return np.asarray(value - had_event * at_end * np.exp(np.minimum(censoring.cumulative(ends), most)))


def complete_arm(
    follow_up: FollowUp, members: Bools, covariates: Covariates, fitter: CrossFitter, learners: Learners
) -> Completed:
    """Cross-fitted on the arm's ``members``. Rows that no model learns from get the mean over the folds."""
    ends, had_event, censored = tie_free_ends(follow_up), follow_up.had_event, follow_up.censored
    unseen, n_folds = fitter.folds == UNSEEN_FOLD, int(fitter.folds.max()) + 1

    def fit_fold(_: None, fold: int) -> tuple[Bools, Floats, Model]:
        learning, seed = members & ~unseen & (fitter.folds != fold), seed_for(fitter.seed, "hazard", fold)
        sample = Sample(covariates, ends, fitter.weights, fitter.clusters).take(learning)
        hazard = (
            fit_hazard(learners.outcome, sample, had_event[learning], seed, "outcome")
            if learners.outcome_models
            else marginal_hazard(sample.target, had_event[learning], sample.weights)
        )
        leaving = fit_hazard(learners.loss, sample, censored[learning], seed + 1, "propensity")
        left = learning & (had_event | censored)
        cells = make_cells(follow_up.time[left], censored[left], follow_up.horizon)
        rows = unseen | (fitter.folds == fold)
        event, censoring = (one.curves(covariates.take(rows)) for one in (hazard, leaving))
        values, own, mine = np.zeros((5, rows.sum())), members[rows], members & rows
        values[:2] = np.exp([-event.cumulative(np.inf), -censoring.cumulative(np.inf)])
        telling = outcome_quantile_times(hazard, follow_up.horizon)
        values[2] = np.mean([np.exp(-censoring.cumulative(time)) for time in telling], axis=0)
        event, censoring = event.take(own), censoring.take(own)
        values[3, own] = free_at_horizon(ends[mine], had_event[mine], event, censoring, cells, learners.clip)
        values[4, own] = np.exp(-censoring.cumulative(ends[mine]))
        return rows, values, ChanceAtHorizon(hazard, follow_up.event_is_good)

    fits = run_tasks(fit_fold, None, range(n_folds), n_jobs=fitter.n_jobs, where="here")
    total = np.zeros((5, len(ends)))
    for rows, values, _ in fits:
        total[:, rows] += values
    means, followed, retention, outcome, so_far = total / np.where(unseen, n_folds, 1)
    if follow_up.event_is_good:
        means, outcome = 1 - means, 1 - outcome
    retention, so_far = (np.maximum(chance, learners.clip) for chance in (retention, so_far))
    models = FoldModels([[model] for _, _, model in fits])
    return Completed(means, followed, retention, outcome, so_far, models)
