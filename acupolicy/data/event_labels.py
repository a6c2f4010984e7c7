"""Which labels of a censored outcome mark an event, and which are good to have at the horizon."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Bools, Floats
from acupolicy.common.notes import Note, warn
from acupolicy.common.text import listing
from acupolicy.data.coding import key_of
from acupolicy.data.columns import factorize_labels, label_of
from acupolicy.data.deaths import DEATH
from acupolicy.errors import InputError

_CENSORING = re.compile(r"(?i)cnsr|censor|(?<![a-z])cens(?![a-z])")
# "Discharged alive" and "pain free" are events, and "survival" is as often the name of one.
_EVENT_FREE = re.compile(
    r"(is|was|still|patient|pt|status)*"
    r"(survived|survives|surviving|survivor|alive|living|lived|noevent|notdead"
    r"|(event|relapse|progression|recurrence|failure|disease|metastasis|stroke)free)"
    r"(at|end|of|last|contact|visit|follow|up|fu|study|status|flag|fl|ind|indicator|yn|\d+|days?|months?|years?|[dmy])*"
)
_LASTING = re.compile(
    r"(?i)survival|retained|retention|abstinen|in.?remission|still|functioning|persist"
    r"|(?<![a-z])(os|[pder]fs|d?mfs)(?![a-z])|^(?!.*(pain|symptom|fever|vent|oxygen|support)).*free"
)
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


def read_labels(status: pd.Series, times: Floats, name: str, event: Any, good: Any) -> EventLabels:
    """From the rows that have both a status and a time."""
    found = {key_of(label): label for label in reversed(factorize_labels(status)[1])}
    asked = [_default_event(status, times, name, found, good)] if event is None else labels_in(event)
    events = _spelled(asked, found, name, "event")
    censoring = tuple(sorted(label for label in found.values() if label not in events))
    # Where everybody had an event in the end, no row has the label of being free of it.
    free = censoring[0] if censoring else "0" if key_of(events[0]) == "1" else f"not {events[0]}"
    free = "censored" if free in events else free
    known = {"censored": free, key_of(free): free} | found
    labels = EventLabels(
        events, censoring, (free,) if good is None else _spelled(labels_in(good), known, name, "good", found)
    )
    if not labels.of_interest:
        raise InputError(
            f"good names every event in {name!r} and also being free of them, so no outcome is bad. Leave one out."
        )
    if good is None:
        said = f"The event ({name} = {' or '.join(events)}) is taken to be bad."
        warn(Note("event", said, advice="If it is good, such as a recovery, name its label in `good=`."))
    if event is not None and _heaped_at_end(times, rows_with(status, labels.of_interest)):
        said = f"{_end_words(name, ' or '.join(labels.of_interest))}, yet that is taken for the event."
        warn(Note("event", said, advice="Check `event=`.", doubt=True))
    warn(*_doubtful_censoring(labels, name))
    return labels


def _default_event(status: pd.Series, times: Floats, name: str, found: dict[str, str], good: Any) -> int:
    """1, unless the column's name or its times show that 1 means being free of the event."""
    subject = f"The outcome {name!r}"
    if not set(found) <= {"0", "1"}:
        raise InputError(
            f"{subject} has the labels {listing(sorted(found.values()))}. With time= it marks who had the event: "
            "say which label that is with event= (--event)."
        )
    if _CENSORING.search(name):
        raise InputError(
            f"{subject} is named for censoring, so 1 may not mean the event. Say which label does with event= "
            "(--event): for ADaM's CNSR it is 0."
        )
    if "1" not in found:
        raise InputError(f"{subject} marks no event in any row. Check that it is the right column.")
    ones = rows_with(status, ("1",))
    named = _EVENT_FREE.fullmatch(re.sub(r"[\W_]+", "", name).lower()) and not _heaped_at_end(times, ~ones)
    zero_is_good = any(key_of(label_of(label)) == "0" for label in labels_in(good))
    advice = "Say which label marks the event with `event=`."
    if named and "0" in found and not zero_is_good:
        said = f"{subject} is named for being free of the event, so the event is taken to be {found['0']}."
        warn(Note("event", said, advice=advice))
        return 0
    if _heaped_at_end(times, ones):
        raise InputError(
            f"{_end_words(name, found['1'])}, so that may not mean the event. Say which label does with event= "
            "(--event)."
        )
    # A good state that people keep until they fail is easily given as if it were an event that they reach.
    named = named or (_LASTING.search(name) and any(key_of(label_of(own)) == "1" for own in labels_in(good)))
    if named or _crowded_near_end(times, ones):
        sign = "by its name" if named else "as those who were followed longest have it"
        said = f"In {name!r}, {found['1']} is taken for the event, but {sign} it may mean being free of it."
        warn(Note("event", said, advice=advice, doubt=True))
    return 1


def _end_words(name: str, label: str) -> str:
    return f"Those who were followed to the very end have {name} = {label}, as people without the event would"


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


def _doubtful_censoring(labels: EventLabels, name: str) -> list[Note]:
    if len(labels.censoring) < 2 and not any(map(DEATH.search, labels.censoring)):
        return []
    advice = "If one is a competing event, such as death, name it in `event=` too. It is then a bad outcome"
    if labels.free_is_good:
        advice += (
            ". For the risk of your event alone, name both the competing event and a label of censoring "
            "in `good=`"
        )
    counts = "all count" if len(labels.censoring) > 1 else "counts"
    said = (
        f"In {name!r}, {listing(labels.censoring)} {counts} as censoring: the figures are for a world in which "
        "those people went on and could still have the event."
    )
    return [Note("competing events", said, advice=f"{advice}.")]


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
