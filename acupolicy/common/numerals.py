"""The ways that people spell a number, and the lack of one."""

import re
from collections.abc import Iterable

MISSING = frozenset(
    {"", ".", "NA", "N/A", "n/a", "#N/A", "#NV", "<NA>", "NaN", "nan", "NaT", "NULL", "null", "#NULL!", "\\N"}
)
CURRENCIES = "$€£¥₹"
# Above this, a float rounds whole numbers into one another.
EXACT_INTEGERS = 2**53

# These may be real levels among labels, so they mean "missing" only among numbers, dates and booleans.
_NO_VALUE = re.compile(r"n\.?/?a\.?|nan|null|missing|\?|-+|[\u2013\u2014]|\.\.+|\.[a-z]", re.IGNORECASE)
_SPACERS = " \u00a0\u202f\u2009'\u2019"
_AMOUNT = re.compile(rf"([+-]?)[{CURRENCIES}]\s*(.+)|(.+?)\s*[{CURRENCIES}]")
# Typographic minus signs, and the full-width forms of East Asian keyboards.
_TO_ASCII = {0x2212: "-", 0x2013: "-"} | {0xFEE0 + code: chr(code) for code in range(0x21, 0x3A)}
_CODE = re.compile(r"[1-9][0-9]*(?:[.,][1-9][0-9]*0|[eE][0-9]+)")


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    grouped = (
        rf"[1-9][0-9]{{0,2}}(?:[{group}{_SPACERS}][0-9]{{3}})+"
        rf"|[1-9][0-9]?(?:[{group}][0-9]{{2}})+[{group}][0-9]{{3}}"  # Lakhs and crores.
    )
    return re.compile(
        rf"[+-]?(?:(?:[0-9]+|{grouped})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][+-]?[0-9]+)?"
    )


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", "," + _SPACERS), ",": str.maketrans(",", ".", "." + _SPACERS)}


def plain_form(text: str, decimal: str) -> str | None:
    """A trimmed cell as `float` would take it, or None if it is no number with this decimal mark.

    >>> plain_form("1.234,5", ","), plain_form("($1,200)", "."), plain_form("1,5", ".")
    ('1234.5', '-1200', None)
    """
    if _NUMBER[decimal].fullmatch(text):
        return text.translate(_TO_PYTHON[decimal])
    if text.lower() in ("inf", "+inf", "-inf", "infinity", "-infinity"):
        return text
    text = text if text.isascii() else text.translate(_TO_ASCII)
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    elif text.endswith("-") and decimal in text:
        text = "-" + text[:-1]
    if text.endswith("%"):
        text = text[:-1].rstrip() + "e-2"
    elif amount := _AMOUNT.fullmatch(text):
        text = amount[3] or amount[1] + amount[2]
    return text.translate(_TO_PYTHON[decimal]) if _NUMBER[decimal].fullmatch(text) else None


def is_number(text: str) -> bool:
    """Whether a trimmed cell is a number with either decimal mark."""
    return plain_form(text, ".") is not None or plain_form(text, ",") is not None


def is_code(text: str) -> bool:
    """Whether this looks like the cohort 1.10 or the well 1E2, which as a number would be another label.

    >>> is_code("1.10"), is_code("1.0"), is_code("0.50")
    (True, False, False)
    """
    return _CODE.fullmatch(text) is not None


def means_no_value(text: str) -> bool:
    """Whether a trimmed cell is a placeholder, given that its column does not hold labels."""
    return text in MISSING or _NO_VALUE.fullmatch(text) is not None


def marker_numbers(markers: Iterable[str], decimal: str = ".") -> list[float]:
    """Those of the user's missing markers that are numbers, so that -99 also covers -99.0."""
    return [float(form) for marker in markers if (form := plain_form(marker.strip(), decimal)) is not None]
