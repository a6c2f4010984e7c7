"""What the treatment and the outcome of a study mean, in the user's words."""

from dataclasses import dataclass

from acupolicy.errors import InputError, printable
from acupolicy.study.columns import label_of
from acupolicy.study.labels import key_of

_TWO_ARMS = ("untreated", "treated")


@dataclass(frozen=True)
class Coding:
    """``arms`` has the control's label first, and ``partly_offered`` the positions of those that some rows lacked.

    With ``found_gaps``, that was seen in the data and not only stated.
    """

    treatment: str = "treatment"
    treated: str = "1"
    outcome: str = "outcome"
    good: str = "1"
    binary: bool = True
    arms: tuple[str, ...] = ("0", "1")
    partly_offered: tuple[int, ...] = ()
    found_gaps: bool = False

    @property
    def several(self) -> bool:
        return len(self.arms) > 2

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the treatment and of what followed it."""
        return self.treatment, self.outcome

    @property
    def has_arm_names(self) -> bool:
        """Whether the arms' labels say more than yes and no."""
        return self.several or not set(map(key_of, self.arms)) <= {"0", "1", "y", "n", "yes", "no"}

    @property
    def names(self) -> tuple[str, ...]:
        """What tables call the arms."""
        return self.arms if self.several else _TWO_ARMS

    @property
    def adjectives(self) -> tuple[str, ...]:
        """What sentences call the arms, as in "the treated rows"."""
        return tuple(map(repr, self.arms)) if self.several else _TWO_ARMS

    @property
    def sign(self) -> int:
        """-1 if the outcome was negated so that higher is better."""
        return -1 if not self.binary and self.good == "lower" else 1

    @property
    def bad_label(self) -> str | None:
        """The label of a bad outcome, where the good one is a plain "no"."""
        bad = {"0": "1", "no": "Yes", "n": "Y"}.get(key_of(self.good))
        return "True" if self.good.casefold() == "false" else bad

    @property
    def counts_good(self) -> bool:
        """Whether the events that people count are good, as cures are and deaths are not."""
        return self.bad_label is None

    def where(self, arm: int) -> str:
        """What follows an arm's name in a sentence about giving it to everybody."""
        if arm not in self.partly_offered:
            return ""
        return " where possible" if self.found_gaps else " where offered"

    def require_binary(self, needing: str, fix: str) -> None:
        if not self.binary:
            raise InputError(f"{needing} needs a binary outcome. {fix}")

    def require_two_arms(self, needing: str, reason: str, fix: str = "Leave it out") -> None:
        if self.several:
            raise InputError(
                f"{needing} is for two arms: {reason}. {fix}, or keep two arms with arms= (--arms)."
            )

    def __str__(self) -> str:
        good = f"A good outcome means {self.outcome} = {self.good}"
        if not self.binary:
            good = f"{self.good.capitalize()} {self.outcome} is better"
        treated = f"Treated means {self.treatment} = {self.treated}"
        if self.several:
            treated = f"The control is {self.treatment} = {self.arms[0]}, and treated means any other arm"
        return printable(f"{treated}. {good}.")


@dataclass(frozen=True)
class EventLabels:
    """``events`` end a row's follow-up, and all others are ``censoring``. One of those may be among the ``good``."""

    events: tuple[str, ...]
    censoring: tuple[str, ...]
    good: tuple[str, ...]

    @property
    def free_is_good(self) -> bool:
        return any(label not in self.events for label in self.good)

    @property
    def competing(self) -> tuple[str, ...]:
        """The events that leave the outcome as it is for one who has none."""
        return tuple(label for label in self.events if (label in self.good) == self.free_is_good)

    @property
    def of_interest(self) -> tuple[str, ...]:
        return tuple(label for label in self.events if label not in self.competing)


@dataclass(frozen=True, kw_only=True)
class TimedCoding(Coding):
    """``event`` has the labels of the outcome column that mark an event, and ``good_labels`` those of ``good``.

    The horizon's ``unit`` is "days" where the times are durations. The ``further`` columns are those of any
    competing event and of the intervals' starts.
    """

    time: str
    horizon: float
    event: tuple[str, ...]
    good_labels: tuple[str, ...]
    unit: str = ""
    further: tuple[str, ...] = ()

    @property
    def columns(self) -> tuple[str, ...]:
        return *super().columns, self.time, *self.further

    @property
    def labels(self) -> EventLabels:
        return EventLabels(self.event, (), self.good_labels)

    @property
    def counts_good(self) -> bool:
        return not self.labels.free_is_good

    @property
    def stated_horizon(self) -> float | str:
        """As the argument would give it."""
        return f"{label_of(self.horizon)} {self.unit}" if self.unit else self.horizon

    def __str__(self) -> str:
        labels, when = self.labels, f"{self.horizon:.10g} {self.unit}".strip()
        which, worth = ("no", "good") if labels.free_is_good else ("the", "bad")
        said = f" at {self.time} {when}: {which} event ({self.outcome} = {' or '.join(labels.of_interest)}) by then."
        if labels.competing:
            said += f" A competing event ({' or '.join(labels.competing)}) before it is a {worth} outcome."
        return super().__str__().removesuffix(".") + printable(said)
