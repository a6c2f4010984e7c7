"""Choose which columns adjust, and which of those a rule may read."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import pandas as pd

from acupolicy.common.arrays import Ints
from acupolicy.common.notes import Note, notice, warn
from acupolicy.errors import InputError
from acupolicy.study.covariates import Covariates, check_level_counts, learn_covariates
from acupolicy.study.design import Design
from acupolicy.study.frames import column_names
from acupolicy.study.screening import is_constant, tells_rows_apart

MAX_COVARIATES = 5_000


class Selection(NamedTuple):
    """A rule may read the ``features``. The ``identifiers`` were left out, because they only tell people apart."""

    covariates: Covariates
    features: tuple[str, ...]
    identifiers: tuple[str, ...]


def named_features(features: Any, frame: pd.DataFrame) -> list[str] | None:
    return None if features is None else column_names(features, list(frame.columns), "features")


def read_covariates(
    frame: pd.DataFrame,
    design: Design,
    asked: Sequence[str] | None,
    taken: Collection[str] = (),
    measured: Collection[str] = (),
) -> Covariates:
    """The columns that the design lets adjust, and the features ``asked`` for. Those ``taken`` have other roles."""
    every = list(frame.columns)
    excluded, adjust = design.listed("exclude", every) or [], design.listed("adjust", every)
    for argument, names, dropped in (("features", asked, [*taken, *excluded]), ("adjust", adjust, excluded)):
        for name in (name for name in names or () if name in dropped):
            raise InputError(
                f"Column {name!r} is in {argument}, but is excluded or has another role. Remove one."
            )
    practice = [design.current] if isinstance(design.current, str) else []
    wanted = set(every if adjust is None else [*adjust, *(asked or ()), *practice]) - {*taken, *excluded}
    if len(wanted) > MAX_COVARIATES:
        raise InputError(
            f"There are {len(wanted):,} covariates, and the limit is {MAX_COVARIATES:,}. Drop some."
        )
    return learn_covariates(frame, [name for name in every if name in wanted], measured)


def select_covariates(
    covariates: Covariates, design: Design, asked: Sequence[str] | None, people: Ints | slice = slice(None)
) -> Selection:
    """Without the columns that say nothing, unless they were named. ``people`` has one row of each person."""
    kept, allowed, identifiers, notes = [], [], [], list[Note]()
    adjust = design.listed("adjust", covariates.inputs) or ()
    for column in covariates.columns:
        name, values = column.name, covariates[column.name]
        if name in (asked or ()):
            kept.append(name)
        elif is_constant(values):
            notes.append(
                notice(f"Column {name!r} is the same in every row, so it was left out.", column=name)
            )
        elif not tells_rows_apart(column, values[people]):
            kept.append(name)
            allowed.append(name)
        elif name in adjust and column.kind == "number":
            kept.append(name)
            notes.append(
                notice(f"Column {name!r} numbers the people. It adjusts, but no rule reads it.", column=name)
            )
        else:
            identifiers.append(name)
            said = f"Column {name!r} only tells people apart, so it was left out."
            notes.append(notice(said, "To use it, name it in `features=`.", name))
    if not (chosen := allowed if asked is None else asked):
        raise InputError(
            " ".join(["There is no covariate for a rule to read. Name one in features.", *map(str, notes)])
        )
    warn(*notes)
    check_level_counts(covariates := covariates.select(kept))
    return Selection(covariates, tuple(chosen), tuple(identifiers))
