"""Which labels of a censored outcome mark an event, and which are good to have at the horizon."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Bools, Floats
from acupolicy.common.notes import Note, notice, warn
from acupolicy.common.text import listing
from acupolicy.errors import InputError
from acupolicy.study.coding import key_of
from acupolicy.study.columns import factorize_labels, label_of

_HEAP_ROWS, _HEAP_SHARE, _MANY_TIMES = 20, 0.05, 10


@dataclass(frozen=True)
class EventLabels:
    """``events`` end a row's follow-up, and all others are ``censoring``. One of those may be among the ``good``."""

    events: tuple[str, ...]
    censoring: tuple[str, ...]
    good: tuple[str, ...]

    @property
    def free_is_good(self) -> bool:
        return any(label not in self.events for label in self.good)

    @property
    def competing(self) -> tuple[str, ...]:
        """The events that leave the outcome as it is for one who has none."""
        return tuple(label for label in self.events if (label in self.good) == self.free_is_good)

    @property
    def of_interest(self) -> tuple[str, ...]:
        return tuple(label for label in self.events if label not in self.competing)


def is_label(value: Any) -> bool:
    """Whether this is one label, and not a collection of them."""
    return np.ndim(value) == 0 and not isinstance(value, set | frozenset)


def labels_in(value: Any) -> list[Any]:
    """None, one label or several, as a list."""
    if isinstance(value, set | frozenset):
        return sorted(value, key=label_of)
    return [] if value is None else [value] if is_label(value) else list(value)


def rows_with(status: pd.Series, labels: tuple[str, ...]) -> Bools:
    codes, own = factorize_labels(status)
    return np.isin(codes, [i for i, label in enumerate(own) if key_of(label) in map(key_of, labels)])


def event_labels(status: pd.Series, name: str, event: Any, good: Any) -> tuple[str, ...]:
    """The labels that mark an event. That is 1, where nothing puts it in doubt."""
    found, subject = _labels_by_key(status), f"The outcome {name!r}"
    if event is not None:
        return _spelled(labels_in(event), found, name, "event")
    if not set(found) <= {"0", "1"}:
        raise InputError(
            f"{subject} has the labels {listing(sorted(found.values()))}. With time= it marks who had the event: "
            "say which label that is with event= (--event)."
        )
    if "1" not in found:
        raise InputError(f"{subject} marks no event in any row. Check that it is the right column.")
    if "1" in (key_of(label_of(label)) for label in labels_in(good)):
        raise InputError(
            f"In {name!r}, {found['1']} is good, so it may mark a good event, such as a recovery, or being free of "
            "a bad one, such as being alive. Say which label marks the event with event= (--event)."
        )
    return (found["1"],)


def read_labels(status: pd.Series, name: str, events: tuple[str, ...], good: Any) -> EventLabels:
    """From the rows that have both a status and a time. With no ``good`` label, the events are bad."""
    found = _labels_by_key(status)
    censoring = tuple(sorted(label for label in found.values() if label not in events))
    # Where everybody had an event in the end, no row has the label of being free of it.
    free = censoring[0] if censoring else "0" if key_of(events[0]) == "1" else f"not {events[0]}"
    free = "censored" if free in events else free
    known = {"censored": free, key_of(free): free} | {key_of(label): label for label in events} | found
    labels = EventLabels(
        events, censoring, (free,) if good is None else _spelled(labels_in(good), known, name, "good", found)
    )
    if not labels.of_interest:
        raise InputError(
            f"good names every event in {name!r} and also being free of them, so no outcome is bad. Leave one out."
        )
    if good is None:
        said = f"The event ({name} = {' or '.join(events)}) is taken to be bad."
        warn(notice(said, "If it is good, such as a recovery, name its label in `good=`."))
    if len(censoring) > 1 or not all(key_of(label).isdigit() for label in censoring):
        said = (
            f"In {name!r}, {listing(censoring)} {'all count' if censoring[1:] else 'counts'} as censoring: the figures "
            "are for a world in which those people went on and could still have the event."
        )
        advice = "A competing event, such as death, must be named in `event=` too."
        warn(Note("missing outcomes", said, advice=advice) if censoring[1:] else notice(said, advice))
    return labels


def events_at_end(times: Floats, event: Bools, labels: EventLabels, name: str, stated: bool) -> list[Note]:
    """Whether the label of the event behaves as that of censoring does. A ``stated`` one needs the stronger sign."""
    if not (_heaped_at_end(times, event) or (not stated and _crowded_near_end(times, event))):
        return []
    said = (
        f"Those who were followed to the very end have {name} = {' or '.join(labels.of_interest)}, as people without "
        "the event would."
    )
    return [Note("event", said, advice="Say which label marks the event with `event=`.", columns=(name,))]


def survivors_flagged(times: Floats, event: Bools, flagged: Bools, name: str) -> list[Note]:
    """Whether the flag of a competing event is the wrong way round, as a column of who is alive would be."""
    if not (_heaped_at_end(times, flagged) or (event.sum() >= _HEAP_ROWS and flagged[event].mean() > 0.99)):
        return []
    said = (
        f"Column {name!r} is 1 for all who had the event or were followed to the end, as survivors would be."
    )
    return [
        Note(
            "competing",
            said,
            advice="Recode it, with 1 for those who had the competing event.",
            columns=(name,),
        )
    ]


def _labels_by_key(status: pd.Series) -> dict[str, str]:
    return {key_of(label): label for label in reversed(factorize_labels(status)[1])}


def _heaped_at_end(times: Floats, marked: Bools) -> bool:
    """Whether many share the last of many times, and all are marked. A study's end does that, and events do not."""
    last = times == times.max()
    many = last.sum() >= max(_HEAP_ROWS, _HEAP_SHARE * len(times)) and len(np.unique(times)) >= _MANY_TIMES
    return bool(many and marked[last].mean() > 0.99 and not marked.all())


def _crowded_near_end(times: Floats, marked: Bools) -> bool:
    """The weaker sign that a last visit leaves: the last fifth of the time holds a third of the rows, all marked."""
    late = times >= 0.8 * times.max()
    many = late.sum() >= max(_HEAP_ROWS, len(times) / 3) and not late.all()
    return bool(many and marked[late].mean() > 0.85 and marked[~late].mean() < marked[late].mean() - 0.15)


def _spelled(
    asked: list[Any], known: dict[str, str], name: str, flag: str, shown: dict[str, str] | None = None
) -> tuple[str, ...]:
    if not asked:
        raise InputError(f"{flag} is empty. Give at least one label of {name!r}.")
    for label in map(label_of, asked):
        if key_of(label) not in known:
            raise InputError(
                f"The outcome {name!r} has no label {label!r}. With time= it marks who had the event, and its "
                f"labels are {listing(sorted((shown or known).values()))}: give one of them as {flag}= (--{flag})."
            )
    return tuple(dict.fromkeys(known[key_of(label_of(label))] for label in asked))
