"""How often intervals cover the truth or carry a doubt, and certified caps hold, in simulations with known truth.

Prints the tables of docs/validation.md. Name settings to run those alone.
"""

import warnings
from typing import Any

import click
import numpy as np
import pandas as pd

import acupolicy as acu
from acupolicy.common.parallel import run_tasks
from acupolicy.evaluation.metrics import by_name
from measuring import print_heading, print_row
from simulations import hard_studies as studies
from simulations import lossy_studies as lossy
from simulations import several_arms as arms

SETTINGS = (*studies.SETTINGS, *lossy.SETTINGS, *arms.SETTINGS)
ROWS, PEOPLE = 2000, 50_000
CAPS = {"1.5% outcome": 0.005, "continuous": 0.1}
FIGURES = {
    "effect": "Effect",
    "outcome_vs_never": "Against nobody",
    "outcome_vs_always": "Against everybody",
    "harmed": "Harmed",
    "missed": "Missed",
    "loss_vs_never": "Loss, never",
    "loss_vs_always": "Loss, always",
    "loss_vs_oracle": "Loss, oracle",
}


def source_of(setting: str) -> Any:
    return next(source for source in (studies, lossy, arms) if setting in source.SETTINGS)


def true_figures(policies: Any, setting: str, loss: float) -> Any:
    people = source_of(setting).population(setting).iloc[:PEOPLE]
    if setting in arms.SETTINGS:
        each = np.eye(arms.SETTINGS[setting][0])
        return arms.truth(
            setting, np.mean([each[policy.predict(people)] for policy in policies], axis=0), people
        )
    return studies.truth(
        setting, np.mean([policy.predict(people) for policy in policies], axis=0), people, loss
    )


def is_doubted(model: Any) -> bool:
    return any(note.doubt for note in model.result_.notes)


def covered(model: Any, truth: dict[str, float]) -> dict[str, float]:
    """For harmed and missed, the span from the lower bound's interval to the upper bound's must hold both.

    With several arms, the effect and the gain over treating everybody count once for each arm.
    """
    effects = {f"effect:{label}": effect for label, effect in model.summary().effects.items()}
    figures = (
        by_name(model.result_.figures["held-out"], model.result_.coding)
        | effects
        | {"effect": model.summary().ate}
    )

    def holds(lower: str, upper: str) -> bool:
        return bool(
            figures[lower].ci_lower - 1e-12 <= truth[lower]
            and truth[upper] <= figures[upper].ci_upper + 1e-12
        )

    found = {name: 1.0 * holds(name, name) if name in truth else np.nan for name in FIGURES}
    found |= {name: 1.0 * holds(f"{name}_lower", f"{name}_upper") for name in ("harmed", "missed")}
    for name, prefix in (("effect", "effect:"), ("outcome_vs_always", "outcome_vs:")):
        if each := [holds(own, own) for own in truth if own.startswith(prefix)]:
            found[name] = float(np.mean(each))
    errors = [effect.estimate - truth.get(name, truth.get("effect")) for name, effect in effects.items()]
    return found | {"error": errors[0]}


def one_run(options: dict[str, Any], task: tuple[str, int]) -> dict[str, Any]:
    setting, run = task
    source = source_of(setting)
    data = source.draw(setting, ROWS, seed=[0, options["seed"], SETTINGS.index(setting), run])
    loss, cap = 1.5 if setting == "loss 1.5" else 1.0, CAPS.get(setting, 0.02)
    model = acu.MinimaxPolicy(
        acu.Utility(loss=loss), **options["model"], random_state=run, repeats=1, n_jobs=1
    )
    model.set_params(**lossy.learners(setting)).fit(**source.design(setting, data))
    truth = true_figures(model.result_.refits or [model.policy_], setting, loss)
    gains = {
        sample: by_name(figures, model.result_.coding)["outcome_vs_never"].estimate
        for sample, figures in model.result_.figures.items()
    }
    row = {"setting": setting, "doubted": is_doubted(model), "true": truth["outcome_vs_never"], **gains}
    row |= covered(model, truth)
    if source is lossy:
        naive = acu.double_robust_scores(**lossy.dropping(data), random_state=run, repeats=1, n_jobs=1)
        effect, errors = naive.ate(), {"arm": model.scores_.gamma1.mean(), "dropped arm": naive.gamma1.mean()}
        row |= {
            name: value - lossy.population(setting)["m1"][:PEOPLE].mean() for name, value in errors.items()
        }
        row |= {
            "lost": 1 - len(naive) / ROWS,
            "dropped": effect.estimate - truth["effect"],
            "dropped covers": effect.ci_lower <= truth["effect"] <= effect.ci_upper,
        }
    if run < options["cap_runs"]:
        capped = model.refit(utility=None, heldout=0, caps=acu.Caps(harmed=cap, confidence=0.95))
        done = true_figures([capped.policy_], setting, loss)
        broken = done["harmed_upper"] > cap
        row |= {
            "cap": cap,
            "broken": broken,
            "silent": broken and not is_doubted(capped),
            "treated": done["treated"],
        }
    return row


def percent(hits: Any) -> str:
    hits = np.atleast_1d(hits)
    return "" if pd.isna(hits).all() else f"{100 * np.mean(hits):.1f}"


def print_tables(runs: pd.DataFrame) -> None:
    groups = runs.groupby("setting", sort=False)
    print_heading("Covered, %", "Doubted", *FIGURES.values(), "Least covered or doubted")
    for setting, own in groups:
        either = own[list(FIGURES)].mask(own["doubted"], 1.0).mean(skipna=False).min()
        print_row(
            setting, percent(own["doubted"]), *(percent(own[name]) for name in FIGURES), percent(either)
        )
    print_heading("Mean (SE)", "Error of the effect", "True gain", "Held-out gain", "In-sample gain")
    for setting, own in groups:
        values = own[["error", "true", "held-out", "in-sample"]] * (1 if setting == "continuous" else 100)
        print_row(setting, *(f"{values[name].mean():+z.2f} ({values[name].sem():.2f})" for name in values))
    if "lost" in runs:
        errors = {
            "error": "Error of the effect",
            "dropped": "The same, dropping",
            "arm": "Error of the treated mean",
            "dropped arm": "The same, dropping",
        }
        print_heading(
            "Unknown outcomes", "Rows, %", *errors.values(), "Effect covered, %", "The same, dropping"
        )
        for setting, own in runs.dropna(subset="lost").groupby("setting", sort=False):
            shown = (f"{100 * own[name].mean():+z.2f} ({100 * own[name].sem():.2f})" for name in errors)
            print_row(
                setting, percent(own["lost"]), *shown, percent(own["effect"]), percent(own["dropped covers"])
            )
    if "cap" in runs:
        print_heading(
            "Certified, %", "Cap", "Broken", "Broken, undoubted", "Runs that treat", "People treated"
        )
        for setting, own in runs.dropna(subset="cap").groupby("setting", sort=False):
            shares = own["cap"], own["broken"], own["silent"], own["treated"] > 0, own["treated"]
            print_row(setting, *map(percent, shares))


@click.command()
@click.argument("settings", nargs=-1, type=click.Choice(SETTINGS))
@click.option("--runs", default=200, help="For each setting.")
@click.option("--cap-runs", default=200, help="How many of them also certify a cap.")
@click.option("--single-split", is_flag=True, help="Hold out 30% of the rows, in place of five folds.")
@click.option("--regularize", is_flag=True)
@click.option("--seed", default=0)
@click.option("--n-jobs", default=-1)
def main(
    settings: tuple[str, ...],
    runs: int,
    cap_runs: int,
    single_split: bool,
    regularize: bool,
    seed: int,
    n_jobs: int,
) -> None:
    tasks = [(setting, run) for run in range(runs) for setting in settings or SETTINGS]
    options = {
        "seed": seed,
        "cap_runs": cap_runs,
        "model": {"heldout": 0.3 if single_split else 5, "regularize": regularize},
    }
    done = run_tasks(
        one_run, options, tasks, n_jobs=n_jobs, label="Simulating", progress=True, where="processes"
    )
    print_tables(pd.DataFrame(done))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
