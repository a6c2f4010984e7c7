"""Work on a long matrix in blocks that fit the processor's cache, which is several times as fast."""

from collections.abc import Iterator

import numpy as np

from acupolicy.common.arrays import Floats

# In single precision this is 1 MB, which a core's own cache usually holds.
_CELLS = 1 << 18
# Sums of products in single precision can be off by this share of their diagonal, and no longer positive definite.
# Adding as much to the diagonal restores that.
JITTER = 1e-5


def blocks_of(length: int, width: int) -> Iterator[slice]:
    """Slices that cover ``length`` lines, each of which has ``width`` cells."""
    step = max(1, _CELLS // max(1, width))
    return (slice(start, start + step) for start in range(0, length, step))


def weighted_gram(matrix: Floats, weights: Floats) -> Floats:
    """The weighted sum of the products of every two columns."""
    roots, gram = np.sqrt(weights).astype(matrix.dtype), np.zeros((matrix.shape[1],) * 2)
    for rows in blocks_of(*matrix.shape):
        scaled = matrix[rows] * roots[rows, None]
        gram += scaled.T @ scaled
    return gram


def hstack_column_major(*parts: Floats) -> Floats:
    """As ``np.hstack``, but each column is contiguous."""
    joined = np.empty((len(parts[0]), sum(part.shape[1] for part in parts)), parts[-1].dtype, order="F")
    return np.concatenate(parts, axis=1, out=joined)
