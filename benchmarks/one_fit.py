"""Prints the seconds of a default fit with its summary once the imports are loaded, and its effect. For fits.py."""

import json
import sys
import warnings
from typing import Any

import pandas as pd

import acupolicy as acu
from measuring import timed


def main(path: str, good: str) -> None:
    warnings.simplefilter("ignore")
    study = pd.read_csv(path)
    roles: dict[str, Any] = {
        "treatment": "treatment",
        "outcome": "outcome",
        "good": "higher" if good == "higher" else 1,
    }

    def fit(rows: pd.DataFrame, repeats: int | None = None) -> acu.Summary:
        summary = acu.MinimaxPolicy(regularize=True, repeats=repeats).fit(rows, **roles).summary()
        str(summary)
        return summary

    fit(study.iloc[:3000], repeats=1)  # This loads whatever is imported late.
    seconds, summary = timed(lambda: fit(study))
    print(json.dumps({"seconds": seconds, "ate": summary.to_dict()["ate"]}))


if __name__ == "__main__":
    main(*sys.argv[1:])
