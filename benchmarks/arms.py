"""The time of a fit by the number of arms, with and without `confounding`. Prints a table of docs/speed.md."""

import json
import sys
from pathlib import Path

import click

from measuring import in_child, print_heading, print_row

HERE = Path(__file__).resolve().parents[1]

# Two arms help, each on one side. If that is clear, the rule beats every single arm, and even a plain fit looks for the
# strength of confounding that overturns each comparison. With no effect, the refits give many different arms.
FITS = """
import json, sys, time, numpy as np, acupolicy as acu

def fit(n_arms, confounding, n):
    rng = np.random.default_rng(0)
    x, arm = rng.uniform(-1, 1, (n, 5)), rng.integers(0, n_arms, n)
    good = rng.random(n) < 0.3 + effect * (arm == np.where(x[:, 0] > 0, 1, 2))
    model = acu.MinimaxPolicy(acu.Utility(loss=1.5), confounding=confounding, n_jobs=1, progress=False)
    if "repeats" in model.get_params():  # Earlier releases make one pass.
        model.set_params(repeats=1)
    began = time.process_time()
    model.fit(x, arm, good, control=0).summary()
    return time.process_time() - began

effect, n, *arms = map(json.loads, sys.argv[1:])
fit(3, 1, n)  # Imports and kernels are not timed.
print(json.dumps([[fit(n_arms, confounding, n) for confounding in (1, 1.2)] for n_arms in arms]))
"""


def fits_with(checkout: Path, effect: float, rows: int, arms: list[int]) -> list[tuple[float, float]]:
    """For each number of arms, the seconds of the plain fit and of that with confounding."""
    # -P keeps the working folder off the path.
    command = [sys.executable, "-P", "-W", "ignore", "-c", FITS, effect, rows, *arms]
    fits: list[tuple[float, float]] = json.loads(
        in_child(command, PYTHONPATH=str(checkout), OMP_NUM_THREADS="1")[2]
    )
    return fits


@click.command()
@click.argument(
    "release",
    required=False,
    type=click.Path(exists=True, file_okay=False, resolve_path=True, path_type=Path),
)
@click.option(
    "--arms", "-k", type=click.IntRange(3, 20), multiple=True, default=(3, 7, 14), show_default=True
)
@click.option("--rows", type=click.IntRange(500), default=2_000, show_default=True)
@click.option("--effect", type=click.FloatRange(0, 0.7), default=0.0, show_default=True, help="Try 0.5 too.")
def main(release: Path | None, arms: tuple[int, ...], rows: int, effect: float) -> None:
    """Time this checkout in seconds of CPU, and the one in the folder RELEASE if it is given."""
    if release is not None and not (release / "acupolicy" / "__main__.py").exists():
        raise click.UsageError(f"{release} is not a checkout of acupolicy. Make one with git worktree add.")
    now, *earlier = (
        fits_with(checkout, effect, rows, list(arms)) for checkout in (HERE, release) if checkout
    )
    beside = ["Release, plain", "Release, with `confounding`", "Ratio"]
    print_heading("Arms", "Plain", "With `confounding`", "Ratio", *beside * len(earlier))
    for n_arms, *timings in zip(arms, now, *earlier, strict=True):
        print_row(n_arms, *(cell for fits in timings for cell in _times(*fits)))


def _times(plain: float, confounded: float) -> list[str]:
    return [f"{plain:.1f} s", f"{confounded:.1f} s", f"{confounded / plain:.2f}"]


if __name__ == "__main__":
    main()
