"""Choose which columns adjust, and which of those a rule may read."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Floats
from acupolicy.common.notes import Note, collecting, warn
from acupolicy.data.column_names import is_named_like_id, is_named_like_site
from acupolicy.data.columns import Column
from acupolicy.data.covariates import Covariates, check_level_counts, learn_covariates
from acupolicy.data.frames import column_names
from acupolicy.data.missing_codes import missing_code_notes
from acupolicy.data.screening import why_uninformative
from acupolicy.errors import InputError

MAX_COVARIATES = 5_000
_MANY_SITES = 10
_TO_USE = "To use it, name it in `features=`."


def prepare_covariates(
    frame: pd.DataFrame, features: Any, exclude: Any = None, measured: Collection[str] = ()
) -> tuple[Covariates, tuple[str, ...]]:
    """Both steps, for columns that come without a treatment and an outcome."""
    asked = None if features is None else column_names(features, list(frame.columns), "features")
    excluded = [] if exclude is None else column_names(exclude, list(frame.columns), "exclude")
    return select_covariates(*read_covariates(frame, asked, excluded, measured), asked)


def read_covariates(
    frame: pd.DataFrame, asked: Sequence[str] | None, dropped: Collection[str], measured: Collection[str]
) -> tuple[Covariates, list[Note]]:
    """Every column but those ``dropped``, and the notes on how they were read."""
    for name in asked or ():
        if name in dropped:
            raise InputError(
                f"Column {name!r} is in features, but is excluded or has another role. Remove one."
            )
    names = [name for name in frame.columns if name not in dropped]
    if len(names) > MAX_COVARIATES:
        raise InputError(
            f"There are {len(names):,} covariates, and the limit is {MAX_COVARIATES:,}. Drop some."
        )
    with collecting() as notes:
        return learn_covariates(frame, names, measured), notes


def select_covariates(
    covariates: Covariates,
    read: Sequence[Note],
    asked: Sequence[str] | None,
    marks_drift: Callable[[Floats], bool] = lambda _: False,
) -> tuple[Covariates, tuple[str, ...]]:
    """The covariates worth keeping, and those of them that a rule may read."""
    kept, allowed, sites, notes = [], [], [], []
    for column in covariates.columns:
        name, values = column.name, covariates[column.name]
        reason = why_uninformative(column, values)
        if reason and name in (asked or ()):
            notes.append(
                Note(
                    "identifier", f"Column {name!r} {reason}.", "It is kept because it is named in features."
                )
            )
        elif reason and len(np.unique(values)) == len(values) > 1 and marks_drift(values):
            kept.append(replace(column, kind="ordered") if column.kind == "category" else column)
            notes.append(_enrolment_note(name, reason))
            continue
        elif reason:
            said = f"Column {name!r} {reason}, so it was left out."
            notes.append(Note("left out", said, advice=_TO_USE, columns=(name,)))
            continue
        kept.append(column)
        if is_site := _tells_sites_apart(column):
            read = [replace(own, quiet=True) if _is_sure(own, column) else own for own in read]
        if asked is None and is_site:
            sites.append(name)
        elif asked is None and is_named_like_id(name):
            said = f"Column {name!r} is named like an id, so it adjusts but is not in the rule."
            notes.append(Note("identifier", said))
        else:
            allowed.append(name)
            notes += missing_code_notes(name, values) if column.kind == "number" and not reason else []
    for name in sites if allowed else ():
        said = f"Column {name!r} tells sites apart, so it adjusts but is not in the rule."
        notes.append(Note("site codes", said, advice=_TO_USE, columns=(name,), quiet=True))
    chosen = (allowed or sites) if asked is None else asked
    if not chosen:
        raise InputError(
            " ".join(["There is no covariate for a rule to read. Name one in features.", *map(str, notes)])
        )
    warn(*read, *notes)
    covariates = replace(covariates.select([column.name for column in kept]), columns=tuple(kept))
    check_level_counts(covariates)
    return covariates, tuple(chosen)


def _tells_sites_apart(column: Column) -> bool:
    n = len(column.levels)
    return column.kind == "category" and n > 2 and is_named_like_site(column.name, many=n >= _MANY_SITES)


def _is_sure(note: Note, site: Column) -> bool:
    """Many whole numbers under the name of a site are no measurement, so to read them as labels assumes nothing."""
    return (note.kind, note.columns) == ("column type", (site.name,)) and len(site.levels) >= _MANY_SITES


def _enrolment_note(name: str, reason: str) -> Note:
    return Note(
        "enrolment order",
        f"Column {name!r} {reason}, but the arms' shares drift along it, so it adjusts. It is not in the rule.",
        "That is right if it follows the order of enrolment.",
        advice="If the rows were sorted by something recorded after treatment, leave it out with `exclude=`.",
        columns=(name,),
    )
