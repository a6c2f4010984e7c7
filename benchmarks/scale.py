"""Time and memory of `acupolicy fit` on large files, beside EconML. Prints a table of docs/speed.md."""

import json
import sys
import tempfile
from pathlib import Path

import click
import numpy as np
import pandas as pd
from scipy.special import expit

from measuring import in_child, print_heading, print_row

# The nearest job in EconML: three folds, boosted stumps and a greedy tree, with no held-out evaluation.
PEER = """
import sys, pandas as pd
from econml.policy import DRPolicyTree
from lightgbm import LGBMClassifier, LGBMRegressor
data, stumps = pd.read_csv(sys.argv[1]), dict(num_leaves=2, n_estimators=300, verbose=-1)
outcome, treatment = data.pop("outcome"), data.pop("treatment")
learners = dict(model_regression=LGBMRegressor(**stumps), model_propensity=LGBMClassifier(**stumps))
model = DRPolicyTree(**learners, cv=3, max_depth=2)
model.fit(outcome, treatment, X=pd.get_dummies(data.fillna(0), dtype=float))
"""


def write_study(path: Path, n: int) -> float:
    """A confounded study of 17 numbers (one with gaps) and 3 categories. Returns its true average effect."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(17, n)).round(4)
    data = pd.DataFrame({f"x{j}": values for j, values in enumerate(x)})
    data["x16"] = data["x16"].mask(rng.random(n) < 0.1)
    for name, levels in {"sex": 2, "region": 5, "disease": 12}.items():
        data[name] = rng.choice([f"{name} {level}" for level in range(levels)], n)
    outlook = 0.5 * x[0] - 0.4 * x[1] + 0.1 * x[2:8].sum(axis=0)
    m0, m1 = expit(outlook), expit(outlook + 0.6 * x[2] + 0.5 * (data["region"] == "region 1"))
    treatment = rng.random(n) < expit(0.5 * x[0] + 0.3 * x[3] - 0.3 * x[8])
    outcome = rng.random(n) < np.where(treatment, m1, m0)
    data.assign(treatment=treatment.astype(int), outcome=outcome.astype(int)).to_csv(path, index=False)
    return float(np.mean(m1 - m0))


@click.command()
@click.argument("sizes", nargs=-1, type=int)
def main(sizes: tuple[int, ...]) -> None:
    print_heading(
        "Rows", "`fit`", "Peak memory", "Effect (SE); truth", "With `--heldout 0`", "EconML's `DRPolicyTree`"
    )
    for n in sizes or (100_000, 1_000_000):
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder, "study.csv")
            truth = write_study(file, n)
            fit = [
                sys.executable,
                "-m",
                "acupolicy",
                "fit",
                file,
                "--treatment",
                "treatment",
                "--outcome",
                "outcome",
                "--json",
            ]
            seconds, memory, output = in_child(fit)
            quick, peer = (
                in_child([*fit, "--heldout", 0]),
                in_child([sys.executable, "-W", "ignore", "-c", PEER, file]),
            )
        effect = "{estimate:.4f} ({std_error:.4f})".format(**json.loads(output)["ate"])
        others = (f"{run[0]:.0f} s, {run[1]:.1f} GB" for run in (quick, peer))
        print_row(f"{n:,}", f"{seconds:.0f} s", f"{memory:.1f} GB", f"{effect}; {truth:.4f}", *others)


if __name__ == "__main__":
    main()
