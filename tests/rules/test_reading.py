"""The words of a rule: merged, short, labelled, and true of exactly the rows that they describe."""

import json
import re
import sqlite3
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import acupolicy as acu
from small_rules import encoded, threshold_rule

GRADES = ["g0", "g1", "g2", "g3", "g4"]
HOSTILE = '<b>"K" $1 & $2\\N\n; DROP TABLE people \x1b[31m'


def planted(values, actions, depth=2, **options):
    return acu.policy_tree({"v": values}, np.eye(max(actions) + 1)[actions], depth, n_jobs=1, **options)


def forms(tree):
    picture = " ".join(text.get_text().replace("\n", " ") for text in tree.plot().texts)
    html = "".join(ElementTree.fromstring(tree._repr_html_()).itertext())
    return [str(tree), picture, html, tree.to_dot()]


def selected(clause, X):
    """The rows that one clause describes, read as a person would."""
    clause = clause[1:-1] if clause.startswith("(") else clause
    name = next(word for word in clause.split() if word in X)
    missing = X[name].isna()
    read = {"grade": GRADES.index, "ward": str, "day": pd.Timestamp, "smoker": lambda text: text == "true"}
    value, cells = read.get(name, float), X[name].cat.codes if name == "grade" else X[name]
    if clause in (f"{name} is missing", f"{name} is not missing"):
        return name, ~missing if " not " in clause else missing
    test, ending = re.fullmatch(r"(.*?)( or missing| \(or is missing\)|,? nor missing|)", clause).groups()
    if found := re.fullmatch(rf"{name} is not (.+)", test):
        rows = ~cells.isin(re.split(", | or ", found[1]))
    elif found := re.fullmatch(rf"{name} is (\S+)", test):
        rows = cells == value(found[1])
    elif found := re.fullmatch(rf"{name} > (\S+)", test):
        rows = cells > value(found[1])
    else:
        low, high = re.fullmatch(rf"(?:(\S+) < )?{name} <= (\S+)", test).groups()
        rows = (cells <= value(high)) & (cells > value(low) if low else True)
    return name, np.where(missing, ending in (" or missing", " (or is missing)"), rows.fillna(False)) == 1


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(90))
def test_the_words_of_each_leaf_select_exactly_its_rows(seed):
    rng, n = np.random.default_rng(seed), 70
    X = pd.DataFrame(
        {
            "dose": rng.normal(size=n),
            "ward": pd.Series(rng.choice(list("ABCDEF"), n), dtype=object),
            "grade": pd.Categorical(rng.choice(GRADES, n), GRADES, ordered=True),
            "symptom": rng.integers(0, 2, n),
            "smoker": pd.array(rng.random(n) < 0.5, "boolean"),
            "day": pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(0, 9, n), "D"),
        }
    ).sample(1 + seed % 2, axis=1, random_state=seed)
    X = X.mask(rng.random(X.shape) < (0, 0.04, 0.25)[seed % 3])
    tree = acu.policy_tree(X, rng.normal(size=(n, 4)), 4, max_bins=8, n_jobs=1)
    for leaf in tree.rules().itertuples():
        clauses = [] if leaf.rule == "everybody" else [selected(part, X) for part in leaf.rule.split(" and ")]
        assert len({name for name, _ in clauses}) == len(clauses), leaf.rule
        rows = np.all([np.ones(n, bool), *(rows for _, rows in clauses)], axis=0)
        assert (rows == (tree.apply(X) == leaf.leaf)).all(), leaf.rule


@pytest.mark.parametrize(
    ("values", "actions", "rule"),
    [
        ([3, 3.4, 4], [0, 1, 2], "3 < v <= 3.4"),
        ([3, 3.4, 4, np.nan], [0, 1, 2, 1], "3 < v <= 3.4 or missing"),
        (list("ABCDE"), [0, 2, 1, 1, 1], "v is not A or B"),
        ([*"ABCDE", None], [0, 2, 1, 1, 1, 1], "v is not A or B (or is missing)"),
        ([*"ABCDE", None], [0, 2, 1, 1, 1, 0], "v is not A or B, nor missing"),
        (["A or B", "C", "D"], [1, 0, 0], 'v is "A or B"'),
        (["missing", "C", "D"], [1, 0, 0], 'v is "missing"'),
        (pd.Categorical(GRADES[:3], ordered=True), [0, 1, 2], "v is g1"),
        ([0, 1], [1, 0], "v is 0"),
        ([0, 1, np.nan], [0, 1, 1], "v is 1 or missing"),
        ([0, 1, 2], [1, 0, 0], "v <= 0"),
    ],
)
def test_conditions_merge(values, actions, rule):
    tree = planted(values, actions)
    assert tree.rules().query("action == 1")["rule"].tolist() == [rule]
    assert f"if {rule}: " in str(tree)
    assert f"If {rule}: " in forms(tree)[2]


def test_short_thresholds_are_never_rounded():
    for text in forms(planted([0.000125, 12345.25, 20000], [0, 1, 2])):
        assert "0.000125" in text
        assert "12345.25" in text
        assert "are rounded" not in text


def test_noise_is_rounded_for_people_alone():
    tree = planted([0.79992676, 2], [0, 1])
    for text in forms(tree):
        assert "v <= 0.8" in text
        assert "are rounded" in text
    assert "0.79992676" in tree.to_sql()
    assert tree.rules()["rule"][0] == "v <= 0.79992676"


def test_rounding_never_empties_a_range():
    assert "3.00001 < v <= 3.00002" in str(planted([3.0000123456, 3.0000223456, 4], [0, 1, 2]))


def test_other_numbers_in_a_zero_one_column_are_refused():
    tree = planted([0, 1], [0, 1])
    with pytest.raises(acu.InputError, match=r"only 0 and 1.*1 row"):
        tree.predict({"v": [0, 2]})
    assert tree.predict({"v": [0, 2]}, accept=["range"]).tolist() == [0, 1]


def test_new_facts_are_optional_in_a_saved_rule(tmp_path):
    path = tmp_path / "rule.json"
    planted([0, 1], [0, 1], labels={"v": "Fever"}).save(path)
    assert acu.load_policy(path).rules()["rule"][0] == "Fever [v] is 0"
    document = json.loads(path.read_text())
    assert document["format_version"] == 1
    del document["columns"][0]["label"], document["columns"][0]["zero_one"]
    path.write_text(json.dumps(document))
    assert acu.load_policy(path).rules()["rule"][0] == "v <= 0"
    planted([1, 2], [0, 1]).save(path)
    (column,) = json.loads(path.read_text())["columns"]
    assert column.pop("span") and [column] == document["columns"]
    document["columns"][0]["label"] = 5
    path.write_text(json.dumps(document))
    with pytest.raises(acu.InputError, match="damaged"):
        acu.load_policy(path)


def test_columns_that_share_a_label_stay_apart():
    X = pd.DataFrame({"a": [0, 0, 1, 1], "b": [0, 1, 0, 1]})
    X.attrs["labels"] = {"a": "Pain", "b": "Old", "dropped": "Gone"}
    tree = acu.hybrid_policy_tree(X, np.eye(2)[[0, 1, 1, 0]], 2, 2, labels={"B": "Pain"})
    assert all("Pain [a] is 0" in text and "Pain [b] is 0" in text for text in forms(tree))
    assert sorted(tree.features) == ["a", "b"]
    assert X.attrs["labels"]["b"] == "Old"


def test_labels_stay_text():
    tree = planted([1, 2], [0, 1], labels={"v": HOSTILE})
    assert all("\x1b" not in text for text in (*forms(tree), tree.to_sql()))
    assert '<b>"K" $1 & $2' in forms(tree)[2]
    assert r"<b>\"K\" $1 &amp; $2\\N" in tree.to_dot()
    assert not any(text._preprocess_math(text.get_text())[1] for text in tree.plot().texts)
    assert "DROP TABLE" in tree.to_sql()
    database = sqlite3.connect(":memory:")
    assert database.execute(f"SELECT {tree.to_sql()} FROM (SELECT 2 AS v)").fetchall() == [(1,)]
    database.close()


@pytest.mark.parametrize(
    ("labels", "message"),
    [({"vv": "x"}, "Unknown column 'vv' in labels"), ({"v": 1}, "must be text"), (["v"], "must map")],
)
def test_bad_labels(labels, message):
    with pytest.raises(acu.InputError, match=message):
        planted([1, 2], [0, 1], labels=labels)


def test_refit_changes_the_labels_alone(model, tmp_path):
    name = model.policy_.features[0]
    again, title = model.refit(labels={name: "Frailty"}), f"Frailty [{name}]"
    assert again.scores_ is model.scores_
    assert str(again.policy_).replace(title, name) == str(model.policy_)
    assert title in again.summary().leaves["rule"][0]
    assert title in [tick.get_text() for tick in again.diagnostics().plot_balance().get_yticklabels()]
    assert str(again.refit(labels=None).policy_) == str(model.policy_)
    again.report(tmp_path / "report.html")
    assert (
        title
        in (tmp_path / "report.html").read_text().partition("Who gets what</h2>")[2].partition("</table>")[0]
    )
    for kind in (acu.Thresholds(name), "linear", "plugin"):
        assert title in str(again.refit(policy_class=kind, features=[name], heldout=0).policy_)
    with pytest.raises(acu.InputError, match="Unknown column 'nope' in labels"):
        model.refit(labels={"nope": "x"})


@pytest.mark.parametrize(
    ("low", "high", "words"), [(0, 1, "v is 1"), (0.79992676, 2, "v > 0.8"), (1.5, 2, "v > 1.5")]
)
def test_threshold_rules_share_the_wording(low, high, words):
    """The paper's rule cuts at an observed value, which may need rounding."""
    rng = np.random.default_rng(0)
    helped, treated = rng.random((2, 400)) < 0.5
    outcome = (helped == treated) ^ (rng.random(400) < 0.15)
    model = acu.MinimaxPolicy(policy_class=acu.Thresholds("v"), regularize=False, heldout=0, n_jobs=1)
    rule = model.fit({"v": np.where(helped, high, low)}, treated, outcome, propensity=0.5).policy_
    assert f"treat if {words} (" in str(rule)
    assert ("are rounded" in str(rule)) == (low == 0.79992676)
    assert rule.rules()["cut"][0] == low


@pytest.mark.parametrize(
    ("reward", "words"),
    [
        ([1, 1, 1], "treat"),
        ([1, 1, -1], "treat if v is not missing"),
        ([-1, -1, 1], "treat if v is missing"),
        ([-1, 1, 1], "treat if v > 2 or missing"),
        ([-1, -1, -1], "do not treat"),
    ],
)
def test_a_threshold_rule_says_what_becomes_of_the_missing(reward, words):
    X, reward = pd.DataFrame({"v": [2, 3, np.nan]}), np.array(reward, float)
    rule = threshold_rule(encoded(X), reward)
    assert rule.rules()["rule"].tolist() == [words]
    assert (rule.predict(X) == (reward > 0)).all()
