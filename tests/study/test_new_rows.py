"""New data that are coded otherwise than the rule's study are refused, and ordinary new people are not."""

import numpy as np
import pandas as pd
import pytest

import acupolicy as acu

DRAWS = {
    "albumin": lambda rng, n: rng.normal(3.4, 0.5, n).round(1),
    "creatinine": lambda rng, n: rng.lognormal(4.5, 0.5, n).round(),
    "percent": lambda rng, n: rng.integers(0, 101, n),
    "pounds": lambda rng, n: rng.normal(180, 22, n).round(),
    "income": lambda rng, n: rng.lognormal(10, 1.3, n),
    "flag": lambda rng, n: rng.integers(0, 2, n),
}


def saved_rule(values, folder):
    cut = np.quantile(values, 0.4)
    acu.policy_tree({"v": values}, np.c_[0 * values, np.where(values <= cut, 1, -1)], 1).save(
        folder / "rule.json"
    )
    return acu.load_policy(folder / "rule.json")


@pytest.mark.parametrize(
    ("kind", "recode"),
    [
        ("albumin", lambda v: 10 * v),
        ("albumin", lambda v: v[:1] / 10),
        ("albumin", lambda v: np.where(np.arange(200) < 30, 10 * v, v)),
        ("albumin", lambda v: np.r_[v, -99]),
        ("albumin", lambda v: np.r_[v, 999]),
        ("creatinine", lambda v: v / 88.4),
        ("percent", lambda v: v / 100),
        ("pounds", lambda v: v / 2.2),
        ("flag", lambda v: v + 1),
    ],
)
def test_other_units_and_codes_are_refused(kind, recode, tmp_path):
    rng = np.random.default_rng(0)
    rule, new = saved_rule(DRAWS[kind](rng, 500), tmp_path), recode(DRAWS[kind](rng, 200))
    with pytest.raises(acu.InputError, match=r"'v'.*accept=\[.range"):
        rule.predict({"v": new})
    assert (rule.predict({"v": new}, accept=["range"]) == (new <= rule.root.question.threshold + 1e-6)).all()


@pytest.mark.parametrize("kind", DRAWS)
def test_ordinary_new_people_are_seldom_refused(kind, tmp_path):
    rng, refused = np.random.default_rng(1), 0
    for _ in range(20):
        rule = saved_rule(DRAWS[kind](rng, 300), tmp_path)
        for n in (1, 1, 10, 40, 2000):
            try:
                rule.predict({"v": DRAWS[kind](rng, n)})
            except acu.InputError:
                refused += 1
    assert refused <= 1


def test_a_saved_range_shows_nobodys_value(tmp_path):
    values = np.linspace(31.7, 94.2, 300)
    assert saved_rule(values, tmp_path).columns[0].span == (30, 60, 100)


def test_a_new_label_is_refused_and_a_later_date_is_not(run, tmp_path):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"ward": rng.choice(["ICU", "Medical", "Surgical"], 300)})
    X["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 90, 300), "D")
    helped = (X["ward"] != "ICU") & (X["day"] > "2020-02-01")
    acu.policy_tree(X, np.c_[np.zeros(300), np.where(helped, 1, -1)]).save(rule := tmp_path / "rule.json")
    assert acu.load_policy(rule).predict(
        {"ward": [" icu", "Medical"], "day": ["2031-01-01"] * 2}
    ).tolist() == [0, 1]
    (file := tmp_path / "new.csv").write_text("ward,day\nIntensive care,2031-01-01\n")
    assert (
        "'Intensive care'" in (said := run("predict", rule, file, status=2).stderr)
        and "--accept labels" in said
    )
    done = run("predict", rule, file, "--accept", "labels")
    assert done.stdout.endswith(",1\n") and "vouches" in done.stderr
