"""The shrunken model of the effect: small groups, one odds ratio, simple patterns, and what the outcome models add."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from acupolicy.common.arrays import Bools, Floats, Ints
from acupolicy.common.estimate import variance_of_mean, weighted_mean
from acupolicy.effects.noise import PooledModel, precision_weights, with_pooled_outcome_model
from acupolicy.effects.small_groups import Group, offsets_of, refitted, small_groups
from acupolicy.nuisance.axes import BINS, RankedCovariates, histograms
from acupolicy.nuisance.single_effects import SingleEffects, fit_effects
from acupolicy.scores.rare_events import are_chances
from acupolicy.scores.table import ScoreTable
from acupolicy.study.binning import rank_values
from acupolicy.study.covariates import Covariates

# IPW scores are noisier than any binary outcome, but its effects are no larger for that.
_MAX_BINARY_SD = 0.45
# In standard errors: an average effect is cut to this share up to the first, and is taken as it is from the second.
_UNCLEAR_SHARE, _UNCLEAR, _CLEAR = 0.3, 1.0, 2.0
# The prior odds that the average effect is one odds ratio for everybody, and not one difference.
_RATIO_ODDS = 0.5
# A predicted risk errs, so this share of the mean variance is added to everybody's.
_RISK_ERROR = 0.2
# For the same reason, what one ratio adds to a person's effect has a standard error of this share of it.
_RATIO_ERROR = 0.3


class ByRisk(NamedTuple):
    """With this ``chance`` the ``average`` effect is one odds ratio for all, and so goes with risk * (1 - risk).

    That has the mean ``usual``. Any other outcome's risk is its mean's place in its range, so for a count or a cost
    this is nearly one ratio of means.
    """

    chance: float = 0.0
    average: float = 0.0
    usual: float = 1.0

    def at(self, risks: Floats) -> tuple[Floats, Floats]:
        """What that adds to each effect, and the variance of that."""
        added = (_outcome_variances(risks) / self.usual - 1) * self.average
        return self.chance * added, self.chance * (1 - self.chance + _RATIO_ERROR**2) * added**2


class Pattern(NamedTuple):
    """How one arm departs from the others: the sum of these parts, less its ``centre``."""

    groups: list[Group]
    by_risk: ByRisk
    simple: SingleEffects | None
    centre: float


class Remainder(NamedTuple):
    """What an arm's effect has beyond its pattern.

    The outcome models' effect exceeds the pattern by a gap, with the mean ``centre`` and this ``variance``. The scores
    rise with the gap at this ``slope``, of which the share ``kept`` is clear. The ``average`` is not yet shrunk.
    """

    average: float
    shrunken: float
    centre: float = 0.0
    variance: float = 0.0
    slope: float = 0.0
    kept: float = 0.0


@dataclass(frozen=True, eq=False)
class EffectModel:
    """The learning rows' ``baseline``, which is the mean of the arms, and their ``effects[row, arm]``.

    The ``errors`` are those of each treatment's average effect. ``parts`` and ``constant`` are as in `FittedEffects`.
    The outcome lies within the ``limits``, if those are known. If the means are ``chances``, so do they.

    The rest is for new rows. Their baseline is the outcome models' mean, with any ``pooled`` model mixed in, plus the
    ``shift``. It is ranked by the ``cuts``. There are ``patterns`` by arm, and ``remainders`` by treatment.
    """

    baseline: Floats
    effects: Floats
    errors: list[float]
    parts: Floats
    constant: float
    chances: bool
    limits: tuple[float, float] | None
    pooled: PooledModel | None
    shift: float
    cuts: Floats
    patterns: dict[int, Pattern]
    remainders: list[Remainder]

    @property
    def groups(self) -> list[Group]:
        return [group for pattern in self.patterns.values() for group in pattern.groups]


def fit_effect_model(
    raw: ScoreTable, covariates: Covariates, ranked: RankedCovariates, deep: bool, for_new_rows: bool = False
) -> EffectModel:
    """Only the effects are modelled anew, around the fitted mean of the arms. For ``deep``, see `fit_effects`.

    A model ``for_new_rows`` keeps its tables. It reads only those outcome models that can predict from the features.
    """
    (scores, pooled), weights = with_pooled_outcome_model(raw, covariates), raw.weights
    baseline = scores.fitted_means.mean(axis=1)
    baseline = baseline + (shift := weighted_mean(scores.gammas.mean(axis=1) - baseline, weights))
    chances = scores.coding.binary and are_chances(scores.fitted_means)
    outlook = baseline if scores is raw else _cell_means(ranked.ranks, baseline)
    limits = (0.0, 1.0) if chances else _range_of(raw)
    ranks, risks = with_baseline(ranked, outlook), None if limits is None else as_risks(outlook, limits)
    ip_weights = np.full(raw.gammas.shape, float(raw.n_arms)) if raw.ip_weights is None else raw.ip_weights
    found = _patterns(scores, ip_weights, covariates, ranked, ranks, risks, chances, deep, for_new_rows)
    modelled = None if raw.nuisance is None else raw.nuisance.outcomes
    modelled = raw.means if for_new_rows and modelled is not None else modelled

    effects, errors, remainders = np.zeros(found.values.shape), [], []
    for arm, seen in enumerate(scores.effects, 1):
        offered = scores.rows_offered(arm)
        # A score's variance goes with the sum of 1 / propensity over its two arms.
        own = offered * weights / (ip_weights[:, arm] + ip_weights[:, 0])
        if not chances:  # A chance varies too little for it to matter who is noisier.
            own *= precision_weights(ranks, np.sqrt(own) * (seen - weighted_mean(seen, own)), offered)
        pattern = offered * (found.values[:, arm] - found.values[:, 0])
        gap = 0 * pattern if modelled is None else modelled[:, arm] - modelled[:, 0] - pattern
        centre, variance, slope, kept = _borne_out(gap, seen - pattern, own, raw.clusters)
        pattern += offered * kept * (gap - centre)
        error = math.sqrt(variance_of_mean(seen - pattern, own / own.mean(), scores.clusters))
        average = weighted_mean(seen - pattern, own)
        remainders.append(
            Remainder(average, _shrunken_average(average, error), centre, variance, slope, kept)
        )
        effects[:, arm] = pattern + offered * remainders[-1].shrunken
        errors.append(math.sqrt(variance_of_mean(seen - pattern, scores.sample_weight, scores.clusters)))
    for_others = pooled, shift, rank_values(outlook, BINS)[0], found.by_arm, remainders
    return EffectModel(baseline, effects, errors, found.parts, found.constant, chances, limits, *for_others)


def _range_of(scores: ScoreTable) -> tuple[float, float] | None:
    """Of the outcome. Scores that were made elsewhere do not show it."""
    if scores.nuisance is None or not np.ptp(seen := scores.nuisance.observed):
        return None
    return float(seen.min()), float(seen.max())


def as_risks(baseline: Floats, limits: tuple[float, float]) -> Floats:
    return (baseline - limits[0]) / (limits[1] - limits[0])


def arm_means(baseline: Floats, effects: Floats, chances: bool) -> Floats:
    """``[row, arm]``."""
    means = baseline[:, None] + effects - effects.mean(axis=1, keepdims=True)
    return np.asarray(np.clip(means, 0, 1) if chances else means)


def _borne_out(
    gap: Floats, left: Floats, weights: Floats, clusters: Ints | None
) -> tuple[float, float, float, float]:
    """How far the scores bear out what the outcome models know and simple patterns miss. See `Remainder`.

    Those models' predictions are out of fold, so regressing what is ``left`` of the scores on them is a fair test.
    """
    centre = weighted_mean(gap, weights)
    gap, left = gap - centre, left - weighted_mean(left, weights)
    covariance, variance = weighted_mean(gap * left, weights), weighted_mean(gap**2, weights)
    noise = variance_of_mean(gap * left, weights, clusters)
    slope = min(1.0, covariance / variance) if covariance > 0 else 0.0
    is_clear = covariance > _CLEAR * math.sqrt(noise)
    return centre, variance, slope, slope * (1 - _CLEAR**2 * noise / covariance**2) if is_clear else 0.0


def _cell_means(ranks: Ints, values: Floats) -> Floats:
    """Averaged over the rows whose covariates are alike.

    Among such rows, leave-one-out predictions differ only by the outcome that was left out. Ranking them would
    tell the model of the effect each row's own outcome.
    """
    cells = np.unique(ranks.T.copy().view(f"V{len(ranks)}").ravel(), return_inverse=True)[1]
    return np.asarray(np.bincount(cells, values) / np.bincount(cells))[cells]


def with_baseline(ranked: RankedCovariates, baseline: Floats) -> Ints:
    """The ranks as `fit_effects` takes them."""
    return np.vstack([ranked.ranks, rank_values(baseline, BINS)[1]], dtype=np.int8, casting="unsafe")


class _Patterns(NamedTuple):
    """``values[row, arm]``: how each arm departs from the others, with mean 0. Otherwise as in `EffectModel`."""

    values: Floats
    parts: Floats
    by_arm: dict[int, Pattern]
    constant: float


def _patterns(
    scores: ScoreTable,
    ip_weights: Floats,
    covariates: Covariates,
    ranked: RankedCovariates,
    ranks: Ints,
    risks: Floats | None,
    chances: bool,
    deep: bool,
    with_model: bool,
) -> _Patterns:
    """Small groups that clearly differ are set apart first, and simple patterns are fitted to what is left.

    Each arm is fitted against the mean of the others, as far as those are fitted, so that their noise averages out.
    The clearest goes first. Of two arms, the second tells all.
    """
    patterns, parts, weights = np.zeros(scores.gammas.shape), np.zeros(len(ranked.prior)), scores.weights
    by_arm, constant = dict[int, Pattern](), 1.0
    contrasts = (np.eye(scores.n_arms) * scores.n_arms - 1) / (scores.n_arms - 1)

    def clarity(arm: int) -> float:
        values = scores.gammas @ contrasts[arm]
        explained = explained_by_axis(ranks, histograms(ranks) / len(values), values)
        return float(explained.max() / (values.var() + 1e-300))

    for arm in sorted(range(scores.n_arms), key=clarity, reverse=True) if scores.coding.several else [1]:
        left = scores.gammas - patterns
        if scores.offered is None:
            target, precision = left @ contrasts[arm], 1 / (ip_weights @ contrasts[arm] ** 2)
        else:
            target, precision = _against_offered(scores.offered, left, ip_weights, arm)
        counted = precision > 0
        residuals = np.sqrt(precision) * (target - weighted_mean(target, weights * counted))
        steadiness = np.ones(len(target)) if chances else precision_weights(ranks, residuals, counted)
        noise = math.sqrt(weighted_mean(residuals**2, weights * counted * steadiness))
        unit = min(noise, _MAX_BINARY_SD) if chances else noise
        own = weights * precision * steadiness / steadiness.mean()
        searches = scores.n_arms if scores.coding.several else 1
        apart = small_groups(covariates, target, own, scores.clusters, searches, scores.sample_weight)
        target = target - offsets_of(apart, len(target))
        by_risk = ByRisk() if risks is None else _as_odds_ratio(target, risks, own, scores.clusters)
        added = 0.0 if risks is None else by_risk.at(risks)[0]
        target = target - added
        how = scores.clusters, deep, ranked.categories, scores.sample_weight, with_model
        fit = fit_effects(ranks, ranked.prior, target, own, unit, *how)
        apart = refitted(apart, target - fit.values, own)
        fitted = fit.values + added + offsets_of(apart, len(target))
        by_arm[arm] = Pattern(apart, by_risk, fit.model, weighted_mean(fitted, weights))
        patterns[:, arm], parts, constant = fitted - by_arm[arm].centre, parts + fit.parts, fit.constant
        for group in apart:
            axis = np.argmax(ranked.owners == ranked.names.index(group.column))
            parts[axis] += group.excess**2 * group.members.mean()
    return _Patterns(patterns, parts, by_arm, 0.0 if any(own.groups for own in by_arm.values()) else constant)


def _outcome_variances(risks: Floats) -> Floats:
    return np.maximum(risks * (1 - risks), 1e-9)


def _as_odds_ratio(effects: Floats, risks: Floats, weights: Floats, clusters: Ints | None) -> ByRisk:
    """How the effect would vary with one odds ratio for everybody, and the probability of that.

    The average effect sets its size, so far less evidence is needed than for a pattern of any size. That matters for a
    rare outcome, where most of a treatment's benefit goes to the sickest.
    """
    variances = _outcome_variances(risks)
    shape = variances / (usual := weighted_mean(variances, weights))
    # The scores' noise goes with the same variances, so the people at low risk tell most about their own effect.
    precisions = weights / (shape + _RISK_ERROR)
    precisions /= precisions.mean()
    as_difference = effects - weighted_mean(effects, precisions)
    as_ratio = effects - shape * weighted_mean(shape * effects, precisions) / weighted_mean(
        shape**2, precisions
    )
    contrast = shape - weighted_mean(shape, precisions)
    if not (noise := variance_of_mean(contrast * as_difference, precisions, clusters)) > 0:
        return ByRisk()
    saved = weighted_mean(as_difference**2 - as_ratio**2, precisions)
    chance = expit(saved * weighted_mean(contrast**2, precisions) / noise / 2 + math.log(_RATIO_ODDS))
    error = math.sqrt(variance_of_mean(effects, weights / weights.mean(), clusters))
    return ByRisk(float(chance), _shrunken_average(weighted_mean(effects, weights), error), usual)


def _against_offered(offered: Bools, values: Floats, ip_weights: Floats, arm: int) -> tuple[Floats, Floats]:
    """An arm's values against the mean of the other arms that the row was offered, and the precision of that.

    Average effects are taken off first, or the mere lack of an arm would pass for a pattern in the rest.
    """
    places = np.arange(offered.shape[1])
    others = offered & (places != arm)
    contrasts = (places == arm) - others / np.maximum(1, others.sum(axis=1, keepdims=True))
    levels = [
        (values[rows, k] - values[rows, 0]).mean() if rows.any() else 0.0 for k, rows in enumerate(offered.T)
    ]
    counted = offered[:, arm] & others.any(axis=1)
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


def explained_by_axis(ranks: Ints, shares: Floats, values: Floats) -> Floats:
    """For each axis, the variance of the values' means in its bins, which have these ``shares`` of the rows."""
    sums = histograms(ranks, (values - values.mean()) / len(values), shares.shape[1])
    return np.asarray((sums**2 / np.maximum(shares, 1e-300)).sum(axis=1))
