"""predict --explain, --score and --cap-by."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

FIT = "fit study.csv --treatment arm --control Placebo --propensity 0.5 --adjust age --heldout 0 --out rule.json"
DEATHS = "--outcome died --good 0"


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng, n = np.random.default_rng(0), 8000
    rows = pd.DataFrame({"age": rng.choice([40, 80], n), "arm": rng.choice(["Drug", "Placebo"], n)})
    risk = 0.3 + (rows["arm"] == "Drug") * np.where(rows["age"] > 60, 0.15, -0.2)
    rows = rows.assign(died=rng.binomial(1, risk), pain=(100 * risk + rng.normal(0, 9, n)).round(1))
    rows = rows.assign(sex=rng.choice(["F", "M"], n), youth=-rows["age"] + rng.random(n))
    rows.to_csv("study.csv", index=False)
    Path("new.csv").write_text("id,age,group\n007,40,a\n008,80,b\n")
    return rows


def explained(run):
    result = run("predict", "rule.json", "new.csv", "--explain")
    return pd.read_csv(io.StringIO(result.stdout), dtype={"id": str}), result.stderr


@pytest.mark.parametrize(
    ("outcome", "word", "scale"), [(DEATHS, "risk", 1), ("--outcome pain --good lower", "mean", 100)]
)
def test_each_person_gets_their_groups_conditions_and_figures(study, run, outcome, word, scale):
    run(*f"{FIT} {outcome}".split())
    table, said = explained(run)
    assert (
        list(table["id"]) == ["007", "008"] and list(table["group"]) == ["a", "b"] and "'rule_group'" in said
    )
    assert list(table["treat"]) == [1, 0] and list(table["rule_group"].str[:5]) == ["age <", "age >"]
    figures = table[[f"{word}_Placebo", f"{word}_Drug", f"effect_on_{word}_Drug"]] / scale
    assert np.allclose(figures, [[0.3, 0.1, -0.2], [0.3, 0.45, 0.15]], atol=0.03)
    assert (table["ci_lower_Drug"] < figures.iloc[:, 2] * scale).all()
    assert (table["ci_upper_Drug"] > figures.iloc[:, 2] * scale).all()


def test_a_rule_without_splits_has_one_group(study, run):
    run(*f"{FIT} {DEATHS} --depth 0".split())
    table, _ = explained(run)
    assert set(table["rule_group"]) == {"everybody"}
    assert np.allclose(table[["risk_Placebo", "risk_Drug"]], [0.3, 0.275], atol=0.02)


@pytest.mark.parametrize(
    "leaves", [None, [], [{"n": 1, "effects": {}}] * 2, "text", [{"control_means": 3}] * 2]
)
def test_an_older_or_damaged_record_gives_the_conditions_alone(study, run, leaves):
    run(*f"{FIT} {DEATHS}".split())
    saved = json.loads(Path("rule.json").read_text())
    saved["metadata"]["leaves"] = leaves
    Path("rule.json").write_text(json.dumps(saved))
    table, said = explained(run)
    assert list(table.columns[3:]) == ["treat", "rule_group"] and "no figures" in said


def test_a_rule_without_groups_is_refused(study, run):
    run(*f"{FIT} {DEATHS} --policy-class linear".split())
    assert "in a tree" in run("predict", "rule.json", "new.csv", "--explain", status=2).stderr


def test_a_score_and_caps_by_group(study, run):
    record = json.loads(
        run(*f"{FIT} {DEATHS} --score YOUTH --cap-treated 0.3 --cap-by sex --json".split()).stdout
    )
    # The young half gain 0.2 and the old half lose 0.15, so the area is (0.2 + 0.15) / 8.
    assert record["qini"]["score_areas"]["Drug"]["estimate"] == pytest.approx(0.35 / 8, abs=0.008)
    treated = {own["level"]: own["estimate"] for own in record["capped_groups"] if own["metric"] == "treated"}
    assert treated.keys() == {"F", "M"} and all(0.2 < share <= 0.3 for share in treated.values())
    assert (
        "Your score"
        in run("evaluate", "rule.json", "study.csv", "--propensity", "0.5", "--score", "youth").stdout
    )
    assert "an outcome" in run(*f"{FIT} {DEATHS} --score died".split(), status=2).stderr


def test_a_score_with_gaps_is_refused_before_the_fit(study, run):
    study.assign(youth=study["youth"].mask(study.index == 3)).to_csv("study.csv", index=False)
    assert "missing in 1 row" in run(*f"{FIT} {DEATHS} --score youth".split(), status=2).stderr
    assert not Path("rule.json").exists()
