"""Confounding that the models leave: wherever the residuals of both treatment and outcome can still be predicted.

The bias of doubly robust scores is the product of the two models' errors. It is looked for along the terms of the
balance table, within sites, and along whatever boosted trees can find.
"""

import itertools
import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from acupolicy.common.arrays import Floats, Ints
from acupolicy.common.notes import Note
from acupolicy.common.parallel import one_blas_thread, run_tasks
from acupolicy.common.sampling import sample_rows
from acupolicy.common.text import listing
from acupolicy.diagnostics.balance import Contrasts, contrasts_of
from acupolicy.errors import import_lightgbm
from acupolicy.nuisance.boosting import BINNING, REPRODUCIBLE, as_dataset
from acupolicy.nuisance.model import Sample
from acupolicy.nuisance.predictions import Nuisance
from acupolicy.scores.table import ScoreTable
from acupolicy.study.interactions import interaction_matrix, quadratic_terms
from acupolicy.study.sites import is_cluster_assigned
from acupolicy.study.study import Study

_MAX_SLOPES, _MAX_TREE_ROWS, _ROUNDS = 20, 40_000, 60
_MIN_Z, _MIN_TREE_Z = 3.3, 3.0
# A bias of half a standard error takes a 95% interval down to 92%.
_MIN_BIAS_IN_SE = 0.5
_TREES = [
    {"num_leaves": 8, "learning_rate": 0.1},
    {"num_leaves": 32, "learning_rate": 0.2, "extra_trees": True},
]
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
    arms = study.arms[found.rows]
    errors = scores.nuisance.residuals[found.rows]
    size = abs(found.signed_weights)
    errors = errors - (np.bincount(arms, size * errors) / np.maximum(np.bincount(arms, size), 1e-300))[arms]
    units = np.arange(len(arms)) if study.clusters is None else study.clusters[found.rows]
    suspects = _along_terms(found, errors, units)
    if study.propensities is None:
        by_trees = _along_trees(study, scores.nuisance, found, errors, units, n_jobs)
        suspects = itertools.chain(suspects, _within_groups(study, found, errors), by_trees)
    least = _MIN_BIAS_IN_SE * scores.ate(arm=arm).std_error
    clear = (own for own in suspects if abs(own.bias) > max(own.min_z * own.std_error, least))
    return [_doubt(own, study, arm) for own in itertools.islice(clear, 1)]


def _doubt(suspect: Suspect, study: Study, arm: int) -> Note:
    coding, bias = study.coding, suspect.bias
    shown = f"{1000 * bias:+.0f} per 1,000" if coding.binary else f"{coding.sign * bias:+.2g}"
    whose = f" of {coding.arms[arm]!r}" * coding.several
    return Note(
        "residual confounding",
        f"Confounding by {suspect.name} is left: the arms differ in it after weighting, and the outcome models "
        "miss it too.",
        f"That may have moved the effect{whose} by {'very roughly' if suspect.rough else 'about'} {shown}.",
        advice="Try other learners, or add it to the covariates in a form that they can use, such as the score "
        "or the criteria by which treatment was chosen.",
        doubt=True,
        bias=(abs(bias) + suspect.std_error) * (2 if suspect.rough else 1),
    )


def _along_terms(found: Contrasts, errors: Floats, units: Ints) -> Iterator[Suspect]:
    """Both are projected on the same terms. No row or cluster is multiplied by itself, so chance alone gives 0."""
    if not found.names:
        return
    signed_weights, matrix, size = found.signed_weights, found.matrix, np.abs(found.signed_weights)
    curves = interaction_matrix(matrix, quadratic_terms(matrix[:, : len(found.names) - found.n_interactions]))
    curved = np.column_stack([matrix, curves - curves.mean(axis=0)])
    spreads, axes = np.linalg.eigh((curved.T * size) @ curved)
    usable = spreads > 1e-8 * spreads.max(initial=0)
    white = curved @ (axes[:, usable] / np.sqrt(spreads[usable]))
    by_unit = csr_array((np.ones(len(units)), (units, np.arange(len(units)))))
    weight_sums, misses = (by_unit @ (white * values[:, None]) for values in (signed_weights, size * errors))
    own = (weight_sums * misses).sum(axis=1)
    parts = weight_sums @ misses.sum(axis=0) - own, misses @ weight_sums.sum(axis=0) - own
    blame = (signed_weights @ matrix) * ((size * errors) @ matrix) / np.maximum(size @ matrix**2, 1e-300)
    noise = math.sqrt(max(np.square(part - part.mean()).sum() for part in parts))
    name, scale = found.names[np.argmax(blame * np.sign(parts[0].sum()))], 2 / size.sum()
    yield Suspect(repr(name), scale * parts[0].sum(), scale * noise)


def _within_groups(study: Study, found: Contrasts, errors: Floats) -> Iterator[Suspect]:
    """The same within sites: for a shift of each site's own, and for a slope of its own."""
    signed_weights, size = found.signed_weights, np.abs(found.signed_weights)
    whole, misses, scale = is_cluster_assigned(study.clusters, study.arms), size * errors, 2 / size.sum()
    plain = found.matrix[:, : len(found.names) - found.n_interactions]
    common = np.flatnonzero(plain.var(axis=0) > 0.2)[:_MAX_SLOPES]
    for grouping in study.all_groupings():
        if whole and grouping.column:
            continue
        total = partial(np.bincount, grouping.codes[found.rows])
        sizes = np.maximum(total(size), 1e-300)
        parts = (total(signed_weights) * total(misses) - total(signed_weights * misses)) / sizes
        yield Suspect(repr(str(grouping)), scale * parts.sum(), scale * math.sqrt(np.square(parts).sum()))
        for j in common if grouping.kind in ("clusters", "labels") and len(sizes) > 4 else ():
            term = plain[:, j] - (total(size * plain[:, j]) / sizes)[grouping.codes[found.rows]]
            weight_sums, slips = signed_weights * term, misses * term
            spread = total(size * term**2) + 1e-3 * sizes
            parts = (total(weight_sums) * total(slips) - total(weight_sums * slips)) / spread
            noise = math.sqrt((total(weight_sums**2) * total(slips**2) / (spread**2 + 1e-300)).sum())
            # So many are tried that each must be clearer.
            name = repr(f"{grouping} \u00d7 {found.names[j]}")
            yield Suspect(name, scale * parts.sum(), scale * noise, 1.3 * _MIN_Z)


def _along_trees(
    study: Study, nuisance: Nuisance, found: Contrasts, errors: Floats, units: Ints, n_jobs: int | None
) -> Iterator[Suspect]:
    """Trees learn each residual, and what they predict is multiplied by the other, which they never saw.

    Each may read its own model's predictions. Given both models', their noise would pass for confounding.
    """
    if nuisance.outcomes is None or len(study.covariates.columns) < 3:  # The terms cover any two.
        return
    some = sample_rows(len(errors), _MAX_TREE_ROWS)
    rows, errors, signed_weights = found.rows[some], errors[some], found.signed_weights[some]
    arm, treated = study.arms[rows].max(), study.arms[rows] > 0
    own, control = nuisance.propensities[rows].T[[arm, 0]]
    chance, covariates = own / (own + control), study.covariates.take(rows)
    outlook = nuisance.outcomes[rows][:, [0, arm]].mean(axis=1)

    def learn(params: dict[str, float], task: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
        target, fitted = task
        inputs = covariates.with_numbers({"\0fitted": fitted})
        settings = REPRODUCIBLE | BINNING | params | {"feature_fraction_bynode": 0.5}
        trees = import_lightgbm().train(settings, as_dataset(Sample(inputs, target), settings), _ROUNDS)
        return trees.predict(inputs.values, num_threads=1), trees.feature_importance("gain")

    size, suspects = np.abs(signed_weights), []
    for params in _TREES:
        targets = [(treated - chance, chance), (errors / (errors.std() or 1), outlook)]
        (imbalance, first), (miss, second) = run_tasks(learn, params, targets, n_jobs=n_jobs, where="here")
        imbalance = imbalance * size / np.where(treated, 1 - chance, chance)
        products = imbalance * errors + errors.std() * miss * signed_weights
        parts = np.bincount(units[some], products - products.mean())
        blame = (first * second)[: len(covariates.columns)]
        names = listing(covariates.names[j] for j in np.argsort(-blame, kind="stable")[:3])
        scale = 1 / (size.sum() * _SHARE_SEEN)
        name = f"a pattern in {names}" + " and perhaps others" * (len(blame) > 3)
        noise = math.sqrt(np.square(parts).sum())
        suspects.append(Suspect(name, scale * products.sum(), scale * noise, _MIN_TREE_Z, rough=True))
    yield from sorted(suspects, key=lambda own: -abs(own.bias))
