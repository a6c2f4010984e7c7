"""Mix learners by their out-of-fold loss, as a super learner does, and calibrate the mixture.

The folds of cross-fitting serve for this too. Each fold's weights and calibration come from the other folds' rows.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls
from scipy.special import expit, logit

from acupolicy.common.arrays import Floats
from acupolicy.common.blocks import blocks_of
from acupolicy.common.parallel import run_tasks
from acupolicy.errors import import_lightgbm
from acupolicy.nuisance.library import RIDGE, fit_recipes, predict_each, recipes_for
from acupolicy.nuisance.model import FoldedSample, Model, Purpose, effective_weights, is_binary
from acupolicy.nuisance.predictions import r_squared
from acupolicy.nuisance.ridge import mackay_step
from acupolicy.study.covariates import Covariates

STACK = "stack"
# A learner with less weight is not worth its predictions.
_MIN_WEIGHT = 0.02
# A large study first tries every recipe on so many rows, and goes on with those that earn this weight.
_PILOT_ROWS, _MIN_PILOT_WEIGHT = 10_000, 0.1
# Enough knots to follow one steep rise. The curve is slight, so that Newton's method needs few steps.
_KNOTS, _NEWTON_STEPS = 8, 6
# Keeps the log odds of a learner that is sure of itself finite.
_EPSILON = 1e-4
# In log odds: the prior variance of the curve at a knot, as first tried and as leaned to, and that of a common shift.
_INITIAL_VARIANCE, _HYPERPRIOR_VARIANCE, _SHIFT_VARIANCE = 0.3**2, 0.05**2, 0.03**2


@dataclass(frozen=True, eq=False)
class Calibration:
    """A piecewise linear curve that is added to the log odds.

    Early stopping and mixing both flatten a chance that rises steeply, as it does at the pass mark of a checklist.
    """

    knots: Floats
    heights: Floats

    def __call__(self, chances: Floats) -> Floats:
        log_odds = _log_odds(chances)
        return np.asarray(expit(log_odds + np.interp(log_odds, self.knots, self.heights)))


def _log_odds(chances: Floats) -> Floats:
    return np.asarray(logit(np.clip(chances, _EPSILON, 1 - _EPSILON)))


def calibrate(chances: Floats, target: Floats, weights: Floats) -> Calibration:
    """By logistic regression. An empirical-Bayes penalty leaves chances as they are unless the data object."""
    offset = _log_odds(chances)
    knots = np.unique(np.quantile(offset, np.linspace(0, 1, _KNOTS)))
    design = np.column_stack(
        [np.ones(len(offset)), *(np.interp(offset, knots, own) for own in np.eye(len(knots)))]
    )
    heights, variances = np.zeros(1 + len(knots)), np.full(len(knots), _INITIAL_VARIANCE)
    for _ in range(_NEWTON_STEPS):
        fitted = expit(offset + design @ heights)
        information = (design.T * (weights * fitted * (1 - fitted))) @ design
        score = (weights * (target - fitted)) @ design + information @ heights
        groups = np.zeros(len(knots), int)
        step = mackay_step(information, score, variances, groups, _HYPERPRIOR_VARIANCE, 1 / _SHIFT_VARIANCE)
        # Newton's step overshoots where a chance is near 0 or 1.
        heights, variances = heights + np.clip(step.coefficients - heights, -1, 1), step.variances
    return Calibration(knots, heights[0] + heights[1:])


def mixing_weights(predictions: Floats, target: Floats, weights: Floats) -> Floats:
    """The weights, at least 0 and adding up to 1, that give ``[learner, row]`` the least squared error."""
    errors = (predictions - target) * np.sqrt(weights)
    errors /= np.linalg.norm(errors, axis=1).min() or 1.0
    # With the errors for columns, the solution is in proportion to the one whose weights add up to 1.
    mixing = nnls(np.vstack([errors.T, np.ones(len(errors))]), np.r_[np.zeros(len(target)), 1.0])[0]
    mixing *= mixing >= _MIN_WEIGHT * mixing.sum()
    return np.asarray(mixing / mixing.sum())


@dataclass(frozen=True, eq=False)
class Mixture:
    weights: Floats
    members: list[Model]
    calibration: Calibration | None

    def predict(self, covariates: Covariates) -> Floats:
        mixed = np.zeros(len(covariates))
        for rows in blocks_of(len(covariates), 4):
            each = predict_each(self.members, covariates.take(rows))
            mixed[rows] = sum(weight * own for weight, own in zip(self.weights, each, strict=True))
        return mixed if self.calibration is None else self.calibration(mixed)


class LearnerFit(NamedTuple):
    """The share of the variance that a learner explains out of fold, and its mean weight."""

    learner: str
    r_squared: float
    weight: float


def default_members(
    data: FoldedSample, purpose: Purpose, seed: int, n_jobs: int | None
) -> dict[str, list[list[Model]]]:
    """The models ``[arm][fold]`` of each of our own learners."""
    import_lightgbm()  # So that a broken install is named, whatever the size of the study.
    recipes = recipes_for(purpose, data.n_arms > 1)
    if len(data.folds) > 3 * _PILOT_ROWS:
        pilot = data.at_most(_PILOT_ROWS)
        _, fits = stacked(fit_recipes(recipes, pilot, seed, n_jobs), pilot, n_jobs)
        earning = [own.learner for own in fits if own.weight >= _MIN_PILOT_WEIGHT]
        recipes = [own for own in recipes if own is RIDGE or own.name in earning]
    return fit_recipes(recipes, data, seed, n_jobs)


def stacked(
    members: Mapping[str, Sequence[Sequence[Model]]], data: FoldedSample, n_jobs: int | None = 1
) -> tuple[list[list[Model]], list[LearnerFit]]:
    """From each learner's models ``[arm][fold]``: those of their mixture, and how well each did."""
    arms, folds = range(data.n_arms), range(data.n_folds)
    rows = {(arm, fold): data.validating(arm, fold) for fold in folds for arm in arms}

    def models_of(arm: int, fold: int) -> list[Model]:
        return [own[arm][fold] for own in members.values()]

    def predict(_: None, part: tuple[int, int]) -> list[Floats]:
        return predict_each(models_of(*part), data.sample.covariates.take(rows[part]))

    parts = [part for part, own in rows.items() if len(own)]
    predictions = np.hstack(run_tasks(predict, None, parts, n_jobs=n_jobs, where="here"))
    judged = np.concatenate(list(rows.values()))
    target, weights = data.sample.target[judged], effective_weights(data.sample)[judged]
    mixed, mixings, binary = np.zeros(len(judged)), [], is_binary(data.sample.target)
    mixtures: list[list[Model]] = [[] for _ in arms]
    for fold in folds:
        others = data.folds[judged] != fold
        mixings.append(mixing := mixing_weights(predictions[:, others], target[others], weights[others]))
        chances = mixing @ predictions
        curve = calibrate(chances[others], target[others], weights[others]) if binary else None
        mixed[~others] = chances[~others] if curve is None else curve(chances[~others])
        for arm in arms:
            kept = list(compress(models_of(arm, fold), mixing))
            mixtures[arm].append(Mixture(mixing[mixing > 0], kept, curve))
    shares = zip([*members, STACK], [*predictions, mixed], [*np.mean(mixings, axis=0), 1.0], strict=True)
    fits = [LearnerFit(name, r_squared(target, own, weights), float(share)) for name, own, share in shares]
    return mixtures, fits
