"""A model of the effect that believes a pattern only as far as the data bear it out.

This is the sum of single effects (SuSiE) of Wang, Sarkar, Carbonetto and Stephens (2020). The effect is a constant plus
a few components, fitted by backfitting. Each is the Bayesian average over no pattern and all simple ones.
The priors and penalties were tuned for the least regret on the "develop" studies of simulations/real_covariates.py.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from acupolicy.common.arrays import Floats, Ints
from acupolicy.common.estimate import weighted_mean
from acupolicy.common.parallel import one_blas_thread, stop_if_abandoned
from acupolicy.common.sampling import sample_rows
from acupolicy.nuisance.axes import Category
from acupolicy.nuisance.bayes_factors import (
    NEGLIGIBLE,
    Labels,
    Noise,
    Products,
    Ridge,
    Tables,
    interactions,
    main_effects,
    noise_of,
)
from acupolicy.solvers import time_warning
from acupolicy.solvers.native import NativeSolver
from acupolicy.solvers.protocol import Node, Problem, Split, actions_of
from acupolicy.solvers.pruning import pruned
from acupolicy.solvers.runner import run

# These bound the work. Pairs and the tree have half of the bins, unless there are rows enough to tell them apart.
_MAX_COMPONENTS, _MAX_PAIRED, _MAX_AXES, MAX_ROWS, _ROWS_FOR_FINE_BINS = 8, 12, 150, 60_000, 20_000
# Another component is tried if the last one holds a pattern with this posterior probability.
_MIN_POSTERIOR = 0.7
# The prior odds of no pattern, in the first component and in later ones.
_NULL_PRIOR_ODDS = (0.45, 1.0)
# If the prior is spread over fewer axes than this, there are fewer places for a pattern, and those odds rise.
_REFERENCE_AXES = 9
# Prior weights, given that there is a pattern, for each kind of factor: above, below, contrast, line and V.
_COVARIATE_PRIOR = (0.22, 0, 0, 0.15, 0.04)
_BASELINE_PRIOR = (0.02, 0, 0, 0.1, 0.03)
_INTERACTION_PRIOR = np.array(
    [
        [0.125, 0.125, 0, 0.025, 0],
        [0.125, 0.125, 0, 0.025, 0],
        [0, 0, 0.06, 0.025, 0],
        [0.025, 0.025, 0.025, 0.06, 0],
        [0, 0, 0, 0, 0],
    ]
)
_RIDGE_PRIOR, _TREE_PRIOR = 0.13, 0.05
# A category's labels are as likely to matter as all the shapes of a measurement.
_LABELS_PRIOR = sum(_COVARIATE_PRIOR)
# A cut of the tree stands for this many neighbouring ones, which give nearly the same tree.
_EQUIVALENT_CUTS = 2.5
# The tree is pruned under its prior raised to this power.
_PRIOR_TEMPERING = 0.7
# Each leaf of the tree must earn this many standard errors of the sum.
_LEAF_PENALTY = 0.2


@dataclass(frozen=True, eq=False)
class FurtherAxes:
    """How the axes of the tables follow from the ranks, which go no higher than ``top``.

    After the ranks come coarser copies of those that are ``paired``, in such ``steps``, then the decisions of any
    ``tree`` on those, and then the categories, whose codes go up to ``last_codes``.
    """

    top: Ints
    paired: Ints
    steps: Ints
    tree: Node | None
    last_codes: list[int]

    def of(self, ranks: Ints, codes: Sequence[Ints]) -> list[Ints]:
        """A label that no learning row had counts as missing."""
        ranks = np.minimum(ranks, self.top)
        coarse = ranks[self.paired] // self.steps
        decisions = [] if self.tree is None else [actions_of(self.tree, coarse.T).astype(np.int8)]
        labels = (np.where(own > last, 0, own) for own, last in zip(codes, self.last_codes, strict=True))
        return [*ranks, *coarse, *decisions, *labels]


class Variance(NamedTuple):
    """The sum of the ``tables``, plus each of the ``terms``: a factor times the square of a sum of tables."""

    tables: Tables
    terms: list[tuple[float, Tables]]


@dataclass(frozen=True, eq=False)
class SingleEffects:
    """The model for any rows. Its ``tables`` are in units of ``scale``."""

    level: float
    scale: float = 0.0
    axes: FurtherAxes | None = None
    tables: Tables | None = None
    variance: Variance | None = None

    def at(self, ranks: Ints, codes: Sequence[Ints]) -> tuple[Floats, Floats]:
        """Each row's posterior mean, and the posterior variance of its difference from the average."""
        means, variances = np.zeros((2, ranks.shape[1]))
        if self.axes is not None and self.tables is not None and self.variance is not None:
            axes = self.axes.of(ranks, codes)
            means, variances = _total(self.tables, axes), _total(self.variance.tables, axes)
            variances += sum(factor * _total(tables, axes) ** 2 for factor, tables in self.variance.terms)
        return self.level + self.scale * means, self.scale**2 * np.maximum(variances, 0)


class FittedEffects(NamedTuple):
    """Each row's shrunken effect, each covariate axis's part in its variance, and the chance that it is constant."""

    values: Floats
    parts: Floats
    constant: float
    model: SingleEffects | None = None


@one_blas_thread
def fit_effects(
    ranks: Ints,
    axis_prior: Floats,
    effects: Floats,
    weights: Floats,
    outcome_sd: float,
    clusters: Ints | None,
    deep: bool = True,
    categories: Sequence[Category] = (),
    sampling: Floats | None = None,
    with_model: bool = False,
) -> FittedEffects:
    """``ranks[axis, row]`` has the covariates' axes and last the baseline outcome. ``outcome_sd`` scales the priors.

    A ``deep`` model has patterns of three covariates too. Only ``with_model`` can the result serve other rows.
    For ``sampling``, see `noise_of`.
    """
    rows = sample_rows(weights > 0, MAX_ROWS)
    own, clusters = weights[rows], None if clusters is None else clusters[rows]
    gradients = own * (effects[rows] - weighted_mean(effects[rows], own))
    if not (gradients.any() and outcome_sd):
        level = weighted_mean(effects, weights)
        return FittedEffects(np.full(len(effects), level), 0 * axis_prior, 1.0, SingleEffects(level))
    gradients /= outcome_sd
    noise = noise_of(gradients, own, None if sampling is None else sampling[rows])
    sample = ranks.take(rows, axis=1)

    design_effects = _design_effects(sample, gradients, clusters)
    prior = np.vstack([np.outer(axis_prior, _COVARIATE_PRIOR), _BASELINE_PRIOR])
    alone, lines = main_effects(sample, prior, noise, design_effects)
    chi_squares = alone.chi_squares(gradients)[:-1]
    screened = _highest(chi_squares, _MAX_AXES)
    slopes = Ridge(sample, screened, lines, _RIDGE_PRIOR, noise, design_effects)
    models: list[Products | Ridge | Labels] = [alone, slopes]

    # The tables end where the rows that fit them do, so other rows take the last bin.
    top = sample.max(axis=1, keepdims=True)
    paired = screened[_worth_pairing(slopes.matrix, chi_squares[screened], gradients, noise)]
    steps = top[paired] // (32 if len(rows) >= _ROWS_FOR_FINE_BINS else 16) + 1
    coarse, members = sample[paired] // steps, [[axis] for axis in (*range(len(ranks)), *paired)]
    if len(paired) > 1:
        kind_prior = _INTERACTION_PRIOR * 2 / max(1e-9, 1 - np.square(axis_prior).sum())
        given = axis_prior[paired], kind_prior, noise, design_effects[paired]
        models.append(interactions(coarse, *given, start=len(ranks)))
    tree, chance = _best_tree(coarse, axis_prior[paired], gradients, noise) if deep else (None, 0.0)
    if tree is not None:
        last, prior = actions_of(tree, coarse.T).astype(np.int8)[None], np.array([[chance, 0, 0, 0, 0]])
        models.append(
            main_effects(last, prior, noise, _design_effects(last, gradients, clusters), len(members))[0]
        )
        members.append(list(paired[_columns(tree)]))
    for codes, axis, chance in categories:
        dependence = _label_design_effects(codes[rows], int(codes.max()) + 1, gradients, clusters)
        models.append(Labels(codes[rows], len(members), _LABELS_PRIOR * chance, noise, dependence))
        members.append([axis])

    further = FurtherAxes(top, paired, steps, tree, [int(own.codes.max()) for own in categories])
    axes = further.of(ranks, [own.codes for own in categories])
    of_sample, null_odds = (
        [axis[rows] for axis in axes],
        max(1, _REFERENCE_AXES * np.square(axis_prior).sum()),
    )
    components, constant = _backfit(models, of_sample, gradients, own, null_odds)
    tables = _summed((1.0, component.tables) for component in components)
    fitted, importance = np.zeros(len(effects)), np.zeros(len(ranks))
    for key, table in tables.items():
        fitted += (values := _values(table, key, axes))
        importance[[member for axis in key for member in members[axis]]] += values[rows].var()
    fitted *= outcome_sd
    fitted += (level := weighted_mean(effects - fitted, weights))
    model = None
    if with_model:
        model = SingleEffects(
            level, outcome_sd, further, tables, _variance(models, components, of_sample, own)
        )
    return FittedEffects(fitted, importance[:-1] * outcome_sd**2, constant, model)


def _highest(values: Floats, most: int) -> Ints:
    return np.sort(np.argsort(-values, kind="stable")[:most])


def _design_effects(ranks: Ints, gradients: Floats, clusters: Ints | None) -> Floats:
    """By how much clusters multiply the variance of a contrast along each axis."""
    if clusters is None:
        return np.ones(len(ranks))
    contrasts = (ranks - ranks.mean(axis=1, keepdims=True)) * gradients
    clustered = [np.square(np.bincount(clusters, row - row.mean())).sum() for row in contrasts]
    return np.asarray(np.maximum(1, clustered / (np.square(contrasts).sum(axis=1) + 1e-300)))


def _label_design_effects(codes: Ints, n_labels: int, gradients: Floats, clusters: Ints | None) -> Floats:
    """The same for the sum of each label's rows."""
    if clusters is None:
        return np.ones(n_labels)
    cells, members = np.unique(clusters.astype(np.int64) * n_labels + codes, return_inverse=True)
    clustered = np.bincount(cells % n_labels, np.bincount(members, gradients) ** 2, n_labels)
    return np.asarray(np.maximum(1, clustered / (np.bincount(codes, gradients**2, n_labels) + 1e-300)))


def _worth_pairing(lines: Floats, chi_squares: Floats, gradients: Floats, noise: Noise) -> Ints:
    """The axes that show most alone, or in the product of two ``lines``."""
    scaled = lines**2 * np.sqrt(noise.variances, dtype=np.float32)
    products = ((lines * gradients.astype(np.float32)) @ lines.T) ** 2 / (scaled @ scaled.T + 1e-30)
    # The two axes of a product tie, and rounding should not choose between them.
    best = np.maximum(products, products.T).max(axis=1)
    return _highest(np.maximum(chi_squares, best - math.log(len(lines))), _MAX_PAIRED)


def _best_tree(ranks: Ints, axis_prior: Floats, gradients: Floats, noise: Noise) -> tuple[Node | None, float]:
    """The exact tree of depth 3 for where the effect is higher, and its prior probability.

    It is None unless it needs three axes, because the pairs hold what two can do.
    """
    X, n_cuts = ranks.T.astype(np.int32), ranks.max(axis=1)
    rewards, penalty = np.column_stack([0 * gradients, gradients]), math.sqrt(noise.variances.sum())
    problem = Problem(X, rewards, 3, leaf_penalty=_LEAF_PENALTY * penalty, n_jobs=1, progress=False)

    def log_posterior(root: Node) -> float:
        decisions = actions_of(root, X).astype(float)
        decisions -= decisions @ noise.weights / noise.weights.sum()
        cost = sum(math.log(n_cuts[j] / axis_prior[j]) for j in _columns(root))
        chi_square = (decisions @ gradients) ** 2 / (decisions**2 @ noise.variances + 1e-300)
        return float(chi_square / 2 - _PRIOR_TEMPERING * cost)

    # This search is small, and none of the user's settings would shorten it.
    with time_warning.part_of(time_warning.Workload(repeats=0)):
        root = pruned(run(NativeSolver(), problem).root, log_posterior, gently=False)
    if len(set(used := _columns(root))) < 3:
        return None, 0.0
    chance = math.prod(axis_prior[j] / max(1, n_cuts[j] / _EQUIVALENT_CUTS) for j in used)
    return root, _TREE_PRIOR * chance


def _columns(node: Node) -> list[int]:
    return [node.column, *_columns(node.left), *_columns(node.right)] if isinstance(node, Split) else []


class _Component(NamedTuple):
    """Its posterior mean, the ``gradients`` that the others left it, and each model's probability."""

    tables: Tables
    gradients: Floats
    chances: list[float]


def _backfit(
    models: list[Products | Ridge | Labels],
    axes: list[Ints],
    gradients: Floats,
    weights: Floats,
    null_odds: float,
) -> tuple[list[_Component], float]:
    """Add components until one holds no clear pattern. If they are three or more, fit each again.

    With them comes the probability that the first holds no pattern.
    """
    components, explained = dict[int, _Component](), dict[int, Floats]()

    def fit_component(position: int) -> float:
        """Fit one component to what the others leave, and give the probability that it holds a pattern."""
        stop_if_abandoned()
        explained.pop(position, None)
        for other in components.keys() - explained.keys() - {position}:
            explained[other] = _total(components[other].tables, axes)
        others = sum(explained.values(), np.zeros(len(weights)))
        left = gradients - weights * (others - weighted_mean(others, weights))
        posteriors = [model.posterior(left) for model in models]
        logs = [*(own.log_weight for own in posteriors), math.log(null_odds * _NULL_PRIOR_ODDS[position > 0])]
        *chances, null = np.exp(logs - np.logaddexp.reduce(logs))
        tables = _summed(zip(chances, (own.tables for own in posteriors), strict=True))
        components[position] = _Component(tables, left, chances)
        return float(1 - null)

    first = last = fit_component(0)
    while last > _MIN_POSTERIOR and len(components) < _MAX_COMPONENTS:
        last = fit_component(len(components))
    for position in range(len(components) if len(components) > 2 else 0):
        fit_component(position)
    return list(components.values()), 1 - first


def _variance(
    models: list[Products | Ridge | Labels], components: list[_Component], axes: list[Ints], weights: Floats
) -> Variance:
    """Each component's second moment less its squared mean, added up as if the components were independent.

    The last one holds no clear pattern, and so stands for those that the study was too small to find.
    """
    squares, terms = list[tuple[float, Tables]](), list[tuple[float, Tables]]()
    for tables, gradients, chances in components:
        for model, chance in zip(models, chances, strict=True):
            moment = model.second_moment(gradients)
            squares.append((chance, moment.squares))
            terms += [(chance, moment.roots)] if moment.roots else []
        centred = {key: own - weighted_mean(_values(own, key, axes), weights) for key, own in tables.items()}
        terms.append((-1.0, centred))
    return Variance(_summed(squares), terms)


def _summed(parts: Iterable[tuple[float, Tables]]) -> Tables:
    total: Tables = {}
    for share, tables in parts:
        for key, table in tables.items() if share > NEGLIGIBLE else ():
            total[key] = total.get(key, 0.0) + share * table
    return total


def _total(tables: Tables, axes: list[Ints]) -> Floats:
    return sum((_values(table, key, axes) for key, table in tables.items()), np.zeros(len(axes[0])))


def _values(table: Floats, key: tuple[int, ...], axes: list[Ints]) -> Floats:
    cells = axes[key[0]] if len(key) == 1 else axes[key[0]] * np.int16(table.shape[1]) + axes[key[1]]
    return table.take(cells)
