"""Covariates as standardised terms."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from acupolicy.common.arrays import Floats
from acupolicy.data.covariates import Covariates
from acupolicy.data.design import Term, learn_terms

_MOST_TERMS = 200


@dataclass(frozen=True, eq=False)
class Basis:
    """Terms that are centred, scaled, and kept within the range that they were learned on."""

    terms: tuple[Term, ...]
    centre: Floats
    scale: Floats
    lowest: Floats
    highest: Floats

    def matrix(self, covariates: Covariates) -> Floats:
        return self.standardised(_raw(self.terms, covariates))

    def standardised(self, values: Floats) -> Floats:
        """In place."""
        np.clip(values, self.lowest, self.highest, out=values)
        values -= self.centre
        values /= self.scale
        return values


def _raw(terms: Sequence[Term], covariates: Covariates) -> Floats:
    values = np.empty((len(covariates), len(terms)), order="F")
    for j, term in enumerate(terms):
        values[:, j] = term.values(covariates)
    return values


def learn_basis(covariates: Covariates, target: Floats) -> tuple[Basis, Floats]:
    """The basis and its matrix. Terms come in order of their correlation with the target, and only so many.

    Indicators share one scale, so that a penalty shrinks a small category more than a large one.
    """
    terms, facts, values = (
        learn_terms(covariates, _MOST_TERMS),
        [np.zeros((5, 0))],
        np.zeros((len(target), 0)),
    )
    for start in range(0, len(terms), _MOST_TERMS):
        values = _raw(terms[start : start + _MOST_TERMS], covariates)
        lowest, highest, centre, spread = (
            values.min(axis=0),
            values.max(axis=0),
            values.mean(axis=0),
            values.std(axis=0),
        )
        usable = (lowest < highest) & (spread > 0) & np.isfinite(spread)
        strength = np.divide(
            np.abs((target - target.mean()) @ values), spread, np.full(len(spread), -1.0), where=usable
        )
        indicator = ((values == lowest) | (values == highest)).all(axis=0)
        facts.append(
            np.array([strength, centre, np.where(indicator, (highest - lowest) / 2, spread), lowest, highest])
        )
    strength, *columns = np.hstack(facts)
    kept = np.argsort(-strength, kind="stable")[: min(_MOST_TERMS, np.count_nonzero(strength >= 0))]
    basis = Basis(tuple(terms[j] for j in kept), *(column[kept] for column in columns))
    return basis, basis.standardised(values[:, kept]) if len(terms) <= _MOST_TERMS else basis.matrix(
        covariates
    )
