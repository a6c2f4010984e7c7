"""What events that were not seen could have done to a mean of scores.

With few events the variance is low just when the count is, so the usual interval misses on one side.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from acupolicy.common.arrays import Floats

# From this many events, the usual interval holds.
_LARGE_SAMPLE = 30


def event_size(moves: Floats, ip_weights: Floats) -> float:
    """The usual size of one event, if one in each row would move the mean by ``moves``."""
    spread = np.square(moves) / ip_weights
    return float((spread * np.abs(moves)).sum() / spread.sum()) if spread.any() else 0.0


def unseen_events(
    gammas: Floats,
    means: Floats,
    ip_weights: Floats,
    slopes: Sequence[Any],
    weights: Floats | None,
    jump: float | None,
) -> tuple[float, float]:
    """How fast the variance would grow if the truth lay below the estimate, and above it, as in Wilson's interval.

    For an outcome that is not binary, an event is a residual of ``jump``. See `skewed_jump`.
    """
    shares = 1 / len(gammas) if weights is None else weights / (weights.sum() or 1)
    growth = [0.0, 0.0]
    for gamma, mean, own, slope in zip(gammas.T, means.T, ip_weights.T, slopes, strict=True):
        if not np.any(slope):
            continue
        moves = slope * shares * own
        size = event_size(moves, own) * (1.0 if jump is None else abs(jump))
        events = np.square(slope * shares * (gamma - mean) / size).sum() if size else _LARGE_SAMPLE
        if events < _LARGE_SAMPLE:
            counted = np.square(moves) / own
            rate = float(np.clip((counted * gamma).sum() / counted.sum(), 0, 1))
            skew = 1 - 2 * rate if jump is None else math.copysign(1, jump)
            side = int(skew * (counted * moves).sum() > 0)
            growth[side] = max(growth[side], size * abs(skew) * (1 - events / _LARGE_SAMPLE))
    return growth[0], growth[1]


def skewed_jump(residuals: Floats) -> float:
    """The size of the rare event that would make residuals as skewed as these. Both arms tell of it."""
    centred = residuals - residuals.mean()
    scale = float(centred.std())
    return scale * float(np.mean((centred / scale) ** 3)) if scale else 0.0


def are_chances(means: Floats) -> bool:
    """Whether these can be probabilities, give or take noise."""
    return bool(np.mean(np.abs(means - 0.5) > 0.75) <= 0.1)


def implied_ip_weights(gammas: Floats, means: Floats | None) -> Floats | None:
    """1 / propensity, from scores of a binary outcome that were made elsewhere. None if they do not show it.

    Such a score departs from its fitted mean in the row's own arm alone, by the residual over the propensity.
    With several arms that tells nothing of a row's other chances, so each arm gets its median.
    """
    fitted = np.zeros(gammas.shape) if means is None else means
    jumps = gammas - fitted
    moved = np.abs(jumps) > 1e-9
    if not are_chances(gammas.mean(axis=0)) or not moved.any() or (moved.sum(axis=1) > 1).any():
        return None
    own = ((jumps > 0) - fitted)[moved] / jumps[moved]
    if not ((own > 0) & (own < 1)).all():
        return None
    rows, arms = np.nonzero(moved)
    if gammas.shape[1] > 2:
        usual = [np.median(own[arms == arm] if arm in arms else own) for arm in range(gammas.shape[1])]
        return np.tile(1 / np.array(usual), (len(gammas), 1))
    treated = np.where(arms == 1, own, 1 - own)
    chance = np.full(len(gammas), np.median(treated))
    chance[rows] = treated
    return np.asarray(1 / np.column_stack([1 - chance, chance]))
