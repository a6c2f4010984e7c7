"""Time and memory of a default fit, and of its peers in the same run."""

import json
import math
import multiprocessing
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import acupolicy as acu

HERE = Path(__file__).parent
# In seconds, with a peer's start and its reading of the file.
LIMIT = 60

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


def write_study(path: Path, n: int) -> None:
    """A confounded study of 17 numbers (one with gaps) and 3 categories."""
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
    outcome = (rng.random(n) < own).astype(int)
    data.assign(treatment=treatment.astype(int), outcome=outcome).to_csv(path, index=False)


def write_files(folder: Path, rows: int) -> None:
    """A study of so many rows, or RHC for 0. And a copy in numbers alone, for the peers."""
    study = folder / "study.csv"
    if rows:
        write_study(study, rows)
    else:
        acu.load_rhc().rename(columns={"rhc": "treatment", "survived": "outcome"}).to_csv(study, index=False)
    numbers = pd.get_dummies(pd.read_csv(study), dtype=int)
    last = {name: numbers.pop(name) for name in ("treatment", "outcome")}
    numbers.set_axis(range(numbers.shape[1]), axis=1).assign(**last).to_csv(
        folder / "numbers.csv", index=False
    )


def _peer(command: list[str | Path]) -> float:
    """A peer prints its own seconds."""
    try:
        return float(
            subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True, timeout=LIMIT).stdout
        )
    except subprocess.TimeoutExpired:
        return math.inf


def race(rows: int) -> dict[str, float]:
    """grf is not started on a million rows, since a tenth of that takes it past the limit."""
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        # Another process writes them, because a child's peak memory starts from its parent's.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            pool.submit(write_files, folder, rows).result()
        output = subprocess.check_output([sys.executable, HERE / "one_fit.py", folder / "study.csv"])
        numbers = folder / "numbers.csv"
        return dict(json.loads(output)) | {
            "grf": _peer(["Rscript", HERE / "grf_policytree.R", numbers]) if rows < 10**6 else math.nan,
            "EconML": _peer([sys.executable, "-W", "ignore", "-c", ECONML, numbers]),
        }
