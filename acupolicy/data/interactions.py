"""Steps, curves and interactions of the terms, and a search among them for what a model has missed."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from acupolicy.common.arrays import Floats, Ints
from acupolicy.data.basis import Basis
from acupolicy.data.blocks import ROUNDING, blocks_of, side_by_side, weighted_gram
from acupolicy.data.covariates import Covariates

_MAX_TERMS, _MAX_STEPS, _MAX_CUTS = 80, 63, 7
_SCREENED_ROWS = 30_000
_SHORTLIST, _MAX_SQUARES = 30, 30
_RARE = 0.025
# Up to this many factors, every product of three is tried. No product has more than _LONGEST.
_FEW_FACTORS, _LONGEST = 16, 4
# Long products are many, and seldom real, so they need a z-score this many times as high.
_HANDICAP = 1.25
# In a product, a value further out than this many standard deviations would decide the fit alone.
_REACH = 3.0


class Factor(NamedTuple):
    """A term of a basis or, with a ``cut``, the step there, less the ``share`` of rows above it."""

    term: int
    cut: float | None = None
    share: float = 0.0


# The product of some factors.
Shape: TypeAlias = tuple[Factor, ...]


def shape_matrix(matrix: Floats, shapes: Sequence[Shape]) -> Floats:
    values = np.empty((len(matrix), len(shapes)), matrix.dtype, order="F")
    for rows, block in _shape_blocks(matrix, shapes):
        values[rows] = block
    return values


def _shape_blocks(matrix: Floats, shapes: Sequence[Shape]) -> Iterator[tuple[slice, Floats]]:
    """The shapes' values, for some rows at a time."""
    factors = sorted(dict.fromkeys(f for shape in shapes for f in shape), key=lambda f: f.cut is not None)
    place, n_plain = {factor: j for j, factor in enumerate(factors)}, sum(f.cut is None for f in factors)
    cuts, shares = np.array([f[1:] for f in factors[n_plain:]], matrix.dtype).reshape(-1, 2, 1).swapaxes(0, 1)
    terms = [*(factor.term for factor in factors), 0]
    places = _padded([[place[factor] for factor in shape] for shape in shapes])
    for rows in blocks_of(len(matrix) if shapes else 0, len(factors) + len(shapes)):
        values = matrix.T[terms, rows]
        plain, steps, values[-1] = values[:n_plain], values[n_plain:-1], 1
        np.clip(plain, -_REACH, _REACH, out=plain)
        np.subtract(steps > cuts, shares, out=steps)
        steps *= 2
        yield rows, _products(values, places).T


def _padded(places: Sequence[Sequence[int]]) -> Ints:
    """``[factor, product]``, with -1 where a product has no more factors."""
    return np.array(list(itertools.zip_longest(*places, fillvalue=-1)), int)


def _products(values: Floats, places: Ints) -> Floats:
    """``[product, row]`` from ``[factor, row]``, whose last factor is 1."""
    products = values[places[0]]
    for others in places[1:]:
        products *= values[others]
    return np.asarray(products)


def _graded(matrix: Floats) -> Ints:
    """The terms that take more than two values."""
    return np.flatnonzero(((matrix > matrix.min(axis=0)) & (matrix < matrix.max(axis=0))).any(axis=0))


def squares_of(matrix: Floats) -> list[Shape]:
    """Many slight curves can add up to strong confounding, though no search would find any one."""
    return [(Factor(int(j)), Factor(int(j))) for j in _graded(matrix)[:_MAX_SQUARES]]


def parts_of(shapes: Sequence[Shape]) -> list[Shape]:
    """A product marks a region only beside each of its steps alone, and its shorter products."""
    steps = [(factor,) for shape in shapes for factor in shape if factor.cut is not None]
    shorter = (itertools.combinations(shape, size) for shape in shapes for size in range(2, len(shape)))
    return [*steps, *itertools.chain(*shorter)]


class ShapeSearch:
    """Score tests of every step, and of every product of two terms or steps. The first terms get the steps.

    Longer products are tried where a model has a shorter one, or the factors are few. Trees cannot be left to find
    them: once the products of two are fitted, no single split shows what remains.
    """

    def __init__(self, matrix: Floats) -> None:
        self._matrix, self._rows = matrix, slice(None, None, 1 + len(matrix) // _SCREENED_ROWS)
        sample = np.asfortranarray(matrix[self._rows, :_MAX_TERMS])
        graded = _graded(sample)
        n_cuts = int(np.clip(_MAX_STEPS // max(1, len(graded)), 3, _MAX_CUTS))
        # An indicator of a rare level has too few rows to show an interaction.
        plain = np.flatnonzero(sample.var(axis=0) > 4 * _RARE)
        self._factors = [Factor(int(j)) for j in plain]
        stepped = graded[: _MAX_STEPS // n_cuts]
        ordered = np.sort(sample.T[stepped], axis=1)
        quantiles = ordered[:, np.arange(1, n_cuts + 1) * len(sample) // (n_cuts + 1)]
        for j, values, cuts in zip(stepped.tolist(), ordered, quantiles, strict=True):
            above = 1 - values.searchsorted(cuts, "right") / len(sample)
            steps = dict(zip(cuts.tolist(), above.tolist(), strict=True))
            self._factors += [Factor(j, cut, share) for cut, share in steps.items() if share > 0]
        alone = [(factor,) for factor in self._factors]
        self._values = shape_matrix(sample, alone).astype(np.float32, copy=False)
        # A term times itself, or times its own step, is a curve. Two-valued terms and pairs of steps give none.
        terms = np.array([factor.term for factor in self._factors], int)
        curved = np.isin(terms, graded) & (np.arange(len(terms)) < len(plain))
        self._pairs = np.flatnonzero(np.triu(np.not_equal.outer(terms, terms) | curved[:, None]))
        self._steps = np.arange(len(plain), len(terms))
        self._terms, self._places = terms, {factor: j for j, factor in enumerate(self._factors)}
        self._stems = list(itertools.combinations(self._factors, 2)) if len(terms) <= _FEW_FACTORS else []

    def __len__(self) -> int:
        return len(self._pairs) + len(self._steps)

    def best(
        self,
        design: Floats,
        residual: Floats,
        variance: Floats,
        least: float,
        most: int,
        known: Sequence[Shape] | None = None,
    ) -> list[Shape]:
        """Up to ``most`` shapes, each of which adds a z-score of ``least`` to the ``design`` and those before it.

        Each row's variance is the given one or its squared residual, whichever gives a shape more in all.
        Products of more than two are tried only if the ``known`` shapes of the design are given.
        """
        shapes, chosen = self._shortlist(residual, variance, known), list[Shape]()
        if not shapes:
            return chosen
        k, precision = design.shape[1], design.dtype
        roots, errors = np.sqrt(variance).astype(precision), residual.astype(precision)
        gram, totals = np.zeros((k + len(shapes),) * 2), np.zeros(k + len(shapes))
        for rows, block in _shape_blocks(self._matrix, shapes):
            both = side_by_side(design[rows], block)
            totals += errors[rows] @ both
            both *= roots[rows, None]
            gram += both.T @ both
        # What follows is of the part of each shape that the design does not explain.
        given, whole = gram[:k, :k] + np.diag(ROUNDING * gram.diagonal()[:k] + 1e-300), gram.diagonal()[k:]
        explained = np.linalg.solve(given, gram[:k, k:])
        totals, spread = totals[k:] - totals[:k] @ explained, gram[k:, k:] - gram[k:, :k] @ explained
        modelled, inflation, checked = spread.diagonal(), np.ones(len(shapes)), set()
        handicap = np.array([_HANDICAP if len(shape) > 2 else 1.0 for shape in shapes])
        while len(chosen) < most:
            new = spread.diagonal() > 1e-4 * whole
            z = np.where(new, np.abs(totals) / np.sqrt(np.maximum(spread.diagonal() * inflation, 1e-300)), 0)
            z /= handicap
            if not z[j := int(np.argmax(z))] > least:
                break
            if j not in checked:
                # Squared residuals can only lower a z-score, so they are summed only for a shape that leads.
                own = shape_matrix(self._matrix, [shapes[j]])[:, 0] - design @ explained[:, j].astype(
                    precision
                )
                inflation[j] = max(1, np.square(own * residual).sum() / modelled[j])
                checked.add(j)
                continue
            chosen.append(shapes[j])
            slopes = spread[j] / spread[j, j]
            totals, spread = totals - slopes * totals[j], spread - np.outer(slopes, spread[j])
        return chosen

    def _shortlist(self, residual: Floats, variance: Floats, known: Sequence[Shape] | None) -> list[Shape]:
        """By rough z-scores, which leave out what the design already explains."""
        residual, variance = residual[self._rows] - residual.mean(), variance[self._rows]
        errors, noise = residual.astype(np.float32), (variance + residual**2) / 2
        size = len(self._factors)
        products, spreads, alone = np.zeros((size, size)), np.full((size, size), 1e-30), np.full(size, 1e-30)
        for rows in blocks_of(len(errors), 2 * size):
            values = self._values[rows]
            products += (values.T * errors[rows]) @ values
            squares = np.square(values)
            alone += noise[rows].astype(np.float32) @ squares
            spreads += weighted_gram(squares, noise[rows])
        pairs = (np.square(products) / spreads).ravel()[self._pairs]
        steps = (np.square(errors @ self._values) / alone)[self._steps]
        best_pairs = zip(*np.divmod(self._pairs[_highest(pairs, _SHORTLIST)], max(1, size)), strict=True)
        best_steps = self._steps[_highest(steps, _SHORTLIST // 2), None]
        shapes = [tuple(self._factors[j] for j in chosen) for chosen in [*best_steps, *best_pairs]]
        return shapes if known is None else shapes + self._longer(errors, noise.astype(np.float32), known)

    def _longer(self, errors: Floats, noise: Floats, known: Sequence[Shape]) -> list[Shape]:
        """The most promising products of a stem and a factor of another term."""
        stems = [
            [self._places[factor] for factor in shape]
            for shape in dict.fromkeys([*self._stems, *known])
            if 1 < len({factor.term for factor in shape}) == len(shape) < _LONGEST
        ]
        if not stems:
            return []
        places = _padded(stems)
        products, spreads = np.zeros((2, len(stems), len(self._factors)))
        for rows in blocks_of(len(errors), 2 * (len(stems) + len(self._factors))):
            values = self._values[rows]
            own = _products(np.vstack([values.T, np.ones(len(values), np.float32)]), places)
            products += (own * errors[rows]) @ values
            spreads += (np.square(own) * noise[rows]) @ np.square(values)
        others = (np.r_[self._terms, -1][places, None] != self._terms).all(axis=0)
        scores = (np.square(products) / (spreads + 1e-30) * others).ravel()
        best = (
            divmod(int(j), len(self._factors)) for j in _highest(scores, _SHORTLIST // 2) if scores[j] > 4
        )
        return list(
            dict.fromkeys(tuple(self._factors[j] for j in sorted([*stems[i], last])) for i, last in best)
        )


def _highest(values: Floats, most: int) -> Ints:
    """The positions of the highest values, in order. The first wins a tie."""
    among = (
        np.flatnonzero(values >= np.partition(values, -most)[-most])
        if len(values) > most
        else np.arange(len(values))
    )
    return among[np.argsort(-values[among], kind="stable")[:most]]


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
