"""Trees of one or two levels in plain NumPy, by trying every one. A small search ends before Numba would have loaded.

It gets the same whole losses as the kernels do, so every sum is exact and it finds the very same tree.
"""

import math
from dataclasses import dataclass

import numpy as np

from acupolicy.common.arrays import Floats, Ints
from acupolicy.common.blocks import blocks_of
from acupolicy.common.parallel import stop_if_abandoned
from acupolicy.solvers.protocol import Leaf, Node, Split

# About 30 MB of sums. Beyond that, the kernels are quicker even if they must be loaded first.
_MAX_TABLE_ENTRIES = 4e6


def seconds_needed(X: Ints, n_actions: int, depth: int) -> float:
    """Roughly, and infinite if its tables would be large."""
    (n, p), sizes = X.shape, X.max(axis=0).astype(float) + 1
    if depth > 2 or max(n * p, n_actions * sizes.max() * sizes.sum()) > _MAX_TABLE_ENTRIES:
        return math.inf
    return float(n_actions * (2e-9 * n * p**depth + 3e-8 * sizes.sum() ** depth) + 2e-4 * p)


def best_shallow_tree(X: Ints, losses: Floats, depth: int, leaf_cost: float, min_size: int) -> Node:
    gains = losses.T[0] - losses.T[1:]
    terms = np.vstack([gains, np.ones(len(X))]) if min_size > 1 else gains
    sizes = X.max(axis=0).astype(np.int64) + 1
    search = _Search(X.T.astype(np.int64, order="C"), terms, sizes, len(gains), leaf_cost, min_size)
    return search.tree(np.arange(len(X)), depth)


@dataclass(frozen=True, eq=False)
class _Search:
    """``terms`` are each action's gain over the first and, if leaves have a least size, a one for each row.

    The ranks of all columns are numbered in a row, as *slots*. The cut at a slot sends it and those before it in its
    column left. A cut with an empty side pays for a leaf that earns nothing, and a cut at an empty slot repeats an
    earlier one, so neither is ever the first best.
    """

    ranks: Ints
    terms: Floats
    sizes: Ints
    n_gains: int
    leaf_cost: float
    min_size: int

    def tree(self, rows: Ints, depth: int) -> Node:
        ranks, terms = self.ranks[:, rows], self.terms[:, rows]
        totals = terms.sum(axis=1, keepdims=True)
        best, slot, below = self._leaves(totals)[0], -1, 0
        for level in range(depth):
            values = (
                self._two_levels(ranks, terms) if level else self._stumps(self._left_sums(ranks, terms))[0]
            )
            if values.max() > best:
                best, slot, below = values.max(), int(np.argmax(values)), level
        if slot < 0:
            return Leaf(int(np.argmax([0, *totals[: self.n_gains, 0]])))
        column = int(np.searchsorted(np.cumsum(self.sizes), slot, side="right"))
        rank = slot - int(self.sizes[:column].sum())
        left = ranks[column] <= rank
        return Split(column, float(rank), self.tree(rows[left], below), self.tree(rows[~left], below))

    def _two_levels(self, ranks: Ints, terms: Floats) -> Floats:
        """For each cut at the root, the value of the best leaf or stump on each side."""
        values = []
        for root, size in zip(ranks, self.sizes, strict=True):
            stop_if_abandoned()
            left = self._left_sums(ranks, terms, root, size).cumsum(axis=1)
            values.append(self._best_side(left) + self._best_side(left[:, -1:] - left))
        return np.concatenate(values)

    def _left_sums(self, ranks: Ints, terms: Floats, groups: Ints | None = None, n_groups: int = 1) -> Floats:
        """``[term, group, slot]``: the sum over a group's rows that lie left of a cut."""
        ends = np.cumsum(self.sizes)
        starts, sums = ends - self.sizes, np.empty((len(terms), n_groups, ends[-1]))
        for some in blocks_of(*ranks.shape):
            first, last = starts[some][0], ends[some][-1]
            cells = ranks[some] + (starts[some] - first)[:, None]
            if groups is not None:
                cells += groups * (last - first)
            for total, term in zip(sums, terms, strict=True):
                table = np.bincount(cells.ravel(), np.tile(term, len(cells)), n_groups * (last - first))
                total[:, first:last] = table.reshape(n_groups, -1)
        # Each column adds up to the group's total. Taking that off where the next begins keeps every sum exact.
        sums[:, :, starts[1:]] -= sums[:, :, : ends[0]].sum(axis=2, keepdims=True)
        return np.cumsum(sums, axis=2, out=sums)

    def _best_side(self, sums: Floats) -> Floats:
        return np.asarray(np.maximum(self._leaves(sums[:, :, -1]), self._stumps(sums).max(axis=1)))

    def _stumps(self, sums: Floats) -> Floats:
        return self._leaves(sums) + self._leaves(sums[:, :, -1:] - sums)

    def _leaves(self, sums: Floats) -> Floats:
        values = sums[: self.n_gains].max(axis=0, initial=0.0) - self.leaf_cost
        return np.asarray(
            np.where(sums[-1] >= self.min_size, values, -np.inf) if self.min_size > 1 else values
        )
