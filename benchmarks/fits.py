"""Time and memory of the command `acupolicy fit` and of its peers. Prints tables of docs/speed.md."""

import json
import multiprocessing
import statistics
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd
from scipy.special import expit

from measuring import in_child, print_heading, print_row

ROLES = ["--treatment", "treatment", "--outcome", "outcome", "--adjust", "all"]
RHC_ROLES = ["--treatment", "swang1", "--treated", "RHC", "--outcome", "dth30", "--good", "No", "--exclude"]
RHC_ROLES += ["X,ptid,sadmdte,dschdte,dthdte,lstctdte,death,t3d30,adld3p,urin1"]
# A job runs no more often than this, and not again once it has taken so many seconds in all.
MAX_RUNS, ENOUGH_SECONDS = 5, 45

# The nearest job in EconML: three folds, boosted stumps and a greedy tree, with no held-out evaluation.
PEER = """
import sys, pandas as pd
from econml.policy import DRPolicyTree
from lightgbm import LGBMClassifier, LGBMRegressor
data, stumps = pd.read_csv(sys.argv[1]), dict(num_leaves=2, n_estimators=300, verbose=-1)
outcome, treatment = data.pop("outcome"), data.pop("treatment")
learners = dict(model_regression=LGBMRegressor(**stumps), model_propensity=LGBMClassifier(**stumps))
model = DRPolicyTree(**learners, cv=3, max_depth=2)
model.fit(outcome, treatment, X=pd.get_dummies(data.fillna(0), dtype=float))
"""


@dataclass(frozen=True)
class Job:
    """``rows`` are simulated, or None for RHC. A ``first`` run finds no compiled kernels."""

    title: str
    rows: int | None
    first: bool = False
    continuous: bool = False


JOBS = {
    "first": Job("160 rows, first run ever", 160, first=True),
    "160": Job("160 rows, later", 160),
    "rhc": Job("RHC", None),
    "6k": Job("6,000 x 20", 6_000),
    "6k-continuous": Job("6,000 x 20, continuous", 6_000, continuous=True),
    "100k": Job("100,000 x 20", 100_000),
    "100k-continuous": Job("100,000 x 20, continuous", 100_000, continuous=True),
    "1m": Job("1,000,000 x 20", 1_000_000),
}


def write_study(path: Path, n: int, continuous: bool) -> float:
    """A confounded study of 17 numbers (one with gaps) and 3 categories. Returns its true average effect."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(17, n)).round(4)
    data = pd.DataFrame({f"x{j}": values for j, values in enumerate(x)})
    data["x16"] = data["x16"].mask(rng.random(n) < 0.1)
    for name, levels in {"sex": 2, "region": 5, "disease": 12}.items():
        data[name] = rng.choice([f"{name} {level}" for level in range(levels)], n)
    outlook = 0.5 * x[0] - 0.4 * x[1] + 0.1 * x[2:8].sum(axis=0)
    m0, m1 = expit(outlook), expit(outlook + 0.6 * x[2] + 0.5 * (data["region"] == "region 1"))
    treatment = rng.random(n) < expit(0.5 * x[0] + 0.3 * x[3] - 0.3 * x[8])
    own = np.where(treatment, m1, m0)
    outcome = (own + rng.normal(0, 0.45, n)).round(4) if continuous else (rng.random(n) < own).astype(int)
    data.assign(treatment=treatment.astype(int), outcome=outcome).to_csv(path, index=False)
    return float(np.mean(m1 - m0))


def written_apart(path: Path, job: Job) -> float:
    """By another process, because a child's peak memory starts from its parent's."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(write_study, path, job.rows or 0, job.continuous).result()


def fit_with(arguments: list[Any], kernels: Path) -> tuple[float, float, str]:
    """Python's files stay compiled, as an installed package's do."""
    command = [sys.executable, "-m", "acupolicy", "fit", *arguments, "--json"]
    compiled = {"PYTHONPYCACHEPREFIX": str(kernels.parent / "python"), "PYTHONDONTWRITEBYTECODE": ""}
    return in_child(command, NUMBA_CACHE_DIR=str(kernels), **compiled)


def measure(arguments: list[Any], first: bool, folder: Path) -> tuple[float, float, str]:
    """The median seconds, the peak memory and the output."""
    runs: list[tuple[float, float, str]] = []
    while len(runs) < MAX_RUNS and sum(run[0] for run in runs) < ENOUGH_SECONDS:
        runs.append(fit_with(arguments, folder / (f"empty-{len(runs)}" if first else "kernels")))
    return statistics.median(run[0] for run in runs), max(run[1] for run in runs), runs[0][2]


def warm_up(folder: Path) -> None:
    """Compile Python's files and the kernels. A time limit makes even a small search use the kernels."""
    written_apart(file := folder / "small.csv", Job("", 2_000))
    fit_with([file, *ROLES, "--good", 1, "--heldout", 0, "--time-limit", 600], folder / "kernels")


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(JOBS)))
@click.option(
    "--rhc", type=click.Path(exists=True), help="The study's rhc.csv. Without it, that row is left out."
)
@click.option("--econml", is_flag=True, help="Also race EconML on the large binary studies.")
def main(names: tuple[str, ...], rhc: str | None, econml: bool) -> None:
    """Time the jobs named, or all."""
    if "rhc" in names and rhc is None:
        raise click.UsageError("The job rhc needs --rhc FILE.")
    jobs = [job for name, job in JOBS.items() if name in (names or JOBS) and (job.rows or rhc)]
    binary, beside_peer = {}, []
    with tempfile.TemporaryDirectory() as temporary:
        folder, file = Path(temporary), Path(temporary, "study.csv")
        warm_up(folder)
        print_heading("Job", "Time, memory", "Over a binary fit", "Effect (SE); truth")
        for job in jobs:
            truth = f"; {written_apart(file, job):.4f}" if job.rows else ""
            arguments = (
                [file, *ROLES, "--good", "higher" if job.continuous else 1] if job.rows else [rhc, *RHC_ROLES]
            )
            new = measure(arguments, job.first, folder)
            if not job.continuous:
                binary[job.rows] = new[0]
            print_row(
                job.title,
                _cost(new),
                f"{new[0] / binary[job.rows]:.2f}" if job.continuous and job.rows in binary else "",
                "{estimate:.4f} ({std_error:.4f})".format(**json.loads(new[2])["ate"]) + truth,
            )
            if econml and not job.continuous and (job.rows or 0) >= 100_000:
                quick = fit_with([*arguments, "--heldout", 0], folder / "kernels")
                peer = in_child([sys.executable, "-W", "ignore", "-c", PEER, file])
                beside_peer.append((job.title, _cost(quick), _cost(peer)))
    if beside_peer:
        print_heading("Job", "With `--heldout 0`", "EconML's `DRPolicyTree`")
        for row in beside_peer:
            print_row(*row)


def _cost(run: tuple[float, float, str]) -> str:
    return f"{run[0]:.{2 if run[0] < 10 else 1}f} s, {run[1]:.2f} GB"


if __name__ == "__main__":
    main()
