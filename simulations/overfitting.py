"""Studies in which a rule can learn little but noise, so that any leak into its held-out figures shows as a gain.

Both outcomes are likelier good than bad, so the upper bound on harm is 1 - m1 whichever covariates choose it.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.ensemble import ExtraTreesClassifier, ExtraTreesRegressor
from sklearn.neighbors import KNeighborsRegressor

from simulations import Seed

HORIZON = 1.0


@dataclass(frozen=True)
class Setting:
    """``design`` is "trial", "confounded", "clusters", "censored" or "lost by site"."""

    design: str = "trial"
    rows: int = 600
    covariates: int = 8
    learners: dict[str, Any] = field(default_factory=dict)


# Both give back their training outcomes exactly.
_NEIGHBOUR = {"outcome_learner": KNeighborsRegressor(1)}
_FORESTS = {"outcome_learner": ExtraTreesRegressor(20), "propensity_learner": ExtraTreesClassifier(20)}
SETTINGS = {
    "trial": Setting(),
    "confounded": Setting("confounded"),
    "120 rows": Setting(rows=120),
    "40 covariates": Setting(covariates=40),
    "30 clusters": Setting("clusters"),
    "censored": Setting("censored"),
    "lost by site": Setting("lost by site"),
    "nearest neighbour": Setting(learners=_NEIGHBOUR),
    "unpruned forests": Setting("confounded", learners=_FORESTS),
}


def draw(setting: Setting, n: int, seed: Seed, effect: float) -> pd.DataFrame:
    """Treatment adds ``effect`` to everybody's chance of a good outcome."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.uniform(-1, 1, (n, setting.covariates))).add_prefix("x")
    m0, group = 0.65 + 0.05 * data["x0"], np.arange(n) * 30 // n
    treated = rng.random(n) < expit(data["x0"] + 0.5 * data["x1"] if setting.design == "confounded" else 0)
    shift = np.zeros(n)
    if setting.design == "clusters":
        treated, shift = (rng.permutation(30) % 2 == 0)[group], rng.choice([-0.1, 0.1], 30)[group]
    chance = m0 + effect * treated + shift
    time = HORIZON * rng.exponential(size=n) / -np.log(chance)
    seen = {"outcome": 1.0 * (time > HORIZON)}
    if setting.design == "censored":
        last = 2 * HORIZON * rng.exponential(size=n) * np.exp(data["x0"] * (treated - 0.5))
        seen = {"outcome": 1.0 * (time > last), "time": np.minimum(time, last)}
    elif setting.design == "lost by site":
        seen["outcome"] = np.where(rng.random(n) < 0.1 + 0.4 * (group % 3 == 0), np.nan, seen["outcome"])
    return data.assign(treatment=1 * treated, **seen, group=group, m0=m0, m1=m0 + effect)


def design(setting: Setting, data: pd.DataFrame) -> dict[str, Any]:
    """The arguments of ``fit``."""
    special: dict[str, dict[str, Any]] = {
        "confounded": {"propensity": None},
        "clusters": {"clusters": data["group"]},
        "censored": {"time": data.get("time"), "horizon": HORIZON, "event": 0},
        "lost by site": {"sites": data["group"], "missing_outcomes": "adjust"},
    }
    usual = {"treatment": data["treatment"], "outcome": data["outcome"], "good": 1, "propensity": 0.5}
    return {"X": data.filter(regex="^x")} | usual | special.get(setting.design, {})
