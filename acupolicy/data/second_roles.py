"""Whether a column of weights or costs may adjust too. One that follows from the treatment or the outcome must not."""

import numpy as np

from acupolicy.common.arrays import Floats
from acupolicy.common.parallel import one_blas_thread
from acupolicy.data.basis import learn_basis
from acupolicy.data.columns import Column
from acupolicy.data.covariates import Covariates
from acupolicy.data.screening import gives_away

_MOST_ROWS, _MOST_TERMS = 20_000, 30
DETERMINED = 0.8


def tie_to(values: Floats, others: Covariates, targets: list[Floats]) -> float:
    """How far, from 0 to 1, the treatment and the outcome account for what the other covariates leave of a column."""
    rows = np.arange(0, len(values), 1 + len(values) // _MOST_ROWS)
    values, targets = values[rows], [target[rows] for target in targets]
    if any(gives_away(Column(""), values, target) for target in targets):
        return 1.0
    return _explained(np.log(values) if values.min() > 0 else values, others.take(rows), targets)


@one_blas_thread
def _explained(values: Floats, others: Covariates, targets: list[Floats]) -> float:
    terms = learn_basis(others, values).matrix(others)[:, : min(_MOST_TERMS, len(values) // 40)]
    base = np.column_stack([np.ones(len(values)), terms])
    arm, outcome = ((target - target.mean()) / (target.std() or 1) for target in targets)
    left = []
    for design in (
        base,
        np.column_stack([base, base * arm[:, None], base * outcome[:, None], arm * outcome]),
    ):
        residual = values - design @ np.linalg.lstsq(design, values)[0]
        left.append(
            float(np.square(residual).sum() / max(1, len(values) - design.shape[1]) / (values.var() or 1))
        )
    return 1 - left[1] / left[0] if left[0] > 1e-9 else 0.0
