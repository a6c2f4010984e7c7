"""Time and memory of a default fit, and of its peers in the same run. Prints tables of docs/speed.md."""

import json
import multiprocessing
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np
import pandas as pd
from scipy.special import expit

from measuring import in_child, print_heading, print_row

HERE = Path(__file__).parent
AFTER_TREATMENT = [
    "X",
    "ptid",
    "sadmdte",
    "dschdte",
    "dthdte",
    "lstctdte",
    "death",
    "t3d30",
    "adld3p",
    "urin1",
]

# The nearest job in EconML: three folds, boosted stumps and a greedy tree, with no held-out evaluation.
ECONML = """
import sys, time, pandas as pd
from econml.policy import DRPolicyTree
from lightgbm import LGBMClassifier, LGBMRegressor
data, stumps = pd.read_csv(sys.argv[1]), dict(num_leaves=2, n_estimators=300, verbose=-1)
outcome, treatment = data.pop("outcome"), data.pop("treatment")
learners = dict(model_regression=LGBMRegressor(**stumps), model_propensity=LGBMClassifier(**stumps))
began = time.perf_counter()
DRPolicyTree(**learners, cv=3, max_depth=2).fit(outcome, treatment, X=data.fillna(0))
print(time.perf_counter() - began)
"""


class Job(NamedTuple):
    """``rows`` are simulated, or None for RHC."""

    title: str
    rows: int | None
    continuous: bool = False


JOBS = {
    "1k": Job("1,000 rows", 1_000),
    "6k": Job("6,000 rows", 6_000),
    "rhc": Job("RHC", None),
    "100k": Job("100,000 rows", 100_000),
    "1m": Job("1,000,000 rows", 1_000_000),
    "6k-continuous": Job("6,000 rows, continuous", 6_000, continuous=True),
    "100k-continuous": Job("100,000 rows, continuous", 100_000, continuous=True),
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


def write_files(folder: Path, job: Job, rhc: str | None) -> str:
    """The study, and a copy in numbers alone for the peers. Returns its true effect, if that is known."""
    study, truth = folder / "study.csv", ""
    if job.rows:
        truth = f"{write_study(study, job.rows, job.continuous):.4f}"
    else:
        data = pd.read_csv(rhc).drop(columns=AFTER_TREATMENT)
        roles = {"treatment": 1 * (data.pop("swang1") == "RHC"), "outcome": 1 * (data.pop("dth30") == "No")}
        data.assign(**roles).to_csv(study, index=False)
    numbers = pd.get_dummies(pd.read_csv(study), dtype=int)
    last = {name: numbers.pop(name) for name in ("treatment", "outcome")}
    numbers.set_axis(range(numbers.shape[1]), axis=1).assign(**last).to_csv(
        folder / "numbers.csv", index=False
    )
    return truth


def ours(folder: Path, job: Job, checkout: Path) -> tuple[float, float, dict[str, float]]:
    """Seconds, peak GB and the average effect."""
    command = [sys.executable, HERE / "one_fit.py", folder / "study.csv", "higher" if job.continuous else 1]
    _, memory, output = in_child(command, PYTHONPATH=str(checkout))
    found = json.loads(output)
    return found["seconds"], memory, found["ate"]


def peer(command: list[str | Path], limit: float) -> str:
    """A peer prints its own seconds. The limit also covers its start and its reading of the file."""
    try:
        done = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True, timeout=limit)
    except subprocess.TimeoutExpired:
        return f"stopped at {limit:g} s"
    return f"{float(done.stdout):.3g} s"


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(JOBS)))
@click.option(
    "--rhc", type=click.Path(exists=True), help="The study's rhc.csv. Without it, that row is left out."
)
@click.option("--peers/--no-peers", default=True, help="They need R with grf and policytree.")
@click.option("--limit", default=120.0, help="Seconds after which a peer is stopped.")
@click.option(
    "--checkout", type=click.Path(exists=True, path_type=Path), help="Another one, to time beside this."
)
def main(names: tuple[str, ...], rhc: str | None, peers: bool, limit: float, checkout: Path | None) -> None:
    """Time the jobs named, or all."""
    jobs = [job for name, job in JOBS.items() if name in (names or JOBS) and (job.rows or rhc)]
    others = ["grf with policytree", "EconML"] if peers else []
    print_heading(
        "Study", "Default fit", "Effect (SE)", "True effect", *others, *["Other checkout"] * bool(checkout)
    )
    for job in jobs:
        with tempfile.TemporaryDirectory() as temporary:
            folder = Path(temporary)
            # Another process writes them, because a child's peak memory starts from its parent's.
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                truth = pool.submit(write_files, folder, job, rhc).result()
            seconds, memory, effect = ours(folder, job, HERE.parent)
            cells = [
                f"{seconds:.3g} s, {memory:.2f} GB",
                "{estimate:.4f} ({std_error:.4f})".format(**effect),
                truth,
            ]
            if peers:
                cells.append(peer(["Rscript", HERE / "grf_policytree.R", folder / "numbers.csv"], limit))
                cells.append(
                    peer([sys.executable, "-W", "ignore", "-c", ECONML, folder / "numbers.csv"], limit)
                )
            if checkout:
                before, memory, _ = ours(folder, job, checkout)
                cells.append(f"{before:.3g} s, {memory:.2f} GB; ratio {seconds / before:.2f}")
            print_row(job.title, *cells)


if __name__ == "__main__":
    main()
