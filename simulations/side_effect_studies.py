"""Studies with a side effect and a current practice, and known truth.

Treatment helps most where x1 is high, and causes bleeds where x2 is. The guideline treats where x3 is high.
"""

from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

from acupolicy.common.arrays import Floats
from simulations import Seed

SETTINGS = (
    *("trial", "confounded", "rare bleeds", "counts", "missing bleeds"),
    *("weights", "clusters", "censoring", "three arms", "loss 1.5"),
)
COVARIATES = ["x1", "x2", "x3", "x4"]
_CONFOUNDED = ("confounded", "counts", "weights", "three arms", "loss 1.5")


def truths(setting: str, people: pd.DataFrame) -> tuple[Floats, Floats, Floats]:
    """``[row, arm]``: the chance of a good outcome, the mean of the side effect, and the propensity."""
    x1, x2, x3, x4 = people[COVARIATES].to_numpy().T
    n_arms, base = 2 + (setting == "three arms"), 0.25 + 0.45 * expit(1.5 * x3 + x2)
    good = np.column_stack([base, base + 0.06 + 0.14 * np.tanh(2 * x1), base + 0.1 * np.sign(x4)])
    bleeds = (
        0.02
        + 0.04 * expit(2 * x3)[:, None]
        + np.column_stack([0 * x1, 0.01 + 0.15 * (x2 > 0), 0.03 + 0 * x1])
    )
    pull = np.column_stack([0 * x1, x3 + 0.6 * x1 - 0.5 * x2, -x3]) * (setting in _CONFOUNDED)
    scale = {"rare bleeds": 0.1, "counts": 4}.get(setting, 1)
    return good[:, :n_arms], scale * bleeds[:, :n_arms], softmax(pull[:, :n_arms], axis=1)


def study(setting: str, n: int, seed: Seed, price: float = 0.0) -> dict[str, Any]:
    """The arguments of ``fit``. Current practice is care as it was given, or in a trial the guideline."""
    rng, roles = np.random.default_rng(seed), dict[str, Any]()
    X = pd.DataFrame(rng.uniform(-1, 1, (n, 4)), columns=COVARIATES)
    if setting == "weights":  # Those with a high x2 are sampled up to 7 times as often.
        X["x2"] = np.log(np.exp(-1) + rng.random(n) * 2 * np.sinh(1))
        roles["sample_weight"] = np.exp(-X["x2"].to_numpy())
    good, bleeds, chances = truths(setting, X)
    arm = (rng.random((n, 1)) > chances.cumsum(axis=1)[:, :-1]).sum(axis=1)
    quality = np.zeros(n)
    if setting == "clusters":
        roles["clusters"] = cluster = np.arange(n) % 100
        arm, quality = rng.permutation(100)[cluster] % 2, rng.uniform(-1, 1, 100)[cluster]
    own, bleeding = good[np.arange(n), arm] + 0.08 * quality, bleeds[np.arange(n), arm] * (1 - 0.5 * quality)
    X = X.assign(arm=arm, well=1 * (rng.random(n) < own), bleed=1.0 * (rng.random(n) < bleeding))
    if setting == "counts":
        X["bleed"] = rng.poisson(bleeding * rng.gamma(2, 0.5, n))
    elif setting == "missing bleeds":
        X["bleed"] = X["bleed"].mask(rng.random(n) < expit(-1.2 + 1.5 * X["x2"] * arm))
        roles["missing_outcomes"] = "adjust"
    elif setting == "censoring":
        death, leaving = rng.exponential(size=(2, n)) / [-np.log(own), 0.3 * np.exp(0.5 * X["x3"])]
        X["well"] = 1 * (death > leaving)
        roles |= {"time": np.minimum(death, leaving), "horizon": 1, "event": 0, "good": 1}
    if setting in _CONFOUNDED:
        roles |= {"current": "arm", "control": 0}
    else:
        X, roles = X.assign(guideline=1 * (X["x3"] > 0)), roles | {"current": "guideline", "propensity": 0.5}
    return {
        "X": X,
        "treatment": "arm",
        "outcome": "well",
        "good": 1,
        "side_effects": {"bleed": price},
        **roles,
    }


@cache
def population() -> pd.DataFrame:
    return pd.DataFrame(np.random.default_rng([1, 0]).uniform(-1, 1, (50_000, 4)), columns=COVARIATES)


def truth(setting: str, shares: Floats, price: float, loss: float = 1.0) -> dict[str, float]:
    """The figures of a rule that gives the population each arm with these chances, for a loss of 1 or more."""
    people = population()
    good, bleeds, now = truths(setting, people)
    if setting not in _CONFOUNDED:
        now = np.eye(2)[1 * (people["x3"] > 0)]
    effect, extra, treated = good - good[:, :1], bleeds - bleeds[:, :1], np.arange(good.shape[1]) > 0
    lowest = effect - price * extra + (1 - loss) * np.minimum(good[:, :1], 1 - good) * treated
    highest = effect - price * extra + (1 - loss) * np.maximum(0, -effect)
    terms = {
        "extra:bleed": shares * extra,
        "extra_vs_current:bleed": (shares - now) * extra,
        "outcome_vs_current": (shares - now) * effect,
        "changed": shares * (1 - now),
        "loss_vs_current": (1 - shares) * now * highest - shares * (1 - now) * lowest,
    }
    return {name: float(own.sum(axis=1).mean()) for name, own in terms.items()}


def paired_effects(pairing: str, people: pd.DataFrame) -> tuple[Floats, Floats]:
    """The treatment's effect on survival and on bleeding, in the trials of `paired_trial`."""
    x1, x2, x3, _ = people[COVARIATES].to_numpy().T
    old = x1 > 0.5
    return {
        "the same people": (np.where(old, 0.3, -0.1), 0.08 * old),
        "overlapping": (np.where(old | (x2 > 0.6), 0.2, -0.08), 0.1 * expit(3 * x1 + x3 - 1)),
        "bleeds alone vary": (0.06 + 0 * x1, 0.06 * (x2 > 0)),
        "bleeds kill": (0.02 + 0 * x1, 0.02 + 0 * x1),
    }[pairing]


def paired_trial(pairing: str, n: int, seed: Seed) -> dict[str, Any]:
    """The arguments of ``fit``, with no price on a bleed."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.uniform(-1, 1, (n, 4)), columns=COVARIATES)
    arm, (saved, extra), luck = rng.integers(2, size=n), paired_effects(pairing, X), rng.random((2, n))
    fatal = pairing == "bleeds kill"  # One draw then settles both, so that all who bleed die.
    bleed = luck[0 if fatal else 1] < (0.15 if fatal else 0.03) + arm * extra
    X = X.assign(arm=arm, died=1 * (luck[0] < 0.35 - arm * saved), bleed=1 * bleed)
    roles = {"treatment": "arm", "outcome": "died", "good": 0, "propensity": 0.5}
    return {"X": X, "side_effects": {"bleed": 0.0}, **roles}
