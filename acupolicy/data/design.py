"""Covariates as a plain numeric matrix, for learners that know neither categories nor missing values."""

from dataclasses import dataclass

import numpy as np

from acupolicy.common.arrays import Floats
from acupolicy.data.covariates import Covariates

_MOST_INDICATORS = 50


@dataclass(frozen=True)
class Term:
    """A covariate with ``fill`` in place of missing values, or the indicator of one ``level`` or of missing."""

    column: str
    level: int | None = None
    fill: float | None = None

    def values(self, covariates: Covariates) -> Floats:
        raw = covariates[self.column]
        if self.fill is not None:
            return np.where(np.isnan(raw), self.fill, raw)
        indicator = np.isnan(raw) if self.level is None else raw == self.level
        return indicator.astype(np.float64)

    def words(self, covariates: Covariates) -> str:
        if self.fill is not None:
            return self.column
        level = "missing" if self.level is None else covariates.column(self.column).show(self.level)
        return f"{self.column} is {level}"


def _median(values: Floats) -> float:
    """As NumPy's, without the overhead that tells when it is called for every column of every model."""
    if len(values) == 0:
        return 0.0
    low, high = (len(values) - 1) // 2, len(values) // 2
    middle = np.partition(values, (low, high))
    return float((middle[low] + middle[high]) / 2)


def learn_terms(covariates: Covariates, most_levels: int = _MOST_INDICATORS) -> tuple[Term, ...]:
    """Medians fill the gaps, which are also flagged. A category's commonest level is the baseline."""
    terms = []
    for column, values in zip(covariates.columns, covariates.values.T, strict=True):
        present = values[~np.isnan(values)]
        if column.kind == "category":
            levels, sizes = np.unique(present, return_counts=True)
            common = levels[np.argsort(-sizes, kind="stable")[1 : most_levels + 1]]
            terms += [Term(column.name, level=int(level)) for level in np.sort(common)]
        else:
            terms.append(Term(column.name, fill=_median(present)))
        if len(present) < len(values):
            terms.append(Term(column.name))
    return tuple(terms)


def design_matrix(terms: tuple[Term, ...], covariates: Covariates) -> Floats:
    """One column for each term, or a column of zeros if there is none."""
    return np.column_stack([term.values(covariates) for term in terms] or [np.zeros(len(covariates))])
