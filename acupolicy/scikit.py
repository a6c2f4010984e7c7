"""The estimator as Python users get it. The command line does without, because scikit-learn is slow to import."""

from typing import Any

from sklearn.base import BaseEstimator

from acupolicy.estimator import Estimator


class MinimaxPolicy(BaseEstimator, Estimator):  # type: ignore[misc]
    __doc__ = Estimator.__doc__

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A parameter that is newer than the pickle gets its default."""
        super().__setstate__(Estimator().get_params() | state)
