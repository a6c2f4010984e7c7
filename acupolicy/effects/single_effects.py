"""A model of the effect that believes a pattern only as far as the data bear it out.

This is the sum of single effects (SuSiE) of Wang, Sarkar, Carbonetto and Stephens (2020). The effect is a constant plus
a few components, fitted by backfitting. Each is the Bayesian average over no pattern and all simple ones.
"""

import itertools
import math
from collections.abc import Iterable
from typing import TypeAlias

import numpy as np
from scipy.special import logsumexp

from acupolicy.common.arrays import Floats, Ints
from acupolicy.common.estimate import weighted_mean
from acupolicy.common.parallel import one_blas_thread, stop_if_abandoned
from acupolicy.common.sampling import sample_rows
from acupolicy.effects.bayes_factors import (
    ABOVE,
    BELOW,
    CONTRAST,
    LINEAR,
    V_SHAPE,
    MainEffects,
    NoiseModel,
    PairwiseInteractions,
    RidgeEffects,
    SingleEffectModel,
    coarsen_bins,
)
from acupolicy.solvers import time_warning
from acupolicy.solvers.native import NativeSolver
from acupolicy.solvers.protocol import Node, Problem, Split, actions_of
from acupolicy.solvers.pruning import pruned
from acupolicy.solvers.runner import run

_MAX_COMPONENTS, _MAX_PAIRED, _MAX_AXES = 8, 12, 150
_MAX_ROWS = 60_000
_MIN_ROWS_FOR_FINE_BINS = 5_000
# Another component is tried if the last one holds a pattern with this posterior probability.
_MIN_POSTERIOR = 0.7
# The prior odds of no pattern, in the first component and in later ones.
_NULL_PRIOR_ODDS = (0.3, 1.0)
# With fewer axes than this there are fewer places for a pattern, and those odds rise in proportion.
_REFERENCE_AXES = 10
# Prior probabilities, given that there is a pattern.
_COVARIATE_PRIOR = {ABOVE: 0.22, LINEAR: 0.15, V_SHAPE: 0.04}
_BASELINE_PRIOR = {ABOVE: 0.02, LINEAR: 0.1, V_SHAPE: 0.03}
_INTERACTION_PRIOR: dict[tuple[int, ...], float] = {
    **dict.fromkeys(itertools.product((ABOVE, BELOW), repeat=2), 0.05),
    **dict.fromkeys([(CONTRAST, CONTRAST), (LINEAR, LINEAR)], 0.025),
    **dict.fromkeys([(kind, LINEAR) for kind in (CONTRAST, ABOVE, BELOW)], 0.01),
    **dict.fromkeys([(LINEAR, kind) for kind in (CONTRAST, ABOVE, BELOW)], 0.01),
}
_RIDGE_PRIOR, _TREE_PRIOR = 0.13, 0.05
# A cut of the tree stands for this many neighbouring ones, which give nearly the same tree.
_EQUIVALENT_CUTS = 2.5
# The tree is pruned under its prior raised to this power.
_PRIOR_TEMPERING = 0.7
# Each leaf of the tree must earn this many standard errors of the sum.
_LEAF_PENALTY = 0.2

Tables: TypeAlias = dict[tuple[int, ...], Floats]


@one_blas_thread
def fit_effects(
    ranks: Ints,
    axis_prior: Floats,
    effects: Floats,
    weights: Floats,
    outcome_sd: float,
    clusters: Ints | None,
    deep: bool = True,
) -> tuple[Floats, Floats]:
    """Each row's shrunken effect, and each covariate axis's part in its variance.

    ``ranks[axis, row]`` has the covariates' axes and last the baseline outcome. ``outcome_sd`` scales the priors.
    A ``deep`` model has patterns of three covariates too.
    """
    rows = sample_rows(weights > 0, _MAX_ROWS)
    # The tables end where the rows that fit them do, so other rows take the last bin.
    ranks = np.minimum(ranks, ranks[:, rows].max(axis=1, keepdims=True, initial=0))
    own, importance = weights[rows], np.zeros(len(ranks) + 1)
    gradients = own * (effects[rows] - weighted_mean(effects[rows], own))
    if not gradients.any():
        return np.full(len(effects), weighted_mean(effects, weights)), importance[:-2]
    # Half of each row's variance is its own, so that one wild score cannot pass for a pattern.
    noise = NoiseModel(own, (gradients**2 + own * np.square(gradients).sum() / own.sum()) / 2, outcome_sd)
    clusters = None if clusters is None else clusters[rows]
    models, paired = _single_effect_models(
        ranks[:, rows], axis_prior, gradients, noise, _design_effects(ranks[:, rows], gradients, clusters)
    )
    # The best tree's decisions are one more axis, so that no strong pattern of three covariates is missed.
    decisions, used, chance = _best_tree(ranks, paired, axis_prior, rows, gradients, noise, 3 if deep else 0)
    ranks, prior = np.vstack([ranks, decisions], dtype=ranks.dtype), np.zeros((1, V_SHAPE + 1))
    prior[0, ABOVE] = chance
    last = ranks[-1:, rows]
    models.append(
        MainEffects(last, prior, noise, _design_effects(last, gradients, clusters), first=len(ranks) - 1)
    )
    tables = _backfit(models, ranks[:, rows], gradients, own, max(1, _REFERENCE_AXES / len(axis_prior)))
    for axes, table in tables.items():
        importance[list(axes)] += table[tuple(ranks[list(axes)][:, rows])].var()
    importance[used] += importance[-1]
    fitted = _values(tables, ranks)
    return fitted + weighted_mean(effects - fitted, weights), importance[:-2]


def _best_tree(
    ranks: Ints, axes: Ints, axis_prior: Floats, rows: Ints, gradients: Floats, noise: NoiseModel, depth: int
) -> tuple[Ints, list[int], float]:
    """Where the exact tree finds a higher effect, the axes that it splits, and that one tree's prior probability."""
    bins = 32 if len(rows) >= _MIN_ROWS_FOR_FINE_BINS else 16
    X = np.take_along_axis(coarsen_bins(ranks, axes, bins), ranks[axes], axis=1).T.astype(np.int32)
    penalty = _LEAF_PENALTY * math.sqrt(noise.variances.sum())
    problem = Problem(
        X[rows],
        np.column_stack([0 * gradients, gradients]),
        depth,
        leaf_penalty=penalty,
        n_jobs=1,
        progress=False,
    )
    learning = X[rows]

    def log_posterior(root: Node) -> float:
        decisions = actions_of(root, learning).astype(float)
        decisions -= weighted_mean(decisions, noise.weights)
        cost = sum(math.log(X[:, j].max() / axis_prior[axes[j]]) for j in _columns(root))
        chi_square = (decisions @ gradients) ** 2 / (decisions**2 @ noise.variances + 1e-300)
        return float(chi_square / 2 - _PRIOR_TEMPERING * cost)

    # This search is small, and none of the user's settings would shorten it.
    with time_warning.part_of(time_warning.Workload(repeats=0)):
        split = _columns(root := pruned(run(NativeSolver(), problem).root, log_posterior, gently=False))
    chance = math.prod(axis_prior[axes[j]] / max(1, X[:, j].max() / _EQUIVALENT_CUTS) for j in split)
    # The pairs already hold what two axes can do.
    return actions_of(root, X), axes[split].tolist(), _TREE_PRIOR * chance * (len(set(split)) > 2)


def _columns(node: Node) -> list[int]:
    return [node.column, *_columns(node.left), *_columns(node.right)] if isinstance(node, Split) else []


def _design_effects(ranks: Ints, gradients: Floats, clusters: Ints | None) -> Floats:
    """By how much clusters multiply the variance of a contrast along each axis."""
    if clusters is None:
        return np.ones(len(ranks))
    contrasts = (ranks - ranks.mean(axis=1, keepdims=True)) * gradients
    clustered = [np.square(np.bincount(clusters, row - row.mean())).sum() for row in contrasts]
    return np.asarray(np.maximum(1, clustered / (np.square(contrasts).sum(axis=1) + 1e-300)))


def _single_effect_models(
    ranks: Ints, axis_prior: Floats, gradients: Floats, noise: NoiseModel, design_effects: Floats
) -> tuple[list[SingleEffectModel], Ints]:
    """Also returns the axes that were paired."""
    prior, kind_prior = np.zeros((len(ranks), V_SHAPE + 1)), np.zeros((V_SHAPE + 1, V_SHAPE + 1))
    prior[:-1, list(_COVARIATE_PRIOR)] = np.outer(axis_prior, list(_COVARIATE_PRIOR.values()))
    prior[-1, list(_BASELINE_PRIOR)] = list(_BASELINE_PRIOR.values())
    kind_prior[tuple(zip(*_INTERACTION_PRIOR, strict=True))] = list(_INTERACTION_PRIOR.values())
    main_effects = MainEffects(ranks, prior, noise, design_effects)
    chi_squares = main_effects.max_chi_squares(gradients)[:-1]
    screened = np.sort(np.argsort(-chi_squares, kind="stable")[:_MAX_AXES])
    slopes = RidgeEffects(ranks, screened, main_effects.lines, _RIDGE_PRIOR, noise, design_effects)
    if len(screened) < 2:
        return [main_effects, slopes], screened
    # Only so many axes are paired: those that show most alone, or in the product of two lines.
    lines = slopes.matrix
    products = ((lines * gradients) @ lines.T) ** 2 / ((lines**2 * noise.variances) @ lines.T**2 + 1e-300)
    screening = np.maximum(chi_squares[screened], products.max(axis=1) - math.log(len(screened)))
    paired = np.sort(screened[np.argsort(-screening, kind="stable")[:_MAX_PAIRED]])
    bins = 32 if len(gradients) >= _MIN_ROWS_FOR_FINE_BINS else 16
    pairs = PairwiseInteractions(ranks, paired, bins, axis_prior, kind_prior, noise, design_effects)
    return [main_effects, slopes, pairs], paired


def _backfit(
    models: list[SingleEffectModel], ranks: Ints, gradients: Floats, weights: Floats, null_odds_factor: float
) -> Tables:
    components: list[tuple[Tables, Floats]] = []

    def fit_component(position: int) -> float:
        """Fit one component to what the others leave, and give the probability that it holds a pattern."""
        stop_if_abandoned()
        others = sum(
            (values for j, (_, values) in enumerate(components) if j != position), np.zeros(len(gradients))
        )
        posteriors = [
            model.posterior(gradients - weights * (others - weighted_mean(others, weights)))
            for model in models
        ]
        log_null = math.log(null_odds_factor * _NULL_PRIOR_ODDS[position > 0])
        logs = np.array([*(posterior.log_weight for posterior in posteriors), log_null])
        *chances, null = np.exp(logs - logsumexp(logs))
        tables = _summed(
            (chance, posterior.tables) for chance, posterior in zip(chances, posteriors, strict=True)
        )
        components[position : position + 1] = [(tables, _values(tables, ranks))]
        return float(1 - null)

    while fit_component(len(components)) > _MIN_POSTERIOR and len(components) < _MAX_COMPONENTS:
        pass
    for position in range(len(components) if len(components) > 2 else 0):
        fit_component(position)
    return _summed((1.0, tables) for tables, _ in components)


def _summed(parts: Iterable[tuple[float, Tables]]) -> Tables:
    total: Tables = {}
    for share, tables in parts:
        for axes, table in tables.items() if share > 1e-4 else ():
            total[axes] = total.get(axes, 0.0) + share * table
    return total


def _values(tables: Tables, ranks: Ints) -> Floats:
    values = np.zeros(ranks.shape[1])
    for axes, table in tables.items():
        values += table[tuple(ranks[axis] for axis in axes)]
    return values
