"""Measure the figures of docs/evidence.md, and write its tables.

Each part is a module with ``tasks()``, ``run(**task)``, which gives rows, and ``tables(rows)``. Its rows are kept in
results/PART.csv. A task that has rows there is not run again, so a stopped run resumes.
"""

import importlib
import re
import time
import warnings
from pathlib import Path
from typing import Any

import click
import joblib
import pandas as pd

from peers import FITTED

HERE = Path(__file__).parent
PAGES = [HERE.parent / "README.md", HERE.parent / "docs" / "evidence.md"]
PARTS = (
    "intervals",
    "rules",
    "acic",
    "adjustment",
    "caps",
    "decisions",
    "planning",
    "alarms",
    "paper",
    "speed",
)
_BLOCK = re.compile(r"(<!-- evidence: ([\w ]+) -->\n).*?(<!-- end -->)", re.DOTALL)
_SAVE_EVERY = 20.0  # Seconds.


def results_of(part: str) -> pd.DataFrame:
    path = HERE / "results" / f"{part}.csv"
    return pd.read_csv(path) if path.exists() else pd.DataFrame(columns=["task"])


def _key(task: dict[str, Any]) -> str:
    return "/".join(map(str, task.values()))


def _rows(part: str, task: dict[str, Any]) -> list[dict[str, Any]]:
    warnings.simplefilter("ignore")
    rows = importlib.import_module(part).run(**task)
    # As numbers, so that a column with gaps is read back as one of numbers.
    plain = [
        {name: 1 * own if pd.api.types.is_bool(own) else own for name, own in row.items()} for row in rows
    ]
    return [{"task": _key(task)} | task | row for row in plain]


def _save(part: str, rows: list[dict[str, Any]]) -> None:
    path = HERE / "results" / f"{part}.csv"
    path.parent.mkdir(exist_ok=True)
    table = pd.DataFrame(rows).sort_values("task", kind="stable")
    table.to_csv(draft := path.with_suffix(".draft"), index=False, float_format="%.5g")
    draft.replace(path)


def measure(part: str, n_jobs: int, fresh: bool) -> None:
    module, began = importlib.import_module(part), time.monotonic()
    rows = [] if fresh else results_of(part).to_dict("records")
    done, saved = {row["task"] for row in rows}, began
    tasks = [task for task in module.tasks() if _key(task) not in done]
    workers = joblib.Parallel(1 if part == "speed" else n_jobs, return_as="generator_unordered", batch_size=1)
    for position, found in enumerate(workers(joblib.delayed(_rows)(part, task) for task in tasks), 1):
        rows += found
        if position == len(tasks) or time.monotonic() - saved > _SAVE_EVERY:
            _save(part, rows)
            saved = time.monotonic()
            click.echo(
                f"{part}: {position} of {len(tasks)} after {(saved - began) / 60:.1f} minutes", err=True
            )


def written(page: str) -> str:
    """The page, with each of its marked blocks made from the results."""
    from headlines import headlines

    results = {part: results_of(part) for part in PARTS}
    blocks = {"headlines": headlines(results)}
    for part, rows in results.items():
        blocks |= importlib.import_module(part).tables(rows)
    return _BLOCK.sub(lambda found: f"{found[1]}\n{blocks[found[2]]}\n\n{found[3]}", page)


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(PARTS))
@click.option("--fresh", is_flag=True, help="Forget the results of these parts, and the peers' fits.")
@click.option("--measure/--no-measure", "measuring", default=True, help="Or only write the tables.")
@click.option("--write/--no-write", "writing", default=True, help="Or only measure.")
@click.option("--n-jobs", default=-1)
def main(parts: tuple[str, ...], fresh: bool, measuring: bool, writing: bool, n_jobs: int) -> None:
    """Measure what the PARTS, or all, still lack. Then write the tables."""
    if fresh:
        FITTED.clear(warn=False)
    for part in (parts or PARTS) if measuring else ():
        measure(part, n_jobs, fresh)
    for path in PAGES if writing else ():
        path.write_text(written(path.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    main()
