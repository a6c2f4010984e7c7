"""The power of a new trial of the size that ``summary.trial_size()`` gives."""

import math
from typing import Any

import numpy as np
import pandas as pd

import acupolicy as acu
from acupolicy.evaluation.next_trial import trial_if_any
from acupolicy.minimax.metric import gain_vs
from intervals import SETTINGS, source_of
from simulations import several_arms
from tables import percent, table

RUNS, TRIALS = 30, 2
# Each study's setting and rows.
STUDIES = {
    "trial": 2000,
    "confounded": 2000,
    "clusters": 2000,
    "censoring": 2000,
    "continuous": 2000,
    "three arms": 2000,
}
# A larger trial would take long to simulate. It is counted, but not run.
MAX_PEOPLE = 30_000


def tasks() -> list[dict[str, Any]]:
    return [{"setting": name, "seed": seed} for seed in range(RUNS) for name in STUDIES]


def _new_trial(setting: str, n: int, arms: list[int], seed: list[int]) -> dict[str, Any]:
    """The same people and outcomes, with the arms drawn by lot."""
    source, rng = source_of(setting), np.random.default_rng([*seed, 1])
    if setting in ("clusters", "censoring"):  # These are trials as they are.
        return dict(source.design(setting, source.draw(setting, 20 * math.ceil(n / 20), seed)))
    data, given = source.draw(setting, n, seed), rng.choice(arms, n)
    means = (several_arms.means(data) if source is several_arms else data[["m0", "m1"]].to_numpy())[
        np.arange(n), given
    ]
    outcome, good = (
        (means + rng.normal(0, 10, n), "higher") if setting == "continuous" else (rng.random(n) < means, 1)
    )
    roles = {
        "treatment": given,
        "control": 0,
        "outcome": 1 * outcome,
        "good": good,
        "propensity": 1 / len(arms),
    }
    return {"X": data.filter(regex=r"^x\d"), **roles}


def run(setting: str, seed: int) -> list[dict[str, Any]]:
    source, key = source_of(setting), [42, list(STUDIES).index(setting), seed]
    study = source.design(setting, source.draw(setting, STUDIES[setting], key))
    model = acu.MinimaxPolicy(heldout=0, n_jobs=1).fit(**study)
    if (plan := trial_if_any(model.result_)) is None:
        return [{"size": math.nan}]
    size, confirmed = model.summary().trial_size(), []
    for number in range(TRIALS if size <= MAX_PEOPLE else 0):
        trial = _new_trial(setting, size, plan.arms, [*key, number])
        scores = acu.double_robust_scores(**trial, repeats=1, n_jobs=1)
        figures = acu.evaluate_policy(
            np.searchsorted(plan.arms, model.predict(trial["X"], accept="range")), scores
        )
        lead = gain_vs(plan.arms.index(int(plan.rival))).name(scores.arms)
        confirmed.append(figures.set_index("metric").loc[lead, "ci_lower"] > 0)
    return [{"size": size, "confirmed": np.mean(confirmed) if confirmed else math.nan}]


def tables(rows: pd.DataFrame) -> dict[str, str]:
    groups = {SETTINGS[name]: rows[rows["setting"] == name] for name in STUDIES} | {"**All**": rows}
    cells = (
        [name, len(own), own["confirmed"].count(), f"{own['size'].median():,.0f}", percent(own["confirmed"])]
        for name, own in groups.items()
    )
    return {
        "planning": table(["First study", "Runs", "Followed by trials", "Median size", "Confirmed, %"], cells)
    }
