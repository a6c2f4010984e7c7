"""Confounding that the models leave: wherever the residuals of both treatment and outcome can still be predicted.

The bias of doubly robust scores is the product of the two models' errors. It is looked for along the terms of the
balance table, within sites, and along whatever boosted trees can find.
"""

import math
from collections.abc import Iterator
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from acupolicy.common.arrays import Floats, Ints
from acupolicy.common.blocks import hstack_column_major, weighted_gram
from acupolicy.common.notes import Note
from acupolicy.common.parallel import one_blas_thread, run_tasks
from acupolicy.common.sampling import sample_rows
from acupolicy.common.text import listing
from acupolicy.diagnostics.balance import Contrasts, contrasts_of
from acupolicy.errors import import_lightgbm
from acupolicy.nuisance.boosting import BINNING, REPRODUCIBLE, as_dataset, boost
from acupolicy.nuisance.interactions import interaction_matrix, quadratic_terms
from acupolicy.nuisance.model import Sample
from acupolicy.nuisance.predictions import Nuisance
from acupolicy.scores.table import ScoreTable
from acupolicy.study.sites import is_cluster_assigned
from acupolicy.study.study import Study

# These bound the work.
_MAX_SLOPES, _MAX_TREE_ROWS, _ROUNDS = 20, 40_000, 60
# Chance reaches the first once in 1,000. Slopes within sites are many, and so each must be clearer.
_MIN_Z, _MIN_SLOPE_Z, _MIN_TREE_Z = 3.3, 4.3, 3.0
# A bias of half a standard error takes a 95% interval down to 92%.
_MIN_BIAS_IN_SE = 0.5
# Small greedy trees find checklists, and large ones with random cuts find covariates that matter only together.
_TREES = [
    {"num_leaves": 8, "learning_rate": 0.1},
    {"num_leaves": 32, "learning_rate": 0.2, "extra_trees": True},
]
_EVERY_TREE = REPRODUCIBLE | BINNING | {"feature_fraction_bynode": 0.5, "metric": "None"}
# Trees learn only part of a pattern that the models have missed. In simulated checklists it was a fifth to two thirds.
_SHARE_SEEN = 0.4


class Suspect(NamedTuple):
    """The bias that may come by way of something, with its standard error, and how many of those make it clear.

    A ``rough`` one may be twice as large.
    """

    name: str
    bias: float
    std_error: float
    min_z: float = _MIN_Z
    rough: bool = False


@one_blas_thread
def residual_confounding(study: Study, scores: ScoreTable, arm: int, n_jobs: int | None) -> list[Note]:
    """Doubt the figures if the weights leave an imbalance just where the outcome models err."""
    assert scores.nuisance is not None
    found = contrasts_of(study, scores.nuisance.propensities, arm)
    arms, errors, size = (
        study.arms[found.rows],
        scores.nuisance.residuals[found.rows],
        abs(found.signed_weights),
    )
    errors = errors - (np.bincount(arms, size * errors) / np.maximum(np.bincount(arms, size), 1e-300))[arms]
    units = np.arange(len(arms)) if study.clusters is None else study.clusters[found.rows]
    suspects = _along_terms(found, errors, units)
    if study.propensities is None:
        by_trees = _along_trees(study, scores.nuisance, found, errors, units, n_jobs)
        suspects = chain(suspects, _within_groups(study, found, errors), by_trees)
    least = _MIN_BIAS_IN_SE * scores.ate(arm=arm).std_error
    for suspect in suspects:
        if abs(suspect.bias) > max(suspect.min_z * suspect.std_error, least):
            return [_doubt(suspect, study, arm)]
    return []


def _doubt(suspect: Suspect, study: Study, arm: int) -> Note:
    coding, bias = study.coding, suspect.bias
    shown = f"{1000 * bias:+.0f} per 1,000" if coding.binary else f"{coding.sign * bias:+.2g}"
    effect = f"the effect of {coding.arms[arm]!r}" if coding.several else "the effect"
    return Note(
        "residual confounding",
        f"Confounding by {suspect.name} is left: the arms differ in it after weighting, and the outcome models "
        "miss it too.",
        f"That may have moved {effect} by {'very roughly' if suspect.rough else 'about'} {shown}.",
        advice="Try other learners, or add it to the covariates in a form that they can use, such as the score "
        "or the criteria by which treatment was chosen.",
        doubt=True,
        bias=(abs(bias) + suspect.std_error) * (2 if suspect.rough else 1),
    )


def _along_terms(found: Contrasts, errors: Floats, units: Ints) -> Iterator[Suspect]:
    """Both are projected on the same terms. No row or cluster is multiplied by itself, so chance alone gives 0."""
    if not found.names:
        return
    signed, size = found.signed_weights, np.abs(found.signed_weights)
    curves = interaction_matrix(found.matrix, quadratic_terms(found.matrix[:, : found.n_plain]))
    terms = hstack_column_major(found.matrix, curves - curves.mean(axis=0))
    spreads, axes = np.linalg.eigh(gram := weighted_gram(terms, size))
    usable = spreads > 1e-8 * spreads.max(initial=0)
    white = terms @ (axes[:, usable] / np.sqrt(spreads[usable]))
    gaps, misses = (
        csr_array((own, (units, np.arange(len(units))))) @ white for own in (signed, size * errors)
    )
    own = np.vecdot(gaps, misses)
    parts = gaps @ misses.sum(axis=0) - own, misses @ gaps.sum(axis=0) - own
    bias, noise = parts[0].sum(), max(part.std() for part in parts) * math.sqrt(len(own))
    blame = (signed @ terms) * ((size * errors) @ terms) / np.maximum(gram.diagonal(), 1e-300)
    name, scale = found.names[np.argmax(blame[: len(found.names)] * np.sign(bias))], 2 / size.sum()
    yield Suspect(repr(name), scale * bias, scale * noise)


def _within_groups(study: Study, found: Contrasts, errors: Floats) -> Iterator[Suspect]:
    """The same within sites: for a shift of each site's own, and for a slope of its own."""
    signed, size = found.signed_weights, np.abs(found.signed_weights)
    whole, misses, scale = is_cluster_assigned(study.clusters, study.arms), size * errors, 2 / size.sum()
    common = np.flatnonzero(found.matrix[:, : found.n_plain].var(axis=0) > 0.2)[:_MAX_SLOPES]
    for grouping in (own for own in study.all_groupings() if not (whole and own.column)):
        total = partial(np.bincount, codes := grouping.codes[found.rows])
        sizes = np.maximum(total(size), 1e-300)
        parts = (total(signed) * total(misses) - total(signed * misses)) / sizes
        yield Suspect(repr(str(grouping)), scale * parts.sum(), scale * math.sqrt(np.square(parts).sum()))
        for j in common if grouping.kind in ("clusters", "labels") and len(sizes) > 4 else ():
            term = found.matrix[:, j] - (total(size * found.matrix[:, j]) / sizes)[codes]
            gaps, slips, spread = signed * term, misses * term, total(size * term**2) + 1e-3 * sizes
            parts = (total(gaps) * total(slips) - total(gaps * slips)) / spread
            noise = math.sqrt((total(gaps**2) * total(slips**2) / (spread**2 + 1e-300)).sum())
            name = repr(f"{grouping} \u00d7 {found.names[j]}")
            yield Suspect(name, scale * parts.sum(), scale * noise, _MIN_SLOPE_Z)


def _along_trees(
    study: Study, nuisance: Nuisance, found: Contrasts, errors: Floats, units: Ints, n_jobs: int | None
) -> Iterator[Suspect]:
    """Trees learn each residual, and what they predict is multiplied by the other, which they never saw.

    Each may read its own model's predictions. Given both models', their noise would pass for confounding.
    """
    if nuisance.outcomes is None or len(study.covariates.columns) < 3:  # The terms cover any two.
        return
    some = sample_rows(len(errors), _MAX_TREE_ROWS)
    rows, errors, signed = found.rows[some], errors[some], found.signed_weights[some]
    arm, treated = study.arms[rows].max(), study.arms[rows] > 0
    own, control = nuisance.propensities[rows].T[[arm, 0]]
    chance, covariates = own / (own + control), study.covariates.take(rows)
    outlook = nuisance.outcomes[rows][:, [0, arm]].mean(axis=1)
    samples = [
        Sample(covariates.with_numbers({"\0fitted": fitted}), target)
        for fitted, target in ((chance, treated - chance), (outlook, errors / (errors.std() or 1)))
    ]
    learned = run_tasks(_boosted, None, samples, n_jobs=n_jobs, where="here")
    suspects, scale = [], 1 / (np.abs(signed).sum() * _SHARE_SEEN)
    for (imbalance, first), (miss, second) in zip(*learned, strict=True):
        products = imbalance * np.abs(signed) / np.where(treated, 1 - chance, chance) * errors
        products += errors.std() * miss * signed
        noise = math.sqrt(np.square(np.bincount(units[some], products - products.mean())).sum())
        blamed = [covariates.names[j] for j in np.argsort(-(first * second)[:-1], kind="stable")]
        name = f"a pattern in {listing(blamed[:3])}{' and perhaps others' if blamed[3:] else ''}"
        suspects.append(Suspect(name, scale * products.sum(), scale * noise, _MIN_TREE_Z, rough=True))
    yield from sorted(suspects, key=lambda own: -abs(own.bias))


def _boosted(_: None, sample: Sample) -> list[tuple[Floats, Floats]]:
    """For each kind of trees, what they predict for these same rows, and each covariate's gain."""
    data, fitted, gains = as_dataset(sample, _EVERY_TREE), [], []

    def keep(predictions: Floats, _: Any) -> tuple[str, float, bool]:
        """LightGBM shows a metric the predictions that it already has."""
        fitted.append(predictions.copy())
        return "", 0.0, False

    for params in _TREES:
        boost(trees := import_lightgbm().Booster(_EVERY_TREE | params, data), _ROUNDS)
        trees.eval_train(keep)
        gains.append(trees.feature_importance("gain"))
    return list(zip(fitted, gains, strict=True))
