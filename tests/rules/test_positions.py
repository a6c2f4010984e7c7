"""A rule says so when it takes columns by position although names could have been checked."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest

import acupolicy as acu

NAMED = pd.DataFrame({"age": [30, 70, 40, 80], "bmi": [31, 22, 22, 31]})
TABLES = {"named": NAMED, "array": NAMED.to_numpy(), "numbered": pd.DataFrame(NAMED.to_numpy())}
TABLES |= {"lists": NAMED.to_numpy().tolist(), "lazy": pl.LazyFrame(NAMED.to_dict("list"))}
TABLES |= {"reordered": NAMED[["bmi", "age"]], "series": NAMED["age"], "column": NAMED[["age"]].to_numpy()}
TABLES |= {"other series": NAMED["age"].rename("years")}


def heard(predict, X):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        decided = predict(X)
    assert all(warning.filename == __file__ for warning in caught)
    return decided.tolist(), [str(warning.message) for warning in caught]


@pytest.mark.parametrize(
    ("learned", "given", "words"),
    [
        ("named", "array", "taken to be 'age', 'bmi', in that order"),
        ("named", "lists", "no column names"),
        ("series", "other series", "taken to be 'age'"),
        ("array", "named", "'age', 'bmi' were taken by position"),
        ("array", "lazy", "by position"),
        ("column", "series", "by position"),
        ("named", "reordered", None),
        ("named", "lazy", None),
        ("array", "lists", None),
        ("array", "numbered", None),
        ("numbered", "array", None),
        ("series", "series", None),
    ],
)
def test_a_warning_only_where_names_go_unchecked(learned, given, words, tmp_path):
    acu.policy_tree(TABLES[learned], np.eye(2)[[0, 1, 0, 1]], 1, n_jobs=1).save(tmp_path / "rule.json")
    decided, messages = heard(acu.load_policy(tmp_path / "rule.json").predict, TABLES[given])
    assert decided == [0, 1, 0, 1]
    assert [words in message for message in messages] == [True] * bool(words)


@pytest.mark.parametrize("kind", ["tree", "thresholds", "linear", "plugin", "randomized"])
def test_every_class_warns(kind):
    data = acu.simulate_study(400)
    model = acu.MinimaxPolicy(policy_class=kind, depth=1, heldout=0, n_jobs=1)
    model.fit(data[["x"]], data["treatment"], data["outcome"], good=1, propensity=0.5)
    assert heard(model.predict, data[["x"]])[1] == []
    assert "no column names" in heard(model.predict, data[["x"]].to_numpy())[1][0]


def test_the_estimator_records_its_columns_as_scikit_learn_does():
    data = acu.simulate_study(400)[["treatment", "x", "outcome"]]
    model = acu.MinimaxPolicy(depth=1, heldout=0, n_jobs=1)
    for X in (data, pl.DataFrame(data.to_dict("list")), data.to_dict("list")):
        for fitted in (model.fit(X, "treatment", "outcome", good=1, propensity=0.5), model.refit(depth=0)):
            assert (fitted.n_features_in_, fitted.feature_names_in_.tolist()) == (3, list(data))
            assert fitted.feature_names_in_.dtype == object
    for X in (data[["x"]].to_numpy(), data[["x"]].set_axis([0], axis=1)):
        model.fit(X, data["treatment"], data["outcome"], good=1, propensity=0.5)
        assert (model.n_features_in_, hasattr(model, "feature_names_in_")) == (1, False)
