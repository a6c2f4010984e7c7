"""The files in data/format-1 were saved from simulated rows. Never rewrite them: every release must open them."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import acupolicy as acu
from simulations import known_strata

SAVED = Path(__file__).parents[1] / "data" / "format-1"
KINDS = ["tree", "thresholds", "linear", "caps"]


@pytest.mark.parametrize("kind", KINDS)
def test_format_1_opens_whole(kind, tmp_path):
    rows = pd.read_csv(SAVED / "rows.csv", keep_default_na=False, na_values=[""])
    policy = acu.load_policy(SAVED / f"{kind}.json")
    assert (policy.predict(rows) == rows[kind]).all()
    policy.save(tmp_path / "again.json")
    before, after = (
        json.loads(path.read_text()) for path in (SAVED / f"{kind}.json", tmp_path / "again.json")
    )
    assert all(
        before[key] == after[key] for key in ("kind", "rule", "columns", "inputs", "search", "metadata")
    )


def test_loading_and_predicting_import_no_solver():
    program = (
        f"import sys, acupolicy as acu; acu.load_policy({str(SAVED / 'tree.json')!r})"
        f".predict(acu.read_table({str(SAVED / 'rows.csv')!r}));"
        "print(*{'rpy2', 'econml', 'numba', 'lightgbm', 'sklearn'} & set(sys.modules))"
    )
    assert (
        subprocess.run([sys.executable, "-c", program], capture_output=True, check=True).stdout.strip() == b""
    )


def test_a_threshold_survives_to_the_last_bit(tmp_path):
    X = [[0.1 + 0.2], [np.nextafter(0.1 + 0.2, 1)]]
    acu.policy_tree(X, [[0, 1], [1, 0]], 1).save(tmp_path / "p.json")
    assert acu.load_policy(tmp_path / "p.json").predict(X).tolist() == [1, 0]


@pytest.mark.slow
def test_the_record_is_complete_and_holds_no_rows(trial, tmp_path):
    model = acu.MinimaxPolicy(acu.Utility(loss=2), "never", random_state=7)
    model.fit(**known_strata.design("trial", trial), sample_weight=1.5 + trial["x4"]).policy_.save(
        tmp_path / "p.json"
    )
    record = acu.load_policy(tmp_path / "p.json").metadata
    assert (record["utility"]["loss"], record["comparator"], record["seed"]) == (2, "never", 7)
    assert record["evaluation"]["held-out"]["treated"]["estimate"] == model.summary().table["estimate"][0]
    assert (tmp_path / "p.json").stat().st_size < 12_000


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:500], "damaged"),
        (lambda text: "[]", "not a saved policy"),
        (lambda text: text.replace('"format_version": 1', '"format_version": 2'), "newer.*Upgrade"),
        (lambda text: text.replace('"action": 1', '"action": 7'), "damaged"),
        (lambda text: text.replace('"column": "albumin"', '"column": "other"'), "damaged"),
        (lambda text: text.replace('"left"', '"lost"'), "damaged"),
    ],
)
def test_a_damaged_or_newer_file(tmp_path, damage, message):
    (tmp_path / "p.json").write_text(damage((SAVED / "tree.json").read_text()))
    with pytest.raises(acu.InputError, match=message):
        acu.load_policy(tmp_path / "p.json")


def test_a_rule_with_a_fitted_learner_says_that_it_cannot_be_saved(model, tmp_path):
    with pytest.raises(acu.InputError, match="cannot be saved"):
        model.refit(policy_class="plugin").policy_.save(tmp_path / "p.json")
    assert not list(tmp_path.iterdir())
