"""The paper's simulated trial, with the truth that a real one hides."""

import numpy as np
import pandas as pd

from acupolicy.common import checks
from acupolicy.errors import InputError

STRATA = ("useless", "useful", "harmful", "harmless")
# The paper's design, as docs/method.md reads it.
_INTERCEPTS = np.array([0.2, 0.15, 0.0, 0.0])
_COVARIATE_VARIANCE, _SLOPE_VARIANCE = 2.0, 40.0


def simulate_study(
    n: int = 1000, *, slopes: tuple[float, float, float] | None = None, random_state: int | None = 0
) -> pd.DataFrame:
    """A trial that treats half of its people at random, with strata that are log-linear in one covariate.

    An analyst would see the columns ``x``, ``treatment`` and ``outcome``. The others hold the truth: the
    potential outcomes ``y0`` and ``y1``, each row's ``stratum``, and its chances ``p_useless``, ``p_useful``,
    ``p_harmful`` and ``p_harmless``. Keep those out of the covariates.

    Parameters
    ----------
    slopes
        Of the useless, useful and harmful strata in x. By default they are drawn with variance 40, so each seed
        is another population. Those used are in ``attrs["slopes"]``, for drawing again from the same one.

    Examples
    --------
    >>> simulate_study(3).columns[:6].tolist()
    ['x', 'treatment', 'outcome', 'y0', 'y1', 'stratum']
    """
    n, rng = checks.whole_number(n, "n", 1), np.random.default_rng(checks.seed(random_state))
    drawn = rng.normal(0, np.sqrt(_SLOPE_VARIANCE), 3)
    if slopes is not None and np.shape(slopes) != (3,):
        raise InputError(f"slopes must be three numbers, for {', '.join(STRATA[:3])}, not {slopes!r}.")
    used = [checks.number(slope, "slopes") for slope in (drawn if slopes is None else slopes)]
    x = rng.normal(0, np.sqrt(_COVARIATE_VARIANCE), n)
    logits = _INTERCEPTS + np.outer(x, [*used, 0.0])
    chances = np.exp(logits - logits.max(axis=1, keepdims=True))
    chances /= chances.sum(axis=1, keepdims=True)
    stratum = (rng.random((n, 1)) > chances.cumsum(axis=1)[:, :3]).sum(axis=1)
    y1, y0, treatment = stratum % 2, stratum // 2, rng.integers(0, 2, n)
    data = pd.DataFrame(
        {"x": x, "treatment": treatment, "outcome": np.where(treatment, y1, y0), "y0": y0, "y1": y1}
        | {"stratum": pd.Categorical.from_codes(stratum, STRATA)}
        | {f"p_{name}": chance for name, chance in zip(STRATA, chances.T, strict=True)}
    )
    data.attrs["slopes"] = tuple(used)
    return data
