"""An outcome that is an event by a horizon, in a study that did not follow everybody so far."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Bools, Floats
from acupolicy.common.notes import Note, warn
from acupolicy.common.text import count, listing, printable
from acupolicy.data.coding import Coding, key_of
from acupolicy.data.columns import factorize_labels, label_of
from acupolicy.errors import InputError

_CENSORING = re.compile(r"(?i)cnsr|censor|(?<![a-z])cens(?![a-z])")


@dataclass(frozen=True, kw_only=True)
class TimedCoding(Coding):
    """``event`` has the labels of the outcome column that mark the event."""

    time: str
    horizon: float
    event: tuple[str, ...]

    def __str__(self) -> str:
        which = "the" if self.good in self.event else "no"
        meaning = f"{which} event ({self.outcome} = {' or '.join(self.event)}) by then"
        timing = printable(f" at {self.time} {self.horizon:.10g}: {meaning}.")
        return super().__str__().removesuffix(".") + timing


@dataclass(frozen=True, eq=False)
class FollowUp:
    """Each row was followed until its ``time``, and then had the ``event`` or was censored.

    The time is NaN where the outcome is missing. ``labels`` mark the event, and ``others`` censoring.
    """

    time: Floats
    event: Bools
    horizon: float
    good: str
    labels: tuple[str, ...]
    others: tuple[str, ...]

    @property
    def event_is_good(self) -> bool:
        return self.good in self.labels

    @property
    def had_event(self) -> Bools:
        """By the horizon, or at it."""
        return self.event & (self.time <= self.horizon)

    @property
    def censored(self) -> Bools:
        """Before the horizon. At a tie the event comes first, so who is censored at it is known to be free."""
        return ~self.event & (self.time < self.horizon)

    @property
    def reached(self) -> Bools:
        """Seen to be free of the event at the horizon."""
        return (self.time >= self.horizon) & ~self.had_event

    @property
    def outcome(self) -> Floats:
        """1 if good, 0 if bad, and NaN if unknown."""
        good = self.had_event == self.event_is_good
        return np.where(self.had_event | self.reached, good, np.nan)

    def coded(self, coding: Coding, time: str) -> TimedCoding:
        return TimedCoding(**vars(coding), time=time, horizon=self.horizon, event=self.labels)


def read_follow_up(
    status: pd.Series,
    times: pd.Series,
    recorded: Bools,
    names: dict[str, str],
    horizon: float,
    event: Any,
    good: Any,
) -> FollowUp:
    """From the rows whose status and time are ``recorded``."""
    time, had = np.full(len(status), np.nan), np.zeros(len(status), bool)
    time[recorded] = _checked_times(times[recorded], names["time"])
    codes, labels = factorize_labels(status[recorded])
    found = {key_of(label): label for label in reversed(labels)}
    subject = f"The outcome {names['outcome']!r}"
    if event is None and not set(found) <= {"0", "1"}:
        raise InputError(
            f"{subject} has the labels {listing(sorted(found.values()))}. With time= it marks who had the event: "
            "say which label that is with event= (--event)."
        )
    if event is None and _CENSORING.search(names["outcome"]):
        raise InputError(
            f"{subject} is named for censoring, so 1 may not mean the event. Say which label does with event= "
            "(--event): for ADaM's CNSR it is 0."
        )
    if event is None and "1" not in found:
        raise InputError(f"{subject} marks no event in any row. Check that it is the right column.")
    asked = [1] if event is None else [event] if np.ndim(event) == 0 else list(event)
    if not asked:
        raise InputError("event is empty. Give the label that marks the event.")
    marks = tuple(dict.fromkeys(_spelled(label, found, subject, "event") for label in asked))
    others = tuple(sorted(label for label in found.values() if label not in marks))
    had[recorded] = np.array([found[key_of(label)] in marks for label in labels])[codes]
    if good is None:
        warn(
            Note(
                "event",
                f"The event ({names['outcome']} = {' or '.join(marks)}) is taken to be bad.",
                advice="If it is good, such as a recovery, name its label in `good=`.",
            )
        )
    if len(others) > 1:
        warn(
            Note(
                "competing events",
                f"In {names['outcome']!r}, {listing(others)} all count as censoring: the figures are for a world "
                "in which "
                "those people went on and could still have the event.",
                advice="If one is a competing event, such as death from "
                "another cause, you may want it in `event=` too.",
            )
        )
    # Where everybody had the event in the end, no row has the label of being free of it.
    free = others[0] if others else "0" if key_of(marks[0]) == "1" else f"not {marks[0]}"
    good = free if good is None else _spelled(good, {key_of(free): free} | found, subject, "good")
    follow_up = FollowUp(time, had, float(horizon), good, marks, others)
    _check_horizon(follow_up, names["time"])
    return follow_up


def _spelled(label: Any, found: dict[str, str], subject: str, flag: str) -> str:
    if key_of(label_of(label)) not in found:
        raise InputError(
            f"{subject} has no label {label_of(label)!r}. With time= it marks who had the event, and its labels are "
            f"{listing(sorted(found.values()))}: give one of them as {flag}= (--{flag})."
        )
    return found[key_of(label_of(label))]


def _checked_times(times: pd.Series, name: str) -> Floats:
    fix = (
        "Give the time from the start of treatment to the event or the last contact, in the horizon's units."
    )
    if times.dtype.kind in "mMb":
        held = {"m": "durations", "M": "dates", "b": "true and false"}[times.dtype.kind]
        raise InputError(f"The time {name!r} holds {held}, not plain numbers. {fix}")
    numbers: Floats = pd.to_numeric(times.astype(object), errors="coerce").to_numpy(np.float64)
    if (bad := ~np.isfinite(numbers)).any():
        raise InputError(
            f"The time {name!r} is not a finite number in {count(int(bad.sum()), 'row')}, such as "
            f"{label_of(times[bad].iloc[0])!r}. {fix}"
        )
    if (bad := numbers < 0).any():
        raise InputError(
            f"The time {name!r} is negative in {count(int(bad.sum()), 'row')}, such as {numbers[bad][0]:g}. {fix}"
        )
    return numbers


def _check_horizon(follow_up: FollowUp, name: str) -> None:
    horizon, longest = f"The horizon {follow_up.horizon:.10g}", np.nanmax(follow_up.time)
    if follow_up.horizon > longest:
        raise InputError(
            f"{horizon} is past the end of follow-up: the longest {name!r} is {longest:.10g}. Give an earlier "
            "horizon= (--horizon), in the same units."
        )
    if not follow_up.had_event.any():
        raise InputError(
            f"{horizon} is before the first event, at {name!r} {follow_up.time[follow_up.event].min():.10g}, so there "
            "is nothing to learn. Give a later horizon= (--horizon), in the same units."
        )
    if not follow_up.reached.any():
        raise InputError(
            f"{horizon} is at the end of follow-up, and nobody is seen to be free of the event there. Give an earlier "
            "horizon= (--horizon)."
        )
