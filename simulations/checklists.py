"""Studies with no effect, in which covariates confound only together, as where treatment follows a checklist."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import expit

from simulations import Seed

# Each gives the log odds of both treatment and outcome, from fair flags and normal measurements.
Pattern = Callable[[Any, Any], Any]
# Among four of each.
PATTERNS: dict[str, Pattern] = {
    "Three flags are all present": lambda flags, x: 2.5 * flags[:3].prod(axis=0) - 0.7,
    "Two flags interact, in reverse above a cut": lambda flags, x: (
        0.9 * np.sign(x[0]) * (-1) ** flags[:2].sum(axis=0)
    ),
    "Three measurements are all high": lambda flags, x: 3.0 * (x[:3] > 0).all(axis=0) - 0.5,
    "Two of four measurements are high": lambda flags, x: 2.5 * ((x > 0.5).sum(axis=0) >= 2) - 1,
    "Two measurements are each in a band": lambda flags, x: (
        3.0 * ((abs(x[0] - 0.5) < 0.4) & (abs(x[1]) < 0.8)) - 0.5
    ),
}
# Among ten of each. The learner was tuned on the first three, and not on the others.
DEVELOP: dict[str, Pattern] = {
    "Three of six items": lambda flags, x: (
        2.5 * (flags[:2].sum(axis=0) + (x[:4] > 0.4).sum(axis=0) >= 3) - 1.2
    ),
    "A score of points": lambda flags, x: (
        2.5 * (2 * (x[0] > 0.8) + (x[0] > 0) + flags[:3].sum(axis=0) + 2 * (x[1] < -1) >= 4) - 1
    ),
    "Any warning sign, unless frail": lambda flags, x: 2.5 * ((x[:3] > 1).any(axis=0) & (x[3] < 0.7)) - 1,
}
CHECKLISTS: dict[str, Pattern] = {
    "Two of four signs are out of range": lambda flags, x: (
        2.4 * ((abs(x[:4] - 0.2) > 1.1).sum(axis=0) >= 2) - 1
    ),
    "One major criterion, or three minor": lambda flags, x: (
        2.2 * ((x[:2] > 1.4).any(axis=0) | (flags[:2].sum(axis=0) + (x[2:5] < -0.5).sum(axis=0) >= 3)) - 1
    ),
    "Four of eight items": lambda flags, x: (
        2.2 * (flags[:4].sum(axis=0) + (x[:4] > 0.3).sum(axis=0) >= 4) - 1.1
    ),
    "A flow chart of five questions": lambda flags, x: (
        2.4 * np.where(flags[0], np.where(x[0] > 0.3, x[1] > -1, x[2] > 0.8), (x[3] < -0.2) & (x[0] > -0.7))
        - 1
    ),
}


def study(pattern: str, n: int, seed: Seed) -> dict[str, Any]:
    """The arguments of ``double_robust_scores``."""
    rng, p = np.random.default_rng(seed), 4 if pattern in PATTERNS else 10
    flags, x = 1.0 * (rng.random((p, n)) < 0.5), rng.normal(size=(p, n))
    treatment, outcome = rng.random((2, n)) < expit((PATTERNS | DEVELOP | CHECKLISTS)[pattern](flags, x))
    return {"X": np.vstack([flags, x]).T, "treatment": treatment, "outcome": outcome}
