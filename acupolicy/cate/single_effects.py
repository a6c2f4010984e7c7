"""A model of the effect that believes a pattern only as far as the data bear it out.

The effect is a constant plus a few layers. Each layer is the Bayesian average over no pattern and all simple ones,
given the other layers, as in the sum of single effects of Wang, Sarkar, Carbonetto and Stephens (2020).
"""

import itertools
import math
from collections.abc import Iterable
from typing import TypeAlias

import numpy as np
from scipy.special import logsumexp

from acupolicy.cate.families import (
    ABOVE,
    BELOW,
    BEND,
    LINE,
    SIDE,
    Evidence,
    Family,
    Pairs,
    Singles,
    Slopes,
    joined_bins,
)
from acupolicy.common.arrays import Floats, Ints
from acupolicy.common.estimate import weighted_mean
from acupolicy.common.parallel import one_blas_thread, stop_if_abandoned
from acupolicy.solvers.native import NativeSolver
from acupolicy.solvers.protocol import Node, Problem, Split, actions_of
from acupolicy.solvers.pruning import pruned
from acupolicy.solvers.runner import run

_MAX_LAYERS, _MAX_PAIRED, _MAX_AXES = 8, 12, 150
_MAX_ROWS = 60_000
_FINE_FROM = 5_000
# The prior odds of no pattern in the first layer and in later ones, and how sure one must be for another to be tried.
_NONE_ODDS, _SURE = (0.3, 1.0), 0.7
# With fewer axes than this there are fewer places for a pattern, and those odds rise in proportion.
_USUAL_AXES = 10
# Prior probabilities, given that there is a pattern.
_ALONG_COVARIATE = {ABOVE: 0.22, LINE: 0.15, BEND: 0.04}
_ALONG_BASELINE = {ABOVE: 0.02, LINE: 0.1, BEND: 0.03}
_PAIRED: dict[tuple[int, ...], float] = {
    **dict.fromkeys(itertools.product((ABOVE, BELOW), repeat=2), 0.05),
    **dict.fromkeys([(SIDE, SIDE), (LINE, LINE)], 0.025),
    **dict.fromkeys(
        [(SIDE, LINE), (LINE, SIDE), (ABOVE, LINE), (LINE, ABOVE), (BELOW, LINE), (LINE, BELOW)], 0.01
    ),
}
_SLOPES = 0.13
_TREE, _ALIKE_CUTS, _STRICTNESS = 0.05, 2.5, 0.7
# Each leaf of that tree must earn this many standard errors of the sum.
_TREE_DEPTH, _TREE_PRICE = 3, 0.2

Tables: TypeAlias = dict[tuple[int, ...], Floats]


@one_blas_thread
def fit_effects(
    ranks: Ints, axis_prior: Floats, effects: Floats, weights: Floats, unit: float, clusters: Ints | None
) -> tuple[Floats, Floats]:
    """Each row's shrunken effect, and each covariate axis's part in its variance.

    ``ranks[axis, row]`` has the covariates' axes and last the baseline outcome. ``unit`` is the outcome's noise.
    """
    rows = np.flatnonzero(weights > 0)[:: 1 + len(effects) // _MAX_ROWS]
    own, parts = weights[rows], np.zeros(len(ranks) + 1)
    gradients = own * (effects[rows] - weighted_mean(effects[rows], own))
    if not gradients.any():
        return np.full(len(effects), weighted_mean(effects, weights)), parts[:-2]
    # Half of each row's variance is its own, so that one wild score cannot pass for a pattern.
    evidence = Evidence(own, (gradients**2 + own * np.square(gradients).sum() / own.sum()) / 2, unit)
    clusters = None if clusters is None else clusters[rows]
    families, paired = _families(
        ranks[:, rows], axis_prior, gradients, evidence, _inflation(ranks[:, rows], gradients, clusters)
    )
    # The best tree's decisions are one more axis, so that no strong pattern of three covariates is missed.
    marks, used, chance = _best_tree(ranks, paired, axis_prior, rows, gradients, evidence)
    ranks, prior = np.vstack([ranks, marks], dtype=ranks.dtype), np.zeros((1, BEND + 1))
    prior[0, ABOVE] = chance
    last = ranks[-1:, rows]
    families.append(
        Singles(last, prior, evidence, _inflation(last, gradients, clusters), first=len(ranks) - 1)
    )
    tables = _layers(families, ranks[:, rows], gradients, own, max(1, _USUAL_AXES / len(axis_prior)))
    for axes, table in tables.items():
        parts[list(axes)] += table[tuple(ranks[list(axes)][:, rows])].var()
    parts[used] += parts[-1]
    fitted = _values(tables, ranks)
    return fitted + weighted_mean(effects - fitted, weights), parts[:-2]


def _best_tree(
    ranks: Ints, axes: Ints, axis_prior: Floats, rows: Ints, gradients: Floats, evidence: Evidence
) -> tuple[Ints, list[int], float]:
    """Where the exact tree finds a higher effect, the axes that it splits, and that one tree's prior probability."""
    bins = 32 if len(rows) >= _FINE_FROM else 16
    X = np.take_along_axis(joined_bins(ranks, axes, bins), ranks[axes], axis=1).T.astype(np.int32)
    price = _TREE_PRICE * math.sqrt(evidence.noise.sum())
    problem = Problem(
        X[rows],
        np.column_stack([0 * gradients, gradients]),
        _TREE_DEPTH,
        leaf_penalty=price,
        n_jobs=1,
        progress=False,
    )
    learning = X[rows]

    def log_posterior(root: Node) -> float:
        marks = actions_of(root, learning).astype(float)
        marks -= weighted_mean(marks, evidence.weights)
        cost = sum(math.log(X[:, j].max() / axis_prior[axes[j]]) for j in _columns(root))
        return float((marks @ gradients) ** 2 / (marks**2 @ evidence.noise + 1e-300) / 2 - _STRICTNESS * cost)

    split = _columns(root := pruned(run(NativeSolver(), problem).root, log_posterior, gently=False))
    # Trees with neighbouring cuts are nearly the same, and this one stands for them too.
    chance = math.prod(axis_prior[axes[j]] / max(1, X[:, j].max() / _ALIKE_CUTS) for j in split)
    # The pairs already hold what two axes can do.
    return actions_of(root, X), axes[split].tolist(), _TREE * chance * (len(set(split)) > 2)


def _columns(node: Node) -> list[int]:
    return [node.column, *_columns(node.left), *_columns(node.right)] if isinstance(node, Split) else []


def _inflation(ranks: Ints, gradients: Floats, clusters: Ints | None) -> Floats:
    """By how much clusters multiply the variance of a contrast along each axis."""
    if clusters is None:
        return np.ones(len(ranks))
    contrasts = (ranks - ranks.mean(axis=1, keepdims=True)) * gradients
    together = [np.square(np.bincount(clusters, row - row.mean())).sum() for row in contrasts]
    return np.asarray(np.maximum(1, together / (np.square(contrasts).sum(axis=1) + 1e-300)))


def _families(
    ranks: Ints, axis_prior: Floats, gradients: Floats, evidence: Evidence, inflation: Floats
) -> tuple[list[Family], Ints]:
    """Also returns the axes that were paired."""
    prior, kind_prior = np.zeros((len(ranks), BEND + 1)), np.zeros((BEND + 1, BEND + 1))
    prior[:-1, list(_ALONG_COVARIATE)] = np.outer(axis_prior, list(_ALONG_COVARIATE.values()))
    prior[-1, list(_ALONG_BASELINE)] = list(_ALONG_BASELINE.values())
    kind_prior[tuple(zip(*_PAIRED, strict=True))] = list(_PAIRED.values())
    singles = Singles(ranks, prior, evidence, inflation)
    strength = singles.strengths(gradients)[:-1]
    wide = np.sort(np.argsort(-strength, kind="stable")[:_MAX_AXES])
    slopes = Slopes(ranks, wide, singles.lines, _SLOPES, evidence, inflation)
    if len(wide) < 2:
        return [singles, slopes], wide
    # Only so many axes are paired: those that show most alone, or in the product of two lines.
    lines = slopes.matrix
    products = ((lines * gradients) @ lines.T) ** 2 / ((lines**2 * evidence.noise) @ lines.T**2 + 1e-300)
    promise = np.maximum(strength[wide], products.max(axis=1) - math.log(len(wide)))
    paired = np.sort(wide[np.argsort(-promise, kind="stable")[:_MAX_PAIRED]])
    bins = 32 if len(gradients) >= _FINE_FROM else 16
    return [singles, slopes, Pairs(ranks, paired, bins, axis_prior, kind_prior, evidence, inflation)], paired


def _layers(
    families: list[Family], ranks: Ints, gradients: Floats, weights: Floats, scarcity: float
) -> Tables:
    layers: list[tuple[Tables, Floats]] = []

    def fit_layer(position: int) -> float:
        """Fit one layer to what the others leave, and give the probability that it holds a pattern."""
        stop_if_abandoned()
        others = sum(
            (values for j, (_, values) in enumerate(layers) if j != position), np.zeros(len(gradients))
        )
        posteriors = [
            family.posterior(gradients - weights * (others - weighted_mean(others, weights)))
            for family in families
        ]
        logs = np.array(
            [*(posterior.log_odds for posterior in posteriors), math.log(scarcity * _NONE_ODDS[position > 0])]
        )
        *chances, none = np.exp(logs - logsumexp(logs))
        tables = _summed(
            (chance, posterior.tables) for chance, posterior in zip(chances, posteriors, strict=True)
        )
        layers[position : position + 1] = [(tables, _values(tables, ranks))]
        return float(1 - none)

    while fit_layer(len(layers)) > _SURE and len(layers) < _MAX_LAYERS:
        pass
    for position in range(len(layers) if len(layers) > 2 else 0):
        fit_layer(position)
    return _summed((1.0, tables) for tables, _ in layers)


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
