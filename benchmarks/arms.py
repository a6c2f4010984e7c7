"""The time of a fit by the number of arms, with and without `confounding`. Prints a table of docs/speed.md."""

import json
import sys

import click

from measuring import in_child, print_heading, print_row

# Two arms help, each on one side. If that is clear, the rule beats every single arm, and even a plain fit looks for the
# strength of confounding that overturns each comparison. With no effect, the refits give many different arms.
FITS = """
import json, sys, time, numpy as np, acupolicy as acu

def fit(n_arms, confounding, n):
    rng = np.random.default_rng(0)
    x, arm = rng.uniform(-1, 1, (n, 5)), rng.integers(0, n_arms, n)
    good = rng.random(n) < 0.3 + effect * (arm == np.where(x[:, 0] > 0, 1, 2))
    model = acu.MinimaxPolicy(acu.Utility(loss=1.5), confounding=confounding, regularize=False, repeats=1, n_jobs=1)
    began = time.process_time()
    model.fit(x, arm, good, control=0).summary()
    return time.process_time() - began

effect, n, *arms = map(json.loads, sys.argv[1:])
fit(3, 1, n)  # Imports and kernels are not timed.
print(json.dumps([[fit(n_arms, confounding, n) for confounding in (1, 1.2)] for n_arms in arms]))
"""


@click.command()
@click.option(
    "--arms", "-k", type=click.IntRange(3, 20), multiple=True, default=(3, 7, 14), show_default=True
)
@click.option("--rows", type=click.IntRange(500), default=2_000, show_default=True)
@click.option("--effect", type=click.FloatRange(0, 0.7), default=0.0, show_default=True, help="Try 0.5 too.")
def main(arms: tuple[int, ...], rows: int, effect: float) -> None:
    """Time the fits in seconds of CPU."""
    command = [sys.executable, "-W", "ignore", "-c", FITS, effect, rows, *arms]
    timings = json.loads(in_child(command, OMP_NUM_THREADS="1")[2])
    print_heading("Arms", "Plain", "With `confounding`", "Ratio")
    for n_arms, (plain, confounded) in zip(arms, timings, strict=True):
        print_row(n_arms, f"{plain:.1f} s", f"{confounded:.1f} s", f"{confounded / plain:.2f}")


if __name__ == "__main__":
    main()
