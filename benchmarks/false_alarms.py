"""How often a sound study brings a warning, and of which kind. Prints a table of docs/validation.md.

The real studies need ../shared/data and the package SurvSet, and ACIC needs causallib. What is absent is left out.
"""

import importlib.util
import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeAlias

import click
import pandas as pd

import acupolicy as acu
from measuring import print_heading, print_row
from public import study as public_study
from simulations import hard_studies, lossy_studies, several_arms

Studies: TypeAlias = Iterator[tuple[str, dict[str, Any]]]

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
# These are built to be short of overlap, events or clusters, so a warning is no false alarm.
UNSOUND = ("poor overlap", "1.5% outcome", "few clusters", "unequal clusters")
# SurvSet's trials, each with its column of arms.
SURVSET = {
    "actg": "fac_tx",
    "burn": "fac_treatment",
    "cgd": "fac_treat",
    "colon": "fac_rx",
    "d.oropha.rec": "fac_treatm",
    "e1684": "fac_trt",
    "pbc": "fac_trt",
    "prostate": "fac_rx",
    "uis": "fac_treat",
    "veteran": "fac_trt",
}


def simulated(runs: int, first_seed: int) -> Studies:
    sources: list[tuple[Any, Any]] = [
        (hard_studies, [own for own in hard_studies.SETTINGS if own not in (*UNSOUND, "loss 1.5")]),
        (lossy_studies, ["censoring", "dropout by arm"]),
        (several_arms, several_arms.SETTINGS),
    ]
    for source, settings in sources:
        for setting in settings:
            for seed in range(first_seed, first_seed + runs):
                yield setting, source.design(setting, source.draw(setting, 2000, seed))


def public(name: str, runs: int) -> Studies:
    for run in range(runs):
        X, treatment, outcome, _ = public_study(name, run)
        X = X[:, 1:] if name == "IHDP" else X  # Its first column is an intercept.
        yield f"{name} {run + 1}", {"X": X, "treatment": treatment, "outcome": outcome, "good": "higher"}


def large_trials() -> Studies:
    def roles(X: pd.DataFrame, treatment: str, outcome: str, **more: Any) -> dict[str, Any]:
        return {"X": X, "treatment": treatment, "outcome": outcome, **more}

    gusto, ist, mail = (pd.read_csv(DATA / f"{name}.csv.gz") for name in ("gusto", "ist", "hillstrom"))
    yield "GUSTO", roles(gusto, "tx", "day30", control="SK", good=0)
    outcomes = ["dead_or_dependent", "ischaemic_stroke", "bleed"]
    for drug, outcome in (("aspirin", outcomes[0]), ("heparin", outcomes[2])):
        given = {"good": 0, "propensity": 0.5, "missing_outcomes": "adjust"}
        later = [name for name in outcomes if name != outcome]
        yield f"IST, {drug}", roles(ist, drug, outcome, exclude=later, **given)
    given = {"control": "No E-Mail", "propensity": 1 / 3}
    yield "Hillstrom, visits", roles(mail, "segment", "visit", exclude=["conversion", "spend"], **given)
    given |= {"good": "higher"}
    yield "Hillstrom, spend", roles(mail, "segment", "spend", exclude=["conversion", "visit"], **given)
    actg = pd.read_csv(DATA / "ACTG175.txt", sep=" ")
    actg = actg.drop(columns=["pidnum", "zprior", "treat", "offtrt", "cd496", "r", "cd820"])
    given = {"control": 0, "propensity": 0.25}
    timed = {"time": "days", "horizon": 730, "event": 1, "good": 0}
    yield "ACTG 175, events", roles(actg, "arms", "cens", exclude="cd420", **timed, **given)
    yield "ACTG 175, CD4", roles(actg, "arms", "cd420", exclude=["cens", "days"], good="higher", **given)
    yield "RHC", roles(acu.load_rhc(DATA / "rhc.csv"), "rhc", "survived")


def small_trials() -> Studies:
    from SurvSet.data import SurvLoader

    for name, arm in SURVSET.items():
        data = SurvLoader().load_dataset(name)["df"]
        data = data.drop(columns=["pid", "fac_txgrp"], errors="ignore")  # The second repeats actg's arms.
        data = data[data[arm].notna() & (data[arm] != "missing")]
        timed = {"time": "time", "horizon": float(data["time"].median()), "good": 0}
        yield name, {"X": data, "treatment": arm, "outcome": "event", "control": data[arm].iloc[0], **timed}


def warnings_of(arguments: dict[str, Any]) -> list[Any]:
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        acu.double_robust_scores(**arguments, n_jobs=1)
    return [own.message.note for own in heard if isinstance(own.message, acu.AcupolicyWarning)]


@click.command()
@click.option("--runs", default=10, help="Of each simulated setting, and of IHDP.")
@click.option("--seed", default=1000, help="The first seed of the simulations.")
@click.option("--verbose", is_flag=True, help="Print each warning too.")
def main(runs: int, seed: int, verbose: bool) -> None:
    groups = {"Simulated": simulated(runs, seed), "IHDP": public("IHDP", runs)}
    if importlib.util.find_spec("causallib"):
        groups["ACIC 2016"] = public("ACIC", 10)
    if DATA.exists():
        groups["GUSTO, IST, Hillstrom, ACTG 175, RHC"] = large_trials()
    if importlib.util.find_spec("SurvSet"):
        groups["SurvSet's trials"] = small_trials()
    print_heading("Studies", "Count", "With no warning", "Studies warned, by kind")
    for group, studies in groups.items():
        found = [(name, warnings_of(arguments)) for name, arguments in studies]
        kinds = Counter(kind for _, notes in found for kind in sorted({note.kind for note in notes}))
        by_kind = ", ".join(f"{kind} {n}" for kind, n in kinds.most_common())
        print_row(group, len(found), sum(not notes for _, notes in found), by_kind)
        for name, notes in found if verbose else ():
            for note in notes:
                print(f"    {name}: {note.headline}")


if __name__ == "__main__":
    main()
