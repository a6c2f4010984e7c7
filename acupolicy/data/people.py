"""Keep the rows of one person together, or say that they should be."""

import contextlib
from collections.abc import Sequence

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Floats, Ints
from acupolicy.common.notes import Note, warn
from acupolicy.data.covariates import Covariates
from acupolicy.data.repeats import Repeats, find_repeats

_ADVICE = "Name the column that identifies the person in `clusters=`, or keep one row for each."


def person_clusters(
    covariates: Covariates,
    excluded: pd.DataFrame,
    outcomes: Sequence[Floats],
    arms: Ints,
    clusters: Ints | None,
) -> Repeats | None:
    """The column that should serve as the clusters, if rows repeat and that is all that they need.

    ``outcomes`` are the outcome, and then any follow-up time.
    """
    columns = dict(zip(covariates.names, covariates.values.T, strict=True))
    ids = {
        own.name: columns[own.name]
        for own in covariates.columns
        if own.kind in ("number", "category", "ordered")
    }
    found = find_repeats(columns, outcomes, ids | _as_numbers(excluded), arms)
    if found is None or (clusters is not None and _alike(clusters, found) > 0.9):
        return None
    if found.people is None:
        said = f"Rows repeat: about {found.share:.0%} of them match another too closely to be someone else."
    else:
        said = f"People repeat: by {found.name!r}, the {len(arms):,} rows are of {found.people.max() + 1:,} people."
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
            return found
    detail = "Counted as different people, they make intervals too narrow and held-out figures too good."
    warn(Note("repeats", said, detail, advice=_ADVICE, doubt=True))
    return None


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
