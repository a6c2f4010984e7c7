"""Gradient-boosted trees by LightGBM, with as many rounds as cross-validation asks for."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from acupolicy.common.arrays import Floats, Ints
from acupolicy.common.parallel import stop_if_abandoned
from acupolicy.errors import import_lightgbm
from acupolicy.nuisance.model import Sample
from acupolicy.study.covariates import Covariates

# One thread per model makes results the same on any machine. Models run side by side instead.
REPRODUCIBLE = {"num_threads": 1, "deterministic": True, "force_row_wise": True, "verbosity": -1}
# Coarser bins than LightGBM's, from fewer rows, are quicker. No column is dropped, so any trees can share them.
BINNING = {"max_bin": 127, "feature_pre_filter": False, "bin_construct_sample_cnt": 20_000}
# LightGBM's defaults suit large tables. Here small leaves are shrunk, and a category of ten rows may be split off.
_SHARED = REPRODUCIBLE | BINNING | {"lambda_l2": 5.0, "max_cat_to_onehot": 8, "min_data_per_group": 10}
# The loss is too noisy to be worth reading at every round. The limit only bounds the time.
_ROUNDS_PER_CHECK, _MAX_CHECKS = 6, 80
# Boosting ends once so many checks have not taken this share off the loss, which is far less than its own error.
_PATIENCE, _MIN_IMPROVEMENT = 2, 5e-4


def as_dataset(sample: Sample, params: dict[str, Any] = _SHARED, reference: Any = None) -> Any:
    categories = [j for j, column in enumerate(sample.covariates.columns) if column.kind == "category"]
    return import_lightgbm().Dataset(
        sample.covariates.values,
        sample.target,
        reference,
        sample.weights,
        categorical_feature=categories or "auto",
        params=params,
    )


def rows_of(whole: Any, rows: Ints, start: Floats) -> Any:
    """These rows of a binned dataset, in rising order, with the linear predictor that trees ``start`` from."""
    # LightGBM sorts the rows in Python, which is far quicker for a list than for an array.
    return whole.subset(rows.tolist()).construct().set_init_score(start)


def boost(booster: Any, rounds: int) -> None:
    for _ in range(rounds):
        stop_if_abandoned()
        booster.update()


@dataclass(frozen=True, eq=False)
class Trees:
    booster: Any
    rounds: int

    def link(self, covariates: Covariates) -> Floats:
        """What the trees add to the linear predictor that they started from."""
        options = {"raw_score": True, "num_iteration": self.rounds, "num_threads": 1}
        return np.asarray(self.booster.predict(covariates.values, **options))


def cross_validated_trees(folds: Sequence[tuple[Any, Any]], params: dict[str, Any]) -> list[Trees | None]:
    """From each fold's datasets to learn from and to validate on. Each takes the rounds that suit the other folds.

    Where they are best off with no round, it has no trees.
    """
    lightgbm, sizes = import_lightgbm(), np.array([validating.num_data() for _, validating in folds])
    boosters = [
        lightgbm.Booster(_SHARED | params, own).add_valid(validating, "") for own, validating in folds
    ]

    def loss_after(booster: Any, rounds: int) -> float:
        boost(booster, rounds)
        return float(booster.eval_valid()[0][2])

    losses = [sizes * [loss_after(booster, 0) for booster in boosters]]
    for _ in range(_MAX_CHECKS):
        losses.append(sizes * [loss_after(booster, _ROUNDS_PER_CHECK) for booster in boosters])
        earlier, latest = np.split(np.sum(losses, axis=1), [-_PATIENCE])
        if len(earlier) and latest.min() > earlier.min() * (1 - _MIN_IMPROVEMENT):
            break
    checks = np.argmin(np.sum(losses, axis=1, keepdims=True) - losses, axis=0).tolist()
    return [
        Trees(booster.free_dataset(), _ROUNDS_PER_CHECK * n) if n else None
        for booster, n in zip(boosters, checks, strict=True)
    ]
