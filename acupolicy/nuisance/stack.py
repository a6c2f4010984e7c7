"""Mix learners by their out-of-fold loss, as a super learner does, and calibrate the mixture.

The folds of cross-fitting serve for this too. Each fold's weights and calibration come from the other folds' rows.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls
from scipy.special import expit, logit

from acupolicy.common.arrays import Floats, Ints
from acupolicy.nuisance.empirical_bayes import mackay_step
from acupolicy.nuisance.model import FoldedSample, Model, effective_weights, is_binary
from acupolicy.nuisance.predictions import r_squared
from acupolicy.study.blocks import blocks_of
from acupolicy.study.covariates import Covariates

STACK = "stack"
# A learner with less weight is not worth its predictions.
_MIN_WEIGHT = 0.02
_KNOTS, _NEWTON_STEPS, _EPSILON = 8, 6, 1e-4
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
    members: list[tuple[float, Model]]
    calibration: Calibration | None

    def predict(self, covariates: Covariates) -> Floats:
        mixed = np.zeros(len(covariates))
        for rows in blocks_of(len(covariates), 4):
            some = covariates.take(rows)
            mixed[rows] = sum(weight * model.predict(some) for weight, model in self.members)
        return mixed if self.calibration is None else self.calibration(mixed)


class LearnerFit(NamedTuple):
    """The share of the variance that a learner explains out of fold, and its mean weight."""

    learner: str
    r_squared: float
    weight: float


def stacked(
    members: Mapping[str, Sequence[Sequence[Model]]], data: FoldedSample
) -> tuple[list[list[Model]], list[LearnerFit]]:
    """From each learner's models ``[arm][fold]``: those of their mixture, and how well each did."""
    parts = [(arm, fold) for fold in range(data.n_folds) for arm in range(data.n_arms)]
    rows: list[Ints] = [data.validating(*part) for part in parts]
    covariates, judged = [data.sample.covariates.take(own) for own in rows], np.concatenate(rows)
    predictions = np.array(
        [
            np.concatenate(
                [
                    own[arm][fold].predict(some)
                    for (arm, fold), some in zip(parts, covariates, strict=True)
                    if len(some)
                ]
            )
            for own in members.values()
        ]
    )
    target = data.sample.target[judged]
    folds = data.folds[judged]
    weights = effective_weights(data.sample)[judged]
    mixed, mixings = np.zeros(len(judged)), []
    models: list[list[Model]] = [[] for _ in range(data.n_arms)]
    for fold in range(data.n_folds):
        others = folds != fold
        mixings.append(mixing := mixing_weights(predictions[:, others], target[others], weights[others]))
        chances = mixing @ predictions
        curve = (
            calibrate(chances[others], target[others], weights[others])
            if is_binary(data.sample.target)
            else None
        )
        mixed[~others] = chances[~others] if curve is None else curve(chances[~others])
        for arm, own in enumerate(models):
            weighted = zip(mixing.tolist(), members.values(), strict=True)
            own.append(Mixture([(weight, by_arm[arm][fold]) for weight, by_arm in weighted if weight], curve))
    shares = zip([*members, STACK], [*predictions, mixed], [*np.mean(mixings, axis=0), 1.0], strict=True)
    return models, [
        LearnerFit(name, r_squared(target, own, weights), float(share)) for name, own, share in shares
    ]
