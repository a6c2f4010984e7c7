"""Which thresholds are too long to read, and what people are shown in their place."""

from collections.abc import Iterable
from decimal import Decimal

ROUNDED = "Thresholds are rounded here. The saved rule has them in full."

_SHORT_DIGITS, _SHORT_DECIMALS = 6, 2
_DIGITS = 4
# The relative error of the shortest floats in which statistical packages store measurements.
_NOISE = 2.0**-12


def with_notice(caption: str, is_rounded: bool) -> str:
    return f"{caption} Thresholds are rounded." if is_rounded else caption


def is_short(value: float) -> bool:
    """Whether a number reads like one that somebody typed.

    >>> is_short(0.000125), is_short(123456.75), is_short(0.79992676)
    (True, True, False)
    """
    _, digits, exponent = Decimal(repr(float(value))).normalize().as_tuple()
    return len(digits) <= _SHORT_DIGITS or int(exponent) >= -_SHORT_DECIMALS


def shortened(thresholds: Iterable[float]) -> dict[float, float]:
    """What to show for each threshold of one column. Thresholds that differ never look the same.

    >>> list(shortened([0.79992676, 1.23456, 64.04999]).values())
    [0.8, 1.23456, 64.05]
    >>> list(shortened([3.0, 3.0000123456]).values())
    [3.0, 3.00001]
    """
    exact = sorted(set(map(float, thresholds)))
    for digits in range(_DIGITS, 17):
        shown = [_rounded(value, digits) for value in exact]
        if shown == sorted(set(shown)):
            return dict(zip(exact, shown, strict=True))
    return {value: value for value in exact}


def _rounded(value: float, digits: int) -> float:
    """It keeps the whole part and one decimal at least, and drops a last digit that is only noise."""
    if is_short(value):
        return value
    decimals = max(1, digits - 1 - Decimal(value).adjusted())
    shorter = round(value, decimals - 1)
    if digits == _DIGITS and decimals > 1 and abs(shorter - value) <= _NOISE * abs(value):
        return shorter
    return round(value, decimals)
