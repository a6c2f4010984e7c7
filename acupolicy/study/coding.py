"""What the labels of a study mean. The outcome is turned into numbers, without guessing which label is which."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Floats
from acupolicy.common.notes import notice, warn
from acupolicy.common.text import listing
from acupolicy.errors import InputError, printable
from acupolicy.files.labels import is_code
from acupolicy.files.numerals import plain_form
from acupolicy.study.columns import factorize_labels, label_of
from acupolicy.study.scales import scale_values
from acupolicy.study.value_labels import value_codes, without_code

_TWO_ARMS = ("untreated", "treated")
_TRUTH = {"true": "1", "false": "0"}
_WHOLE = re.compile(r"(-?[0-9]+)\.0+")
_NO_FOR_YES = {"Y": "N", "y": "n", "Yes": "No", "YES": "NO", "yes": "no"}
_DIRECTIONS = ("higher", "lower")


@dataclass(frozen=True)
class Coding:
    """What the treatment and the outcome mean, in the user's words. ``arms`` has the control's label first.

    ``partly_offered`` has the positions of those that some rows had no chance of.
    """

    treatment: str = "treatment"
    treated: str = "1"
    outcome: str = "outcome"
    good: str = "1"
    binary: bool = True
    arms: tuple[str, ...] = ("0", "1")
    partly_offered: tuple[int, ...] = ()

    @property
    def several(self) -> bool:
        return len(self.arms) > 2

    @property
    def has_arm_names(self) -> bool:
        """Whether the arms' labels say more than yes and no."""
        return self.several or not set(map(key_of, self.arms)) <= {"0", "1", "y", "n", "yes", "no"}

    @property
    def names(self) -> tuple[str, ...]:
        """What tables call the arms."""
        return self.arms if self.several else _TWO_ARMS

    @property
    def rivals(self) -> list[str]:
        """How metrics name the rule that gives everybody each arm, as in ``outcome_vs_never``."""
        return (
            ["_never", *(f":{label}" for label in self.arms[1:])] if self.several else ["_never", "_always"]
        )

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
        return " where offered" * (arm in self.partly_offered)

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


def _blank_means(series: pd.Series) -> str | None:
    """The "no" of a flag that is Y or blank, as CDISC's are. None for any other column."""
    if series.dtype.kind in "fiub":
        return None
    codes, labels = factorize_labels(series)
    filled = set(labels) - {""}
    has_blanks = "" in labels or (codes < 0).any()
    declares_more = (
        isinstance(series.dtype, pd.CategoricalDtype)
        and len(set(map(label_of, series.cat.categories)) - {""}) > 1
    )
    return _NO_FOR_YES.get(filled.pop()) if len(filled) == 1 and has_blanks and not declares_more else None


def is_blank(series: pd.Series, flags: bool = True) -> Any:
    """Rows that hold nothing, or only spaces. In a flag that is Y or blank none do, if ``flags`` are allowed."""
    if flags and _blank_means(series):
        return np.zeros(len(series), dtype=bool)
    if series.dtype.kind in "fiub":
        return np.isnan(series.to_numpy(dtype=np.float64, na_value=np.nan))
    codes, labels = factorize_labels(series)
    return np.array([*(not label for label in labels), True])[codes]


def key_of(label: str) -> str:
    """What the spellings of one label share. 1, 1.0 and TRUE are one label, but 1.1 and 1.10 are two."""
    whole = _WHOLE.fullmatch(label)
    return whole[1] if whole else _TRUTH.get(label.casefold(), label.casefold())


def number_of(label: str) -> float | None:
    """The number that a file's reader would make of a label."""
    form = plain_form(label, ".") or plain_form(label, ",")
    return None if form is None else float(form)


def find_label(wanted: Any, labels: Iterable[str]) -> str | None:
    """The label that is spelled as ``wanted``, or else the only one that is the same number.

    >>> find_label("5%", ["0", "0.05"]), find_label(0.05, ["0%", "5%"]), find_label("1.10", ["1.1", "1.10"])
    ('0.05', '5%', '1.10')
    """
    text, by_key = label_of(wanted), {key_of(label): label for label in labels}
    if key_of(text) in by_key or (number := number_of(text)) is None:
        return by_key.get(key_of(text))
    equal = [label for label in by_key.values() if number_of(label) == number]
    if len(equal) != 1:
        return None
    if is_code(text):
        warn(notice(f"There is no label {text!r}, so {equal[0]!r} was taken for it."))
    return equal[0]


def distinct_labels(series: pd.Series) -> tuple[Any, dict[str, str]]:
    """Each row's position among the distinct labels, and those labels by their case-free key."""
    codes, labels = factorize_labels(series)
    spelling: dict[str, str] = {}
    for label in labels:
        spelling.setdefault(key_of(label), label)
    position = {key: i for i, key in enumerate(spelling)}
    return np.array([position[key_of(label)] for label in labels], dtype=int)[codes], spelling


def marked_rows(
    codes: Any, found: dict[str, str], chosen: Any, subject: str, flag: str
) -> tuple[Floats, str]:
    labels = listing(sorted(found.values()))
    if chosen is None and set(found) != {"0", "1"}:
        raise InputError(
            f"{subject} has the labels {labels}. Say which one is {flag} with {flag}= (--{flag})."
        )
    key = "1" if chosen is None else key_of(label_of(chosen))
    if key not in found:
        raise InputError(
            f"{subject} has no label {label_of(chosen)!r}. Its labels are {labels}: "
            f"give one of them as {flag}= (--{flag})."
        )
    return (codes == list(found).index(key)).astype(np.float64), found[key]


def code_outcome(series: pd.Series, name: str, good: Any) -> tuple[Floats, str, bool]:
    """The outcome with higher meaning better, what counts as good, and whether the outcome is binary.

    Only values with no name follow the paper's convention that 1 is good. A column may as well count deaths.
    """
    subject = f"The outcome {name!r}"
    is_scale = isinstance(good, str) and good in _DIRECTIONS
    if not is_scale or _blank_means(series):
        series, good = spelled_out(series, subject), label_for(good, series)
    codes, found = distinct_labels(series)
    if len(found) == 1:
        raise InputError(
            f"{subject} is {listing(found.values())} in every row that has it, so there is nothing to learn. "
            "If a blank cell means no, fill those in. Otherwise choose another column."
        )
    if is_scale and good not in found:
        values = scale_values(series, name)
        if values is None or not np.isfinite(values).all():
            raise InputError(
                f"{subject} must be finite numbers or an ordered category for {good!r} to mean something, "
                f"but has {listing(sorted(found.values()), 6)}. Recode it, or name the good label."
            )
        return (values if good == "higher" else -values), good, False
    if len(found) > 2:
        raise InputError(
            f"{subject} is not binary: it has {len(found):,} values ({listing(sorted(found.values()), 6)}). "
            'If it is continuous or ordered, say which way is better with good="higher" or good="lower" '
            "(--good higher). Otherwise recode it as two labels."
        )
    if good is None and series.name is not None:
        raise InputError(
            f"{subject} has the labels {listing(sorted(found.values()))}. Say which one is good with good= (--good)."
        )
    return *marked_rows(codes, found, good, subject, "good"), True


def label_for(good: Any, series: pd.Series) -> Any:
    """A label as `spelled_out` has it. It may be named by the code behind its value label, or as a flag's blank."""
    if isinstance(good, str) and not good.strip():
        return _blank_means(series) or good
    codes = value_codes(series)
    if good is None or key_of(label_of(good)) in map(key_of, codes):
        return good
    if not codes and number_of(label_of(good)) is not None:
        return find_label(good, factorize_labels(series)[1]) or good
    label = next(
        (label for label, code in codes.items() if key_of(label_of(code)) == key_of(label_of(good))), None
    )
    return good if label is None else _shared_labels(series).get(label, label)


def _shared_labels(series: pd.Series) -> dict[str, str]:
    """For more than two codes with two value labels between them, each level's label. Otherwise nothing."""
    codes = value_codes(series)
    used = series.dropna().unique().tolist() if codes else []
    shared = {
        level: without_code(level) if level.endswith(f"({label_of(codes[level])})") else level
        for level in used
    }
    return shared if len(set(shared.values())) == 2 < len(shared) else {}


def spelled_out(series: pd.Series, subject: str) -> pd.Series:
    """With a flag's blank cells as its "no", and codes that share one of two value labels as that label."""
    if no := _blank_means(series):
        warn(notice(f"{subject} is a flag, so its blank cells were read as {no!r}."))
        codes, labels = factorize_labels(series)
        return pd.Series(
            np.array([*(label or no for label in labels), no], object)[codes], series.index, name=series.name
        )
    shared = _shared_labels(series)
    return series.astype(object).map(shared) if shared else series
