"""What the learner of every class of rule offers."""

from collections.abc import Iterable
from typing import Any, Protocol

import numpy as np

from acupolicy.common.arrays import Floats
from acupolicy.rules.policy import Policy
from acupolicy.study.columns import Column
from acupolicy.study.covariates import Covariates


class Learner(Protocol):
    """A policy class bound to some rows, so that sorting and binning serve many rewards."""

    def fit(self, reward: Floats) -> Policy:
        """The rule with the highest sum of rewards over the rows that it treats."""


def fit_rewards(learner: Any, rewards: Floats) -> Policy:
    """From ``[row, arm]``, where the control's are 0. Only trees can choose among more than two."""
    policy: Policy = learner.fit(rewards[:, 1]) if rewards.shape[1] == 2 else learner.fit_matrix(rewards)
    return policy


def constant_rule(learner: Learner, n_rows: int, n_arms: int, arm: int) -> Policy:
    """The learner's own form of the rule that gives everybody this arm."""
    rewards = 1.0 * (np.arange(n_arms) == arm)
    return fit_rewards(learner, np.tile(rewards - rewards[0], (n_rows, 1)))


def trained_on(covariates: Covariates, columns: Iterable[Column] | None = None) -> dict[str, Any]:
    """What every rule records of its training rows. It reads all their columns, unless some are named."""
    read = covariates.columns if columns is None else tuple(dict.fromkeys(columns))
    return {"columns": read, "inputs": covariates.inputs, "n_rows": len(covariates)}
