"""Small helpers for putting users' names and values into sentences."""

import difflib
from collections.abc import Iterable, Sequence


def listing(items: Iterable[object], most: int = 10) -> str:
    """Quote the first few items, and count the rest."""
    shown = [repr(str(item)) for item in items]
    more = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more


def joined(words: Sequence[str], joint: str = "and") -> str:
    """
    >>> joined("a"), joined("abc")
    ('a', 'a, b and c')
    """
    return f" {joint} ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def titled(name: str, label: str) -> str:
    """A column's label with its name, as in ``Age, years [age]``. A label that only repeats the name is left out."""
    return name if label.casefold() in ("", name.casefold()) else f"{label} [{name}]"


def count(n: int, noun: str) -> str:
    """``1 row``, ``2 rows``."""
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def suggestion(name: object, known: Iterable[str]) -> str:
    """Point from an unknown name to the nearest known one, or list them."""
    by_fold = {option.casefold(): option for option in known}
    close = difflib.get_close_matches(str(name).casefold(), by_fold, n=1)
    hint = f"Did you mean {by_fold[close[0]]!r}? " if close else ""
    return f"{hint}Choose from {listing(by_fold.values(), 20)}."
