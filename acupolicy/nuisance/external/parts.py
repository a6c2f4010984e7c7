"""Look inside a learner, and copy it."""

import copy
import re
from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np

_CATBOOST_LOGGING = {"verbose", "silent", "logging_level", "verbose_eval"}
_LOSS_SETTINGS = {"loss", "loss_function", "objective", "criterion", "link"}
_POSITIVE_LOSS = re.compile(r"poisson|gamma|tweedie|squaredlogerror|^log$", re.IGNORECASE)
_POSITIVE_FUNCTIONS = (np.log, np.log1p, np.log2, np.log10, np.sqrt)


def is_frozen(part: Any) -> bool:
    """A FrozenEstimator is its own clone, so what it holds is still the user's."""
    return type(part).__name__ == "FrozenEstimator"


def _own_settings(part: Any) -> dict[str, Any]:
    if isinstance(part, type) or is_frozen(part) or not hasattr(part, "get_params"):
        return {}
    try:
        return dict(part.get_params(deep=False))
    except TypeError:
        return dict(part.get_params())


def settings(value: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    """A learner and all that it holds, each with the name of its argument. A search's candidates are among them."""
    yield name, value
    if isinstance(value, list | tuple):
        for item in value:
            yield from settings(item, name)
    else:
        for key, item in (value if isinstance(value, Mapping) else _own_settings(value)).items():
            yield from settings(item, str(key).rpartition("__")[2])


def parts(learner: Any) -> list[Any]:
    return [value for _, value in settings(learner) if hasattr(value, "fit") and not isinstance(value, type)]


def is_search(part: Any) -> bool:
    """Of any library. TunedThresholdClassifierCV looks like one, but does not hand on its arguments."""
    return hasattr(part, "refit") and hasattr(part, "estimator") and not hasattr(part, "response_method")


def candidates(search: Any) -> list[Any]:
    """The learners that a search tries in place of a step."""
    grid = getattr(search, "param_grid", None) or getattr(search, "param_distributions", None) or []
    options = [values for one in ([grid] if isinstance(grid, Mapping) else grid) for values in one.values()]
    listed = [value for values in options if isinstance(values, list | tuple) for value in values]
    return [value for value in listed if hasattr(value, "fit") and predicts(value)]


def predicts(learner: Any) -> bool:
    return hasattr(learner, "predict") or hasattr(learner, "predict_proba") or is_undecided(learner)


def is_undecided(learner: Any) -> bool:
    """Whether the step that predicts is chosen in ``fit``. Until then scikit-learn hides the methods that use it."""
    if hasattr(learner, "steps"):
        return bool(learner.steps) and is_undecided(learner.steps[-1][1])
    if is_search(learner):
        return bool(candidates(learner)) or is_undecided(learner.estimator)
    return getattr(learner, "final_estimator", False) is None


def tags_of(learner: Any) -> Any:
    """None for an object without scikit-learn's tags, or with only a mixin's half of them."""
    try:
        return learner.__sklearn_tags__()
    except AttributeError:
        return None


def is_classifier(learner: Any) -> bool:
    kind = getattr(tags_of(learner), "estimator_type", None)
    if kind is None and is_search(learner) and any(map(is_classifier, candidates(learner))):
        return True
    return hasattr(learner, "predict_proba") or kind == "classifier"


def refuses_negatives(learner: Any) -> bool:
    """Whether its settings show a model of counts or amounts. Some of these would fit negative values, to no sense."""

    def shows(name: str, value: Any) -> bool:
        if isinstance(value, str):
            return name in _LOSS_SETTINGS and bool(_POSITIVE_LOSS.search(value))
        if isinstance(value, Real):
            return name == "power" and float(value) >= 1
        if any(getattr(value, "func", None) is f for f in _POSITIVE_FUNCTIONS):
            return hasattr(value, "regressor")
        return type(value).__name__ in ("PoissonRegressor", "GammaRegressor")

    return not is_classifier(learner) and any(shows(*setting) for setting in settings(learner))


def seeded_copy(learner: Any, seed: int) -> Any:
    """An unfitted copy, in which every ``random_state`` that was left open is set."""
    from sklearn.base import clone

    try:
        fresh = clone(learner, safe=False)
    except RuntimeError:  # CatBoost copies a list such as cat_features, which clone takes for a fault.
        fresh = copy.deepcopy(learner)
    params = fresh.get_params() if hasattr(fresh, "get_params") else {}
    if unset := [name for name, value in params.items() if name.endswith("random_state") and value is None]:
        fresh.set_params(**dict.fromkeys(unset, seed))
    for name, part in list(settings(fresh)):
        library, own = type(part).__module__.partition(".")[0], _own_settings(part)
        # A search's candidates are not among its parameters. The boosting libraries have a fixed seed by default.
        if library == "sklearn" and own.get("random_state", 0) is None:
            part.set_params(random_state=seed)
        if library == "catboost" and hasattr(part, "fit"):
            # Models that run side by side would all write to ./catboost_info, and print a line for each tree.
            if not own.keys() & {"allow_writing_files", "train_dir"}:
                part.set_params(allow_writing_files=False)
            if not own.keys() & _CATBOOST_LOGGING:
                part.set_params(verbose=False)
        if name == "cv" and getattr(part, "random_state", 0) is None and getattr(part, "shuffle", True):
            part.random_state = seed
    return fresh
