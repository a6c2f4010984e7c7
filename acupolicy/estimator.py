"""The three steps in one estimator, with held-out evaluation."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import NotFittedError

from acupolicy import fitting
from acupolicy.common.arrays import Ints
from acupolicy.errors import InputError
from acupolicy.evaluation.held_out import learnable, sweep
from acupolicy.evaluation.result import Result
from acupolicy.minimax.utilities import Utility
from acupolicy.results.diagnostics import Diagnostics
from acupolicy.results.heterogeneity import Qini, Subgroups, qini_of, subgroups_of
from acupolicy.results.individuals import effects_table
from acupolicy.results.summary import Summary
from acupolicy.rules.learning.planning import TREE_SETTINGS
from acupolicy.rules.learning.trees import Trees
from acupolicy.scores.scores import Scores
from acupolicy.settings import Settings
from acupolicy.study.design import Design
from acupolicy.study.frames import own_names

# The losses on a report's slider, over the gain: the paper's range, in few enough steps to be quick.
_REPORT_RATIOS = (0.5, 0.75, 1.0, 1.5, 2.0)


@dataclass(eq=False, repr=False)
class MinimaxPolicy(Settings, BaseEstimator):  # type: ignore[misc]
    __doc__ = f"""Learn the rule with the least worst-case loss, and judge it on held-out rows.
{Settings.__doc__}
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
    >>> model = model.fit(data[["x"]], data["treatment"], data["outcome"], good=1, propensity=0.5)
    >>> model.summary().table["sample"].unique().tolist()
    ['held-out', 'in-sample']
    """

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
        sites: Any = None,
        cost: Any = None,
        drop_incomplete: bool = False,
        time: Any = None,
        horizon: Any = None,
        event: Any = None,
        competing: Any = None,
        start: Any = None,
        missing_outcomes: str | None = None,
        side_effects: Any = None,
        accept: Any = None,
        current: Any = None,
        scores: Scores | None = None,
    ) -> Self:
        """Learn from a study. The arguments are those of `double_robust_scores`.

        Or give X and ``scores`` that were made elsewhere. Cross-validation then cannot refit their models.

        ``current`` is current practice, to compare the rule with: a column or an array of decisions, a fitted or saved
        rule, a function of X, or the treatment's own column, which means care as it was given.
        """
        # Each argument but X and scores is a field of the design.
        design = Design.among(locals() | {"adjust": self.adjust, "exclude": self.exclude})
        return self.holding(fitting.fit(self, X, design, scores), own_names(X))

    def refit(self, **params: Any) -> Self:
        """A new fitted model with some parameters changed. The scores are reused wherever they still apply."""
        result = fitted_result(self)
        roles = {own.name for own in fields(Design)} - self.as_dict().keys()
        if given := sorted(roles & params.keys()):
            raise InputError(f"{given[0]} describes the study, so refit cannot change it. Give it to fit.")
        # A learner is copied before one of its own parameters changes, because this model still holds it.
        nested = {name.partition("__")[0] for name in params if "__" in name}
        kept = {
            name: clone(value, safe=False) if name in nested else value
            for name, value in result.plan.settings.as_dict().items()
        }
        # Of a setting of the estimator and the same one in a Trees, the one given last holds.
        if isinstance(params.get("policy_class"), Trees):
            kept = {name: value for name, value in kept.items() if name not in TREE_SETTINGS}
        elif isinstance(kept["policy_class"], Trees):
            changes = {name: params[name] for name in TREE_SETTINGS if params.get(name, "auto") != "auto"}
            kept["policy_class"] = replace(kept["policy_class"], **changes)
        model: Self = type(self)(**kept).set_params(**params)
        model.holding(fitting.refit(result, model), getattr(self, "feature_names_in_", None))
        if model.result_.scores is result.scores:
            model.scores_ = self.scores_
        return model

    def predict(self, X: Any, random_state: int | None = None, *, accept: Any = None) -> Ints:
        """1 for each row that the rule treats, and 0 for the others. A lottery or a randomised rule draws them.

        With several arms: each row's position in ``policy_.actions``, where the control is at 0. For
        ``random_state`` and ``accept``, see `Policy.predict`.
        """
        return fitted_result(self).policy.predict(X, random_state, accept=accept)

    def predict_effects(self, X: Any, *, accept: Any = None) -> pd.DataFrame:
        """What the study says of each new person, by the shrunken model that the default rule is learned from.

        X needs every covariate that the rule could have read, and is checked as in `predict`. The result is indexed
        as X, with a row for each person and each ``arm`` but the control. ``control_mean`` and ``mean`` are the chance
        of a good outcome, or the mean outcome, under the control and under that arm. Their difference is the
        ``effect``, with its 95% interval from ``ci_lower`` to ``ci_upper``. The chance that the arm would harm this
        person lies between ``harm_lower`` and ``harm_upper``, if those means are right. All of these are modelled.
        """
        return effects_table(fitted_result(self), X, accept)

    def summary(self) -> Summary:
        """The rule with its held-out and in-sample figures."""
        return self.summary_

    @cached_property
    def summary_(self) -> Summary:
        return Summary(fitted_result(self))

    @cached_property
    def policy_(self) -> Any:
        """The rule. It carries a record of its figures, which are worked out when it is first asked for."""
        return self.summary_.policy

    def subgroups(self, by: Any) -> Subgroups:
        """The effect of treatment, and what the rule does, in each level of a column or of a list of columns.

        Any column of X serves, whether or not the rule may read it, and so does a Series with a label for each row.
        A measurement is cut into quarters, or at cuts of your own, as in ``"age:60:75"``. ``"baseline_risk"`` gives
        quarters of the predicted risk under the control, the lowest first.
        """
        return subgroups_of(fitted_result(self), by)

    def qini(self, score: Any = None) -> Qini:
        """Whom to treat first: the held-out gain against the share treated, and the bounds on harm along the way.

        ``score`` is a ranking of your own to judge beside ours: a column of X, or a number for each row. The highest
        are treated first. It must not have been fitted to these rows' outcomes.
        """
        return qini_of(fitted_result(self), score=score)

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
        subgroups: Any = None,
        assets: str | os.PathLike[str] | None = None,
    ) -> None:
        """Write one HTML file that works offline, with your own ``notes`` and the ``command`` that repeats the run.

        ``subgroups`` are as in `subgroups`. By default they are the quarters of baseline risk.
        The folder ``assets`` also gets each table as CSV, each figure as SVG and PDF, and the write-up as text.
        A tree from the built-in solver comes with a slider through a few losses. For any other, use `frontier`.
        """
        from acupolicy.results.page import write_report

        result, losses = fitted_result(self), []
        goal, utility = result.goal, result.goal.utility
        if isinstance(utility, Utility) and goal.caps is None and self.policy_.solver == "native":
            prices = {utility.loss, *(utility.gain * ratio for ratio in _REPORT_RATIOS)}
            _, flip = result.this_rule.whole_study  # The loss at which the best single arm changes.
            if flip < min(prices) or flip > max(prices):  # The slider must reach past it.
                prices.add(float(f"{flip * (1.25 if flip > max(prices) else 0.8):.2g}"))
            losses = [replace(goal, utility=replace(utility, loss=loss)) for loss in sorted(prices)]
        frontier = sweep(result, learnable(result.run, losses))
        write_report(path, result, frontier, title, notes, command, subgroups, assets)

    def holding(self, result: Result, names: Any = None) -> Self:
        """This model, fitted with a result that was made from its settings. For internal use."""
        for name in ("summary_", "policy_", "feature_names_in_"):
            self.__dict__.pop(name, None)
        self.result_, self.classifiers_ = result, result.learned.classifiers.rules
        self.scores_, self.features_ = (
            Scores.from_table(result.scores, result.study.weightless),
            result.features,
        )
        self.n_features_in_ = len(result.policy.inputs)
        if names is not None:
            self.feature_names_in_ = np.array(names, dtype=object)
        return self


def fitted_result(model: Any) -> Result:
    if not isinstance(model, MinimaxPolicy):
        raise InputError(f"model must be a fitted MinimaxPolicy, not {type(model).__name__}.")
    if not hasattr(model, "result_"):
        raise NotFittedError("This MinimaxPolicy is not fitted yet. Call fit(X, treatment, outcome) first.")
    return model.result_
