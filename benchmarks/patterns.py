"""Bias of the average effect where covariates confound only together. Prints a table of docs/validation.md."""

import itertools

import click
import numpy as np
from lightgbm import LGBMClassifier

import acupolicy as acu
from acupolicy.common.parallel import run_tasks
from measuring import print_heading, print_row
from simulations import checklists, warned

SIZES = (4_000, 16_000)
TREES = LGBMClassifier(num_leaves=6, n_estimators=300, reg_lambda=5, n_jobs=1, verbose=-1)


def one_run(_: None, task: tuple[str, int, bool, int]) -> tuple[float, bool, bool]:
    """The effect's error, whether its interval holds the true 0, and whether any warning came."""
    pattern, n, with_trees, run = task
    learner = TREES if with_trees else None
    with warned() as notes:
        effect = acu.double_robust_scores(
            **checklists.study(pattern, n, [n, run]),
            outcome_learner=learner,
            propensity_learner=learner,
            repeats=1,
            n_jobs=1,
        ).ate()
    return effect.estimate, effect.ci_lower <= 0 <= effect.ci_upper, any(not note.is_notice for note in notes)


@click.command()
@click.argument("part", type=click.Choice(["report", "develop"]), default="report")
@click.option("--runs", default=20)
def main(part: str, runs: int) -> None:
    print_heading("Bias, points (covered; covered or warned)", "Rows", "Default", "LightGBM")
    patterns = checklists.DEVELOP if part == "develop" else checklists.PATTERNS | checklists.CHECKLISTS
    for pattern, n in itertools.product(patterns, SIZES):
        cells = []
        for with_trees in (False, True):
            tasks = [(pattern, n, with_trees, run) for run in range(runs)]
            # In processes, because threads share one record of warnings.
            errors, covered, warned = np.transpose(
                run_tasks(one_run, None, tasks, n_jobs=-1, where="processes")
            )
            cells.append(
                f"{100 * errors.mean():+z.1f} ({covered.sum():.0f}; {np.maximum(covered, warned).sum():.0f})"
            )
        print_row(pattern, f"{n:,}", *cells)


if __name__ == "__main__":
    main()
