"""What sentences call the arms, the outcome and a change in it. The study's own labels are used where it has any."""

from collections.abc import Sequence

from acupolicy.common.estimate import Estimate
from acupolicy.common.text import titled
from acupolicy.report.units import Units
from acupolicy.study.coding import Coding, TimedCoding


def arm_name(coding: Coding, arm: int) -> str:
    """A bare number would read as a figure, so it is called an arm."""
    if not coding.has_arm_names:
        return ("no treatment", "treatment")[arm]
    label = coding.arms[arm]
    return repr(label) if any(map(str.isalpha, label)) else f"arm {label}"


def arm_title(coding: Coding, arm: int) -> str:
    """The same without quotes, to head a column or a line."""
    if not coding.has_arm_names:
        return ("Untreated", "Treated")[arm]
    label = coding.arms[arm]
    return label if any(map(str.isalpha, label)) else f"Arm {label}"


def giving(coding: Coding, arms: Sequence[int], joint: str = "or") -> str:
    """Words for the rules that give everybody one of these arms."""
    if not coding.has_arm_names:
        return f" {joint} ".join(
            ("treating nobody", "treating everybody")[arm] + coding.where(arm) for arm in arms
        )
    if not coding.several:
        return f" {joint} ".join(
            f"giving everybody {arm_name(coding, arm)}{coding.where(arm)}" for arm in arms
        )
    return (
        "giving everybody "
        + "any one of " * (len(arms) > 1)
        + joined([arm_name(coding, arm) + coding.where(arm) for arm in arms])
    )


def joined(words: Sequence[str]) -> str:
    """
    >>> joined("a"), joined("abc")
    ('a', 'a, b and c')
    """
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def capitalised(words: str) -> str:
    return words[:1].upper() + words[1:]


def event_words(coding: Coding, label: str = "") -> str:
    """What marks the event that is counted, as in "died = 1"."""
    meaning = f"{titled(coding.outcome, label)} = "
    if isinstance(coding, TimedCoding):
        when = f"{coding.time} {coding.horizon:.10g} {coding.unit}".strip()
        return meaning + f"{' or '.join(coding.labels.of_interest)} by {when}"
    return meaning + (coding.bad_label or coding.good)


def counted_outcome(coding: Coding, label: str | None = "") -> tuple[int, str]:
    """The outcome that is counted, 1 for good and -1 for bad, and words for it. People count events.

    A ``label`` of None says that the reader has been told what marks the event.
    """
    meaning = "" if label is None else f" ({event_words(coding, label)})"
    return (1, f"good outcomes{meaning}") if coding.counts_good else (-1, f"bad outcomes{meaning}")


def measure_words(units: Units, label: str | None = "") -> str:
    """As in "bad outcomes (died = 1) per 1,000", or "mean weight"."""
    coding = units.coding
    return (
        f"{counted_outcome(coding, label)[1]} {units.per}"
        if coding.binary
        else f"mean {titled(coding.outcome, label or '')}"
    )


def so_many(size: str, counted: str) -> str:
    """As in "11 more bad outcomes" and "1 more bad outcome"."""
    return f"{size} {counted.replace('outcomes', 'outcome', size in ('1 more', '1 fewer'))}"


def change_words(change: Estimate, units: Units, sign: int = 1) -> tuple[str, str]:
    """A change and its interval, as in "11 more" and "3 fewer to 17 more", or in the outcome's own units."""
    if not units.coding.binary:
        size, *ends = (units.amount(own, "+") for own in (change.estimate, change.ci_lower, change.ci_upper))
        return size, " to ".join(ends)
    low, high = sorted([sign * change.ci_lower, sign * change.ci_upper])
    ends = [more_or_fewer(end, units) if units.count(abs(end)) != "0" else "0" for end in (low, high)]
    return more_or_fewer(sign * change.estimate, units), " to ".join(ends)


def more_or_fewer(share: float, units: Units) -> str:
    size = units.count(abs(share))
    return f"{size} {'fewer' if share < 0 and size != '0' else 'more'}"


def size_words(gain: float, units: Units, label: str | None = None) -> str:
    """A change in the mean outcome, as in "11 more bad outcomes per 1,000"."""
    if not units.coding.binary:
        return f"a change of {units.amount(gain, '+')} in {measure_words(units, label)}"
    return f"{so_many(more_or_fewer(units.sign * gain, units), counted_outcome(units.coding, label)[1])} {units.per}"


def outcome_change(gain: Estimate, units: Units, label: str | None = "") -> str:
    """As in "11 more bad outcomes (died = 1) per 1,000 (95% interval 3 fewer to 17 more)"."""
    return (
        f"{size_words(gain.estimate, units, label)} (95% interval {change_words(gain, units, units.sign)[1]})"
    )
