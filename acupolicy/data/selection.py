"""Choose which columns adjust, and which of those a rule may read."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.notes import Note, collecting, warn
from acupolicy.data.column_names import is_named_like_code, is_named_like_id, is_named_like_site
from acupolicy.data.columns import Column
from acupolicy.data.covariates import Covariates, check_level_counts, learn_covariates
from acupolicy.data.enrolment import Allocation, enrolment_note, in_order_of_enrolment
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
    allocation: Allocation | None = None,
) -> tuple[Covariates, tuple[str, ...]]:
    """The covariates worth keeping, and those of them that a rule may read."""
    kept, allowed, sites, notes, orders = [], [], [], [], {}
    for column in covariates.columns:
        name, values = column.name, covariates[column.name]
        reason = why_uninformative(column, values)
        if reason and name in (asked or ()):
            notes.append(
                Note(
                    "identifier", f"Column {name!r} {reason}.", "It is kept because it is named in features."
                )
            )
        elif (
            reason
            and allocation
            and len(np.unique(values)) == len(values) > 1
            and (order := in_order_of_enrolment(column, values, allocation))
        ):
            kept.append(order[0])
            orders[name] = order[1]
            notes.append(enrolment_note(name, reason))
            continue
        elif reason:
            notes.append(left_out(name, reason))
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
        said = (
            f"Column {name!r} tells sites apart, so it adjusts, but the search for a rule does not read it."
        )
        notes.append(Note("site codes", said, advice=_TO_USE, columns=(name,), quiet=True))
    chosen = (allowed or sites) if asked is None else asked
    if not chosen:
        raise InputError(
            " ".join(["There is no covariate for a rule to read. Name one in features.", *map(str, notes)])
        )
    warn(*read, *notes)
    covariates = replace(covariates.select([column.name for column in kept]), columns=tuple(kept))
    if orders:
        covariates = replace(covariates, values=covariates.values.copy(order="F"))
        for name, values in orders.items():
            covariates[name][:] = values
    check_level_counts(covariates)
    return covariates, tuple(chosen)


def left_out(name: str, reason: str) -> Note:
    return Note("left out", f"Column {name!r} {reason}, so it was left out.", advice=_TO_USE, columns=(name,))


def _tells_sites_apart(column: Column) -> bool:
    n = len(column.levels)
    return column.kind == "category" and n > 2 and is_named_like_site(column.name, many=n >= _MANY_SITES)


def _is_sure(note: Note, site: Column) -> bool:
    """Many whole numbers under the name of a site are no measurement, so to read them as labels assumes nothing."""
    sure = len(site.levels) >= _MANY_SITES and is_named_like_code(site.name)
    return sure and (note.kind, note.columns) == ("column type", (site.name,))
