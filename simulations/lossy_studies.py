"""Simulated trials that lose outcomes, with known truth.

Those with a poor outlook leave early if treated, and those with a good one if not. So Kaplan and Meier's curves
flatter the treatment. Dropout also takes more of those whom treatment helps, so the rest are another population.
"""

from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from simulations import Seed
from simulations.known_strata import COVARIATES

SETTINGS = (
    "censoring",
    "censoring, wrong event model",
    "censoring, wrong censoring model",
    "censoring at visits",
    "dropout by arm",
)
HORIZON = 4.0
_SHAPE = 1.3


def draw(setting: str, n: int, seed: Seed) -> pd.DataFrame:
    """m0 and m1 are the chances of being free of the event at the horizon."""
    rng = np.random.default_rng(seed)
    x1, x2, x3, _ = x = rng.uniform(-1, 1, (4, n))
    treatment = rng.random(n) < 0.5
    hazards = 0.6 * np.exp(-1.2 * x2 - 0.4 * x3 - np.outer([0, 1], 0.7 * x1))
    time = HORIZON * (rng.exponential(size=n) / np.where(treatment, hazards[1], hazards[0])) ** (1 / _SHAPE)
    leaving = np.where(treatment, -0.5 - 1.1 * x2, -1.0 + 0.8 * x2) + 0.3 * x3
    last = np.minimum(HORIZON * rng.exponential(size=n) / np.exp(leaving), 1.5 * HORIZON)
    if setting == "censoring at visits":
        time, last = np.ceil(time), np.ceil(last)
    seen = {"time": np.minimum(time, last), "event": (time <= last).astype(int)}
    if setting == "dropout by arm":
        lost = rng.random(n) < expit(1.5 * leaving + 1.2 * x1)
        seen = {"outcome": np.where(lost, np.nan, time > HORIZON)}
    m0, m1 = np.exp(-hazards)
    return pd.DataFrame(x.T, columns=COVARIATES).assign(treatment=treatment.astype(int), **seen, m0=m0, m1=m1)


@cache
def population(setting: str) -> pd.DataFrame:
    return draw(setting, 100_000, seed=[1, 0])


def design(setting: str, data: pd.DataFrame) -> dict[str, Any]:
    """The arguments of ``fit``."""
    arguments = {"X": data[list(COVARIATES)], "treatment": data["treatment"], "propensity": 0.5}
    if setting == "dropout by arm":
        return arguments | {"outcome": data["outcome"], "good": 1, "missing_outcomes": "adjust"}
    return arguments | {"outcome": data["event"], "good": 0, "time": data["time"], "horizon": HORIZON}


def learners(setting: str) -> dict[str, Any]:
    """A wrong model reads x1 alone, and so misses all that ties censoring to the event."""
    blind = make_pipeline(make_column_transformer(("passthrough", [0])), LogisticRegression())
    return {
        "censoring, wrong event model": {"outcome_learner": blind},
        "censoring, wrong censoring model": {"propensity_learner": blind},
    }.get(setting, {})


def dropping(data: pd.DataFrame) -> dict[str, Any]:
    """The arguments of ``fit`` for one who simply drops the rows whose outcome is unknown."""
    if "time" in data:
        free = (data["time"] > HORIZON) | ((data["time"] == HORIZON) & (data["event"] == 0))
        data = data.assign(outcome=free.astype(float).where(free | (data["event"] == 1)))
    known = data.dropna(subset="outcome")
    return {
        "X": known[list(COVARIATES)],
        "treatment": known["treatment"],
        "outcome": known["outcome"],
        "good": 1,
    }
