"""Steps, curves and interactions of the terms, and forward selection among them by score tests."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from acupolicy.common.arrays import Floats, Ints
from acupolicy.common.blocks import JITTER, blocks_of, hstack_column_major, weighted_gram
from acupolicy.common.sampling import sample_rows
from acupolicy.study.covariates import Covariates
from acupolicy.study.terms import Basis

# The search's time grows with the square of the terms and steps. A term gets up to seven steps, at its eighths.
_MAX_TERMS, _MAX_STEPS, _MAX_CUTS = 80, 63, 7
# Screening only draws up a shortlist, which is then tested on all rows. It is five times what a round may select.
_SCREENED_ROWS, _SHORTLIST = 30_000, 30
# Later terms have little to do with the target, so their squares would only add time.
_MAX_SQUARES = 30
# An indicator of a level this rare has too few rows to show an interaction.
_RARE_SHARE = 0.025
# Up to this many factors, every product of three is tried. No product has more than _MAX_ORDER.
_FEW_FACTORS, _MAX_ORDER = 16, 4
# Long products are many, and seldom real, so they need a z-score this many times as high.
_HIGHER_ORDER_PENALTY = 1.25
# In a product, a value further out than this many standard deviations would decide the fit alone.
_WINSOR_LIMIT = 3.0


class Factor(NamedTuple):
    """A term of a basis or, with a ``cut``, the step there, less the ``share`` of rows above it."""

    term: int
    cut: float | None = None
    share: float = 0.0


# The product of some factors. A step alone and a square count as interactions too.
Interaction: TypeAlias = tuple[Factor, ...]


def interaction_matrix(matrix: Floats, interactions: Sequence[Interaction]) -> Floats:
    values = np.empty((len(matrix), len(interactions)), matrix.dtype, order="F")
    for rows, block in _interaction_blocks(matrix, interactions):
        values[rows] = block
    return values


def _interaction_blocks(
    matrix: Floats, interactions: Sequence[Interaction]
) -> Iterator[tuple[slice, Floats]]:
    """The interactions' values, for some rows at a time."""
    factors = sorted(dict.fromkeys(itertools.chain(*interactions)), key=lambda f: f.cut is not None)
    position, n_linear = {factor: j for j, factor in enumerate(factors)}, sum(f.cut is None for f in factors)
    cuts, shares = np.array([f[1:] for f in factors[n_linear:]], matrix.dtype).reshape(-1, 2).T[:, :, None]
    terms = [*(factor.term for factor in factors), 0]
    positions = _padded([[position[factor] for factor in interaction] for interaction in interactions])
    for rows in blocks_of(len(matrix) if interactions else 0, len(factors) + len(interactions)):
        values = matrix.T[terms, rows]
        linear, steps, values[-1] = values[:n_linear], values[n_linear:-1], 1
        np.clip(linear, -_WINSOR_LIMIT, _WINSOR_LIMIT, out=linear)
        np.subtract(steps > cuts, shares, out=steps)
        steps *= 2
        yield rows, _products(values, positions).T


def _padded(positions: Sequence[Sequence[int]]) -> Ints:
    """``[factor, product]``, with -1 where a product has no more factors."""
    return np.array(list(itertools.zip_longest(*positions, fillvalue=-1)), int)


def _products(values: Floats, positions: Ints) -> Floats:
    """``[product, row]`` from ``[factor, row]``, whose last factor is 1."""
    products = values[positions[0]]
    for others in positions[1:]:
        products *= values[others]
    return np.asarray(products)


def _non_binary(matrix: Floats) -> Ints:
    """The terms that take more than two values."""
    return np.flatnonzero(((matrix > matrix.min(axis=0)) & (matrix < matrix.max(axis=0))).any(axis=0))


def quadratic_terms(matrix: Floats) -> list[Interaction]:
    """Many slight curves can add up to strong confounding, though no search would find any one."""
    return [(Factor(int(j)), Factor(int(j))) for j in _non_binary(matrix)[:_MAX_SQUARES]]


def lower_order_terms(interactions: Sequence[Interaction]) -> list[Interaction]:
    """The hierarchy principle: a product marks a region only beside its steps alone, and its shorter products."""
    steps = [(factor,) for interaction in interactions for factor in interaction if factor.cut is not None]
    shorter = (itertools.combinations(own, size) for own in interactions for size in range(2, len(own)))
    return [*steps, *itertools.chain(*shorter)]


class ForwardSelection:
    """Score tests of every step, and of every product of two terms or steps. The first terms get the steps.

    Longer products are tried where a model has a shorter one, or the factors are few. Trees cannot be left to find
    them: once the products of two are fitted, no single split shows what remains.
    """

    def __init__(self, matrix: Floats) -> None:
        self._matrix, self._rows = matrix, sample_rows(len(matrix), _SCREENED_ROWS)
        sample = np.asfortranarray(matrix[self._rows, :_MAX_TERMS])
        non_binary = _non_binary(sample)
        n_cuts = int(np.clip(_MAX_STEPS // max(1, len(non_binary)), 3, _MAX_CUTS))
        linear = np.flatnonzero(sample.var(axis=0) > 4 * _RARE_SHARE)
        self._factors = [Factor(int(j)) for j in linear]
        stepped = non_binary[: _MAX_STEPS // n_cuts]
        ordered = np.sort(sample.T[stepped], axis=1)
        quantiles = ordered[:, np.arange(1, n_cuts + 1) * len(sample) // (n_cuts + 1)]
        for j, values, cuts in zip(stepped.tolist(), ordered, quantiles, strict=True):
            above = 1 - values.searchsorted(cuts, "right") / len(sample)
            steps = dict(zip(cuts.tolist(), above.tolist(), strict=True))
            self._factors += [Factor(j, cut, share) for cut, share in steps.items() if share > 0]
        alone = [(factor,) for factor in self._factors]
        self._values = interaction_matrix(sample, alone).astype(np.float32, copy=False)
        # A term times itself, or times its own step, is a curve. Two-valued terms and pairs of steps give none.
        terms = np.array([factor.term for factor in self._factors], int)
        curved = np.isin(terms, non_binary) & (np.arange(len(terms)) < len(linear))
        self._pairs = np.flatnonzero(np.triu(np.not_equal.outer(terms, terms) | curved[:, None]))
        self._steps = np.arange(len(linear), len(terms))
        self._terms, self._positions = terms, {factor: j for j, factor in enumerate(self._factors)}
        self._parents = list(itertools.combinations(self._factors, 2)) if len(terms) <= _FEW_FACTORS else []

    def __len__(self) -> int:
        return len(self._pairs) + len(self._steps)

    def select(
        self,
        design: Floats,
        residual: Floats,
        variance: Floats,
        min_z: float,
        limit: int,
        known: Sequence[Interaction] | None = None,
    ) -> list[Interaction]:
        """Up to ``limit`` interactions, each with a z-score over ``min_z`` given the ``design`` and those before it.

        A score's variance is the greater of the model's, from each row's ``variance``, and the sandwich estimate.
        Products of more than two are tried only if the ``known`` interactions of the design are given.
        """
        interactions, chosen = self._screen(residual, variance, known), list[Interaction]()
        if not interactions:
            return chosen
        k, dtype = design.shape[1], design.dtype
        roots, errors = np.sqrt(variance).astype(dtype), residual.astype(dtype)
        gram, scores = np.zeros((k + len(interactions),) * 2), np.zeros(k + len(interactions))
        for rows, block in _interaction_blocks(self._matrix, interactions):
            both = hstack_column_major(design[rows], block)
            scores += errors[rows] @ both
            both *= roots[rows, None]
            gram += both.T @ both
        # What follows is of the part of each candidate that the design does not explain.
        given, unadjusted = gram[:k, :k] + np.diag(JITTER * gram.diagonal()[:k] + 1e-300), gram.diagonal()[k:]
        projection = np.linalg.solve(given, gram[:k, k:])
        scores, information = scores[k:] - scores[:k] @ projection, gram[k:, k:] - gram[k:, :k] @ projection
        model_variances, sandwich_ratio, checked = information.diagonal(), np.ones(len(interactions)), set()
        penalty = np.where([len(own) > 2 for own in interactions], _HIGHER_ORDER_PENALTY, 1.0)
        while len(chosen) < limit:
            std_errors = np.sqrt(np.maximum(information.diagonal() * sandwich_ratio, 1e-300))
            z = np.where(information.diagonal() > 1e-4 * unadjusted, np.abs(scores) / std_errors, 0) / penalty
            if not z[j := int(np.argmax(z))] > min_z:
                break
            if j not in checked:
                # The sandwich can only lower a z-score, so it is worked out only for a candidate that leads.
                values = interaction_matrix(self._matrix, [interactions[j]])[:, 0]
                own = values - design @ projection[:, j].astype(dtype)
                sandwich_ratio[j] = max(1, np.square(own * residual).sum() / model_variances[j])
                checked.add(j)
                continue
            chosen.append(interactions[j])
            slopes = information[j] / information[j, j]
            scores, information = scores - slopes * scores[j], information - np.outer(slopes, information[j])
        return chosen

    def _screen(
        self, residual: Floats, variance: Floats, known: Sequence[Interaction] | None
    ) -> list[Interaction]:
        """The best candidates by marginal z-scores, which do not adjust for the design."""
        residual, variance = residual[self._rows] - residual.mean(), variance[self._rows]
        errors, noise = residual.astype(np.float32), (variance + residual**2) / 2
        size = len(self._factors)
        products, information = np.zeros((size, size)), np.full((size, size), 1e-30)
        alone = np.full(size, 1e-30)
        for rows in blocks_of(len(errors), 2 * size):
            values = self._values[rows]
            products += (values.T * errors[rows]) @ values
            squares = np.square(values)
            alone += noise[rows].astype(np.float32) @ squares
            information += weighted_gram(squares, noise[rows])
        pairs = (np.square(products) / information).ravel()[self._pairs]
        steps = (np.square(errors @ self._values) / alone)[self._steps]
        best_pairs = zip(*np.divmod(self._pairs[_highest(pairs, _SHORTLIST)], max(1, size)), strict=True)
        best_steps = self._steps[_highest(steps, _SHORTLIST // 2), None]
        interactions = [tuple(self._factors[j] for j in chosen) for chosen in [*best_steps, *best_pairs]]
        if known is None:
            return interactions
        return interactions + self._screen_higher_order(errors, noise.astype(np.float32), known)

    def _screen_higher_order(
        self, errors: Floats, noise: Floats, known: Sequence[Interaction]
    ) -> list[Interaction]:
        """The most promising products of a shorter one, their parent, and a factor of another term."""
        parents = [
            [self._positions[factor] for factor in interaction]
            for interaction in dict.fromkeys([*self._parents, *known])
            if 1 < len({factor.term for factor in interaction}) == len(interaction) < _MAX_ORDER
        ]
        if not parents:
            return []
        positions = _padded(parents)
        products, information = np.zeros((2, len(parents), len(self._factors)))
        for rows in blocks_of(len(errors), 2 * (len(parents) + len(self._factors))):
            values = self._values[rows]
            own = _products(np.vstack([values.T, np.ones(len(values), np.float32)]), positions)
            products += (own * errors[rows]) @ values
            information += (np.square(own) * noise[rows]) @ np.square(values)
        others = (np.r_[self._terms, -1][positions, None] != self._terms).all(axis=0)
        scores = (np.square(products) / (information + 1e-30) * others).ravel()
        best = [j for j in _highest(scores, _SHORTLIST // 2) if scores[j] > 2**2]  # Less is plainly noise.
        chosen = (sorted([*parents[j // len(self._factors)], j % len(self._factors)]) for j in best)
        return list(dict.fromkeys(tuple(self._factors[j] for j in own) for own in chosen))


def _highest(values: Floats, limit: int) -> Ints:
    """The positions of the highest values, in order. The first wins a tie."""
    least = np.partition(values, -limit)[-limit] if len(values) > limit else -np.inf
    among = np.flatnonzero(values >= least)
    return among[np.argsort(-values[among], kind="stable")[:limit]]


def interaction_label(interaction: Interaction, basis: Basis, covariates: Covariates) -> str:
    words = []
    for factor in interaction:
        term = basis.terms[factor.term]
        words.append(term.words(covariates))
        if factor.cut is not None:
            cut = factor.cut * basis.scale[factor.term] + basis.centre[factor.term]
            column = covariates.column(term.column)
            shown = f"{cut:.4g}" if column.kind == "number" else column.show(round(cut))
            words[-1] = f"({words[-1]} > {shown})"
    return " \u00d7 ".join(words)
