"""What is advised, and how often the tests find variation, where treatment helps everybody by the same amount."""

from typing import Any

import pandas as pd

import acupolicy as acu
from simulations import constant_effects
from stored import results_of
from tables import percent, table

RUNS = 25
SETTINGS = ("trial", "confounded", "60 clusters", "weights", "missing outcomes", "continuous")
TESTS = {
    "variation": "The effect varies",
    "modifier": "A covariate modifies it",
    "qini": "The Qini area is above 0",
}


def tasks() -> list[dict[str, Any]]:
    return [{"setting": name, "seed": seed} for seed in range(RUNS) for name in SETTINGS]


def run(setting: str, seed: int) -> list[dict[str, Any]]:
    model = acu.MinimaxPolicy(n_jobs=1).fit(
        **constant_effects.study(setting, [40, SETTINGS.index(setting), seed])
    )
    test, advice = model.summary().heterogeneity, model.summary().recommendation
    found = test.p_value <= 0.05, test.modifiers["p_value"].min() <= 0.05, model.qini().area.ci_lower > 0
    return [dict(zip(TESTS, found, strict=True)) | {"advice": advice.kind, "arm": advice.arm}]


def tables(rows: pd.DataFrame) -> dict[str, str]:
    others = results_of("intervals")
    truths = {
        "Does nothing": others[others["setting"] == "no effect"],
        "Helps everybody": rows,
        "Helps half, and harms half": others[others["setting"] == "trial"],
    }

    def cells(own: pd.DataFrame) -> list[Any]:
        arms = pd.to_numeric(own["arm"], errors="coerce")
        return [
            len(own),
            *map(percent, (own["advice"] == "rule", arms == 1, arms == 0, own["advice"] == "undecided")),
        ]

    heading = ["Treatment truly", "Runs", "A rule, %", "Treat all", "Treat none", "Undecided"]
    return {
        "advice": table(heading, ([name, *cells(own)] for name, own in truths.items())),
        "level": table(
            ["False finding", "Runs, %"], ([words, percent(rows[name])] for name, words in TESTS.items())
        ),
    }
