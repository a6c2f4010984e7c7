"""The average effect on public benchmarks with known truth. Prints a table of docs/validation.md.

IHDP is Hill's (2011) surface B, as EconML ships it. ACIC is the ten studies of the 2016 challenge (Dorie et al., 2019)
that the package causallib ships, and is left out without it.
"""

import importlib.util
import warnings
from typing import Any

import click
import pandas as pd

import acupolicy as acu
from acupolicy.common.parallel import run_tasks
from measuring import print_heading, print_row


def study(name: str, run: int) -> tuple[Any, Any, Any, float]:
    if name == "IHDP":
        from econml.data.dgps import ihdp_surface_B

        outcome, treatment, X, effects = ihdp_surface_B(random_state=run)
        return X, treatment, outcome, effects.mean()
    from causallib.datasets import load_acic16

    data = load_acic16(instance=run + 1)
    return data.X, data.a, data.y, (data.po["1"] - data.po["0"]).mean()


def one_run(_: None, task: tuple[str, str | None, int]) -> dict[str, Any]:
    name, learner, run = task
    X, treatment, outcome, truth = study(name, run)
    model = acu.MinimaxPolicy(
        depth=0,
        regularize=False,
        top_k=1000,
        outcome_learner=learner,
        propensity_learner=learner,
        heldout=0,
        repeats=1,
        n_jobs=1,
    )
    summary = model.fit(X, treatment, outcome, good="higher").summary()
    covered, doubted = (
        summary.ate.ci_lower <= truth <= summary.ate.ci_upper,
        any(note.doubt for note in model.result_.notes),
    )
    row = {"study": name, "learner": learner or "default", "error": abs(summary.ate.estimate - truth)}
    return row | {"covered": covered, "doubted": doubted, "either": covered or doubted}


@click.command()
@click.option("--runs", default=40, help="Of IHDP.")
def main(runs: int) -> None:
    sizes = {"IHDP": runs} | ({"ACIC 2016": 10} if importlib.util.find_spec("causallib") else {})
    tasks = [
        (name, learner, run) for name in sizes for learner in (None, "stumps") for run in range(sizes[name])
    ]
    done = pd.DataFrame(
        run_tasks(one_run, None, tasks, n_jobs=-1, label="Fitting", progress=True, where="processes")
    )
    print_heading("Benchmark", "Learner", "Studies", "Mean absolute error", "Covered", "Doubted", "Either")
    for (name, learner), own in done.groupby(["study", "learner"], sort=False):
        print_row(
            name,
            learner,
            len(own),
            f"{own['error'].mean():.3f}",
            *own[["covered", "doubted", "either"]].sum(),
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
