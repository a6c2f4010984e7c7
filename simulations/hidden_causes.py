"""Studies in which a cause that nobody recorded helps to decide who is treated, with known truth."""

from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from acupolicy.common.arrays import Bools, Floats
from acupolicy.results.summary import Summary
from acupolicy.rules.policy import Policy
from simulations import Seed, hard_studies

COVARIATES = ["x1", "x2", "x3", "x4"]


def _mixed(x1: Floats) -> Floats:
    return np.asarray(0.2 + 1.4 * np.sign(x1) + 2.4 * x1)


# The strength, and the effect on the log-odds. A harm of 0.5 looks like a benefit.
SETTINGS: dict[str, tuple[float, Callable[[Floats], Floats]]] = {
    "hidden 1.5": (1.5, _mixed),
    "hidden 2": (2.0, _mixed),
    "hidden 2, frail treated": (2.0, _mixed),
    "harm hidden": (2.0, lambda x1: np.where(x1 > 0, -0.5, -3.5)),
    "harm hidden, a few helped": (2.0, lambda x1: np.where(x1 > 0.85, 3.5, -0.5)),
}


def draw(setting: str, n: int, seed: Seed) -> pd.DataFrame:
    """Fitness is hidden. It multiplies or divides everybody's odds of treatment by exactly the strength.

    It also all but settles the outcome, so the truth lies close to a bound. m0 and m1 are the true means given the
    covariates, and ``chance`` is the propensity given them.
    """
    (strength, effect), rng = SETTINGS[setting], np.random.default_rng(seed)
    x1, x2, x3, _ = x = rng.uniform(-1, 1, (4, n))
    chance = expit(0.8 * x2 - 0.5 * x1 + 0.4 * x3)
    odds = chance / (1 - chance)
    keen, wary = (odds * factor / (1 + odds * factor) for factor in (strength, 1 / strength))
    share = (chance - wary) / (keen - wary)  # Of the favoured, so that their chances average to `chance`.
    favoured = rng.random(n) < share
    treatment = rng.random(n) < np.where(favoured, keen, wary)
    fitness = -2.2 if "frail" in setting else 2.2

    def mean(favoured: int | Bools, treated: int | Bools) -> Floats:
        return np.asarray(expit(fitness * (2 * favoured - 1) + 0.8 * x2 + effect(x1) * treated))

    m0, m1 = (share * mean(1, arm) + (1 - share) * mean(0, arm) for arm in (0, 1))
    outcome = rng.random(n) < mean(favoured, treatment)
    return pd.DataFrame(x.T, columns=COVARIATES).assign(
        treatment=treatment.astype(int),
        outcome=outcome.astype(int),
        m0=m0,
        m1=m1,
        chance=chance,
        favoured=favoured,
    )


@cache
def population(setting: str) -> pd.DataFrame:
    return draw(setting, 50_000, seed=[1, 0])


def design(data: pd.DataFrame) -> dict[str, Any]:
    return {"X": data[COVARIATES], "treatment": data["treatment"], "outcome": data["outcome"], "good": 1}


def truth(setting: str, policies: Iterable[Policy]) -> dict[str, float]:
    """The mean true figures of these rules."""
    people = population(setting)
    return hard_studies.truth(
        setting, np.mean([policy.predict(people) for policy in policies], axis=0), people
    )


def covered(summary: Summary, truth: dict[str, float]) -> dict[str, bool]:
    """Whether each held-out interval holds. A worst-case loss holds if the true one is not above it."""
    table = summary.table[summary.table["sample"] == "held-out"].set_index("metric")
    low, high = table["ci_lower"] - 1e-12, table["ci_upper"] + 1e-12
    found = {"effect": summary.ate.ci_lower <= truth["effect"] <= summary.ate.ci_upper}
    found |= {
        name: low[name] <= truth[name] <= high[name] for name in ("outcome_vs_never", "outcome_vs_always")
    }
    for name in ("harmed", "missed"):
        found[name] = (
            low[f"{name}_lower"] <= truth[f"{name}_lower"] and truth[f"{name}_upper"] <= high[f"{name}_upper"]
        )
    return found | {name: truth[name] <= high[name] for name in truth if name.startswith("loss")}
