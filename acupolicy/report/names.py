"""What sentences call the arms, the outcome and a change in it. The study's own labels are used where it has any."""

from collections.abc import Sequence

from acupolicy.common.estimate import Estimate
from acupolicy.common.text import titled
from acupolicy.data.coding import Coding
from acupolicy.data.follow_up import TimedCoding
from acupolicy.report.units import Units


def arm_name(coding: Coding, arm: int) -> str:
    """A bare number would read as a figure, so it is called an arm."""
    if not coding.has_arm_names:
        return ("no treatment", "treatment")[arm]
    label = coding.arms[arm]
    return repr(label) if any(map(str.isalpha, label)) else f"arm {label}"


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
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def counted_outcome(coding: Coding, label: str = "") -> tuple[int, str]:
    """The outcome that is counted, 1 for good and -1 for bad, and words for it. People count events."""
    meaning = f"{titled(coding.outcome, label)} = "
    if isinstance(coding, TimedCoding):
        when = f"{coding.time} {coding.horizon:.10g} {coding.unit}".strip()
        meaning += f"{' or '.join(coding.labels.of_interest)} by {when}"
    else:
        meaning += coding.bad_label or coding.good
    return (1, f"good outcomes ({meaning})") if coding.counts_good else (-1, f"bad outcomes ({meaning})")


def so_many(size: str, counted: str) -> str:
    """As in "11 more bad outcomes" and "1 more bad outcome"."""
    return f"{size} {counted.replace('outcomes', 'outcome', size in ('1 more', '1 fewer'))}"


def change_words(change: Estimate, units: Units, sign: int = 1) -> tuple[str, str]:
    """A change and its interval, as in "11 more" and "3 fewer to 17 more", or in the outcome's own units."""
    if not units.coding.binary:
        return f"{change.estimate:+.3g}", f"{change.ci_lower:+.3g} to {change.ci_upper:+.3g}"
    low, high = sorted([sign * change.ci_lower, sign * change.ci_upper])
    return more_or_fewer(
        sign * change.estimate, units
    ), f"{more_or_fewer(low, units)} to {more_or_fewer(high, units)}"


def more_or_fewer(share: float, units: Units) -> str:
    size = units.count(abs(share))
    return f"{size} {'fewer' if share < 0 and size != '0' else 'more'}"


def outcome_change(gain: Estimate, units: Units, label: str = "") -> str:
    """As in "11 more bad outcomes (died = 1) per 1,000 (95% interval 3 fewer to 17 more)"."""
    sign, counted = counted_outcome(units.coding, label)
    size, interval = change_words(gain, units, sign)
    if units.coding.binary:
        return f"{so_many(size, counted)} {units.per} (95% interval {interval})"
    return f"a change of {size} in mean {units.coding.outcome} (95% interval {interval})"
