"""How often the intervals of a default fit cover the truth, in simulated studies of many designs."""

from functools import cache
from typing import Any

import numpy as np
import pandas as pd

import acupolicy as acu
from acupolicy.common.arrays import Floats
from simulations import hard_studies, lossy_studies, several_arms, side_effect_studies, undersampled
from tables import mean, percent, table

ROWS, PEOPLE, RUNS = 2000, 20_000, 150
SETTINGS = {
    "trial": "Trial",
    "no effect": "Trial with no effect",
    "clusters": "100 randomised clusters",
    "few clusters": "12 randomised clusters",
    "censoring": "A third censored",
    "dropout by arm": "Missing outcomes",
    "confounded": "Confounded",
    "loss 1.5": "Confounded, `loss=1.5`",
    "interactions": "Confounded by interactions",
    "poor overlap": "Poor overlap",
    "1.5% outcome": "A 1.5% outcome",
    "weights": "Sampling weights",
    "continuous": "Continuous outcome",
    "three arms": "Three arms",
}
FIGURES = {
    "effect": "Average effect",
    "held-out": "Held-out gain",
    "corrected": "Corrected gain",
    "harmed": "Range harmed",
    "person": "A person's effect",
    "headroom": "Headroom",
}
OTHERS = {
    "case-control": "Average effect in a case-control sample",
    "extra:bleed": "Extra cases of a side effect",
    "outcome_vs_current": "Gain over care as it was given",
}


def tasks() -> list[dict[str, Any]]:
    return [
        {"setting": name, "seed": seed}
        for seed in range(RUNS)
        for name in (*SETTINGS, "case-control", "side effects")
    ]


def source_of(setting: str) -> Any:
    return next(own for own in (hard_studies, lossy_studies, several_arms) if setting in own.SETTINGS)


def utility_of(setting: str) -> acu.Utility:
    return acu.Utility(loss=1.5 if setting == "loss 1.5" else 1.0)


@cache
def population(setting: str) -> tuple[pd.DataFrame, Floats]:
    """New people's covariates, and their true means ``[row, arm]``."""
    people = source_of(setting).population(setting).iloc[:PEOPLE]
    means = several_arms.means(people)[:, :3] if setting == "three arms" else people[["m0", "m1"]].to_numpy()
    return people.filter(regex=r"^x\d"), means


def best_gain(X: pd.DataFrame, means: Floats, utility: acu.Utility) -> float:
    """Of the best tree of depth 2 over the best single arm. It has four times the cuts that a fit has."""
    rewards = np.asarray(acu.reward_matrix(acu.Scores(gammas=means, means=means), utility))
    best = acu.policy_tree(X, rewards, max_bins=128, n_jobs=1).predict(X)
    return float(rewards[np.arange(len(X)), best].mean() - rewards.mean(axis=0).max())


@cache
def _true_headroom(setting: str) -> float:
    return best_gain(*population(setting), utility_of(setting))


def _holds(figure: Any, truth: float) -> bool:
    return bool(figure.ci_lower - 1e-12 <= truth <= figure.ci_upper + 1e-12)


def run(setting: str, seed: int) -> list[dict[str, Any]]:
    if setting not in SETTINGS:
        return [_case_control(seed) if setting == "case-control" else _side_effects(seed)]
    source, (people, means) = source_of(setting), population(setting)
    data = source.draw(setting, ROWS, seed=[40, list(SETTINGS).index(setting), seed])
    model = acu.MinimaxPolicy(utility_of(setting), n_jobs=1).fit(**source.design(setting, data))
    summary, effects = model.summary(), means - means[:, :1]
    figures = pd.concat([summary.table, summary.this_rule]).set_index(["sample", "metric"])

    def shares(policies: list[Any]) -> Floats:
        return np.asarray(np.mean([np.eye(len(means.T))[own.predict(people)] for own in policies], axis=0))

    refits, returned = shares(model.result_.refits), shares([model.policy_])
    gains = {"held-out": refits, "corrected": returned, "in-sample": returned}
    effect = next(iter(summary.effects.values()))
    row = {
        "effect": _holds(effect, effects[:, 1].mean()),
        "effect error": effect.estimate - effects[:, 1].mean(),
    }
    for sample, given in gains.items():
        truth, figure = (given * effects).sum(axis=1).mean(), figures.loc[sample, "outcome_vs_never"]
        row |= {sample: _holds(figure, truth), f"{sample} error": figure.estimate - truth}
    true = (several_arms if source is several_arms else hard_studies).truth(
        setting, refits if source is several_arms else refits[:, 1], source.population(setting).iloc[:PEOPLE]
    )
    least, most = (figures.loc["held-out", f"harmed_{end}"] for end in ("lower", "upper"))
    each, own = model.predict_effects(people[:2000]), effects[:2000, 1:].ravel()
    return [
        row
        | {
            "harmed": least.ci_lower - 1e-12 <= true["harmed_lower"]
            and true["harmed_upper"] <= most.ci_upper + 1e-12,
            "person": ((each["ci_lower"] <= own) & (own <= each["ci_upper"])).mean(),
            "headroom": summary.headroom >= _true_headroom(setting),
            "doubted": any(note.doubt for note in model.result_.notes),
            "advice": summary.recommendation.kind,
            "arm": summary.recommendation.arm,
        }
    ]


def _case_control(seed: int) -> dict[str, Any]:
    setting = "deaths, confounded"
    effect = acu.double_robust_scores(**undersampled.study(setting, [40, seed]), n_jobs=1).ate()
    return {"case-control": _holds(effect, undersampled.true_effect(setting))}


def _side_effects(seed: int) -> dict[str, Any]:
    model = acu.MinimaxPolicy(n_jobs=1).fit(
        **side_effect_studies.study("confounded", ROWS, [40, seed], price=1.0)
    )
    people = side_effect_studies.population()
    shares = np.mean([np.eye(2)[own.predict(people)] for own in model.result_.refits], axis=0)
    truth = side_effect_studies.truth("confounded", shares, price=1.0)
    figures = model.summary().table.set_index(["sample", "metric"])
    return {name: _holds(figures.loc["held-out", name], truth[name]) for name in OTHERS if name in truth}


def coverage(rows: pd.DataFrame) -> pd.DataFrame:
    """In percent, for each setting and figure."""
    return 100 * rows.groupby("setting")[list(FIGURES)].mean().loc[list(SETTINGS)]


def tables(rows: pd.DataFrame) -> dict[str, str]:
    by_setting = {words: rows[rows["setting"] == name] for name, words in SETTINGS.items()}
    covered = [[words, *(percent(own[name]) for name in FIGURES)] for words, own in by_setting.items()]
    covered.append(["**All**", *(percent(rows[name]) for name in FIGURES)])
    errors = ["effect error", "held-out error", "corrected error", "in-sample error"]
    shown = (SETTINGS[name] for name in ("trial", "no effect", "confounded", "interactions"))
    return {
        "coverage": table(["Covered, %", *FIGURES.values()], covered),
        "other coverage": table(
            ["Figure", "Covered, %"], ([words, percent(rows[name])] for name, words in OTHERS.items())
        ),
        "bias": table(
            ["Mean error, points", "Average effect", "Held-out gain", "Corrected gain", "In-sample gain"],
            ([words, *(mean(100 * by_setting[words][name]) for name in errors)] for words in shown),
        ),
    }
