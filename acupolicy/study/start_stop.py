"""Join start-stop (counting-process) rows, each an interval of one person's follow-up, into a row for each person."""

from dataclasses import replace

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Bools, Floats, Ints
from acupolicy.common.notes import notice, warn
from acupolicy.common.text import count
from acupolicy.errors import InputError
from acupolicy.study.attrition import OUTCOME_ROLES
from acupolicy.study.design import Design
from acupolicy.study.event_labels import event_labels, rows_with
from acupolicy.study.follow_up_times import checked_times, read_horizon
from acupolicy.study.inputs import Inputs

# A few intervals may have a gap before them.
_JOINED_SHARE = 0.9
_ONE_ROW = "Give one row for each person, with the time from the start of treatment to the event or the last contact."


def one_row_each(inputs: Inputs, design: Design) -> Inputs:
    """Each person's first row, with the status and time of their first event or last interval."""
    given, names, unit = inputs.given, inputs.names, read_horizon(design.horizon)[1]
    if design.side_effects is not None:
        raise InputError(f"It is unclear how the side effects of start-stop rows add up. {_ONE_ROW}")
    start, stop = (checked_times(given[role], names[role], unit) for role in ("start", "time"))
    people = _people(given.get("clusters"), start, stop, names["start"])
    order = np.lexsort((stop, people))
    later = np.diff(people[order], prepend=-1) == 0
    first, last = order[~later], order[np.r_[~later[1:], True]]
    status = given["outcome"]
    events = order[
        rows_with(status, event_labels(status.dropna(), names["outcome"], design.event, design.good))[order]
    ]
    had, earliest = np.unique(people[events], return_index=True)
    last[had] = events[earliest]
    arms = pd.factorize(given["treatment"])[0]
    if switched := len(np.unique(people[arms != arms[first][people]])):
        raise InputError(
            f"{names['treatment']!r} changes from one interval to the next for {switched:,} people. A rule chooses "
            f"once, at the start. {_ONE_ROW}"
        )
    if late := int((start[first] > 0).sum()):
        raise InputError(
            f"{names['start']!r} begins after 0 for {late:,} people. Late entry is not supported. {_ONE_ROW}"
        )
    said = f"The {count(len(stop), 'start-stop row')} were joined into one row for each of {len(first):,} people."
    warn(notice(f"{said} Covariates are those of the first interval, and the first event counts."))
    first, last = np.sort(first), last[np.argsort(first)]
    joined = {
        role: own.iloc[last if role in (*OUTCOME_ROLES, "competing") else first].set_axis(own.index[first])
        for role, own in given.items()
    }
    if "clusters" in joined and joined["clusters"].is_unique:
        del joined["clusters"]
    return replace(inputs, frame=inputs.frame.iloc[first], given=joined)


def follows_on(start: Floats, stop: Floats, order: Ints, later: Bools) -> bool:
    """Whether the ``later`` rows, in this ``order``, start where the row before them stopped."""
    joined = np.isclose(start[order], np.roll(stop[order], 1), atol=0)[later]
    return bool(not len(joined) or joined.mean() >= _JOINED_SHARE)


def _people(clusters: pd.Series | None, start: Floats, stop: Floats, name: str) -> Ints:
    """The clusters, if each is one person's intervals. Otherwise a start of 0 begins the rows of the next person."""
    if clusters is not None:
        codes: Ints = pd.factorize(clusters, use_na_sentinel=False)[0]
        order = np.lexsort((stop, codes))
        if follows_on(start, stop, order, np.diff(codes[order], prepend=-1) == 0):
            return codes
    if start[0] == 0 and follows_on(start, stop, np.arange(len(start)), start > 0):
        return np.asarray(np.cumsum(start == 0) - 1)
    raise InputError(
        f"The rows in which {name!r} is above 0 do not start where the row before them stops. Give each person's id "
        "as clusters= (--clusters), or put each person's rows together and in order. Late entry is not supported."
    )
