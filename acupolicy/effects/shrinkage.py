"""Scores with most of their noise taken out, for a rule that should do well for new people."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from acupolicy.common.arrays import Floats
from acupolicy.common.estimate import effective_size, weighted_mean
from acupolicy.effects.effect_model import arm_means, explained_by_axis, fit_effect_model
from acupolicy.effects.proposals import proposals_of
from acupolicy.effects.small_groups import Group
from acupolicy.nuisance.axes import RankedCovariates, as_ranks
from acupolicy.scores.table import ScoreTable
from acupolicy.study.binning import Proposals
from acupolicy.study.covariates import Covariates

# The raw scores count as much as the model at this many rows, so that no pattern is ruled out for good.
_PRIOR_SAMPLE_SIZE = 300_000
# In standard errors of the sum of rewards: what any rule must earn over a constant one, and each leaf over none.
# Both rise as the raw scores count more.
_SPLIT_PENALTY, _LEAF_PENALTY, _RAW_SCORE_PENALTY = 0.2, 0.03, 0.9
# Without caps, a split is a fault only where the effect does not vary, so its price is in proportion to the chance of
# that. At this chance it is as above. A lower price gains a little where it does vary, and invents splits elsewhere.
_USUAL_CHANCE = 0.4
# Among several arms there is nearly always a close pair, which a faint pattern could tell apart. So the price is
# higher, and only a clear small group waives it.
_MULTI_ARM_SPLIT_PENALTY = 0.5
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
    The small ``groups`` clearly differ from the rest, and a rule may also split as in the ``proposals``.
    ``constant`` is the chance that the effect does not vary.
    """

    scores: ScoreTable
    features: list[str]
    importance: Floats
    spread: float
    side_spreads: dict[str, float]
    groups: list[Group]
    proposals: Proposals
    constant: float

    def penalties(self, per_effect: float, prices: Mapping[str, float], capped: bool) -> Penalties:
        """In sums of rewards, if those rise by ``per_effect`` with the effect."""
        raw = _RAW_SCORE_PENALTY * self.scores.raw_share
        if self.scores.coding.several:
            first = _MULTI_ARM_SPLIT_PENALTY if capped or self.constant else 0.0
        else:
            first = _SPLIT_PENALTY if capped else _SPLIT_PENALTY * self.constant / _USUAL_CHANCE
        spread = math.hypot(
            per_effect * self.spread, *(prices[name] * own for name, own in self.side_spreads.items())
        )
        return Penalties(*(spread * (penalty + raw) for penalty in (first, _LEAF_PENALTY)))


def shrink(
    raw: ScoreTable,
    covariates: Covariates,
    top_k: int | None = None,
    deep: bool = True,
    ranked: RankedCovariates | None = None,
) -> ShrunkenEffects:
    """The same for every utility: only the effects are modelled anew, around the fitted mean of the arms.

    For ``deep``, see `fit_effects`. Give the covariates ``ranked`` too, where several fits can share the binning.
    """
    ranked, weights = ranked or as_ranks(covariates), raw.weights
    fitted = fit_effect_model(raw, covariates, ranked, deep)
    baseline, effects, groups, constant = fitted.baseline, fitted.effects, fitted.groups, fitted.constant
    side = {name: shrink(raw.side_effect(name), covariates, None, deep, ranked) for name in raw.side_scores}
    spread = float(weights.sum() * np.median(fitted.errors))
    share = _raw_share(raw, effects, groups, spread)
    shrunken = _stand_in(raw, arm_means(baseline, effects, fitted.chances), effects, share)
    shrunken = replace(shrunken, side_scores={name: own.scores for name, own in side.items()})

    importance = fitted.parts + _PROGNOSTIC_WEIGHT * explained_by_axis(ranked.ranks, ranked.shares, baseline)
    importance += sum(explained_by_axis(ranked.ranks, ranked.shares, own) for own in effects.T[1:])
    proposals = proposals_of(ranked, np.vstack([effects.T[1:], baseline]), groups)
    for other in (model for model in side.values() if model.scores.steers and model.spread):
        importance += other.importance * (spread / other.spread) ** 2
        proposals, constant = proposals | other.proposals, constant * other.constant
    order = dict.fromkeys(covariates.names[j] for j in ranked.owners[np.argsort(-importance, kind="stable")])
    features = covariates.names if top_k is None or len(covariates.columns) <= top_k else list(order)[:top_k]
    side_spreads = {name: own.spread for name, own in side.items()}
    return ShrunkenEffects(shrunken, features, importance, spread, side_spreads, groups, proposals, constant)


def _raw_share(raw: ScoreTable, effects: Floats, groups: list[Group], spread: float) -> float:
    """It grows with the study, but not so far that the price of its noise would keep a rule from a small group.

    That matters where the group does better on another arm than its neighbours.
    """
    size = effective_size(raw.weights if raw.clusters is None else np.bincount(raw.clusters, raw.weights))
    share = size / (size + _PRIOR_SAMPLE_SIZE)
    for group in groups:
        totals = (raw.weights * group.members) @ effects
        gain = totals.max() - totals[((raw.weights * group.neighbours) @ effects).argmax()]
        if gain > 2 * _LEAF_PENALTY * spread > 0:
            share = min(share, gain / spread / (4 * _RAW_SCORE_PENALTY))
    return share


def _stand_in(raw: ScoreTable, means: Floats, effects: Floats, share: float) -> ScoreTable:
    """The model's means, with this share of the raw scores' noise."""
    bounds = None if raw.bounds is None else _shrunken_bounds(raw, effects, share)
    gammas = means + share * (raw.gammas - means)
    return replace(raw, gammas=gammas, means=means, bounds=bounds, shrunk_from=raw, raw_share=share)


def _shrunken_bounds(scores: ScoreTable, effects: Floats, raw_share: float) -> Floats:
    """Bounds that are no function of the means move with the shrunken effect as they did with the fitted one.

    What else varies in them is kept as far as their scores bear it out.
    """
    assert scores.bounds is not None
    bounds, fitted_effects = np.empty(scores.bounds.shape), scores.fitted_means - scores.fitted_means[:, :1]

    def slope(x: Floats, y: Floats, weights: Floats) -> float:
        x = x - weighted_mean(x, weights)
        return weighted_mean(x * y, weights) / (weighted_mean(x * x, weights) + 1e-300)

    for arm, raw in enumerate(scores.effects, 1):
        weights = scores.weights * scores.rows_offered(arm)
        for j, (fitted, score) in enumerate(scores.bounds[:, arm - 1].transpose(1, 2, 0)):
            rate = slope(fitted_effects[:, arm], fitted, weights)
            rest, seen = fitted - rate * fitted_effects[:, arm], score - rate * raw
            smooth = rate * effects[:, arm] + np.clip(slope(rest, seen, weights), 0, 1) * rest
            level = weighted_mean(seen, weights) + rate * weighted_mean(effects[:, arm], weights)
            smooth = np.maximum(0, smooth + level - weighted_mean(smooth, weights))
            bounds[:, arm - 1, j] = np.column_stack([smooth, smooth + raw_share * (score - smooth)])
    return bounds
