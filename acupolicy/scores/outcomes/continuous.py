"""Bounds on the chance of harm and of help for a continuous or ordered outcome.

With S(c) = P(Y > c), treatment harms with probability at least S0(c) - S1(c) for any c, and at most
P(Y(1) < y) + P(Y(0) > y) for any y. Fitted probabilities choose c and y from a grid, and the scores of the
same events estimate the bound. Any choice gives a valid bound, so a coarse grid or a poor fit only widens it.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from acupolicy.common.arrays import Floats, Ints
from acupolicy.data.study import Study

_GRID = 16
_HEAVY_TIE = 0.01


@dataclass(frozen=True, eq=False)
class Continuous:
    """The events Y > cutoff, numbered from 1. Event 0 is certain and the one after the last is impossible.

    For each y of the grid, ``at_least`` numbers the event Y >= y and ``above`` the event Y > y.
    """

    cutoffs: Floats
    at_least: Ints
    above: Ints

    @classmethod
    def from_values(cls, outcome: Floats) -> Self:
        distinct, sizes = np.unique(outcome, return_counts=True)
        if len(distinct) <= _GRID:
            grid = np.arange(len(distinct))
            below = grid - 1
        else:
            quantiles = np.quantile(outcome, np.linspace(0, 1, _GRID + 1), method="inverted_cdf")
            grid = np.unique(np.searchsorted(distinct, quantiles))
            if sizes[0] <= _HEAVY_TIE * len(outcome):
                grid = grid[1:]  # Nearly every outcome is above the least, so that event bounds nothing.
            # Where few outcomes tie at y, Y > y stands in for Y >= y. That saves a model, and errs on the wide side.
            below = grid - (sizes[grid] > _HEAVY_TIE * len(outcome))
        positions = np.unique([-1, *below, *grid, len(distinct) - 1])
        return cls(
            distinct[positions[1:-1]], np.searchsorted(positions, below), np.searchsorted(positions, grid)
        )

    def targets(self, study: Study) -> Floats:
        return np.column_stack([study.outcome, np.greater.outer(study.outcome, self.cutoffs)])

    def bounds(self, means: Floats, gammas: Floats) -> Floats:
        # Separate models of nested events can cross. Sorting restores their order.
        control, *others = (
            np.stack([_with_ends(-np.sort(-fitted[:, 1:], axis=1)), _with_ends(gamma[:, 1:])], axis=2)
            for fitted, gamma in zip(means, gammas, strict=True)
        )
        by_arm = [[*self._falls_short(arm, control), *self._falls_short(control, arm)] for arm in others]
        return np.moveaxis(np.array(by_arm), 2, 0)

    def _falls_short(self, this: Floats, other: Floats) -> tuple[Floats, Floats]:
        """Both bounds on the chance that this arm's outcome is below the other's."""
        rows = np.arange(len(this))
        c = np.argmax(other[:, :, 0] - this[:, :, 0], axis=1)
        # Of equal bounds the last is taken, as the binary case does at m0 + m1 = 1.
        y = -1 - np.argmin((1 - this[:, self.at_least, 0] + other[:, self.above, 0])[:, ::-1], axis=1)
        return other[rows, c] - this[rows, c], 1 - this[rows, self.at_least[y]] + other[rows, self.above[y]]


def _with_ends(values: Floats) -> Floats:
    return np.column_stack([np.ones(len(values)), values, np.zeros(len(values))])
