"""Everything that the method estimates is linear in the two mean outcomes, once classifiers are fixed."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from acupolicy.common.arrays import Floats
from acupolicy.scores.table import ScoreTable

PerRow: TypeAlias = Floats | float


@dataclass(frozen=True, eq=False)
class Piece:
    """``c1 * m1 + c0 * m0 + c``, where each coefficient is a number or has a value per row.

    A term that is no function of the means has its fitted value in ``c``. ``residual`` is what its score adds.
    """

    c1: PerRow = 0.0
    c0: PerRow = 0.0
    c: PerRow = 0.0
    residual: PerRow = 0.0

    def __add__(self, other: "Piece") -> "Piece":
        return Piece(self.c1 + other.c1, self.c0 + other.c0, self.c + other.c, self.residual + other.residual)

    def __mul__(self, factor: Any) -> "Piece":
        return Piece(self.c1 * factor, self.c0 * factor, self.c * factor, self.residual * factor)

    def fitted(self, scores: ScoreTable) -> Floats:
        """The value at the fitted means. It chooses between pieces, and is never used as an estimate."""
        m0, m1 = scores.fitted_means.T
        return np.asarray(self.c1 * m1 + self.c0 * m0 + self.c)

    def score(self, scores: ScoreTable) -> Floats:
        """The value at the scores, whose mean estimates the true value."""
        gamma0, gamma1 = scores.gammas.T
        return np.asarray(self.c1 * gamma1 + self.c0 * gamma0 + (self.c + self.residual))

    def reward(self, scores: ScoreTable) -> Floats:
        """The score, times the row's weight."""
        return (
            self.score(scores) if scores.sample_weight is None else self.score(scores) * scores.sample_weight
        )


ZERO = Piece()
EFFECT = Piece(c1=1.0, c0=-1.0)
OUTLOOK = Piece(c1=1.0, c0=1.0, c=-1.0)
