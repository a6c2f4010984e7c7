"""Check a user's own ranking of people, in which the highest are treated first."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Floats
from acupolicy.common.text import count
from acupolicy.errors import InputError
from acupolicy.study.columns import Column
from acupolicy.study.frames import column_names
from acupolicy.study.subgroups import encoded


def ranking_column(given: str, columns: Sequence[str], outcomes: Collection[str]) -> str:
    """``outcomes`` are the columns of the treatment and of what followed it."""
    (name,) = column_names(given, [*columns, *outcomes], "score")
    if name in outcomes:
        raise InputError(
            f"Column {name!r} is the treatment or an outcome. Rank by what is known before treatment."
        )
    return name


def checked_ranking(name: str, series: pd.Series) -> Floats:
    return as_ranking(*encoded(name, series, measured=True))


def as_ranking(column: Column, values: Floats) -> Floats:
    if column.kind == "category":
        raise InputError(f"The score {column.name!r} holds labels with no order. Give a number for each row.")
    if missing := int(np.isnan(values).sum()):
        raise InputError(
            f"The score {column.name!r} is missing in {count(missing, 'row')}. Give those people the place in the "
            "queue that they would have in practice."
        )
    return values
