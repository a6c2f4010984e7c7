"""The groups within which caps hold: the levels of the column ``Caps(by=)``."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from acupolicy.common.privacy import MIN_PEOPLE
from acupolicy.common.text import count
from acupolicy.errors import InputError
from acupolicy.study.covariates import Covariates
from acupolicy.study.subgroups import Levels, encoded, levels_of, name_and_cuts

# Each group adds a price to search for, and leaves fewer rules that keep to all the caps.
MAX_GROUPS = 20


def capped_groups(
    by: str, covariates: Covariates, others: pd.DataFrame, outcomes: Collection[str], for_new_people: bool
) -> Levels:
    """``others`` are the columns that do not adjust, and ``outcomes`` those of the treatment and what followed it.

    Caps that must hold ``for_new_people`` need some rows in every group.
    """
    name, cuts = name_and_cuts(by, [*covariates.names, *others.columns, *outcomes], "by")
    if name in outcomes:
        raise InputError(
            f"Column {name!r} is the treatment or an outcome, so caps cannot hold within its levels. Choose a column "
            "that is known before treatment."
        )
    if name in covariates.names:
        groups = levels_of(covariates.column(name), covariates[name], cuts)
    elif others.empty:
        raise InputError(
            f"A pickled or copied model does not hold the column {name!r}. Make a new model, and call fit."
        )
    else:
        groups = levels_of(*encoded(name, others[name], cuts is not None), cuts)
    if len(groups.labels) == 1:
        raise InputError(
            f"Every row has {groups.labels[0]!r} in {name!r}, so the caps have no groups. Check that column."
        )
    if len(groups.labels) > MAX_GROUPS:
        raise InputError(
            f"Column {name!r} has {len(groups.labels):,} levels, and caps can hold within at most {MAX_GROUPS}. Group "
            "them in a new column."
        )
    sizes = np.bincount(groups.codes)
    if for_new_people and sizes.min() < MIN_PEOPLE:
        raise InputError(
            f"Level {groups.labels[sizes.argmin()]!r} of {name!r} has {count(sizes.min(), 'row')}, which is too small "
            f"a group to keep to a cap or to certify one. Merge each level of under {MIN_PEOPLE} rows with another, "
            "or drop those rows."
        )
    return groups
