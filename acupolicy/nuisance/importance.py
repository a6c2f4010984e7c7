"""Which covariates matter to the effect: by the splits of a forest of its scores, and by a test of their products."""

import math
import re

import numpy as np
import pandas as pd
from scipy.special import ndtri

from acupolicy.common.arrays import Floats
from acupolicy.common.parallel import stop_if_abandoned
from acupolicy.common.sampling import sample_rows
from acupolicy.errors import import_lightgbm
from acupolicy.nuisance.boosting import BINNING, REPRODUCIBLE, as_dataset
from acupolicy.nuisance.model import Sample
from acupolicy.study.axes import as_ranks

_TREES = 300
_DEPTH = 4
_MAX_ROWS = 100_000
# A quick forest has fewer trees where they are costly. Fewer rows for each tree would lose weak covariates.
_MIN_TREES, _ROWS_FOR_ALL_TREES = 100, 1_000
# Pairs are sought among so many axes. Where none matters, one is taken with at most this chance.
_MAX_PAIRED, _PAIR_LEVEL = 400, 0.1
# The same sums, from a layout that is quicker where many columns are indicators.
_DENSE_LAYOUT = {
    "force_col_wise": False,
    "force_row_wise": True,
    "is_enable_sparse": False,
    "enable_bundle": False,
}


def rank_covariates(sample: Sample, seed: int, quick: bool) -> pd.Series:
    """Each covariate's share of the splits at each depth, weighted by 1 / depth**2. Highest first."""
    rows = np.sort(np.random.default_rng(seed).permutation(len(sample.target))[:_MAX_ROWS])
    n, p = len(rows), len(sample.covariates.columns)
    n_trees = np.clip(_TREES * _ROWS_FOR_ALL_TREES // n, _MIN_TREES, _TREES) if quick else _TREES
    params = REPRODUCIBLE | {
        "objective": "regression",
        "boosting": "rf",
        "bagging_freq": 1,
        "bagging_fraction": 0.5,
        "feature_fraction_bynode": min(1.0, (p**0.5 + 20) / p),
        "max_depth": _DEPTH,
        "num_leaves": 2**_DEPTH,
        # Scores have heavy tails, and smaller leaves would mostly cut off single outliers.
        "min_data_in_leaf": max(5, n // 100),
        "max_cat_to_onehot": 32,
        "max_bin": 63,
        "feature_pre_filter": False,
        "seed": seed,
    }
    if quick:
        params |= _DENSE_LAYOUT | {"bin_construct_sample_cnt": BINNING["bin_construct_sample_cnt"]}
    forest = import_lightgbm().Booster(params, as_dataset(sample.take(rows), params))
    for _ in range(n_trees):
        stop_if_abandoned()
        forest.update()
    splits = _count_splits(forest.model_to_string(), p)
    shares = splits / np.maximum(1, splits.sum(axis=1, keepdims=True))
    importance = np.average(shares, axis=0, weights=np.arange(1, _DEPTH + 1) ** -2.0)
    return pd.Series(importance, sample.covariates.names, name="importance").sort_values(
        ascending=False, kind="stable"
    )


def paired_modifiers(sample: Sample, most: int) -> list[str]:
    """The covariates whose product the effect clearly follows, the clearest first, and only whole pairs.

    The target has a column for each arm. The products are those of the test of heterogeneity.
    """
    sample = sample.take(sample_rows(len(sample.target), _MAX_ROWS))
    ranked = as_ranks(sample.covariates, bins=8, rounded=False)
    axes = ranked.likeliest(_MAX_PAIRED)
    lines, owners = ranked.lines(axes), ranked.owners[axes]
    first, second = np.nonzero(np.less.outer(owners, owners))
    squares = np.zeros(len(first))
    for effects in sample.target.T:
        residuals = effects - np.average(effects, weights=sample.weights)
        residuals *= 1.0 if sample.weights is None else sample.weights
        weighted = lines * (residuals / (residuals.std() or math.inf)).astype(np.float32)
        sums, variances = weighted @ lines.T, np.square(weighted) @ np.square(lines).T
        squares = np.maximum(squares, (sums**2 / (variances + 1e-12))[first, second])
    threshold = ndtri(_PAIR_LEVEL / 2 / max(1, len(first) * sample.target.shape[1])) ** 2
    names = dict[str, None]()
    for pair in np.argsort(-squares, kind="stable")[: np.count_nonzero(squares > threshold)]:
        wider = names | dict.fromkeys(ranked.names[owners[own[pair]]] for own in (first, second))
        # The forest keeps half of the places, unless there are only those for one pair.
        if len(wider) > max(most // 2, min(most, 2)):
            break
        names = wider
    return list(names)


def _count_splits(model: str, p: int) -> Floats:
    """``[depth, covariate]``, from LightGBM's text, which it writes much faster than its JSON."""
    splits = np.zeros((_DEPTH, p))
    lines = (re.findall(rf"\n{name}=(.*)", model) for name in ("split_feature", "left_child", "right_child"))
    for tree in zip(*lines, strict=True):
        # A split is listed after its parent. A leaf has a negative number.
        depths = {"0": 0}
        for node, (covariate, left, right) in enumerate(zip(*map(str.split, tree), strict=True)):
            depths[left] = depths[right] = depths[str(node)] + 1
            splits[depths[str(node)], int(covariate)] += 1
    return splits
