"""How often a sound study that is rightly described is refused, or brings a warning.

The large real studies need ../shared/data, and are left out without it.
"""

from collections import Counter
from pathlib import Path
from typing import Any

import pandas as pd

import acupolicy as acu
from simulations import ordinary_studies, warned
from tables import percent, table

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
# The checks were tuned on other seeds.
SEEDS = range(10_000, 10_200)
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
_IST = {"good": 0, "propensity": 0.5, "sites": "HOSPNUM", "missing_outcomes": "adjust"}
_MAIL = {"treatment": "segment", "control": "No E-Mail", "propensity": 1 / 3}
_ACTG = {"treatment": "arms", "control": 0, "propensity": 0.25}
_BASELINE = ["age", "wtkg", "karnof", "cd40", "cd80", "race", "gender", "hemo", "drugs", "symptom", "preanti"]
# Each has its file and its roles.
LARGE: dict[str, tuple[str, dict[str, Any]]] = {
    "GUSTO": ("gusto.csv.gz", {"treatment": "tx", "outcome": "day30", "control": "SK", "good": 0}),
    "IST, aspirin": (
        "ist.csv.gz",
        _IST
        | {"treatment": "aspirin", "outcome": "dead_or_dependent", "exclude": ["ischaemic_stroke", "bleed"]},
    ),
    "IST, heparin": (
        "ist.csv.gz",
        _IST
        | {"treatment": "heparin", "outcome": "bleed", "exclude": ["ischaemic_stroke", "dead_or_dependent"]},
    ),
    "Hillstrom, visits": (
        "hillstrom.csv.gz",
        _MAIL | {"outcome": "visit", "good": 1, "exclude": ["conversion", "spend"]},
    ),
    "Hillstrom, spend": (
        "hillstrom.csv.gz",
        _MAIL | {"outcome": "spend", "good": "higher", "exclude": ["conversion", "visit"]},
    ),
    "ACTG 175, events": (
        "ACTG175.txt",
        _ACTG | {"outcome": "cens", "time": "days", "horizon": 730, "good": 0, "adjust": _BASELINE},
    ),
    "ACTG 175, CD4": ("ACTG175.txt", _ACTG | {"outcome": "cd420", "good": "higher", "adjust": _BASELINE}),
}


def tasks() -> list[dict[str, Any]]:
    real = [*SURVSET, "RHC", *(LARGE if DATA.exists() else ())]
    return [{"group": "Real", "study": name} for name in real] + [
        {"group": "Simulated", "study": seed} for seed in SEEDS
    ]


def _real(name: str) -> dict[str, Any]:
    from SurvSet.data import SurvLoader

    if name in LARGE:
        return {"X": acu.read_table(DATA / LARGE[name][0]), **LARGE[name][1]}
    if name == "RHC":
        return {"X": acu.load_rhc(), "treatment": "rhc", "outcome": "survived", "good": 1}
    data, arm = SurvLoader().load_dataset(name)["df"], SURVSET[name]
    data = data.drop(columns=["fac_txgrp"], errors="ignore")  # It repeats actg's arms.
    data = data[data[arm].notna() & (data[arm] != "missing")]
    timed = {"time": "time", "horizon": float(data["time"].median()), "good": 0}
    return {"X": data, "treatment": arm, "outcome": "event", "control": data[arm].iloc[0], **timed}


def run(group: str, study: Any) -> list[dict[str, Any]]:
    arguments = _real(study) if group == "Real" else ordinary_studies.study(study)
    with warned() as notes:
        try:
            acu.double_robust_scores(**arguments, n_jobs=1)
        except acu.InputError as refusal:
            return [{"refused": True, "warned": False, "kinds": str(refusal)}]
    return [
        {"refused": False, "warned": bool(notes), "kinds": ";".join(sorted({note.kind for note in notes}))}
    ]


def tables(rows: pd.DataFrame) -> dict[str, str]:
    def cells(group: str, own: pd.DataFrame) -> list[Any]:
        kinds = Counter(kind for kinds in own["kinds"][own["warned"] == 1] for kind in kinds.split(";"))
        by_kind = ", ".join(f"{kind} {n}" for kind, n in kinds.most_common())
        return [group, len(own), int(own["refused"].sum()), percent(own["warned"]), by_kind]

    heading = ["Studies", "Count", "Refused", "Warned, %", "Studies warned, by kind"]
    return {"alarms": table(heading, (cells(*pair) for pair in rows.groupby("group")))}
