"""The one limit on what is shown: no figure is of fewer than ten people, nor is any difference of two figures."""

from typing import Any

import numpy as np

from acupolicy.common.arrays import Bools, Floats, Ints

MIN_PEOPLE = 10
WITHHELD = "withheld"
WITHHELD_MEANS = (
    f"Figures are withheld where they would tell of under {MIN_PEOPLE} people, "
    "alone or taken from another figure."
)


def too_few(sizes: Any) -> Any:
    """A group of nobody gives nobody away. The margins are for sums of fractions."""
    return (sizes > 1e-6) & (sizes < MIN_PEOPLE - 1e-6)


def head_counts(codes: Ints, parts: Bools, clusters: Ints | None, n_groups: int = 0) -> Floats:
    """``[group, part]``: the people of each code among the rows of each ``[part, row]``, such as an arm.

    Clusters of under ten rows on average may be people who were seen several times, so each counts as one.
    """
    heads = np.ones(len(codes))
    if clusters is not None:
        _, places, rows = np.unique(clusters, return_inverse=True, return_counts=True)
        heads /= rows[places] if rows.mean() < MIN_PEOPLE else 1
    return np.column_stack([np.bincount(codes, heads * part, n_groups) for part in parts])


def pools(sizes: Any) -> Ints:
    """Each group's pool of neighbours, of which no part is too small, unless it is so in all groups together.

    >>> pools(np.array([3, 9, 40, 50, 1])).tolist()
    [0, 0, 1, 2, 2]
    """
    codes, start = np.zeros(len(sizes), np.int64), 0
    for end in range(1, len(sizes)):
        if not np.any(too_few(sizes[start:end].sum(axis=0)) | too_few(sizes[end:].sum(axis=0))):
            codes[end:] += 1
            start = end
    return codes


def withheld(sizes: Floats) -> Bools:
    """The groups with too small a part, and the smallest of the others while a total would give those away.

    >>> withheld(np.array([[200, 200], [30, 40], [0, 1]])).tolist()
    [False, True, True]
    """
    hidden: Bools = too_few(sizes).any(axis=1)
    for group in np.argsort(sizes.sum(axis=1), kind="stable"):
        hidden[group] |= sizes[group, too_few(sizes[hidden].sum(axis=0))].any()
    return hidden


def nearly_nested(first: Ints, second: Ints, parts: Bools, clusters: Ints | None) -> bool:
    """Whether a group of one division of the rows is some groups of the other, but for a few people."""
    shape = first.max() + 1, second.max() + 1
    cells = head_counts(first * shape[1] + second, parts, clusters, shape[0] * shape[1]).reshape(*shape, -1)
    for axis in (0, 1):
        outside = cells.sum(axis=axis, keepdims=True) - cells
        mostly_inside = cells.sum(axis=2, keepdims=True) > outside.sum(axis=2, keepdims=True)
        strays = np.where(mostly_inside, outside, cells).sum(axis=1 - axis)
        if too_few(strays[mostly_inside.any(axis=(1 - axis, 2))]).any():
            return True
    return False
