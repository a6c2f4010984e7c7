"""Studies with real covariates and known effects, for benchmarks/rules.py.

"develop" is for tuning. "report" has other patients, other forms and other sizes, and was fixed before any tuning.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import acupolicy as acu
from acupolicy.common.arrays import Floats

# Each kind maps ranks from 0 to 1 and standard scores of some covariates, and the baseline chance, to an effect.
Kind = Callable[[Floats, Floats, Floats], Any]
DEVELOP: dict[str, Kind] = {
    "none": lambda u, z, m: 0.0,
    "constant": lambda u, z, m: 0.04,
    "one cut": lambda u, z, m: np.where(u[0] > 0.55, 0.12, -0.08),
    "region": lambda u, z, m: np.where((u[0] > 0.4) & (u[1] < 0.6), 0.16, -0.06),
    "either": lambda u, z, m: np.where((u[0] > 0.75) | (u[1] > 0.75), -0.12, 0.1),
    "two slopes": lambda u, z, m: 0.02 + 0.07 * z[0] - 0.05 * z[1],
    "wave": lambda u, z, m: 0.12 * np.sin(5 * u[0]) + 0.02 * z[1],
    "risk": lambda u, z, m: 0.45 * (m.mean() - m),
    "subgroup": lambda u, z, m: np.where(u[0] < 0.12, 0.3, -0.03),
    "product": lambda u, z, m: 0.1 * z[0] * z[1],
    "weak": lambda u, z, m: -0.03 + 0.02 * z[:5].sum(axis=0),
}
REPORT: dict[str, Kind] = {
    "none": lambda u, z, m: 0.0,
    "constant": lambda u, z, m: -0.05,
    "one cut": lambda u, z, m: np.where(u[0] < 0.35, 0.15, -0.06),
    "sharp region": lambda u, z, m: np.where((u[0] < 0.5) & (u[1] > 0.45), 0.2, -0.07),
    "three conditions": lambda u, z, m: np.where((u[0] > 0.3) & (u[1] > 0.3) & (u[2] < 0.7), 0.17, -0.08),
    "smooth": lambda u, z, m: 0.3 * (expit(1.5 * z[0]) - 0.45),
    "many slopes": lambda u, z, m: 0.01 + 0.04 * (z[0] + z[1] - z[2] + z[3] - z[4]),
    "U-shaped": lambda u, z, m: 0.45 * np.abs(u[0] - 0.5) * 1.5 - 0.15,
    "baseline risk": lambda u, z, m: 0.3 * (1 - m) - 0.11,
    "small group helped": lambda u, z, m: np.where((u[0] > 0.7) & (u[1] > 0.65), 0.3, -0.03),
    "small group hurt": lambda u, z, m: np.where(u[0] > 0.9, -0.3, 0.06),
    "crossing": lambda u, z, m: np.where(u[0] > 0.5, 0.1, -0.1) * z[1],
}


class Setting(NamedTuple):
    part: str
    kind: str
    rows: int
    covariates: int
    confounded: bool
    run: int


@cache
def _patients(part: str) -> pd.DataFrame:
    """The SUPPORT study's covariates to develop on, and RHC's to report on, as numbers with no gaps."""
    if part == "develop":
        from SurvSet.data import SurvLoader

        table = SurvLoader().load_dataset("support2")["df"].drop(columns=["pid", "event", "time"])
    else:
        table = acu.load_rhc().drop(columns=["survived", "rhc"])
    numbers = pd.get_dummies(table, drop_first=True, dtype=float)
    numbers = numbers.fillna(numbers.median())
    return numbers.loc[:, numbers.std() > 0]


def draw(setting: Setting, seed: int) -> tuple[pd.DataFrame, pd.DataFrame, dict[str, Any]]:
    """The population's covariates, its true m0 and m1, and a study drawn from it as arguments of ``fit``."""
    kinds, patients = DEVELOP if setting.part == "develop" else REPORT, _patients(setting.part)
    rng = np.random.default_rng([seed, len(kinds), list(kinds).index(setting.kind), *setting[2:]])
    graded = list(rng.permutation(patients.columns[patients.nunique() > 30]))[:7]
    others = [name for name in rng.permutation(patients.columns) if name not in graded]
    people = patients[list(rng.permutation(graded + others[: setting.covariates - 7]))]
    people = people.set_axis([f"x{patients.columns.get_loc(name)}" for name in people], axis=1)
    ranks = patients[graded].rank(pct=True).to_numpy().T
    scores = np.clip(
        ((patients[graded] - patients[graded].mean()) / patients[graded].std()).to_numpy().T, -2.5, 2.5
    )
    standard = np.clip(((people - people.mean()) / people.std()).to_numpy(), -2.5, 2.5)

    def index(slopes: Floats) -> Floats:
        total = standard @ slopes
        return np.asarray((total - total.mean()) / total.std())

    # A few covariates matter much and many a little, for the outcome and for who is treated.
    prognosis = index(rng.standard_t(2, setting.covariates))
    m0 = expit(logit(0.6) + 0.9 * prognosis + 0.2 * scores[5] * scores[6])
    m0 = 0.08 + 0.84 * m0
    m1 = np.clip(m0 + kinds[setting.kind](ranks, scores, m0), 0.01, 0.99)
    choice = -0.3 - 0.55 * prognosis + 0.55 * index(rng.standard_t(2, setting.covariates))
    rows = rng.integers(0, len(people), setting.rows)
    treatment = rng.random(setting.rows) < (expit(choice[rows]) if setting.confounded else 0.5)
    study = {
        "X": people.iloc[rows].reset_index(drop=True),
        "treatment": treatment.astype(int),
        "outcome": (rng.random(setting.rows) < np.where(treatment, m1[rows], m0[rows])).astype(int),
        "propensity": None if setting.confounded else 0.5,
        "accept": "groups",  # Patients are drawn with replacement, each time with an arm and an outcome of their own.
    }
    return people, pd.DataFrame({"m0": m0, "m1": m1}, people.index), study
