"""What still differs between the arms after weighting, in single covariates and in their products."""

from dataclasses import dataclass

import numpy as np

from acupolicy.common.arrays import Floats, Ints
from acupolicy.common.blocks import hstack_column_major
from acupolicy.common.parallel import one_blas_thread
from acupolicy.common.sampling import sample_rows
from acupolicy.nuisance.interactions import (
    ForwardSelection,
    interaction_label,
    interaction_matrix,
    lower_order_terms,
)
from acupolicy.study.study import Study
from acupolicy.study.terms import learn_basis

# The first bounds the work, and the second keeps the balance table readable.
_MAX_ROWS, _MAX_INTERACTIONS = 200_000, 5


@dataclass(frozen=True, eq=False)
class Contrasts:
    """``n_plain`` centred terms, then the steps and products that are least balanced. ``tried`` counts all.

    The ``rows`` are those of one arm and the control. Their ``signed_weights`` are the inverse propensities, negative
    in the control. With the right propensity they are unrelated to any term.
    """

    rows: Ints
    names: list[str]
    matrix: Floats
    n_plain: int
    tried: int
    signed_weights: Floats


@one_blas_thread
def contrasts_of(study: Study, propensities: Floats, arm: int) -> Contrasts:
    rows = sample_rows(((study.arms == 0) | (study.arms == arm)) & study.offered[:, arm], _MAX_ROWS)
    covariates = study.covariates.take(rows)
    treated = study.arms[rows] == arm
    own, control = propensities[rows].T[[arm, 0]]
    weights = np.ones(len(rows)) if study.sample_weight is None else study.sample_weight[rows]
    signed_weights = weights * np.where(treated, 1 / own, -1 / control)
    basis, matrix = learn_basis(covariates, treated.astype(float))
    names = [term.words(covariates) for term in basis.terms]
    search, design = ForwardSelection(matrix), hstack_column_major(np.ones((len(rows), 1)), matrix)
    variance = weights**2 / (own * control)
    interactions = search.select(design, signed_weights, variance, 0.0, _MAX_INTERACTIONS)
    interactions = list(dict.fromkeys(interactions + lower_order_terms(interactions)))
    names += [interaction_label(interaction, basis, covariates) for interaction in interactions]
    matrix = hstack_column_major(matrix, interaction_matrix(matrix, interactions))
    matrix -= matrix.mean(axis=0)
    return Contrasts(rows, names, matrix, len(basis.terms), len(names) + len(search), signed_weights)
