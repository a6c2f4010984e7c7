"""How often intervals cover the truth and certified caps hold, in simulations with known strata.

Prints the tables of docs/validation.md.
"""

import sys
import warnings
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd

import acupolicy as acu
from acupolicy.common.parallel import run_tasks

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import known_strata as known

ROWS, CAP = 2000, 0.02
IDENTIFIED = ("treated", "outcome", "outcome_vs_never", "outcome_vs_always")


def true_figures(policies: Any, setting: str) -> Any:
    people = known.population(setting)
    return known.truth(np.mean([policy.predict(people) for policy in policies], axis=0), people)


def covers(interval: Any, value: float) -> bool:
    return bool(interval["ci_lower"] - 1e-12 <= value <= interval["ci_upper"] + 1e-12)


def checks(summary: Any, truth: dict[str, float]) -> dict[str, Any]:
    table = summary.table.set_index(["sample", "metric"])
    figures, gain = table.loc["held-out"], table.loc["held-out", "outcome_vs_never"]
    found = {name: covers(figures.loc[name], truth[name]) for name in IDENTIFIED}
    for error in ("harmed", "missed"):
        span = {
            "ci_lower": figures.loc[f"{error}_lower", "ci_lower"],
            "ci_upper": figures.loc[f"{error}_upper", "ci_upper"],
        }
        found[f"{error}, both bounds"] = covers(span, truth[f"{error}_lower"]) and covers(
            span, truth[f"{error}_upper"]
        )
    in_sample = table.loc[("in-sample", "outcome_vs_never"), "estimate"]
    return found | {"gain": dict(gain), "in-sample gain": in_sample, "true gain": truth["outcome_vs_never"]}


def one_run(seed: int, task: tuple[str, int]) -> dict[str, Any]:
    setting, run = task
    warnings.simplefilter("ignore", acu.AcupolicyWarning)
    data = known.draw(setting, ROWS, seed=[0, seed, known.SETTINGS.index(setting), run])
    crossed = acu.MinimaxPolicy(depth=2, random_state=run, n_jobs=1).fit(**known.design(setting, data))
    single = crossed.refit(heldout=0.3)
    capped = {
        "certified": crossed.refit(heldout=0, caps=acu.Caps(harmed=CAP, confidence=0.95)),
        "uncertified": single.refit(caps=acu.Caps(harmed=CAP)),
    }
    people = known.population(setting)
    return {
        "setting": setting,
        "effect": covers(vars(crossed.summary().ate), (people["m1"] - people["m0"]).mean()),
        "cross-validated": checks(crossed.summary(), true_figures(crossed.result_.refits, setting)),
        "single split": checks(single.summary(), true_figures([single.policy_], setting)),
        "final gain": true_figures([crossed.policy_], setting)["outcome_vs_never"],
        **{name: true_figures([model.policy_], setting) for name, model in capped.items()},
    }


def coverage(runs: list[dict[str, Any]]) -> dict[str, str]:
    shares = {"Average effect": [run["effect"] for run in runs]}
    for kind in ("cross-validated", "single split"):
        for name in (*IDENTIFIED, "harmed, both bounds", "missed, both bounds"):
            shares[f"{kind.capitalize()}: {name}"] = [run[kind][name] for run in runs]
    gains = [run["cross-validated"]["gain"] for run in runs]
    long_run = np.mean([run["cross-validated"]["true gain"] for run in runs])
    shares["Cross-validated outcome_vs_never, of the mean over all samples"] = [
        covers(g, long_run) for g in gains
    ]
    shares["Cross-validated outcome_vs_never, of the final tree"] = [
        covers(gain, run["final gain"]) for gain, run in zip(gains, runs, strict=True)
    ]
    return {name: f"{100 * np.mean(hits):.1f}" for name, hits in shares.items()}


def bias(runs: list[dict[str, Any]]) -> dict[str, str]:
    crossed = [run["cross-validated"] for run in runs]
    gains = {
        "True, of the folds' trees": [run["true gain"] for run in crossed],
        "Cross-validated": [run["gain"]["estimate"] for run in crossed],
        "True, of the single split's tree": [run["single split"]["true gain"] for run in runs],
        "Single split": [run["single split"]["gain"]["estimate"] for run in runs],
        "In-sample": [run["in-sample gain"] for run in crossed],
    }
    return {
        name: f"{100 * np.mean(g):+z.2f} ({100 * np.std(g) / len(g) ** 0.5:.2f})" for name, g in gains.items()
    }


def caps(runs: list[dict[str, Any]]) -> dict[str, str]:
    certified, plain = (pd.DataFrame([run[name] for run in runs]) for name in ("certified", "uncertified"))
    shares = {
        "Certified: runs where the true upper bound breaks the cap": certified["harmed_upper"] > CAP,
        "Certified: runs that treat somebody": certified["treated"] > 0,
        "Certified: people treated": certified["treated"],
        "Not certified: runs where it breaks the cap": plain["harmed_upper"] > CAP,
    }
    return {name: f"{100 * values.mean():.1f}" for name, values in shares.items()}


@click.command()
@click.argument("settings", nargs=-1, type=click.Choice(known.SETTINGS))
@click.option("--runs", default=500, help="For each setting.")
@click.option("--seed", default=0)
@click.option("--n-jobs", default=-1)
def main(settings: tuple[str, ...], runs: int, seed: int, n_jobs: int) -> None:
    settings = settings or known.SETTINGS
    tasks = [(setting, run) for run in range(runs) for setting in settings]
    done = run_tasks(
        one_run, seed, tasks, n_jobs=n_jobs, label="Simulating", progress=True, where="processes"
    )
    titles = {
        "Coverage, %": coverage,
        "Gain over treating nobody, points (SE)": bias,
        f"Cap of {CAP:.0%}, %": caps,
    }
    for title, summarise in titles.items():
        columns = [summarise([run for run in done if run["setting"] == setting]) for setting in settings]
        print(f"\n| {title} | {' | '.join(settings)} |\n|---|{'--:|' * len(columns)}")
        for name in columns[0]:
            print(f"| {name} | {' | '.join(column[name] for column in columns)} |")


if __name__ == "__main__":
    main()
