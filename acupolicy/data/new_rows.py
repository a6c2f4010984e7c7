"""Whether new rows are coded as the study that taught a rule was."""

from collections.abc import Sequence

import numpy as np

from acupolicy.common.arrays import Floats
from acupolicy.common.notes import Note
from acupolicy.common.text import count, listing
from acupolicy.data.columns import Column, label_of
from acupolicy.data.heaps import is_usual_code

# A value is far out if it is beyond the study's range by this share of it, or this many times smaller than any.
_MARGIN, _RATIO = 0.5, 3
# The long tail of a measurement puts a few people far out. Other units put many there.
_MAX_FAR_SHARE = 0.05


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


def outside_study(column: Column, values: Floats) -> list[Note]:
    """Other units put many values far out. A code for missing is negative, or one value far beyond any tail."""
    values = values[~np.isnan(values)]
    if column.zero_one:
        odd, held = ~np.isin(values, (0, 1)), "only 0 and 1"
    elif column.span is not None and len(values):
        (low, high), width = column.span, column.span[1] - column.span[0]
        far = (values < low - _MARGIN * width) | (values > high + _MARGIN * width)
        far |= (values < low / _RATIO) & (low > 0)
        coded = is_usual_code(values) & (((values < 0) & (low >= 0)) | (far & (np.abs(values) > 3 * width)))
        odd, held = (
            far if far.mean() > _MAX_FAR_SHARE else coded,
            f"numbers from {label_of(low)} to {label_of(high)}",
        )
    else:
        return []
    if not odd.any():
        return []
    said = (
        f"Column {column.name!r} held {held} in the rule's study, but is far outside that in "
        f"{count(int(odd.sum()), 'row')}, such as {label_of(values[odd][0])}."
    )
    advice = "Give it in the study's units and coding, and make any code for missing a missing cell."
    return [Note("range", said, advice=advice, columns=(column.name,))]
