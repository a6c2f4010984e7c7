"""The paper's simulation study: Algorithm 2 with IPW scores and exact thresholds, against the truth."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import acupolicy as acu
from acupolicy.files import save_csv
from acupolicy.parallel import run_tasks
from acupolicy.studies import illustration
from acupolicy.style import MARKERS, SERIES, axes, new_figure, save_figure

# The paper's figure runs from 0.5 to 1.5, and one of its losses is 0.833.
LOSSES = tuple(round(sixths / 6, 3) for sixths in range(3, 10))
_CLASSIFIED_AT = LOSSES[2]
_CLASSIFIERS = {
    "outlook": "m0 + m1 ≥ 1",
    "effect": "positive effect",
    "always": f"minimax against always, loss {_CLASSIFIED_AT}",
}
_RUNS_PER_TASK = 20


def run(out: Path, sizes: Sequence[int], runs: int, seed: int, n_jobs: int, progress: bool) -> pd.DataFrame:
    """Write the table and the figures to the folder ``out``, and return the table."""
    tasks = [
        (n, range(first, min(first + _RUNS_PER_TASK, runs)))
        for first in range(0, runs, _RUNS_PER_TASK)
        for n in sizes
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
    save_figure(
        _misclassification(table[table["measure"] == "misclassification"]), out / "misclassification.png"
    )
    save_figure(_regret(table[table["measure"] == "regret"]), out / "regret.png")
    save_figure(illustration.figure(), out / "decision_rules.png")
    return table


def _some_runs(seed: int, task: tuple[int, range]) -> list[tuple[Any, ...]]:
    n, runs = task
    # A run's seed leaves n out, so every sample size meets the same populations.
    seeds = [int(np.random.SeedSequence([seed, run]).generate_state(1)[0]) for run in runs]
    return [(n, *row) for own in seeds for row in one_run(n, own)]


def one_run(n: int, seed: int) -> list[tuple[str, str, float, float]]:
    """How often each classifier is wrong, and the true regret at each loss, over the sample's covariates."""
    data = acu.simulate_study(n, random_state=seed)
    X, (useless, useful, harmful, harmless) = data[["x"]], data.filter(like="p_").to_numpy().T
    model = acu.MinimaxPolicy(
        acu.Utility(loss=_CLASSIFIED_AT),
        policy_class="thresholds",
        classifiers="thresholds",
        method="ipw",
        heldout=0,
        random_state=seed,
        n_jobs=1,
    ).fit(X, data["treatment"], data["outcome"], propensity=0.5)
    # The most harm that the two mean outcomes allow is harmful + min(harmless, useless).
    highest = useful - harmful + (1 - _CLASSIFIED_AT) * (harmful + np.minimum(harmless, useless))
    truth = {"outlook": harmless >= useless, "effect": useful >= harmful, "always": highest >= 0}
    rows = [
        (
            "misclassification",
            name,
            _CLASSIFIED_AT,
            float(np.mean(model.classifiers_[name].predict(X) != correct)),
        )
        for name, correct in truth.items()
    ]
    for loss, policy in zip(LOSSES, acu.frontier(model, LOSSES).policies, strict=True):
        benefit = useful - loss * harmful
        rows.append(
            ("regret", "", loss, float(np.mean(np.maximum(benefit, 0) - policy.predict(X) * benefit)))
        )
    return rows


def _misclassification(table: pd.DataFrame) -> Any:
    figure = new_figure(6.4, 4.2)
    ax = axes(figure.subplots())
    for i, (name, label) in enumerate(_CLASSIFIERS.items()):
        own = table[table["classifier"] == name]
        ax.errorbar(
            own["n"],
            100 * own["mean"],
            196 * own["std_error"],
            marker=MARKERS[i],
            color=SERIES[i],
            label=label,
        )
    _finish(ax, table, "Misclassified (%)", "The classifiers against the truth")
    ax.set_ylim(0, None)
    return figure


def _regret(table: pd.DataFrame) -> Any:
    figure = new_figure(6.8, 4.2)
    ax = axes(figure.subplots())
    for i, (loss, own) in enumerate(table.groupby("loss")):
        # Blue is below the gain and orange above it. The further from symmetric, the more solid the line.
        distance = abs(i - LOSSES.index(1))
        look = {
            "color": SERIES[int(loss > 1)],
            "linestyle": ("-", ":", "--", "-")[distance],
            "marker": MARKERS[distance],
        }
        label = f"loss {loss:.3g}" + " (symmetric)" * (loss == 1)
        ax.errorbar(
            own["n"],
            own["mean"],
            1.96 * own["std_error"],
            label=label,
            **look | ({"color": "black"} if loss == 1 else {}),
        )
    ax.set_yscale("log")
    _finish(ax, table, "Mean true regret", "The minimax-regret rule against the oracle")
    return figure


def _finish(ax: Any, table: pd.DataFrame, label: str, title: str) -> None:
    sizes = table["n"].unique()
    ax.set(xscale="log", xlabel="Sample size", ylabel=label, title=f"{title} ({table['runs'].max():,} runs)")
    ax.set_xticks(sizes, [f"{n:,}" for n in sizes])
    ax.set_xticks([], minor=True)
    ax.legend(frameon=False, fontsize=9)
