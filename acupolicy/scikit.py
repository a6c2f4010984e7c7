"""The estimator as Python users get it. The command line does without, because importing scikit-learn takes a second."""

from sklearn.base import BaseEstimator

from acupolicy.estimator import Estimator


class MinimaxPolicy(BaseEstimator, Estimator):  # type: ignore[misc]
    __doc__ = Estimator.__doc__
