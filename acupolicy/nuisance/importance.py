"""Each covariate's share in the variation of the effect. A sample's target has a column for each effect's scores."""

import re

import numpy as np

from acupolicy.common.arrays import Floats
from acupolicy.common.sampling import sample_rows
from acupolicy.errors import import_lightgbm
from acupolicy.nuisance.axes import as_ranks
from acupolicy.nuisance.boosting import REPRODUCIBLE, as_dataset, boost
from acupolicy.nuisance.model import Sample
from acupolicy.nuisance.single_effects import MAX_ROWS, fit_effects

# The splits are counted to the depth that grf's variable_importance does. The other two bound the time.
_DEPTH, _TREES, _FOREST_ROWS = 4, 300, 100_000


def model_importance(sample: Sample) -> Floats:
    """Its part in the variance of the shrunken effects, each measured against the variance of its scores."""
    sample = sample.take(sample_rows(len(sample.target), MAX_ROWS))
    ranked, n = as_ranks(sample.covariates), len(sample.target)
    ranks = np.vstack(
        [ranked.ranks, np.zeros(n, np.int8)]
    )  # Only covariates compete, and no baseline outcome.
    weights, parts = np.ones(n) if sample.weights is None else sample.weights, np.zeros(len(ranked.prior))
    for effects in sample.target.T:
        # With equal arms, an effect's score is twice as noisy as the outcome.
        scaled = 2 * effects / (effects.std() or 1)
        parts += fit_effects(
            ranks, ranked.prior, scaled, weights, 1.0, None, deep=False, sampling=sample.weights
        ).parts
    return np.asarray(np.bincount(ranked.owners, parts) / (parts.sum() or 1))


def forest_importance(sample: Sample, seed: int) -> Floats:
    """As in the paper: its share of a random forest's splits at each depth, weighted by 1 / depth**2."""
    sample = sample.take(np.sort(np.random.default_rng(seed).permutation(len(sample.target))[:_FOREST_ROWS]))
    n, p = len(sample.target), len(sample.covariates.columns)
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
    each = []
    for effects in sample.target.T:
        forest = import_lightgbm().Booster(params, as_dataset(sample._replace(target=effects), params))
        boost(forest, _TREES)
        splits = _count_splits(forest.model_to_string(), p)
        shares = splits / np.maximum(1, splits.sum(axis=1, keepdims=True))
        each.append(np.average(shares, axis=0, weights=np.arange(1, _DEPTH + 1) ** -2.0))
    return np.asarray(np.mean(each, axis=0))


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
