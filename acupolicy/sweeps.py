"""Learn or judge under a range of goals, reusing a fitted model's scores."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import product
from typing import Any

from acupolicy.common.notes import Note, distinct, warn
from acupolicy.errors import InputError
from acupolicy.estimator import MinimaxPolicy, fitted_result
from acupolicy.evaluation.held_out import learnable, sweep
from acupolicy.evaluation.result import Result
from acupolicy.minimax.bounds import check_odds_ratio
from acupolicy.minimax.confounding import check_confounding
from acupolicy.minimax.utilities import AnyUtility, Utility, asymmetry
from acupolicy.results.confounding import ConfoundingSensitivity
from acupolicy.results.sweeps import Frontier, Sensitivity
from acupolicy.rules.learning.goals import Goal, check_goal
from acupolicy.study.design import check_by_name

# From half to twice the gain, in finer steps near the symmetric utility.
_LOSS_RATIOS = (0.5, 0.625, 0.75, 0.875, 1.0, 1.125, 1.25, 1.5, 1.75, 2.0)
# From no assumption to the least harm, about evenly in logs around independence.
_ODDS_RATIOS = (0.0, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0, math.inf)


def frontier(
    model: MinimaxPolicy,
    losses: Iterable[float] | None = None,
    comparators: str | Iterable[str] | None = None,
    *,
    utilities: Iterable[AnyUtility] | None = None,
    prices: Any = None,
) -> Frontier:
    """A rule for each utility and comparator, learned and judged as the fitted ``model`` was.

    Parameters
    ----------
    losses
        They take the place of the loss in the model's utility. The default runs from half to twice its gain.
    comparators
        The default is the model's own.
    utilities
        Any utilities, in place of ``losses``.
    prices
        Prices to try for side effects, as in ``{"bleed": [0, 1, 2]}``, or as a list if there is only one. The loss
        then stays the model's own, unless you give ``losses`` too.

    Examples
    --------
    >>> from acupolicy import MinimaxPolicy, simulate_study
    >>> data = simulate_study(1000)
    >>> model = MinimaxPolicy(depth=1, adjust="x").fit(data, "treatment", "outcome", good=1, propensity=0.5)
    >>> frontier(model, [0.5, 2], ["constant", "oracle"]).table[["comparator", "loss"]].values.tolist()
    [['constant', 0.5], ['constant', 2.0], ['oracle', 0.5], ['oracle', 2.0]]
    """
    if fitted_result(model).goal.caps is not None:
        warn(
            Note(
                "unused setting",
                "A frontier leaves the caps out.",
                "Each of its rules is the best for its utility.",
            )
        )
        model = model.refit(caps=None)
    own = model.result_
    goals = frontier_goals(
        model.result_.goal, losses, comparators, utilities, _by_name(prices, model.result_)
    )
    if losses is None and utilities is None and prices is None:
        goals = learnable(own.run, goals) or goals
    results = sweep(own, goals)
    # Each summary has its own notes. Those of the two extremes say what the others would.
    ends = (extreme(results, key=lambda result: asymmetry(result.goal.utility)) for extreme in (min, max))
    warn(*distinct((note for result in ends for note in result.notes), own.notes))
    return Frontier(results, own)


def _by_name(prices: Any, own: Result) -> Mapping[str, Any] | None:
    if prices is None or isinstance(prices, Mapping):
        return prices
    if len(own.prices) != 1:
        raise InputError(
            f"The model has {len(own.prices)} side effects. Fit it with side_effects=, and say whose prices these "
            "are, as in prices={'bleed': [0, 1, 2]}."
        )
    return dict.fromkeys(own.prices, prices)


def frontier_goals(
    own: Goal, losses: Any, comparators: Any, utilities: Any = None, prices: Mapping[str, Any] | None = None
) -> list[Goal]:
    """The model's ``own`` goal, with each utility, comparator and set of prices."""
    tried = {name: _listed(values, "prices", []) for name, values in (prices or {}).items()}
    sets = [check_by_name(dict(zip(tried, each, strict=True)), "price") for each in product(*tried.values())]
    if tried and losses is None and utilities is None:
        utilities = [own.utility]
    elif utilities is None:
        if not isinstance(own.utility, Utility):
            raise InputError("The model's StratumUtility has no loss to vary. Give the whole utilities=.")
        default = [own.utility.gain * ratio for ratio in _LOSS_RATIOS]
        utilities = [replace(own.utility, loss=loss) for loss in _listed(losses, "losses", default)]
    elif losses is not None:
        raise InputError("Give losses or utilities, not both.")
    chosen, names = _listed(utilities, "utilities", []), _listed(comparators, "comparators", [own.comparator])
    goals = (
        replace(check_goal(utility, name, own.odds_ratio, None, own.confounding), prices=priced)
        for name in names
        for utility in chosen
        for priced in sets
    )
    return list(dict.fromkeys(goals))


def sensitivity(
    model: MinimaxPolicy,
    odds_ratios: Iterable[float] | None = None,
    *,
    confounding: Iterable[float] | None = None,
) -> Any:
    """How the result depends on one of the two things that no data can tell.

    Parameters
    ----------
    odds_ratios
        The rule is learned again, assuming that the odds ratio between the outcomes is at least each value. The
        default runs from 0 (no assumption), through 1 (independence at worst), to infinity (the least harm).
    confounding
        In place of that, the model's own rule is judged under hidden confounding of each strength, such as
        ``[1, 1.25, 1.5, 2]``. To learn under one, use ``model.refit(confounding=1.25)``.
    """
    if confounding is not None:
        if odds_ratios is not None:
            raise InputError(
                "Give odds_ratios or confounding, not both. Set the other in the model, with refit."
            )
        return _under_confounding(fitted_result(model), _listed(confounding, "confounding", []))
    if fitted_result(model).scores.means is None:
        raise InputError(
            'Limits on the odds ratio need outcome models. Fit with method="dr", or give the scores m0 and m1.'
        )
    limits = [check_odds_ratio((low, math.inf)) for low in _listed(odds_ratios, "odds_ratios", _ODDS_RATIOS)]
    return Sensitivity(
        sweep(model.result_, [replace(model.result_.goal, odds_ratio=pair) for pair in sorted(set(limits))])
    )


def _under_confounding(result: Result, strengths: list[Any]) -> ConfoundingSensitivity:
    scores = result.scores
    if scores.stated:
        raise InputError(
            "A stated propensity declares a trial, where nothing hidden can have chosen the arms. If this study was "
            "not randomised, leave propensity= out to have it fitted."
        )
    result.goal.check_coverage(scores.outline)
    return ConfoundingSensitivity(result, sorted(set(map(check_confounding, strengths))))


def _listed(values: Any, name: str, default: Iterable[Any]) -> list[Any]:
    single = isinstance(values, str) or not isinstance(values, Iterable)
    listed = list(default) if values is None else [values] if single else list(values)
    if not listed:
        raise InputError(f"{name} is empty. Give at least one, or leave it out.")
    return listed
