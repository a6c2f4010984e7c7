"""What a study's columns mean: their roles, the coding of their labels, and the markers of missing cells."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import pandas as pd

from acupolicy.common import checks
from acupolicy.common.notes import accepted_checks
from acupolicy.errors import InputError
from acupolicy.study.coding import Coding, TimedCoding
from acupolicy.study.columns import label_of
from acupolicy.study.frames import column_names, is_single

FOLLOW_UP_ROLES = ("time", "start", "competing")
ROLES = ("treatment", "outcome", "propensity", "sample_weight", "clusters", "sites", "cost", *FOLLOW_UP_ROLES)
ALL = "all"
READING = ("missing", "categorical", "dates")
# A treatment with more values than this is a dose or the wrong column.
MAX_ARMS = 20


@dataclass(frozen=True, eq=False)
class Design:
    """Built once, by Python and the command alike, and saved with the rule. See `double_robust_scores` for its parts.

    Each of the `ROLES` is the name of a column, or the values themselves. ``adjust`` names the only covariates, or is
    `ALL`. Once it has been read, ``current`` is a column's name, a saved rule's document, or words for
    what cannot be saved. The parts in `READING` are the options with which the file was read.
    """

    treatment: Any = None
    outcome: Any = None
    treated: Any = None
    control: Any = None
    arms: Any = None
    good: Any = None
    propensity: Any = None
    sample_weight: Any = None
    clusters: Any = None
    sites: Any = None
    cost: Any = None
    drop_incomplete: bool = False
    time: Any = None
    horizon: Any = None
    event: Any = None
    competing: Any = None
    start: Any = None
    missing_outcomes: str | None = None
    side_effects: Any = None
    current: Any = None
    exclude: Any = None
    adjust: Any = None
    accept: Any = None
    missing: Sequence[str] = ()
    categorical: Sequence[str] = ()
    dates: str | None = None

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        """From those of a function's arguments that are its parts."""
        return cls(**{own.name: arguments[own.name] for own in fields(cls) if own.name in arguments})

    def listed(self, part: str, columns: Sequence[str]) -> list[str] | None:
        """The columns in ``adjust`` or ``exclude``, or None if that does not list any."""
        value = getattr(self, part)
        everything = part == "adjust" and isinstance(value, str) and value == ALL
        return None if value is None or everything else column_names(value, columns, part)

    def given(self) -> dict[str, Any]:
        """The parts that differ from their defaults."""
        values = ((own, getattr(self, own.name)) for own in fields(self))
        return {own.name: value for own, value in values if value is not own.default and value is not None}

    def described(self) -> dict[str, Any]:
        """Those, for the record. One with a value per row is described by its name alone."""
        words = {name: _described(value) if name in ROLES else value for name, value in self.given().items()}
        return words | ({"current": "(a saved rule)"} if isinstance(self.current, dict) else {})

    def columns_of(self, role: str) -> list[str]:
        """The names in a role, which may have one for each arm."""
        value = getattr(self, role)
        return [
            part
            for part in (value.values() if isinstance(value, Mapping) else [value])
            if isinstance(part, str)
        ]

    @property
    def outcome_columns(self) -> list[str]:
        """Those of the treatment and of what followed it."""
        named = [
            name for role in ("treatment", "outcome", *FOLLOW_UP_ROLES) for name in self.columns_of(role)
        ]
        return [*named, *check_prices(self.side_effects)]

    def as_read(self, frame: pd.DataFrame) -> Self:
        """With the options that `read_table` left in the frame's ``attrs``."""
        found = reading_of(frame)
        return replace(self, **{name: found[name] for name in READING if name in found})

    def for_saving(self, coding: Coding, columns: Sequence[str]) -> "Design":
        """With the labels that were assumed written out, and with names in place of positions and of rows."""
        by_control = coding.several or self.control is not None
        labels: dict[str, Any] = {"good": coding.good}
        if isinstance(coding, TimedCoding):
            labels |= {"time": coding.time, "horizon": coding.stated_horizon, "event": list(coding.event)}
            if len(coding.good_labels) > 1:
                labels["good"] = list(coding.good_labels)
        return replace(
            Design(**self.described() | labels),
            current=self.current,
            treatment=coding.treatment,
            outcome=coding.outcome,
            treated=None if by_control else coding.treated,
            control=coding.arms[0] if by_control else None,
            arms=None if self.arms is None else list(coding.arms),
            drop_incomplete=bool(self.drop_incomplete),
            exclude=self.listed("exclude", columns),
            adjust=self.listed("adjust", columns),
            accept=accepted_checks(self.accept) or None,
        )


def reading_of(frame: pd.DataFrame) -> Mapping[str, Any]:
    """The options with which `read_table` made this frame, and its "notices"."""
    return found if isinstance(found := frame.attrs.get("reading"), Mapping) else {}


def _described(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {label_of(label): _described(part) for label, part in value.items()}
    if not is_single(value):
        return str(getattr(value, "name", None) or "(one per row)")
    return value if isinstance(value, str) else float(value)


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
