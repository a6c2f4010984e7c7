"""Bounds on the chance of harm and of help for a continuous or ordered outcome.

With S(c) = P(Y > c), treatment harms with probability at least S0(c) - S1(c) for any c, and at most
P(Y(1) < y) + P(Y(0) > y) for any y. Fitted probabilities choose c and y from a grid, and the scores of the
same events estimate the bound. Any choice gives a valid bound, so a coarse grid or a poor fit only widens it.

The amount of harm, E[(Y(0) - Y(1))+], is the sum of its parts in each interval of the grid. There the outcome
is cut to the interval, and obeys the bounds of a binary one. Those hold whatever happens between the points.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from acupolicy.common.arrays import Floats, Ints
from acupolicy.nuisance.model import Observed

# Each point of the grid costs a model. Between points a bound loses at most one step of the distribution.
_GRID = 16
# A smaller share of ties widens a bound by too little to be worth a model of its own.
_HEAVY_TIE = 0.01
# Each moves the odds of an event by a factor of at most e in each arm.
_NEWTON_STEPS = 4
# Single precision is enough for a bound, and twice as fast on many rows.
_SINGLE: Any = np.float32


@dataclass(frozen=True, eq=False)
class Continuous:
    """The events Y > cutoff, numbered from 1. Event 0 is certain and the one after the last is impossible.

    For each y of the grid, ``at_least`` numbers the event Y >= y and ``above`` the event Y > y.
    ``edges`` are the cutoffs between the least and the highest outcome. ``usual`` is how far past the start of
    each interval between them its outcomes lie, on average.
    """

    cutoffs: Floats
    at_least: Ints
    above: Ints
    edges: Floats
    usual: Floats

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
        cutoffs = distinct[positions[1:-1]]
        edges = np.r_[distinct[0], cutoffs, distinct[-1]]
        interval = np.searchsorted(cutoffs, outcome)
        inside = np.bincount(interval, outcome - edges[interval]) / np.maximum(1, np.bincount(interval))
        return cls(
            cutoffs, np.searchsorted(positions, below), np.searchsorted(positions, grid), edges, inside
        )

    @property
    def unit_harm(self) -> bool:
        """Whether every harm is a fall of exactly 1, so that its chance is also its amount."""
        return np.array_equal(np.diff(self.edges), [0, 1])

    def targets(self, outcome: Floats) -> Floats:
        """``[row, target]``: what each arm's models predict. The outcome is first, and then its events."""
        return np.column_stack([outcome, np.greater.outer(outcome, self.cutoffs)])

    def bounds(self, means: Floats, gammas: Floats, observed: Observed | None) -> Floats:
        """From ``[arm, row, target]``, ``[row, arm after the control, bound, (fitted, score)]``.

        The bounds are the lower and upper on harm, then on help, then on the amount of harm.
        """
        # Separate models of nested events can cross. Sorting restores their order.
        control, *others = (
            np.stack([_with_ends(-np.sort(-fitted[:, 1:], axis=1)), _with_ends(gamma[:, 1:])], axis=2)
            for fitted, gamma in zip(means, gammas, strict=True)
        )
        chances = [[*self._falls_short(arm, control), *self._falls_short(control, arm)] for arm in others]
        amounts = [self._amount(control, arm, k, observed) for k, arm in enumerate(others, 1)]
        return np.moveaxis(np.concatenate([chances, amounts], axis=1), 2, 0)

    def chances_of_harm(self, control: Floats, treated: Floats, effects: Floats) -> tuple[Floats, Floats]:
        """Both bounds for new rows, from each arm's fitted ``[row, target]`` and a better estimate of the effect.

        Separate models of the arms differ by noise, which would pass for sure harm. So the arms are moved until their
        means differ by the ``effects``, once with their own shapes and once with one shape, and the wider bounds hold.
        """
        first, second = (np.asarray(-np.sort(-own[:, 1:], axis=1), _SINGLE) for own in (control, treated))
        shared = (first + second) / 2
        own = self._falls_short(*self._moved(second, first, effects))
        alike = self._falls_short(*self._moved(shared, shared, effects))
        lower = np.minimum(own[0], alike[0])[:, 0]
        return lower, np.clip(np.maximum(own[1], alike[1])[:, 0], lower, 1)

    def _moved(self, treated: Floats, control: Floats, effects: Floats) -> tuple[Floats, Floats]:
        """With the odds of every event moved by one factor, as `_falls_short` takes them."""
        spans = (
            self.usual[1:] + np.diff(self.edges)[:-1] - self.usual[:-1]
        )  # What each event adds to the mean.
        for _ in range(_NEWTON_STEPS):
            slopes = (control * (1 - control) + treated * (1 - treated)) @ spans + 1e-300
            step = np.clip((effects - (treated - control) @ spans) / slopes, -1, 1)
            factor = np.exp(step, dtype=_SINGLE)[:, None]
            treated, control = (
                treated / (treated + (1 - treated) / factor),
                control / (control + (1 - control) * factor),
            )
        return _with_ends(treated)[:, :, None], _with_ends(control)[:, :, None]

    def _amount(self, control: Floats, treated: Floats, arm: int, observed: Observed | None) -> list[Floats]:
        """Both bounds on the amount of harm, from ``[row, event, (fitted, score)]``."""
        lower, upper = np.zeros((2, len(control), 2))
        outcome, leverage = observed or (np.full(len(control), self.edges[0]), np.zeros((arm + 1, 1)))
        interval, within = np.searchsorted(self.cutoffs, outcome), np.clip(outcome, *self.edges[[0, -1]])
        for k, (width, usual) in enumerate(zip(np.diff(self.edges), self.usual, strict=True)):
            # The mean of the outcome cut to this interval. Its score also has where in the interval a row fell.
            cut0, cut1 = (
                usual * side[:, k] + (width - usual) * side[:, k + 1] for side in (control, treated)
            )
            surprise = (interval == k) * (within - self.edges[k] - usual)
            cut0[:, 1] += leverage[0] * surprise
            cut1[:, 1] += leverage[arm] * surprise
            lower += (cut0[:, :1] > cut1[:, :1]) * (cut0 - cut1)
            upper += np.where(cut0[:, :1] + cut1[:, :1] >= width, width - cut1, cut0)
        # Beyond the grid, all of a high outcome without treatment, and of a low one with it, may be harm.
        upper[:, 1] += leverage[0] * np.maximum(0, outcome - within) + leverage[arm] * np.maximum(
            0, within - outcome
        )
        return [lower, upper]

    def _falls_short(self, this: Floats, other: Floats) -> tuple[Floats, Floats]:
        """Both bounds on the chance that this arm's outcome is below the other's."""
        rows = np.arange(len(this))
        c = np.argmax(other[:, :, 0] - this[:, :, 0], axis=1)
        # Of equal bounds the last is taken, as the binary case does at m0 + m1 = 1.
        y = -1 - np.argmin((1 - this[:, self.at_least, 0] + other[:, self.above, 0])[:, ::-1], axis=1)
        return other[rows, c] - this[rows, c], 1 - this[rows, self.at_least[y]] + other[rows, self.above[y]]


def _with_ends(values: Floats) -> Floats:
    return np.column_stack([np.ones(len(values)), values, np.zeros(len(values))])
