"""Covariates as numeric terms, plain or standardised, or as a DataFrame for learners that pick columns by name."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Floats
from acupolicy.common.blocks import blocks_of
from acupolicy.study.columns import Column
from acupolicy.study.covariates import Covariates

# Rarer levels join the baseline, so that one category cannot swell a matrix without limit.
_MAX_INDICATORS = 50
# A regression's time grows with the square of its terms.
_MAX_TERMS = 200


@dataclass(frozen=True)
class Term:
    """A covariate with ``fill`` in place of missing values, or the indicator of one ``level`` or of missing."""

    column: str
    level: int | None = None
    fill: float | None = None

    def values(self, covariates: Covariates) -> Floats:
        return np.asarray(_values([self], covariates)[0])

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


def _values(terms: Sequence[Term], covariates: Covariates) -> Floats:
    """``[term, row]``."""
    values = np.empty((len(terms), len(covariates)))
    for own, term in zip(values, terms, strict=True):
        raw = covariates[term.column]
        if term.fill is not None:
            own[:] = raw
            own[np.isnan(own)] = term.fill
        else:
            own[:] = np.isnan(raw) if term.level is None else raw == term.level
    return values


def design_matrix(terms: Sequence[Term], covariates: Covariates) -> Floats:
    """One column for each term, or a column of zeros if there is none."""
    return np.ascontiguousarray(_values(terms, covariates).T) if terms else np.zeros((len(covariates), 1))


@dataclass(frozen=True, eq=False)
class Basis:
    """Terms that are centred, scaled, and kept within the range that they were learned on."""

    terms: tuple[Term, ...]
    centre: Floats
    scale: Floats
    lowest: Floats
    highest: Floats

    def matrix(self, covariates: Covariates, dtype: Any = np.float64) -> Floats:
        matrix = np.empty((len(self.terms), len(covariates)), dtype)
        for some in blocks_of(len(self.terms), 2 * len(covariates)):
            values = _values(self.terms[some], covariates)
            np.clip(values, self.lowest[some, None], self.highest[some, None], out=values)
            values -= self.centre[some, None]
            np.divide(values, self.scale[some, None], out=matrix[some])
        return matrix.T


def learn_basis(covariates: Covariates, target: Floats, dtype: Any = np.float64) -> tuple[Basis, Floats]:
    """The basis and its matrix. Terms come in order of their correlation with the target, and only so many.

    Indicators share one scale, so that a penalty shrinks a small category more than a large one.
    """
    terms, target = learn_terms(covariates, _MAX_TERMS), target - target.mean()
    statistics = np.empty((5, len(terms)))
    for some in blocks_of(len(terms), 2 * len(target)):
        values = _values(terms[some], covariates)
        lowest, highest, centre = values.min(axis=1), values.max(axis=1), values.mean(axis=1)
        indicator = ((values == lowest[:, None]) | (values == highest[:, None])).all(axis=1)
        values -= centre[:, None]
        sd = np.sqrt(np.vecdot(values, values) / len(target))
        usable = (lowest < highest) & (sd > 0) & np.isfinite(sd)
        association = np.divide(np.abs(values @ target), sd, np.full(len(sd), -1.0), where=usable)
        scale = np.where(indicator, (highest - lowest) / 2, sd)
        statistics[:, some] = association, centre, scale, lowest, highest
    association = statistics[0]
    kept = np.argsort(-association, kind="stable")[: min(_MAX_TERMS, np.count_nonzero(association >= 0))]
    basis = Basis(tuple(terms[j] for j in kept), *statistics[1:, kept])
    return basis, basis.matrix(covariates, dtype)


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
