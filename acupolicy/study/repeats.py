"""Notice that people fill several rows, and find the column that says who is who.

Rows that share a person's id agree in most covariates too. With no id, identical rows may come in sets of one size,
which independent draws from any population do not.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Floats, Ints
from acupolicy.common.sampling import sample_rows

# These bound the work.
_MAX_COLUMNS, _SAMPLED_ROWS = 40, 10_000
# Fewer people who repeat, or a smaller share of the rows, hardly move an interval.
_MIN_SETS, _MIN_SHARE = 20, 0.1
# Imputations make up to so many copies. Larger sets than the second that share only covariates are cells of a design.
_MAX_COPIES, _MAX_VISITS = 100, 4
# Values with more rows than this on average are sites, whose traits agree too.
_MAX_ROWS_EACH = 12
# A covariate stays the same in a person if its kappa is above this, which allows for imputed cells. One that
# correlates so well with the supposed id is derived from it, and shows nothing.
_MIN_KAPPA, _MAX_CORRELATION = 0.5, 0.5


@dataclass(frozen=True, eq=False)
class Repeats:
    """Some ``pairs`` of one person's rows, as ``[2, pair]``. If a column says who is who, it has this ``name``."""

    pairs: Ints
    name: str | None = None

    def lie_within(self, clusters: Ints | None) -> bool:
        """A few pairs may be two people who are alike by chance."""
        return clusters is not None and np.equal(*clusters[self.pairs]).mean() > 0.9

    def design_effect(self, arms: Ints) -> float:
        """By how much the repeats multiply the variance of a count of treated rows, as in Kish's formula."""
        twins = len(np.unique(self.pairs))
        size = twins / (twins - self.pairs.shape[1])  # The pairs of one person form a chain.
        return float(1 + (size - 1) * max(0.0, self.kappa(arms)))

    def kappa(self, values: Any) -> float:
        """Cohen's: how far the pairs have the same value beyond chance."""
        codes = pd.factorize(values[self.pairs].ravel(), use_na_sentinel=False)[0]
        chance = np.square(np.bincount(codes) / len(codes)).sum()
        return float((np.equal(*codes.reshape(2, -1)).mean() - chance) / (1 - chance or 1))


def find_repeats(
    covariates: Mapping[str, Floats], outcome: Floats, ids: Mapping[str, Floats], arms: Ints
) -> Repeats | None:
    """Any of the ``ids`` may say whose each row is."""
    rows = sample_rows(len(arms), _SAMPLED_ROWS)
    detail = {name: len(pd.unique(values[rows])) for name, values in {**covariates, **ids}.items()}
    finest = sorted((name for name in covariates if detail[name] > 1), key=lambda name: -detail[name])
    columns = {name: covariates[name] for name in finest[:_MAX_COLUMNS]}
    for name in sorted(ids, key=lambda name: -detail[name]):
        if detail[name] * _MAX_ROWS_EACH >= len(rows) and not (ids[name][rows] % 1 > 0).any():
            others = [values for own, values in columns.items() if own != name]
            if (pairs := _one_person(_hashed(ids[name]), ids[name], others)) is not None:
                return Repeats(pairs, name)
    cells = [_hashed(own, salt) for salt, own in enumerate(columns.values())]
    fate = _hashed(outcome, _MAX_COLUMNS) + _hashed(arms.astype(float), _MAX_COLUMNS + 1)
    for start, most in ((fate, _MAX_COPIES), (0 * fate, _MAX_VISITS)):
        whole = sum(cells, start)
        for spared in (np.uint64(0), *cells[1:]):  # One column may differ, as a copy's number does.
            pairs, sizes = _twins(whole - spared)
            if _too_regular(sizes, most):
                return Repeats(pairs)
    values = list(columns.values())  # The two most detailed covariates may serve as an id.
    pairs = _one_person(cells[0] + cells[1], values[0], values[2:]) if len(cells) > 2 else None
    return None if pairs is None else Repeats(pairs)


def _one_person(key: Any, source: Floats, others: list[Floats]) -> Ints | None:
    """Pairs of rows that share the key, if most of the ``others`` agree in them, unless derived from its ``source``."""
    pairs, sizes = _twins(key)
    if (sizes > 1).sum() < _MIN_SETS or sizes.mean() > _MAX_ROWS_EACH:
        return None
    if sizes[sizes > 1].sum() < _MIN_SHARE * sizes.sum():
        return None
    same = [own[pairs[0]] for own in others if Repeats(pairs).kappa(own) > _MIN_KAPPA]
    ranks = pd.DataFrame(dict(enumerate([source[pairs[0]], *same]))).rank()
    n_same = (ranks.corr()[0].abs() < _MAX_CORRELATION).sum()
    return pairs if n_same > max(1, len(others) / 2) else None


def _too_regular(sizes: Ints, most: int) -> bool:
    """Whether many rows are in sets of a size that is too common, up to ``most``.

    Among independent rows, the sizes are a mixture of Poisson counts, so that k! f(k) is log-convex. The factor of 2
    and the 3 added to each count allow for chance.
    """
    counts, k = np.bincount(sizes[sizes <= most + 1], minlength=most + 2), np.arange(2, most + 1)
    allowed = 2 * np.sqrt((counts[k - 1] + 3.0) * (counts[k + 1] + 3.0) * (k + 1) / k)
    return bool((k * counts[k])[counts[k] > np.maximum(allowed, _MIN_SETS)].sum() > _MIN_SHARE * sizes.sum())


def _twins(key: Any) -> tuple[Ints, Ints]:
    """Pairs of rows that share a key, and how many rows each key has. A large study gives a sample of its keys."""
    rows = np.flatnonzero(key >> np.uint64(32) <= int(2**32 * 2 * _SAMPLED_ROWS / len(key)))
    # In the file's own order, one person's rows would be neighbours under any value that several people share.
    rows = np.random.default_rng(0).permutation(rows)
    rows = rows[np.argsort(key[rows], kind="stable")]
    same = key[rows[1:]] == key[rows[:-1]]
    return np.array([rows[:-1][same], rows[1:][same]]), np.diff(np.flatnonzero(np.r_[True, ~same, True]))


def _hashed(values: Floats, salt: int = 0) -> Any:
    """Columns with different salts can be added up into one key."""
    bits = (np.where(np.isnan(values), np.inf, values) + 0.0).view(np.uint64)
    return pd.util.hash_array(bits + np.uint64(salt + 1))
