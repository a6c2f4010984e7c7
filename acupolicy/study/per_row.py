"""The stated weights, clusters, costs and propensities. The last two may be stated arm by arm."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Floats, Ints
from acupolicy.common.text import count, listing
from acupolicy.errors import InputError
from acupolicy.study.arms import positions_of
from acupolicy.study.columns import factorize_labels, label_of
from acupolicy.study.design import MAX_ARMS
from acupolicy.study.frames import as_frame, as_numbers, as_series, has_names
from acupolicy.study.labels import find_label, is_blank

# Chances are often stated to two digits, such as 0.33.
_ROUNDING = 0.006
# What sums lose in single precision.
_EPSILON = 1e-6


def _amounts(values: Any, name: str) -> Floats:
    numbers = as_numbers(values, name)
    if (bad := numbers[numbers < 0]).size:
        raise InputError(f"{name} must be 0 or more, but is {bad[0]:g} in {count(bad.size, 'row')}.")
    return numbers


def check_weights(values: Any) -> Floats | None:
    """Sample weights, scaled to average 1."""
    if values is None:
        return None
    if not (weights := _amounts(values, "sample_weight")).any():
        raise InputError("sample_weight is 0 in every row. Give some rows a positive weight.")
    return np.asarray(weights / weights.mean())


def check_clusters(values: Any) -> Ints | None:
    """Cluster labels as numbers from 0."""
    if values is None:
        return None
    series = as_series(values, "clusters")
    if n_blank := int(is_blank(series).sum()):
        raise InputError(f"clusters is missing in {count(n_blank, 'row')}. Give every row a cluster.")
    cells, labels = factorize_labels(series)
    whole = np.array([re.sub(r"^([0-9]+)\.0$", r"\1", label) for label in labels], object)
    codes: Ints = pd.factorize(whole)[0][cells]
    if codes.max() == 0:
        raise InputError("All rows are in one cluster, so no error can be estimated. Leave clusters out.")
    return codes


def check_costs(values: Any) -> Floats | None:
    """A cost of treating for each row."""
    return None if values is None else _amounts(values, "cost")


def split_by_arm(value: Any, n_rows: int) -> dict[str | int, Any] | None:
    """Each arm's part of a dict, a table or a short list, by label or else by position. None for any other value."""
    if isinstance(value, Mapping):
        return {label_of(label): part for label, part in value.items()}
    if isinstance(value, list | tuple) and 1 < len(value) <= min(MAX_ARMS, n_rows // 4):
        return dict(enumerate(value))
    if np.ndim(value) == 2 and np.shape(value)[1] > 1:
        table = as_frame(value)
        columns = {name if has_names(value) else j: table[name] for j, name in enumerate(table.columns)}
        return (
            columns
            if isinstance(value, pd.DataFrame)
            else {key: own.to_numpy() for key, own in columns.items()}
        )
    return None


def _placed(
    parts: Mapping[Any, Any], labels: Sequence[str], left_out: Sequence[str], role: str
) -> dict[int, Any]:
    """By the arm's position among the ``labels``. Parts that have no label are in that order."""
    if all(isinstance(key, int) for key in parts):
        if len(parts) != len(labels):
            raise InputError(
                f"{role} has {len(parts)} values, for {len(labels)} arms. Give one for each row, or a dict with one "
                f"for each of {listing(labels, MAX_ARMS)}."
            )
        parts = dict(zip(labels, parts.values(), strict=True))
    kept = [label for label in parts if find_label(label, [*labels, *left_out]) not in left_out]
    return dict(zip(positions_of(kept, labels, role), map(parts.get, kept), strict=True))


def stated_costs(stated: Any, labels: Sequence[str], left_out: Sequence[str] = ()) -> Floats | None:
    """One for each row, or ``[row, arm]`` if they are stated by arm. An arm with no stated cost has none."""
    if not isinstance(stated, Mapping):
        return check_costs(stated)
    costs = {arm: _amounts(own, "cost") for arm, own in _placed(stated, labels, left_out, "cost").items()}
    zeros = [0 * own for own in costs.values()]
    return np.column_stack([costs.get(arm, zeros[0]) for arm in range(len(labels))]) if zeros else None


def stated_propensities(stated: Any, labels: Sequence[str], left_out: Sequence[str]) -> Floats | None:
    """``[row, arm]``. One arm may go unstated, and gets the rest. Where arms were left out, the others are scaled."""
    if stated is None:
        return None
    if not isinstance(
        stated, Mapping
    ):  # It is the chance of each arm but the control, among those that are kept.
        if len(labels) == 2:
            return np.column_stack([1 - (chance := _chances(stated)), chance])
        if stated.nunique() > 1:
            raise InputError(
                "With several arms, one column of propensities does not say whose chance it is. Give a dict with a "
                "number or a column for each arm (--propensity A=0.5,B=0.25,C=0.25)."
            )
        stated, left_out = dict.fromkeys(labels[1:], stated), ()
    chances = {arm: _chances(own) for arm, own in _placed(stated, labels, left_out, "propensity").items()}
    lacking = [label for arm, label in enumerate(labels) if arm not in chances]
    if len(lacking) > (0 if left_out else 1):
        raise InputError(f"propensity has no chance for {listing(lacking)}. Give each arm's.")
    total, slack = np.sum(list(chances.values()), axis=0), _ROUNDING * len(labels)
    rest = np.where(total > 1 - _EPSILON, 0.0, 1 - total)
    wrong = (total > 1 + slack) | (not rest.any() if lacking else (total < 1 - slack) & (not left_out))
    if wrong.any():
        why = f"which leaves none for {lacking[0]!r}" if lacking else "not to 1"
        raise InputError(
            f"The arms' chances in propensity add up to {total[wrong][0]:.4g}, {why}. Give each arm's chance."
        )
    table = np.column_stack([chances.get(arm, rest) for arm in range(len(labels))])
    return np.asarray(table / np.where(table.any(axis=1), table.sum(axis=1), 1)[:, None])


def _chances(values: Any) -> Floats:
    """0 and 1 say that an arm was not offered, which cannot be so for everybody."""
    chances = as_numbers(values, "propensity")
    if (bad := chances[(chances < 0) | (chances > 1) | (chances == 0).all() | (chances == 1).all()]).size:
        raise InputError(
            "propensity must be strictly between 0 and 1, except where an arm was not offered, but is "
            f"{bad[0]:g} in {count(bad.size, 'row')}."
        )
    return chances
