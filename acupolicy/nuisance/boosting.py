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
REPRODUCIBLE = {"num_threads": 1, "deterministic": True, "force_col_wise": True, "verbosity": -1}
BINNING = {"max_bin": 127, "feature_pre_filter": False, "bin_construct_sample_cnt": 20_000}
_SHARED = REPRODUCIBLE | BINNING | {"lambda_l2": 5.0, "max_cat_to_onehot": 8, "min_data_per_group": 10}
_ROUNDS_PER_CHECK, _MAX_CHECKS, _PATIENCE, _MIN_IMPROVEMENT = 6, 80, 2, 5e-4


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
        if not (self.rounds and len(covariates)):
            return np.zeros(len(covariates))
        options = {"raw_score": True, "num_iteration": self.rounds, "num_threads": 1}
        return np.asarray(self.booster.predict(covariates.values, **options))


def rows_of(whole: Any, rows: Ints, start: Floats) -> Any:
    """These rows of a binned dataset, in rising order, with the linear predictor that trees ``start`` from."""
    # LightGBM sorts the rows in Python, which is far quicker for a list than for an array.
    return whole.subset(rows.tolist()).construct().set_init_score(start)


def cross_validated_trees(folds: Sequence[tuple[Any, Any]], params: dict[str, Any]) -> list[Trees]:
    """From each fold's datasets to learn from and to validate on. Each takes the rounds that suit the other folds."""
    lightgbm, sizes = import_lightgbm(), np.array([validating.num_data() for _, validating in folds])
    boosters = [
        lightgbm.Booster(_SHARED | params, own).add_valid(validating, "") for own, validating in folds
    ]
    losses = [sizes * [booster.eval_valid()[0][2] for booster in boosters]]
    while len(losses) <= _MAX_CHECKS:
        for booster in boosters:
            boost(booster, _ROUNDS_PER_CHECK)
        losses.append(sizes * [booster.eval_valid()[0][2] for booster in boosters])
        totals = np.sum(losses, axis=1)
        if len(totals) > _PATIENCE and totals[-_PATIENCE:].min() > totals[:-_PATIENCE].min() * (
            1 - _MIN_IMPROVEMENT
        ):
            break
    best = np.argmin(np.sum(losses, axis=1, keepdims=True) - losses, axis=0)
    return [
        Trees(own.free_dataset(), _ROUNDS_PER_CHECK * int(n)) for own, n in zip(boosters, best, strict=True)
    ]
