"""Cut points that a person would have chosen."""

import functools
import itertools
import math

import numpy as np

from acupolicy.common.arrays import Floats
from acupolicy.study.precision import as_typed

# With every cut allowed, round ones would need as many digits as the data have.
_MAX_BINS = 128


@functools.lru_cache(maxsize=8192)  # The model of the effect and the tree both ask for each cut.
def roundest(low: float, high: float, near: float) -> float:
    """The number in [low, high) with the fewest digits, where a final 5 counts as half a digit.

    >>> roundest(61, 68, 64), roundest(0.79992676, 0.89990234, 0.8), roundest(-0.3, 0.2, 0.1)
    (65.0, 0.8, 0.0)

    Ends that were stored in single precision stand for the numbers that were typed.

    >>> roundest(0.10000000149011612, 0.20000000298023224, 0.10000000149011612)
    0.1
    """
    if as_typed(float(low)) < as_typed(float(high)):
        low, high, near = (as_typed(float(value)) for value in (low, high, near))
    # A step wider than the range has at most one multiple in it, so no wider one need be tried.
    widest = math.floor(math.log10(high - low)) + 1
    for multiple, power in ((1, widest), (5, widest - 1), (1, widest - 1), (5, widest - 2)):
        below = math.floor(near / (multiple * 10.0**power)) if abs(power) < 300 else 0
        inside = [cut for k in (below, below + 1) if low <= (cut := float(f"{k * multiple}e{power}")) < high]
        if inside:
            return min(inside, key=lambda cut: abs(cut - near))
    return low


def round_cuts(values: Floats, max_bins: int | None) -> Floats:
    """At most ``max_bins - 1`` cuts: the roundest number within half a bin of each quantile, or in each gap."""
    ordered, bins = np.sort(values), min(max_bins or _MAX_BINS, _MAX_BINS)
    distinct = ordered[np.r_[True, ordered[1:] != ordered[:-1]]] if len(ordered) else ordered
    if len(distinct) <= bins:
        typed = sorted(set(map(as_typed, distinct.astype(float).tolist())))
        return np.array([roundest(low, high, low) for low, high in itertools.pairwise(typed)])
    marks = np.minimum(ordered[np.arange(1, 2 * bins) * (len(ordered) - 1) // (2 * bins)], distinct[-2])
    # A window that lies within one tied value reaches up to the next value.
    highs = np.maximum(marks[2::2], distinct[np.searchsorted(distinct, marks[1::2], "right")])
    return np.unique(list(map(roundest, marks[:-2:2].tolist(), highs.tolist(), marks[1::2].tolist())))
