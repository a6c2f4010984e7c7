"""A hazard from any learner of a 0/1 target, at the cost of one model of about as many rows as there are people.

This is case-base sampling. The cases are those who failed. The base is a sample of the person-moments at which
somebody was at risk and did not, drawn in proportion to the marginal hazard, which ignores the covariates. A learner
that tells the two apart, from the covariates and the period, estimates a person's hazard ratio by its odds.
The marginal hazard has a step at every time that occurs, so no time is rounded.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from acupolicy.common.arrays import Bools, Floats, Ints
from acupolicy.nuisance.crossfit import CrossFitter, Role
from acupolicy.nuisance.folds import seed_for
from acupolicy.nuisance.model import FoldedSample, Model, Sample
from acupolicy.study.covariates import Covariates

_PERIOD = "\0period"
# A hazard ratio may differ by quarter of the cases. Ten cases are the usual least for one coefficient.
_PERIODS, _CASES_PER_PERIOD = 4, 10
# Five moments to a case hold five sixths of the information. Past this many, one to a case is plenty.
_MOMENTS_PER_CASE, _MANY_MOMENTS = 5, 10_000
# A learner that is sure of itself must not make a hazard infinite.
_MAX_HAZARD_RATIO = 50.0


@dataclass(frozen=True, eq=False)
class Hazard:
    """``cumulative[j]`` is the marginal cumulative hazard after j of the ``times``, as in Kaplan and Meier's curve.

    Period k holds the times from position ``cuts[k]`` to before ``cuts[k + 1]``. ``baseline_odds`` are the usual odds
    of failing at one time of each period, and ``sampling_odds`` those of a case in the model's case-base sample.
    """

    times: Floats
    cumulative: Floats
    cuts: Ints
    baseline_odds: Floats
    model: Model | None = None
    sampling_odds: float = 1.0

    def curves(self, covariates: Covariates) -> "SurvivalCurves":
        hazard_ratios = np.ones((len(self.baseline_odds), len(covariates)))
        if self.model is not None and len(covariates):
            timed = covariates.with_numbers({_PERIOD: np.zeros(len(covariates))})
            for period, odds in enumerate(self.baseline_odds):
                timed.values[:, -1] = period
                chance = np.clip(self.model.predict(timed), 0, 1 - 1e-9)
                ratio = np.minimum(chance / (1 - chance) / self.sampling_odds, _MAX_HAZARD_RATIO)
                hazard_ratios[period] = np.log1p(ratio * odds) / np.log1p(odds)
        increments = hazard_ratios * np.diff(self.cumulative[self.cuts])[:, None]
        return SurvivalCurves(self, hazard_ratios, np.cumsum(increments, axis=0) - increments)


@dataclass(frozen=True, eq=False)
class SurvivalCurves:
    """``[period, row]``: the hazard as a ratio to the marginal one, and the cumulative hazard before the period."""

    hazard: Hazard
    hazard_ratios: Floats
    cumulative_before: Floats

    def cumulative(self, time: float | Floats) -> Floats:
        """Minus the log of each row's chance of not having failed by the time, which may be its own."""
        passed, cuts = np.searchsorted(self.hazard.times, time, side="right"), self.hazard.cuts
        period = np.searchsorted(cuts[1:-1], passed)
        own: Any = (period, np.arange(len(period))) if np.ndim(time) else period
        since = self.hazard.cumulative[passed] - self.hazard.cumulative[cuts[period]]
        return np.asarray(self.cumulative_before[own] + self.hazard_ratios[own] * since)

    def take(self, rows: Bools) -> "SurvivalCurves":
        return replace(
            self, hazard_ratios=self.hazard_ratios[:, rows], cumulative_before=self.cumulative_before[:, rows]
        )


def marginal_hazard(ends: Floats, failed: Bools, weights: Floats | None) -> Hazard:
    """The same for everybody. A row is at risk before its end, and at it if it ``failed`` there."""
    weights = np.ones(len(ends)) if weights is None else weights
    failed = failed & (weights > 0)
    if not failed.any():
        return Hazard(np.zeros(0), np.zeros(1), np.zeros(2, int), np.ones(1))
    times, position, sizes = np.unique(ends[failed], return_inverse=True, return_counts=True)
    passed = np.bincount(np.searchsorted(times, ends), weights, len(times) + 1)
    survivors, failures = np.cumsum(passed[::-1])[::-1][1:], np.bincount(position, weights[failed])
    # Where all who were left failed, half of one stands for those who might not have.
    odds = failures / np.where(survivors > 0, survivors, failures / sizes / 2)
    cuts = _periods(sizes)
    baseline_odds = np.add.reduceat(odds * sizes, cuts[:-1]) / np.add.reduceat(sizes, cuts[:-1])
    return Hazard(times, np.r_[0, np.cumsum(np.log1p(odds))], cuts, baseline_odds)


def _periods(sizes: Ints) -> Ints:
    """About as many cases in each. A time with a whole period's share of them, such as a last visit, stands alone."""
    n = int(np.clip(sizes.sum() // _CASES_PER_PERIOD, 1, _PERIODS))
    if len(sizes) <= n:
        return np.arange(len(sizes) + 1)
    even = 1 + np.searchsorted(np.cumsum(sizes), np.arange(1, n) * sizes.sum() / n)
    heavy = np.flatnonzero(sizes >= sizes.sum() / n)
    return np.unique(np.r_[0, even, heavy, heavy + 1, len(sizes)])


def fit_hazards(
    learner: Any, data: FoldedSample, failed: Bools, fitter: CrossFitter, role: Role
) -> list[Hazard]:
    """One for each fold. The target is each row's end, as in `marginal_hazard`, which the folds share.

    A handful of cases get that alone.
    """
    sample = data.sample
    hazard, ends, n = marginal_hazard(sample.target, failed, sample.weights), sample.target, len(failed)
    weights = np.ones(n) if sample.weights is None else sample.weights
    cases = np.flatnonzero(failed & (weights > 0))
    passed, cuts = np.searchsorted(hazard.times, ends), hazard.cuts
    cumulative_odds = np.r_[0, np.cumsum(np.expm1(np.diff(hazard.cumulative)))]
    exposure = (
        cumulative_odds[np.clip(passed, cuts[:-1, None], cuts[1:, None])] - cumulative_odds[cuts[:-1, None]]
    ) * (weights > 0)
    fewest = len(cases) - np.bincount(data.folds[cases], minlength=1).max()
    if fewest < _CASES_PER_PERIOD or not exposure.any():
        return [hazard] * data.n_folds
    size = min(max(_MOMENTS_PER_CASE * len(cases), n), max(_MANY_MOMENTS, len(cases)))
    # Even steps through the shuffled rows give each its due, give or take one.
    rng = np.random.default_rng(seed_for(fitter.seed, "hazard", role.name))
    order = rng.permutation(n)
    cumulative_exposure = np.cumsum(exposure[:, order])
    picked = np.searchsorted(
        cumulative_exposure, (np.arange(size) + rng.uniform(0.01, 0.99)) * cumulative_exposure[-1] / size
    )
    rows = np.r_[cases, order[picked % n]]
    periods = np.r_[np.searchsorted(cuts[1:-1], passed[cases], side="right"), picked // n]
    mixed = rng.permutation(len(rows))
    rows, periods, is_case = rows[mixed], periods[mixed], mixed < len(cases)
    # A person's moments must stay together when a learner sets rows aside to validate on.
    moments = Sample(
        sample.covariates.take(rows).with_numbers({_PERIOD: periods.astype(float)}),
        is_case.astype(float),
        None if sample.weights is None else weights[rows],
        rows if sample.clusters is None else sample.clusters[rows],
    )
    folded = FoldedSample(moments, data.folds[rows], np.zeros(len(rows), int), data.n_folds)
    (models,), odds = fitter.fit_models(learner, folded, role), float(cumulative_exposure[-1] / size)
    return [replace(hazard, model=model, sampling_odds=odds) for model in models]
