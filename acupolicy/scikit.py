"""The estimator as Python users get it. The command line does without, because scikit-learn is slow to import."""

from sklearn.base import BaseEstimator

from acupolicy.estimator import Estimator


class MinimaxPolicy(BaseEstimator, Estimator):  # type: ignore[misc]
    __doc__ = Estimator.__doc__
