"""Time and memory with four arms and with censoring, beside a two-arm binary fit. Prints a table of docs/speed.md."""

import sys

import click

from measuring import in_child, print_heading, print_row

# A confounded study of 20 covariates. The child prints how long the fit alone took.
FIT = """
import sys, time, warnings, numpy as np, acupolicy as acu
from scipy.special import softmax
warnings.simplefilter("ignore")
n, n_arms, censored = map(int, sys.argv[1:])
rng = np.random.default_rng(0)
x = rng.normal(size=(n, 20))
chances = softmax(0.5 * x[:, :n_arms], axis=1)
arm = (rng.random((n, 1)) > chances.cumsum(axis=1)[:, :-1]).sum(axis=1)
death = rng.exponential(1.5 * np.exp(0.4 * x[:, 0] - 0.3 * x[:, 1] + 0.4 * (arm > 0) * x[np.arange(n), 4 + arm]))
leaving = rng.exponential(3 * np.exp(0.3 * x[:, 1] - 0.2 * (arm > 0)))
timing = {"time": np.minimum(death, leaving), "horizon": 1} if censored else {}
study = {"treatment": arm, "outcome": death <= (leaving if censored else 1), "control": 0, "good": 0}
acu.policy_tree(x[:500], x[:500, :n_arms], max_bins=32)
began = time.perf_counter()
acu.MinimaxPolicy().fit(x, **study, **timing)
print(time.perf_counter() - began)
"""
STUDIES = {"Two arms": (2, 0), "Four arms": (4, 0), "Two arms, censored": (2, 1)}


@click.command()
@click.argument("sizes", nargs=-1, type=int)
def main(sizes: tuple[int, ...]) -> None:
    print_heading("Rows", *STUDIES)
    for n in sizes or (100_000, 300_000):
        runs = [in_child([sys.executable, "-c", FIT, n, *study]) for study in STUDIES.values()]
        plain = float(runs[0][2])
        print_row(
            f"{n:,}",
            *(f"{float(own):.1f} s ({float(own) / plain:.1f}x), {memory:.2f} GB" for _, memory, own in runs),
        )


if __name__ == "__main__":
    main()
