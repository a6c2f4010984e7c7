"""Everything that the method estimates is linear in the two mean outcomes, once classifiers are fixed."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from acupolicy.arrays import Floats
from acupolicy.scores.scores import Scores, fitted_means

PerRow: TypeAlias = Floats | float


@dataclass(frozen=True, eq=False)
class Piece:
    """``c1 * m1 + c0 * m0 + c``, where each coefficient is a number or has a value per row.

    A bound for a continuous outcome is no function of the means. Its fitted value is then part of ``c``,
    and ``residual`` is what its score adds to that.
    """

    c1: PerRow = 0.0
    c0: PerRow = 0.0
    c: PerRow = 0.0
    residual: PerRow = 0.0

    def __add__(self, other: "Piece") -> "Piece":
        return Piece(self.c1 + other.c1, self.c0 + other.c0, self.c + other.c, self.residual + other.residual)

    def __mul__(self, factor: Any) -> "Piece":
        return Piece(self.c1 * factor, self.c0 * factor, self.c * factor, self.residual * factor)

    def fitted(self, scores: Scores) -> Floats:
        """The value at the fitted means. It chooses between pieces, and is never used as an estimate."""
        m0, m1 = fitted_means(scores)
        return np.asarray(self.c1 * m1 + self.c0 * m0 + self.c)

    def score(self, scores: Scores) -> Floats:
        """The value at the scores, whose mean estimates the true value."""
        return np.asarray(self.c1 * scores.gamma1 + self.c0 * scores.gamma0 + (self.c + self.residual))


EFFECT = Piece(c1=1.0, c0=-1.0)
OUTLOOK = Piece(c1=1.0, c0=1.0, c=-1.0)
