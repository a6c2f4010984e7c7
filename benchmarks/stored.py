"""Each part's rows, as results/PART.csv."""

from pathlib import Path
from typing import Any

import pandas as pd

FOLDER = Path(__file__).parent / "results"


def results_of(part: str) -> pd.DataFrame:
    path = FOLDER / f"{part}.csv"
    return pd.read_csv(path, dtype={"task": str}) if path.exists() else pd.DataFrame(columns=["task"])


def save(part: str, rows: list[dict[str, Any]]) -> None:
    """In the order of the tasks, however the workers finished. A run that is stopped leaves no half-written file."""
    FOLDER.mkdir(exist_ok=True)
    table = pd.DataFrame(rows).sort_values("task", kind="stable")
    table.to_csv(draft := FOLDER / f"{part}.draft", index=False, float_format="%.5g")
    draft.replace(FOLDER / f"{part}.csv")
