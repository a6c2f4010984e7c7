"""Rules with one cut on one covariate, for each group."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Bools, Ints
from acupolicy.common.notes import Note
from acupolicy.common.text import count
from acupolicy.rules import sql
from acupolicy.rules.dialects import case, dialect_named
from acupolicy.rules.nodes import Branch, Decision, Question, TreeNode, decisions, leaves
from acupolicy.rules.policy import TWO_ACTIONS, Policy, unexpected_missing
from acupolicy.rules.saving import with_margin
from acupolicy.rules.wording import ROUNDED, Wording, tree_wording, value_words
from acupolicy.study.covariates import Covariates
from acupolicy.study.precision import Margin, spans

DIRECTIONS = ("below", "above")


@dataclass(frozen=True)
class GroupCut:
    """``group`` is an encoded value, or None for rows that lack one. An infinite cut takes all or none."""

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
        cases = [sql.of_tree(self._stump(cut), reader) for cut in self.cuts]
        if len(self.columns) == 1:
            return sql.commented(cases[0], self.heading()[1], self.columns)
        members = [sql.within(self.columns[1], span, reader) for span in self._spans()]
        return sql.commented(case(zip(members, cases, strict=True), "0"), self.heading()[1], self.columns)

    def as_record(self) -> tuple[str, dict[str, Any]]:
        cuts = [
            with_margin(cut, "cut") | ({"cut": str(cut.cut)} if math.isinf(cut.cut) else {})
            for cut in self.cuts
        ]
        return "thresholds", {"direction": self.direction, "cuts": cuts}

    def decide(self, covariates: Covariates) -> Ints:
        treated, values = np.zeros(len(covariates), np.int64), covariates.select(self.features[:1])
        for members, cut in zip(self._members(covariates), self.cuts, strict=True):
            treated[members] = decisions(self._stump(cut), values.take(members))
        return treated

    def _stump(self, cut: GroupCut) -> TreeNode:
        """One group's rule as a tree of one question at most, which decides, reads and exports as any tree does."""
        column, below = self.columns[0], self.direction == "below"
        if math.isfinite(cut.cut):
            question = Question(
                column, cut.cut, None, cut.treat_missing == below, cut.missing_seen, cut.margin
            )
            return Branch(question, Decision(int(below)), Decision(int(not below)))
        if_missing, otherwise = Decision(int(cut.treat_missing)), Decision(int((cut.cut > 0) == below))
        return otherwise if if_missing == otherwise else Branch(Question(column), if_missing, otherwise)

    def _spans(self) -> list[Margin | None]:
        """The values that make up each cut's group, or None for the missing."""
        groups = [cut.group for cut in self.cuts if cut.group is not None]
        found = iter(spans(groups) if self.columns[1].kind == "number" else map(Margin, groups, groups))
        return [None if cut.group is None else next(found) for cut in self.cuts]

    def _members(self, covariates: Covariates) -> list[Bools]:
        if len(self.columns) == 1:
            return [np.ones(len(covariates), bool)]
        groups = covariates[self.features[1]]
        return [np.isnan(groups) if span is None else span.holds(groups) for span in self._spans()]

    def _notes(self, covariates: Covariates) -> list[Note]:
        members, name, by = self._members(covariates), self.features[0], self.features[-1]
        unforeseen = [rows for rows, cut in zip(members, self.cuts, strict=True) if not cut.missing_seen]
        gaps = sum(int(np.isnan(covariates[name][rows]).sum()) for rows in unforeseen)
        notes = unexpected_missing({name: gaps}, "get their group's commoner decision")
        if strangers := int((~np.any(members, axis=0)).sum()):
            said = f"No cut was learned for the {by!r} of {count(strangers, 'row')}."
            notes.append(Note("labels", said, "They would not be treated.", columns=(by,)))
        return notes

    def _title(self) -> str:
        return f"Threshold rule on {self.columns[0].title}"

    def _lines(self) -> list[str]:
        wording, by, lines = tree_wording(*map(self._stump, self.cuts)), self.columns[-1], []
        for cut in self.cuts:
            group = "missing" if cut.group is None else value_words(by, cut.group)
            who = "everybody" if len(self.columns) == 1 else f"if {by.title} is {group}"
            lines.append(f"{who}: {self._words(cut, wording)} ({count(cut.size, 'row')})")
        return [*lines, ROUNDED] if wording.is_rounded else lines

    def _group(self, cut: GroupCut) -> str:
        if len(self.columns) == 1:
            return "everybody"
        return "missing" if cut.group is None else self.columns[1].show(cut.group)

    def _words(self, cut: GroupCut, wording: Wording) -> str:
        path, leaf = max(leaves(self._stump(cut)), key=lambda pair: pair[1].action)
        return f"treat if {wording.leaf(path)}" if path else TWO_ACTIONS[leaf.action]
