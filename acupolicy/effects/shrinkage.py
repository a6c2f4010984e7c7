"""Scores with most of their noise taken out, for a rule that should do well for new people."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from acupolicy.common.arrays import Bools, Floats, Ints
from acupolicy.common.estimate import effective_size, variance_of_mean, weighted_mean
from acupolicy.effects.heteroskedasticity import precision_weights
from acupolicy.effects.pooled_outcome import with_pooled_outcome_model
from acupolicy.effects.single_effects import fit_effects
from acupolicy.scores.rare_events import are_chances
from acupolicy.scores.table import ScoreTable
from acupolicy.study.axes import BINS, RankedCovariates, as_ranks
from acupolicy.study.binning import rank_values
from acupolicy.study.covariates import Covariates

# IPW scores are noisier than any binary outcome, but its effects are no larger for that.
_MAX_BINARY_SD = 0.45
# The raw scores count as much as the model at this many rows, so that no pattern is ruled out for good.
_PRIOR_SAMPLE_SIZE = 300_000
# In standard errors of the sum of rewards: what any rule must earn over a constant one, and each leaf over none.
# Both rise as the raw scores count more.
_SPLIT_PENALTY, _LEAF_PENALTY, _RAW_SCORE_PENALTY = 0.2, 0.04, 0.9
# Among several arms there is nearly always a close pair, which a faint pattern could tell apart.
_MULTI_ARM_SPLIT_PENALTY = 0.5
# In standard errors: an average effect is cut to this share up to the first, and is taken as it is from the second.
_UNCLEAR_SHARE, _UNCLEAR, _CLEAR = 0.3, 1.0, 2.0
# How much a covariate's hold on the baseline outcome counts, beside its hold on the effect.
_PROGNOSTIC_WEIGHT = 0.03


@dataclass(frozen=True)
class Penalties:
    """What a rule must earn over the better constant one, and what each further ``leaf`` must earn."""

    first: float
    leaf: float


@dataclass(frozen=True, eq=False)
class ShrunkenEffects:
    """``scores`` stand in for the raw ones. They estimate nothing.

    ``features`` are the covariates that matter most to the model, by the ``importance`` of their axes.
    ``spread`` is the standard error of the sum of the effect's scores, and ``side_spreads`` has each side effect's.
    """

    scores: ScoreTable
    features: list[str]
    importance: Floats
    spread: float
    side_spreads: dict[str, float]

    def penalties(self, per_effect: float, prices: Mapping[str, float]) -> Penalties:
        """In sums of rewards, if those rise by ``per_effect`` with the effect."""
        raw = _RAW_SCORE_PENALTY * self.scores.raw_share
        first = _MULTI_ARM_SPLIT_PENALTY if self.scores.coding.several else _SPLIT_PENALTY
        spread = math.hypot(
            per_effect * self.spread, *(prices[name] * own for name, own in self.side_spreads.items())
        )
        return Penalties(*(spread * (penalty + raw) for penalty in (first, _LEAF_PENALTY)))


def shrink(
    raw: ScoreTable, covariates: Covariates, top_k: int | None = None, deep: bool = True
) -> ShrunkenEffects:
    """The same for every utility: only the effects are modelled anew, around the fitted mean of the arms.

    For ``deep``, see `fit_effects`.
    """
    scores = with_pooled_outcome_model(raw, covariates)
    weights = raw.weights
    baseline = scores.fitted_means.mean(axis=1)
    baseline = baseline + weighted_mean(scores.gammas.mean(axis=1) - baseline, weights)
    chances = scores.coding.binary and are_chances(scores.fitted_means)
    ranked = as_ranks(covariates)
    ranks = _with_baseline(ranked, baseline if scores is raw else _cell_means(ranked.ranks, baseline))
    ip_weights = (
        np.full(scores.gammas.shape, float(scores.n_arms)) if raw.ip_weights is None else raw.ip_weights
    )
    patterns, parts = _patterns(scores, ip_weights, weights, ranks, ranked.prior, chances, deep)

    effects, errors = np.zeros(patterns.shape), []
    for arm, seen in enumerate(scores.effects, 1):
        offered = scores.rows_offered(arm)
        # A score's variance goes with the sum of 1 / propensity over its two arms.
        own = offered * weights / (ip_weights[:, arm] + ip_weights[:, 0])
        pattern = offered * (patterns[:, arm] - patterns[:, 0])
        own = own * _inverse_variances(
            ranks, np.sqrt(own) * (seen - weighted_mean(seen, own)), offered, chances
        )
        pattern = pattern + offered * _beyond_patterns(raw, arm, seen, pattern, own)
        error = math.sqrt(variance_of_mean(seen - pattern, own / own.mean(), scores.clusters))
        effects[:, arm] = pattern + offered * _shrunken_average(weighted_mean(seen - pattern, own), error)
        errors.append(math.sqrt(variance_of_mean(seen - pattern, scores.sample_weight, scores.clusters)))

    means = baseline[:, None] + effects - effects.mean(axis=1, keepdims=True)
    means = np.clip(means, 0, 1) if chances else means
    effective_n = effective_size(
        weights if scores.clusters is None else np.bincount(scores.clusters, weights)
    )
    raw_share = effective_n / (effective_n + _PRIOR_SAMPLE_SIZE)
    bounds = None if raw.bounds is None else _shrunken_bounds(raw, effects, weights, raw_share)
    gammas = means + raw_share * (raw.gammas - means)
    side = {name: shrink(raw.side_effect(name), covariates, deep=deep) for name in raw.side_scores}
    shrunken = replace(
        raw,
        gammas=gammas,
        means=means,
        bounds=bounds,
        shrunk_from=raw,
        raw_share=raw_share,
        side_scores={name: own.scores for name, own in side.items()},
    )
    importance = parts + [
        sum(_explained(axis, own) for own in effects.T[1:]) + _PROGNOSTIC_WEIGHT * _explained(axis, baseline)
        for axis in ranks[:-1]
    ]
    spread = float(weights.sum() * np.median(errors))
    for other in (model for model in side.values() if model.scores.steers and model.spread):
        importance = importance + other.importance * (spread / other.spread) ** 2
    order = dict.fromkeys(covariates.names[j] for j in ranked.owners[np.argsort(-importance, kind="stable")])
    features = covariates.names if top_k is None or len(covariates.columns) <= top_k else list(order)[:top_k]
    return ShrunkenEffects(
        shrunken, features, importance, spread, {name: own.spread for name, own in side.items()}
    )


def effect_ranking(
    scores: ScoreTable, arm: int, ranked: RankedCovariates, baseline: Floats, weights: Floats
) -> Floats:
    """Every row's shrunken effect of this arm, by a model that learns only from the rows with ``weights``."""
    effects, learning = scores.effects[arm - 1], weights > 0
    if not np.ptp(effects[learning]):
        return np.zeros(len(effects))
    residuals = effects - weighted_mean(effects, weights)
    noise = math.sqrt((weights * residuals**2).sum() / scores.weights[learning].sum())
    ranks = _with_baseline(ranked, baseline)
    return fit_effects(ranks, ranked.prior, effects, weights, noise, scores.clusters, deep=False)[0]


def _beyond_patterns(raw: ScoreTable, arm: int, seen: Floats, pattern: Floats, weights: Floats) -> Floats:
    """What the outcome models know of the effect, and simple patterns miss, as far as the scores clearly bear it out.

    Their predictions are out of fold, so regressing the scores on them is a fair test.
    """
    if raw.nuisance is None or raw.nuisance.outcomes is None:
        return np.zeros(len(seen))
    gap = raw.nuisance.outcomes[:, arm] - raw.nuisance.outcomes[:, 0] - pattern
    gap, left = (own - weighted_mean(own, weights) for own in (gap, seen - pattern))
    covariance = weighted_mean(gap * left, weights)
    noise = variance_of_mean(gap * left, weights, raw.clusters)
    if not covariance > _CLEAR * math.sqrt(noise):
        return np.zeros(len(seen))
    slope = covariance / weighted_mean(gap**2, weights)
    return np.asarray(gap * min(1.0, slope) * (1 - _CLEAR**2 * noise / covariance**2))


def _inverse_variances(ranks: Ints, residuals: Floats, counted: Bools, chances: bool) -> Floats:
    """A chance varies too little for it to matter who is noisier."""
    inverse = np.ones(len(residuals))
    if not chances:
        inverse[counted] = precision_weights(ranks[:, counted], residuals[counted])
    return inverse


def _cell_means(ranks: Ints, values: Floats) -> Floats:
    """Averaged over the rows whose covariates are alike.

    Among such rows, leave-one-out predictions differ only by the outcome that was left out. Ranking them would
    tell the model of the effect each row's own outcome.
    """
    cells = np.unique(ranks, axis=1, return_inverse=True)[1].ravel()
    return np.asarray(np.bincount(cells, values) / np.bincount(cells))[cells]


def _with_baseline(ranked: RankedCovariates, baseline: Floats) -> Ints:
    return np.vstack([ranked.ranks, rank_values(baseline, BINS)[1]], dtype=np.int8, casting="unsafe")


def _patterns(
    scores: ScoreTable,
    ip_weights: Floats,
    weights: Floats,
    ranks: Ints,
    prior: Floats,
    chances: bool,
    deep: bool,
) -> tuple[Floats, Floats]:
    """``[row, arm]``: how each arm departs from the others, with mean 0. And each axis's part in that.

    Each is fitted against the mean of the others, as far as those are fitted, so that their noise averages out.
    The clearest goes first. Of two arms, the second tells all.
    """
    patterns, parts = np.zeros(scores.gammas.shape), np.zeros(len(prior))
    contrasts = (np.eye(scores.n_arms) * scores.n_arms - 1) / (scores.n_arms - 1)

    def signal_strength(arm: int) -> float:
        values = scores.gammas @ contrasts[arm]
        return max(_explained(axis, values) for axis in ranks) / float(values.var() + 1e-300)

    for arm in (
        sorted(range(scores.n_arms), key=signal_strength, reverse=True) if scores.coding.several else [1]
    ):
        target, precision = (
            ((scores.gammas - patterns) @ contrasts[arm], 1 / (ip_weights @ contrasts[arm] ** 2))
            if scores.offered is None
            else _against_offered(scores, scores.gammas - patterns, ip_weights, arm)
        )
        counted = precision > 0
        residuals = np.sqrt(precision) * (target - weighted_mean(target, weights * counted))
        inverse_variance = _inverse_variances(ranks, residuals, counted, chances)
        noise = math.sqrt(weighted_mean(residuals**2, weights * counted * inverse_variance))
        unit = min(noise, _MAX_BINARY_SD) if chances else noise
        fitted, own_parts = fit_effects(
            ranks,
            prior,
            target,
            weights * precision * inverse_variance / inverse_variance.mean(),
            unit,
            scores.clusters,
            deep,
        )
        patterns[:, arm], parts = fitted - weighted_mean(fitted, weights), parts + own_parts
    return patterns, parts


def _against_offered(
    scores: ScoreTable, values: Floats, ip_weights: Floats, arm: int
) -> tuple[Floats, Floats]:
    """An arm's values against the mean of the other arms that the row was offered, and the precision of that.

    Average effects are taken off first, or the mere lack of an arm would pass for a pattern in the rest.
    """
    assert scores.offered is not None
    places = np.arange(scores.n_arms)
    others = scores.offered & (places != arm)
    contrasts = (places == arm) - others / np.maximum(1, others.sum(axis=1, keepdims=True))
    levels = [
        (values[rows, k] - values[rows, 0]).mean() if rows.any() else 0.0
        for k, rows in enumerate(scores.offered.T)
    ]
    counted = scores.offered[:, arm] & others.any(axis=1)
    return counted * np.vecdot(values - levels, contrasts), counted / np.vecdot(ip_weights, contrasts**2)


def _shrunken_average(estimate: float, error: float) -> float:
    """Firm shrinkage. An effect that may be chance should not outweigh a pattern, and a clear one must not be withheld.

    >>> [round(_shrunken_average(z, 1.0), 2) for z in (1, 1.5, 2, -3)]
    [0.3, 1.15, 2, -3]
    """
    if not abs(estimate) < _CLEAR * error:
        return estimate
    z = np.interp(abs(estimate) / error, [0, _UNCLEAR, _CLEAR], [0, _UNCLEAR_SHARE * _UNCLEAR, _CLEAR])
    return math.copysign(float(z) * error, estimate)


def _explained(ranks: Ints, values: Floats) -> float:
    sums, sizes = np.bincount(ranks, values - values.mean()), np.bincount(ranks)
    return float((sums**2 / np.maximum(sizes, 1)).sum() / len(values))


def _shrunken_bounds(scores: ScoreTable, effects: Floats, row_weights: Floats, raw_share: float) -> Floats:
    """Bounds that are no function of the means move with the shrunken effect as they did with the fitted one.

    What else varies in them is kept as far as their scores bear it out.
    """
    assert scores.bounds is not None
    bounds, fitted_effects = np.empty(scores.bounds.shape), scores.fitted_means - scores.fitted_means[:, :1]

    def slope(x: Floats, y: Floats, weights: Floats) -> float:
        x = x - weighted_mean(x, weights)
        return weighted_mean(x * y, weights) / (weighted_mean(x * x, weights) + 1e-300)

    for arm, raw in enumerate(scores.effects, 1):
        weights = row_weights * scores.rows_offered(arm)
        for j, (fitted, score) in enumerate(scores.bounds[:, arm - 1].transpose(1, 2, 0)):
            rate = slope(fitted_effects[:, arm], fitted, weights)
            rest, seen = fitted - rate * fitted_effects[:, arm], score - rate * raw
            smooth = rate * effects[:, arm] + np.clip(slope(rest, seen, weights), 0, 1) * rest
            level = weighted_mean(seen, weights) + rate * weighted_mean(effects[:, arm], weights)
            smooth = np.maximum(0, smooth + level - weighted_mean(smooth, weights))
            bounds[:, arm - 1, j] = np.column_stack([smooth, smooth + raw_share * (score - smooth)])
    return bounds
