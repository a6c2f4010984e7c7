"""Whether held-out figures stay honest when the folds share one set of scores. Prints a table of docs/validation.md.

Each study is at the point where its goal is indifferent, so every split that a rule makes follows noise.
"""

import warnings
from contextlib import nullcontext
from typing import Any
from unittest import mock

import click
import numpy as np
import pandas as pd

import acupolicy as acu
from acupolicy.common.parallel import run_tasks
from acupolicy.rules.learning.planning import Plan
from measuring import print_heading, print_row
from simulations import overfitting
from simulations.hard_studies import truth

EFFECT, PEOPLE = 0.12, 4000
# Each rule, and the figure that it would flatter.
RULES: dict[str, tuple[dict[str, Any], str]] = {
    "Gain, default rule": ({}, "outcome_vs_never"),
    "Gain, paper's rule": ({"regularize": False}, "outcome_vs_never"),
    "Most harmed, loss 2": ({"utility": acu.Utility(loss=2)}, "harmed_upper"),
    "Most harmed, cap of 10%": ({"utility": None, "caps": acu.Caps(harmed=0.1)}, "harmed_upper"),
    "Least harmed, paper's rule": ({"regularize": False}, "harmed_lower"),
}


def one_run(options: dict[str, Any], task: tuple[str, int]) -> dict[str, Any]:
    name, run = task
    setting, seed = overfitting.SETTINGS[name], [options["seed"], list(overfitting.SETTINGS).index(name), run]
    data, people = (overfitting.draw(setting, n, [*seed, n], EFFECT) for n in (setting.rows, PEOPLE))
    model = acu.MinimaxPolicy(
        acu.Utility(cost=EFFECT), **setting.learners, repeats=1, random_state=run, n_jobs=1
    )
    row: dict[str, Any] = {"setting": name}
    with mock.patch.object(Plan, "shares_scores", False) if options["anew"] else nullcontext():
        model.fit(**overfitting.design(setting, data))
        for title, (changes, metric) in RULES.items():
            if "caps" in changes and run >= options["cap_runs"]:
                continue
            own = model.refit(**changes)
            treat = np.mean([policy.predict(people) for policy in own.result_.refits], axis=0)
            figure = own.summary().table.set_index(["sample", "metric"]).loc["held-out", metric]
            true = truth("", treat, people)[metric]
            row[title] = 100 * (figure["estimate"] - true)
            row[f"{title}, covered"] = figure["ci_lower"] - 1e-9 <= true <= figure["ci_upper"] + 1e-9
    return row


@click.command()
@click.argument("settings", nargs=-1, type=click.Choice(list(overfitting.SETTINGS)))
@click.option("--runs", default=200, help="For each setting.")
@click.option("--cap-runs", default=50, help="How many of them also learn under a cap, which is slower.")
@click.option("--anew", is_flag=True, help="Fit the scores anew in each fold, to compare.")
@click.option("--n-jobs", default=-1)
@click.option("--seed", default=0)
def main(settings: tuple[str, ...], runs: int, n_jobs: int, **options: Any) -> None:
    print_heading("Held-out less true, in points (SE)", *RULES, "Gain covered, %: default; paper's")
    for name in settings or overfitting.SETTINGS:
        tasks = [(name, run) for run in range(runs)]
        done = pd.DataFrame(run_tasks(one_run, options, tasks, n_jobs=n_jobs, where="processes"))
        errors = (
            f"{done[title].mean():+z.2f} ({done[title].sem():.2f})" if title in done else ""
            for title in RULES
        )
        covered = (f"{100 * done[f'{title}, covered'].mean():.1f}" for title in list(RULES)[:2])
        print_row(name, *errors, "; ".join(covered))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
