"""Whether new rows are coded as the study that taught a rule was."""

from collections.abc import Sequence

import numpy as np

from acupolicy.common.arrays import Bools, Floats
from acupolicy.common.notes import Note
from acupolicy.common.text import count, listing
from acupolicy.study.columns import Column, label_of
from acupolicy.study.heaps import is_usual_code

# A value is far out if it is beyond the study's range by this share of it, or this many times smaller than any.
_MARGIN, _RATIO = 0.5, 2
# The long tail of a measurement puts a few people far out. Other units put many there.
_MAX_FAR_SHARE = 0.05
# So many rows are a sample, which should not lie mostly outside the range, or wholly this far below the median.
_SAMPLE, _BELOW_MEDIAN = 30, 5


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
