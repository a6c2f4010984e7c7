"""The built-in solver beside ConTree, on ConTree's own data sets. Prints a table of docs/speed.md.

FOLDER is train-datasets/ of github.com/ConSol-Lab/contree. Each line of a file has a class and then the columns.
Both solvers get each column's ranks and one thread, try every cut, and minimise the number of errors.
"""

import multiprocessing
import os
import statistics
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np

import acupolicy as acu
from acupolicy.common.arrays import Floats, Ints
from measuring import print_heading, print_row, timed

SOLVERS = ("contree", "native")
# Beyond its limit, a solver gets this long to stop by itself.
GRACE = 30.0


class Run(NamedTuple):
    seconds: float
    errors: int


def load(file: Path) -> tuple[Floats, Ints]:
    labels, *columns = (np.unique(values, return_inverse=True)[1] for values in np.loadtxt(file).T)
    return np.column_stack(columns).astype(float), labels


def fitter(
    solver: str, X: Floats, labels: Ints, depth: int, limit: float
) -> Callable[[], Callable[[Floats], Ints]]:
    """A call that fits a tree, and gives its ``predict``."""
    if solver == "contree":
        from pycontree import ConTree

        return lambda: ConTree(max_depth=depth, time_limit=limit).fit(X, labels).predict
    rewards = np.eye(labels.max() + 1)[labels]
    return lambda: acu.policy_tree(X, rewards, depth, max_bins=None, n_jobs=1, time_limit=limit).predict


def solve(solver: str, file: Path, depth: int, limit: float, pipe: Connection) -> None:
    """In a child process. Importing, compiling and reading the file are no part of the time."""
    warnings.simplefilter("ignore")  # Ranks look like row numbers, and the table tells of time limits.
    rng = np.random.default_rng(0)
    for levels in (4, 500):
        fitter(solver, rng.integers(0, levels, (300, 2)).astype(float), rng.integers(0, 2, 300), 4, 600)()
    X, labels = load(file)
    pipe.send("ready")
    seconds, predict = timed(fitter(solver, X, labels, depth, limit))
    pipe.send(Run(seconds, int((predict(X) != labels).sum())))


def race(file: Path, depth: int, limit: float, solver: str) -> Run | None:
    """None if the solver does not finish in time."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    child = context.Process(target=solve, args=(solver, file, depth, limit, theirs))
    child.start()
    theirs.close()
    try:
        ours.recv()
        run: Run | None = ours.recv() if ours.poll(limit + GRACE) else None
    except EOFError:
        raise RuntimeError(f"{solver} failed on {file.stem} at depth {depth}") from None
    finally:
        child.kill()
        child.join()
    # ConTree does not say whether it finished, and may give up a moment early.
    return run if run is not None and run.seconds < 0.99 * limit else None


def compare(peer: Run | None, ours: Run | None, limit: float) -> tuple[float | None, list[str]]:
    """ConTree's time over ours, with the limit in place of a time beyond it, and the cells of a row."""
    if peer and ours and peer.errors != ours.errors:
        raise RuntimeError(f"The optima differ: ConTree has {peer.errors} errors, and we have {ours.errors}")
    times = [f"{run.seconds:.3g}" if run else f"over {limit:g}" for run in (peer, ours)]
    if (finished := ours or peer) is None:
        return None, ["", *times, ""]
    ratio = (peer.seconds if peer else limit) / (ours.seconds if ours else limit)
    prefix = "" if peer and ours else "over " if ours else "under "
    return ratio, [f"{finished.errors:,}", *times, f"{prefix}{ratio:,.1f}x"]


def print_mean(label: str, ratios: list[float]) -> None:
    if ratios:
        mean, slower = statistics.geometric_mean(ratios), sum(ratio < 1 for ratio in ratios)
        print(f"\nGeometric mean of the {len(ratios)} {label}: {mean:.1f}x. Slower on {slower}.", flush=True)


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--limit", default=600.0, show_default=True, help="Seconds for each solve.")
@click.option("--sets", help="Names with commas between, such as bank,rice.  [default: all]")
@click.option("--depth", "depths", multiple=True, default=(3, 4), show_default=True, help="May be repeated.")
@click.option("--side-by-side", is_flag=True, help="Run two solves at a time, on two cores.")
def main(folder: Path, limit: float, sets: str | None, depths: tuple[int, ...], side_by_side: bool) -> None:
    files = [folder / f"{name}.txt" for name in sets.split(",")] if sets else sorted(folder.glob("*.txt"))
    if not files or not all(file.exists() for file in files):
        raise click.UsageError(f"{folder} does not have these data sets, as files that end in .txt.")
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    print_heading("Set", "Rows x columns", "Classes", "Depth", "Errors", "ConTree, s", "Ours, s", "Ratio")
    both, either = [], []
    with ThreadPoolExecutor(2 if side_by_side else 1) as pool:
        races = [
            (file, depth, [pool.submit(race, file, depth, limit, solver) for solver in SOLVERS])
            for depth in depths
            for file in files
        ]
        try:
            for file, depth, runs in races:
                peer, ours = (run.result() for run in runs)
                ratio, cells = compare(peer, ours, limit)
                X, labels = load(file)
                print_row(file.stem, f"{len(X):,} x {X.shape[1]}", labels.max() + 1, depth, *cells)
                either += [] if ratio is None else [ratio]
                both += [ratio] if ratio and peer and ours else []
        finally:
            pool.shutdown(cancel_futures=True)
    print_mean("that both finish", both)
    print_mean("that either finishes, with the limit for the other's time", either)


if __name__ == "__main__":
    main()
