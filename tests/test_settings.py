"""No setting is ignored in silence, whatever other setting or kind of study it is paired with."""

import dataclasses
import functools
import itertools
import math
import re
import warnings
from typing import NamedTuple

import click
import joblib
import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression, LogisticRegression

import acupolicy as acu
from acupolicy import fitting
from acupolicy.cli import options
from acupolicy.nuisance.learners import fit_folds
from acupolicy.rules.learning import trees
from acupolicy.settings import Needs, Settings, setting, unused_settings
from acupolicy.solvers.native import NativeSolver

N = 240
rng = np.random.default_rng(0)
X = pd.DataFrame(rng.normal(size=(N, 3)).round(1), columns=list("abc"))
TREATED = (rng.random(N) < 1 / (1 + np.exp(-X["c"]))) * 1
WELL = (rng.random(N) < 0.5 + 0.15 * np.tanh(X["c"]) + TREATED * 0.35 * np.tanh(2 * X["a"])) * 1
X["d"] = rng.normal(size=N).round(1)  # For `adjust` to leave out, whatever the features are.
STUDY = {"treatment": TREATED, "outcome": WELL}


class Supporting(NativeSolver):
    name, supports = "supporting", ("leaf_penalty", "time_limit", "split_step")


SETTINGS = {
    "utility": [acu.Utility(loss=1.5), acu.StratumUtility(1, -2, -0.1, 0)],
    "comparator": ["never"],
    "odds_ratio": [(1, math.inf)],
    "confounding": [1.3],
    "caps": [acu.Caps(harmed=0.03), acu.Caps(treated=0.1)],
    "policy_class": [
        "thresholds",
        "linear",
        "plugin",
        "randomized",
        acu.Trees(max_bins=8),
        LogisticRegression(),
    ],
    "regularize": [False],
    "depth": [0, 1, "auto"],
    "max_depth": [1],
    "features": [["b", "c"]],
    "top_k": [1],
    "adjust": [["a", "b", "c"]],
    "exclude": [["b"]],
    "labels": [dict.fromkeys("abc", "Words")],
    "solver": [Supporting()],
    "max_bins": [4],
    "min_node_size": [60],
    "leaf_penalty": [50.0],
    "time_limit": [100.0],
    "search_depth": [1],
    "split_step": [2],
    "classifiers": ["thresholds"],
    "method": ["ipw"],
    "outcome_learner": [LinearRegression(), LogisticRegression()],
    "propensity_learner": [LogisticRegression()],
    "folds": [2],
    "repeats": [2],
    "clip": [0.3],
    "bounds_from": ["all"],
    "heldout": [0.3],
    "random_state": [1],
}
# Kinds of study. Only the cost is itself a setting that must be used.
STUDIES = {
    "cost": {"cost": 0.2},
    "trial": {"propensity": 0.5},
    "arms": {"treatment": TREATED * (1 + np.arange(N) % 2), "control": 0},
    "continuous": {"outcome": WELL + X["b"] / 4, "good": "higher"},
    "scored": {"treatment": None, "outcome": None},
}
CHOICES = [(name, i) for name, values in SETTINGS.items() for i in range(len(values))]
CHOICES += [(name, None) for name in STUDIES]


class Fit(NamedTuple):
    refusal: str = ""
    notes: str = ""
    result: str = ""


@functools.cache
def made_beforehand():
    return acu.double_robust_scores(X, **STUDY, n_jobs=1)


MODELS = {}


def remembered_fit(*given):
    """Most pairs ask for the same nuisance models, which depend on these arguments alone."""
    if (key := joblib.hash(given)) not in MODELS:
        MODELS[key] = fit_folds(*given)
    return MODELS[key]


@functools.cache
def fitted(*choices):
    """The refusal, or else the notes, and all that the fit found and asked of its solver."""
    settings = {name: SETTINGS[name][i] for name, i in choices if i is not None}
    study = STUDY | {key: value for name, i in choices if i is None for key, value in STUDIES[name].items()}
    study |= {"scores": made_beforehand()} if ("scored", None) in choices else {}
    asked, begun = set(), []
    solve, score = trees.solve, fitting.score

    def solving(solver, problem, search_depth):
        limits = (problem.min_node_size, problem.leaf_penalty, problem.time_limit, problem.split_step)
        asked.add(repr((solver.name, problem.depth, search_depth, problem.X.max(), limits)))
        return solve(solver, problem, search_depth)

    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        patch.setattr(trees, "solve", solving)
        patch.setattr("acupolicy.nuisance.crossfit.fit_folds", remembered_fit)
        patch.setattr(
            "acupolicy.diagnostics.residual.residual_confounding", lambda *_: []
        )  # Slow, and only warns.
        patch.setattr(fitting, "score", lambda *given: begun.append(1) or score(*given))
        try:
            model = acu.MinimaxPolicy(**{"heldout": 0, "n_jobs": 1} | settings).fit(X, **study)
        except acu.InputError as error:
            assert not begun, f"refused only after fitting began: {error}"
            return Fit(refusal=str(error))
    read = [column.title for column in model.result_.study.covariates.columns]
    found = (
        model.summary().table.to_csv(),
        str(model.result_.policy),
        model.summary().duality_gap,
        model.features_,
        read,
        sorted(asked),
    )
    return Fit(notes=" ".join(str(warning.message) for warning in heard), result=repr(found))


def cannot_matter(name, other):
    """Where the mathematics, and not the code, leaves a setting nothing to change."""
    if name == "comparator":  # A symmetric utility has the same best rule against every comparator.
        return other[0] not in ("utility", "confounding")
    if name == "bounds_from":  # Without features, the default rule may read every covariate already.
        return other[0] != "features"
    if (name, other[0]) == ("regularize", "policy_class"):  # With no search, the rule is the paper's already.
        return SETTINGS["policy_class"][other[1]] in ("plugin", "randomized")
    # Scores made beforehand leave the seed nothing to divide.
    return (name, other[0]) == ("random_state", "scored")


def test_every_setting_is_tried():
    assert set(SETTINGS) | {"n_jobs", "progress"} == set(acu.MinimaxPolicy().get_params())


@pytest.mark.slow
@pytest.mark.parametrize("first", CHOICES, ids=lambda choice: f"{choice[0]}-{choice[1]}")
def test_each_of_a_pair_is_used_or_refused_before_any_fitting(first):
    ignored = []
    for second in CHOICES[CHOICES.index(first) + 1 :]:
        if (
            second[0] == first[0]
            or (first[1] is None and first[0] != "cost")
            or (both := fitted(first, second)).refusal
        ):
            continue
        for (name, i), other in itertools.permutations((first, second)):
            if (i is None and name != "cost") or cannot_matter(name, other):
                continue
            if re.search(rf"\b{name} is not used: ", both.notes):
                assert both.result == fitted(other).result, (
                    f"{name} is said to be unused beside {other}, but is used"
                )
            elif both.result == fitted(other).result:
                ignored.append((name, other))
    assert not ignored


@pytest.mark.parametrize("name", ["min_node_size", "leaf_penalty"])
def test_a_constraint_that_cannot_be_honoured_is_an_error(name):
    assert f"{name} cannot be honoured" in fitted(("policy_class", 0), (name, 0)).refusal


def test_a_trees_takes_the_estimators_settings_and_the_later_one_holds():
    quick = {"regularize": False, "heldout": 0, "n_jobs": 1}
    model = acu.MinimaxPolicy(policy_class=acu.Trees(depth=3), min_node_size=100, **quick).fit(X, **STUDY)
    assert np.unique(model.policy_.apply(X), return_counts=True)[1].min() >= 100
    free = model.refit(min_node_size=1)
    assert [own.policy_.depth for own in (free, free.refit(depth=2), free.refit(depth=0))] == [3, 2, 0]
    assert free.refit(depth=1).refit(policy_class=acu.Trees(depth=3)).policy_.depth == 3
    with pytest.raises(acu.InputError, match="depth is 1, but 3 in the Trees"):
        acu.MinimaxPolicy(policy_class=acu.Trees(depth=3), depth=1).fit(X, **STUDY)


def test_an_unknown_solver_is_refused_for_any_class():
    with pytest.raises(acu.InputError, match="Unknown solver"):
        acu.MinimaxPolicy(policy_class="linear", solver="nonsense").fit(X, **STUDY)


def test_a_cost_beside_caps_is_the_same_wherever_it_is_given():
    options = {"caps": acu.Caps(harmed=0.2), "depth": 1, "heldout": 0}
    given = acu.MinimaxPolicy(**options).fit(X, **STUDY, cost=0.4)
    stated = acu.MinimaxPolicy(acu.Utility(cost=0.4), **options).fit(X, **STUDY)
    free = acu.MinimaxPolicy(**options).fit(X, **STUDY)
    assert str(given.policy_) == str(given.refit(depth=1).policy_) == str(stated.policy_) != str(free.policy_)


def test_a_sweep_checks_each_goal_against_the_other_settings(tmp_path):
    coin = acu.MinimaxPolicy(policy_class="randomized", heldout=0).fit(X, **STUDY)
    with pytest.raises(acu.InputError, match="only against the oracle"):
        acu.frontier(coin, [2], "never")
    arms = acu.MinimaxPolicy(acu.Utility(loss=2), "constant", heldout=0).fit(X, **STUDY | STUDIES["arms"])
    assert acu.frontier(arms).table["loss"].tolist() == [1.125, 1.25, 1.5, 1.75, 2]
    with pytest.raises(acu.InputError, match="no one rule"):
        acu.frontier(arms, [0.5, 2])
    arms.report(tmp_path / "report.html")
    assert "Price on harm: 1.5" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("command", "flags"),
    [("frontier", "--comparators never,always"), ("evaluate", "--decisions arm --comparator always")],
)
def test_the_commands_refuse_a_goal_before_scoring(command, flags, run, tmp_path, monkeypatch):
    X.assign(arm=STUDIES["arms"]["treatment"], well=WELL).to_csv(tmp_path / "study.csv", index=False)
    monkeypatch.setattr("acupolicy.nuisance.crossfit.CrossFitter.fit", None)
    roles = ["--treatment", "arm", "--control", 0, "--outcome", "well", "--good", 1, "--adjust", "all"]
    assert "no one rule" in run(command, tmp_path / "study.csv", *roles, *flags.split(), status=2).stderr


def test_the_first_step_says_what_it_cannot_use():
    with pytest.warns(acu.AcupolicyWarning, match="clip is not used: the propensity is stated"):
        acu.double_robust_scores(X[["a"]], **STUDY, propensity=0.5, clip=0.1)


def test_one_declaration_makes_an_argument_a_flag_and_a_check(monkeypatch):
    @dataclasses.dataclass(eq=False, repr=False, kw_only=True)
    class More(acu.MinimaxPolicy):
        restarts: int = setting(1, "How often to search.", "search", needs=Needs.TREES)

    model = More(restarts=3)
    assert model.get_params()["restarts"] == 3
    (note,) = unused_settings(model, {Needs.TREES: "no trees"})
    assert note.headline == "restarts is not used: no trees."
    monkeypatch.setattr(options, "Settings", More)
    command = click.command()(options.settings_in("search")(lambda **_: None))
    assert command.make_context("fit", ["--restarts", "4"]).params["restarts"] == 4


def test_each_setting_is_explained():
    explained = {name for line in Settings.__doc__.splitlines() for name in line.strip().split(", ")}
    assert set(acu.MinimaxPolicy().get_params()) <= explained
    assert Settings.__doc__ in acu.MinimaxPolicy.__doc__
