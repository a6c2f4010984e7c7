"""Notice deaths that have a column of their own, and that a censored outcome takes for censoring."""

import re

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Bools
from acupolicy.common.notes import Note
from acupolicy.data.columns import factorize_labels
from acupolicy.errors import InputError

DEATH = re.compile(r"(?i)(?<!not )(?<![a-z])(died|dead|death|deceased)(?![a-z])")
_FLAG = r"([\W_]?(fl|flag|ind|status|event|yn|any))?"
# A column with one of the next four names is about the person's own death, and not about a parent's, say.
_DIED = re.compile(rf"(?i)(died|dead|death|deceased|mortality|dth|nrm){_FLAG}|os[\W_]?event")
_WHEN = re.compile(
    r"(?i)(death|dth|died)[\W_]?(date|dt|dtc|day|dy|time)|(date|days?|time)[\W_]?(of|to)[\W_]?death|dod"
)
_ALIVE = re.compile(rf"(?i)(is|still)?[\W_]?(alive|living|survived){_FLAG}")
_VITAL = re.compile(r"(?i)(vital|survival|os|patient|final)?[\W_]?status")
_OWN = (_DIED, _WHEN, _ALIVE, _VITAL)
# Under these names, only the labels can tell of a death.
_STATUS = re.compile(r"(?i)status|vital|outcome|reason|disposition")
_NO = ("0", "no", "n", "false")
_MIN_ROWS = 20


def may_record_death(name: str) -> bool:
    """
    >>> [may_record_death(name) for name in ("DTHFL", "alive", "vital_status", "death_date", "age")]
    [True, True, True, True, False]
    """
    return bool(DEATH.search(name) or _STATUS.search(name) or _is_own(name))


def deaths_among_censored(frame: pd.DataFrame, censored: Bools, event: Bools, outcome: str) -> list[Note]:
    """The column must be about the person's own death, or mark no row with the event, as a baseline trait would."""
    notes = []
    for name in (name for name in frame.columns if may_record_death(name) and name != outcome):
        died = _died(name, frame[name])
        if (died | event).all() and (~censored & ~event).sum() >= _MIN_ROWS:
            continue  # It marks even those who reached the horizon, as a flag of censoring does.
        n = int((died & censored).sum())
        if n >= _MIN_ROWS and (_is_own(name) or (died & event).sum() <= 0.02 * died.sum()):
            notes.append(
                Note(
                    "competing events",
                    f"{n:,} rows that count as censored are deaths by {name!r}, which may be a competing event.",
                    "The figures are for a world in which those people went on and could still have the event.",
                    advice="If so, give both events in one column of labels, name both in `event=`, and exclude "
                    "this one.",
                    doubt=True,
                )
            )
    return notes


def _is_own(name: str) -> bool:
    return any(names.fullmatch(name) for names in _OWN)


def _died(name: str, column: pd.Series) -> Bools:
    try:
        codes, labels = factorize_labels(column)
    except InputError:  # An excluded column may hold anything.
        return np.zeros(len(column), bool)
    labels = [label.casefold() for label in labels]
    if any(map(DEATH.search, labels)):
        marks = [DEATH.search(label) is not None for label in labels]
    elif _ALIVE.fullmatch(name):
        marks = [label in _NO for label in labels]
    else:
        # A flag, or a date or cause that only the dead have. Of 1 and 2, either may be the death.
        named = any([DEATH.search(name), _DIED.fullmatch(name), _WHEN.fullmatch(name)])
        named = named and set(labels) != {"1", "2"}
        marks = [named and label not in (*_NO, "", "none", "alive", "censored") for label in labels]
    return np.asarray(np.array([*marks, False])[codes])
