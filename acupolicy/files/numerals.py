"""The ways a number is spelled: decimal marks, thousands separators, signs and symbols."""

import re
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

_THOUSANDS_SEPARATORS = " \u00a0\u202f\u2009'\u2019"
_CURRENCY = "$€£¥₹"
_SYMBOL = re.compile(f"[{_CURRENCY}%]")
_AMOUNT = re.compile(rf"([+-]?)[{_CURRENCY}]\s*(.+)|(.+?)\s*[{_CURRENCY}]")
_PADDED = re.compile(r"\x000[0-9]+\x00")
# Typographic minus signs, and the full-width forms of East Asian keyboards.
_TO_ASCII = {0x2212: "-", 0x2013: "-"} | {0xFEE0 + code: chr(code) for code in range(0x21, 0x3A)}
EXACT_INTEGERS = 2**53


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    grouped = (
        rf"[1-9][0-9]{{0,2}}(?:[{group}{_THOUSANDS_SEPARATORS}][0-9]{{3}})+"
        rf"|[1-9][0-9]?(?:[{group}][0-9]{{2}})+[{group}][0-9]{{3}}"  # Lakhs and crores.
    )
    return re.compile(
        rf"[+-]?(?:(?:[0-9]+|{grouped})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][+-]?[0-9]+)?"
    )


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PYTHON = {
    ".": str.maketrans("", "", "," + _THOUSANDS_SEPARATORS),
    ",": str.maketrans(",", ".", "." + _THOUSANDS_SEPARATORS),
}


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


def proven_decimal(texts: Iterable[str]) -> str | None:
    """The decimal mark, if all these cells are numbers with one mark and not with the other."""
    cells = list(texts)
    fitting = [mark for mark in ".," if all(plain_form(text, mark) is not None for text in cells)]
    return fitting[0] if len(fitting) == 1 else None


def symbols(texts: Iterable[str]) -> set[str]:
    """The currency and percent signs in these cells."""
    return set(_SYMBOL.findall("".join(texts)))


def has_padding(texts: Iterable[str]) -> bool:
    """Whether any cell is a whole number with a leading zero, such as 00005."""
    return _PADDED.search("\0" + "\0".join(texts) + "\0") is not None


def bare_numbers(
    blocks: Iterable[str], decimal: str, missing: Collection[str], sure: bool
) -> NDArray[Any] | None:
    """Convert the usual column of bare numbers quickly. None means that it needs a closer look.

    Each block is a run of cells joined by NUL. Unless the decimal mark is `sure`, some cell has to show
    that it does not separate thousands.
    """
    blanks = dict.fromkeys(missing, "nan")
    decisive = re.compile(rf"[{decimal}](?![0-9]{{3}}(?![0-9]))")
    parts, whole, marked = [np.empty(0)], True, False
    for block in blocks:
        part = _floats(block, decimal)
        if part is None:
            cells = block.split("\0")
            block = "\0".join(map(blanks.get, cells, cells))
            part = _floats(block, decimal)
        if part is None:
            return None
        parts.append(part)
        marked = marked or decimal in block
        sure = sure or decisive.search(block) is not None
        whole = whole and not (marked or any(letter in block for letter in "neE"))
    numbers = np.concatenate(parts)
    if (marked and not sure) or (not marked and (np.abs(numbers) >= EXACT_INTEGERS).any()):
        return None
    return numbers.astype(np.int64) if whole else numbers


def _floats(block: str, decimal: str) -> NDArray[np.float64] | None:
    others = block.encode(errors="replace").translate(None, b"0123456789+-eE\0" + decimal.encode())
    if others.replace(b"nan", b"") or has_padding([block]):
        return None
    cells = block.replace(decimal, ".").split("\0")
    try:
        return np.fromiter(map(float, cells), np.float64, len(cells))
    except ValueError:
        return None
