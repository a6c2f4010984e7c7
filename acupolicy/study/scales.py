"""An outcome that is measured on a scale, as numbers."""

import re

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Floats
from acupolicy.common.notes import Note, notice, warn
from acupolicy.common.text import listing
from acupolicy.study.columns import label_of, learn_column
from acupolicy.study.value_labels import level_numbers, without_code

_NO_ANSWER = re.compile(
    r"(?i)missing|unknown|refus(ed|al)|declined|(don.?t|do not) know|dk|n/?a|no (answer|response)"
    r"|not (applicable|assessed|done|known|recorded|stated|answered|evaluable)|lost to follow.?up"
)


def scale_values(series: pd.Series, name: str) -> Floats | None:
    """The outcome's numbers, or None if it is no scale.

    A category counts as the numbers that its levels spell, or else as the codes behind its value labels. Failing
    both, an ordered one counts as its positions.
    """
    if isinstance(series.dtype, pd.CategoricalDtype):
        if not series.cat.ordered:
            series, attrs = series.cat.remove_unused_categories(), series.attrs
            series.attrs = attrs
        numbers = level_numbers(series)
        # An order that the user set against the numbers is meant.
        if numbers is not None and not (series.cat.ordered and (np.diff(numbers) < 0).any()):
            _check_answers(series, numbers, name)
            values: Floats = np.append(numbers, np.nan)[series.cat.codes.to_numpy()]
            return values
    column, values = learn_column(name, series, measured=True)
    if column.kind not in ("number", "ordered", "boolean"):
        return None
    if column.kind == "ordered" and len(column.levels) > 2:
        said = (
            f"The outcome {name!r} is an ordered category, so its levels count as 0 to {len(column.levels) - 1} "
            f"({listing(column.levels, 6)})."
        )
        warn(notice(said, "If they are not evenly spaced, store it as numbers."))
    return values


def _check_answers(series: pd.Series, numbers: Floats, name: str) -> None:
    levels, used = series.cat.categories, np.unique(series.cat.codes[series.cat.codes >= 0])
    odd = [at for at in used if _NO_ANSWER.fullmatch(without_code(str(levels[at])))]
    if odd:
        warn(
            Note(
                "heap",
                f"In the outcome {name!r}, {levels[odd[0]]!r} counts as its code {label_of(numbers[odd[0]])}.",
                advice="If it means missing, make those cells missing, or read the file with `missing=`.",
                columns=(name,),
            )
        )
