"""What still differs between the arms after weighting, in single covariates and in their products."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from acupolicy.common.arrays import Floats, Ints
from acupolicy.common.notes import Note
from acupolicy.common.parallel import one_blas_thread
from acupolicy.common.sampling import sample_rows
from acupolicy.data.basis import learn_basis
from acupolicy.data.interactions import (
    ForwardSelection,
    interaction_label,
    interaction_matrix,
    lower_order_terms,
    quadratic_terms,
)
from acupolicy.data.sites import is_cluster_assigned
from acupolicy.data.study import Study
from acupolicy.scores.table import ScoreTable

_MAX_ROWS = 200_000
_MAX_INTERACTIONS, _MAX_SLOPES = 5, 20
_MIN_Z = 3.3
# A bias of half a standard error takes a 95% interval down to 92%.
_MIN_BIAS_IN_SE = 0.5


@dataclass(frozen=True, eq=False)
class Contrasts:
    """Centred terms, then the steps and products that are least balanced, on the ``rows``. ``tried`` counts all.

    The rows are those of one arm and the control. Their ``signed_weights`` are the inverse propensities, negative in
    the control. With the right propensity they are unrelated to any term.
    """

    rows: Ints
    names: list[str]
    matrix: Floats
    n_interactions: int
    tried: int
    signed_weights: Floats


@one_blas_thread
def contrasts_of(study: Study, propensities: Floats, arm: int) -> Contrasts:
    rows = sample_rows(((study.arms == 0) | (study.arms == arm)) & study.offered[:, arm], _MAX_ROWS)
    covariates, treated, (own, control) = (
        study.covariates.take(rows),
        study.arms[rows] == arm,
        propensities[rows].T[[arm, 0]],
    )
    weights = np.ones(len(rows)) if study.sample_weight is None else study.sample_weight[rows]
    signed_weights = weights * np.where(treated, 1 / own, -1 / control)
    basis, matrix = learn_basis(covariates, treated.astype(float))
    names = [term.words(covariates) for term in basis.terms]
    search, design = ForwardSelection(matrix), np.column_stack([np.ones(len(rows)), matrix])
    variance = weights**2 / (own * control)
    interactions = search.select(design, signed_weights, variance, 0.0, _MAX_INTERACTIONS)
    interactions = list(dict.fromkeys(interactions + lower_order_terms(interactions)))
    names += [interaction_label(interaction, basis, covariates) for interaction in interactions]
    matrix = np.column_stack([matrix, interaction_matrix(matrix, interactions)])
    return Contrasts(
        rows, names, matrix - matrix.mean(axis=0), len(interactions), len(names) + len(search), signed_weights
    )


@one_blas_thread
def residual_confounding(study: Study, scores: ScoreTable, arm: int) -> list[Note]:
    """Doubt the figures if the weights leave an imbalance just where the outcome models err.

    The bias of doubly robust scores is the product of the two. Both are projected on the same terms, and no row
    or cluster is multiplied by itself, so that chance alone gives 0 on average.
    """
    assert scores.nuisance is not None
    found = contrasts_of(study, scores.nuisance.propensities, arm)
    rows, signed_weights, matrix, size = (
        found.rows,
        found.signed_weights,
        found.matrix,
        np.abs(found.signed_weights),
    )
    arms, errors = study.arms[rows], scores.nuisance.residuals[rows]
    errors = errors - (np.bincount(arms, size * errors) / np.maximum(np.bincount(arms, size), 1e-300))[arms]
    total, units = float(size.sum()), np.arange(len(rows)) if study.clusters is None else study.clusters[rows]
    curves = interaction_matrix(matrix, quadratic_terms(matrix[:, : len(found.names) - found.n_interactions]))
    curved = np.column_stack([matrix, curves - curves.mean(axis=0)])
    spreads, axes = np.linalg.eigh((curved.T * size) @ curved)
    usable = spreads > 1e-8 * spreads.max(initial=0)
    white = curved @ (axes[:, usable] / np.sqrt(spreads[usable]))
    by_unit = csr_array((np.ones(len(rows)), (units, np.arange(len(rows)))))
    weight_sums, misses = (by_unit @ (white * values[:, None]) for values in (signed_weights, size * errors))
    own = (weight_sums * misses).sum(axis=1)
    parts = weight_sums @ misses.sum(axis=0) - own, misses @ weight_sums.sum(axis=0) - own
    suspects = []
    if len(found.names):
        blame = (signed_weights @ matrix) * ((size * errors) @ matrix) / np.maximum(size @ matrix**2, 1e-300)
        noise = math.sqrt(max(np.square(part - part.mean()).sum() for part in parts))
        suspects.append((found.names[np.argmax(blame * np.sign(parts[0].sum()))], parts[0].sum(), noise))
    for name, product, noise in itertools.chain(suspects, _within_groups(study, found, errors)):
        bias = 2 * product / total
        if abs(product) > _MIN_Z * noise and abs(bias) > _MIN_BIAS_IN_SE * scores.ate(arm=arm).std_error:
            shown = (
                f"{1000 * bias:+.0f} per 1,000" if study.coding.binary else f"{study.coding.sign * bias:+.2g}"
            )
            whose = f" of {study.coding.arms[arm]!r}" * study.coding.several
            return [
                Note(
                    "residual confounding",
                    f"Confounding by {name!r} is left: the arms differ in it after weighting, and the outcome models "
                    "miss it too.",
                    f"That may have moved the effect{whose} by about {shown}.",
                    advice="Try other learners, or add it to the covariates in a form that they can use.",
                    doubt=True,
                    bias=abs(bias) * (1 + noise / abs(product)),
                )
            ]
    return []


def _within_groups(study: Study, found: Contrasts, errors: Floats) -> Iterator[tuple[str, float, float]]:
    """The same product and its noise within sites: for a shift of each site's own, and for a slope of its own."""
    if study.propensities is not None:
        return
    signed_weights, size = found.signed_weights, np.abs(found.signed_weights)
    whole, misses = is_cluster_assigned(study.clusters, study.arms), size * errors
    common = np.flatnonzero(found.matrix[:, : len(found.names) - found.n_interactions].var(axis=0) > 0.2)[
        :_MAX_SLOPES
    ]
    for grouping in study.all_groupings():
        if whole and grouping.column:
            continue
        total = partial(np.bincount, grouping.codes[found.rows])
        sizes = np.maximum(total(size), 1e-300)
        parts = (total(signed_weights) * total(misses) - total(signed_weights * misses)) / sizes
        yield str(grouping), parts.sum(), math.sqrt(np.square(parts).sum())
        for j in common if grouping.kind in ("clusters", "labels") and len(sizes) > 4 else ():
            term = found.matrix[:, j] - (total(size * found.matrix[:, j]) / sizes)[grouping.codes[found.rows]]
            weight_sums, slips, spread = (
                signed_weights * term,
                misses * term,
                total(size * term**2) + 1e-3 * sizes,
            )
            parts = (total(weight_sums) * total(slips) - total(weight_sums * slips)) / spread
            # So many are tried that each must be clearer.
            noise = 1.3 * math.sqrt((total(weight_sums**2) * total(slips**2) / (spread**2 + 1e-300)).sum())
            yield f"{grouping} \u00d7 {found.names[j]}", parts.sum(), noise
