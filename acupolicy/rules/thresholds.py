"""Rules with one cut on one covariate, for each group."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Bools
from acupolicy.common.notes import Note
from acupolicy.common.text import count
from acupolicy.rules import sql
from acupolicy.rules.conditions import Condition
from acupolicy.rules.dialects import Dialect, dialect_named
from acupolicy.rules.nodes import Question
from acupolicy.rules.policy import Policy, unexpected_missing
from acupolicy.rules.rounding import ROUNDED
from acupolicy.rules.saving import with_margin
from acupolicy.rules.wording import Wording, short_wording, value_words
from acupolicy.study.covariates import Covariates
from acupolicy.study.precision import Margin, at_most, margin_of, round_margin_of, spans

DIRECTIONS = ("below", "above")


@dataclass(frozen=True)
class GroupCut:
    """``group`` is an encoded value, or None for rows that lack one. An infinite cut takes all or none.

    The numbers in ``margin`` count as the cut, because storage can turn it into them.
    """

    group: float | None
    cut: float
    treat_missing: bool
    missing_seen: bool
    size: int
    margin: Margin | None = None


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ThresholdPolicy(Policy):
    """Treats on one side of a cut, by ``direction``. Its first feature is cut, and a second forms the groups."""

    direction: str
    cuts: tuple[GroupCut, ...]

    def rules(self) -> pd.DataFrame:
        """A row for each group: its label, its cut, its rule in words and its training rows."""
        rows = [(self._group(cut), cut.cut, self._words(cut, Wording()), cut.size) for cut in self.cuts]
        return pd.DataFrame(rows, columns=["group", "cut", "rule", "n"])

    def to_sql(self, dialect: str = "standard") -> str:
        """A SQL CASE expression that gives what `predict` gives. See `PolicyTree.to_sql` for the dialects."""
        reader = dialect_named(dialect, self.design.missing)
        cases = [self._sql_of(cut, reader) for cut in self.cuts]
        if len(self.columns) == 1:
            return sql.commented(cases[0], self.heading()[1], self.columns)
        members = [sql.within(self.columns[1], span, reader) for span in self._spans()]
        return sql.commented(sql.case(zip(members, cases, strict=True), "0"), self.heading()[1], self.columns)

    def _sql_of(self, cut: GroupCut, reader: Dialect) -> str:
        column, below = self.columns[0], self.direction == "below"
        for_missing, for_others = str(int(cut.treat_missing)), str(int(not cut.treat_missing))
        if math.isfinite(cut.cut):
            question = Question(column, cut.cut, margin=cut.margin)
            return sql.case(
                [(sql.side(question, below != cut.treat_missing, reader), for_others)], for_missing
            )
        if ((cut.cut > 0) == below) == cut.treat_missing:
            return for_missing
        return sql.case([(sql.is_present(column, reader), for_others)], for_missing)

    def with_margins(self, covariates: Covariates, rounded: bool = False) -> "ThresholdPolicy":
        """With the margins that suit these training rows, for cuts at observed values or ``rounded`` ones."""
        if self.columns[0].kind != "number":
            return self
        values, find = covariates[self.columns[0].name], round_margin_of if rounded else margin_of
        return replace(self, cuts=tuple(replace(cut, margin=find(cut.cut, values)) for cut in self.cuts))

    def as_record(self) -> tuple[str, dict[str, Any]]:
        cuts = [
            with_margin(vars(cut), "cut") | ({} if math.isfinite(cut.cut) else {"cut": str(cut.cut)})
            for cut in self.cuts
        ]
        return "thresholds", {"direction": self.direction, "cuts": cuts}

    def _spans(self) -> list[Margin | None]:
        """The values that make up each cut's group, or None for the missing."""
        groups = [cut.group for cut in self.cuts if cut.group is not None]
        is_number = self.columns[1].kind == "number"
        found = iter(spans(groups) if is_number else map(Margin, groups, groups))
        return [None if cut.group is None else next(found) for cut in self.cuts]

    def _members(self, covariates: Covariates) -> list[Bools]:
        if len(self.columns) == 1:
            return [np.ones(len(covariates), bool)] * len(self.cuts)
        groups = covariates[self.columns[1].name]
        return [np.isnan(groups) if span is None else span.holds(groups) for span in self._spans()]

    def decide(self, covariates: Covariates) -> Bools:
        values, treated = covariates[self.columns[0].name], np.zeros(len(covariates), bool)
        for members, cut in zip(self._members(covariates), self.cuts, strict=True):
            chosen = at_most(values[members], cut.cut, cut.margin) == (self.direction == "below")
            treated[members] |= np.where(np.isnan(values[members]), cut.treat_missing, chosen)
        return treated

    def _notices(self, covariates: Covariates) -> list[Note]:
        members = self._members(covariates)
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
                Note(
                    "labels",
                    f"No cut was learned for the {self.features[-1]!r} of {count(strangers, 'row')}.",
                    "They would not be treated.",
                    columns=(self.features[-1],),
                )
            )
        return notices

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
