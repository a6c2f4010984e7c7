"""Rank covariates by how often, and how early, a forest of the effect scores splits on them."""

from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Floats
from acupolicy.common.parallel import stop_if_abandoned
from acupolicy.errors import import_lightgbm
from acupolicy.scores.boosting import REPRODUCIBLE, as_dataset
from acupolicy.scores.model import Sample

_TREES = 300
_DEPTH = 4
_MOST_ROWS = 100_000


def rank_covariates(sample: Sample, seed: int) -> pd.Series:
    """Each covariate's share of the splits at each depth, weighted by 1 / depth**2. Highest first."""
    rows = np.sort(np.random.default_rng(seed).permutation(len(sample.target))[:_MOST_ROWS])
    p = len(sample.covariates.columns)
    params = REPRODUCIBLE | {
        "objective": "regression",
        "boosting": "rf",
        "bagging_freq": 1,
        "bagging_fraction": 0.5,
        "feature_fraction_bynode": min(1.0, (p**0.5 + 20) / p),
        "max_depth": _DEPTH,
        "num_leaves": 2**_DEPTH,
        # Scores have heavy tails, and smaller leaves would mostly cut off single outliers.
        "min_data_in_leaf": max(5, len(rows) // 100),
        "max_cat_to_onehot": 32,
        "max_bin": 63,
        "feature_pre_filter": False,
        "seed": seed,
    }
    forest = import_lightgbm().Booster(params, as_dataset(sample.take(rows), params))
    for _ in range(_TREES):
        stop_if_abandoned()
        forest.update()
    splits = np.zeros((_DEPTH, p))
    for tree in forest.dump_model()["tree_info"]:
        _count_splits(tree["tree_structure"], 0, splits)
    shares = splits / np.maximum(1, splits.sum(axis=1, keepdims=True))
    importance = np.average(shares, axis=0, weights=np.arange(1, _DEPTH + 1) ** -2.0)
    return pd.Series(importance, sample.covariates.names, name="importance").sort_values(
        ascending=False, kind="stable"
    )


def _count_splits(node: dict[str, Any], depth: int, splits: Floats) -> None:
    if "split_feature" in node:
        splits[depth, node["split_feature"]] += 1
        _count_splits(node["left_child"], depth + 1, splits)
        _count_splits(node["right_child"], depth + 1, splits)
