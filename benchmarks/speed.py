"""Whole fits and exact searches, beside their peers in the same run. Nothing else should run meanwhile.

It needs R with grf and policytree, and the packages pystreed and pycontree.
"""

import math
import subprocess
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import acupolicy as acu
import fits
from acupolicy.common.arrays import Floats
from acupolicy.study.binning import rank_values
from measuring import timed
from tables import table

FITS = {"1,000 rows": 1_000, "RHC": 0, "100,000 rows": 100_000, "1,000,000 rows": 1_000_000}
# Each has its depth, its bins and its peers. ConTree takes no weights, so its problem has only the rewards' signs.
SEARCHES: dict[str, tuple[int, int | None, tuple[str, ...]]] = {
    "Depth 2, every cut": (2, None, ("policytree",)),
    "Depth 3, 32 bins": (3, 32, ("policytree", "STreeD")),
    "Depth 3, every cut, signs only": (3, None, ("ConTree",)),
    "Depth 4, 8 bins": (4, 8, ("STreeD",)),
}


def tasks() -> list[dict[str, Any]]:
    return [{"job": name} for name in (*FITS, *SEARCHES)]


@cache
def _rhc_problem() -> tuple[Floats, Floats]:
    """The ten numeric covariates that matter most for the effect, and the symmetric rewards."""
    data = acu.load_rhc()
    numeric = list(data.iloc[:, 2:].select_dtypes("number").drop(columns="edu"))
    scores = acu.double_robust_scores(data, "rhc", "survived", good=1, features=numeric, top_k=10)
    return data[scores.features].to_numpy(float), np.asarray(acu.reward_matrix(scores))


def _solved(solver: str, X: Floats, rewards: Floats, depth: int, n_jobs: int = 1) -> tuple[float, float]:
    """The seconds, and the sum of rewards. X has ranks, so every solver tries the same cuts."""
    if solver == "policytree":
        with tempfile.TemporaryDirectory() as folder:
            files = [Path(folder, "X.csv"), Path(folder, "rewards.csv")]
            for file, matrix in zip(files, (X, rewards), strict=True):
                np.savetxt(file, matrix, delimiter=",")
            output = subprocess.check_output(
                ["Rscript", Path(__file__).with_name("policytree.R"), *files, str(depth)]
            )
        seconds, total = map(float, output.split())
        return seconds, total

    def search() -> Any:
        if solver != "ConTree":
            return acu.policy_tree(X, rewards, depth, solver=solver.lower(), max_bins=None, n_jobs=n_jobs)
        from pycontree import ConTree

        return ConTree(max_depth=depth).fit(X, rewards.argmax(axis=1))

    if solver == "native":
        search()  # Compiling is no part of the time.
    seconds, tree = timed(search)
    return seconds, float(rewards[np.arange(len(X)), tree.predict(X)].sum())


def run(job: str) -> list[dict[str, Any]]:
    if job in FITS:
        return [fits.race(FITS[job])]
    (depth, bins, peers), (values, rewards) = SEARCHES[job], _rhc_problem()
    X = np.column_stack([rank_values(own, bins)[1] for own in values.T]).astype(float)
    rewards = np.eye(2)[rewards.argmax(axis=1)] if "ConTree" in peers else rewards
    (two, optimum), (one, _) = (_solved("native", X, rewards, depth, n_jobs) for n_jobs in (2, 1))
    row = {"ours": two, "one thread": one}
    for peer in peers:
        row[peer], reached = _solved(peer, X, rewards, depth)
        if not math.isclose(reached, optimum, abs_tol=1e-6):
            raise RuntimeError(f"{job}: {peer} found {reached}, and we found {optimum}")
    return [row]


def seconds(value: float) -> str:
    return (
        ""
        if math.isnan(value)
        else f"over {fits.LIMIT}"
        if math.isinf(value)
        else f"{float(f'{value:.2g}'):g}"
    )


def tables(rows: pd.DataFrame) -> dict[str, str]:
    by_job, solvers = rows.set_index("job"), ["policytree", "STreeD", "ConTree"]
    whole = (
        [job, seconds(own["ours"]), f"{own['memory']:.1f}", *map(seconds, own[["grf", "EconML", "effects"]])]
        for job, own in by_job.loc[list(FITS)].iterrows()
    )
    searches = ([job, *map(seconds, by_job.loc[job, ["ours", "one thread", *solvers]])] for job in SEARCHES)
    peers = ["grf with policytree", "EconML's `DRPolicyTree`"]
    return {
        "fits": table(["Seconds", "Default fit", "Its peak GB", *peers, "A million people's effects"], whole),
        "searches": table(["Seconds", "Ours, two threads", "One thread", *solvers], searches),
    }
