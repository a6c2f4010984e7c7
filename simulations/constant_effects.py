"""Studies in which risk varies widely, but the effect is the same difference for everybody unless a slope is given."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from simulations import Seed

SETTINGS = (
    *("trial", "200 rows", "no risk factors", "confounded", "poor overlap", "10% treated"),
    *("60 clusters", "12 clusters", "confounding clusters", "weights", "rare outcome", "rare, 20% treated"),
    *("censoring", "missing outcomes", "continuous", "skewed costs", "three arms", "three arms, confounded"),
)
_CLUSTERS = {"60 clusters": 60, "12 clusters": 12, "confounding clusters": 40}
_CONFOUNDING = {"confounded": 1, "poor overlap": 2, "10% treated": 0.5, "weights": 1, "continuous": 1}


def study(setting: str, seed: Seed, n: int = 2000, slope: float = 0.0) -> dict[str, Any]:
    """The arguments of ``fit``. The effect rises by ``slope`` where x1 is above 0, and falls by as much elsewhere."""
    rng, n = np.random.default_rng(seed), 200 if setting == "200 rows" else n
    x, roles = rng.normal(size=(6, n)), dict[str, Any]()
    cluster = rng.integers(0, _CLUSTERS.get(setting, n), n)
    level, quality = rng.normal(size=(2, n))[:, cluster] * (setting in _CLUSTERS)
    x[5] = level if setting in _CLUSTERS else x[5]
    X = pd.DataFrame(x.T, columns=[f"x{j}" for j in range(1, 7)]).assign(
        sex=rng.random(n) < 0.4, ward=rng.choice(list("abcde"), n, p=[0.4, 0.3, 0.2, 0.07, 0.03])
    )
    prognosis = (x[1] + 0.6 * x[2] + 0.5 * X["sex"].to_numpy()) * (setting != "no risk factors")
    m0, effect = 0.2 + 0.55 * expit(prognosis + 0.6 * quality), 0.08 + slope * np.sign(x[0])
    if setting.startswith("rare"):
        m0, effect = 0.994 - 0.06 * expit(-2 - prognosis), effect / 16

    choice = _CONFOUNDING.get(setting, 0) * (0.7 * x[1] - 0.5 * x[0]) + {"10% treated": -2.3}.get(setting, 0)
    chance = {"rare, 20% treated": 0.2, "confounding clusters": expit(0.5 * x[1] + 0.8 * quality)}.get(
        setting
    )
    arm = 1 * (rng.random(n) < (expit(choice) if chance is None else chance))
    if setting not in (*_CONFOUNDING, "confounding clusters", "three arms, confounded"):
        roles["propensity"] = chance or 0.5
    if setting in _CLUSTERS:
        roles["clusters"] = cluster
        arm = arm if "confounding" in setting else rng.permutation(_CLUSTERS[setting])[cluster] % 2
    if setting.startswith("three arms"):
        pull = 0.6 * np.array([0 * x[0], x[1], -x[2]]) * ("confounded" in setting)
        arm, roles["control"] = (pull + rng.gumbel(size=(3, n))).argmax(axis=0), 0
        roles |= {"propensity": 1 / 3} if "propensity" in roles else {}
    if setting == "weights":
        roles["sample_weight"] = np.exp(0.8 * np.clip(x[0], -2, 2))

    mean = m0 + np.choose(arm, [0, effect, -0.04])
    outcome: Any = 1 * (rng.random(n) < mean)
    if setting == "continuous":
        outcome, roles["good"] = 50 * mean + rng.normal(size=n) * 10 * np.exp(0.4 * x[3]), "higher"
    elif setting == "skewed costs":
        outcome, roles["good"] = (1 - mean) * (rng.random(n) < 0.3) * rng.lognormal(7, 1, n), "lower"
    elif setting == "missing outcomes":
        lost = rng.random(n) < expit(-1.2 + 0.7 * x[1] * (2 * arm - 1))
        outcome, roles["missing_outcomes"] = np.where(lost, np.nan, outcome), "adjust"
    elif setting == "censoring":
        death, leaving = rng.exponential(size=(2, n)) / [
            -np.log(mean),
            0.4 * np.exp(0.4 * x[1] * (2 * arm - 1)),
        ]
        outcome = 1 * (death <= leaving)
        roles |= {"time": np.minimum(death, leaving), "horizon": 1, "good": 0}
    return {"X": X, "treatment": arm, "outcome": outcome, **roles}


def true_effect(setting: str) -> float:
    """Of the first arm, where there is no slope."""
    scale = {"continuous": 50, "skewed costs": -0.3 * np.exp(7.5)}.get(setting, 1)
    return 0.08 * (1 / 16 if setting.startswith("rare") else scale)
