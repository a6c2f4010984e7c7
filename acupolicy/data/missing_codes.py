"""Notice numbers such as -99 and 999 that stand for a missing value."""

import re

import numpy as np

from acupolicy.common.arrays import Bools, Floats, Ints
from acupolicy.common.notes import Note
from acupolicy.common.text import count
from acupolicy.data.columns import label_of

# 9, 99, 998, 9997, 888, 77 and so on, 99.9 and its like, and the negatives of all those, of 1 to 9 and of 100.
_NINES = [10**digits - less for digits in range(2, 11) for less in (1, 2, 3, 4)]
_RUNS = [int(digit * length) for digit in "678" for length in range(2, 8)]
_HIGH = np.array([9, *_NINES, *_RUNS, 99.9, 99.99, 999.9, 999.99, 9999.9, 9999.99])
_LOW = -np.r_[_HIGH, 1:9, 100, 1000]
_OFF_SCALE = [-2, -1, 7, 8, 9]
_NEIGHBOURS, _MIN_SPIKE, _MIN_SCALE_END = 5, 5, 30
# Models and rules set each value of a covariate apart when it has so few.
_FEW_VALUES = 8
# Days free of organ support, such as VFD28 and OSFD, count a death as -1.
_FREE_DAYS = re.compile(r"(?i)free|(?<![a-z])[a-z]{1,4}fds?(?![a-z])")


def missing_code_notes(name: str, values: Floats, role: str | None = None) -> list[Note]:
    """In a column with a ``role``, such a number is a doubt. In a covariate it only blunts the adjustment."""
    ends = np.array([np.fmin.reduce(values), np.fmax.reduce(values)])
    if not _among(ends, np.r_[_HIGH, _LOW, _OFF_SCALE]).any():
        return []
    distinct, sizes = np.unique(values[~np.isnan(values)], return_counts=True)
    if len(distinct) <= (2 if role else _FEW_VALUES):
        return []
    codes = _at_the_end(-distinct[::-1], sizes[::-1], -_LOW, low=True)[::-1] | _at_the_end(
        distinct, sizes, _HIGH
    )
    if role == "outcome" and not codes.any():
        codes = _off_the_scale(distinct, sizes)
    if _FREE_DAYS.search(name):
        codes &= distinct != -1
    if not codes.any():
        return []
    rest = distinct[~codes]
    found = " or ".join(label_of(float(f"{code:.7g}") if code % 1 else code) for code in distinct[codes])
    return [
        Note(
            "missing code",
            f"{f'The {role}' if role else 'Column'} {name!r} is {found} in {count(int(sizes[codes].sum()), 'row')}, "
            f"and otherwise runs from {rest[0]:g} to {rest[-1]:g}.",
            "That looks like a code for missing, but it counts as a number."
            + " If it stands for the worst outcome, such as death, it must stay." * (role == "outcome"),
            advice="If it means missing, make those cells missing, or read the file with `missing=`.",
            columns=(name,),
            doubt=role is not None,
        )
    ]


def _off_the_scale(distinct: Floats, sizes: Ints) -> Bools:
    """Marks codes beside a short scale of whole numbers, whose end has too many rows for a gap to follow by chance."""
    codes = np.isin(distinct, _OFF_SCALE)
    scale, rows = distinct[~codes], sizes[~codes]
    if not (3 <= len(scale) <= _FEW_VALUES and (np.diff(scale) == 1).all()):
        return codes & False
    low = codes & (distinct < scale[0]) & (scale[0] - 1 not in distinct) & (rows[0] >= _MIN_SCALE_END)
    high = codes & (distinct > scale[-1]) & (scale[-1] + 1 not in distinct) & (rows[-1] >= _MIN_SCALE_END)
    return np.asarray((low | high) & (sizes >= _MIN_SPIKE))


def _among(values: Floats, codes: Floats) -> Bools:
    """Also in single precision, where 99.9 is another number."""
    return np.isin(values, np.r_[codes, codes.astype(np.float32)])


def _at_the_end(distinct: Floats, sizes: Ints, usual: Floats, low: bool = False) -> Bools:
    """Marks the highest values, if they are ``usual`` codes and stand apart. The ``low`` end comes negated."""
    like_code = _among(distinct, usual)
    for start in range(len(distinct) - 1, 1, -1):
        if not like_code[start]:
            break
        rest, n = distinct[:start], sizes[start:].sum()
        gap, spread = distinct[start] - rest[-1], rest[-1] - rest[0]
        far = gap > spread * (0.5 if n >= _MIN_SPIKE else 1 if n > 2 else 3) and gap >= 3
        near = slice(max(0, start - _NEIGHBOURS), start)
        spike = n >= _MIN_SPIKE and gap > 2.5 * np.diff(distinct[near]).mean() and n > 2 * sizes[near].mean()
        alone = low and n > 2 and rest[-1] <= 0 and start == len(distinct) - 1 and start > _FEW_VALUES
        if far or spike or alone:
            marked = np.arange(len(distinct)) >= start
            return marked | np.append(_at_the_end(rest, sizes[:start], usual, low), marked[start:])
    return np.zeros(len(distinct), bool)
