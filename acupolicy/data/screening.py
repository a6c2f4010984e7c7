"""Notice columns that should not drive a rule: ids, constants, and ones that give the answer away."""

import numpy as np

from acupolicy.common.arrays import Floats
from acupolicy.data.column_names import is_named_like_id
from acupolicy.data.columns import Column

_MIN_ROWS = 20


def why_uninformative(column: Column, values: Floats) -> str | None:
    """The reason to leave a column out, or None."""
    present = values[~np.isnan(values)]
    if len(present) == 0:
        return "is empty"
    if len(present) == len(values) and present.min() == present.max():
        return "is constant"
    if len(present) < _MIN_ROWS:
        return None
    if column.kind == "category":
        return "looks like an id" if len(column.levels) > 0.9 * len(present) else None
    if column.kind != "number" or (present % 1).any():
        return None
    distinct = len(np.unique(present))
    # A few gaps are allowed: rows may have been dropped since they were numbered.
    if distinct == len(values) and np.ptp(present) < 1.5 * distinct:
        return "looks like a row number"
    named = is_named_like_id(column.name) or column.name.lower().endswith("id")
    if distinct == len(values) and (named or (np.diff(present) > 0).all()):
        return "looks like an id"
    return None


def predicts_perfectly(column: Column, values: Floats, target: Floats) -> bool:
    """Whether one covariate alone predicts the target almost without error."""
    present = ~np.isnan(values)
    if len(values) < 2 * _MIN_ROWS or not present.any():
        return False
    if not np.isin(target, (0, 1)).all():
        if column.kind == "category" or np.ptp(values[present]) == 0 or np.ptp(target[present]) == 0:
            return False
        return bool(present.mean() > 0.5 and abs(np.corrcoef(values[present], target[present])[0, 1]) > 0.995)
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
    return bool(errors <= 0.05 * min(target.sum(), (1 - target).sum()))
