"""Fit a learner that picks columns by name, or by type, to the columns that one of our models has."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np
from sklearn.compose import ColumnTransformer, make_column_selector
from sklearn.preprocessing import OneHotEncoder

from acupolicy.nuisance.external.parts import parts, settings
from acupolicy.study.covariates import Covariates

_TEXT_TYPES = ("object", "O", "str", "string", object, str, np.object_)


def _pickers(learner: Any) -> list[Any]:
    return [part for part in parts(learner) if isinstance(part, ColumnTransformer)]


def _first_pickers(learner: Any) -> list[Any]:
    """Those that read our columns, and not what an earlier step has made of them."""
    later = [
        step for part in parts(learner) if hasattr(part, "steps") for step in _pickers(list(part.steps[1:]))
    ]
    return [picker for picker in _pickers(learner) if not any(picker is step for step in later)]


def _listed(choice: Any) -> list[Any]:
    return [choice] if np.ndim(choice) == 0 else list(choice)


def _choices(learner: Any) -> list[Any]:
    return [
        one for picker in _first_pickers(learner) for step in picker.transformers for one in _listed(step[2])
    ]


def picks_by_name(learner: Any) -> bool:
    """Whether its settings show that it cannot read a matrix."""
    return any(isinstance(choice, str | make_column_selector) for choice in _choices(learner))


def picks_by_position(learner: Any) -> bool:
    return any(isinstance(choice, int | np.integer) for choice in _choices(learner))


def adapt(learner: Any, covariates: Covariates, ours: Collection[str]) -> None:
    """Change this copy of a learner, which was written for the user's whole table.

    A model lacks the columns that are excluded or constant, and a propensity those that stand for sites. It has
    ``ours``, which say how often each site treats. A fold may lack a rare label, and text is now a category.
    """
    absent = set(covariates.inputs) - set(covariates.names)
    for picker in _pickers(learner):
        picker.transformers = [(*step[:2], _without(step[2], absent)) for step in picker.transformers]
    for picker in _first_pickers(learner):
        if ours and isinstance(picker.remainder, str) and picker.remainder == "drop":
            picker.transformers.append(("acupolicy", "passthrough", list(ours)))
    for _, value in settings(learner):
        if isinstance(value, OneHotEncoder) and value.handle_unknown == "error":
            value.handle_unknown = "ignore"
        if isinstance(value, make_column_selector):
            value.dtype_include = _with_categories(value.dtype_include)
            value.dtype_exclude = _with_categories(value.dtype_exclude)


def _without(choice: Any, absent: set[str]) -> Any:
    names = _listed(choice)
    kept = [name for name in names if not (isinstance(name, str) and name in absent)]
    return choice if len(kept) == len(names) else kept


def _with_categories(types: Any) -> Any:
    listed = list(types) if isinstance(types, list | tuple | set) else [types]
    others = [kind for kind in listed if kind not in _TEXT_TYPES and not re.match(r"str(ing)?\b", str(kind))]
    return (
        types
        if len(others) == len(listed)
        else [*(kind for kind in others if kind != "category"), "category"]
    )


def unread(fitted: Any) -> list[str]:
    """The columns that a fitted pipeline drops in its first step."""
    while not isinstance(fitted, ColumnTransformer):
        fitted = fitted.steps[0][1] if hasattr(fitted, "steps") else getattr(fitted, "best_estimator_", None)
        if fitted is None:
            return []
    if not hasattr(fitted, "feature_names_in_"):
        return []
    names = list(fitted.feature_names_in_)
    dropped = [step[2] for step in fitted.transformers_ if step[0] == "remainder" and step[1] == "drop"]
    # scikit-learn 1.6 has a list of its own here, which warns when it is read.
    return [
        one if isinstance(one, str) else names[one] for rest in dropped for one in getattr(rest, "data", rest)
    ]
