"""The range of the RHC figures over seeds, beside the paper's. It reads ../shared/data/rhc.csv, or SurvSet's copy."""

import re
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

import acupolicy as acu
from acupolicy.studies import rhc
from alarms import DATA
from tables import table

SEEDS = 5


def tasks() -> list[dict[str, Any]]:
    return [{"seed": seed} for seed in range(SEEDS)]


def run(seed: int) -> list[dict[str, Any]]:
    patients = acu.load_rhc(DATA / "rhc.csv" if DATA.exists() else None)
    options = {
        "depth": 3,
        "regularize": False,
        "heldout": 5,
        "random_state": seed,
        "n_jobs": 1,
        "progress": False,
    }
    with tempfile.TemporaryDirectory() as folder:
        found = rhc.run(patients, Path(folder), [0.5, 1, 2], 1, options, "", lambda _: None)[0]
    return list(found["comparison"])


def _span(texts: pd.Series) -> str:
    """The range of the first number in each text. "nobody" is a cut of 0."""
    found = [re.search(r"[-+]?[\d.]+%?", text.replace("nobody", "0%")) for text in texts.dropna()]
    numbers = sorted((match[0] for match in found if match), key=lambda text: float(text.rstrip("%")))
    return " to ".join(dict.fromkeys(numbers[:1] + numbers[-1:]))


def tables(rows: pd.DataFrame) -> dict[str, str]:
    cells = (
        [figure, own["paper"].iloc[0], _span(own["in_sample"]), _span(own["heldout"])]
        for figure, own in rows.groupby("figure", sort=False)
    )
    return {"paper": table(["Figure", "Paper", "Ours, in-sample", "Ours, held-out"], cells)}
