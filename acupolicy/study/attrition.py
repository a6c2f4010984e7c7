"""Outcomes that were never seen, because they are missing or were censored."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Bools, Floats
from acupolicy.common.notes import Note
from acupolicy.common.text import count
from acupolicy.errors import InputError
from acupolicy.study.coding import code_outcome, is_blank
from acupolicy.study.follow_up import FollowUp

# The inputs that say how a row fared.
OUTCOME_ROLES = ("outcome", "time")
_FEW_HALVES = 0.01


@dataclass(frozen=True)
class Attrition:
    """For each of the ``arms``: its ``rows``, those ``censored`` before the horizon, and those ``missing``.

    ``censored`` is None if the outcome has no horizon.
    """

    arms: tuple[str, ...]
    rows: tuple[int, ...]
    censored: tuple[int, ...] | None
    missing: tuple[int, ...]


def recorded_rows(given: dict[str, pd.Series]) -> Bools:
    """Those with an outcome, and with a time if there is a column of them."""
    return np.asarray(~np.any([is_blank(given[role]) for role in OUTCOME_ROLES if role in given], axis=0))


def half_recorded(given: dict[str, pd.Series], names: dict[str, str]) -> list[Note]:
    """Rows that have one of the event's mark and its time. Such rows are seldom missing at random."""
    if "time" not in given:
        return []
    no_mark, no_time = (is_blank(given[role]) for role in OUTCOME_ROLES)
    mark, time = (repr(names[role]) for role in OUTCOME_ROLES)
    cases = [
        (
            no_mark & ~no_time,
            f"{time} but no {mark}",
            "If those people were lost then, mark them as censored.",
        ),
        (
            no_time & ~no_mark,
            f"{mark} but no {time}",
            "With no event, that is the time of the last contact.",
        ),
    ]
    bias = "To leave them out or weight for them is likely to bias the figures."
    return [
        Note("times", f"{count(int(rows.sum()), 'row')} have {what}.", bias, advice=advice)
        for rows, what, advice in cases
        if rows.sum() > max(1, _FEW_HALVES * len(rows))
    ]


def code_recorded(series: pd.Series, recorded: Bools, name: str, good: Any) -> tuple[Floats, str, bool]:
    """As `code_outcome`, with NaN where the outcome is missing."""
    outcome = np.full(len(series), np.nan)
    outcome[recorded], good, binary = code_outcome(series if recorded.all() else series[recorded], name, good)
    return outcome, good, binary


def count_attrition(
    names: tuple[str, ...],
    in_arm: Bools,
    recorded: Bools,
    follow_up: FollowUp | None,
    subject: str = "The outcome",
) -> Attrition | None:
    """None for a plain outcome that everybody has. An arm that cannot be followed to the outcome is refused."""
    if follow_up is None and recorded.all():
        return None
    for name, members in zip(names, in_arm.T & recorded, strict=True):
        if not members.any():
            raise InputError(f"{subject} is missing in every {name} row. Check the columns, or fill it in.")
        if follow_up is None or follow_up.reached[members].any():
            continue
        longest = follow_up.time[members].max()
        if (follow_up.censored & members & (follow_up.time == longest)).any():
            raise InputError(
                f"The horizon {follow_up.horizon:.10g} is past the end of follow-up in the {name} rows, the longest of "
                f"which lasted {longest:.10g}. Give an earlier horizon= (--horizon)."
            )

    def by_arm(rows: Bools) -> tuple[int, ...]:
        return tuple(in_arm[rows].sum(axis=0).tolist())

    censored = None if follow_up is None else by_arm(follow_up.censored)
    return Attrition(names, by_arm(recorded | True), censored, by_arm(~recorded))
