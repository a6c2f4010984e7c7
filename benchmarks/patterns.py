"""Bias of the average effect where covariates confound only together. Prints a table of docs/validation.md."""

import itertools
from collections.abc import Callable
from typing import Any

import click
import numpy as np
from lightgbm import LGBMClassifier
from scipy import special

import acupolicy as acu
from acupolicy.common.notes import collecting
from acupolicy.common.parallel import run_tasks
from measuring import print_heading, print_row

# Log odds of both treatment and outcome, from four fair flags and four normal measurements.
PATTERNS: dict[str, Callable[[Any, Any], Any]] = {
    "Three flags are all present": lambda flags, x: 2.5 * flags[:3].prod(axis=0) - 0.7,
    "Two flags interact, in reverse above a cut": lambda flags, x: (
        0.9 * np.sign(x[0]) * (-1) ** flags[:2].sum(axis=0)
    ),
    "Three measurements are all high": lambda flags, x: 3.0 * (x[:3] > 0).all(axis=0) - 0.5,
    "Two of four measurements are high": lambda flags, x: 2.5 * ((x > 0.5).sum(axis=0) >= 2) - 1,
    "Two measurements are each in a band": lambda flags, x: (
        3.0 * ((abs(x[0] - 0.5) < 0.4) & (abs(x[1]) < 0.8)) - 0.5
    ),
}
SIZES = (4_000, 16_000)
TREES = LGBMClassifier(num_leaves=6, n_estimators=300, reg_lambda=5, n_jobs=1, verbose=-1)


def one_run(_: None, task: tuple[str, int, bool, int]) -> tuple[float, bool, bool]:
    """The effect's error, whether its interval holds the true 0, and whether any warning came."""
    pattern, n, with_trees, run = task
    rng = np.random.default_rng([n, run])
    flags, x = 1.0 * (rng.random((4, n)) < 0.5), rng.normal(size=(4, n))
    treatment, outcome = rng.random((2, n)) < special.expit(PATTERNS[pattern](flags, x))
    learner = TREES if with_trees else None
    with collecting() as notes:
        effect = acu.double_robust_scores(
            np.vstack([flags, x]).T,
            treatment,
            outcome,
            outcome_learner=learner,
            propensity_learner=learner,
            repeats=1,
            n_jobs=1,
        ).ate()
    return effect.estimate, effect.ci_lower <= 0 <= effect.ci_upper, any(not note.quiet for note in notes)


@click.command()
@click.option("--runs", default=20)
def main(runs: int) -> None:
    print_heading("Bias, points (covered; warned)", "Rows", "Default", "LightGBM")
    for pattern, n in itertools.product(PATTERNS, SIZES):
        cells = []
        for with_trees in (False, True):
            tasks = [(pattern, n, with_trees, run) for run in range(runs)]
            # In processes, because threads share one record of warnings.
            errors, covered, warned = np.transpose(
                run_tasks(one_run, None, tasks, n_jobs=-1, where="processes")
            )
            cells.append(f"{100 * errors.mean():+z.1f} ({covered.sum():.0f}; {warned.sum():.0f})")
        print_row(pattern, f"{n:,}", *cells)


if __name__ == "__main__":
    main()
