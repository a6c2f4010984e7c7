"""What a study's columns mean: their roles, the coding of their labels, and the markers of missing cells."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import pandas as pd

from acupolicy.common import checks
from acupolicy.common.notes import Note, accepted_checks, notice
from acupolicy.errors import InputError
from acupolicy.study.arms import MAX_ARMS
from acupolicy.study.coding import Coding
from acupolicy.study.columns import label_of
from acupolicy.study.event_labels import is_label
from acupolicy.study.follow_up import TimedCoding
from acupolicy.study.follow_up_times import read_horizon
from acupolicy.study.frames import column_names, field_names, is_single
from acupolicy.study.side_effects import check_prices

FOLLOW_UP_ROLES = ("time", "start", "competing")
ROLES = ("treatment", "outcome", "propensity", "sample_weight", "clusters", "sites", "cost", *FOLLOW_UP_ROLES)
ALL = "all"
READING = ("missing", "categorical", "dates")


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

    def check(self) -> None:
        """That the parts go together, as far as that shows without the data."""
        if field_names(self.outcome) and self.time is not None:
            raise InputError("The outcome is a structured array, which holds its own times. Leave time= out.")
        if self.time is None and not field_names(self.outcome):
            if not is_label(self.good):
                raise InputError(
                    "good takes several labels only for a censored outcome, with time= (--time). Give one."
                )
            for name in ("horizon", "event", "competing", "start"):
                if getattr(self, name) is not None:
                    raise InputError(
                        f"{name} is for a censored outcome. Name the column of follow-up times with time= (--time)."
                    )
        if self.horizon is not None:
            read_horizon(self.horizon)
        if self.missing_outcomes is not None:
            checks.one_of(self.missing_outcomes, "missing_outcomes", ["adjust"])
        accepted_checks(self.accept)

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
        found = _reading(frame)
        return replace(self, **{name: found[name] for name in READING if name in found})

    def for_saving(self, coding: Coding, columns: Sequence[str]) -> "Design":
        """With the labels that were assumed written out, and with names in place of positions and of rows."""
        by_control = coding.several or self.control is not None
        timing: dict[str, Any] = (
            {"time": coding.time, "horizon": coding.stated_horizon, "event": list(coding.event)}
            if isinstance(coding, TimedCoding)
            else {}
        )
        several = isinstance(coding, TimedCoding) and coding.good_labels[1:] and list(coding.good_labels)
        return replace(
            Design(**self.described() | timing),
            current=self.current,
            treatment=coding.treatment,
            outcome=coding.outcome,
            treated=None if by_control else coding.treated,
            control=coding.arms[0] if by_control else None,
            arms=None if self.arms is None else list(coding.arms),
            good=several or coding.good,
            drop_incomplete=bool(self.drop_incomplete),
            exclude=self.listed("exclude", columns),
            adjust=self.listed("adjust", columns),
            accept=accepted_checks(self.accept) or None,
        )


def file_notices(frame: pd.DataFrame) -> list[Note]:
    """What `read_table` assumed of the file that the frame came from."""
    return [notice(said) for said in _reading(frame).get("notices", ())]


def _reading(frame: pd.DataFrame) -> Mapping[str, Any]:
    return found if isinstance(found := frame.attrs.get("reading"), Mapping) else {}


def _described(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {label_of(label): _described(part) for label, part in value.items()}
    if isinstance(value, list | tuple) and len(value) <= MAX_ARMS:
        return list(map(_described, value))
    if not is_single(value):
        return str(getattr(value, "name", None) or "(one per row)")
    return value if isinstance(value, str) else float(value)
