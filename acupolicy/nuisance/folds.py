"""Divide rows at random, keeping clusters whole."""

import heapq

import numpy as np

from acupolicy.common.arrays import Bools, Ints
from acupolicy.errors import InputError


def seed_for(seed: int, *purpose: int | str) -> int:
    """A seed of its own for each purpose, so that no result depends on the order in which tasks run."""
    words = [int.from_bytes(word.encode()) if isinstance(word, str) else word for word in purpose]
    return int(np.random.SeedSequence([seed, *words]).generate_state(1)[0] >> 1)


def assign_folds(strata: Ints, clusters: Ints | None, n_folds: int, seed: int) -> Ints:
    """Each row's fold, from 0. Without clusters, every fold has its share of every stratum."""
    rng = np.random.default_rng(seed)
    if clusters is None:
        _require(len(strata), n_folds, "rows")
        shuffled = rng.permutation(len(strata))
        folds = np.empty(len(strata), np.int32)
        folds[shuffled[np.argsort(strata[shuffled], kind="stable")]] = np.arange(len(strata)) % n_folds
        return folds
    _, members, sizes = np.unique(clusters, return_inverse=True, return_counts=True)
    _require(len(sizes), n_folds, "clusters")
    # Strata count the treatment in twos. Dealing one arm's clusters first spreads a cluster trial's arms.
    arm = np.bincount(members, strata // 2) / sizes
    shuffled = rng.permutation(len(sizes))
    loads = [(0, fold) for fold in range(n_folds)]
    of_cluster = np.empty(len(sizes), np.int32)
    for cluster in shuffled[np.argsort(np.rint(arm)[shuffled], kind="stable")]:
        load, fold = loads[0]
        of_cluster[cluster] = fold
        heapq.heapreplace(loads, (load + int(sizes[cluster]), fold))
    return of_cluster[members]


def set_aside(strata: Ints, clusters: Ints | None, share: float, seed: int) -> Bools:
    """About ``share`` of the rows: at least one row or cluster, and never all."""
    units = len(strata) if clusters is None else len(np.unique(clusters))
    n_parts = max(2, min(100, units))
    chosen = min(max(1, round(share * n_parts)), n_parts - 1)
    # Parts are picked at even steps, because neighbouring parts hold rows of the same stratum.
    return assign_folds(strata, clusters, n_parts, seed) * chosen % n_parts < chosen


def _require(units: int, n_folds: int, noun: str) -> None:
    if units < n_folds:
        raise InputError(
            f"There are too few {noun} to divide: {units} for {n_folds} folds. "
            "Use fewer folds (folds= and heldout=), or more data."
        )
