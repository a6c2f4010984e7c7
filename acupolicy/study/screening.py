"""What one column can say: nothing, who a row is, or the answer."""

import math

import numpy as np

from acupolicy.common.arrays import Floats
from acupolicy.study.columns import Column

# In fewer rows, any values may be distinct by chance.
_MIN_ROWS = 20
# The chance that one of a study's many columns separates a target by luck.
_ALPHA = 1e-4


def is_constant(values: Floats) -> bool:
    missing = np.isnan(values)
    return bool(missing.all() or (not missing.any() and values.min() == values.max()))


def tells_rows_apart(column: Column, values: Floats) -> bool:
    """Whether labels hardly ever repeat, or whole numbers never do and only count the rows."""
    present = values[~np.isnan(values)]
    if len(present) < _MIN_ROWS:
        return False
    if column.kind == "category":
        return len(column.levels) > 0.9 * len(present)
    if column.kind != "number" or (present % 1).any() or len(np.unique(present)) < len(values):
        return False
    # A few gaps are allowed: rows may have been dropped since they were numbered.
    return bool(np.ptp(present) < 1.5 * len(present) or (np.diff(present) > 0).all())


def predicts_perfectly(column: Column, values: Floats, target: Floats, tries: int = 1) -> bool:
    """Whether one covariate alone predicts the target almost without error, and not as one of so many ``tries`` may."""
    present = ~np.isnan(values)
    if len(values) < 2 * _MIN_ROWS or not present.any():
        return False
    if not np.isin(target, (0, 1)).all():
        if column.kind == "category" or np.ptp(values[present]) == 0 or np.ptp(target[present]) == 0:
            return False
        return bool(present.mean() > 0.5 and abs(np.corrcoef(values[present], target[present])[0, 1]) > 0.999)
    distinct, groups = np.unique(values[present], return_inverse=True)
    ones, sizes = np.bincount(groups, target[present]), np.bincount(groups)
    if len(distinct) <= len(values) / 20:
        errors = np.minimum(ones, sizes - ones).sum()
    elif column.kind == "category":
        return False
    else:
        below_wrong = np.cumsum(ones) + (sizes - ones).sum() - np.cumsum(sizes - ones)
        errors = min(below_wrong.min(), present.sum() - below_wrong.max())
    errors += min(target[~present].sum(), (1 - target[~present]).sum())
    rarer = int(min(target.sum(), (1 - target).sum()))
    # Those with the rarer value fill one end of the column in 2 of the ways to choose them.
    ways = math.lgamma(len(target) + 1) - math.lgamma(rarer + 1) - math.lgamma(len(target) - rarer + 1)
    return bool(errors <= 0.05 * rarer and ways > math.log(2 * tries / _ALPHA))
