"""Turn the treatment and the outcome into numbers, without guessing which label is which."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Floats
from acupolicy.common.text import listing, printable
from acupolicy.data.codes import value_codes, without_code
from acupolicy.data.columns import factorize_labels, label_of
from acupolicy.data.scales import scale_values
from acupolicy.errors import InputError, warn

ARMS = ("untreated", "treated")
_ONE = {"1", "true", "1.0"}
_ZERO = {"0", "false", "0.0"}
_NO_FOR_YES = {"Y": "N", "y": "n", "Yes": "No", "YES": "NO", "yes": "no"}
_DIRECTIONS = ("higher", "lower")


@dataclass(frozen=True)
class Coding:
    """What the treatment and the outcome mean, in the user's words."""

    treatment: str = "treatment"
    treated: str = "1"
    outcome: str = "outcome"
    good: str = "1"
    binary: bool = True

    @property
    def sign(self) -> int:
        """-1 if the outcome was negated so that higher is better."""
        return -1 if not self.binary and self.good == "lower" else 1

    def require_binary(self, needing: str, fix: str) -> None:
        if not self.binary:
            raise InputError(f"{needing} needs a binary outcome. {fix}")

    def __str__(self) -> str:
        good = f"A good outcome means {self.outcome} = {self.good}"
        if not self.binary:
            good = f"{self.good.capitalize()} {self.outcome} is better"
        return printable(f"Treated means {self.treatment} = {self.treated}. {good}.")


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


def is_blank(series: pd.Series) -> Any:
    """Rows that hold nothing, or only spaces. In a flag that is Y or blank, none do."""
    if _blank_means(series):
        return np.zeros(len(series), dtype=bool)
    if series.dtype.kind in "fiub":
        return np.isnan(series.to_numpy(dtype=np.float64, na_value=np.nan))
    codes, labels = factorize_labels(series)
    return np.array([*(not label for label in labels), True])[codes]


def _key(label: str) -> str:
    folded = label.casefold()
    return "1" if folded in _ONE else "0" if folded in _ZERO else folded


def _distinct_labels(series: pd.Series) -> tuple[Any, dict[str, str]]:
    """Each row's position among the distinct labels, and those labels by their case-free key."""
    codes, labels = factorize_labels(series)
    if no := _blank_means(series):
        labels = [*(label or no for label in labels), no]
    spelling: dict[str, str] = {}
    for label in labels:
        spelling.setdefault(_key(label), label)
    position = {key: i for i, key in enumerate(spelling)}
    return np.array([position[_key(label)] for label in labels], dtype=int)[codes], spelling


def _indicator(codes: Any, found: dict[str, str], chosen: Any, subject: str, flag: str) -> tuple[Floats, str]:
    labels = listing(sorted(found.values()))
    if chosen is None and set(found) != {"0", "1"}:
        raise InputError(
            f"{subject} has the labels {labels}. Say which one is {flag} with {flag}= (--{flag})."
        )
    key = "1" if chosen is None else _key(label_of(chosen))
    if key not in found:
        raise InputError(
            f"{subject} has no label {label_of(chosen)!r}. Its labels are {labels}: "
            f"give one of them as {flag}= (--{flag})."
        )
    return (codes == list(found).index(key)).astype(np.float64), found[key]


def code_treatment(series: pd.Series, name: str, treated: Any) -> tuple[Floats, str]:
    """1 for treated rows and 0 for the others, and the label that means treated."""
    codes, found = _distinct_labels(series)
    subject = f"The treatment {name!r}"
    if len(found) == 1:
        raise InputError(
            f"{subject} has one arm only: every row is {listing(found.values())}. "
            "A rule can only be learned from both treated and untreated rows."
        )
    if len(found) > 2:
        raise InputError(
            f"{subject} must be binary, but has {len(found):,} values: {listing(sorted(found.values()))}. "
            "Keep the rows of two arms, or recode it as 0 and 1."
        )
    return _indicator(codes, found, treated, subject, "treated")


def count_arms(series: pd.Series, treated: str) -> tuple[int, int]:
    """The untreated and the treated rows. Those with no treatment are neither."""
    codes, labels = factorize_labels(series[~is_blank(series)])
    n_treated = int(np.array([_key(label) == _key(treated) for label in labels], bool)[codes].sum())
    return len(codes) - n_treated, n_treated


def code_outcome(series: pd.Series, name: str, good: Any) -> tuple[Floats, str, bool]:
    """The outcome with higher meaning better, what counts as good, and whether the outcome is binary."""
    subject = f"The outcome {name!r}"
    is_scale = isinstance(good, str) and good in _DIRECTIONS
    if no := _blank_means(series):
        warn(f"{subject} is a flag, so its blank cells were read as {no!r}.")
        good = no if isinstance(good, str) and not good.strip() else good
    elif not is_scale:
        series, good = _with_shared_labels(series), _label_for(good, series)
    codes, found = _distinct_labels(series)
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
    return *_indicator(codes, found, good, subject, "good"), True


def _label_for(good: Any, series: pd.Series) -> Any:
    """The good outcome may be named by the code behind its value label."""
    codes = value_codes(series)
    if good is None or _key(label_of(good)) in map(_key, codes):
        return good
    label = next(
        (label for label, code in codes.items() if _key(label_of(code)) == _key(label_of(good))), None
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


def _with_shared_labels(series: pd.Series) -> pd.Series:
    shared = _shared_labels(series)
    return series.astype(object).map(shared) if shared else series
