"""The average effect alone, in the settings of validation.py. Prints a table of docs/validation.md."""

from typing import Any

import click
import numpy as np
import pandas as pd

import acupolicy as acu
from acupolicy.common.parallel import run_tasks
from measuring import print_heading, print_row
from simulations import lossy_studies, several_arms, warned
from validation import PEOPLE, ROWS, SETTINGS, source_of


def one_run(seed: int, task: tuple[str, int]) -> dict[str, Any]:
    """With several arms, it is the first arm's effect."""
    setting, run = task
    source = source_of(setting)
    study = source.design(setting, source.draw(setting, ROWS, seed=[0, seed, SETTINGS.index(setting), run]))
    with warned() as notes:
        scores = acu.double_robust_scores(
            **study, **lossy_studies.learners(setting), random_state=run, repeats=1, n_jobs=1
        )
    people = source.population(setting).iloc[:PEOPLE]
    if source is several_arms:
        effect, means = scores.ate(arm=several_arms.ARMS[1]), several_arms.means(people)
    else:
        effect, means = scores.ate(), people[["m0", "m1"]].to_numpy()
    truth = np.mean(means[:, 1] - means[:, 0])
    return {
        "setting": setting,
        "error": (effect.estimate - truth) * (1 if setting == "continuous" else 100),
        "covered": effect.ci_lower <= truth <= effect.ci_upper,
        "doubted": any(note.doubt for note in notes),
    }


@click.command()
@click.argument("settings", nargs=-1, type=click.Choice(SETTINGS))
@click.option("--runs", default=60)
@click.option("--seed", default=7)
def main(settings: tuple[str, ...], runs: int, seed: int) -> None:
    tasks = [(setting, run) for run in range(runs) for setting in settings or SETTINGS]
    done = run_tasks(one_run, seed, tasks, n_jobs=-1, label="Simulating", progress=True, where="processes")
    print_heading("Setting", "Studies", "Error (SE)", "Covered, %", "Doubted, %")
    for setting, own in pd.DataFrame(done).groupby("setting", sort=False):
        shares = (f"{100 * own[name].mean():.1f}" for name in ("covered", "doubted"))
        print_row(setting, len(own), f"{own['error'].mean():+z.2f} ({own['error'].sem():.2f})", *shares)


if __name__ == "__main__":
    main()
