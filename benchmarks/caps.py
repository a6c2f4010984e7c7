"""What the default rule does to new people under caps: on average or within groups, and certified or not."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import acupolicy as acu
from simulations.capped_studies import Setting, minority, people
from tables import percent, table

RUNS = 16
VARIED = {"effect_varies": True, "risk_varies": True}
# Each has its setting, its rows and the caps to try.
STUDIES: dict[str, tuple[Setting, int, dict[str, float]]] = {
    "all alike": (Setting(effect=0.6), 1000, {"harmed": 0.04, "treated": 0.5}),
    "small": (Setting(**VARIED), 500, {"harmed": 0.04, "missed": 0.1, "treated": 0.3}),
    "varied": (Setting(**VARIED, bleeding=0.05), 2000, {"harmed": 0.02, "bleed": 0.02, "treated": 0.3}),
    "large": (Setting(**VARIED, bleeding=0.05), 6000, {"harmed": 0.1, "bleed": 0.01}),
    "confounded": (Setting(**VARIED, confounded=True), 2000, {"harmed": 0.04, "missed": 0.1}),
    "continuous": (Setting(**VARIED, continuous=True), 1000, {"harmed": 0.2}),
    "three arms": (Setting(**VARIED, n_arms=3), 2000, {"harmed": 0.04}),
}
KINDS = {"treated": "Treated", "harmed": "Harmed", "missed": "Missed", "bleed": "A side effect"}
COST = "cost of groups"


def tasks() -> list[dict[str, Any]]:
    found = [{"study": name, "seed": seed} for seed in range(RUNS) for name in STUDIES]
    return found + [{"study": COST, "seed": seed} for seed in range(3 * RUNS)]


def _fitted(setting: Setting, n: int, seed: list[int], **settings: Any) -> acu.MinimaxPolicy:
    study = setting.study(n, seed)
    study["X"] = study["X"].assign(minority=minority(study["X"]))
    return acu.MinimaxPolicy(exclude=["minority"], n_jobs=1, **settings).fit(**study)


def run(study: str, seed: int) -> list[dict[str, Any]]:
    new = people(20_000, 0)
    if study == COST:
        return [_cost(new, seed)]
    (setting, n, limits), rows = STUDIES[study], []
    groups = [own for _, own in new.groupby(minority(new))]
    model = _fitted(setting, n, [40, list(STUDIES).index(study), seed], heldout=0)
    for kind, cap in limits.items():
        given: dict[str, Any] = {"side_effects": {kind: cap}} if kind == "bleed" else {kind: cap}
        for confidence in (None, 0.95) if kind == "harmed" else (None,):
            overall = model.refit(caps=(caps := acu.Caps(**given, confidence=confidence)))
            for by, fitted in ((False, overall), (True, overall.refit(caps=replace(caps, by="minority")))):
                policy = fitted.result_.policy
                worst = max(setting.truth(policy, own)[kind] for own in groups)
                used = {"used": setting.truth(policy, new)[kind] / cap, "worst group": worst / cap}
                rows.append({"kind": kind, "by": by, "certified": confidence is not None, **used})
    return rows


def _cost(new: pd.DataFrame, seed: int) -> dict[str, Any]:
    """Whether the interval holds what the folds' rules truly lose by a budget in each group."""
    setting, caps = Setting(**VARIED), acu.Caps(treated=0.3, by="minority")
    model = _fitted(setting, 2500, [41, seed], caps=caps)
    within, overall = (
        np.mean([setting.truth(policy, new)["gain"] for policy in own.result_.refits])
        for own in (model, model.refit(caps=replace(caps, by=None)))
    )
    cost = model.summary().capped_groups_cost
    assert cost is not None
    return {"cost": overall - within, "covered": cost.ci_lower <= overall - within <= cost.ci_upper}


def tables(rows: pd.DataFrame) -> dict[str, str]:
    def cells(words: str, own: pd.DataFrame, most: float) -> list[Any]:
        overall, by = own[own["by"] == 0], own[own["by"] == 1]
        shares = (
            overall["used"] > most,
            overall["used"],
            overall["worst group"] > most,
            by["worst group"] > most,
        )
        return [words, len(overall), *map(percent, shares), percent(by["worst group"])]

    plain, costs = rows[rows["certified"] == 0], rows[rows["study"] == COST]
    lines = [cells(words, plain[plain["kind"] == kind], 1.1) for kind, words in KINDS.items()]
    lines.append(cells("Harmed, certified", rows[rows["certified"] == 1], 1.0))
    heading = [
        "Cap, %",
        "Runs",
        "Broken",
        "Used",
        "Broken in a group",
        "The same with `by`",
        "Used with `by`",
    ]
    cost = f"The interval for the cost of `by` covered the truth in {percent(costs['covered'])}% of {len(costs)} runs."
    return {"caps": table(heading, lines), "cost of groups": cost}
