import pytest

import acupolicy as acu
from simulations import known_strata as known


@pytest.fixture(scope="module")
def new():
    return known.draw("confounded", 30_000, seed=3)


@pytest.fixture(scope="module")
def scores(new):
    return acu.Scores(**known.true_scores(new))


def test_every_figure_is_near_the_truth(new, scores):
    truth = known.truth((new["x1"] > -0.3).to_numpy(int), new)
    figures = acu.evaluate_policy(lambda X: X["x1"] > -0.3, scores, new).set_index("metric")
    assert len(set(truth) & set(figures.index)) == 8
    for name, figure in figures[figures.index.isin(truth)].iterrows():
        assert figure["estimate"] == pytest.approx(truth[name], abs=3.5 * figure["std_error"]), name
        assert figure["ci_upper"] - figure["estimate"] == pytest.approx(1.96 * figure["std_error"], rel=1e-3)


def test_a_model_a_rule_a_function_and_a_column_agree(new, scores, model):
    X = new.assign(decided=model.predict(new))
    forms = [model, model.policy_, model.predict, "decided", X["decided"] == 1]
    first, *rest = (acu.evaluate_policy(form, scores, X, utility=acu.Utility(loss=1.25)) for form in forms)
    assert all(first.equals(other) for other in [*rest, acu.evaluate_policy(model, scores, X)])


def test_training_rows_are_labelled_in_sample(trial, new, scores, model):
    again = acu.evaluate_policy(model, model.scores_, trial)
    assert again.equals(model.summary().table.query("sample == 'in-sample'").reset_index(drop=True))
    assert set(acu.evaluate_policy(model, scores, new)["sample"]) == {"supplied rows"}


def test_leaves_add_up_to_the_whole(new, scores, model):
    leaves = acu.evaluate_policy(model, scores, new, by_leaf=True)
    totals = (leaves["estimate"] * leaves["n"] / len(new)).groupby(leaves["metric"]).sum()
    whole = acu.evaluate_policy(model, scores, new).set_index("metric")["estimate"]
    assert totals.to_dict() == pytest.approx(whole.to_dict() | {"effect": scores.ate().estimate})


def test_a_comparison_is_paired(new, scores):
    first, second = new["x1"] > 0, new["x1"] > 0.05
    difference = acu.compare_policies(first, second, scores).set_index("metric").loc["outcome"]
    terms = (first & ~second) * (scores.gamma1 - scores.gamma0)
    assert (difference["estimate"], difference["std_error"]) == pytest.approx((terms.mean(), terms.sem()))


@pytest.mark.parametrize(
    ("policy", "message"),
    [(lambda X: X["x1"], "Give 1 to treat"), ([0, 1], "unequal lengths"), ("nope", "Unknown column")],
)
def test_bad_policies(new, scores, policy, message):
    with pytest.raises(acu.InputError, match=message):
        acu.evaluate_policy(policy, scores, new)
