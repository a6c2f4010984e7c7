"""Simulated studies whose principal strata are known."""

from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from acupolicy.common.arrays import Floats, Ints
from simulations import Seed

COVARIATES = ["x1", "x2", "x3", "x4"]
SETTINGS = ("trial", "confounded", "clusters", "no effect", "poor overlap")
CONFOUNDING = {"confounded": 1, "poor overlap": 2}
CLUSTER_SIZE = 20


def draw(setting: str, n: int, seed: Seed) -> pd.DataFrame:
    """Treatment helps where x1 > 0. Where x2 is low, few do well without it, so it can harm few.

    With clusters, whole clusters are randomised, and each has a shift of its own in both outcomes.
    """
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.uniform(-1, 1, (n, 4)), columns=COVARIATES)
    x1, x2, x3, _ = data.to_numpy().T
    outlook = -1 + 2.5 * x2 + 0.8 * x3
    m0, m1 = expit(outlook), expit(outlook + (0 if setting == "no effect" else 1.2 * x1))
    chance = expit(CONFOUNDING.get(setting, 0) * (x2 + 0.8 * x3 - 0.5 * x1))
    cluster, shift, treatment = np.arange(n) // CLUSTER_SIZE, 0, rng.random(n) < chance
    if setting == "clusters":
        shift = rng.choice([-0.7, 0.7], cluster[-1] + 1)[cluster]
        treatment = (rng.random(cluster[-1] + 1) < 0.5)[cluster]
    own0, own1 = (m + shift * m * (1 - m) for m in (m0, m1))
    harm = 0.5 * np.maximum(0, own0 - own1) + 0.5 * np.minimum(own0, 1 - own1)
    u = rng.random(n)
    y0, y1 = u < own0, (u >= harm) & (u < harm + own1)
    return data.assign(
        treatment=treatment.astype(int),
        outcome=np.where(treatment, y1, y0).astype(int),
        cluster=cluster,
        chance=chance,
        m0=m0,
        m1=m1,
        harm=harm,
    )


@cache
def population(setting: str) -> pd.DataFrame:
    """New people, so many that means over them stand for the truth."""
    return draw(setting, 100_000, seed=[1, 0])


def design(setting: str, data: pd.DataFrame) -> dict[str, Any]:
    """The arguments of ``fit``."""
    arguments = {"X": data[COVARIATES], "treatment": data["treatment"], "outcome": data["outcome"], "good": 1}
    if setting not in CONFOUNDING:
        arguments["propensity"] = 0.5
    if setting == "clusters":
        arguments["clusters"] = data["cluster"]
    return arguments


def true_scores(data: pd.DataFrame) -> dict[str, pd.Series]:
    """Doubly robust scores from the true nuisance functions. They are instant, for tests with many runs."""
    treated, residual = (
        data["treatment"],
        data["outcome"] - data["m1"].where(data["treatment"] == 1, data["m0"]),
    )
    gamma0 = data["m0"] + (1 - treated) * residual / (1 - data["chance"])
    return {
        "gamma0": gamma0,
        "gamma1": data["m1"] + treated * residual / data["chance"],
        "m0": data["m0"],
        "m1": data["m1"],
    }


def truth(treat: Floats | Ints, population: pd.DataFrame) -> dict[str, float]:
    """What these decisions really do, from the true probabilities."""
    m0, m1, harm = population[["m0", "m1", "harm"]].to_numpy().T
    effect, most = m1 - m0, np.minimum(m0, 1 - m1)
    terms = {
        "treated": treat,
        "outcome": m0 + treat * effect,
        "outcome_vs_never": treat * effect,
        "outcome_vs_always": (treat - 1) * effect,
        "harmed": treat * harm,
        "missed": (1 - treat) * (effect + harm),
        "harmed_lower": treat * np.maximum(0, -effect),
        "harmed_upper": treat * most,
        "missed_lower": (1 - treat) * np.maximum(0, effect),
        "missed_upper": (1 - treat) * (effect + most),
    }
    return {name: float(np.mean(values)) for name, values in terms.items()}
