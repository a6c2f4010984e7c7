"""Whether a row number records the order of enrolment, and so may confound."""

import numpy as np
from scipy.special import chdtrc

from acupolicy.common.arrays import Floats

_PERIODS, _ALPHA = (2, 4, 16), 0.002
# Neighbours' correlation in a sorted file: in all, and within periods. Drift over time leaves none of the second.
_SORTED, _SORTED_WITHIN = 0.75, 0.3


def marks_drift(numbers: Floats, choices: list[Floats], outcomes: list[Floats]) -> bool:
    """Whether allocation drifts along these numbers, which were not merely given out after sorting the file.

    ``choices`` say who is in each arm, less any stated chance. To adjust for the numbers of a file that was sorted by
    arm or by outcome would be to adjust for those.
    """
    order = np.argsort(numbers)
    if any(_is_sorted(values[order]) for values in (*choices, *outcomes)):
        return False
    return any(_drift_p_value(values[order]) < _ALPHA / len(choices) for values in choices)


def _less_period_means(values: Floats, periods: int) -> Floats:
    period = np.arange(len(values)) * min(periods, len(values)) // len(values)
    return np.asarray(values - (np.bincount(period, values) / np.bincount(period))[period])


def _is_sorted(values: Floats) -> bool:
    values = values[~np.isnan(values)]
    ranks = np.searchsorted(np.sort(values), values).astype(float)
    centred = (_less_period_means(ranks, periods) for periods in (1, _PERIODS[-1]))
    limits = _SORTED, _SORTED_WITHIN
    return any(own[1:] @ own[:-1] > limit * (own @ own) for own, limit in zip(centred, limits, strict=True))


def _drift_p_value(values: Floats) -> float:
    """The clearest of a linear trend and of differences between periods."""
    centred, trend = values - values.mean(), np.linspace(-1, 1, len(values))
    explained = [(1, (centred @ trend) ** 2 / (trend @ trend))]
    explained += [(k - 1, centred @ (centred - _less_period_means(centred, k))) for k in _PERIODS]
    return float(
        min(chdtrc(freedom, max(0.0, squares) / (centred.var() or 1)) for freedom, squares in explained)
    )
