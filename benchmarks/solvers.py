"""The built-in solver beside its peers, on the same data in the same run. Prints tables of docs/speed.md."""

import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd

import acupolicy as acu
from acupolicy.common.arrays import Floats
from acupolicy.studies.rhc import COMPARATORS, LOSSES
from acupolicy.studies.rhc_data import SOCIOECONOMIC
from acupolicy.study.binning import rank_values
from measuring import in_child, print_heading, print_row, timed

HERE = Path(__file__).resolve().parent
TABLES = ("problems", "actions", "rows", "compiling", "other")
LARGE = """
import sys, time, numpy as np, acupolicy as acu
rng, n = np.random.default_rng(0), int(sys.argv[1])
X, rewards = rng.normal(size=(n, 10)), np.zeros((n, 2))
rewards[:, 1] = rng.normal(size=n) + 0.1 * np.sign(X[:, 0] * X[:, 1])
times = []
for _ in range(4):
    began = time.perf_counter()
    tree = acu.policy_tree(X, rewards, 3, max_bins=32, solver=sys.argv[2], n_jobs=int(sys.argv[3]))
    times.append(time.perf_counter() - began)
print(np.median(times[1:]), rewards[:, 1] @ tree.predict(X))
"""
TASK = """
import pickle, sys, numpy as np, acupolicy as acu
from measuring import timed
with open(sys.argv[1], "rb") as file:
    X, rewards, depth, options = pickle.load(file)
seconds, tree = timed(lambda: acu.policy_tree(X, rewards, depth, **options))
print(seconds, rewards[np.arange(len(X)), tree.predict(X)].sum())
"""
EVERY_KERNEL = """
import numpy as np, acupolicy as acu
X, rewards = np.random.default_rng(0).normal(size=(2, 300, 2))
for bins in (8, None):
    for depth in (3, 4):
        acu.policy_tree(X, rewards, depth, max_bins=bins)
"""


def run_apart(program: str, *arguments: object, **environment: str) -> tuple[float, float, str]:
    """In a process of its own, which can import the benchmarks' helpers."""
    return in_child([sys.executable, "-c", program, *arguments], PYTHONPATH=str(HERE), **environment)


@dataclass(frozen=True, eq=False)
class Task:
    name: str
    X: Floats
    rewards: Floats
    depth: int
    max_bins: int | None
    peers: tuple[str, ...]
    min_node_size: int = 1

    def options(self, n_jobs: int) -> dict[str, Any]:
        return {"max_bins": self.max_bins, "min_node_size": self.min_node_size, "n_jobs": n_jobs}

    def ours(self, n_jobs: int) -> tuple[float, float]:
        """The built-in solver's seconds, and its sum of rewards."""
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder, "task.pickle")
            file.write_bytes(pickle.dumps((self.X, self.rewards, self.depth, self.options(n_jobs))))
            seconds, value = map(float, run_apart(EVERY_KERNEL + TASK, file)[2].split())
        return seconds, value

    def run(self, solver: str) -> tuple[float, float]:
        """A peer's seconds, and its sum of rewards."""
        if solver == "fastpolicytree":
            return self._in_r()
        seconds, tree = timed(
            lambda: acu.policy_tree(self.X, self.rewards, self.depth, solver=solver, **self.options(1))
        )
        return seconds, float(self.rewards[np.arange(len(self.X)), tree.predict(self.X)].sum())

    def _in_r(self) -> tuple[float, float]:
        ranks = np.column_stack([rank_values(values, self.max_bins)[1] for values in self.X.T])
        with tempfile.TemporaryDirectory() as folder:
            files = [Path(folder, "X.csv"), Path(folder, "rewards.csv")]
            for file, matrix in zip(files, (ranks, self.rewards), strict=True):
                np.savetxt(file, matrix, delimiter=",")
            output = in_child(["Rscript", HERE / "fastpolicytree.R", *files, self.depth, self.min_node_size])[
                2
            ]
        seconds, value = map(float, output.split()[-2:])
        return seconds, value


def tasks(X: Floats, gain: Floats, quick: bool) -> list[Task]:
    rng, fast = np.random.default_rng(0), ("fastpolicytree",)
    two = np.column_stack([0 * gain, gain])
    three = np.column_stack([two, rng.permutation(gain)])
    binary = rng.integers(0, 2, (500, 30)).astype(float), rng.normal(size=(500, 2))
    slow = () if quick else fast
    return [
        Task("RHC, depth 2, every cut", X, two, 2, None, (*fast, "policytree", "econml")),
        Task(
            "RHC, depth 3, 32 bins", X, two, 3, 32, ("streed",) if quick else ("streed", *fast, "policytree")
        ),
        Task("RHC, depth 3, every cut", X, two, 3, None, (*slow, "econml")),
        Task("RHC, depth 4, 16 bins", X, two, 4, 16, () if quick else ("streed",)),
        Task("RHC, depth 4, 32 bins", X, two, 4, 32, ()),
        Task("RHC, depth 5, 8 bins", X, two, 5, 8, ()),
        Task("500 rows, 30 binary, depth 4", *binary, 4, None, ("streed", *fast)),
        Task("RHC, depth 3, 32 bins, three actions", X, three, 3, 32, ("streed",)),
        Task("RHC, depth 3, every cut, three actions", X, three, 3, None, ()),
        Task("RHC, depth 3, 32 bins, leaves of 50", X, two, 3, 32, slow, 50),
        Task("RHC, depth 3, every cut, leaves of 50", X, two, 3, None, (), 50),
    ]


def usable_peers() -> set[str]:
    found = set(acu.available_solvers().query("usable")["solver"])
    check = ["Rscript", "-e", "library(fastpolicytree)"]
    if "policytree" in found and subprocess.run(check, capture_output=True, check=False).returncode == 0:
        found.add("fastpolicytree")
    for solver in found - {"fastpolicytree"}:
        acu.policy_tree(np.eye(4), np.eye(4), solver=solver)  # Loading a solver is no part of its time.
    return found


def beside_peers(all_tasks: list[Task], with_peers: bool) -> None:
    usable = usable_peers() if with_peers else set()
    print_heading("Problem", "Optimum", "Two threads", "One thread", "Peers (times our two threads)")
    for task in all_tasks:
        (two, optimum), (one, again) = task.ours(2), task.ours(1)
        if again != optimum:
            raise RuntimeError(f"{task.name}: the answer depends on the threads")
        said = [f"{peer} is not installed" for peer in task.peers if with_peers and peer not in usable]
        for peer in (peer for peer in task.peers if peer in usable):
            seconds, value = task.run(peer)
            if value > optimum + 1e-6:
                raise RuntimeError(f"{task.name}: {peer} found {value}, which beats our {optimum}")
            remark = f"{seconds / two:,.1f}x" if value > optimum - 1e-6 else f"reaches only {value:.1f}"
            said.append(f"{peer} {seconds:.3g} s ({remark})")
        print_row(task.name, f"{optimum:.6f}", f"{two:.3g} s", f"{one:.3g} s", "; ".join(said))


def many_actions(X: Floats, gain: Floats) -> None:
    """Each further action's rewards are the second's, shuffled."""
    rng = np.random.default_rng(0)
    rewards = np.column_stack([0 * gain, gain, *(rng.permutation(gain) for _ in range(8))])
    print_heading("RHC, depth 3, 32 bins", "Two threads", "For each action", "One thread", "For each action")
    for actions in (2, 3, 4, 6, 8, 10):
        task, cells = Task(f"{actions} actions", X, rewards[:, :actions], 3, 32, ()), []
        for jobs in (2, 1):
            ours = task.ours(jobs)[0]
            cells += [f"{ours:.3g} s", f"{1000 * ours / actions:.1f} ms"]
        print_row(task.name, *cells)


def many_rows() -> None:
    print_heading(
        "10 covariates, depth 3, 32 bins", "Two threads", "One thread", "Peak memory", "econml (greedy)"
    )
    for n in (100_000, 1_000_000):
        runs = [run_apart(LARGE, n, "native", jobs) for jobs in (2, 1)]
        _, memory, output = runs[0]
        greedy, reached = map(float, run_apart(LARGE, n, "econml", 1)[2].split())
        print_row(
            f"{n:,} rows",
            *(f"{float(printed.split()[0]):.3g} s" for _, _, printed in runs),
            f"{memory:.2f} GB",
            f"{greedy:.3g} s, {reached / float(output.split()[1]):.0%} of the optimum",
        )


def compiling() -> None:
    print_heading("Start-up", "Time")
    with tempfile.TemporaryDirectory() as folder:
        for label in ("First searches ever, compiling every kernel", "The same in the next process"):
            print_row(label, f"{run_apart(EVERY_KERNEL, NUMBA_CACHE_DIR=folder)[0]:.3g} s")


def sweep_and_start(data: pd.DataFrame) -> None:
    print_heading("Other", "Seconds")
    clinical = [name for name in data.columns[2:] if name not in SOCIOECONOMIC]
    for heldout, label in ((0, "in-sample only"), (5, "with five held-out folds")):
        model = acu.MinimaxPolicy(
            depth=3, regularize=False, features=clinical, top_k=10, heldout=heldout, n_jobs=2
        )
        model.fit(data, "rhc", "survived", good=1)
        seconds, _ = timed(partial(acu.frontier, model, LOSSES, COMPARATORS))
        print_row(f"RHC sweep from scores: 31 losses, two comparators, {label}", f"{seconds:.3g}")
    with tempfile.TemporaryDirectory() as folder:
        for label, arguments in {
            "The whole of `acupolicy rhc`": ["-m", "acupolicy", "rhc", "--out", folder, "--quiet"],
            "`import acupolicy`": ["-c", "import acupolicy"],
            "`acupolicy --help`": ["-m", "acupolicy", "--help"],
        }.items():
            print_row(label, f"{timed(partial(in_child, [sys.executable, *arguments]))[0]:.3g}")


@click.command()
@click.option(
    "--problem", help="A CSV of covariates and a column `gain`.  [default: made from the RHC study]"
)
@click.option("--quick", is_flag=True, help="Leave out the peers that take minutes.")
@click.option("--no-peers", is_flag=True, help="Leave out policytree, fastpolicytree and STreeD altogether.")
@click.option(
    "--only", type=click.Choice(TABLES), multiple=True, help="Print just this table. May be repeated."
)
def main(problem: str | None, quick: bool, no_peers: bool, only: tuple[str, ...]) -> None:
    data = acu.load_rhc()
    if problem is None:
        numeric = list(data.iloc[:, 2:].select_dtypes("number").drop(columns="edu"))
        scores = acu.double_robust_scores(data, "rhc", "survived", good=1, features=numeric, top_k=10)
        table = data[scores.features].assign(gain=acu.reward_matrix(scores)[:, 1])
    else:
        table = pd.read_csv(problem)
    gain = table.pop("gain").to_numpy()
    X = table.to_numpy(float)
    tables: tuple[Callable[[], None], ...] = (
        partial(beside_peers, tasks(X, gain, quick), not no_peers),
        partial(many_actions, X, gain),
        many_rows,
        compiling,
        partial(sweep_and_start, data),
    )
    for name, print_table in zip(TABLES, tables, strict=True):
        if not only or name in only:
            print_table()


if __name__ == "__main__":
    main()
