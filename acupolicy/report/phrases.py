"""The names and numbers of some findings as text, for the sentences of ``templates/answers.txt``."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from acupolicy.common.estimate import Estimate
from acupolicy.common.text import joined
from acupolicy.evaluation.comparisons import clear_sign
from acupolicy.evaluation.findings import (
    CROSS_VALIDATED,
    CURRENT,
    LOTTERY,
    RULE,
    SUPPLIED,
    Findings,
    Option,
    times,
)
from acupolicy.evaluation.metrics import HELD_OUT, IN_SAMPLE
from acupolicy.evaluation.optimism import CORRECTED
from acupolicy.report.names import arm_name, giving, outcome_name
from acupolicy.report.tables import Format
from acupolicy.report.units import Units, clipped, units_for

_NAMES: dict[Option, str] = {RULE: "the rule", CURRENT: "current practice", LOTTERY: "a lottery"}
_KINDS = {
    CROSS_VALIDATED: "cross-validated",
    HELD_OUT: "in held-out people",
    CORRECTED: "model-based, untested",
    IN_SAMPLE: "in-sample, so too kind",
    SUPPLIED: "adjusted estimate",
}
_MAX_NAMED = 4
# In letters. A rule that takes more to spell out is left to its table.
_MAX_SPELLED = 90


class Change(NamedTuple):
    """As in "166 fewer" and "49 to 279". An interval that holds 0 has words at both ends: "7 fewer to 119 more"."""

    size: str
    interval: str
    sign: int


class Compared(NamedTuple):
    """An option's outcome, ``after``, beside its rival's. It is ``better`` by the estimate."""

    before: str
    after: str
    change: Change
    better: bool
    kind: str


def change_of(figure: Estimate, style: Format, ways: tuple[str, str] = ("fewer", "more")) -> Change:
    """
    >>> change_of(Estimate(-0.166, 0.06, -0.279, -0.049), Format(0, scale=1000))
    Change(size='166 fewer', interval='49 to 279', sign=-1)
    >>> change_of(Estimate(56, 30, -7, 119), Format(0))
    Change(size='56 more', interval='7 fewer to 119 more', sign=0)
    """

    def worded(value: float) -> str:
        return f"{style.text(abs(value))} {ways[style.rounded(value) >= 0]}"

    ends = figure.ci_lower, figure.ci_upper
    if sign := clear_sign(figure):
        return Change(worded(figure.estimate), " to ".join(map(style.text, sorted(map(abs, ends)))), sign)
    return Change(
        worded(figure.estimate), " to ".join(worded(own) if style.rounded(own) else "0" for own in ends), 0
    )


def cases_of(figure: Estimate, units: Units) -> Change:
    """Of a side effect, which may be far rarer than the outcome that sets the units."""
    return change_of(figure, Format(int(units.people * figure.std_error < 1), scale=units.people))


def figure(value: float) -> str:
    return Format(digits=3).text(value)


@dataclass(frozen=True)
class Phrases:
    found: Findings

    @cached_property
    def units(self) -> Units:
        return units_for(self.found.coding, self.found.precision)

    @cached_property
    def style(self) -> Format:
        """Of outcomes and their differences. An amount has the decimals that show two digits of the standard error."""
        if self.found.coding.binary:
            return Format(0, scale=self.units.people)
        error = self.found.precision
        return Format(max(0, 1 - math.floor(math.log10(error)))) if 1e-12 < error < math.inf else Format()

    @property
    def per(self) -> str:
        return f" {self.units.per}" if self.found.coding.binary else ""

    @property
    def outcome(self) -> str:
        """A bare column's name is quoted, since it need not be a noun."""
        coding = self.found.coding
        return outcome_name(coding, self.found.outcome_label or f'"{coding.outcome}"')

    def name(self, option: Option) -> str:
        return arm_name(self.found.coding, option) if isinstance(option, int) else _NAMES[option]

    def names(self, options: Iterable[Option], joint: str = "and") -> str:
        """As subjects of a sentence, where "no treatment did better" would mislead."""
        name = self.name if self.found.coding.has_arm_names else self.giving
        return joined([name(own) for own in options], joint)

    def rival(self, option: Option, rival: Option) -> str:
        """Beside an option that gives a treatment to some, its rival gives it to everybody."""
        everybody = isinstance(rival, int) and rival > 0 and not isinstance(option, int)
        return f"{self.name(rival)} for everybody" if everybody else self.name(rival)

    def giving(self, option: Option) -> str:
        return giving(self.found.coding, [option]) if isinstance(option, int) else _NAMES[option]

    def each(self, options: Iterable[Option]) -> str:
        """As in "a lottery, or giving everybody A or B"."""
        options = list(options)
        arms = [own for own in options if isinstance(own, int)]
        others = [self.giving(own) for own in options if own not in arms]
        return " or ".join([*others, giving(self.found.coding, arms)] if arms else others)

    def choices(self, options: Iterable[Option]) -> str:
        """An arm stands for giving it to everybody, which needs saying only beside another kind of option."""
        options = list(options)
        arms = all(isinstance(own, int) for own in options)
        return self.names(options) if arms else joined([self.giving(own) for own in options])

    def change(self, gain: Estimate) -> Change:
        """A change in the mean outcome, as one in what is counted."""
        ways = ("fewer", "more") if self.found.coding.binary else ("lower", "higher")
        return change_of(times(gain, self.units.sign), self.style, ways)

    def compared(self, option: Option, rival: Option) -> Compared:
        """The option's figure is the rival's plus the difference as those are rounded, so that the three add up."""
        found, units, style = self.found, self.units, self.style
        gain, before = found.between(option, rival).outcome, units.counted(found.means[rival])
        after = (style.rounded(before) + style.rounded(units.sign * gain.estimate)) / style.scale
        shown = style.text(clipped(after) if found.coding.binary else after)
        better = found.coding.sign * gain.estimate > 0
        return Compared(style.text(before), shown, self.change(gain), better, self.kind(option, rival))

    def kind(self, *options: Option) -> str:
        return self.kind_of(self.found.sample if RULE in options else SUPPLIED)

    def kind_of(self, sample: str) -> str:
        return _KINDS[sample]

    def rounded_up(self, limit: float) -> str:
        """An upper limit must not be rounded down."""
        step = 10.0 ** -(self.style.decimals or 0) / self.style.scale
        return self.style.text(math.ceil(limit / step) * step if self.style.decimals is not None else limit)

    def net(self, option: Option, rival: Option) -> list[str]:
        """The lead by the goal, and the ends of its interval."""
        gain = self.found.between(option, rival).goal
        return [self.style.text(own) for own in (gain.estimate, gain.ci_lower, gain.ci_upper)]

    def side_effects(self, option: Option, rival: Option) -> dict[str, Change]:
        extra = self.found.between(option, rival).side_effects
        return {self.label(name): cases_of(own, self.units) for name, own in extra.items() if own.std_error}

    def label(self, name: str) -> str:
        return self.found.labels.get(name) or name

    def but(self, arm: int) -> str:
        """What follows the advice to give everybody this arm, if some could not have it."""
        groups = [str(gap) for gap in self.found.gaps if gap.arm == arm]
        if groups and len(said := ", or ".join(groups)) <= _MAX_SPELLED:
            return f", except where {said}"
        return self.found.coding.where(arm)

    @property
    def reads(self) -> str:
        return self.covariates(self.found.reads)

    def covariates(self, names: Sequence[str], counted: str = "{} covariates") -> str:
        return joined(names) if len(names) <= _MAX_NAMED else counted.format(len(names))

    @property
    def shares(self) -> str:
        """As in "A to 200 and B to 300", for the arms other than the control."""
        given = [(arm, share) for arm, share in enumerate(self.found.shares) if arm and share > 1e-12]
        return joined([f"{self.name(arm)} to {self.units.count(share)}" for arm, share in given])

    @property
    def spelled(self) -> str:
        """As in "give A if age > 50, and otherwise B", for a tree that is short enough."""
        groups = self.found.groups
        if len(groups) < 2:
            return ""
        arms = [arm for _, arm in groups]
        rest = max(sorted(set(arms)), key=arms.count)
        clauses = [f"{self.name(arm)} if {who}" for who, arm in groups if arm != rest]
        said = f"give {'; '.join(clauses)}{', and' if len(clauses) == 1 else ';'} otherwise {self.name(rest)}"
        return said if len(said) <= _MAX_SPELLED else ""
