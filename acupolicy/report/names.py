"""What sentences call the arms and the outcome. The study's own labels are used where it has any."""

from collections.abc import Sequence

from acupolicy.common.text import joined, titled
from acupolicy.report.tables import Format
from acupolicy.report.units import Units
from acupolicy.study.coding import Coding, TimedCoding
from acupolicy.study.labels import key_of

# A column of times with one of these names reads as their unit.
_TIME_UNITS = ("hours", "days", "weeks", "months", "years")


def arm_name(coding: Coding, arm: int) -> str:
    """A bare number would read as a figure, so it is called an arm."""
    if not coding.has_arm_names:
        return ("no treatment", "treatment")[arm]
    label = coding.arms[arm]
    return label if any(map(str.isalpha, label)) else f"arm {label}"


def arm_title(coding: Coding, arm: int) -> str:
    """The same, to head a column or a line."""
    if not coding.has_arm_names:
        return ("Untreated", "Treated")[arm]
    label = coding.arms[arm]
    return label if any(map(str.isalpha, label)) else f"Arm {label}"


def giving(coding: Coding, arms: Sequence[int], joint: str = "or") -> str:
    """Words for the rules that give everybody one of these arms."""
    if not coding.has_arm_names:
        return joined(
            [("treating nobody", "treating everybody")[arm] + coding.where(arm) for arm in arms], joint
        )
    return "giving everybody " + joined([arm_name(coding, arm) + coding.where(arm) for arm in arms], joint)


def capitalised(words: str) -> str:
    return words[:1].upper() + words[1:]


def _counted_labels(coding: Coding) -> tuple[str, ...]:
    return (
        coding.labels.of_interest if isinstance(coding, TimedCoding) else (coding.bad_label or coding.good,)
    )


def _when(coding: Coding) -> str:
    if not isinstance(coding, TimedCoding):
        return ""
    horizon = Format(digits=10).text(coding.horizon)
    unit = coding.unit or (coding.time if coding.time.casefold() in _TIME_UNITS else "")
    return f" by {horizon} {unit}" if unit else f" by {coding.time} {horizon}"


def event_words(coding: Coding, label: str = "") -> str:
    """What marks the event that is counted, as in "died = 1"."""
    return f"{titled(coding.outcome, label)} = {' or '.join(_counted_labels(coding))}{_when(coding)}"


def outcome_name(coding: Coding, label: str | None = "") -> str:
    """Its label, or else its column. The value that is counted follows, unless that is a plain yes."""
    name, counted = label or coding.outcome, _counted_labels(coding)
    if coding.binary and not {key_of(own) for own in counted} <= {"1", "y", "yes"}:
        name += f" = {' or '.join(counted)}"
    return name + _when(coding)


def measure_words(units: Units, label: str | None = "") -> str:
    """As in "Sore throat per 1,000", or "mean weight"."""
    name = outcome_name(units.coding, label)
    return f"{name} {units.per}" if units.coding.binary else f"mean {name}"
