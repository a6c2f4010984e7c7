"""Get sample weights to the steps of a learner that predict."""

import inspect
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from sklearn import config_context, get_config
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import BaggingClassifier, BaggingRegressor
from sklearn.exceptions import UnsetMetadataPassedError
from sklearn.feature_selection import RFECV
from sklearn.linear_model import RANSACRegressor
from sklearn.metrics import get_scorer, get_scorer_names
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.validation import has_fit_parameter

from acupolicy.common.arrays import Floats
from acupolicy.nuisance.external.parts import candidates, is_classifier, is_frozen, is_search, parts

WEIGHT = "sample_weight"


class Route(NamedTuple):
    """The ``argument`` of ``fit``, whether it needs metadata ``routing``, and the steps that are ``missed``."""

    argument: str | None
    routing: bool
    missed: list[str]


class WeightedPipeline(Pipeline):  # type: ignore[misc]
    """Takes weights under their usual name, which is the only one that a stack or a vote hands on."""

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None, **params: Any) -> Any:
        name, last = self.steps[-1]
        if sample_weight is not None and (argument := weight_argument(last)):
            params[f"{name}__{argument}"] = sample_weight
        return super().fit(X, y, **params)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None, **params: Any) -> Any:
        """A search offers weights to any pipeline. CatBoost's score takes none, and every candidate would fail."""
        able = WEIGHT in inspect.signature(self.steps[-1][1].score).parameters
        return super().score(X, y, sample_weight if able else None, **params)


@cache
def _bagging_draws_by_weight() -> bool:
    """Older scikit-learn hands the weights to the bagged learner instead, which must then take them."""
    rows = np.arange(4.0)
    try:
        with config_context(enable_metadata_routing=False):
            bag = BaggingRegressor(KNeighborsRegressor(1), 1, max_samples=4, random_state=0)
            bag.fit(rows[:, None], rows, sample_weight=rows + 1)
    except ValueError:
        return False
    return True


def _is_ensemble(learner: Any) -> bool:
    return isinstance(getattr(learner, "estimators", None), list)


def _is_wrapper(learner: Any) -> bool:
    """Such as OneVsRestClassifier, which hands on nothing without metadata routing."""
    kinds = [parameter.kind for parameter in inspect.signature(learner.fit).parameters.values()]
    plain = not (has_fit_parameter(learner, WEIGHT) or is_search(learner) or is_frozen(learner))
    return plain and hasattr(learner, "estimator") and inspect.Parameter.VAR_KEYWORD in kinds


def _members(learner: Any) -> list[Any] | None:
    """The learners to which this one hands its weights, or None if it is the end of the line."""
    if hasattr(learner, "steps"):
        found = [learner.steps[-1][1]]
    elif is_search(learner):
        found = [learner.estimator, *candidates(learner)]
    elif _is_ensemble(learner):
        found = [*(member[1] for member in learner.estimators), getattr(learner, "final_estimator", None)]
    elif isinstance(learner, TransformedTargetRegressor):
        found = [learner.regressor]
    elif isinstance(learner, BaggingClassifier | BaggingRegressor):
        return None if _bagging_draws_by_weight() or learner.estimator is None else [learner.estimator]
    elif isinstance(learner, CalibratedClassifierCV | RANSACRegressor) or _is_wrapper(learner):
        found = [learner.estimator]
    else:
        return None
    return [member for member in found if hasattr(member, "fit")]


def _line(learner: Any) -> list[Any]:
    return [learner, *(part for member in _members(learner) or [] for part in _line(member))]


def weight_argument(learner: Any) -> str | None:
    """The argument of ``fit`` that takes sample weights without metadata routing, if there is one."""
    if not hasattr(learner, "fit") or _is_wrapper(learner):
        return None
    if isinstance(learner, WeightedPipeline | CalibratedClassifierCV):
        return WEIGHT
    members = _members(learner)
    if members is None:
        return WEIGHT if has_fit_parameter(learner, WEIGHT) else None
    if hasattr(learner, "steps"):
        name, last = learner.steps[-1]
        inner = weight_argument(last)
        return inner and f"{name}__{inner}"
    if members and (is_search(learner) or isinstance(learner, TransformedTargetRegressor)):
        return weight_argument(members[0])
    return WEIGHT if all(weight_argument(member) == WEIGHT for member in members) else None


def _request(part: Any, method: str) -> Any:
    """True, False, another name, None if the user has not said, or "" if the method takes no weights."""
    setter = getattr(part, f"set_{method}_request", None)
    if setter is None or WEIGHT not in inspect.signature(setter).parameters or _members(part) is not None:
        return ""
    try:
        routing = get_routing_for_object(part)
    except NotImplementedError:  # AdaBoost has no routing.
        return ""
    if hasattr(routing, method):
        return getattr(routing, method).requests.get(WEIGHT, "")
    # A learner such as LassoCV routes too, and has only the sum of its requests to show.
    return True if routing.consumes(method, [WEIGHT]) else None


def _complete_requests(learner: Any) -> None:
    """Where the user has not said, steps that predict and scorers take weights, and transformers do not."""
    line = _line(learner)
    for part in parts(learner):
        predicts = any(part is step for step in line)
        for method in ("fit", "score"):
            if _request(part, method) is None:
                getattr(part, f"set_{method}_request")(sample_weight=predicts)
        if hasattr(part, "steps") and hasattr(part, "set_score_request"):
            part.set_score_request(sample_weight=True)
        if isinstance(part, CalibratedClassifierCV | RANSACRegressor):
            part.set_fit_request(sample_weight=True)
        if isinstance(part, RFECV) and part.scoring is None:
            part.scoring = "accuracy" if is_classifier(part) else "r2"
        if predicts and hasattr(part, "cv") and getattr(part, "scoring", None) in get_scorer_names():
            part.scoring = get_scorer(part.scoring).set_score_request(sample_weight=True)


def _consumes(learner: Any) -> bool:
    try:
        return bool(get_routing_for_object(learner).consumes("fit", [WEIGHT]))
    except NotImplementedError:
        return False


def route_weights(learner: Any) -> Route:
    """Make this copy of a learner ready to take weights. With routing on, the user's own requests stand."""
    line = _line(learner)
    ends = [part for part in line if _members(part) is None]
    unable = [part for part in ends if not has_fit_parameter(part, WEIGHT)]
    asked = get_config()["enable_metadata_routing"] and any(
        _request(part, "fit") not in (None, "") for part in parts(learner)[1:]
    )
    if asked or any(map(_is_wrapper, line)):
        with config_context(enable_metadata_routing=True):
            _complete_requests(learner)
            unable += [part for part in ends if _request(part, "fit") is False]
            route = Route(WEIGHT if _consumes(learner) else None, True, [])
    elif unable and len(unable) == len(ends) and not any(isinstance(p, CalibratedClassifierCV) for p in line):
        route = Route(None, False, [])
    else:
        for part in line:
            if type(part) is Pipeline:
                part.__class__ = WeightedPipeline
        route = Route(weight_argument(learner), False, [])
    missed = unable or ([] if route.argument else [learner])
    return route._replace(missed=list(dict.fromkeys(type(part).__name__ for part in missed)))


def fit_weighted(learner: Any, X: Any, y: Any, weights: Floats) -> Route:
    """Fit this copy of a learner with the weights, as far as they go, and say how far that was."""
    route = route_weights(learner)
    if route.argument:
        try:
            with config_context(enable_metadata_routing=route.routing):
                learner.fit(X, y, **{route.argument: weights})
            return route
        except UnsetMetadataPassedError:  # A part that we cannot reach, such as a scorer, has not said.
            route = Route(None, False, [type(learner).__name__])
    learner.fit(X, y)
    return route
