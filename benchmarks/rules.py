"""Studies on real covariates with known effects: the rule's regret, each person's effect, the headroom, and power.

It needs R with grf. The defaults were tuned on the "develop" studies, and these are the "report" ones.
"""

import itertools
import math
from typing import Any

import numpy as np
import pandas as pd

import acupolicy as acu
from acic import EFFECT_HEADING, effect_cells
from intervals import best_gain
from peers import accuracy, peer_effects
from simulations.real_covariates import REPORT, Setting, draw
from tables import mean, percent, ratio, table

LOSSES, NEW_PEOPLE = (0.75, 1.0, 1.5), 1000
RULES = {"ours": "Default", "paper": "The paper's", "grf": "On grf's effects", "constant": "Best single arm"}
CONSTANT = ("none", "constant")


def tasks() -> list[dict[str, Any]]:
    designs = itertools.product(REPORT, (1000, 4000), (10, 30), (False, True))
    return [dict(zip(("kind", "rows", "covariates", "confounded"), own, strict=True)) for own in designs]


def _rewards(means: pd.DataFrame, loss: float) -> Any:
    return acu.reward_matrix(
        acu.Scores(gammas=means.to_numpy(), means=means.to_numpy()), acu.Utility(loss=loss)
    )


def _simple_limit(X: pd.DataFrame, scores: acu.Scores) -> float:
    """The in-sample optimum's gain, plus 1.645 standard errors of the whole study's effect."""
    rewards = scores.gammas - scores.gammas[:, :1]
    gains = rewards[:, 1] * acu.policy_tree(X, rewards, max_bins=32, n_jobs=1).predict(X)
    return float(
        gains.mean() - max(0, rewards[:, 1].mean()) + 1.645 * math.sqrt(np.mean(rewards[:, 1] ** 2) / len(X))
    )


def run(kind: str, rows: int, covariates: int, confounded: bool) -> list[dict[str, Any]]:
    people, means, study = draw(Setting("report", kind, rows, covariates, confounded, 0), seed=1)
    model, new = acu.MinimaxPolicy(heldout=0, n_jobs=1).fit(**study), people.iloc[:NEW_PEOPLE]
    peers, forest = peer_effects(study, new, 0)
    effects = {"ours": model.predict_effects(new, accept="range")} | peers
    row: dict[str, Any] = accuracy(effects, (means["m1"] - means["m0"])[:NEW_PEOPLE])

    models = {"ours": model, "paper": model.refit(regularize=False)}
    policies: dict[str, Any] = {name: acu.frontier(own, LOSSES).policies for name, own in models.items()}
    top = study["X"].iloc[:, forest["other"]["importance"].nlargest(10).index]
    policies["grf"] = [
        acu.policy_tree(top, _rewards(forest["fitted"], loss), max_bins=32, n_jobs=1) for loss in LOSSES
    ]
    for place, loss in enumerate(LOSSES):
        rewards = np.asarray(_rewards(means, loss))
        best = (
            acu.policy_tree(people, rewards, max_bins=32, n_jobs=1).predict(people) * rewards[:, 1]
        ).mean()
        for name, own in policies.items():
            row[f"regret {loss:g}: {name}"] = (
                best - (own[place].predict(people, accept="range") * rewards[:, 1]).mean()
            )
        row[f"regret {loss:g}: constant"] = best - max(0, rewards[:, 1].mean())
    summary = model.summary()
    row |= {f"splits: {name}": own.policy_.n_leaves > 1 for name, own in models.items()}
    row |= {"p: ours": summary.heterogeneity.p_value, "p: grf": forest["other"]["p_value"][0]}
    row |= {"headroom": summary.headroom, "simple limit": _simple_limit(study["X"], model.scores_)}
    return [row | {"true headroom": best_gain(people, means.to_numpy(), acu.Utility())}]


def regrets(rows: pd.DataFrame, rule: str, losses: tuple[float, ...] = LOSSES) -> pd.Series:
    """In points, averaged over the losses in each study."""
    return 100 * rows[[f"regret {loss:g}: {rule}" for loss in losses]].mean(axis=1)


def tables(rows: pd.DataFrame) -> dict[str, str]:
    sizes = {f"{size:,} rows": own for size, own in rows.groupby("rows")}
    by_size, varies = {"All": rows} | sizes, ~rows["kind"].isin(CONSTANT)

    def regret_cells(own: pd.DataFrame, losses: tuple[float, ...] = LOSSES) -> list[str]:
        each = {rule: regrets(own, rule, losses) for rule in RULES}
        return [
            *(mean(own, 2) for own in each.values()),
            *(ratio(each["ours"], each[rule]) for rule in ("paper", "grf")),
        ]

    regret = [[name, *regret_cells(own)] for name, own in by_size.items()]
    regret += [[f"`loss={loss:g}`", *regret_cells(rows, (loss,))] for loss in LOSSES]
    limits = ["true headroom", "headroom", "simple limit"]
    rooms = (
        [
            name,
            len(own),
            *(mean(100 * own[limit]) for limit in limits),
            percent(own["headroom"] >= own["true headroom"]),
        ]
        for name, own in (sizes | {"A constant effect of 5 points": rows[rows["kind"] == "constant"]}).items()
    )
    tests = (
        [
            name,
            len(own),
            *(percent(own[f"p: {who}"] <= 0.05) for who in ("ours", "grf")),
            percent(own["splits: ours"]),
        ]
        for name, own in {"Varies": rows[varies], "Does not vary": rows[~varies]}.items()
    )
    return {
        "regret": table(
            ["Regret, points", *RULES.values(), "Default over the paper's", "Over grf's"], regret
        ),
        "effects": table(
            ["Points", *EFFECT_HEADING], ([name, *effect_cells(own, 100, 1)] for name, own in by_size.items())
        ),
        "headroom": table(
            ["Points", "Studies", "True gain", "Headroom", "Simple limit", "Headroom held, %"], rooms
        ),
        "power": table(
            ["The effect", "Studies", "Our test rejects, %", "grf's `test_calibration`", "The rule splits"],
            tests,
        ),
    }
