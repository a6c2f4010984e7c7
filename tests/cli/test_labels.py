"""Labels that look like numbers. The truth is the same study with words for labels, or a count made here."""

import json

import numpy as np
import pandas as pd
import pytest

import acupolicy as acu
from acupolicy.study.design import Design
from acupolicy.study.study import prepare_study

N = 360
ARM, AGE = np.arange(N) % 3, np.random.default_rng(1).integers(20, 80, N)
BEST = np.digitize(AGE, [40, 60])
WELL = (np.random.default_rng(2).random(N) < 0.15 + 0.7 * (ARM == BEST)) * 1
QUICK = ["--learner", "stumps", "--n-jobs", "1", "--quiet", "--json"]
ROLES = ["--treatment", "arm", "--outcome", "well", "--good", "1", "--adjust", "all", *QUICK]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(labels, name="study.csv", sep=",", **more):
    frame = pd.DataFrame({"age": AGE, "arm": np.array(labels)[ARM], "well": WELL} | more)
    frame.to_parquet(name) if name.endswith("parquet") else frame.to_csv(name, index=False, sep=sep)
    return frame


def figure(result, metric="treated"):
    rows = json.loads(result.stdout)["evaluation"]
    return next(row["estimate"] for row in rows if row["metric"] == metric)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("labels", "named", "shown"),
    [
        (["1.1", "1.10", "1.2"], None, None),
        (["0%", "5%", "10%"], None, None),
        (["0%", "5%", "10%"], ["0", "0.05", "0.1"], ["0", "0.05", "0.1"]),
        (["0.0", "2.50", "5.0"], None, None),
    ],
)
def test_a_command_treats_numerals_as_it_does_words(run, labels, named, shown):
    def fit(labels, names):
        save(labels)
        by_arm = [
            "--cost",
            f"{names[1]}=0.01,{names[2]}=0.2",
            "--propensity",
            f"{names[1]}=0.3,{names[2]}=0.4",
        ]
        arms = ["--control", names[0], "--arms", ",".join(names)]
        run(
            "fit", "study.csv", *ROLES, *arms, *by_arm, "--heldout", "0", "--depth", "2", "--out", "rule.json"
        )
        judged = run("evaluate", "rule.json", "study.csv", *QUICK, "--control", labels[0])
        return [row["estimate"] for row in json.loads(judged.stdout)["evaluation"]]

    assert fit(["a", "b", "c"], "abc") == fit(labels, named or labels)
    assert list(acu.load_policy("rule.json").actions) == (shown or labels)


@pytest.mark.parametrize(
    ("labels", "name", "sep"),
    [
        (["1.1", "1.10", "1.2"], "study.csv", ","),
        (["1,1", "1,10", "1,2"], "study.csv", ";"),
        (["1.1", "1.10", "1.2"], "study.parquet", ","),
        (["100", "1E2", "2E2"], "study.csv", ","),
        (["0%", "5%", "10%"], "study.csv", ","),
        (["$0", "$5", "$10"], "study.csv", ","),
    ],
)
def test_read_table_keeps_arms_apart_and_takes_the_files_spelling(labels, name, sep):
    save(labels, name, sep)
    design = Design("arm", "well", good=1, control=labels[0], arms=labels, cost={labels[2]: 0.5})
    study = prepare_study(acu.read_table(name), design)
    assert study.arms.tolist() == ARM.tolist()
    assert study.cost[0].tolist() == [0, 0, 0.5]


def test_other_roles_hold_labels_too():
    site = np.arange(N) % 30
    save(
        ["0", "1", "1.0"],
        site=[f"{1 + own // 15}.{1 + own % 15}" for own in site],
        status=np.array(["2.1", "2.10"])[WELL],
        share=np.array(["0%", "100%"])[WELL],
        days=AGE * 0 + 5,
    )
    frame = acu.read_table("study.csv")
    for outcome, free, label in [("status", "2.1", "2.10"), ("share", "0%", "100%")]:
        others = [name for name in ("well", "status", "share", "days") if name != outcome]
        study = prepare_study(frame, Design("arm", outcome, good=label, clusters="site", exclude=others))
        assert study.outcome.tolist() == WELL.tolist()
        assert (study.arms.tolist(), study.clusters.tolist()) == ((ARM > 0).tolist(), site.tolist())
        timed = Design("arm", outcome, time="days", horizon=5, event=label, good=free, exclude=others[:-1])
        assert prepare_study(frame, timed).outcome.tolist() == (1 - WELL).tolist()


def test_measurements_with_two_spellings_stay_numbers():
    values = np.arange(N) % 40 / 20 + 1
    save(["a", "b", "c"], lab=[f"{x:.2f}" if row < N / 2 else f"{x:g}" for row, x in enumerate(values)])
    assert acu.read_table("study.csv")["lab"].tolist() == pytest.approx(values)
    save(["0", "0.5", "0.50"])
    frame = acu.read_table("study.csv")
    assert frame["arm"].max() == 0.5
    assert "'0.5' and '0.50' were read as one number" in " ".join(frame.attrs["reading"]["notices"])


def test_arms_that_pandas_pooled_cannot_both_be_named():
    save(["1.1", "1.10", "1.2"])
    with pytest.raises(acu.InputError, match=r"Both '1.1' and '1.10'"):
        prepare_study(
            pd.read_csv("study.csv"), Design("arm", "well", good=1, control=1.2, cost={"1.1": 0, "1.10": 1})
        )


@pytest.mark.slow
@pytest.mark.parametrize("labels", [["Placebo", "Low", "High"], ["1.2", "1.1", "1.10"], ["2", "1", "0"]])
def test_the_columns_that_predict_writes_are_judged_as_the_rule_is(run, labels):
    save(labels)
    design = [*ROLES, "--control", labels[0]]
    run("fit", "study.csv", *design, "--heldout", "0", "--depth", "2", "--out", "rule.json")
    run("predict", "rule.json", "study.csv", "--out", "decided.csv")
    right = figure(run("evaluate", "rule.json", "study.csv", *QUICK), "outcome_vs_never")
    for column in ("treat", "rule_arm"):
        other = "treat" if column == "rule_arm" else "rule_arm"
        judged = run("evaluate", "decided.csv", "--decisions", column, "--exclude", other, *design)
        assert figure(judged, "outcome_vs_never") == pytest.approx(right, abs=0.03)
    assert right > 0.3
