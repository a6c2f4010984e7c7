"""Work that needs only so many rows takes a random sample. Every k-th row can hold one arm only."""

import numpy as np

from acupolicy.common.arrays import Bools, Ints


def sample_rows(among: int | Bools, size: int) -> Ints:
    """At most ``size`` of so many rows, or of those marked. They are in order, and the same at every call.

    >>> sample_rows(np.array([True, False, True]), 5).tolist()
    [0, 2]
    """
    rows = np.arange(among) if isinstance(among, int) else np.flatnonzero(among)
    if len(rows) <= size:
        return rows
    # Users' simulations start from small seeds, and this sample must have nothing to do with theirs.
    rng = np.random.default_rng(int.from_bytes(b"sample of rows"))
    return rows[np.sort(rng.choice(len(rows), size, replace=False, shuffle=False))]
