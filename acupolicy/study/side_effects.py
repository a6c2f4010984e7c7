"""Further outcomes, of which any case is bad, and their prices."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common import checks
from acupolicy.common.arrays import Bools, Floats
from acupolicy.common.notes import Note, warn
from acupolicy.common.text import listing
from acupolicy.errors import InputError
from acupolicy.study.coding import key_of, number_of
from acupolicy.study.columns import factorize_labels

# The start of each one's role among the inputs of a row.
SIDE_EFFECT = "side effect "
# By how much the share of blanks among those with no main outcome must exceed that among the others.
_MORE_BLANKS = 0.1
_WORDS = {"0": 0.0, "no": 0.0, "n": 0.0, "1": 1.0, "yes": 1.0, "y": 1.0, "": np.nan}


class ByName(dict[str, float]):
    """Numbers by name that are part of a frozen goal, and so are hashed."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


def check_by_name(given: Any, what: str) -> ByName:
    """A price or a cap for each side effect."""
    if not isinstance(given, Mapping):
        raise InputError(
            f"Give each side effect's {what} by its column, as in {{'bleed': 0.01}}, not {given!r}."
        )
    return ByName(
        {
            str(name): checks.positive(own, f"the {what} of {name}", or_zero=True)
            for name, own in given.items()
        }
    )


def check_prices(side_effects: Any) -> ByName:
    """Names alone have the price 0."""
    names = [side_effects] if isinstance(side_effects, str) else [] if side_effects is None else side_effects
    plain = isinstance(names, Iterable) and not isinstance(names, Mapping | pd.Series | pd.DataFrame)
    if plain and all(isinstance(name, str) for name in names):
        return ByName(dict.fromkeys(names, 0.0))
    return check_by_name(side_effects, "price")


@dataclass(frozen=True, eq=False)
class SideEffect:
    """Each row's ``cases``, or NaN. One that is priced or ``capped`` has a say in which covariates a rule may read."""

    name: str
    cases: Floats
    price: float
    capped: bool = False

    @property
    def steers(self) -> bool:
        return self.capped or self.price > 0

    @property
    def binary(self) -> bool:
        return bool(np.isin(self.cases[~np.isnan(self.cases)], (0, 1)).all())


def lost_with_outcome(own: SideEffect, known: Bools) -> bool:
    """Whether it is clearly more often blank where the main outcome is censored or missing than elsewhere."""
    blank = np.isnan(own.cases)
    return bool(not known.all() and blank[~known].mean() > blank[known].mean() + _MORE_BLANKS)


def read_cases(series: pd.Series, subject: str) -> Floats:
    """Numbers, or yes and no, with NaN for a blank cell."""
    if series.dtype.kind in "fiub":
        return np.asarray(series.to_numpy(dtype=np.float64, na_value=np.nan))
    codes, labels = factorize_labels(series)
    numbers = [_WORDS.get(key_of(label), number_of(label)) for label in labels]
    if None in numbers:
        raise InputError(
            f"{subject} has the labels {listing(labels, 6)}. Recode it as 0 and 1, or as yes and no."
        )
    return np.asarray(np.array([*numbers, np.nan])[codes])


def read_side_effect(series: pd.Series, name: str, price: float) -> SideEffect:
    """A blank cell is missing, and never a "no"."""
    subject = f"The side effect {name!r}"
    cases = read_cases(series, subject)
    seen = np.unique(cases[~np.isnan(cases)])
    if len(seen) and not (np.isfinite(seen[-1]) and seen[0] >= 0):
        raise InputError(
            f"{subject} runs from {seen[0]:g} to {seen[-1]:g}, but must be a finite count or amount, of 0 or more. If "
            "some numbers mean missing, make those cells missing."
        )
    if len(seen) == 0 or (len(seen) == 1 and seen[0] > 0):
        raise InputError(
            f"{subject} is never 0. If a blank cell means that there was no case, fill those in with 0."
        )
    if seen[0] > 0 and len(seen) == 2:
        said = f"{subject} has only the values {seen[0]:g} and {seen[1]:g}, which would count as amounts."
        warn(Note("coding", said, advice="If they are codes, recode them as 1 for a case and 0 for none."))
    return SideEffect(name, cases, price)
