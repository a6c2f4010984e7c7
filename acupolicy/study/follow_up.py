"""An outcome that is an event by a horizon, in a study that did not follow everybody so far."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Bools, Floats
from acupolicy.common.notes import warn
from acupolicy.errors import InputError, printable
from acupolicy.study.coding import Coding, key_of
from acupolicy.study.columns import factorize_labels, label_of
from acupolicy.study.event_labels import (
    EventLabels,
    event_labels,
    events_at_end,
    read_labels,
    rows_with,
    survivors_flagged,
)
from acupolicy.study.follow_up_times import checked_times, events_just_after, read_horizon, snapped_to_horizon
from acupolicy.study.side_effects import read_cases


@dataclass(frozen=True, kw_only=True)
class TimedCoding(Coding):
    """``event`` has the labels of the outcome column that mark an event, and ``good_labels`` those of ``good``.

    The horizon's ``unit`` is "days" where the times are durations. The ``further`` columns are those of any
    competing event and of the intervals' starts.
    """

    time: str
    horizon: float
    event: tuple[str, ...]
    good_labels: tuple[str, ...]
    unit: str = ""
    further: tuple[str, ...] = ()

    @property
    def labels(self) -> EventLabels:
        return EventLabels(self.event, (), self.good_labels)

    @property
    def counts_good(self) -> bool:
        return not self.labels.free_is_good

    @property
    def stated_horizon(self) -> float | str:
        """As the argument would give it."""
        return f"{label_of(self.horizon)} {self.unit}" if self.unit else self.horizon

    def __str__(self) -> str:
        labels, when = self.labels, f"{self.horizon:.10g} {self.unit}".strip()
        which, worth = ("no", "good") if labels.free_is_good else ("the", "bad")
        said = f" at {self.time} {when}: {which} event ({self.outcome} = {' or '.join(labels.of_interest)}) by then."
        if labels.competing:
            said += f" A competing event ({' or '.join(labels.competing)}) before it is a {worth} outcome."
        return super().__str__().removesuffix(".") + printable(said)


@dataclass(frozen=True, eq=False)
class FollowUp:
    """Each row was followed until its ``time``, and then had an ``event`` or was censored.

    The time is NaN where the outcome is missing. ``competing`` marks the events that rule out the one of interest.
    """

    time: Floats
    event: Bools
    horizon: float
    labels: EventLabels
    competing: Bools
    unit: str = ""

    @property
    def had_event(self) -> Bools:
        """Of any kind, by the horizon or at it."""
        return self.event & (self.time <= self.horizon)

    @property
    def had_event_of_interest(self) -> Bools:
        return self.had_event & ~self.competing

    @property
    def censored(self) -> Bools:
        """Before the horizon. At a tie the event comes first, so who is censored at it is known to be free."""
        return ~self.event & (self.time < self.horizon)

    @property
    def reached(self) -> Bools:
        """Seen to be free of every event at the horizon."""
        return (self.time >= self.horizon) & ~self.had_event

    @property
    def outcome(self) -> Floats:
        """1 if good, 0 if bad, and NaN if unknown."""
        good = self.had_event_of_interest != self.labels.free_is_good
        return np.where(self.had_event | self.reached, good, np.nan)

    @property
    def good(self) -> str:
        return " or ".join(self.labels.good)

    def coded(self, coding: Coding, names: dict[str, str]) -> TimedCoding:
        return TimedCoding(
            **vars(coding),
            time=names["time"],
            further=tuple(names[role] for role in ("competing", "start") if role in names),
            horizon=self.horizon,
            event=self.labels.events,
            good_labels=self.labels.good,
            unit=self.unit,
        )


def read_follow_up(
    given: dict[str, pd.Series], names: dict[str, str], recorded: Bools, horizon: Any, event: Any, good: Any
) -> FollowUp:
    """From the rows whose status and time are ``recorded``."""
    status, name = given["outcome"], names["outcome"]
    time, (horizon, unit) = np.full(len(status), np.nan), read_horizon(horizon)
    time[recorded] = snapped_to_horizon(
        checked_times(given["time"][recorded], names["time"], unit), horizon, unit
    )
    events = event_labels(status[recorded], name, event, good)
    if "competing" in given:
        flagged = _competing_rows(given["competing"], names["competing"])
        warn(
            *survivors_flagged(
                time[recorded], rows_with(status, events)[recorded], flagged[recorded], names["competing"]
            )
        )
        status, events = _with_competing(status, events, flagged, names["competing"])
    labels = read_labels(status[recorded], name, events, good)
    had, competing = (recorded & rows_with(status, own) for own in (labels.events, labels.competing))
    follow_up = FollowUp(time, had, horizon, labels, competing, unit)
    warn(*events_at_end(time[recorded], (had & ~competing)[recorded], labels, name, event is not None))
    _check_horizon(follow_up, names["time"])
    warn(*events_just_after(time, had, horizon, names["time"]))
    return follow_up


def _competing_rows(flags: pd.Series, name: str) -> Bools:
    """A blank cell marks no event."""
    cases = read_cases(flags, subject := f"The competing event {name!r}")
    if not np.isin(cases[~np.isnan(cases)], (0, 1)).all():
        raise InputError(f"{subject} must be 1 for those who had it and 0 for the others. Recode it.")
    return np.asarray(cases == 1)


def _with_competing(
    status: pd.Series, events: tuple[str, ...], flagged: Bools, name: str
) -> tuple[pd.Series, tuple[str, ...]]:
    """The competing event as one more label, which is its column's name. It ends the rows that had no other event."""
    taken = {"censored", *map(key_of, factorize_labels(status)[1])}
    label = f"{name} (competing)" if key_of(name) in taken else name
    ended = flagged & ~rows_with(status, events)
    return status.astype(object).mask(ended, label), (*events, label)


def _check_horizon(follow_up: FollowUp, name: str) -> None:
    horizon = f"The horizon {follow_up.horizon:.10g} {follow_up.unit}".strip()
    longest = np.nanmax(follow_up.time)
    # Where the last people had one event or its competitor, the outcome is known at any later time.
    settled = (follow_up.had_event & follow_up.competing).any() and follow_up.event[
        follow_up.time == longest
    ].all()
    if follow_up.horizon > longest and not settled:
        raise InputError(
            f"{horizon} is past the end of follow-up: the longest {name!r} is {longest:.10g}. Give an earlier "
            "horizon= (--horizon), in the same units."
        )
    if not follow_up.had_event_of_interest.any():
        first = follow_up.time[follow_up.event & ~follow_up.competing].min()
        raise InputError(
            f"{horizon} is before the first event, at {name!r} {first:.10g}, so there is nothing to learn. "
            "Give a later horizon= (--horizon), in the same units."
        )
    if not follow_up.reached.any() and not settled:
        raise InputError(
            f"{horizon} is at the end of follow-up, and nobody is seen to be free of the event there. Give an earlier "
            "horizon= (--horizon)."
        )
