"""Rules that treat on one side of a line or plane."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from acupolicy.common.arrays import Bools, Floats
from acupolicy.common.notes import Note
from acupolicy.rules import sql
from acupolicy.rules.dialects import dialect_named
from acupolicy.rules.policy import Policy, unexpected_missing
from acupolicy.study.columns import Column
from acupolicy.study.covariates import Covariates
from acupolicy.study.terms import Term, design_matrix

_UNITS = {"ordered": " (its level, from 0)", **dict.fromkeys(("date", "datetime"), " (seconds since 1970)")}


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class LinearPolicy(Policy):
    """Treats where the sum of ``coefficients`` times ``terms`` exceeds ``threshold``."""

    terms: tuple[Term, ...]
    coefficients: tuple[float, ...]
    threshold: float

    def decide(self, covariates: Covariates) -> Bools:
        return project(design_matrix(self.terms, covariates), np.array(self.coefficients)) > self.threshold

    def to_sql(self, dialect: str = "standard") -> str:
        """A SQL CASE expression that gives what `predict` gives. See `PolicyTree.to_sql` for the dialects."""
        reader = dialect_named(dialect, self.design.missing)
        pairs = [(weight, term) for weight, term in zip(self.coefficients, self.terms, strict=True) if weight]
        products = [(weight, sql.of_term(term, self._column_of(term), reader)) for weight, term in pairs]
        return sql.commented(sql.sum_exceeds(products, self.threshold), self.heading()[1], self.columns)

    def as_record(self) -> tuple[str, dict[str, Any]]:
        pairs = zip(self.terms, self.coefficients, strict=True)
        terms = [asdict(term) | {"coefficient": coefficient} for term, coefficient in pairs]
        return "linear", {"terms": terms, "threshold": self.threshold}

    def _column_of(self, term: Term) -> Column:
        return self.columns[self.features.index(term.column)]

    def _notes(self, covariates: Covariates) -> list[Note]:
        complete = [name for name in self.features if Term(name) not in self.terms]
        gaps = {name: int(np.isnan(covariates[name]).sum()) for name in complete}
        return unexpected_missing(gaps, "get the training median, or the commonest category")

    def _title(self) -> str:
        return "Linear rule"

    def _lines(self) -> list[str]:
        if not any(self.coefficients):
            return [f"everybody: {'treat' if self.threshold < 0 else 'do not treat'}"]
        pairs = zip(self.coefficients, self.terms, strict=True)
        figures = [self.threshold, *self.coefficients, *(term.fill or 0.0 for term in self.terms)]
        notice = " (figures are rounded)" if any(float(f"{own:.6g}") != own for own in figures) else ""
        return [
            f"treat if this sum is above {self.threshold:.6g}{notice}:",
            *(f"    {coefficient:+.6g} * {self._term_words(term)}" for coefficient, term in pairs),
        ]

    def _term_words(self, term: Term) -> str:
        column = self._column_of(term)
        if term.fill is None:
            return f"[{column.title} is {'missing' if term.level is None else column.show(term.level)}]"
        filled = f" ({term.fill:g} if missing)" if Term(column.name) in self.terms else ""
        return column.title + _UNITS.get(column.kind, "") + filled


def project(matrix: Floats, coefficients: Floats) -> Floats:
    """A matrix product, summed in a fixed order so that every machine rounds it alike."""
    total = np.zeros(len(matrix))
    for values, coefficient in zip(matrix.T, coefficients, strict=False):
        total += coefficient * values
    return total
