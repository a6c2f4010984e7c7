"""Covariates as a plain numeric matrix, or as a DataFrame for learners that pick columns by name."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Floats
from acupolicy.study.columns import Column
from acupolicy.study.covariates import Covariates

_MAX_INDICATORS = 50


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
    half = len(values) // 2
    parted = np.partition(values, half)
    return float(parted[half] if len(values) % 2 else (parted[:half].max() + parted[half]) / 2)


def learn_terms(covariates: Covariates, most_levels: int = _MAX_INDICATORS) -> tuple[Term, ...]:
    """Medians fill the gaps, which are also flagged. A category's commonest level is the baseline."""
    terms = []
    gaps = np.asarray(np.isnan(covariates.values).any(axis=0))
    for column, values, has_gaps in zip(covariates.columns, covariates.values.T, gaps, strict=True):
        present = values[~np.isnan(values)] if has_gaps else values
        if column.kind == "category":
            levels, sizes = np.unique(present, return_counts=True)
            common = levels[np.argsort(-sizes, kind="stable")[1 : most_levels + 1]]
            terms += [Term(column.name, level=int(level)) for level in np.sort(common)]
        else:
            terms.append(Term(column.name, fill=_median(present)))
        if has_gaps:
            terms.append(Term(column.name))
    return tuple(terms)


def design_matrix(terms: tuple[Term, ...], covariates: Covariates) -> Floats:
    """One column for each term, or a column of zeros if there is none."""
    return np.column_stack([term.values(covariates) for term in terms] or [np.zeros(len(covariates))])


@dataclass(frozen=True)
class FrameDesign:
    """The ``columns`` decoded, under their ``names``, with their gaps left open. The ``blank`` ones are all 0.

    Those in ``whole`` held only whole numbers in training, which pandas would have read as integers.
    """

    columns: tuple[Column, ...]
    names: tuple[str, ...]
    whole: frozenset[str]
    blank: tuple[str, ...] = ()

    @property
    def derived(self) -> list[str]:
        """The columns that are not the user's."""
        return [name for name, column in zip(self.names, self.columns, strict=True) if name != column.name]

    def frame(self, covariates: Covariates) -> pd.DataFrame:
        decoded = {
            name: _decoded(column, covariates[column.name], column.name in self.whole)
            for name, column in zip(self.names, self.columns, strict=True)
        }
        return pd.DataFrame(decoded | dict.fromkeys(self.blank, 0), index=pd.RangeIndex(len(covariates)))


def learn_frame(covariates: Covariates) -> FrameDesign:
    """A derived column's name starts with a null character, which libraries in C cannot take."""
    names = [
        "acupolicy" + re.sub(r"\W+", "_", name) if name.startswith("\0") else name
        for name in covariates.names
    ]
    whole = frozenset(name for name in covariates.names if _is_whole(covariates[name]))
    return FrameDesign(covariates.columns, tuple(names), whole)


def _is_whole(values: Floats) -> bool:
    return bool(((values == np.round(values)) & (np.abs(values) < 2**53)).all())


def _decoded(column: Column, values: Floats, whole: bool) -> Any:
    if column.kind in ("category", "ordered"):
        digits = all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", level) for level in column.levels)
        levels = [int(level) if digits else level for level in column.levels]
        codes = np.nan_to_num(values, nan=-1).astype(int)
        return pd.Categorical.from_codes(codes, levels, ordered=column.kind == "ordered")
    if column.kind in ("date", "datetime"):
        return np.round(values * 1e6).astype("datetime64[us]")
    if whole and _is_whole(values):
        return values.astype(bool if column.kind == "boolean" else np.int64)
    return values
