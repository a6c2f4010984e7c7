"""Studies with several arms and known truth."""

from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from acupolicy.common.arrays import Floats
from simulations import Seed

ARMS = ["Placebo", "A", "B", "C"]
COVARIATES = ["x1", "x2", "x3", "x4"]
# Each has its number of arms, and whether the covariates choose the arm.
SETTINGS = {"three arms": (3, True), "four arms": (4, False)}


def means(people: pd.DataFrame) -> Floats:
    """A helps where x1 is high, B where x2 is low, and C hurts a little everywhere."""
    base = 0.55 + 0.15 * np.tanh(people["x1"] + people["x3"])
    effects = [0, np.where(people["x1"] > 0.3, 0.2, -0.12), np.where(people["x2"] < 0, 0.14, -0.1), -0.05]
    return np.column_stack([base + effect for effect in effects])


def draw(setting: str, n: int, seed: Seed) -> pd.DataFrame:
    rng, (n_arms, confounded) = np.random.default_rng(seed), SETTINGS[setting]
    people = pd.DataFrame(rng.normal(size=(n, 4)), columns=COVARIATES)
    logits = np.column_stack([np.zeros(n), 0.6 * people["x1"], -0.6 * people["x3"], np.zeros(n)]) * confounded
    arms = (rng.random((n, 1)) > softmax(logits[:, :n_arms], axis=1).cumsum(axis=1)[:, :-1]).sum(axis=1)
    good = rng.random(n) < means(people)[np.arange(n), arms]
    return people.assign(arm=np.array(ARMS)[arms], outcome=good.astype(int))


def design(setting: str, data: pd.DataFrame) -> dict[str, Any]:
    n_arms, confounded = SETTINGS[setting]
    known = {} if confounded else {"propensity": 1 / n_arms}
    return {"X": data, "treatment": "arm", "outcome": "outcome", "control": "Placebo", "good": 1} | known


@cache
def population(setting: str) -> pd.DataFrame:
    return draw(setting, 50_000, seed=987)[COVARIATES]


def truth(setting: str, shares: Floats, people: pd.DataFrame, loss: float = 1.0) -> dict[str, float]:
    """Every figure of a rule that gives each arm with these chances, ``[row, arm]``, for a loss of 1 or more."""
    m = means(people)[:, : SETTINGS[setting][0]]
    arms, effect = range(m.shape[1]), m - m[:, :1]
    treated = np.arange(m.shape[1]) > 0
    least, most = np.maximum(0, -effect), np.minimum(m[:, :1], 1 - m) * treated
    low, high = effect + (1 - loss) * most, effect + (1 - loss) * least
    others = [[j for j in arms[1:] if j != k] for k in arms]
    by_arm = {
        "treated": treated,
        "harmed_lower": least,
        "harmed_upper": most,
        "missed_lower": np.column_stack(
            [np.maximum(0, m[:, others[k]].max(1) - m[:, 0] - (k > 0) * m[:, k]) for k in arms]
        ),
        "missed_upper": np.column_stack(
            [np.min([1 - m[:, 0], 1 - m[:, k], m[:, others[k]].sum(1)], 0) for k in arms]
        ),
        "loss_vs_never": -low,
        "loss_vs_oracle": np.column_stack(
            [np.maximum(0, np.delete(high, k, 1).max(1) - low[:, k]) for k in arms]
        ),
        "outcome_vs_never": effect,
        **{f"outcome_vs:{ARMS[k]}": m - m[:, [k]] for k in arms[1:]},
        **{f"share:{ARMS[k]}": np.arange(m.shape[1]) == k for k in arms},
    }
    figures = {name: float((shares * values).sum(axis=1).mean()) for name, values in by_arm.items()}
    return figures | {f"effect:{ARMS[k]}": float(effect[:, k].mean()) for k in arms[1:]}
