"""What the learners that use LightGBM share."""

from typing import Any

import numpy as np

from acupolicy.common.arrays import Bools, Floats, Ints
from acupolicy.common.parallel import stop_if_abandoned
from acupolicy.errors import import_lightgbm
from acupolicy.nuisance.bins import category_positions
from acupolicy.nuisance.model import Sample

# One thread per model makes results the same on any machine. Models run side by side instead.
REPRODUCIBLE = {"num_threads": 1, "deterministic": True, "force_col_wise": True, "verbosity": -1}
ROUNDS_PER_CHECK = 10
VALIDATION_SHARE = 0.2
# Past this many rows, those kept for validation are not worth a second fit.
MAX_VALIDATION_ROWS = 50_000
# A sample of this many rows is fitted so well that more would only add time.
_MAX_TRAINING_ROWS = 150_000


def as_dataset(sample: Sample, params: dict[str, Any], reference: Any = None) -> Any:
    return import_lightgbm().Dataset(
        sample.covariates.values,
        sample.target,
        reference,
        sample.weights,
        categorical_feature=category_positions(sample.covariates),
        params=params,
    )


def validation_split(n: int, clusters: Ints | None, seed: int) -> tuple[Bools, Bools]:
    """The rows to fit and those to validate on. Clusters stay whole, and a very large study is sampled."""
    groups = np.arange(n) if clusters is None else np.unique(clusters, return_inverse=True)[1]
    positions = np.random.default_rng(seed).permutation(groups.max() + 1)
    validating = positions[groups] < len(positions) * min(VALIDATION_SHARE, MAX_VALIDATION_ROWS / n)
    return ~validating & (
        positions[groups] < len(positions) * (MAX_VALIDATION_ROWS + _MAX_TRAINING_ROWS) / n + 1
    ), validating


def subsample(rows: Ints, clusters: Ints | None, seed: int) -> Ints:
    """As many of these rows as a model has use for. ``clusters`` are those of all rows."""
    # As many as `validation_split` keeps, so that a sample is not sampled again.
    if len(rows) <= MAX_VALIDATION_ROWS + _MAX_TRAINING_ROWS + 1:
        return rows
    return rows[
        np.logical_or(*validation_split(len(rows), None if clusters is None else clusters[rows], seed))
    ]


def validation_losses(
    booster: Any, max_rounds: int, min_improvement: float, patience: int, to_beat: float = np.inf
) -> Floats:
    """Early stopping: boost until ``patience`` checks have not lowered the loss, and give its value at each check.

    It gives up at once if the first is not below ``to_beat``.
    """
    losses: list[float] = []
    while len(losses) * ROUNDS_PER_CHECK < max_rounds:
        boost(booster, ROUNDS_PER_CHECK)
        losses.append(booster.eval_valid()[0][2])
        earlier, latest = losses[:-patience], losses[-patience:]
        if losses[0] >= to_beat or (earlier and min(latest) > min(earlier) * (1 - min_improvement)):
            break
    return np.array(losses)


def boost(booster: Any, rounds: int) -> None:
    for _ in range(rounds):
        stop_if_abandoned()
        booster.update()
