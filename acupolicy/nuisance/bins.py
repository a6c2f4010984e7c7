"""Bin a study's rows for LightGBM once, for all the models that learn from some of them."""

import threading
from typing import Any

import numpy as np

from acupolicy.common.arrays import Bools, Ints
from acupolicy.data.covariates import Covariates
from acupolicy.errors import import_lightgbm

BINNING = {
    "num_threads": 1,
    "verbosity": -1,
    "max_bin": 127,
    "feature_pre_filter": False,
    "bin_construct_sample_cnt": 20_000,
}


def category_positions(covariates: Covariates) -> list[int] | str:
    return [j for j, column in enumerate(covariates.columns) if column.kind == "category"] or "auto"


class Bins:
    """The rows ``among`` those of the covariates. Binning is costly, so it waits until it is needed."""

    def __init__(self, covariates: Covariates, among: Bools) -> None:
        self.covariates, self._among = covariates, among
        self._lock = threading.Lock()
        self._whole: Any = None

    def dataset(self, rows: Ints) -> Any:
        """These rows, in rising order, with no target yet."""
        with self._lock:
            if self._whole is None:
                own = self.covariates.take(self._among)
                self._places = np.cumsum(self._among, dtype=np.int32) - 1
                self._whole = (
                    import_lightgbm()
                    .Dataset(
                        own.values,
                        np.zeros(len(own), np.float32),
                        categorical_feature=category_positions(own),
                        params=BINNING,
                    )
                    .construct()
                )
        # LightGBM sorts the rows in Python, which is far quicker for a list than for an array.
        return self._whole.subset(self._places[rows].tolist()).construct()
