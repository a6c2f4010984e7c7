"""Caps within each level of a column, against enumeration and against new people."""

import itertools
import json
import pickle

import numpy as np
import pandas as pd
import pytest

import acupolicy as acu
from acupolicy.rules.caps.search import _shortened
from acupolicy.solvers.protocol import Leaf, Split
from simulations.capped_studies import Setting, minority, people

VARIED = Setting(effect_varies=True, risk_varies=True, bleeding=0.05)
NEW = people(20_000, 0)


def every_tree(X, depth):
    """``[tree, row]``: the decisions of all trees of at most this depth."""
    trees = np.array([np.zeros(len(X), bool), np.ones(len(X), bool)])
    questions = [X[name].to_numpy() <= cut for name in X for cut in np.unique(X[name])[:-1]]
    for _ in range(depth):
        grown = [np.where(asked, trees[:, None], trees[None]).reshape(-1, len(X)) for asked in questions]
        trees = np.unique(np.vstack(grown), axis=0)
    return trees


def small_problem(seed):
    rng, n = np.random.default_rng(seed), 60
    X = pd.DataFrame(rng.integers(0, 4, (n, 3)), columns=list("abc"))
    group = np.where(rng.random(n) < 0.2 + 0.2 * X["a"], "p", rng.choice(["q", "r"][: 1 + seed % 2], n))
    m0, m1 = rng.uniform(0.2, 0.7, n), rng.uniform(0.2, 0.6, n) + 0.12 * X["a"].to_numpy()
    return X, group, m0, m1, rng.uniform(0.5, 2, n) if seed % 3 == 0 else np.ones(n)


@pytest.mark.parametrize(("kind", "depth"), list(itertools.product(["treated", "harmed"], [1, 2])))
def test_against_enumeration(kind, depth):
    shortfalls = []
    for seed in range(20):
        X, group, m0, m1, weights = small_problem(seed)
        cap, capped = (0.45, np.ones(len(X))) if kind == "treated" else (0.12, np.minimum(m0, 1 - m1))
        # What each treated person takes off the aim: a bad outcome, or being missed at worst.
        gains = weights * (m1 - m0 if kind == "treated" else np.minimum(m1, 1 - m0)) / weights.sum()
        loads = np.array(
            [(group == own) * weights * capped / weights[group == own].sum() for own in set(group)]
        ).T
        trees = every_tree(X, depth)
        best = (trees @ gains)[(trees @ loads <= cap + 1e-12).all(axis=1)].max()

        caps = acu.Caps(**{kind: cap}, by="group")
        model = acu.MinimaxPolicy(caps=caps, depth=depth, exclude=["group"], regularize=False, heldout=0)
        scores = acu.Scores(gamma0=m0, gamma1=m1, m0=m0, m1=m1, sample_weight=weights)
        decisions = model.fit(X.assign(group=group), scores=scores).predict(X)
        assert (decisions @ loads <= cap + 1e-9).all() and "group" not in model.policy_.features
        shortfall = best - decisions @ gains
        assert -1e-9 <= shortfall <= model.summary().duality_gap + 1e-9
        assert shortfall < 1e-9 or not model.policy_.optimal
        shortfalls.append(shortfall / (best or 1))
    assert np.mean(shortfalls) < (1e-9 if depth == 1 else 0.02)


def fitted(n, seed, setting=VARIED, **settings):
    study = setting.study(n, seed)
    study["X"] = study["X"].assign(minority=np.where(minority(study["X"]), "few", "most"))
    return acu.MinimaxPolicy(**{"exclude": ["minority"], "heldout": 0, "repeats": 1} | settings).fit(**study)


def worst_group(model, kind, setting=VARIED):
    return max(setting.truth(model.policy_, own)[kind] for _, own in NEW.groupby(minority(NEW)))


@pytest.mark.parametrize(
    ("kind", "cap", "limit"),
    [("treated", 0.3, {"treated": 0.3}), ("bleed", 0.025, {"side_effects": {"bleed": 0.025}})],
)
def test_a_cap_on_the_average_fails_a_group_that_by_protects(kind, cap, limit):
    overall = fitted(8000, 0, caps=acu.Caps(**limit))
    within = overall.refit(caps=acu.Caps(**limit, by="minority"))
    assert worst_group(overall, kind) > 1.2 * cap and 0.5 * cap < worst_group(within, kind) < 1.1 * cap


@pytest.mark.slow
@pytest.mark.parametrize("change", [{"continuous": True}, {"n_arms": 3}, {"confounded": True}])
def test_other_designs_keep_to_a_cap_on_harm_in_each_group(change):
    setting, cap = (
        Setting(effect_varies=True, risk_varies=True, **change),
        0.2 if "continuous" in change else 0.05,
    )
    model = fitted(3000, 1, setting, caps=acu.Caps(harmed=cap, by="minority"))
    assert 0.4 * cap < worst_group(model, "harmed", setting) < 1.1 * cap


@pytest.mark.slow
def test_the_answer_gives_the_cost_and_each_groups_figures(tmp_path):
    within = fitted(6000, 2, caps=acu.Caps(treated=0.3, by="minority"), heldout=5)
    overall, summary = within.refit(caps=acu.Caps(treated=0.3)), within.summary()
    gains = [
        np.mean([VARIED.truth(own, NEW)["gain"] for own in model.result_.refits])
        for model in (overall, within)
    ]
    held_out = [
        model.summary().table.query("metric == 'outcome' and sample == 'held-out'")["estimate"].item()
        for model in (overall, within)
    ]
    cost = summary.capped_groups_cost
    assert cost.estimate == pytest.approx(held_out[0] - held_out[1])
    assert cost.ci_lower < gains[0] - gains[1] < cost.ci_upper
    assert (
        "30% treated in each level of minority" in summary.verdict
        and "not only on average" in summary.verdict
    )
    X = VARIED.study(6000, 2)["X"]
    shares = pd.Series(within.policy_.decide(within.policy_.read(X))).groupby(minority(X)).mean()
    treated = summary.capped_groups.query("metric == 'treated'").set_index("level")["estimate"]
    assert np.allclose(treated[["most", "few"]], shares)
    assert overall.summary().capped_groups is None and overall.summary().capped_groups_cost is None
    assert json.loads(json.dumps(summary.to_dict()))["capped_groups_cost"]["estimate"] == cost.estimate
    within.report(tmp_path / "report.html")
    assert "The caps in each group" in (tmp_path / "report.html").read_text("utf-8")
    within.policy_.save(tmp_path / "rule.json")
    assert acu.load_policy(tmp_path / "rule.json").metadata["caps"]["by"] == "minority"


def test_all_groups_are_certified_together_and_a_small_one_is_named():
    caps = acu.Caps(harmed=0.08, confidence=0.95, by="minority")
    large = fitted(12_000, 3, caps=caps)
    assert 0.03 < worst_group(large, "harmed") < 0.08 and "too small" not in large.summary().verdict
    small = fitted(700, 3, caps=caps)
    assert "The group few of minority is too small to certify" in small.summary().verdict
    assert not small.policy_.features and worst_group(small, "harmed") < 0.08


def test_a_group_that_the_average_hides_stops_the_certificate():
    """Treatment can harm a twentieth of the people, and one in two of those."""
    rng, n = np.random.default_rng(0), 20_000
    X = pd.DataFrame({"x": rng.normal(size=n), "frail": rng.random(n) < 0.05})
    d = rng.integers(0, 2, n)
    well = 1 * (rng.random(n) < np.where(X["frail"], 0.5, 0.9 + 0.09 * d))
    model = acu.MinimaxPolicy(
        acu.Utility(), caps=acu.Caps(harmed=0.1, confidence=0.95), features=["x"], heldout=0
    )
    assert model.fit(X, d, well, good=1, propensity=0.5).predict(X, 0).mean() > 0.9
    assert model.refit(caps=acu.Caps(harmed=0.1, confidence=0.95, by="frail")).predict(X, 0).mean() < 0.2


def test_a_groups_allowance_is_not_spent_on_people_whom_treatment_harms():
    rng, n = np.random.default_rng(0), 4000
    X, d = pd.DataFrame({"sex": rng.choice(["F", "M"], n), "x": rng.normal(size=n)}), rng.integers(0, 2, n)
    died = rng.binomial(1, 0.3 + 0.1 * np.tanh(X["x"]) + d * np.where(X["sex"] == "F", 0.1, -0.15))
    model = acu.MinimaxPolicy(caps=acu.Caps(harmed=0.1, by="sex"), heldout=0).fit(
        X, d, died, good=0, propensity=0.5
    )
    treated = pd.Series(model.predict(X, 0)).groupby(X["sex"]).mean()
    assert treated["F"] == 0 and treated["M"] > 0.4


def test_the_answer_says_who_is_left_out_and_shows_each_groups_share():
    summary = fitted(8000, 0, caps=acu.Caps(treated=0.2, by="minority")).summary()
    assert (
        "leaves out a group that would clearly gain" in summary.verdict
        and "THE CAPS IN EACH GROUP" in str(summary)
    )
    assert "leaves out" not in fitted(8000, 0, caps=acu.Caps(treated=0.9, by="minority")).summary().verdict


def test_two_neighbouring_ranges_with_one_action_become_one():
    no, yes = Leaf(0), Leaf(1)
    assert _shortened(Split(0, 5, Split(0, 2, no, yes), Split(0, 8, yes, no))) == Split(
        0, 2, no, Split(0, 8, yes, no)
    )
    crossed = Split(0, 5, Split(0, 2, no, yes), Split(1, 8, yes, no))
    assert _shortened(crossed) == crossed


def test_bad_columns_are_refused_before_any_model_is_fitted(monkeypatch):
    X = people(300, 0).assign(d=np.arange(300) % 2, y=np.arange(300) // 2 % 2, ward=np.arange(300) // 10)
    X = X.assign(ward=X["ward"].astype(str) + "a", rare=np.where(np.arange(300) < 4, "tiny", "rest"))
    monkeypatch.setattr("acupolicy.fitting.score", lambda *_: pytest.fail("It was scored."))
    causes = {
        "wrad": "wrad",
        "x1:99": "no groups",
        "y": "treatment or an outcome",
        "ward": "30 levels",
        "rare": "'tiny' of 'rare' has 4 rows",
    }
    for by, cause in causes.items():
        with pytest.raises(acu.InputError, match=cause):
            acu.MinimaxPolicy(caps=acu.Caps(treated=0.3, by=by)).fit(X, "d", "y", good=1, propensity=0.5)
    with pytest.raises(acu.InputError, match="one column"):
        acu.Caps(treated=0.3, by=["x1", "x2"])
    with pytest.raises(acu.InputError, match="no cap"):
        acu.Caps(by="x1")


def test_a_pickle_keeps_its_groups_but_cannot_find_others():
    model = pickle.loads(pickle.dumps(fitted(600, 0, caps=acu.Caps(treated=0.3, by="minority"))))
    assert (
        len(model.refit(caps=acu.Caps(treated=0.5, by="minority")).summary().capped_groups["level"].unique())
        == 2
    )
    assert (
        len(model.refit(caps=acu.Caps(treated=0.5, by="x1:0:1")).summary().capped_groups["level"].unique())
        == 3
    )
    with pytest.raises(acu.InputError, match="does not hold the column"):
        model.refit(caps=None).refit(caps=acu.Caps(treated=0.3, by="minority"))
