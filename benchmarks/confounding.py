"""Coverage and learning with a hidden confounder of known strength. Prints tables of docs/validation.md."""

import warnings
from collections.abc import Callable
from typing import Any

import click
import numpy as np
import pandas as pd

import acupolicy as acu
from acupolicy.common.parallel import run_tasks
from measuring import print_heading, print_row
from simulations import hidden_causes as hidden

ROWS, CAP = 4000, 0.12
FIGURES = {
    "effect": "Effect",
    "outcome_vs_never": "Against nobody",
    "outcome_vs_always": "Against everybody",
    "harmed": "Harmed",
    "missed": "Missed",
    "loss_vs_never": "Loss, never",
    "loss_vs_always": "Loss, always",
    "loss_vs_oracle": "Loss, oracle",
}
RULES: dict[str, Callable[[float], dict[str, Any]]] = {
    "Plain": lambda _: {},
    "Regularized": lambda _: {"regularize": True},
    "Under it": lambda strength: {"confounding": strength},
    "Under it, regularized": lambda strength: {"confounding": strength, "regularize": True},
}


def one_run(seed: int, task: tuple[str, int]) -> dict[Any, Any]:
    setting, run = task
    strength, _ = hidden.SETTINGS[setting]
    data = hidden.draw(setting, ROWS, [0, seed, list(hidden.SETTINGS).index(setting), run])
    model = acu.MinimaxPolicy(
        comparator="never", regularize=False, random_state=run, repeats=1, n_jobs=1
    ).fit(**hidden.design(data))
    truth, judged = (
        hidden.truth(setting, model.result_.refits),
        acu.sensitivity(model, confounding=[1, strength]),
    )
    row: dict[Any, Any] = {"setting": setting}
    for at, summary in zip((1, "true"), judged.summaries, strict=True):
        row |= {(at, name): held for name, held in hidden.covered(summary, truth).items()}
    alone = model.refit(heldout=0)
    for name, options in RULES.items():
        rule = alone.refit(**options(strength)).policy_
        row["gain", name] = hidden.truth(setting, [rule])["outcome_vs_never"]
    capped = alone.refit(caps=acu.Caps(harmed=CAP, confidence=0.95))
    for at, fitted in ((1, capped), ("true", capped.refit(confounding=strength))):
        done = hidden.truth(setting, [fitted.policy_])
        row |= {("broken", at): done["harmed_upper"] > CAP, ("treated", at): done["treated"]}
    return row


@click.command()
@click.option("--runs", default=100, help="For each setting.")
@click.option("--seed", default=0)
@click.option("--n-jobs", default=-1)
def main(runs: int, seed: int, n_jobs: int) -> None:
    tasks = [(setting, run) for run in range(runs) for setting in hidden.SETTINGS]
    done = run_tasks(
        one_run, seed, tasks, n_jobs=n_jobs, label="Simulating", progress=True, where="processes"
    )
    groups = pd.DataFrame(done).groupby("setting", sort=False)

    def percent(values: Any) -> str:
        return f"{100 * np.mean(values):z.1f}"

    print_heading("Covered, %", "Judged at", *FIGURES.values())
    for setting, own in groups:
        for at, shown in ((1, 1), ("true", hidden.SETTINGS[setting][0])):
            print_row(setting, f"{shown:g}", *(percent(own[at, name]) for name in FIGURES))
    print_heading("True gain, points (% of runs below 0)", *RULES)
    for setting, own in groups:
        gains = (own["gain", name] for name in RULES)
        print_row(setting, *(f"{100 * gain.mean():+z.2f} ({100 * (gain < 0).mean():.0f})" for gain in gains))
    print_heading("Certified, %", "Broken at 1", "Treated at 1", "Broken under it", "Treated under it")
    for setting, own in groups:
        print_row(setting, *(percent(own[name, at]) for at in (1, "true") for name in ("broken", "treated")))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
