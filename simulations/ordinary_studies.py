"""Sound studies of every ordinary size and design, each rightly described. No check should stop one."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from acupolicy.common.arrays import Floats
from simulations import Seed

SIZES = (40, 80, 150, 400, 1000, 3000)
WIDTHS = (2, 5, 10, 25, 60, 300)
DESIGNS = (
    "trial",
    "stratified trial",
    "three arms",
    "cluster trial",
    "cohort",
    "cohort in sites",
    "survey",
    "visits",
)
OUTCOMES = ("binary", "rare", "continuous", "scale", "costs", "censored", "competing")
# Each turns a standard normal into a column as studies record them.
_COLUMNS: tuple[Callable[[Floats], Any], ...] = (
    lambda z: z.round(2),
    lambda z: np.minimum(60 + 14 * z, 90).round(),
    lambda z: (13 + 2 * z).round() * 10,
    lambda z: np.exp(3 + z).round(),
    lambda z: np.exp(1.5 * z).round(3),
    lambda z: np.floor(np.exp(0.8 * z)),
    lambda z: np.clip(3 + 1.2 * z, 1, 5).round(),
    lambda z: np.clip(70 + 25 * z, 0, 100).round(),
    lambda z: (4 + 2.2 * z).round(),
    lambda z: np.where(z > 0.3, np.exp(4 + z), 0).round(),
    lambda z: np.where(z * 100 % 1 < 0.15, np.nan, (25 + 4 * z).round(1)),
    lambda z: 1 * (z > 0),
    lambda z: z > 1.6,
    lambda z: np.array(["mild", "moderate", "severe"])[np.digitize(z, [-0.3, 1])],
    lambda z: np.char.add("D", np.floor(np.exp(1.2 + 0.9 * z)).astype(int).astype(str)),
    lambda z: pd.Timestamp("2020-01-01") + pd.to_timedelta((200 * z).round(), "D"),
)


def study(seed: Seed, n: int | None = None, width: int | None = None) -> dict[str, Any]:
    """The arguments of ``double_robust_scores``. The seed chooses the size, the design and the outcome too."""
    rng = np.random.default_rng(seed)
    n, width = n or int(rng.choice(SIZES)), width or int(rng.choice(WIDTHS))
    design, outcome = str(rng.choice(DESIGNS)), str(rng.choice(OUTCOMES))
    person = np.arange(n) // (3 if design == "visits" else 1)
    z = (0.9 * rng.normal(size=(width, n)) + 0.44 * rng.normal(size=n))[:, person]
    kinds = [0, *rng.integers(0, len(_COLUMNS), width - 1)]
    X = pd.DataFrame({f"x{j}": _COLUMNS[kind](z[j]) for j, kind in enumerate(kinds)})
    site = rng.integers(0, max(12, n // 40), n)[person]
    quality, risk = rng.normal(0, 0.5, n)[site], 0.7 * z[0] + 0.5 * z[1]
    arm, roles, columns = _arms(design, rng, site, person, 0.6 * risk, quality)
    risk = risk + quality * bool(roles.keys() & {"sites", "clusters"}) - (arm > 0) * (0.4 + 0.4 * z[1])
    more, later = _outcomes(outcome, rng, risk)
    later |= {"dose": arm * rng.choice([5, 10, 20], n), "adhered": rng.random(n) < 0.9 - 0.2 * (arm > 0)}
    ids = rng.permutation(n) + 1001
    X = X.assign(id=ids if rng.random() < 0.5 else [f"P{own}" for own in ids], arm=arm, **columns, **later)
    roles |= more | {"treatment": "arm", "outcome": "y"}
    return roles | {"X": X, "exclude": [name for name in later if name not in map(str, roles.values())]}


def _arms(
    design: str, rng: np.random.Generator, site: Any, person: Any, habit: Floats, quality: Floats
) -> tuple[Any, dict[str, Any], dict[str, Any]]:
    """Each row's arm, the roles of the design, and their columns."""
    n, luck = len(site), rng.random(len(site))[person]
    if design == "trial":
        return rng.permutation(n) % 2, {"propensity": 0.5, "sites": "site"}, {"site": site}
    if design == "stratified trial":
        chance = np.where(habit > 0, 2 / 3, 1 / 3)
        return 1 * (luck < chance), {"propensity": "chance"}, {"chance": chance}
    if design == "three arms":
        return rng.permutation(n) % 3, {"propensity": 1 / 3, "control": 0}, {}
    if design == "cluster trial":
        arm, beds = rng.permutation(site.max() + 1)[site] % 2, rng.integers(50, 900, n)[site]
        return arm, {"propensity": 0.5, "clusters": "site"}, {"site": site, "beds": beds}
    if design == "cohort in sites":
        return 1 * (luck < expit(habit + quality)), {"sites": "site"}, {"site": site}
    arm = 1 * (luck < expit(habit))
    if design == "survey":
        return arm, {"sample_weight": "weight"}, {"weight": (900 * rng.lognormal(-0.5 * habit, 0.4)).round()}
    return (arm, {"clusters": "person"}, {"person": person}) if design == "visits" else (arm, {}, {})


def _outcomes(outcome: str, rng: np.random.Generator, risk: Floats) -> tuple[dict[str, Any], dict[str, Any]]:
    """The roles of the outcome, and the columns that were recorded after treatment."""
    n, noisy = len(risk), risk + rng.logistic(size=len(risk))
    if outcome in ("binary", "rare"):
        cut = 0 if outcome == "binary" else np.quantile(noisy, 1 - max(0.04, 8 / n))
        return {"good": 0}, {"y": 1 * (noisy > cut)}
    if outcome in ("continuous", "scale", "costs"):
        scale, costs = (
            np.clip(3 + noisy, 0, 6).round(),
            np.where(noisy > 0, np.exp(5 + 0.4 * noisy), 0).round(),
        )
        return {"good": "lower"}, {"y": {"scale": scale, "costs": costs}.get(outcome, (4 * noisy).round())}
    event, other = rng.exponential(np.exp(6 - risk)), rng.exponential(np.exp(6.5 - risk))
    leaving = np.minimum(rng.uniform(200, 1200, n), rng.choice([700, np.inf]))
    end = np.minimum(leaving, other) if outcome == "competing" else leaving
    columns = {"y": 1 * (event <= end), "days": np.ceil(np.minimum(event, end))}
    roles = {"good": 0, "time": "days", "horizon": 250}
    if outcome == "competing":
        return roles | {"competing": "died"}, columns | {"died": 1 * (other < leaving) * (other < event)}
    wider = np.minimum(event, other)  # An endpoint that includes the outcome.
    return roles, columns | {"worse": 1 * (wider <= end), "days_to_worse": np.ceil(np.minimum(wider, end))}
