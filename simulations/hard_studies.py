"""Simulated studies as they are really run, with known truth."""

from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit
from scipy.stats import norm

from acupolicy.common.arrays import Floats, Ints
from simulations import Seed
from simulations import known_strata as known

SOUND = ("trial", "confounded", "clusters", "no effect")
HARD = (
    *(
        "interactions",
        "many small sites",
        "confounding clusters",
        "poor overlap",
        "5% treated",
        "1.5% outcome",
    ),
    *("weights", "few clusters", "unequal clusters", "continuous", "loss 1.5"),
)
SETTINGS = SOUND + HARD
_ALIAS = {"loss 1.5": "confounded"}
_SIZES = {
    "few clusters": np.ones(12),
    "unequal clusters": 1 / np.arange(1, 41),
    "confounding clusters": np.ones(50),
}
_SITES = 80
# Sites are part of the population, so every study draws its patients from the same ones.
_QUALITY = norm.ppf((np.random.default_rng(0).permutation(_SITES) + 0.5) / _SITES)


def draw(setting: str, n: int, seed: Seed, sampled: bool = True) -> pd.DataFrame:
    """The columns of ``known_strata.draw``. m0 and m1 are the means given the covariates, over all clusters."""
    if _ALIAS.get(setting, setting) in known.SETTINGS:
        return known.draw(_ALIAS.get(setting, setting), n, seed)
    rng = np.random.default_rng(seed)
    x1, x2, x3, x4 = x = rng.uniform(-1, 1, (4, n))
    extra, shift, cluster = {}, 0, np.arange(n)
    if setting == "weights" and sampled:  # Those with a high x1 are sampled up to 20 times as often.
        x1[:] = np.log(np.exp(-1.5) + rng.random(n) * 2 * np.sinh(1.5)) / 1.5
        extra["weight"] = np.exp(-1.5 * x1)
    outlook, effect, choice = -1 + 2.5 * x2 + 0.8 * x3, 1.2 * x1, x2 + 0.8 * x3 - 0.5 * x1
    if setting == "interactions":
        both = 1.5 * x2 * np.sign(x3) + 1.2 * ((x1 > 0.3) & (x4 > 0)) - 0.2
        outlook, choice = both + 0.5 * x2, both - 0.5 * x1
    elif setting == "many small sites":
        extra["site"] = 101 + (site := rng.integers(0, _SITES, n))
        outlook, choice = outlook + _QUALITY[site], 0.5 * choice + 0.8 * _QUALITY[site]
    elif setting == "5% treated":
        choice = logit(0.047) + 0.5 * choice
    elif setting == "1.5% outcome":
        outlook, effect = logit(0.988) + 0.8 * x2, 0.8 * x1
    m0, m1, treatment = expit(outlook), expit(outlook + effect), rng.random(n) < expit(choice)
    if setting in _SIZES:
        ends = np.cumsum(_SIZES[setting]) / _SIZES[setting].sum() * n
        cluster = np.searchsorted(ends, np.arange(n) + 0.5) if sampled else cluster
        quality = rng.uniform(-0.9, 0.9, cluster[-1] + 1)[cluster]
        shift, treatment = quality, (rng.permutation(cluster[-1] + 1) % 2 == 0)[cluster]
        if setting == "confounding clusters":
            treatment = rng.random(n) < expit(0.5 * choice + 1.5 * quality)
    own = np.where(treatment, m1, m0)
    outcome = (rng.random(n) < own + shift * own * (1 - own)).astype(int)
    if setting == "continuous":
        m0, m1 = 50 + 5 * outlook + 4 * x2**2, 50 + 5 * (outlook + effect) + 4 * x2**2
        outcome = np.where(treatment, m1, m0) + rng.normal(0, 10, n)
    data = pd.DataFrame(x.T, columns=known.COVARIATES)
    return data.assign(
        **extra, treatment=treatment.astype(int), outcome=outcome, cluster=cluster, m0=m0, m1=m1
    )


@cache
def population(setting: str) -> pd.DataFrame:
    return draw(setting, 100_000, seed=[1, 0], sampled=False)


def design(setting: str, data: pd.DataFrame) -> dict[str, Any]:
    """The arguments of ``fit``."""
    if _ALIAS.get(setting, setting) in known.SETTINGS:
        return known.design(_ALIAS.get(setting, setting), data)
    X = data.filter([*known.COVARIATES, "site", "weight"])
    arguments = {"X": X, "treatment": data["treatment"], "outcome": data["outcome"], "good": 1}
    if setting in _SIZES:
        arguments |= {"clusters": data["cluster"], "propensity": None if "confounding" in setting else 0.5}
    return arguments | {"weights": {"sample_weight": "weight"}, "continuous": {"good": "higher"}}.get(
        setting, {}
    )


def truth(setting: str, treat: Floats | Ints, people: pd.DataFrame, loss: float = 1.0) -> dict[str, float]:
    """Every metric of these decisions, from the true means."""
    m0, m1 = people[["m0", "m1"]].to_numpy().T
    effect = m1 - m0
    least, most = np.maximum(0, -effect), np.minimum(m0, 1 - m1)
    helped = least + effect, most + effect
    if setting == "continuous":  # Two normal outcomes that differ by a shift.
        distance = 2 * norm.cdf(effect / 20) - 1
        least, most = np.maximum(0, -distance), 1 - np.maximum(0, distance)
        helped = np.maximum(0, distance), 1 - np.maximum(0, -distance)
    lowest, highest = np.sort([effect + (1 - loss) * least, effect + (1 - loss) * most], axis=0)
    terms = {
        "effect": effect,
        "treated": treat,
        "outcome": m0 + treat * effect,
        "outcome_vs_never": treat * effect,
        "outcome_vs_always": (treat - 1) * effect,
        "harmed_lower": treat * least,
        "harmed_upper": treat * most,
        "missed_lower": (1 - treat) * helped[0],
        "missed_upper": (1 - treat) * helped[1],
        "loss_vs_never": -treat * lowest,
        "loss_vs_always": (1 - treat) * highest,
        "loss_vs_oracle": (1 - treat) * np.maximum(highest, 0) - treat * np.minimum(lowest, 0),
    }
    return {name: float(np.mean(values)) for name, values in terms.items()}
