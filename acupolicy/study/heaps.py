"""Values that do not belong in a column: codes for missing such as -99, and in new rows other units or labels."""

from collections.abc import Sequence

import numpy as np

from acupolicy.common.arrays import Bools, Floats, Ints
from acupolicy.common.notes import Note
from acupolicy.common.text import count, listing
from acupolicy.study.columns import Column, label_of

# 9, 99, 998, 9997, 888, 77 and so on, 99.9 and its like, and the negatives of all those, of 1 to 9 and of 100.
_NINES = [10**digits - less for digits in range(2, 11) for less in (1, 2, 3, 4)]
_RUNS = [int(digit * length) for digit in "678" for length in range(2, 8)]
_HIGH = np.array([9, *_NINES, *_RUNS, 99.9, 99.99, 999.9, 999.99, 9999.9, 9999.99])
_CODES = np.r_[_HIGH, -_HIGH, -9:0, -100, -1000]
# The codes of questionnaires. A scale's end needs so many rows before a gap beside it cannot be chance.
_OFF_SCALE, _MIN_SCALE_END = [-2, -1, 7, 8, 9], 30
# Fewer rows at one value may be a long tail. A heap is compared with so many of the values next to it.
_MIN_HEAP, _NEIGHBOURS = 5, 5
# Models and rules set each value of a covariate apart when it has so few.
_FEW_VALUES = 8
# A value is far out if it is beyond the study's range by this share of it, or this many times smaller than any.
_MARGIN, _RATIO = 0.5, 2
# The long tail of a measurement puts a few people far out. Other units put many there.
_MAX_FAR_SHARE = 0.05
# So many rows are a sample, which should not lie mostly outside the range, or wholly this far below the median.
_SAMPLE, _BELOW_MEDIAN = 30, 5

MAKE_MISSING = "If it means missing, make those cells missing, or read the file with `missing=`."


def is_usual_code(values: Floats) -> Bools:
    """Also in single precision, where 99.9 is another number."""
    return np.isin(values, np.r_[_CODES, _CODES.astype(np.float32)])


def heaps_in(name: str, values: Floats, role: str | None = None) -> list[Note]:
    """A covariate has no ``role``. Any heap counts in an outcome, and elsewhere only the usual codes do."""
    ends = np.array([np.fmin.reduce(values), np.fmax.reduce(values)])
    if role != "outcome" and not is_usual_code(ends).any():
        return []
    distinct, sizes = np.unique(values[~np.isnan(values)], return_counts=True)
    if len(distinct) <= (2 if role else _FEW_VALUES):
        return []
    lowest, highest = (is_usual_code(distinct) & side for side in (distinct < 0, distinct > 0))
    if role == "outcome" and len(distinct) > _FEW_VALUES:
        # Many outcomes are truly 0 for most people, as sales are.
        heaped = (sizes >= _MIN_HEAP) & ((distinct != 0) | (sizes < sizes.sum() / 4))
        apart = np.diff(distinct) > np.ptp(distinct) / 3
        lowest[0] |= heaped[0] and apart[0]
        highest[-1] |= heaped[-1] and apart[-1]
    codes = _at_the_end(-distinct[::-1], sizes[::-1], lowest[::-1], lone=role is not None)[::-1]
    codes = codes | _at_the_end(distinct, sizes, highest)
    if role == "outcome" and not codes.any():
        codes = _off_the_scale(distinct, sizes)
    if not codes.any():
        return []
    rest = distinct[~codes]
    found = " or ".join(label_of(float(f"{code:.7g}") if code % 1 else code) for code in distinct[codes])
    said = (
        f"{f'The {role}' if role else 'Column'} {name!r} is {found} in {count(int(sizes[codes].sum()), 'row')}, "
        f"and otherwise runs from {rest[0]:zg} to {rest[-1]:zg}."
    )
    return [Note("heap", said, "It would count as a number.", advice=MAKE_MISSING, columns=(name,))]


def _off_the_scale(distinct: Floats, sizes: Ints) -> Bools:
    """Marks codes beside a short scale of whole numbers, whose end has too many rows for a gap to follow by chance."""
    codes = np.isin(distinct, _OFF_SCALE)
    scale, rows = distinct[~codes], sizes[~codes]
    if not (3 <= len(scale) <= _FEW_VALUES and (np.diff(scale) == 1).all()):
        return codes & False
    low = codes & (distinct < scale[0]) & (scale[0] - 1 not in distinct) & (rows[0] >= _MIN_SCALE_END)
    high = codes & (distinct > scale[-1]) & (scale[-1] + 1 not in distinct) & (rows[-1] >= _MIN_SCALE_END)
    return np.asarray((low | high) & (sizes >= _MIN_HEAP))


def _at_the_end(distinct: Floats, sizes: Ints, suspect: Bools, lone: bool = False) -> Bools:
    """Marks the highest values, if they are ``suspect`` and stand apart. The low end comes negated.

    There a ``lone`` negative value may count too. Among a study's many covariates, that would happen by chance.
    """
    for start in range(len(distinct) - 1, 1, -1):
        if not suspect[start]:
            break
        rest, n = distinct[:start], sizes[start:].sum()
        gap, spread = distinct[start] - rest[-1], rest[-1] - rest[0]
        far = gap > spread * (0.5 if n >= _MIN_HEAP else 1 if n > 2 else 3) and gap >= 3
        near = slice(max(0, start - _NEIGHBOURS), start)
        spike = n >= _MIN_HEAP and gap > 2.5 * np.diff(distinct[near]).mean() and n > 2 * sizes[near].mean()
        # The only negative value, where the others end abruptly, and do not thin out towards it.
        alone = lone and rest[-1] <= 0 < distinct[start] and start == len(distinct) - 1 > _FEW_VALUES
        alone = (
            alone and n >= _MIN_HEAP and (n > sizes[start - 1] or sizes[start - 1] > 0.7 * sizes[near].max())
        )
        if far or spike or alone:
            marked = np.arange(len(distinct)) >= start
            return marked | np.append(_at_the_end(rest, sizes[:start], suspect, lone), marked[start:])
    return np.zeros(len(distinct), bool)


def unseen_labels(column: Column, labels: Sequence[str]) -> list[Note]:
    if not labels:
        return []
    said = f"Column {column.name!r} has labels that the rule's study did not: {listing(labels, 5)}."
    fate = (
        "count as missing"
        if column.kind == "ordered"
        else "equal none of the labels that the rule asks about"
    )
    advice = "If they are other spellings, recode them as in the study."
    return [Note("labels", said, f"They would {fate}.", advice=advice, columns=(column.name,))]


def _odd_numbers(values: Floats, low: float, median: float, high: float) -> Bools:
    """Those in other units, or else those that are codes for missing."""
    width, outside = high - low, (values < low) | (values > high)
    far = (
        (values < low - _MARGIN * width)
        | (values > high + _MARGIN * width)
        | ((values < low / _RATIO) & (low > 0))
    )
    if far.all() or far.sum() > max(1, _MAX_FAR_SHARE * len(values)):
        return far
    if len(values) >= _SAMPLE and outside.mean() > 0.5:
        return outside
    if len(values) >= _SAMPLE and low >= 0 and 0 < np.ptp(values) <= values.max() < median / _BELOW_MEDIAN:
        return values > 0
    return is_usual_code(values) & (((values < 0) & (low >= 0)) | (far & (np.abs(values) > 3 * width)))


def outside_study(column: Column, values: Floats) -> list[Note]:
    values = values[~np.isnan(values)]
    if column.zero_one:
        odd, held = ~np.isin(values, (0, 1)), "only 0 and 1"
    elif column.span is not None:
        low, median, high = map(label_of, column.span)
        odd, held = _odd_numbers(values, *column.span), f"numbers from {low} to {high}, around {median},"
    else:
        return []
    if not odd.any():
        return []
    said = (
        f"Column {column.name!r} held {held} in the rule's study, but is far from that in "
        f"{count(int(odd.sum()), 'row')}, such as {label_of(values[odd][0])}."
    )
    advice = "Give it in the study's units and coding, and make any code for missing a missing cell."
    return [Note("range", said, advice=advice, columns=(column.name,))]
