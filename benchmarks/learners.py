"""A fit's time under the paper's learner, the default, and regularized. Prints a table of docs/speed.md."""

import statistics
import time
import warnings
from typing import Any

import acupolicy as acu
from acupolicy.studies.rhc import PAPERS_LEARNER
from effects import Setting, draw
from measuring import print_heading, print_row

WAYS: dict[str, dict[str, Any]] = {
    "Stumps, paper's rule": PAPERS_LEARNER | {"regularize": False},
    "Stack, paper's rule": {"regularize": False},
    "Default": {},
}


def seconds(study: dict[str, Any], options: dict[str, Any]) -> float:
    began = time.perf_counter()
    acu.MinimaxPolicy(**options).fit(**study)
    return time.perf_counter() - began


def main() -> None:
    warnings.simplefilter("ignore")
    studies = {
        f"{rows:,} x {covariates}": draw(Setting("develop", "region", rows, covariates, True, 0), 0)[2]
        for rows, covariates in ((1000, 10), (1000, 50), (10_000, 10))
    }
    studies["RHC"] = {"X": acu.load_rhc(), "treatment": "rhc", "outcome": "survived", "good": 1}
    seconds(studies["1,000 x 10"], WAYS["Default"])
    print_heading("Study", *WAYS, "Stack over stumps", "Default over the stack")
    for name, study in studies.items():
        # The three take turns, so that a busy spell of the machine slows them alike.
        turns = [[seconds(study, options) for options in WAYS.values()] for _ in range(3)]
        stumps, stack, default = times = [statistics.median(own) for own in zip(*turns, strict=True)]
        print_row(
            name,
            *(f"{own:.2f} s" for own in times),
            f"{stack / stumps:.2f}",
            f"{default / stack:.2f}",
        )


if __name__ == "__main__":
    main()
