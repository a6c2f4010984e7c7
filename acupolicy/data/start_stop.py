"""Join start-stop (counting-process) rows, each an interval of one person's follow-up, into a row for each person."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Bools, Floats, Ints
from acupolicy.common.notes import Note, collecting, warn
from acupolicy.common.text import count
from acupolicy.data.attrition import OUTCOME_ROLES, recorded_rows
from acupolicy.data.column_names import is_named_like_id
from acupolicy.data.design import Design
from acupolicy.data.event_labels import read_labels, rows_with
from acupolicy.data.follow_up_times import as_times, checked_times, read_horizon
from acupolicy.errors import InputError

_START = re.compile(r"(?i)(t|time|days?)?[\W_]*(start|entry|enter|begin)[\W_]*(time|days?)?|_?t0|time0")
_MIN_JOINS, _JOINED_SHARE = 5, 0.9
# Without a column of starts, this many events must each be its person's last row, and none an earlier one.
_MIN_LAST_EVENTS = 15
_ONE_ROW = "Give one row for each person, with the time from the start of treatment to the event or the last contact."


class People(NamedTuple):
    """Each row's person, and the columns that showed it."""

    codes: Ints
    id_name: str | None
    start_name: str | None


def one_row_each(
    frame: pd.DataFrame, given: dict[str, pd.Series], names: dict[str, str], design: Design
) -> tuple[pd.DataFrame, dict[str, pd.Series], dict[str, str]]:
    """Each person's first row, with the status and time of their first event or last interval.

    Also the columns that only served to link the rows. Any other table is returned as it is.
    """
    if "time" not in given or not (recorded := recorded_rows(given)).any():
        return frame, given, {}
    status, stop = given["outcome"], np.full(len(frame), np.nan)
    stop[recorded] = checked_times(given["time"][recorded], names["time"], read_horizon(design.horizon)[1])
    with collecting():
        labels = read_labels(status[recorded], stop[recorded], names["outcome"], design.event, design.good)
    event, others = rows_with(status, labels.events), frame.drop(columns=names["time"], errors="ignore")
    starts = dict(_possible_starts(others, stop))
    people = _find_people(others, given.get("clusters"), starts, stop, event)
    if people is None:
        _doubt_unlinked(starts)
        return frame, given, {}
    order = np.lexsort((stop, people.codes))
    later = np.diff(people.codes[order], prepend=-1) == 0
    first, last = order[~later], order[np.r_[~later[1:], True]]
    events = order[event[order]]
    had, earliest = np.unique(people.codes[events], return_index=True)
    last[had] = events[earliest]
    subject = "The rows are start-stop intervals of each person's follow-up"
    arms = pd.factorize(given["treatment"])[0]
    if switched := len(np.unique(people.codes[arms != arms[first][people.codes]])):
        raise InputError(
            f"{subject}, and {names['treatment']!r} changes along the way for {switched:,} of them. A rule chooses "
            f"once, at the start. {_ONE_ROW}"
        )
    if people.start_name and (late := int((starts[people.start_name][first] > 0).sum())):
        raise InputError(
            f"{subject}, and {people.start_name!r} begins after 0 for {late:,} of them. Late entry is not "
            f"supported. {_ONE_ROW}"
        )
    said = f"{subject}, so the {count(len(frame), 'row')} were joined into one row for each of {len(first):,} people."
    warn(Note("start-stop", said, "Covariates are those of the first interval, and the first event counts."))
    first, last = np.sort(first), last[np.argsort(first)]
    joined = {
        role: own.iloc[last if role in OUTCOME_ROLES else first].set_axis(own.index[first])
        for role, own in given.items()
    }
    if "clusters" in joined and joined["clusters"].is_unique:
        del joined["clusters"]
    linking = {"person": people.id_name, "start": people.start_name}
    return frame.iloc[first], joined, {role: name for role, name in linking.items() if name}


def _possible_starts(frame: pd.DataFrame, stop: Floats) -> Iterator[tuple[str, Floats]]:
    """Columns that lie between 0 and each row's time, and are not always 0."""
    for name, cells in frame.items():
        if cells.dtype.kind in "fium" or (cells.dtype.kind == "O" and _START.fullmatch(str(name))):
            start = as_times(cells)[0]
            if (start >= 0).all() and not (start > stop).any() and (start > 0).sum() >= _MIN_JOINS:
                yield str(name), start


def _find_people(
    frame: pd.DataFrame, clusters: pd.Series | None, starts: dict[str, Floats], stop: Floats, event: Bools
) -> People | None:
    """By an id whose intervals join up or end in their events, or else by rows that join up in their own order."""
    joining = {name: start for name, start in starts.items() if _stops_elsewhere(start, stop)}
    for name, cells in [(None, clusters), *frame.items()]:
        is_id = name is None or is_named_like_id(str(name))
        if cells is None or not (is_id or (joining and cells.dtype.kind in "iuO")):
            continue
        try:
            codes = pd.factorize(cells)[0]
        except (TypeError, NotImplementedError):
            continue
        if codes.min() < 0 or codes.max() + _MIN_JOINS >= len(codes):
            continue
        order = np.lexsort((stop, codes))
        same = np.diff(codes[order]) == 0
        before, after = order[:-1][same], order[1:][same]
        if (stop[before] == stop[after]).mean() > 1 - _JOINED_SHARE:
            continue
        id_name = None if name is None else str(name)
        for start_name, start in joining.items():
            if np.isclose(start[after], stop[before], atol=0).mean() >= _JOINED_SHARE:
                return People(codes, id_name, start_name)
        if is_id and not event[before].any() and event[after].sum() >= _MIN_LAST_EVENTS:
            return People(codes, id_name, None)
    for start_name, start in joining.items():
        continues = start > 0
        if not continues[0] and np.isclose(start[1:], stop[:-1], atol=0)[continues[1:]].all():
            return People(np.cumsum(~continues) - 1, None, start_name)
    return None


def _stops_elsewhere(start: Floats, stop: Floats) -> bool:
    """Whether most starts after 0 are other rows' stops, each used once."""
    begun, ended = (pd.Series(times.astype(np.float32)).value_counts() for times in (start[start > 0], stop))
    return bool(np.minimum(begun, ended.reindex(begun.index, fill_value=0)).sum() > 0.5 * begun.sum())


def _doubt_unlinked(starts: dict[str, Floats]) -> None:
    """A column that is named like a start, where the rows could not be joined."""
    for name in filter(_START.fullmatch, starts):
        said = f"Column {name!r} looks like the time at which each row's follow-up starts."
        advice = "If these are start-stop rows, give one row for each person, or their id as `clusters=`."
        detail = "Every row is taken for a person who was followed from 0: late entry is not supported."
        warn(Note("start-stop", said, detail, advice=advice, columns=(name,), doubt=True))
