"""Covariates as standardised terms."""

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
        values = np.empty((len(covariates), len(self.terms)), order="F")
        for j, term in enumerate(self.terms):
            values[:, j] = term.values(covariates)
        np.clip(values, self.lowest, self.highest, out=values)
        values -= self.centre
        values /= self.scale
        return values


def learn_basis(covariates: Covariates, target: Floats) -> Basis:
    """Of very many terms, those most correlated with the target are kept.

    Indicators share one scale, so that a penalty shrinks a small category more than a large one.
    """
    terms, facts, centred = [], [], target - target.mean()
    for term in learn_terms(covariates, _MOST_TERMS):
        values = term.values(covariates)
        lowest, highest, spread = values.min(), values.max(), values.std()
        if lowest < highest and 0 < spread < np.inf:
            indicator = term.fill is None or ((values == lowest) | (values == highest)).all()
            scale, centre = (highest - lowest) / 2 if indicator else spread, values.mean()
            terms.append(term)
            facts.append((abs(((values - centre) * centred).sum()) / spread, centre, scale, lowest, highest))
    strength, *columns = np.reshape(facts, (-1, 5)).T
    kept = np.argsort(-strength, kind="stable")[:_MOST_TERMS]
    return Basis(tuple(terms[j] for j in kept), *(column[kept] for column in columns))
