"""What the learner of every class of rule offers."""

from collections.abc import Iterable
from typing import Any, Protocol

from acupolicy.common.arrays import Floats
from acupolicy.data.columns import Column
from acupolicy.data.covariates import Covariates
from acupolicy.policies.policy import Policy


class Learner(Protocol):
    """A policy class bound to some rows, so that sorting and binning serve many rewards."""

    def fit(self, reward: Floats) -> Policy:
        """The rule with the highest sum of rewards over the rows that it treats."""


def trained_on(covariates: Covariates, columns: Iterable[Column] | None = None) -> dict[str, Any]:
    """What every rule records of its training rows. It reads all their columns, unless some are named."""
    read = covariates.columns if columns is None else tuple(dict.fromkeys(columns))
    return {"columns": read, "inputs": covariates.inputs, "n_rows": len(covariates)}
