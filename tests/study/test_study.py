"""The treatment, the outcome and the covariates, as users bring them."""

import numpy as np
import pandas as pd
import pytest

import acupolicy as acu
from acupolicy.study.design import Design
from acupolicy.study.study import prepare_study


@pytest.fixture
def data(trial):
    return trial.loc[:299, ["x1", "x2", "treatment", "outcome"]].rename(
        columns={"treatment": "arm", "outcome": "alive"}
    )


def scores_of(data, **options):
    return acu.double_robust_scores(
        **{"X": data, "treatment": "arm", "outcome": "alive", "good": 1, "propensity": 0.5} | options
    )


def fitted(data, **options):
    model = acu.MinimaxPolicy(depth=0, heldout=0, regularize=False)
    return model.fit(data, "arm", "alive", good=1, propensity=0.5, **options)


def test_labels_give_what_their_codes_give(data):
    spelled = data.assign(
        arm=[
            ("Placebo", "Drug", " placebo", "DRUG ")[arm + 2 * (i % 2)] for i, arm in enumerate(data["arm"])
        ],
        alive=data["alive"] == 1,
    )
    assert (scores_of(spelled, treated="drug").gamma1 == scores_of(data).gamma1).all()
    assert (scores_of(data.assign(alive=1 - data["alive"]), good=0).gamma1 == scores_of(data).gamma1).all()


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"arm": lambda d: d["arm"].map({0: "No", 1: "Yes"})}, {}, "labels 'No', 'Yes'.*--treated"),
        ({"alive": lambda d: d["alive"] + 1}, {"good": None}, "labels '1', '2'.*--good"),
        ({}, {"good": "dead"}, "no label 'dead'"),
        ({"arm": lambda d: d.index % 3}, {}, "has 3 values.*--control"),
        ({"arm": 1}, {}, "one arm only"),
        ({"alive": lambda d: d["x1"]}, {}, "not binary.*--good higher"),
        ({"alive": lambda d: d["alive"].mask(d.index < 7)}, {}, "7 rows.*--drop-incomplete"),
        ({"alive": ["1", "1.0"] * 150}, {"good": "higher"}, "nothing to learn"),
        ({}, {"arms": []}, "arms is empty"),
        ({}, {"treated": ""}, "no arm ''"),
        ({"x1": np.inf}, {}, "infinite"),
        ({}, {"features": ["x_1"]}, "Did you mean 'x1'"),
        ({}, {"features": ["alive"]}, "another role"),
        ({}, {"treatment": np.ones(5)}, "unequal lengths"),
        ({}, {"sample_weight": pd.Series(np.ones(300), index=range(1, 301))}, "does not line up"),
        ({}, {"propensity": 1}, "strictly between 0 and 1"),
        ({}, {"cost": -1}, "0 or more"),
    ],
)
def test_bad_input_names_the_cause_and_the_fix(data, change, options, message):
    with pytest.raises(acu.InputError, match=message):
        scores_of(data.assign(**change), **options)


@pytest.mark.parametrize("column", ["alive", "site"])
def test_incomplete_rows_are_dropped_on_request_and_counted(data, column):
    data = data.assign(site=data.index % 30)
    gapped = data.assign(**{column: data[column].mask(data.index < 7)})
    model = fitted(gapped, clusters="site", drop_incomplete=True)
    assert f"Dropped 7 rows with no '{column}'." in model.summary().notes
    assert (model.scores_.gamma1 == fitted(data.iloc[7:], clusters="site").scores_.gamma1).all()


@pytest.mark.parametrize(
    ("values", "reason"),
    [
        (np.arange(300), "tells people apart"),
        ([f"P{i}" for i in range(300)], "tells people apart"),
        (np.arange(300) ** 2, "tells people apart"),
        (1.0, "same in every row"),
    ],
)
def test_ids_and_constants_are_left_out_and_reported(data, values, reason):
    study = prepare_study(data.assign(extra=values), Design("arm", "alive", good=1, propensity=0.5))
    assert study.features == ("x1", "x2")
    (note,) = study.notes
    assert note.is_notice and note.columns == ("extra",) and reason in note.headline


@pytest.mark.parametrize(("column", "role"), [("arm", "treatment"), ("alive", "outcome")])
def test_a_giveaway_is_refused(data, column, role):
    with pytest.raises(acu.InputError, match=f"'dose' gives away the {role}"):
        scores_of(data.assign(dose=data[column] * (5 + data["x1"])))


def test_the_treatment_and_outcome_are_not_covariates_when_x_still_holds_them(data):
    assert scores_of(data, treatment=data["arm"], outcome=data["alive"]).adjusted_for == ["x1", "x2"]


def test_few_clusters_are_warned_of(data):
    with pytest.warns(acu.AcupolicyWarning, match="only 6 clusters"):
        scores_of(data, clusters=data.index % 6)


def test_numpy_polars_and_arrow_give_what_pandas_gives(data):
    import polars as pl

    data = data.assign(
        site=np.where(data["x2"] > 0, "north", "south"), x1=data["x1"].mask(data.index % 9 == 0)
    )
    expected = scores_of(data).gamma1
    for table in (pl.from_pandas(data), data.convert_dtypes(), data.convert_dtypes(dtype_backend="pyarrow")):
        assert (scores_of(table).gamma1 == expected).all()
    numeric = data.drop(columns="site")
    arrays = {"treatment": data["arm"].to_numpy(), "outcome": data["alive"].to_numpy()}
    assert (scores_of(numeric[["x1", "x2"]].to_numpy(), **arrays).gamma1 == scores_of(numeric).gamma1).all()
