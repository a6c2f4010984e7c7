"""Whether a row number or an id records the order of enrolment, and so may confound."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from acupolicy.common.arrays import Bools, Floats, Ints
from acupolicy.common.notes import Note
from acupolicy.data.columns import Column, label_of

_PERIODS, _ALPHA = (2, 4, 16), 0.002
# Neighbours' correlation in a sorted file: in all, and within periods. Drift over time leaves none of the second.
_SORTED, _SORTED_WITHIN = 0.75, 0.3
# A step of so many usual steps starts a new run of ids. Runs that are shorter than this on average are no sites.
_JUMP, _MIN_RUN = 20, 5
_DIGITS, _WIDTH = re.compile("[0-9]+"), 20


@dataclass(frozen=True, eq=False)
class Allocation:
    """The ``choices`` say who is in each arm, less any stated chance."""

    choices: list[Floats]
    outcomes: list[Floats]


def in_order_of_enrolment(
    column: Column, ids: Floats, allocation: Allocation
) -> tuple[Column, Floats] | None:
    """The ids in the order along which allocation drifts most, if it drifts. Rows that share an id count once.

    To adjust for ids that were given out after sorting the file by arm or by outcome would be to adjust for those.
    """
    distinct, first, positions = np.unique(ids, return_index=True, return_inverse=True)
    if np.isnan(distinct).any():
        return None
    labels = [column.levels[int(i)] for i in distinct] if column.levels else []
    orders = _orders_of_labels(labels) if column.kind == "category" else _orders_of_numbers(distinct)
    choices = allocation.choices
    by_id = (
        pd.DataFrame(np.transpose([*choices, *allocation.outcomes])).groupby(positions).mean().to_numpy().T
    )
    if any(_is_sorted(own[order]) for order in orders for own in by_id):
        return None
    drifting = [
        order
        for order in orders
        if any(_drift_p_value(own[first[order]]) < _ALPHA / len(choices) for own in choices)
    ]
    if not drifting:
        return None
    order = min(drifting, key=lambda order: sum(_unexplained(own[first[order]]) for own in choices))
    if column.kind != "category" and len(first) == len(ids) and order is orders[0]:
        return column, ids
    # As whole numbers that repeat, the ids would be taken for groups.
    levels = tuple(labels[i] if labels else label_of(distinct[i]) for i in order)
    return replace(column, kind="ordered", levels=levels), np.argsort(order)[positions].astype(float)


def enrolment_note(name: str, reason: str) -> Note:
    return Note(
        "enrolment order",
        f"Column {name!r} {reason}, but the arms' shares drift along it, so it adjusts. It is not in the rule.",
        "That is right if it follows the order of enrolment.",
        advice="If the rows were sorted by something recorded after treatment, leave it out with `exclude=`.",
        columns=(name,),
    )


def _orders_of_labels(labels: Sequence[str]) -> list[Ints]:
    """The natural order, in which P9 precedes P10, that of the last number, and that of sites side by side."""
    padded = [_DIGITS.sub(lambda run: run[0].zfill(_WIDTH), label.casefold()) for label in labels]
    natural = np.array(sorted(range(len(padded)), key=padded.__getitem__))
    serials = ["".join(_DIGITS.findall(label)[-1:]) for label in padded]
    if not all(serials):
        return [natural]
    by_serial = np.array(sorted(natural, key=serials.__getitem__))
    if len(set(serials)) == len(serials):  # The last number runs through the whole study.
        return [by_serial, natural]
    prefixes = np.array([padded[i].rpartition(serials[i])[0] for i in natural])
    return [natural, by_serial, *(natural[own] for own in _side_by_side(prefixes[1:] != prefixes[:-1]))]


def _orders_of_numbers(distinct: Floats) -> list[Ints]:
    """Their own, and that of sites side by side where they come in runs, as 1001, 1002 ... 2001, 2002 do."""
    steps = np.diff(distinct)
    return [np.arange(len(distinct)), *_side_by_side(steps > _JUMP * np.median(steps if steps.size else 0))]


def _side_by_side(breaks: Bools) -> list[Ints]:
    """If ids that are in order fall into runs, their order by how far each is through its run."""
    runs = np.r_[0, np.cumsum(breaks)]
    sizes = np.bincount(runs)
    if not 1 < len(sizes) <= len(runs) / _MIN_RUN:
        return []
    through = (np.arange(len(runs)) - np.searchsorted(runs, runs) + 0.5) / sizes[runs]
    return [np.argsort(through, kind="stable")]


def _unexplained(values: Floats) -> float:
    return float(np.square(_less_period_means(values, _PERIODS[-1])).sum())


def _less_period_means(values: Floats, periods: int) -> Floats:
    period = np.arange(len(values)) * min(periods, len(values)) // len(values)
    return np.asarray(values - (np.bincount(period, values) / np.bincount(period))[period])


def _is_sorted(values: Floats) -> bool:
    values = values[~np.isnan(values)]
    ranks = np.searchsorted(np.sort(values), values).astype(float)
    centred = (_less_period_means(ranks, periods) for periods in (1, _PERIODS[-1]))
    limits = _SORTED, _SORTED_WITHIN
    return any(own[1:] @ own[:-1] > limit * (own @ own) for own, limit in zip(centred, limits, strict=True))


def _drift_p_value(values: Floats) -> float:
    """The clearest of a linear trend and of differences between periods."""
    centred, trend = values - values.mean(), np.linspace(-1, 1, len(values))
    explained = [(1, (centred @ trend) ** 2 / (trend @ trend))]
    explained += [(k - 1, centred @ (centred - _less_period_means(centred, k))) for k in _PERIODS]
    return float(
        min(chdtrc(freedom, max(0.0, squares) / (centred.var() or 1)) for freedom, squares in explained)
    )
