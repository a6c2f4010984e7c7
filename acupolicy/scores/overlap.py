"""How well the two arms overlap."""

import numpy as np

from acupolicy.arrays import Floats
from acupolicy.errors import Doubt
from acupolicy.scores.scores import Scores

_EXTREME = 0.05


def balancing_weights(treatment: Floats, propensity: Floats, weights: Floats | None) -> Floats:
    inverse = np.where(treatment == 1, 1 / propensity, 1 / (1 - propensity))
    return inverse if weights is None else inverse * weights


def effective_size(weights: Floats) -> float:
    """Kish's effective sample size."""
    return float(weights.sum() ** 2 / np.square(weights).sum()) if weights.any() else 0.0


def overlap_notes(scores: Scores, clip: float, estimated: bool) -> list[str]:
    """What the user should hear about fitted propensities. Summaries count the clipped ones, however few."""
    if scores.propensity is None or not estimated:
        return []
    notes = []
    if scores.n_clipped > 0.005 * len(scores):
        notes.append(
            f"Clipped {scores.n_clipped:,} of {len(scores):,} propensities to [{clip:g}, {1 - clip:g}]."
        )
    extreme = float(np.mean(np.abs(scores.propensity - 0.5) > 0.5 - _EXTREME))
    if extreme > 0.2 or scores.n_clipped > 0.05 * len(scores):
        notes.append(
            Doubt(
                f"Overlap is poor: {extreme:.0%} of rows have a propensity below {_EXTREME:g} or above "
                f"{1 - _EXTREME:g}. Figures for such rows rest on the outcome model, and intervals may be too "
                "narrow. Restrict the study to people who could have had either treatment."
            )
        )
    return notes
