"""The three steps in one estimator, with held-out evaluation. `MinimaxPolicy` adds scikit-learn's base class to it."""

import importlib
import inspect
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from acupolicy.common import checks
from acupolicy.common.arrays import Ints
from acupolicy.data.frames import column_names, own_names
from acupolicy.data.inputs import Inputs
from acupolicy.data.positivity import find_gaps
from acupolicy.data.study import Study, prepare_study
from acupolicy.diagnostics.checks import score_doubts, study_doubts
from acupolicy.diagnostics.covariate_benchmarks import benchmark_covariates
from acupolicy.errors import InputError, warn
from acupolicy.evaluation.held_out import Result, Run, learn_goals, sweep
from acupolicy.learning.goals import Caps
from acupolicy.learning.planning import Plan, check_against_data, make_plan
from acupolicy.learning.splits import ScoredStudy, make_splits, prepare_scored_study, with_shrunken
from acupolicy.minimax.utilities import AnyUtility, Utility
from acupolicy.results.diagnostics import Diagnostics
from acupolicy.results.summary import Summary
from acupolicy.scores.scores import Scores

_REPORT_RATIOS = (0.5, 0.75, 1.0, 1.5, 2.0)


class Estimator:
    """Learn the rule with the least worst-case loss, and judge it on held-out rows.

    Parameters
    ----------
    utility, comparator, odds_ratio, confounding
        The goal, as in `reward_matrix`.
    caps
        A `Caps`, beside a utility or in its place.
    policy_class
        "tree", "thresholds" or a `Thresholds`, "linear", the unconstrained "plugin" rule, the "randomized"
        minimax-regret rule, or a scikit-learn classifier that takes sample weights.
    regularize
        Learn the rule that should do best for new people, from a shrunken model of the effect. ``depth`` is then the
        most. Without it, the rule is the paper's: the best for these rows' scores, noise included.
    depth, max_depth
        The tree's depth. "auto" takes the least, from 0 to ``max_depth``, that is not clearly worse than the best.
    features, top_k, exclude
        The covariates that the rule may read, how many of them to keep by importance, and columns to ignore.
        Without ``features``, the top ten are kept.
    labels
        Words to show for columns, as in `policy_tree`.
    solver, max_bins, min_node_size, leaf_penalty, time_limit, search_depth, split_step
        As in `policy_tree` and `hybrid_policy_tree`. The time limit is for each tree.
    classifiers
        How to choose each row's piece of the bounds: "plugin", or a policy class to learn the choice by
        empirical risk minimisation. A dict gives a class for each of "outlook", "effect", "never" and "always".
    method, outcome_learner, propensity_learner, folds, clip, bounds_from
        As in `double_robust_scores`.
    heldout
        A number of folds cross-validates the whole procedure. A share such as 0.3 keeps that many rows out of
        the learning, for intervals on the one rule returned. 0 gives in-sample figures only.
    random_state, n_jobs, progress
        The result depends on the seed alone, not on the workers. Progress is by default shown to a person.

    Attributes
    ----------
    policy_, scores_, features_
        The rule, the scores that it was learned from, and the covariates that it could choose among.
    n_features_in_, feature_names_in_
        The number of columns of X and, if they all have text names, those names. As in scikit-learn they describe
        X as it was given, with the treatment, the outcome and excluded columns if it had them.
    classifiers_
        The rules found by empirical risk minimisation, by name.

    Examples
    --------
    >>> from acupolicy import MinimaxPolicy, Utility, simulate_study
    >>> data = simulate_study(2000)
    >>> model = MinimaxPolicy(Utility(gain=1, loss=1.25), depth=1)
    >>> model = model.fit(data[["x"]], data["treatment"], data["outcome"], propensity=0.5)
    >>> model.summary().table["sample"].unique().tolist()
    ['held-out', 'in-sample']
    """

    def __init__(
        self,
        utility: AnyUtility | None = None,
        comparator: str = "oracle",
        *,
        odds_ratio: Any = None,
        confounding: float = 1.0,
        caps: Caps | None = None,
        policy_class: Any = "tree",
        regularize: bool = False,
        depth: int | str = 2,
        max_depth: int = 3,
        features: Any = None,
        top_k: int | None = None,
        exclude: Any = None,
        labels: Mapping[str, str] | None = None,
        solver: Any = "native",
        max_bins: int | None = 32,
        min_node_size: int = 1,
        leaf_penalty: float = 0.0,
        time_limit: float | None = None,
        search_depth: int | None = None,
        split_step: int = 1,
        classifiers: Any = "plugin",
        method: str = "dr",
        outcome_learner: Any = None,
        propensity_learner: Any = None,
        folds: int = 3,
        clip: float = 0.01,
        bounds_from: str = "features",
        heldout: int | float | None = 5,
        random_state: int | None = 0,
        n_jobs: int | None = -1,
        progress: bool | None = None,
    ) -> None:
        self.utility, self.comparator, self.odds_ratio, self.caps = utility, comparator, odds_ratio, caps
        self.policy_class, self.depth, self.max_depth = policy_class, depth, max_depth
        self.features, self.top_k, self.exclude = features, top_k, exclude
        self.labels, self.confounding = labels, confounding
        self.solver, self.max_bins, self.min_node_size = solver, max_bins, min_node_size
        self.leaf_penalty, self.time_limit = leaf_penalty, time_limit
        self.search_depth, self.split_step, self.classifiers = search_depth, split_step, classifiers
        self.outcome_learner, self.propensity_learner = outcome_learner, propensity_learner
        self.method, self.folds, self.clip = method, folds, clip
        self.bounds_from, self.heldout, self.regularize = bounds_from, heldout, regularize
        self.random_state, self.n_jobs, self.progress = random_state, n_jobs, progress

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return {name: getattr(self, name) for name in sorted(inspect.signature(type(self)).parameters)}

    def set_params(self, **params: Any) -> Self:
        vars(self).update(params)
        return self

    def fit(
        self,
        X: Any,
        treatment: Any = None,
        outcome: Any = None,
        *,
        treated: Any = None,
        control: Any = None,
        arms: Any = None,
        good: Any = None,
        propensity: Any = None,
        sample_weight: Any = None,
        clusters: Any = None,
        cost: Any = None,
        drop_incomplete: bool = False,
        time: Any = None,
        horizon: float | None = None,
        event: Any = None,
        missing_outcomes: str | None = None,
        scores: Scores | None = None,
    ) -> Self:
        """Learn from a study. The arguments are those of `double_robust_scores`.

        Or give X and ``scores`` that were made elsewhere. Cross-validation then cannot refit their models.
        """
        plan = make_plan(self.get_params(deep=False), checks.seed(self.random_state))
        inputs = checks.filled(Inputs, locals(), exclude=self.exclude)
        study: Study | ScoredStudy = (
            prepare_study(inputs, plan.features, plan.measured)
            if scores is None
            else prepare_scored_study(inputs, scores, plan.features, plan.measured)
        )
        study = replace(study, covariates=study.covariates.labelled(self.labels))
        check_against_data(plan, study)
        notes = study.notes + (study_doubts(study) if isinstance(study, Study) else [])
        _warn_of(notes, told=[])
        run = _scored(replace(study, notes=notes), plan)
        return self._learn(plan, run, inputs.described(), notes, own_names(X))

    def refit(self, **params: Any) -> Self:
        """A new fitted model with some parameters changed. The scores are reused wherever they still apply."""
        from sklearn.base import clone

        run, plan = fitted_result(self).run, self._plan
        # A learner is copied before one of its own parameters changes, because this model still holds it.
        nested = {name.partition("__")[0] for name in params if "__" in name}
        kept = {
            name: clone(value, safe=False) if name in nested else value
            for name, value in self._params.items()
        }
        model = type(self)(**kept).set_params(**params)
        seed = (
            checks.seed(model.random_state) if "random_state" in params else plan.splits.settings.random_state
        )
        changed = make_plan(model.get_params(deep=False), seed)
        study = replace(run.splits.study, covariates=run.splits.study.covariates.labelled(model.labels))
        run = replace(run, splits=replace(run.splits, study=study))
        same_features = np.array_equal(changed.features, plan.features)
        if not np.array_equal(model.exclude, self._params["exclude"]) or (
            changed.features is None and not same_features
        ):
            raise InputError(
                "refit cannot change exclude, or stop naming features. Make a new model, and call fit."
            )
        if not same_features:
            study = replace(
                study, features=tuple(column_names(changed.features, study.covariates.names, "features"))
            )
        check_against_data(changed, study)
        if changed.splits != plan.splits or not same_features:
            run = _scored(study, changed)
        return model._learn(
            changed, run, self._inputs, self._summary.notes, getattr(self, "feature_names_in_", None)
        )

    def predict(self, X: Any) -> Ints:
        """1 for each row that the rule treats, and 0 for the others. A randomised rule draws anew each time.

        With several arms: each row's position in ``policy_.actions``, where the control is at 0.
        """
        return fitted_result(self).policy.predict(X)

    def summary(self) -> Summary:
        """The rule with its held-out and in-sample figures."""
        fitted_result(self)
        return self._summary

    def diagnostics(self) -> Diagnostics:
        """Overlap, balance, effective sample size and calibration."""
        found = fitted_result(self).run.diagnosis
        if found is None:
            raise InputError("Diagnostics need the treatment and the outcome. Fit on those, not on scores.")
        return Diagnostics(found)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        title: str | None = None,
        notes: Sequence[str] = (),
        command: str = "",
    ) -> None:
        """Write one HTML file that works offline, with your own ``notes`` and the ``command`` that repeats the run.

        A tree from the built-in solver comes with a small frontier. For any other, use `frontier`.
        """
        from acupolicy.report.page import write_report

        result, losses = fitted_result(self), []
        goal, utility = result.goal, result.goal.utility
        if isinstance(utility, Utility) and goal.caps is None and self.policy_.solver == "native":
            prices = sorted({utility.loss, *(utility.gain * ratio for ratio in _REPORT_RATIOS)})
            losses = [replace(goal, utility=replace(utility, loss=loss)) for loss in prices]
        write_report(path, result, sweep(result, losses), title, notes, command)

    def _learn(self, plan: Plan, run: Run, inputs: dict[str, Any], told: list[str], names: Any) -> Self:
        params = self.get_params(deep=False)
        settings = params | {"random_state": plan.splits.settings.random_state} | inputs
        del settings["n_jobs"], settings["progress"], settings["labels"]
        _warn_of(run.notes, told)
        splits = with_shrunken(run.splits, self.n_jobs, self.progress) if self.regularize else run.splits
        (result,) = learn_goals(
            replace(run, recipe=plan.recipe, splits=splits, settings=settings), [plan.goal]
        )
        _warn_of(result.notes, told + run.notes)
        summary, learned = Summary(result), result.learned
        if plan.goal.caps is not None and learned.caps is not None and not learned.caps.met:
            raise InputError(
                f"No rule was found with {plan.goal.caps.words()}. Raise a cap, or allow a deeper tree."
            )
        self._plan, self._params, self._inputs, self._summary = plan, params, inputs, summary
        self.result_, self.policy_, self.classifiers_ = result, summary.policy, learned.classifiers.rules
        self.scores_, self.features_ = splits.main.scoring.public, plan.recipe.features(splits.main)
        self.n_features_in_ = len(self.policy_.inputs)
        if names is not None:
            self.feature_names_in_ = np.array(names, dtype=object)
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_
        return self


def __getattr__(name: str) -> Any:
    """Pickles of earlier releases look for the public class here."""
    if name == "MinimaxPolicy":
        return importlib.import_module("acupolicy.scikit").MinimaxPolicy
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def fitted_result(model: Any) -> Result:
    if not isinstance(model, Estimator):
        raise InputError(f"model must be a fitted MinimaxPolicy, not {type(model).__name__}.")
    if not hasattr(model, "result_"):
        from sklearn.exceptions import NotFittedError

        raise NotFittedError("This MinimaxPolicy is not fitted yet. Call fit(X, treatment, outcome) first.")
    return model.result_


def _warn_of(notes: list[str], told: list[str]) -> None:
    for note in notes:
        if note not in told:
            warn(note)


def _scored(study: Study | ScoredStudy, plan: Plan) -> Run:
    splits = make_splits(study, plan.splits, plan.recipe.n_jobs, plan.recipe.progress)
    scoring, notes, gaps = splits.main.scoring, list(study.notes), []
    if isinstance(study, Study):
        gaps = find_gaps(study)
        notes += score_doubts(study, scoring, plan.splits.settings.clip, gaps)
    elif splits.held_out is not None:
        notes.append(
            "The scores were made beforehand from all rows. Held-out rows had no part in the search for the rule, "
            "but they did in the models behind the scores."
        )
    scores, benchmarks = scoring.scores, None
    if (
        isinstance(study, Study)
        and scores.coding.binary
        and scores.nuisance is not None
        and not scores.stated
    ):
        benchmarks = benchmark_covariates(study, scores.nuisance.propensities)
    return Run(plan.recipe, splits, {}, notes, gaps, benchmarks)
