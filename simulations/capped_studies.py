"""Studies with known truth, for rules under caps.

Where they vary, the effect rises with x1, and so does that on bleeding. The risk rises with x2.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr, ndtri, softmax

from acupolicy.common.arrays import Floats
from simulations import Seed

COVARIATES = [f"x{j}" for j in range(1, 7)]
# Of a continuous outcome, whose means are as far apart in these units as a binary one's chances are in probits.
_SD = 100.0


@dataclass(frozen=True)
class Setting:
    """``risk`` is that of a bad outcome under the control, and ``effect`` lowers its log odds."""

    risk: float = 0.4
    effect: float = 0.4
    effect_varies: bool = False
    risk_varies: bool = False
    confounded: bool = False
    continuous: bool = False
    n_arms: int = 2
    bleeding: float = 0.0

    def risks(self, people: pd.DataFrame) -> Floats:
        """``[row, arm]``."""
        x1, x2 = people[["x1", "x2"]].to_numpy().T
        base = np.log(self.risk / (1 - self.risk)) + 0.9 * x2 * self.risk_varies
        effect = self.effect * (1 + 1.5 * np.tanh(2 * x1) * self.effect_varies)
        return np.asarray(
            expit(base[:, None] - np.column_stack([0 * x1, effect, effect / 3])[:, : self.n_arms])
        )

    def bleeds(self, people: pd.DataFrame) -> Floats:
        extra = self.bleeding * (1 + 0.8 * np.sign(people["x1"].to_numpy()) * self.effect_varies)
        return np.asarray(0.03 + extra[:, None] * (np.arange(self.n_arms) > 0))

    def study(self, n: int, seed: Seed) -> dict[str, Any]:
        """The arguments of ``fit``."""
        rng, X = np.random.default_rng(seed), people(n, seed)
        pull = (0.6 * X["x2"] - 0.4 * X["x1"]).to_numpy() * self.confounded
        chances = softmax(pull[:, None] * (np.arange(self.n_arms) > 0), axis=1)
        arm = (rng.random((n, 1)) > chances.cumsum(axis=1)[:, :-1]).sum(axis=1)
        risk, roles = self.risks(X)[np.arange(n), arm], dict[str, Any](good=0, control=0)
        outcome = 1.0 * (rng.random(n) < risk)
        if self.continuous:
            outcome, roles["good"] = _SD * rng.normal(ndtri(risk)), "lower"
        if not self.confounded:
            roles["propensity"] = (
                0.5 if self.n_arms == 2 else dict.fromkeys(range(self.n_arms), 1 / self.n_arms)
            )
        if self.bleeding:
            X["bleed"] = 1 * (rng.random(n) < self.bleeds(X)[np.arange(n), arm])
            roles["side_effects"] = {"bleed": 0.0}
        return {"X": X, "treatment": arm, "outcome": outcome, **roles}

    def truth(self, policy: Any, new: pd.DataFrame) -> dict[str, float]:
        """What a rule does to new people, by the name of each cap. Harmed and missed are at worst."""
        if hasattr(policy, "predict_proba"):
            chances = policy.predict_proba(new, accept=["range"])
        else:
            chances = np.eye(self.n_arms)[policy.predict(new, accept=["range"])]
        bad, bleeds = self.risks(new), self.bleeds(new)
        control = bad[:, :1]
        harmed, helped = np.minimum(bad, 1 - control), np.minimum(control, 1 - bad)
        if self.continuous:  # Makarov's bounds for a shift between two normal distributions.
            shift = ndtri(control) - ndtri(bad)
            harmed, helped = np.minimum(1, 2 * ndtr(-shift / 2)), np.minimum(1, 2 * ndtr(shift / 2))
        return {
            "treated": float(1 - chances[:, 0].mean()),
            "harmed": float((chances * harmed)[:, 1:].sum(axis=1).mean()),
            "missed": float((chances[:, 0] * helped[:, 1]).mean()),  # With two arms.
            "bleed": float((chances * (bleeds - bleeds[:, :1])).sum(axis=1).mean()),
            "gain": float((chances * (control - bad)).sum(axis=1).mean()),
        }


def minority(people: pd.DataFrame) -> pd.Series:
    """About three in ten, who gain more and are at more risk where those vary. No rule reads this."""
    return people["x1"] + people["x2"] + 2 * people["x3"] > 1.3


def people(n: int, seed: Seed) -> pd.DataFrame:
    values = np.random.default_rng(seed).spawn(1)[0].normal(size=(n, len(COVARIATES)))
    return pd.DataFrame(values.round(2), columns=COVARIATES)
