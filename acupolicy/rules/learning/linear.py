"""Search the linear rules: exactly in one or two dimensions, and locally in more."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from acupolicy.common.alerts import ignoring
from acupolicy.common.arrays import Floats
from acupolicy.common.parallel import stop_if_abandoned
from acupolicy.rules.learning.thresholds import CutPath, SortedCuts
from acupolicy.rules.linear import LinearPolicy, project
from acupolicy.rules.policy import trained_on
from acupolicy.rules.thresholds import DIRECTIONS
from acupolicy.study.covariates import Covariates
from acupolicy.study.precision import column_as_typed
from acupolicy.study.terms import design_matrix, learn_terms

# The exact search in two dimensions sorts the points once for each point.
_MAX_POINTS = 20_000
# Directions closer than this, in radians between standardised points, differ by rounding alone.
_COLLINEAR = 1e-10
# Each round gains less than the last, and this many bound the time.
_POLISHING_ROUNDS = 10


class LinearLearner:
    def __init__(self, covariates: Covariates) -> None:
        self._covariates, self._terms = covariates, learn_terms(covariates)
        # Single precision moves points off the lines that they share, and a rule must not cut along that noise.
        self._matrix = np.apply_along_axis(column_as_typed, 0, design_matrix(self._terms, covariates))
        spread = self._matrix.std(axis=0)
        self._scale = np.where(spread > 0, spread, 1.0)
        standard = (self._matrix - self._matrix.mean(axis=0)) / self._scale
        self._points, self._point_of = np.unique(standard, axis=0, return_inverse=True)

    def fit(self, reward: Floats) -> LinearPolicy:
        points, gains = self._points, np.bincount(self._point_of.reshape(-1), reward).astype(np.float64)
        exact = points.shape[1] == 1 or (points.shape[1] == 2 and len(points) <= _MAX_POINTS)
        if points.shape[1] == 1:
            direction = np.ones(1)
        elif exact:
            direction = _best_in_plane(points, gains)
        else:
            direction = _polished(points, gains, _surrogate(points, gains))
        options = [self._best_threshold(sign * direction / self._scale, reward) for sign in (1, -1)]
        _, coefficients, threshold = max(options, key=lambda option: option[0])
        return LinearPolicy(
            terms=self._terms,
            coefficients=tuple(coefficients[: len(self._terms)].tolist()),
            threshold=threshold,
            **trained_on(self._covariates),
            solver="exhaustive search" if exact else "scikit-learn",
            optimal=exact,
            method="" if exact else "weighted logistic regression, then local search",
        )

    def cut_paths(self, policy: Any) -> Iterator[CutPath]:
        """The rule's line, moved without turning, and a cut on each term alone."""
        rows, nobody = np.arange(len(self._matrix)), np.zeros(len(self._matrix), bool)
        for values in (project(self._matrix, np.array(policy.coefficients)), *self._matrix.T):
            sorted_cuts = SortedCuts(values, rows)
            yield from (sorted_cuts.path(nobody, direction) for direction in DIRECTIONS)

    def _best_threshold(self, coefficients: Floats, reward: Floats) -> tuple[float, Floats, float]:
        coefficients = coefficients / (np.abs(coefficients).max() or 1.0)
        value, threshold = _cut_above(project(self._matrix, coefficients), reward)
        if np.isfinite(threshold):
            return value, coefficients, threshold
        return value, np.zeros(len(coefficients)), float(np.sign(threshold))


def _cut_above(values: Floats, gains: Floats) -> tuple[float, float]:
    """The most that the points above a cut can earn, and such a cut, midway between two of them."""
    sorted_cuts = SortedCuts(values, np.arange(len(values)))
    value, k = sorted_cuts.best(gains, "above")
    cut = float(sorted_cuts.cuts[k])
    if np.isfinite(cut):
        following = float(values[sorted_cuts.order[sorted_cuts.sizes[k]]])
        cut = middle if (middle := (cut + following) / 2) < following else cut
    return value, cut


def _best_in_plane(points: Floats, gains: Floats) -> Floats:
    """The normal of a best line.

    Any line can be moved, without changing sides, until it touches exactly one point. So it is enough to turn
    a line through each point in turn, stopping once between each two directions in which other points lie.
    """
    best, best_angle, total = -np.inf, 0.0, gains.sum()
    for pivot in range(len(points) if len(points) > 1 else 0):
        stop_if_abandoned()
        offsets, others = np.delete(points - points[pivot], pivot, axis=0), np.delete(gains, pivot)
        angles = np.arctan2(offsets[:, 1], offsets[:, 0])
        below = angles < 0
        angles[below] += np.pi
        order = np.argsort(angles)
        turned = angles[order]
        # As the line turns past a point, that point changes sides.
        side = others[~below].sum() + np.cumsum(np.where(below, others, -others)[order])
        room = np.diff(turned, append=turned[0] + np.pi)
        earned = np.where(room > _COLLINEAR, np.maximum(side, total - gains[pivot] - side), -np.inf)
        k = int(np.argmax(earned))
        if earned[k] + max(0.0, gains[pivot]) > best:
            best, best_angle = earned[k] + max(0.0, gains[pivot]), turned[k] + room[k] / 2
    return np.array([-np.sin(best_angle), np.cos(best_angle)])


def _surrogate(points: Floats, gains: Floats) -> Floats:
    """A direction from the convex relaxation: classify the sign of the reward, weighted by its size."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import LogisticRegression

    if (gains > 0).all() or not (gains > 0).any():
        return np.zeros(points.shape[1])
    with ignoring(ConvergenceWarning):  # It is only a start.
        model = LogisticRegression(max_iter=500).fit(points, gains > 0, np.abs(gains) / np.abs(gains).mean())
    return np.asarray(model.coef_[0])


def _polished(points: Floats, gains: Floats, direction: Floats) -> Floats:
    """Move one coefficient at a time to its exact best, until none improves."""
    best, cut = _cut_above(project(points, direction), gains)
    for _ in range(_POLISHING_ROUNDS):
        before = best
        for j in range(points.shape[1] if np.isfinite(cut) else 0):
            stop_if_abandoned()
            if not (moving := points[:, j] != 0).any():
                continue
            slope, margin = points[moving, j], project(points, direction)[moving] - cut
            # A step beyond -margin / slope takes a point in if its slope is positive, and out if negative.
            step, trial = -_cut_above(margin / slope, np.sign(slope) * gains[moving])[1], direction.copy()
            trial[j] += step if np.isfinite(step) else 0.0
            value, trial_cut = _cut_above(project(points, trial), gains)
            if value > best and np.isfinite(trial_cut):
                best, cut, direction = value, trial_cut, trial
        if best == before:
            break
    return direction
