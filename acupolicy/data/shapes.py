"""Steps, curves and interactions of the terms, and a search among them for what a model has missed."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from acupolicy.common.arrays import Floats, Ints
from acupolicy.data.basis import Basis
from acupolicy.data.covariates import Covariates

_MOST_TERMS, _MOST_STEPS, _MOST_CUTS = 80, 63, 7
_SCREENED_ROWS = 30_000
_SHORTLIST, _MOST_SQUARES = 30, 30
_RARE = 0.025
# In a product, a value further out than this many standard deviations would decide the fit alone.
_REACH = 3.0


class Factor(NamedTuple):
    """A term of a basis or, with a ``cut``, the step there, less the ``share`` of rows above it."""

    term: int
    cut: float | None = None
    share: float = 0.0

    def values(self, matrix: Floats) -> Floats:
        term = matrix[:, self.term]
        return (
            np.minimum(np.maximum(term, -_REACH), _REACH)
            if self.cut is None
            else (term > self.cut) * 2.0 - 2 * self.share
        )


# The product of one or two factors.
Shape: TypeAlias = tuple[Factor, ...]


def shape_matrix(matrix: Floats, shapes: Sequence[Shape]) -> Floats:
    factors = {factor: factor.values(matrix) for factor in {factor for shape in shapes for factor in shape}}
    values = np.empty((len(matrix), len(shapes)), order="F")
    for column, (first, *second) in zip(values.T, shapes, strict=True):
        np.multiply(factors[first], factors[second[0]] if second else 1.0, out=column)
    return values


def _graded(matrix: Floats) -> Ints:
    """The terms that take more than two values."""
    return np.flatnonzero(((matrix > matrix.min(axis=0)) & (matrix < matrix.max(axis=0))).any(axis=0))


def squares_of(matrix: Floats) -> list[Shape]:
    """Many slight curves can add up to strong confounding, though no search would find any one."""
    return [(Factor(int(j)), Factor(int(j))) for j in _graded(matrix)[:_MOST_SQUARES]]


def steps_in(shapes: Sequence[Shape]) -> list[Shape]:
    """A product of two steps marks a region only beside each step alone."""
    return [(factor,) for shape in shapes for factor in shape if factor.cut is not None]


class ShapeSearch:
    """Score tests of every step, and of every product of two terms or steps. The first terms get the steps."""

    def __init__(self, matrix: Floats) -> None:
        self._matrix, self._rows = matrix, slice(None, None, 1 + len(matrix) // _SCREENED_ROWS)
        sample = matrix[self._rows, :_MOST_TERMS]
        graded = _graded(sample)
        n_cuts = int(np.clip(_MOST_STEPS // max(1, len(graded)), 3, _MOST_CUTS))
        # An indicator of a rare level has too few rows to show an interaction.
        plain = np.flatnonzero(sample.var(axis=0) > 4 * _RARE)
        self._factors = [Factor(int(j)) for j in plain]
        for j in graded[: _MOST_STEPS // n_cuts]:
            ordered = np.sort(sample[:, j])
            cuts = np.unique(ordered[np.arange(1, n_cuts + 1) * len(ordered) // (n_cuts + 1)])
            above = 1 - np.searchsorted(ordered, cuts, "right") / len(ordered)
            self._factors += [
                Factor(int(j), float(c), float(a)) for c, a in zip(cuts, above, strict=True) if a > 0
            ]
        self._values = shape_matrix(sample, [(factor,) for factor in self._factors]).astype(np.float32)
        # A term times itself, or times its own step, is a curve. Two-valued terms and pairs of steps give none.
        terms = np.array([factor.term for factor in self._factors], int)
        curved = np.isin(terms, graded) & (np.arange(len(terms)) < len(plain))
        self._pairs = np.argwhere(np.triu(np.not_equal.outer(terms, terms) | curved[:, None]))
        self._steps = np.arange(len(plain), len(terms))

    def __len__(self) -> int:
        return len(self._pairs) + len(self._steps)

    def best(
        self, design: Floats, residual: Floats, variance: Floats, least: float, most: int
    ) -> list[Shape]:
        """Up to ``most`` shapes, each of which adds a z-score of ``least`` to the ``design`` and those before it.

        Each row's variance is the given one or its squared residual, whichever gives a shape more in all.
        """
        shapes, chosen = self._shortlist(residual, variance), list[Shape]()
        if not shapes:
            return chosen
        values, weighted = shape_matrix(self._matrix, shapes), design.T * variance
        whole = np.square(values).T @ variance
        gram = weighted @ design
        gram[np.diag_indices_from(gram)] += 1e-8 * gram.diagonal().max() + 1e-300
        values -= design @ np.linalg.solve(gram, weighted @ values)
        totals, spread = residual @ values, (values.T * variance) @ values
        inflation = np.maximum(1, np.square(values).T @ residual**2 / np.maximum(spread.diagonal(), 1e-300))
        while len(chosen) < most:
            new = spread.diagonal() > 1e-4 * whole
            z = np.where(new, np.abs(totals) / np.sqrt(np.maximum(spread.diagonal() * inflation, 1e-300)), 0)
            if not z[j := int(np.argmax(z))] > least:
                break
            chosen.append(shapes[j])
            slopes = spread[j] / spread[j, j]
            totals, spread = totals - slopes * totals[j], spread - np.outer(slopes, spread[j])
        return chosen

    def _shortlist(self, residual: Floats, variance: Floats) -> list[Shape]:
        """By rough z-scores, which leave out what the design already explains."""
        residual, variance = residual[self._rows] - residual.mean(), variance[self._rows]
        values, squares = self._values, np.square(self._values)
        errors, noise = (part.astype(np.float32) for part in (residual, (variance + residual**2) / 2))
        pairs = np.square((values.T * errors) @ values) / ((squares.T * noise) @ squares + 1e-30)
        steps = np.square(errors @ values) / (noise @ squares + 1e-30)
        best_pairs = self._pairs[np.argsort(-pairs[tuple(self._pairs.T)], kind="stable")[:_SHORTLIST]]
        best_steps = self._steps[np.argsort(-steps[self._steps], kind="stable")[: _SHORTLIST // 2]]
        return [tuple(self._factors[j] for j in chosen) for chosen in [*best_steps[:, None], *best_pairs]]


def shape_words(shape: Shape, basis: Basis, covariates: Covariates) -> str:
    words = []
    for factor in shape:
        term = basis.terms[factor.term]
        words.append(term.words(covariates))
        if factor.cut is not None:
            cut = factor.cut * basis.scale[factor.term] + basis.centre[factor.term]
            column = covariates.column(term.column)
            words[-1] = (
                f"({words[-1]} > {f'{cut:.4g}' if column.kind == 'number' else column.show(round(cut))})"
            )
    return " \u00d7 ".join(words)
