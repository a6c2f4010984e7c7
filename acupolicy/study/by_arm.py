"""Propensities and costs that are stated for each arm."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Floats
from acupolicy.common.text import listing
from acupolicy.errors import InputError
from acupolicy.study.arms import MAX_ARMS, positions_of
from acupolicy.study.coding import find_label, key_of
from acupolicy.study.columns import label_of
from acupolicy.study.frames import as_frame, has_names
from acupolicy.study.per_row import check_costs, check_propensities

# Chances are often stated to two digits, such as 0.33.
_ROUNDING = 0.006
# What sums lose in single precision.
_EPSILON = 1e-6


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
    parts: Mapping[Any, Any], labels: Sequence[str], order: Sequence[str], every: Sequence[str], role: str
) -> dict[int, Any]:
    """By the arm's position. Parts with no label are in ``order``. Those of ``every`` other arm are passed over."""
    if all(isinstance(key, int) for key in parts):
        if len(parts) != len(order):
            raise InputError(
                f"{role} has {len(parts)} values, for {len(order)} arms. Give one for each row, or a dict with one "
                f"for each of {listing(order, MAX_ARMS)}."
            )
        parts = dict(zip(order, parts.values(), strict=True))
    left_out = set(map(key_of, every)) - set(map(key_of, labels))
    kept = [label for label in parts if key_of(find_label(label, every) or label) not in left_out]
    return dict(zip(positions_of(kept, labels, role), map(parts.get, kept), strict=True))


def stated_propensities(
    parts: Mapping[Any, Any], labels: Sequence[str], order: Sequence[str], every: Sequence[str]
) -> Floats:
    """``[row, arm]``. One arm may go unstated, and gets the rest. Where arms were left out, the others are scaled."""
    placed = _placed(parts, labels, order, every, "propensity")
    columns = {arm: check_propensities(part) for arm, part in placed.items()}
    chances = {arm: pair[:, 1] for arm, pair in columns.items() if pair is not None}
    total, lacking = (
        np.asarray(sum(chances.values())),
        [arm for arm in range(len(labels)) if arm not in chances],
    )
    some = len(every) > len(labels)
    if len(lacking) > (0 if some else 1):
        raise InputError(
            f"propensity has no chance for {listing(labels[arm] for arm in lacking)}. Give each arm's."
        )
    slack = _ROUNDING * len(labels)
    rest = np.where(total > 1 - _EPSILON, 0.0, 1 - total)
    wrong = (total > 1 + slack) | (not rest.any() if lacking else (total < 1 - slack) & (not some))
    if wrong.any():
        raise InputError(
            f"The arms' chances in propensity add up to {total[wrong][0]:.4g}"
            f"{f', which leaves none for {labels[lacking[0]]!r}' if lacking else ', not to 1'}. Give each arm's chance."
        )
    table = np.column_stack([chances.get(arm, rest) for arm in range(len(labels))])
    return np.asarray(table / np.where(table.any(axis=1), table.sum(axis=1), 1)[:, None])


def stated_costs(
    parts: Mapping[Any, Any], labels: Sequence[str], order: Sequence[str] = (), every: Sequence[str] = ()
) -> Floats | None:
    """``[row, arm]``. An arm with no stated cost has none."""
    checked = {
        arm: check_costs(part) for arm, part in _placed(parts, labels, order or labels, every, "cost").items()
    }
    costs = {arm: own for arm, own in checked.items() if own is not None}
    zeros = [0 * own for own in costs.values()]
    return np.column_stack([costs.get(arm, zeros[0]) for arm in range(len(labels))]) if zeros else None
