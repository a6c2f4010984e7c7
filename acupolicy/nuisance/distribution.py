"""The default learner's model of a continuous outcome: its mean, and its chance of exceeding each of many cuts.

The cuts divide the outcome into cells, and each cell gets its normal score. One regression says where a row's
score lies, and another how widely it is spread. That gives a guess at every chance, which a small logistic
regression for each cut corrects. Such a guess misses an outcome whose parts have causes of their own, such as whether
a cost is zero and how large it is otherwise. So each cut also gets a separate ridge regression, on the terms and
shapes of those two, and its chance is the mixture of both that best predicts rows left out.

Every target here is linear in the events, so their doubly robust scores can stand in for them.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from acupolicy.common.arrays import Floats
from acupolicy.common.estimate import weighted_mean
from acupolicy.data.blocks import blocks_of
from acupolicy.data.covariates import Covariates
from acupolicy.nuisance.model import Purpose, Sample
from acupolicy.nuisance.ridge import Regressors, Ridge, fit_ridge, links
from acupolicy.nuisance.ridge_trees import RidgeTrees, fit_on, regressors_of

# With fewer cuts, a model of its own for each costs no more.
MIN_CUTS = 3
# A logistic curve of this slope is nearly the normal one.
_SLOPE = 1.7
_MIN_SPREAD = 0.15
# The corrections and the mixtures have few parameters, and learn from at most so many rows.
_CALIBRATION_ROWS = 10_000
# A needless shape would be shared by every cut.
_ENTRY_THRESHOLD = 1.0
# A cut's own mixture and that of all cuts count alike where its two predictions have this sum of squared gaps.
_MIXTURE_SHRINKAGE = 2.0
_NEWTON_STEPS = 8
# The prior standard deviation of each correction, in log odds.
_CALIBRATION_PRIOR_SD = 0.3


@dataclass(frozen=True, eq=False)
class Guess:
    """The ``cuts`` and the usual ``spread`` about a row's place, on the scale of normal scores."""

    cuts: Floats
    spread: float

    def log_odds(self, place: Floats, stretch: Floats) -> Floats:
        """``[cut, row]``. A row's spread is ``1 + stretch`` times the usual one."""
        slopes = _SLOPE / self.spread * _narrowness(stretch)
        distances = place.astype(np.float32) - self.cuts[:, None].astype(np.float32)
        return np.asarray(distances * slopes.astype(np.float32))

    def terms(self, mean: Floats, place: Floats, stretch: Floats) -> Floats:
        """``[term, row]``: what the corrections read."""
        narrower, position, skew = _narrowness(stretch) - 1, place / self.spread, (mean - place) / self.spread
        terms = [np.ones(len(place)), position, place * position, skew, 2 * narrower, narrower * position]
        return np.array(terms, np.float32)


@dataclass(frozen=True, eq=False)
class Separate:
    """A ridge regression for each cut. One of scores was fitted in units of its ``scale`` from its ``centre``."""

    ridges: list[Ridge]
    binary: bool
    centres: Floats
    scales: Floats

    def chances(self, links: Floats) -> Floats:
        return _logistic(links) if self.binary else np.clip(self.centres + self.scales * links, 0, 1)


@dataclass(frozen=True, eq=False)
class Distribution:
    """``mixing_weights`` is the weight of the corrected guess at each cut. The separate models have the rest."""

    mean: RidgeTrees
    place: Ridge
    stretch: Ridge
    guess: Guess
    corrections: Floats
    separate: Separate
    mixing_weights: Floats

    def predict(self, covariates: Covariates) -> Floats:
        """``[row, target]``: the mean, and then the chance of each event."""
        values = np.empty((1 + len(self.corrections), len(covariates)))
        ridges = [self.mean.ridge, self.place, self.stretch, *self.separate.ridges]
        for rows in blocks_of(len(covariates), len(ridges)):
            some = covariates.take(rows)
            (mean, place, stretch), own = np.split(links(ridges, some), [3])
            mean += self.mean.boosted(some)
            terms = self.guess.terms(mean, place, stretch)
            guessed = _logistic(self.guess.log_odds(place, stretch) + self.corrections @ terms)
            values[0, rows] = self.mean.centre + self.mean.scale * mean
            values[1:, rows] = self.mixing_weights * guessed + (
                1 - self.mixing_weights
            ) * self.separate.chances(own)
        return values.T


def fit_distribution(sample: Sample, seed: int, purpose: Purpose) -> Distribution:
    """The sample's targets are the outcome, and then the events that it exceeds each cut, from the lowest."""
    outcome, events = sample._replace(target=sample.target[:, 0].copy()), sample.target.T[1:].copy()
    regressors = regressors_of(outcome)
    mean, mean_fit = fit_on(regressors, outcome, False, seed, purpose)
    weights, some = regressors.weights, slice(None, None, 1 + len(sample.target) // _CALIBRATION_ROWS)
    cuts, levels = _normal_scores(events @ weights / weights.sum())
    scores = levels[0] + np.diff(levels) @ events
    place = fit_ridge(regressors, scores, False, _ENTRY_THRESHOLD)
    # A row's own outcome flatters the fit to it, and what follows would take that for precision.
    places = place.left_out()
    explained = weighted_mean(places * (2 * scores - places), weights)
    guess = Guess(cuts, float(np.sqrt(np.clip(1 - explained, _MIN_SPREAD**2, 1))))
    # How much further from its place a row's score fell than a normal one would have, whose mean distance is 0.8.
    surprises = events - _logistic(guess.log_odds(places, np.zeros(len(places))))
    further = (surprises * np.diff(np.abs(levels[:, None] - places), axis=0)).sum(axis=0) / (
        0.8 * guess.spread
    )
    stretch = fit_ridge(regressors, further, False, _ENTRY_THRESHOLD)
    means = mean_fit.left_out(some) + mean.boosted(sample.covariates.take(some))
    indices = places[some], stretch.left_out(some)
    first, terms = guess.log_odds(*indices), guess.terms(means, *indices)
    corrections, guessed = _corrections(first, terms, events[:, some], weights[some])
    separate, own = _separate(regressors.with_shapes(place.ridge.shapes + stretch.ridge.shapes), events, some)
    mixing_weights = _mixing_weights(guessed - own, events[:, some] - own, weights[some])
    return Distribution(mean, place.ridge, stretch.ridge, guess, corrections, separate, mixing_weights)


def _separate(regressors: Regressors, events: Floats, some: slice) -> tuple[Separate, Floats]:
    """The models, and their chances for ``some`` rows had each been left out."""
    binary, ridges, left_out = bool(((events == 0) | (events == 1)).all()), [], []
    centres, scales = events.mean(axis=1, keepdims=True), events.std(axis=1, keepdims=True) + 1e-9
    for target in events if binary else (events - centres) / scales:
        fit = fit_ridge(regressors, target, binary, None)
        ridges.append(fit.ridge)
        left_out.append(fit.left_out(some))
    separate = Separate(ridges, binary, centres, scales)
    return separate, separate.chances(np.array(left_out))


def _mixing_weights(gaps: Floats, errors: Floats, weights: Floats) -> Floats:
    """``[cut, 1]``: the share of the ``gaps`` between two predictions that best explains the ``errors`` of one."""
    found, possible = (gaps * errors) @ weights, np.square(gaps) @ weights + 1e-12
    pooled = found.sum() / possible.sum()
    return np.asarray(
        np.clip((found + _MIXTURE_SHRINKAGE * pooled) / (possible + _MIXTURE_SHRINKAGE), 0, 1)[:, None]
    )


def _normal_scores(shares: Floats) -> tuple[Floats, Floats]:
    """From the share of rows above each cut: where the cuts lie in a normal distribution, and each cell's mean."""
    edge = 1e-4 * np.arange(1, len(shares) + 1)
    below = np.sort(np.clip(1 - shares, 0, 1)) * (1 - edge[-1] - edge[0]) + edge  # No cell is left empty.
    cuts = ndtri(below)
    density = np.exp(-(cuts**2) / 2) / np.sqrt(2 * np.pi)
    return cuts, -np.diff(density, prepend=0, append=0) / np.diff(below, prepend=0, append=1)


def _corrections(guessed: Floats, terms: Floats, events: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """``[cut, term]``, by Newton's method for all cuts at once, and each row's chances had it been left out."""
    k, events, weights = len(terms), events.astype(np.float32), weights.astype(np.float32)
    pairs, weighted = (terms[:, None] * (terms * weights)).reshape(k * k, -1), terms * weights
    corrections, prior = np.zeros((len(events), k), np.float32), np.zeros(0)
    for _ in range(_NEWTON_STEPS):
        chances = _logistic(guessed + corrections @ terms)
        residuals, variances = events - chances, chances * (1 - chances)
        if not len(prior):
            # Scores are noisier than the events that they stand for, and so count for less.
            noise = np.maximum(1, (np.square(residuals) @ weights) / (variances @ weights + 1))
            prior = noise[:, None].astype(np.float64) / _CALIBRATION_PRIOR_SD**2
        information = (variances @ pairs.T).reshape(-1, k, k) + prior[:, None] * np.eye(k)
        slopes = residuals @ weighted.T - prior * corrections
        steps = np.linalg.solve(information, slopes[:, :, None])[:, :, 0]
        corrections += steps / np.maximum(1, np.abs(steps).sum(axis=1, keepdims=True))
        if (steps * slopes).sum(axis=1).max() < 1:
            break
    leverage = np.linalg.inv(information).reshape(-1, k * k) @ pairs
    own_part = leverage * residuals / np.maximum(0.1, 1 - leverage * variances)
    return np.asarray(corrections), _logistic(guessed + corrections @ terms - own_part)


def _narrowness(stretch: Floats) -> Floats:
    return np.asarray(1 / np.clip(1 + stretch, 0.3, 3))


def _logistic(log_odds: Floats) -> Floats:
    """The logistic function, in the form that NumPy is quickest at."""
    return np.asarray(0.5 + 0.5 * np.tanh(0.5 * log_odds))
