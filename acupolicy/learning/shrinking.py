"""Scores with most of their noise taken out, for a rule that should do well for new people."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import entr

from acupolicy.common.arrays import Floats, Ints
from acupolicy.data.binning import make_grid, rank_values
from acupolicy.data.covariates import Covariates
from acupolicy.learning.effects import fit_effects
from acupolicy.scores.estimate import effective_size, variance_of_mean, weighted_mean
from acupolicy.scores.events import are_chances
from acupolicy.scores.table import ScoreTable

_BINS = 32
# IPW scores are noisier than any binary outcome, but its effects are no larger for that.
_NOISIEST_CHANCE = 0.45
# The raw scores count as much as the model at this many rows, so that no pattern is ruled out for good.
_ROWS_TO_TRUST = 300_000
# In standard errors of the sum of rewards: what any rule must earn over a constant one, and each leaf over none.
# Both rise as the raw scores count more.
_FIRST_PRICE, _LEAF_PRICE, _RAW_PRICE = 0.25, 0.04, 0.9
# How much a covariate's hold on the baseline outcome counts, beside its hold on the effect.
_BASELINE_PART = 0.03


@dataclass(frozen=True)
class Prices:
    """What a rule must earn over the better constant one, and what each further ``leaf`` must earn."""

    first: float
    leaf: float


@dataclass(frozen=True, eq=False)
class Shrunken:
    """``scores`` stand in for the raw ones, which have the ``raw_share`` in them. They estimate nothing.

    ``features`` are the covariates that matter most to the model.
    """

    scores: ScoreTable
    features: list[str]
    raw_share: float
    spread: float

    def prices(self, per_effect: float) -> Prices:
        """In sums of rewards, if those rise by ``per_effect`` with the effect."""
        raw = _RAW_PRICE * self.raw_share
        return Prices(*(per_effect * self.spread * (price + raw) for price in (_FIRST_PRICE, _LEAF_PRICE)))


def shrink(scores: ScoreTable, covariates: Covariates, top_k: int | None = None) -> Shrunken:
    """The same for every utility: only the effect is modelled anew, around the fitted mean of the two arms."""
    weights = np.ones(len(scores)) if scores.sample_weight is None else scores.sample_weight
    baseline = scores.fitted_means.mean(axis=1)
    baseline = baseline + weighted_mean(scores.gammas.mean(axis=1) - baseline, weights)
    # A score's variance goes with the sum of 1 / propensity over the arms.
    precision = np.full(len(scores), 0.25) if scores.reach is None else 1 / scores.reach.sum(axis=1)
    centred = scores.effects - weighted_mean(scores.effects, weights)
    chances = scores.coding.binary and are_chances(scores.fitted_means)
    unit = min(
        math.sqrt(weighted_mean(precision * centred**2, weights)), _NOISIEST_CHANCE if chances else math.inf
    )
    grid = make_grid(covariates, _BINS, rounded=True)
    ranks = np.vstack([grid.ranks.T, rank_values(baseline, _BINS)[1]], dtype=np.int8, casting="unsafe")
    columns = np.array([covariates.names.index(axis.column.name) for axis in grid.axes])
    # A covariate is the likelier to matter the more finely it tells people apart. Its axes share that chance.
    prior = (
        np.array([entr(np.bincount(axis) / len(axis)).sum() + 1e-3 for axis in ranks[:-1]])
        / np.bincount(columns)[columns]
    )
    prior /= prior.sum()
    effects, parts = fit_effects(ranks, prior, scores.effects, weights * precision, unit, scores.clusters)

    means = baseline[:, None] + np.outer(effects, [-0.5, 0.5])
    means = np.clip(means, 0, 1) if chances else means
    worth = effective_size(weights if scores.clusters is None else np.bincount(scores.clusters, weights))
    raw_share = worth / (worth + _ROWS_TO_TRUST)
    bounds = None if scores.bounds is None else _shrunken_bounds(scores, effects, weights, raw_share)
    shrunken = replace(scores, gammas=means + raw_share * (scores.gammas - means), means=means, bounds=bounds)
    holds = parts + [
        _explained(axis, effects) + _BASELINE_PART * _explained(axis, baseline) for axis in ranks[:-1]
    ]
    order = dict.fromkeys(covariates.names[j] for j in columns[np.argsort(-holds, kind="stable")])
    features = covariates.names if top_k is None or len(covariates.columns) <= top_k else list(order)[:top_k]
    spread = float(weights.sum()) * math.sqrt(
        variance_of_mean(scores.effects - effects, scores.sample_weight, scores.clusters)
    )
    return Shrunken(shrunken, features, raw_share, spread)


def _explained(ranks: Ints, values: Floats) -> float:
    sums, sizes = np.bincount(ranks, values - values.mean()), np.bincount(ranks)
    return float((sums**2 / np.maximum(sizes, 1)).sum() / len(values))


def _shrunken_bounds(scores: ScoreTable, effects: Floats, weights: Floats, raw_share: float) -> Floats:
    """Bounds that are no function of the means move with the shrunken effect as they did with the fitted one.

    What else varies in them is kept as far as their scores bear it out.
    """
    assert scores.bounds is not None
    bounds, fitted_effects = np.empty(scores.bounds.shape), np.diff(scores.fitted_means)[:, 0]

    def slope(x: Floats, y: Floats) -> float:
        x = x - weighted_mean(x, weights)
        return weighted_mean(x * y, weights) / (weighted_mean(x * x, weights) + 1e-300)

    for j, (fitted, score) in enumerate(scores.bounds[:, 0].transpose(1, 2, 0)):
        rate = slope(fitted_effects, fitted)
        rest, seen = fitted - rate * fitted_effects, score - rate * scores.effects
        smooth = rate * effects + np.clip(slope(rest, seen), 0, 1) * rest
        smooth = np.maximum(0, smooth + weighted_mean(score - smooth, weights))
        bounds[:, 0, j] = np.column_stack([smooth, smooth + raw_share * (score - smooth)])
    return bounds
