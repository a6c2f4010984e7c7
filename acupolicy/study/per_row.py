"""Check the stated propensities, weights, clusters and costs."""

import re
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Bools, Floats, Ints
from acupolicy.common.text import count
from acupolicy.errors import InputError
from acupolicy.study.coding import is_blank
from acupolicy.study.columns import factorize_labels
from acupolicy.study.frames import as_numbers, as_series


def _checked(values: Any, name: str, is_valid: Any, rule: str) -> Floats | None:
    if values is None:
        return None
    numbers = as_numbers(values, name)
    bad: Bools = ~is_valid(numbers)
    if bad.any():
        raise InputError(
            f"{name} must be {rule}, but is {numbers[bad][0]:g} in {count(int(bad.sum()), 'row')}."
        )
    return numbers


def check_propensities(values: Any) -> Floats | None:
    """0 and 1 say that an arm was not offered, which cannot be so for everybody."""

    def is_valid(chance: Floats) -> Bools:
        return np.asarray((chance >= 0) & (chance <= 1) & chance.any() & (chance != 1).any())

    rule = "strictly between 0 and 1, except where an arm was not offered"
    chance = _checked(values, "propensity", is_valid, rule)
    return None if chance is None else np.column_stack([1 - chance, chance])


def check_costs(values: Any) -> Floats | None:
    """A cost of treating for each row."""
    return _checked(values, "cost", lambda cost: cost >= 0, "0 or more")


def check_weights(values: Any) -> Floats | None:
    """Sample weights, scaled to average 1."""
    weights = _checked(values, "sample_weight", lambda weight: weight >= 0, "0 or more")
    if weights is not None and not weights.any():
        raise InputError("sample_weight is 0 in every row. Give some rows a positive weight.")
    return None if weights is None else weights / weights.mean()


def check_clusters(values: Any) -> Ints | None:
    """Cluster labels as numbers from 0."""
    if values is None:
        return None
    series = as_series(values, "clusters")
    blank = is_blank(series)
    if blank.any():
        raise InputError(
            f"clusters is missing in {count(int(blank.sum()), 'row')}. Give every row a cluster."
        )
    cells, labels = factorize_labels(series)
    whole = np.array([re.sub(r"^([0-9]+)\.0$", r"\1", label) for label in labels], object)
    codes: Ints = pd.factorize(whole)[0][cells]
    if codes.max() == 0:
        raise InputError("All rows are in one cluster, so no error can be estimated. Leave clusters out.")
    return codes
