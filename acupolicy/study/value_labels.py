"""The numbers behind the levels of a category."""

import re
from collections.abc import Mapping
from numbers import Real

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Floats
from acupolicy.common.numerals import plain_form

_ADDED_CODE = re.compile(r"(.+) \([^()]+\)")


def value_codes(series: pd.Series) -> dict[str, float]:
    """Each level's code in the file that the column was read from, or nothing if they are not all known.

    `read_table` leaves them in ``attrs["codes"]``. A renamed column is known by its levels.
    """
    carried = series.attrs.get("codes")
    if not isinstance(series.dtype, pd.CategoricalDtype) or not isinstance(carried, Mapping):
        return {}
    levels = series.cat.categories.tolist()
    fitting = {
        name: {level: float(codes[level]) for level in levels}
        for name, codes in carried.items()
        if isinstance(codes, Mapping) and all(isinstance(codes.get(level), Real) for level in levels)
    }
    found = [fitting[series.name]] if series.name in fitting else list(fitting.values())
    return found[0] if found and all(codes == found[0] for codes in found) else {}


def level_numbers(series: pd.Series) -> Floats | None:
    """The number that each level of a category spells, or else its code. None if it has neither."""
    levels = series.cat.categories.tolist()
    spelled = [plain_form(str(level).strip(), ".") for level in levels]
    if None not in spelled and not any("," in str(level) for level in levels):
        return np.array(spelled, dtype=np.float64)
    codes = value_codes(series)
    return np.array([codes[level] for level in levels]) if codes else None


def without_code(label: str) -> str:
    """A value label as the file has it. Where several codes share one, `read_table` adds the code.

    >>> without_code("Other (98)"), without_code("Other")
    ('Other', 'Other')
    """
    found = _ADDED_CODE.fullmatch(label)
    return found[1] if found else label
