"""Keep the rows of one person together, or say that they should be."""

import contextlib
from collections.abc import Sequence

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Floats, Ints
from acupolicy.common.notes import Note, collecting, warn
from acupolicy.data.columns import Column, learn_column
from acupolicy.data.covariates import Covariates
from acupolicy.data.enrolment import Allocation, enrolment_note, in_order_of_enrolment
from acupolicy.data.repeats import Repeats, find_repeats
from acupolicy.data.screening import why_uninformative
from acupolicy.errors import InputError

_ADVICE = "Name the column that identifies the person in `clusters=`, or keep one row for each."


def find_people(
    covariates: Covariates, excluded: pd.DataFrame, outcomes: Sequence[Floats], arms: Ints
) -> Repeats | None:
    """The rows that repeat, if any do. ``outcomes`` are the outcome, and then any follow-up time."""
    columns = dict(zip(covariates.names, covariates.values.T, strict=True))
    ids = {
        own.name: columns[own.name]
        for own in covariates.columns
        if own.kind in ("number", "category", "ordered")
    }
    return find_repeats(columns, outcomes, ids | _as_numbers(excluded), arms)


def become_clusters(found: Repeats, outcomes: Sequence[Floats], clusters: Ints | None) -> bool:
    """Whether the people should serve as the clusters. Warns, unless the given ones keep them together already."""
    if clusters is not None and _alike(clusters, found) > 0.9:
        return False
    if found.people is None:
        said = f"Rows repeat: about {found.share:.0%} of them match another too closely to be someone else."
    else:
        rows, people = len(found.people), found.people.max() + 1
        said = f"People repeat: by {found.name!r}, the {rows:,} rows are of {people:,} people."
        # Rows with different times may be the stretches of one follow-up, which clusters would not put right.
        if clusters is None and all(_alike(np.nan_to_num(times), found) > 0.9 for times in outcomes[1:]):
            warn(
                Note(
                    "repeats",
                    said,
                    "Each person's rows were kept together as a cluster, and each row counts once in the averages.",
                    advice="Give the column as `clusters=` to confirm that.",
                    columns=(str(found.name),),
                )
            )
            return True
    detail = "Counted as different people, they make intervals too narrow and held-out figures too good."
    warn(Note("repeats", said, detail, advice=_ADVICE, doubt=True))
    return False


def person_ids(covariates: Covariates, found: Repeats) -> list[str]:
    """The covariates that only say who is who. As labels, they would give each person a propensity of 0 or 1."""
    if found.people is None:
        return []
    first = np.unique(found.people, return_index=True)[1]

    def is_id(column: Column, values: Floats) -> bool:
        own = values[first]
        one_each = np.array_equal(own[found.people], values) and len(np.unique(own)) == len(own)
        return column.name == found.name or (one_each and why_uninformative(column, own) is not None)

    return [column.name for column in covariates.columns if is_id(column, covariates[column.name])]


def with_enrolment_order(covariates: Covariates, ids: pd.DataFrame, allocation: Allocation) -> Covariates:
    """With the first of these ids, of people or of clusters, along which allocation drifts."""
    for name in (name for name in ids.columns if name not in covariates.names):
        order = None
        # Any labels can serve as clusters, so these may not read as a covariate.
        with collecting(), contextlib.suppress(InputError):
            order = in_order_of_enrolment(*learn_column(name, ids[name]), allocation)
        if order is not None:
            warn(enrolment_note(name, "is an id"))
            return covariates.with_column(*order)
    return covariates


def _alike(values: Floats | Ints, found: Repeats) -> float:
    return float(np.mean(values[found.pairs[0]] == values[found.pairs[1]]))


def _as_numbers(frame: pd.DataFrame) -> dict[str, Floats]:
    """Excluded columns were never checked, and may hold anything."""
    numbers = {}
    for name in frame.columns:
        with contextlib.suppress(TypeError, ValueError, NotImplementedError):
            own = frame[name] if frame[name].dtype.kind in "fiu" else pd.Series(pd.factorize(frame[name])[0])
            numbers[name] = own.to_numpy(np.float64, na_value=np.nan)
    return {name: values for name, values in numbers.items() if np.isfinite(values).all()}
