"""Whether a column of weights or costs may adjust too. One that follows from the treatment or the outcome must not."""

import math

import numpy as np

from acupolicy.common.arrays import Floats
from acupolicy.common.notes import Note, notice
from acupolicy.common.parallel import one_blas_thread
from acupolicy.common.sampling import sample_rows
from acupolicy.study.basis import learn_basis
from acupolicy.study.columns import Column
from acupolicy.study.covariates import Covariates
from acupolicy.study.screening import predicts_perfectly

# The regressions stay quick with so many rows and terms.
_MAX_ROWS, _MAX_TERMS = 20_000, 30
# No confounder depends so closely on the treatment and the outcome.
_MAX_DEPENDENCE = 0.8
# A bias of so many standard errors brings the coverage of a 95% interval down to 89%.
_MAX_SHIFT_IN_SE = 0.7


def may_adjust(
    name: str, values: Floats, others: Covariates, targets: list[Floats], weights: Floats | None
) -> tuple[bool, list[Note]]:
    """No data tell a confounder from a column that was worked out afterwards, so the user must where it matters."""
    if np.ptp(values) == 0:
        return False, []
    dependence, shift = _dependence_on_targets(values, others, targets, weights)
    if dependence > _MAX_DEPENDENCE:
        said = f"Column {name!r} follows from the treatment or the outcome, so it does not adjust."
        return False, [notice(said, column=name)]
    if abs(shift) > _MAX_SHIFT_IN_SE:
        said = f"To adjust for {name!r} moves the effect by {abs(shift):.1f} standard errors."
        advice = (
            "If it was fixed before treatment, name it in `adjust=` with the covariates. If it depends on the "
            "treatment or the outcome, name it in `exclude=`. Either way it keeps its other role."
        )
        return True, [Note("leakage", said, advice=advice, columns=(name,))]
    return True, []


@one_blas_thread
def _dependence_on_targets(
    values: Floats, others: Covariates, targets: list[Floats], weights: Floats | None
) -> tuple[float, float]:
    """Two things that linear regressions say of a column, given the treatment and the outcome as ``targets``.

    How far, from 0 to 1, they account for what the other covariates leave of it. And by how many standard errors
    adjusting for it moves the effect. Rows with no outcome are passed over.
    """
    known = np.asarray(~np.isnan(targets).any(axis=0))
    rows = sample_rows(known, _MAX_ROWS)
    growth, values, others = math.sqrt(known.sum() / len(rows)), values[rows], others.take(rows)
    if any(predicts_perfectly(Column(""), values, target[rows]) for target in targets):
        return 1.0, 0.0
    values = np.log(values) if values.min() > 0 else values
    terms = learn_basis(others, values)[1][:, : min(_MAX_TERMS, len(values) // 40)]
    base = np.column_stack([np.ones(len(values)), terms])
    arm, outcome = ((target[rows] - target[known].mean()) / (target[known].std() or 1) for target in targets)
    crossed = np.column_stack([base, base * arm[:, None], base * outcome[:, None], arm * outcome])
    left = [
        np.square(_left(values, design)).sum() / max(1, len(rows) - design.shape[1])
        for design in (base, crossed)
    ]
    if not left[0] > 1e-9 * values.var():
        return 0.0, 0.0
    roots, effects = np.sqrt(np.ones(len(rows)) if weights is None else weights[rows]), []
    for design in (np.column_stack([base, values]), base):
        d, y = (_left(roots * target, roots[:, None] * design) for target in (arm, outcome))
        effects.append((d @ y) / (d @ d or 1))
    error = math.sqrt(np.square(d * (y - effects[1] * d)).sum()) / (d @ d or 1)
    return float(1 - left[1] / left[0]), float(growth * (effects[0] - effects[1]) / (error or 1))


def _left(values: Floats, design: Floats) -> Floats:
    return np.asarray(values - design @ np.linalg.lstsq(design, values)[0])
