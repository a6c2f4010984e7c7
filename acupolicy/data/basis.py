"""Covariates as standardised terms, and a search of their products for what a model has missed."""

from dataclasses import dataclass

import numpy as np

from acupolicy.common.arrays import Floats, Ints
from acupolicy.data.covariates import Covariates
from acupolicy.data.design import Term, learn_terms

_MOST_TERMS = 200
_MOST_CROSSED = 100
# In a product, a value further out than this many standard deviations would decide the fit alone.
_REACH = 3.0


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


def products(matrix: Floats, pairs: Ints) -> Floats:
    """A column for each pair of terms."""
    first, second = (np.clip(matrix[:, side], -_REACH, _REACH) for side in pairs.T)
    return np.asarray(first * second)


def rank_products(matrix: Floats, residual: Floats, variance: Floats) -> tuple[Ints, Floats]:
    """Every pair of terms, squares included, with the z-score of its product against the residual. Highest first.

    Each row's variance is the given one or its squared residual, whichever gives a pair more in all.
    """
    terms = np.clip(matrix[:, :_MOST_CROSSED], -_REACH, _REACH)
    squares = terms**2
    means = terms.T @ terms / len(terms)
    totals = (terms.T * (residual - residual.mean())) @ terms
    spreads = [
        (squares.T * noise) @ squares - 2 * means * ((terms.T * noise) @ terms) + means**2 * noise.sum()
        for noise in (variance, residual**2)
    ]
    spread = np.maximum(*spreads)
    z = np.abs(totals) / np.sqrt(np.maximum(spread, 1e-9 * spread.max(initial=0) + 1e-300))
    first, second = np.triu_indices(terms.shape[1])
    # The square of an indicator is the indicator again.
    two_valued = ((terms == terms.min(axis=0)) | (terms == terms.max(axis=0))).all(axis=0)
    pairs = np.column_stack([first, second])[(first != second) | ~two_valued[first]]
    order = np.argsort(-z[tuple(pairs.T)], kind="stable")
    return pairs[order], z[tuple(pairs[order].T)]
