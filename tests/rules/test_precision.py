"""People at a cut keep their decision, in whatever precision their numbers are stored."""

import io
import json

import numpy as np
import pandas as pd
import pytest

import acupolicy as acu
from acupolicy.rules.learning.linear import LinearLearner
from acupolicy.rules.nodes import Question
from acupolicy.study.binning import make_grid, rank_by_round_cuts
from small_rules import encoded, threshold_rule, tree_learner

TENTHS = np.arange(-9, 31) / 10
VALUES = {"tenths": TENTHS, "ratios": np.sort(np.arange(50, 90) / 1.83**2), "small": np.arange(1, 41) / 1e7}


def through_text(values, form):
    return np.array([float(form % value) for value in values.tolist()])


def stored_forms(values, folder):
    """The same people, after each way of saving them and reading them again."""
    single = values.astype("float32")
    forms = {"single": single, "widened": single.astype(float), "15 digits": through_text(values, "%.15g")}
    forms |= {f"single in {digits} digits": through_text(single, f"%.{digits}g") for digits in (9, 15)}
    for name, column in (("as given", values), ("single", single)):
        frame = pd.DataFrame({"v": column, "other": 1})
        frame.to_csv(folder / "rows.csv", index=False)
        frame.to_stata(folder / "rows.dta", write_index=False)
        frame.to_parquet(folder / "rows.parquet")
        for suffix, read in (("csv", pd.read_csv), ("dta", pd.read_stata), ("parquet", pd.read_parquet)):
            forms[f"{name}, {suffix}, pandas"] = read(folder / f"rows.{suffix}")["v"]
            forms[f"{name}, {suffix}"] = acu.read_table(folder / f"rows.{suffix}")["v"]
    return forms


def learner_of(kind, covariates):
    if kind == "thresholds":
        return lambda reward: threshold_rule(covariates, reward)
    if kind == "linear":
        return LinearLearner(covariates).fit
    return tree_learner(covariates, rounded=kind == "round tree", max_bins=None).fit


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["tree", "round tree", "thresholds", "linear"])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("name", VALUES)
def test_each_cut_survives_each_storage(name, dtype, kind, tmp_path):
    values = VALUES[name].astype(dtype)
    forms, learn = stored_forms(values, tmp_path), learner_of(kind, encoded(pd.DataFrame({"v": values})))
    rows = pd.DataFrame({"v": np.concatenate(list(forms.values()))})
    for k in range(len(values) - 1):
        wanted = (np.arange(len(values)) <= k) == (k % 2)
        rule = learn(wanted - 0.5)
        decided = rule.predict(rows).reshape(len(forms), -1)
        assert [form for form, got in zip(forms, decided, strict=True) if (got != wanted).any()] == [], rule


@pytest.mark.parametrize("kind", ["tree", "round tree", "thresholds"])
def test_statas_text_of_a_float_is_at_the_cut(kind):
    rule = learner_of(kind, encoded(pd.DataFrame({"v": [2.8, 2.9, 3.0]})))(np.array([1.0, 1, -1]))
    assert rule.predict(pd.read_csv(io.StringIO("v\n2.8\n2.9000001\n2.900001\n3"))).tolist() == [1, 1, 0, 0]


@pytest.mark.parametrize("form", ["%r", "%.8g", "%.15g"])
def test_round_cuts_of_single_precision_are_those_of_the_typed_numbers(form):
    typed = np.random.default_rng(0).choice(TENTHS, 500)
    for bins in (8, None):
        cuts, ranks = rank_by_round_cuts(typed, bins)
        stored = through_text(typed.astype("float32"), form)
        for values in (stored, np.where(np.arange(500) % 2, stored, typed)):
            again, ranks_again = rank_by_round_cuts(values, bins)
            assert again.tolist() == cuts.tolist()
            assert ranks_again.tolist() == ranks.tolist() == (typed[:, None] > cuts).sum(axis=1).tolist()


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_a_round_cut_is_applied_as_it_is_printed(dtype):
    learn = learner_of("round tree", encoded(pd.DataFrame({"v": TENTHS.astype(dtype)})))
    for cut in TENTHS[:-1].tolist():
        tree = learn((cut >= TENTHS) - 0.5)
        assert f"if v <= {cut:g}: treat" in str(tree)
        assert "rounded" not in str(tree)
        near = [cut - 1e-12, cut, np.nextafter(cut, 9), cut + 1e-12, cut + 1e-6]
        assert tree.predict({"v": near}).tolist() == [1, 1, 0, 0, 0]


@pytest.mark.parametrize("start", [2.9, 0.1, 1 / 3, 1.7e9])
@pytest.mark.parametrize("step", [1e-9, 1e-8, 1e-7])
def test_the_search_and_the_rule_put_each_row_on_the_same_side_of_a_round_cut(start, step):
    values = np.r_[start * (1 + step * np.arange(-3, 40)), np.float32(start)]
    grid = make_grid(encoded(pd.DataFrame({"v": values})), None, rounded=True)
    (axis,) = grid.axes
    assert len(axis.cuts) > 30
    for position, cut in enumerate(axis.cuts.tolist()):
        question = Question(axis.column, cut, margin=axis.margin(cut, values))
        assert (question.goes_left(values) == (grid.ranks[:, 0] <= position)).all()


@pytest.mark.parametrize("kind", ["tree", "thresholds"])
@pytest.mark.parametrize("start", [2.9, 0.1, 1 / 3, 1.7e9])
def test_no_margin_joins_rows_that_training_told_apart(kind, start):
    values = start * (1 + 1e-8 * np.arange(12))
    learn = learner_of(kind, encoded(pd.DataFrame({"v": values})))
    for cut in values[:-1]:
        assert (learn((values <= cut) - 0.5).predict({"v": values}) == (values <= cut)).all()


@pytest.mark.parametrize(("cut", "above"), [(20_000_003, 20_000_004), (1_234_567.89, 1_234_567.9)])
def test_counts_and_money_are_not_blurred(cut, above):
    tree = acu.policy_tree({"v": [cut, 3e7]}, np.eye(2), 1, n_jobs=1)
    assert tree.predict({"v": [cut, above]}).tolist() == [0, 1]


def test_large_numbers_in_single_precision_survive_text():
    values = (np.arange(1, 20) * 1e9 / 7).astype("float32")
    learn = learner_of("tree", encoded(pd.DataFrame({"v": values})))
    for cut in values[:-1]:
        decided = learn((values <= cut) - 0.5).predict({"v": values.astype(str).astype(float)})
        assert (decided == (values <= cut)).all()


@pytest.mark.parametrize(("learned", "applied"), [("float32", "float64"), ("float64", "float32")])
def test_groups_named_by_fractions_are_found_again(learned, applied):
    X = pd.DataFrame({"age": [40, 60] * 3, "dose": np.repeat([0.1, 0.7, 2.9], 2)})
    reward = np.array([1.0, -1, 1, 1, 1, -1])
    rule = threshold_rule(encoded(X.astype(learned)), reward, covariate="age", by="dose")
    assert (rule.predict(X.astype(applied)) == (reward > 0)).all()


@pytest.mark.parametrize("kind", ["tree", "round tree", "thresholds"])
def test_a_margin_is_saved_in_format_1(kind, tmp_path):
    rule = learner_of(kind, encoded(pd.DataFrame({"v": [2.9, 3.0]})))(np.array([1.0, -1]))
    rows, path = {"v": [2.9, float(np.float32(2.9)), 2.9000001, 2.900001]}, tmp_path / "rule.json"
    rule.save(path)
    assert (str(acu.load_policy(path)), acu.load_policy(path).to_sql()) == (str(rule), rule.to_sql())
    assert acu.load_policy(path).predict(rows).tolist() == [1, 1, 1, 0]
    document = json.loads(path.read_text())
    assert document["format_version"] == 1
    is_tree = document["kind"] == "tree"
    cut, key = (document["rule"]["root"], "threshold") if is_tree else (document["rule"]["cuts"][0], "cut")

    def reread():
        path.write_text(json.dumps(document))
        return acu.load_policy(path)

    margin = cut.pop("margin")  # As a reader that knows no margins sees the file.
    assert reread().predict(rows).tolist() == [1, 1, 1, 0]
    cut |= {"margin": margin, key: 2.95}
    assert "v <= 2.95" in str(reread())
    cut["margin"] = {"of": "2.9"}
    with pytest.raises(acu.InputError, match="damaged"):
        reread()


@pytest.mark.parametrize("seed", range(10))
def test_a_line_does_not_cut_along_the_noise_of_single_precision(seed):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.integers(1, 15, (300, 2)) / 10, columns=["a", "b"])
    rule = LinearLearner(encoded(X.astype("float32"))).fit(
        X.sum(axis=1).to_numpy() - 1.5 + rng.normal(size=300)
    )
    assert (rule.predict(X.astype("float32")) == rule.predict(X)).all()
