"""The estimator as Python users get it. The command line does without, because importing scikit-learn takes a second."""

from sklearn.base import BaseEstimator

from acupolicy import estimator


class MinimaxPolicy(BaseEstimator, estimator.MinimaxPolicy):  # type: ignore[misc]
    __doc__ = estimator.MinimaxPolicy.__doc__
