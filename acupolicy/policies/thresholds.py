"""Rules with one cut on one covariate, for each group."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Bools
from acupolicy.common.text import count
from acupolicy.data.covariates import Covariates
from acupolicy.policies.conditions import Condition
from acupolicy.policies.policy import Policy, unexpected_missing, unexpected_numbers
from acupolicy.policies.rounding import ROUNDED
from acupolicy.policies.wording import Wording, short_wording, value_words

DIRECTIONS = ("below", "above")


@dataclass(frozen=True)
class GroupCut:
    """``group`` is an encoded value, or None for rows that lack one. An infinite cut takes all or none."""

    group: float | None
    cut: float
    treat_missing: bool
    missing_seen: bool
    size: int


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ThresholdPolicy(Policy):
    """Treats on one side of a cut, by ``direction``. Its first feature is cut, and a second forms the groups."""

    direction: str
    cuts: tuple[GroupCut, ...]

    def rules(self) -> pd.DataFrame:
        """A row for each group: its label, its cut, its rule in words and its training rows."""
        rows = [(self._group(cut), cut.cut, self._words(cut, Wording()), cut.size) for cut in self.cuts]
        return pd.DataFrame(rows, columns=["group", "cut", "rule", "n"])

    def as_record(self) -> tuple[str, dict[str, Any]]:
        cuts = [asdict(cut) | ({} if math.isfinite(cut.cut) else {"cut": str(cut.cut)}) for cut in self.cuts]
        return "thresholds", {"direction": self.direction, "cuts": cuts}

    def _members(self, covariates: Covariates, cut: GroupCut) -> Bools:
        if len(self.columns) == 1:
            return np.ones(len(covariates), bool)
        groups = covariates[self.columns[1].name]
        return np.isnan(groups) if cut.group is None else np.equal(groups, cut.group)

    def decide(self, covariates: Covariates) -> Bools:
        values, treated = covariates[self.columns[0].name], np.zeros(len(covariates), bool)
        for cut in self.cuts:
            chosen = values <= cut.cut if self.direction == "below" else values > cut.cut
            treated |= self._members(covariates, cut) & (chosen | (cut.treat_missing & np.isnan(values)))
        return treated

    def _notices(self, covariates: Covariates) -> list[str]:
        members = [self._members(covariates, cut) for cut in self.cuts]
        missing = np.isnan(covariates[self.columns[0].name])
        surprises = sum(
            int((rows & missing).sum())
            for rows, cut in zip(members, self.cuts, strict=True)
            if not cut.missing_seen
        )
        strangers = int((~np.any(members, axis=0)).sum())
        notices = [
            unexpected_missing(self.features[0], surprises, "get their group's commoner decision")
        ] * bool(surprises)
        if strangers:
            notices.append(
                f"No cut was learned for the {self.features[-1]!r} of {count(strangers, 'row')}. They are not treated."
            )
        return notices + unexpected_numbers(self.columns[0], covariates[self.columns[0].name])

    def _group(self, cut: GroupCut) -> str:
        if len(self.columns) == 1:
            return "everybody"
        return "missing" if cut.group is None else self.columns[1].show(cut.group)

    def _words(self, cut: GroupCut, wording: Wording) -> str:
        name, with_missing = self.columns[0].title, cut.missing_seen and cut.treat_missing
        if math.isfinite(cut.cut):
            low, high = (-math.inf, cut.cut) if self.direction == "below" else (cut.cut, math.inf)
            treated = Condition(
                self.columns[0], low, high, missing=cut.treat_missing, missing_seen=cut.missing_seen
            )
            return f"treat if {wording.condition(treated)}"
        if (cut.cut > 0) == (self.direction == "below"):
            return "treat" if cut.treat_missing else f"treat unless {name} is missing"
        return f"treat only if {name} is missing" if with_missing else "do not treat"

    def _title(self) -> str:
        return f"Threshold rule on {self.columns[0].title}"

    def _lines(self) -> list[str]:
        wording = short_wording((self.columns[0], cut.cut) for cut in self.cuts)
        lines = [
            f"{self._who(cut)}: {self._words(cut, wording)} ({count(cut.size, 'row')})" for cut in self.cuts
        ]
        return [*lines, *[ROUNDED] * wording.is_rounded]

    def _who(self, cut: GroupCut) -> str:
        if len(self.columns) == 1:
            return "everybody"
        by = self.columns[1]
        return f"if {by.title} is {'missing' if cut.group is None else value_words(by, cut.group)}"
