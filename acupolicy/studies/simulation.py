"""The paper's simulation study: Algorithm 2 with IPW scores and exact thresholds, against the truth."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import acupolicy as acu
from acupolicy.common.alerts import ignoring
from acupolicy.common.notes import CHECKS
from acupolicy.common.parallel import run_tasks
from acupolicy.common.style import INK, MARKERS, SERIES, axes, new_figure
from acupolicy.files import check_outputs, save_csv
from acupolicy.files.output import save_figure
from acupolicy.studies import illustration

# The paper's figure runs from 0.5 to 1.5, and one of its losses is 0.833.
LOSSES = tuple(round(sixths / 6, 3) for sixths in range(3, 10))
_CLASSIFIED_AT = LOSSES[2]
_CLASSIFIERS = {
    "outlook": "m0 + m1 ≥ 1",
    "effect": "positive effect",
    "always": f"minimax against always, loss {_CLASSIFIED_AT}",
}
_RUNS_PER_TASK = 20  # A second or two of work, so that sending it to a worker costs little.
_LIMIT_ROWS = 5_000  # They have the true means and no noise, so they only need to cover the covariate finely.


def run(out: Path, sizes: Sequence[int], runs: int, seed: int, n_jobs: int, progress: bool) -> pd.DataFrame:
    """Write the table and the figures to the folder ``out``, and return the table."""
    names = ("simulation.csv", "misclassification.png", "regret.png", "decision_rules.png")
    check_outputs(out / name for name in names)
    tasks = [
        (n, range(first, min(first + _RUNS_PER_TASK, runs)))
        for first in range(0, runs, _RUNS_PER_TASK)
        for n in (*sizes, math.inf)
    ]
    done = run_tasks(
        _some_runs, seed, tasks, n_jobs=n_jobs, label="Simulating", progress=progress, where="processes"
    )
    results = pd.DataFrame(
        [row for rows in done for row in rows], columns=["n", "measure", "classifier", "loss", "value"]
    )
    grouped = results.groupby(["measure", "classifier", "loss", "n"], dropna=False)["value"]
    table = grouped.agg(mean="mean", std_error="sem", runs="size").reset_index()
    save_csv(table, out / "simulation.csv")
    of = dict(list(table.groupby("measure")))
    save_figure(_misclassification(of["misclassification"]), out / "misclassification.png")
    save_figure(_regret(of["regret"], of["limit"]), out / "regret.png")
    save_figure(illustration.figure(), out / "decision_rules.png")
    return table


def _some_runs(seed: int, task: tuple[float, range]) -> list[tuple[Any, ...]]:
    n, runs = task
    # A run's seed leaves n out, so every sample size meets the same populations.
    seeds = [int(np.random.SeedSequence([seed, run]).generate_state(1)[0]) for run in runs]
    with ignoring(acu.AcupolicyWarning):
        # Some populations are all but deterministic, which in a real study would be refused as leakage.
        return [(n, *row) for own in seeds for row in (limit(own) if n == math.inf else one_run(int(n), own))]


def one_run(n: int, seed: int) -> list[tuple[str, str, float, float]]:
    """How often each classifier is wrong, and the true regret at each loss, over the sample's covariates."""
    data = acu.simulate_study(n, random_state=seed)
    X, (useless, useful, harmful, harmless) = data[["x"]], data.filter(like="p_").to_numpy().T
    model = acu.MinimaxPolicy(
        acu.Utility(loss=_CLASSIFIED_AT),
        policy_class="thresholds",
        classifiers="thresholds",
        regularize=False,
        method="ipw",
        repeats=1,
        heldout=0,
        random_state=seed,
        n_jobs=1,
    ).fit(X, data["treatment"], data["outcome"], good=1, propensity=0.5, accept=CHECKS)
    # The most harm that the two mean outcomes allow is harmful + min(harmless, useless).
    highest = useful - harmful + (1 - _CLASSIFIED_AT) * (harmful + np.minimum(harmless, useless))
    truth = {"outlook": harmless >= useless, "effect": useful >= harmful, "always": highest >= 0}
    wrong = {name: np.mean(model.classifiers_[name].predict(X) != correct) for name, correct in truth.items()}
    rows = [("misclassification", name, _CLASSIFIED_AT, float(share)) for name, share in wrong.items()]
    return rows + _regrets("regret", model, data)


def limit(seed: int) -> list[tuple[str, str, float, float]]:
    """The regret that no sample removes: that of the rule learned from the true mean outcomes."""
    data = acu.simulate_study(_LIMIT_ROWS, random_state=seed)
    m0, m1 = data["p_harmless"] + data["p_harmful"], data["p_harmless"] + data["p_useful"]
    model = acu.MinimaxPolicy(policy_class="thresholds", regularize=False, heldout=0, n_jobs=1)
    model.fit(data[["x"]], scores=acu.Scores(gamma0=m0, gamma1=m1, m0=m0, m1=m1))
    return _regrets("limit", model, data)


def _regrets(measure: str, model: Any, data: pd.DataFrame) -> list[tuple[str, str, float, float]]:
    rows, X = [], data[["x"]]
    for loss, treated in zip(LOSSES, acu.frontier(model, LOSSES).predict(X), strict=True):
        benefit = data["p_useful"].to_numpy() - loss * data["p_harmful"].to_numpy()
        rows.append((measure, "", loss, float(np.mean(np.maximum(benefit, 0) - treated * benefit))))
    return rows


def _misclassification(table: pd.DataFrame) -> Any:
    figure = new_figure(6.4, 4.2)
    ax = axes(figure.subplots())
    for i, (name, label) in enumerate(_CLASSIFIERS.items()):
        own = table[table["classifier"] == name]
        look = {"marker": MARKERS[i], "color": SERIES[i], "label": label}
        ax.errorbar(own["n"], 100 * own["mean"], 196 * own["std_error"], **look)
    _finish(ax, table, "Misclassified (%)", "The classifiers against the truth")
    ax.set_ylim(0, None)
    return figure


def _regret(table: pd.DataFrame, limits: pd.DataFrame) -> Any:
    figure = new_figure(11, 4.2)
    by_size, by_loss = map(axes, figure.subplots(1, 2))
    for i, loss in enumerate((LOSSES[0], 1.0, LOSSES[-1])):
        own, look = table[table["loss"] == loss], {"color": SERIES[i], "marker": MARKERS[i]}
        by_size.errorbar(own["n"], own["mean"], 1.96 * own["std_error"], label=f"loss {loss:g}", **look)
        if loss != 1:
            floor = limits.loc[limits["loss"] == loss, "mean"].item()
            by_size.axhline(floor, color=SERIES[i], linestyle=":", label=f"unlimited data, loss {loss:g}")
    by_size.set_yscale("log")
    _finish(by_size, table, "Mean true regret", "Regret against the oracle")
    for i, (n, own) in enumerate(list(table.groupby("n"))[-2:]):
        look = {"color": SERIES[3 + i], "marker": MARKERS[3 + i], "label": f"n = {n:,.0f}"}
        by_loss.errorbar(own["loss"], own["mean"], 1.96 * own["std_error"], **look)
    by_loss.plot(limits["loss"], limits["mean"], "o:", color=INK, label="unlimited data", clip_on=False)
    by_loss.set(xlabel="Loss (gain is 1)", ylabel="Mean true regret", ylim=(0, None))
    by_loss.set_title("It can vanish only when the utility is symmetric")
    by_loss.legend(frameon=False, fontsize=9)
    return figure


def _finish(ax: Any, table: pd.DataFrame, label: str, title: str) -> None:
    sizes = table["n"].unique()
    ax.set(xscale="log", xlabel="Sample size", ylabel=label, title=f"{title} ({table['runs'].max():,} runs)")
    ax.set_xticks(sizes, [f"{n:,.0f}" for n in sizes])
    ax.set_xticks([], minor=True)
    ax.legend(frameon=False, fontsize=9)
