"""What storage does to a number, and the margin that keeps it on its side of a cut.

In single precision 2.9 is 2.9000000953674316, which Stata writes to text as 2.9000001. A long number loses its
last digits in a spreadsheet. People who are exactly at a cut must be decided alike in all these forms.
"""

import functools
import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import NamedTuple

import numpy as np

from acupolicy.common.arrays import Bools, Floats

# Single precision holds any number of this many digits, and most with one more.
_SINGLE_DIGITS = 6
# Programs write single precision with this many digits, if not with as few as will do.
_WRITTEN_DIGITS = (8, 9, 15, 16, 17)
# Counts, codes and money are not blurred: a margin is under half a cent, unless the column is single precision.
_WIDEST = 0.005
# As a share of its cut, no margin is this wide: single precision moves a number by about a tenth of that.
WIDEST_SHARE = 1e-6
# If this many values all fit single precision, that is no accident.
_ENOUGH_TO_TELL = 200


class Margin(NamedTuple):
    """The numbers from ``low`` to ``high``, both included, count as the one that this is the margin of."""

    low: float
    high: float

    def holds(self, values: Floats) -> Bools:
        return (self.low <= values) & (values <= self.high)


@functools.lru_cache(maxsize=4096)
def copies(value: float) -> frozenset[float]:
    """The numbers that a value comes back as from single precision, directly or by way of text.

    >>> copies(2.9) >= {2.9, 2.9000001, 2.9000000953674316}, copies(2.5) == {2.5}
    (True, True)
    """
    if not _fits_single(value):
        return frozenset([value])
    single = np.float32(value)
    texts = [str(single), *(f"{float(single):.{digits}g}" for digits in _WRITTEN_DIGITS)]
    return frozenset(copy for copy in map(float, texts) if np.float32(copy) == single)


@functools.lru_cache(maxsize=8192)
def as_typed(value: float) -> float:
    """The short number of which a value is a copy, or else the value.

    >>> as_typed(0.699999988079071), as_typed(2.9000001), as_typed(2.90000012)
    (0.7, 2.9, 2.90000012)
    """
    short = float(f"{value:.{_SINGLE_DIGITS}g}")
    if short == value or value.is_integer() or not _fits_single(value):
        return value
    return short if np.float32(value) == np.float32(short) and value in copies(short) else value


def column_as_typed(values: Floats) -> Floats:
    """`as_typed` for a column that is all in single precision. Any other is returned as it is."""
    with np.errstate(over="ignore"):
        is_single = values.astype(np.float32) == values
    # A median that fills the gaps may lie between two such values.
    if len(np.unique(values[~is_single])) > 1:
        return values
    distinct, places = np.unique(values, return_inverse=True)
    return np.array(list(map(as_typed, distinct.tolist())))[places]


def margin_of(cut: float, values: Floats) -> Margin | None:
    """The margin of a cut at one of the training ``values``. It starts at the cut, and stops short of the next value.

    A short cut reaches its highest copy, and a long one all that single precision cannot tell from it.

    >>> [margin_of(cut, np.array([cut, 99])) for cut in (2.9, 0.7, 65.0)]
    [Margin(low=2.9, high=2.9000001), None, None]
    """
    if not _fits_single(cut):
        return None
    is_short = float(f"{cut:.{_SINGLE_DIGITS + 1}g}") == cut
    high = _in_digits(max(copies(cut)), 9, ROUND_CEILING) if is_short else _same_single(cut).high
    following = float(np.min(values, where=values > cut, initial=np.inf))
    if following <= high:
        high = cut + (following - cut) / 2
    return Margin(cut, high) if cut < high < following and _is_harmless(high - cut, values) else None


def round_margin_of(cut: float, values: Floats, cuts: Floats) -> Margin | None:
    """The margin of one of the round ``cuts``. It spans only its copies, so other numbers go as the rule is printed.

    There is none if another cut, or one of the training ``values`` that is no copy, would lie in it.

    >>> round_margin_of(2.9, np.array([2.8, 3.0]), np.array([2.9]))
    Margin(low=2.90000009536, high=2.9000001)
    """
    if not (above := [copy for copy in copies(cut) if copy > cut]):
        return None
    low, high = max(cut, _in_digits(min(above), 12, ROUND_FLOOR)), _in_digits(max(above), 12, ROUND_CEILING)
    inside = set(values[Margin(low, high).holds(values)].tolist())
    alone = inside <= {cut, *copies(cut)} and not ((cut < cuts) & (cuts <= high)).any()
    return Margin(low, high) if alone and _is_harmless(high - cut, values) else None


def spans(values: list[float]) -> list[Margin]:
    """For each of some values that name groups, the numbers that count as it."""

    def span(value: float) -> Margin:
        if value.is_integer() or not _fits_single(value):
            return Margin(value, value)
        same = _same_single(value)
        alone = same.holds(np.array(values)).sum() == 1
        return same if alone and same.high - same.low < 2 * _WIDEST else Margin(value, value)

    return [span(float(value)) for value in values]


def _fits_single(value: float) -> bool:
    return 1e-37 < abs(value) < 1e38


def _same_single(value: float) -> Margin:
    """The numbers that are this one in single precision."""
    single = np.float32(value)
    below, above = (float(np.nextafter(single, np.float32(end))) for end in (-math.inf, math.inf))
    low = math.nextafter((float(single) + below) / 2, math.inf)
    high = math.nextafter((float(single) + above) / 2, -math.inf)
    return Margin(min(value, low), max(value, high))


def _in_digits(value: float, digits: int, rounding: str) -> float:
    return float(Context(digits, rounding).create_decimal(repr(value)))


def _is_harmless(width: float, values: Floats) -> bool:
    if width < _WIDEST:
        return True
    # Single precision has the fewest digits to spare in the largest values.
    largest = np.unique(np.abs(values[~np.isnan(values)]))[-_ENOUGH_TO_TELL:]
    return all(value in copies(value) for value in largest.tolist())
