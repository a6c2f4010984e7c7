"""Where adjustment fails: treatment that follows a checklist, and a confounder that nobody recorded."""

from typing import Any

import pandas as pd

import acupolicy as acu
from simulations import checklists, warned
from simulations import hidden_causes as hidden
from tables import mean, percent, table

CHECKLIST_ROWS, HIDDEN_ROWS, RUNS = (2_000, 16_000), 6_000, 8
HIDDEN = ("hidden 2", "harm hidden")


def tasks() -> list[dict[str, Any]]:
    found = [
        (name, rows, run) for run in range(RUNS) for name in checklists.CHECKLISTS for rows in CHECKLIST_ROWS
    ]
    found += [(name, HIDDEN_ROWS, run) for run in range(3 * RUNS) for name in HIDDEN]
    return [dict(zip(("setting", "rows", "seed"), own, strict=True)) for own in found]


def run(setting: str, rows: int, seed: int) -> list[dict[str, Any]]:
    if setting in HIDDEN:
        return [_hidden(setting, rows, seed)]
    with warned() as notes:
        effect = acu.double_robust_scores(**checklists.study(setting, rows, [rows, seed]), n_jobs=1).ate()
    covered = effect.ci_lower <= 0 <= effect.ci_upper
    return [
        {"error": effect.estimate, "covered": covered, "warned": any(not note.is_notice for note in notes)}
    ]


def _hidden(setting: str, rows: int, seed: int) -> dict[str, Any]:
    strength, data = hidden.SETTINGS[setting][0], hidden.draw(setting, rows, [3, HIDDEN.index(setting), seed])
    plain = acu.MinimaxPolicy(comparator="never", heldout=0, n_jobs=1).fit(**hidden.design(data))
    row: dict[str, Any] = {}
    for name, model in {"plain": plain, "allowing": plain.refit(confounding=strength)}.items():
        truth, effect = hidden.truth(setting, [model.policy_]), model.summary().ate
        row[f"covered {name}"] = effect.ci_lower <= truth["effect"] <= effect.ci_upper
        row[f"gain {name}"] = truth["outcome_vs_never"]
    return row


def tables(rows: pd.DataFrame) -> dict[str, str]:
    is_hidden = rows["setting"].isin(HIDDEN)
    by_size = (
        [f"{size:,}", len(own), mean(100 * own["error"]), percent(own["covered"]), percent(own["warned"])]
        for size, own in rows[~is_hidden].groupby("rows")
    )
    words = dict(zip(HIDDEN, ("Helps half, and harms half", "Harms all, but seems to help"), strict=True))
    by_setting = (
        [words[name], len(own)]
        + [percent(own[f"covered {way}"]) for way in ("plain", "allowing")]
        + [mean(100 * own[f"gain {way}"]) for way in ("plain", "allowing")]
        for name, own in rows[is_hidden].groupby("setting")
    )
    heading = [
        "Treatment",
        "Runs",
        "Effect covered, %",
        "With `confounding=2`",
        "Rule's true gain",
        "With `confounding=2`",
    ]
    return {
        "checklists": table(["Rows", "Runs", "Bias, points", "Covered, %", "Warned, %"], by_size),
        "hidden": table(heading, by_setting),
    }
