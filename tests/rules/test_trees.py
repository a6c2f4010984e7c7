"""Rules in the user's terms, on every kind of column, and in every form of output."""

import shutil
import sqlite3
import subprocess
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import acupolicy as acu

INCOMES = pd.CategoricalDtype(["Under $11k", "$11-$25k", "> $25k"], ordered=True)
DAYS = pd.to_datetime(["2020-01-31", "2021-06-01", "2022-02-02"])
AWKWARD = '<b>"O\'Neil" $1 & $2; \\N --'


def planted(values, treat, **options):
    X = pd.DataFrame({"v": values})
    return acu.policy_tree(X, np.column_stack([np.full(len(X), 0.5), treat]), 1, **options), X


@pytest.mark.parametrize(
    ("values", "treat", "rule"),
    [
        (["ARF", "Coma", "CHF"], [0, 1, 0], "v is Coma"),
        (["ARF", "None", "CHF", None], [0, 1, 0, 1], "v is None or missing"),
        (pd.Series(INCOMES.categories, dtype=INCOMES), [1, 1, 0], "v <= $11-$25k"),
        ([2.1, 2.9, 3.5, np.nan], [1, 1, 0, 1], "v <= 2.9 or missing"),
        ([2.1, 2.9, 3.5, np.nan], [0, 0, 1, 1], "v > 2.9 or missing"),
        (pd.array([1, 2, None], "Int64"), [0, 0, 1], "v is missing"),
        ([True, False], [1, 0], "v is true"),
        (DAYS, [0, 1, 1], "v > 2020-01-31"),
    ],
)
def test_rules_read_in_the_users_terms(any_solver, values, treat, rule):
    tree, X = planted(values, treat, solver=any_solver)
    assert tree.rules().query("action == 1")["rule"].tolist() == [rule]
    assert tree.predict(X).tolist() == treat


def test_predict_matches_names_and_ignores_extra_columns():
    tree, _ = planted([1, 2, 3], [1, 0, 0])
    assert tree.predict({"other": [9, 9], "v": [1, 1.5]}).tolist() == [1, 0]
    assert tree.apply({"v": [1, 3]}).tolist() == [0, 1]
    with pytest.raises(acu.InputError, match="reads 'v', which the data lack"):
        tree.predict({"V2": [1]})


def test_surprises_follow_a_stated_rule_and_are_reported():
    with pytest.warns(acu.AcupolicyWarning, match="missing in 1 row.*more training rows"):
        assert planted([1, 2, 3], [0, 1, 1])[0].predict({"v": [np.nan]}).tolist() == [1]
    tree, _ = planted(["a", "b", "c"], [0, 1, 0])
    with pytest.raises(acu.InputError, match=r"the rule's study did not: 'new'\."):
        tree.predict({"v": ["new", " B"]})
    assert tree.predict({"v": ["new", " B"]}, accept=["labels"]).tolist() == [0, 1]


@pytest.mark.parametrize("max_bins", [2, 5])
def test_bins_limit_the_cuts_to_a_few_observed_values(max_bins):
    x = np.random.default_rng(0).normal(size=200)
    trees = [planted(x, x <= cut, max_bins=max_bins)[0] for cut in np.sort(x)[10:-10:5]]
    cuts = {tree.root.question.threshold for tree in trees if tree.depth}
    assert len(cuts) == max_bins - 1
    assert cuts <= set(x)


def mixed_table(rng, n):
    columns = {
        "dose": rng.normal(size=n),
        AWKWARD: pd.Series(rng.choice([AWKWARD, "Coma", "CHF"], n), dtype=object),
        "income": pd.Categorical.from_codes(rng.integers(0, 3, n), dtype=INCOMES),
        "smoker": pd.array(rng.random(n) < 0.5, "boolean"),
        "day": DAYS[rng.integers(0, 3, n)],
    }
    return pd.DataFrame(columns)


@pytest.mark.filterwarnings("ignore::acupolicy.AcupolicyWarning")
@pytest.mark.parametrize("seed", range(20))
def test_sql_and_a_saved_copy_equal_predict(seed, tmp_path):
    rng = np.random.default_rng(seed)
    X, new = mixed_table(rng, 60), mixed_table(rng, 200)
    X, new = X.mask(rng.random(X.shape) < 0.15 * (seed % 2)), new.mask(rng.random(new.shape) < 0.2)
    new.loc[:9, AWKWARD] = "unseen"
    tree, rows = acu.policy_tree(X, rng.normal(size=(60, 3)), 3), pd.concat([X, new], ignore_index=True)
    database = sqlite3.connect(":memory:")
    rows.to_sql("people", database)
    decided = [
        action for (action,) in database.execute(f'SELECT {tree.to_sql()} FROM people ORDER BY "index"')
    ]
    database.close()
    assert decided == tree.predict(rows, accept=["labels"]).tolist()
    tree.save(tmp_path / "tree.json")
    assert acu.load_policy(tmp_path / "tree.json").predict(rows, accept=["labels"]).tolist() == decided


def test_text_stays_text_in_pictures_html_and_the_terminal():
    tree, _ = planted(["a", AWKWARD, "b"], [0, 1, 0])
    ax = tree.plot()
    ax.figure.canvas.draw()
    assert not any(text._preprocess_math(text.get_text())[1] for text in ax.texts)
    assert f"If v is {AWKWARD}:" in "".join(ElementTree.fromstring(tree._repr_html_()).itertext())
    assert "\x1b" not in str(planted(["a", "\x1b[31mred", "b"], [0, 1, 0])[0])


def test_text_stays_text_in_graphviz(absent):
    if shutil.which("dot") is None:
        absent("needs Graphviz")
    tree, _ = planted(["a", AWKWARD, "b"], [0, 1, 0])
    svg = subprocess.run(
        ["dot", "-Tsvg"], input=tree.to_dot(), capture_output=True, text=True, check=True
    ).stdout
    assert f"v is {AWKWARD}?" in ElementTree.fromstring(svg).itertext()
