"""Figures that are shown together describe one population, by a linear programme over the principal strata."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog
from sklearn.linear_model import LinearRegression, LogisticRegression

import acupolicy as acu
from acupolicy.evaluation.metrics import EvaluationSample, estimate_metrics, separate_metrics
from acupolicy.minimax.bounds import NO_LIMITS, PLUG_IN
from acupolicy.minimax.metric import HARMED, MISSED, OUTCOME, TREATED, Metric, gain_vs
from acupolicy.rules.learning.goals import Goal

TOLERANCE = 1e-9


def exists(figures, n_arms, ranges):
    """Whether some people, each with an arm and an outcome under every arm, have these figures and ``ranges``."""
    people = np.array(list(itertools.product(range(n_arms), *[(0, 1)] * n_arms)))
    arm, outcomes = people[:, 0], people[:, 1:]
    own = outcomes[np.arange(len(arm)), arm]
    counts = {TREATED: arm > 0, OUTCOME: own} | {gain_vs(k): own - outcomes[:, k] for k in range(n_arms)}
    counts |= {Metric("share", arm=k): arm == k for k in range(n_arms) if n_arms > 2}
    errors = {HARMED: outcomes[:, 0] > own, MISSED: outcomes.any(axis=1) & (outcomes[:, 0] + own == 0)}
    return linprog(
        np.zeros(len(people)),
        A_ub=[sign * errors[error] for error in ranges for sign in (-1, 1)],
        b_ub=[end + TOLERANCE for low, high in ranges.values() for end in (-low, high)],
        A_eq=[np.ones(len(people)), *counts.values()],
        b_eq=[1, *(figures[metric].estimate for metric in counts)],
    ).success


def bounds_of(figures):
    return {error: [figures[end].estimate for end in error.ends] for error in (HARMED, MISSED)}


def is_possible(figures, n_arms):
    """Each bound is reached by some population that keeps within the other error's bounds. Of two arms, in pairs."""
    ranges = bounds_of(figures)
    if any(low > high for low, high in ranges.values()):
        return False
    if n_arms == 2:
        tried = [{error: [ends[k]] * 2 for error, ends in ranges.items()} for k in (0, 1)]
    else:
        tried = [ranges | {error: [end, end]} for error, ends in ranges.items() for end in ends]
    return all(exists(figures, n_arms, own) for own in tried)


def noisy_sample(rng, n_arms, one_arm):
    """A tiny trial with poor models, and a rule or a lottery."""
    n = rng.choice([12, 40, 200])
    true = rng.beta(*rng.choice([0.3, 1, 4], 2), (3, n_arms))[rng.integers(3, size=n)]
    fitted, got = np.clip(true + rng.normal(0, 0.2, true.shape), 0, 1), rng.integers(n_arms, size=(n, 1))
    residuals = (got == np.arange(n_arms)) * ((rng.random(true.shape) < true) - fitted)
    scores = acu.Scores(gammas=fitted + n_arms * residuals, means=fitted, sample_weight=rng.uniform(1, 3, n))
    decisions = rng.choice(n_arms, n, p=rng.dirichlet(np.ones(n_arms))).astype(float)
    if one_arm:
        decisions[:] = decisions[0]
    elif n_arms == 2 and rng.random() < 0.3:
        decisions *= rng.random()
    return EvaluationSample(scores.table, PLUG_IN, decisions)


@pytest.mark.parametrize(("n_arms", "one_arm"), [(2, False), (2, True), (3, True), (4, True)])
def test_some_population_has_all_the_figures_of_a_rule_or_a_leaf(n_arms, one_arm):
    rng, were_possible = np.random.default_rng([n_arms, one_arm]), []
    for _ in range(30):
        sample, goal = noisy_sample(rng, n_arms, one_arm), Goal()
        figures, separate = estimate_metrics(sample, goal), separate_metrics(sample, goal)
        assert is_possible(figures, n_arms)
        were_possible.append(is_possible(separate, n_arms))
        unmoved = [HARMED.lower, HARMED.upper, MISSED.lower, MISSED.upper] if were_possible[-1] else []
        if exists(separate, n_arms, {HARMED: (0, 1)}):
            unmoved += [OUTCOME, *map(gain_vs, range(n_arms))]
        for metric in unmoved:
            assert figures[metric].estimate == pytest.approx(separate[metric].estimate, abs=1e-7)
    assert np.mean(were_possible) < 0.7


@pytest.mark.parametrize("n_arms", [3, 4])
def test_some_population_is_within_the_bounds_of_a_rule_that_gives_several_arms(n_arms):
    rng = np.random.default_rng(n_arms)
    for _ in range(30):
        figures = estimate_metrics(noisy_sample(rng, n_arms, one_arm=False), Goal())
        assert exists(figures, n_arms, bounds_of(figures))


@pytest.mark.parametrize("n_arms", [2, 3, 4])
def test_the_figures_of_a_real_population_do_not_move(n_arms):
    rng = np.random.default_rng(n_arms)
    for run in range(30):
        means = rng.beta(*rng.choice([0.3, 1, 4], 2), (rng.integers(2, 6), n_arms))
        decisions = rng.integers(n_arms, size=len(means)) * (rng.random() if n_arms == 2 and run % 2 else 1.0)
        sample = EvaluationSample(acu.Scores(gammas=means, means=means).table, PLUG_IN, decisions)
        goal = Goal(acu.Utility(loss=2), odds_ratio=NO_LIMITS if run % 3 or n_arms > 2 else (0.5, 4.0))
        figures = estimate_metrics(sample, goal)
        for metric, figure in separate_metrics(sample, goal).items():
            assert figures[metric].estimate == pytest.approx(figure.estimate, abs=1e-5), metric


def test_scores_of_the_effect_alone_keep_their_gain():
    effects = np.random.default_rng(0).normal(-0.2, 1, 200)
    table = acu.evaluate_policy(np.ones(200), acu.Scores(gamma0=np.zeros(200), gamma1=effects))
    assert table.set_index("metric").loc["outcome_vs_never", "estimate"] == pytest.approx(effects.mean())


def assert_agree(table, binary, prefix=""):
    """The inequalities of `evaluation.population` that hold for every study, for the estimates and for each end."""
    table = table.set_index("metric")[[prefix + part for part in ("ci_lower", "estimate", "ci_upper")]]
    rows = {name: own.to_numpy() for name, own in table.iterrows()}

    def ordered(*figures):
        assert not (np.diff(np.broadcast_arrays(*figures), axis=0) < -TOLERANCE).any(), table

    assert not (np.diff(table.to_numpy()) < -TOLERANCE).any(), table
    treated, several = rows["treated"], "outcome_vs_always" not in rows
    ordered(0, rows["harmed_lower"], rows["harmed_upper"], treated, 1)
    ordered(0, rows["missed_lower"], rows["missed_upper"], 1 if several else 1 - treated[::-1])
    ordered(0, rows["loss_vs_oracle"])
    if not binary:
        return
    bad = 1 - rows.get("outcome_lower", rows["outcome"])[::-1]
    ordered(rows["harmed_upper"], bad, 1)
    ordered(rows["missed_upper"], bad)
    ordered(rows["harmed_lower" if several else "harmed_upper"][1] + rows["missed_upper"][1], bad[1])
    for error, gain in [("harmed", "outcome_vs_never"), ("missed", "outcome_vs_always")][: 2 - several]:
        best, worst = (rows.get(f"{gain}_{end}", rows[gain])[1] for end in ("upper", "lower"))
        ordered(-best, rows[f"{error}_lower"][1])
        ordered(-worst, rows[f"{error}_upper"][1])
        ordered(worst, rows[gain][1], best)


def small_study(design, seed, n=240):
    """Deaths are rare, so that scores often put a leaf's risk below 0."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n, 3)).round(1), columns=list("abc"))
    arm = rng.integers(3 if design == "three arms" else 2, size=n)
    risk = np.where(arm == 1, 0.04, 0.15) * (1 + (X["a"] > 0))
    study = {"X": X, "treatment": arm, "outcome": 1 * (rng.random(n) < risk), "good": 0, "control": 0}
    if design == "continuous":
        study |= {"outcome": (rng.random(n) < risk) * rng.integers(1, 4, n), "good": "lower"}
    elif design == "censoring":
        death, leaving = rng.exponential(size=(2, n)) / [risk, np.full(n, 0.3)]
        study |= {"outcome": 1 * (death < leaving), "time": np.minimum(death, leaving), "horizon": 1}
    elif design == "clusters":
        study |= {"clusters": np.arange(n) % 30, "sample_weight": rng.uniform(1, 4, n)}
    elif design == "not offered":
        study |= {"treatment": arm * (X["b"] < 0.5), "propensity": 0.5 * (X["b"] < 0.5)}
    return study


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("design", "settings"),
    [
        ("plain", {"utility": acu.Utility(loss=1.5), "odds_ratio": (1, 20)}),
        ("plain", {"confounding": 1.3, "heldout": 0.4}),
        ("plain", {"method": "ipw"}),
        ("plain", {"caps": acu.Caps(treated=0.3)}),
        *((design, {}) for design in ("three arms", "continuous", "censoring", "clusters", "not offered")),
    ],
)
def test_all_that_a_fit_shows_agrees(design, settings):
    study, binary = small_study(design, len(design) + len(settings)), design != "continuous"
    learners = {"outcome_learner": LogisticRegression() if binary else LinearRegression()}
    options = {"regularize": False, "heldout": 2, "repeats": 1, "n_jobs": 1} | (learners if binary else {})
    model = acu.MinimaxPolicy(**options | settings).fit(**study)
    summary = model.summary()
    for table in (summary.this_rule, *(own for _, own in summary.table.groupby("sample"))):
        assert_agree(table, binary)
    if summary.leaves is not None:
        for leaf, own in summary.leaves.query("n > 0").groupby("leaf"):
            assert_agree(own, binary)
            assert_agree(own, binary, "corrected_")
            effects = own[own["metric"].str.fullmatch("effect(:.*)?")]["corrected_estimate"].to_numpy()
            risks = model.result_.this_rule.control_means[leaf, 1:] + np.outer([0, 1], effects)
            assert not (binary and (abs(risks - 0.5) > 0.5 + TOLERANCE).any())
            if design != "not offered":
                figures = own.set_index("metric")["corrected_estimate"]
                assert risks[0] == pytest.approx(figures["outcome"] - figures["outcome_vs_never"])
    groups = model.subgroups("c").table.dropna(subset="gain")
    bounds = groups[["harmed_lower", "harmed_upper", "sample_treated"]].to_numpy()
    assert len(groups) and (np.diff(bounds, prepend=0) >= -TOLERANCE).all()
    if binary:
        assert (groups["harmed_upper"] >= -groups["gain"] - TOLERANCE).all()
        assert groups["effect"].to_numpy() == pytest.approx(groups["risk_control"] - groups["risk_treated"])
