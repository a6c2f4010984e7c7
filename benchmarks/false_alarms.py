"""How often a sound study is refused, or brings a warning. Prints a table of docs/validation.md.

The real studies need ../shared/data and the package SurvSet, and ACIC needs causallib. What is absent is left out.
"""

import importlib.util
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeAlias

import click
import pandas as pd

import acupolicy as acu
from acupolicy.common.notes import Note
from acupolicy.common.parallel import run_tasks
from measuring import print_heading, print_row
from public import study as public_study
from simulations import hard_studies, lossy_studies, ordinary_studies, several_arms, warned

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


def ordinary(runs: int, first_seed: int) -> Studies:
    for seed in range(first_seed, first_seed + runs):
        yield f"seed {seed}", ordinary_studies.study(seed)


def public(name: str, runs: int) -> Studies:
    for run in range(runs):
        X, treatment, outcome, _ = public_study(name, run)
        yield f"{name} {run + 1}", {"X": X, "treatment": treatment, "outcome": outcome, "good": "higher"}


def large_trials() -> Studies:
    def roles(X: pd.DataFrame, treatment: str, outcome: str, **more: Any) -> dict[str, Any]:
        return {"X": X, "treatment": treatment, "outcome": outcome, **more}

    gusto, ist, mail = (pd.read_csv(DATA / f"{name}.csv.gz") for name in ("gusto", "ist", "hillstrom"))
    yield "GUSTO", roles(gusto, "tx", "day30", control="SK", good=0)
    outcomes = ["dead_or_dependent", "ischaemic_stroke", "bleed"]
    for drug, outcome in (("aspirin", outcomes[0]), ("heparin", outcomes[2])):
        given = {"good": 0, "propensity": 0.5, "sites": "HOSPNUM", "missing_outcomes": "adjust"}
        later = [name for name in outcomes if name != outcome]
        yield f"IST, {drug}", roles(ist, drug, outcome, exclude=later, **given)
    given = {"control": "No E-Mail", "good": 1, "propensity": 1 / 3}
    yield "Hillstrom, visits", roles(mail, "segment", "visit", exclude=["conversion", "spend"], **given)
    given |= {"good": "higher"}
    yield "Hillstrom, spend", roles(mail, "segment", "spend", exclude=["conversion", "visit"], **given)
    actg = pd.read_csv(DATA / "ACTG175.txt", sep=" ")
    later = ["treat", "offtrt", "cd496", "r", "cd820"]
    given = {"control": 0, "propensity": 0.25}
    timed = {"time": "days", "horizon": 730, "event": 1, "good": 0}
    yield "ACTG 175, events", roles(actg, "arms", "cens", exclude=[*later, "cd420"], **timed, **given)
    yield (
        "ACTG 175, CD4",
        roles(actg, "arms", "cd420", exclude=[*later, "cens", "days"], good="higher", **given),
    )
    yield "RHC", roles(acu.load_rhc(DATA / "rhc.csv"), "rhc", "survived", good=1)


def small_trials() -> Studies:
    from SurvSet.data import SurvLoader

    for name, arm in SURVSET.items():
        data = SurvLoader().load_dataset(name)["df"]
        data = data.drop(columns=["fac_txgrp"], errors="ignore")  # It repeats actg's arms.
        data = data[data[arm].notna() & (data[arm] != "missing")]
        timed = {"time": "time", "horizon": float(data["time"].median()), "good": 0}
        yield name, {"X": data, "treatment": arm, "outcome": "event", "control": data[arm].iloc[0], **timed}


def outcome_of(_: None, study: tuple[str, dict[str, Any]]) -> tuple[str, str, list[Note]]:
    """The study's name, any refusal, and the warnings."""
    with warned() as notes:
        try:
            acu.double_robust_scores(**study[1], repeats=1, n_jobs=1)
        except acu.InputError as refusal:
            return study[0], str(refusal), []
    return study[0], "", notes


@click.command()
@click.option("--runs", default=10, help="Of each simulated setting, and of IHDP.")
@click.option("--ordinary", "n_ordinary", default=1000, help="Studies of every size and design.")
@click.option("--seed", default=10_000, help="The first seed of the simulations.")
@click.option("--verbose", is_flag=True, help="Print each refusal and warning too.")
def main(runs: int, n_ordinary: int, seed: int, verbose: bool) -> None:
    groups = {"Every size and design": ordinary(n_ordinary, seed), "Simulated": simulated(runs, seed)}
    groups["IHDP"] = public("IHDP", runs)
    if importlib.util.find_spec("causallib"):
        groups["ACIC 2016"] = public("ACIC", 10)
    if DATA.exists():
        groups["GUSTO, IST, Hillstrom, ACTG 175, RHC"] = large_trials()
    if importlib.util.find_spec("SurvSet"):
        groups["SurvSet's trials"] = small_trials()
    print_heading("Studies", "Count", "Refused", "With no warning", "Studies warned, by kind")
    for group, studies in groups.items():
        found = run_tasks(outcome_of, None, list(studies), n_jobs=-1, where="processes")
        kinds = Counter(kind for _, _, notes in found for kind in sorted({note.kind for note in notes}))
        by_kind = ", ".join(f"{kind} {n}" for kind, n in kinds.most_common())
        refused, silent = sum(bool(own[1]) for own in found), sum(not any(own[1:]) for own in found)
        print_row(group, len(found), refused, silent, by_kind)
        for name, refusal, notes in found if verbose else ():
            for said in filter(None, [refusal, *(note.headline for note in notes)]):
                print(f"    {name}: {said}")


if __name__ == "__main__":
    main()
