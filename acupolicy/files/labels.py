"""Tell labels that look like numbers, such as the cohorts 1.1 and 1.10, from numbers."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection

import pandas as pd

from acupolicy.common.notes import Note

_MAX_LABELS, _FEW_LABELS = 2_000, 20
# Nobody writes the quantity 1.1 also as 1.10, or 100 also as 1E2, as readily as they number cohorts and wells so.
_CODE = re.compile(r"[1-9][0-9]*(?:[.,]([1-9][0-9]*0)|[eE][0-9]+)")
_OUTLINE = re.compile(r"[1-9][0-9]*[.,][1-9][0-9]*")
_PADDED = re.compile(r"0[.,][0-9]+0|[0-9]+[.,]00+")
_ZERO_FRACTION = re.compile(r"[.,]0+(?![0-9])")


def is_code(text: str) -> bool:
    """Whether reading this as a number could make it another label.

    >>> is_code("1.10"), is_code("1.0"), is_code("0.50")
    (True, False, False)
    """
    return _CODE.fullmatch(text) is not None


def may_hold_codes(values: pd.Series) -> bool:
    """A quick test that most columns of measurements fail."""
    return bool(values.dtype.kind == "f") and int(values.iloc[:10_000].nunique()) <= min(
        _MAX_LABELS, len(values) // 2
    )


def spelled(values: pd.Series, cells: list[str]) -> pd.Series:
    """The cells as the file spells them, but missing where their typed ``values`` are."""
    return pd.Series(list(map(str.strip, cells)), dtype=object).where(values.notna())


def are_labels(
    values: pd.Series,
    texts: pd.Series,
    name: str,
    named: Collection[str] | None,
    note: Callable[[Note], None],
) -> bool:
    """Whether the ``texts`` say something that their typed ``values`` lose.

    ``named`` has the labels that the user gave for the column, and is None if its role is unknown.
    """
    first = texts.dropna().drop_duplicates()
    typed = dict(zip(first, values[first.index].tolist(), strict=True))
    spellings = defaultdict(list)
    for text, value in typed.items():
        spellings[value].append(text)
    rivals = [own for own in spellings.values() if len({_ZERO_FRACTION.sub("", text) for text in own}) > 1]
    coded = [own for own in rivals if any(map(is_code, own))]
    if named is None and coded:
        sizes = Counter(texts)
        coded = [own for own in coded if _are_numbered(own, sizes, typed)]
    if coded:
        said = f"Column {name!r} has both {coded[0][0]!r} and {coded[0][1]!r}, so it was read as labels."
        note(Note("reading", said, advice="If they are the same, spell them alike."))
        return True
    # Where the user's spelling is that of the number, the labels stay numbers, as saved rules have them.
    if any(
        label.casefold() not in (str(typed[label]).removesuffix(".0").casefold(), "0.0", "1.0")
        for label in named or ()
        if label in typed
    ):
        return True
    if rivals and values.dtype.kind in "fi" and (named is not None or len(typed) <= _FEW_LABELS):
        said = f"In column {name!r}, {rivals[0][0]!r} and {rivals[0][1]!r} were read as one number."
        note(Note("reading", said, advice="If they are different labels, name the column in `categorical=`."))
    return False


def _are_numbered(rivals: list[str], sizes: Counter[str], texts: Collection[str]) -> bool:
    """Whether 1.10 is more likely the tenth of a list than a measurement, which has 1.05, 2 or 1.00 beside it."""
    places = [int(found[1] or 0) for text in rivals if (found := _CODE.fullmatch(text))]
    return (
        min(sizes[text] for text in rivals) > 1
        and not any(map(_PADDED.fullmatch, texts))
        and min(places) <= max(_FEW_LABELS, len(texts))
        and (len(texts) <= _FEW_LABELS or all(map(_OUTLINE.fullmatch, texts)))
    )
