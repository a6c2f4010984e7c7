"""Measure the figures of docs/evidence.md, and write its tables.

Each part is a module with ``tasks()``, ``run(**task)``, which gives rows, and ``tables(rows)``. Its rows are kept in
results/PART.csv. A task that has rows there is not run again, so a stopped run resumes.
"""

import re
import time
import warnings
from pathlib import Path
from typing import Any

import click
import joblib
import pandas as pd

import acic
import adjustment
import alarms
import caps
import decisions
import intervals
import paper
import planning
import rules
import speed
from headlines import headlines
from peers import FITTED
from stored import results_of, save

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "docs" / "evidence.md"]
PARTS = {
    part.__name__: part
    for part in (intervals, rules, acic, adjustment, caps, decisions, planning, alarms, paper, speed)
}
_BLOCK = re.compile(r"(<!-- evidence: ([\w ]+) -->\n).*?(<!-- end -->)", re.DOTALL)
_SAVE_EVERY = 20.0  # Seconds.


def _key(task: dict[str, Any]) -> str:
    return "/".join(map(str, task.values()))


def _rows(part: str, task: dict[str, Any]) -> list[dict[str, Any]]:
    warnings.simplefilter("ignore")
    rows = PARTS[part].run(**task)
    # As numbers, so that a column with gaps is read back as one of numbers.
    plain = [
        {name: 1 * own if pd.api.types.is_bool(own) else own for name, own in row.items()} for row in rows
    ]
    return [{"task": _key(task)} | task | row for row in plain]


def pending(part: str, rows: pd.DataFrame) -> list[dict[str, Any]]:
    done = set(rows["task"])
    return [task for task in PARTS[part].tasks() if _key(task) not in done]


def measure(part: str, n_jobs: int, fresh: bool) -> None:
    known = results_of(part).iloc[: 0 if fresh else None]
    rows, tasks, began = known.to_dict("records"), pending(part, known), time.monotonic()
    workers = joblib.Parallel(1 if part == "speed" else n_jobs, return_as="generator_unordered", batch_size=1)
    saved = began
    try:
        for position, found in enumerate(workers(joblib.delayed(_rows)(part, task) for task in tasks), 1):
            rows += found
            if position == len(tasks) or time.monotonic() - saved > _SAVE_EVERY:
                save(part, rows)
                saved = time.monotonic()
                click.echo(
                    f"{part}: {position} of {len(tasks)}, {(saved - began) / 60:.1f} minutes", err=True
                )
    finally:
        if len(rows) > len(known):
            save(part, rows)


def written(page: str) -> str:
    """The page, with each of its marked blocks made from the results."""
    results = {part: results_of(part) for part in PARTS}
    blocks = {"headlines": headlines(results)}
    for part, rows in results.items():
        blocks |= PARTS[part].tables(rows)
    return _BLOCK.sub(lambda found: f"{found[1]}\n{blocks[found[2]]}\n\n{found[3]}", page)


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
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
