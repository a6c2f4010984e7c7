"""Covariates as standardised terms."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from acupolicy.common.arrays import Floats
from acupolicy.study.blocks import blocks_of
from acupolicy.study.covariates import Covariates
from acupolicy.study.terms import Term, learn_terms

_MAX_TERMS = 200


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
            values = _raw(self.terms[some], covariates)
            np.clip(values, self.lowest[some, None], self.highest[some, None], out=values)
            values -= self.centre[some, None]
            np.divide(values, self.scale[some, None], out=matrix[some])
        return matrix.T


def _raw(terms: Sequence[Term], covariates: Covariates) -> Floats:
    """``[term, row]``: what each `Term.values` gives, in a few large steps."""
    values = covariates.values.T[[covariates.position(term.column) for term in terms]]
    levels, fills = np.array([(term.level, term.fill) for term in terms], float).T
    if len(labels := np.flatnonzero(~np.isnan(levels))):
        values[labels] = values[labels] == levels[labels, None]
    missing = np.isnan(values)
    if missing.any():
        np.copyto(values, fills[:, None], where=missing)
    flags = np.isnan(levels) & np.isnan(fills)
    values[flags] = missing[flags]
    return values


def learn_basis(covariates: Covariates, target: Floats, dtype: Any = np.float64) -> tuple[Basis, Floats]:
    """The basis and its matrix. Terms come in order of their correlation with the target, and only so many.

    Indicators share one scale, so that a penalty shrinks a small category more than a large one.
    """
    terms, statistics, target = (
        learn_terms(covariates, _MAX_TERMS),
        [np.zeros((5, 0))],
        target - target.mean(),
    )
    for some in blocks_of(len(terms), 2 * len(target)):
        values = _raw(terms[some], covariates)
        lowest, highest, centre = values.min(axis=1), values.max(axis=1), values.mean(axis=1)
        indicator = ((values == lowest[:, None]) | (values == highest[:, None])).all(axis=1)
        values -= centre[:, None]
        sd = np.sqrt(np.vecdot(values, values) / len(target))
        usable = (lowest < highest) & (sd > 0) & np.isfinite(sd)
        association = np.divide(np.abs(values @ target), sd, np.full(len(sd), -1.0), where=usable)
        statistics.append(
            np.array([association, centre, np.where(indicator, (highest - lowest) / 2, sd), lowest, highest])
        )
    association, *columns = np.hstack(statistics)
    kept = np.argsort(-association, kind="stable")[: min(_MAX_TERMS, np.count_nonzero(association >= 0))]
    basis = Basis(tuple(terms[j] for j in kept), *(column[kept] for column in columns))
    return basis, basis.matrix(covariates, dtype)
