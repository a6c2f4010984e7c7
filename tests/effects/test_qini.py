import itertools

import numpy as np
import pandas as pd
import pytest

import acupolicy as acu
from acupolicy.effects import qini
from simulations import constant_effects


def test_a_queue_gives_ties_one_place_and_fills_each_share_exactly():
    queue = qini.queue_of(
        np.array([3.0, 1, 3, 2, 9]), np.array([0, 0, 0, 0, -1]), np.array([1.0, 2, 1, 4, 2])
    )
    assert queue.lead(0.125) * 0.8 + 0.125 == pytest.approx([0.5, 0, 0.5, 0, 0.125])
    assert queue.lead(0.5) * 0.8 + 0.5 == pytest.approx([1, 0, 1, 0.5, 0.5])
    shares = (np.arange(800) + 0.5) / 800
    assert np.mean([queue.lead(share) for share in shares], axis=0) == pytest.approx(queue.mean_lead)


def test_the_curve_and_its_bounds_match_a_closed_form():
    """A quarter gain 0.3 from a chance of 0.6, and the others lose 0.1 from a chance of 0.3."""
    rng = np.random.default_rng(0)
    X, arm = (
        pd.DataFrame({"a": rng.random(30_000) < 0.25, "b": rng.normal(size=30_000)}),
        rng.random(30_000) < 0.5,
    )
    outcome = rng.random(30_000) < np.where(X["a"], 0.6 + 0.3 * arm, 0.3 - 0.1 * arm)
    model = acu.MinimaxPolicy(depth=0, heldout=0).fit(X, arm, outcome, propensity=0.5)
    found = model.qini()
    table = found.table.set_index("share")
    helped, hurt = np.minimum(table.index, 0.25), np.maximum(table.index - 0.25, 0)
    assert table["gain"].tolist() == pytest.approx(0.3 * helped - 0.1 * hurt, abs=0.01)
    assert table["harmed_lower"].tolist() == pytest.approx(0.1 * hurt, abs=0.01)
    assert table["harmed_upper"].tolist() == pytest.approx(0.1 * helped + 0.3 * hurt, abs=0.01)
    assert table.loc[1.0, ["gain", "ci_lower"]].tolist() == pytest.approx(
        [model.summary().ate.estimate, model.summary().ate.ci_lower]
    )
    assert found.area.ci_lower < 0.075 / 2 < found.area.ci_upper
    # Those at highest risk are the ones who are hurt.
    assert found.risk_areas["True"].ci_lower < -0.075 / 2 < found.risk_areas["True"].ci_upper
    assert len(found.plot().lines) == 3 and len(found.plot_harm().lines) == 2


def test_no_row_is_ranked_by_a_model_that_saw_it_or_a_later_fold(monkeypatch):
    learned, fit = [], qini.fit_effects
    monkeypatch.setattr(
        qini, "fit_effects", lambda *given, **how: learned.append(given[3] > 0) or fit(*given, **how)
    )
    study = constant_effects.study("60 clusters", 0, n=600)
    acu.MinimaxPolicy(depth=0, heldout=0, n_jobs=1).fit(**study).qini()
    assert len(learned) == 4 and not learned[-1].all()
    for earlier, later in itertools.pairwise(learned):
        assert (later >= earlier).all() and later.sum() > earlier.sum()
        assert not set(study["clusters"][earlier]) & set(study["clusters"][~earlier])


@pytest.mark.slow
def test_the_area_has_the_spread_that_its_standard_error_claims_where_nothing_varies():
    def z(seed):
        rng = np.random.default_rng(seed)
        scores = acu.Scores(gammas=rng.normal(0.5, 1, (300, 2)), means=np.full((300, 2), 0.5))
        area = acu.MinimaxPolicy(depth=0, heldout=0).fit(rng.normal(size=(300, 1)), scores=scores).qini().area
        return area.estimate / area.std_error

    found = [z(seed) for seed in range(100)]
    assert abs(np.mean(found)) < 0.3 and 0.8 < np.std(found) < 1.2


def test_a_gain_is_an_improvement_and_each_arm_has_a_curve():
    study = constant_effects.study("continuous", 1, slope=0.15)
    higher = acu.MinimaxPolicy(depth=0, heldout=0).fit(**study).qini()
    lower = (
        acu.MinimaxPolicy(depth=0, heldout=0)
        .fit(**study | {"outcome": -study["outcome"], "good": "lower"})
        .qini()
    )
    assert lower.area == higher.area and lower.area.ci_lower > 0
    arms = (
        acu.MinimaxPolicy(depth=0, heldout=0).fit(**constant_effects.study("three arms", 1, slope=0.2)).qini()
    )
    assert arms.areas["1"].ci_lower > 0 > arms.areas["2"].ci_lower
    assert arms.area.estimate == pytest.approx(np.mean([own.estimate for own in arms.areas.values()]))


def test_a_users_score_is_judged_beside_ours():
    study = constant_effects.study("trial", 0, n=6000, slope=0.15)
    X = study["X"].set_axis(np.arange(6000)[::-1])
    model = acu.MinimaxPolicy(depth=0, heldout=0).fit(**study | {"X": X})
    right, wrong = model.qini(score="x1"), model.qini(score=-X["x1"].sort_index())
    # Half gain 0.3 more than the rest, so the best order has an area of 0.3 / 8.
    assert right.score_areas["1"].ci_lower < 0.3 / 8 < right.score_areas["1"].ci_upper
    assert wrong.score_areas["1"].estimate == pytest.approx(-right.score_areas["1"].estimate)
    assert wrong.leads["1"].estimate == pytest.approx(wrong.area.estimate - wrong.score_areas["1"].estimate)
    assert "ours does better" in " ".join(str(wrong).split()) and len(right.plot().lines) == 4
    assert right.area == model.qini().area and "by_score" not in model.qini().table
    flat = model.qini(score=np.ones(6000)).table
    assert np.allclose(flat["by_score"], flat["at_random"])
    causes = {"no order": "ward", "missing in 1 row": X["x1"].mask(X.index == 0), "5 scores": np.arange(5)}
    for cause, score in causes.items():
        with pytest.raises(acu.InputError, match=cause):
            model.qini(score=score)
