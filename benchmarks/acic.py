"""The 77 settings of the 2016 ACIC challenge (Dorie et al., 2019): the average effect, and each person's.

It needs R with grf, and with aciccomp2016 from vdorie/aciccomp. Replicate 2 served for tuning, and is left out.
"""

import subprocess
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import acupolicy as acu
from peers import FOREST, GRF, X_LEARNER, accuracy, peer_effects
from simulations import warned
from tables import mean, percent, ratio, root_mean_square, table

FOLDER = Path(__file__).parents[1] / "build" / "acic"
REPLICATES, SETTINGS = (1, 3, 4, 5), range(1, 78)
TARGETS = {"treated": "The treated", "overlap": "The overlap population", "all": "Everybody"}
NEW_PEOPLE = 800
# One real covariate has ten rows at 98, which may be a code. The true effects were made from it as a number.
ROLES: dict[str, Any] = {"good": "higher", "accept": "heap"}


def tasks() -> list[dict[str, Any]]:
    """The peers are slow, so each person's effect is measured in every sixth setting."""
    for replicate in REPLICATES:
        if not (FOLDER / f"{SETTINGS[-1]}-{replicate}.csv").exists():
            FOLDER.mkdir(parents=True, exist_ok=True)
            subprocess.run(["Rscript", Path(__file__).with_suffix(".R"), FOLDER, str(replicate)], check=True)
    found = [("person", setting, REPLICATES[place % 4]) for place, setting in enumerate(SETTINGS[3::6])]
    found += [("average", setting, replicate) for replicate in REPLICATES for setting in SETTINGS]
    return [dict(zip(("effect", "setting", "replicate"), own, strict=True)) for own in found]


def run(effect: str, setting: int, replicate: int) -> list[dict[str, Any]]:
    X, study = pd.read_csv(FOLDER / "x.csv"), pd.read_csv(FOLDER / f"{setting}-{replicate}.csv")
    return [_average(X, study) if effect == "average" else _each_person(X, study, setting)]


def _average(X: pd.DataFrame, study: pd.DataFrame) -> dict[str, Any]:
    with warned() as notes:
        scores = acu.double_robust_scores(X, study["z"], study["y"], **ROLES, n_jobs=1)
    true, row = study["mu.1"] - study["mu.0"], dict[str, Any](doubted=any(note.doubt for note in notes))
    tilts = {"treated": study["z"], "all": 1 + 0 * true, "overlap": study["e"] * (1 - study["e"])}
    compared = scores.table.rows_offered(
        1
    )  # The effect is said to be for those who could have had either arm.
    for target, tilt in tilts.items():
        found, truth = scores.ate(target=target), np.average(true, weights=tilt * compared)
        row |= {
            f"error {target}": found.estimate - truth,
            f"covered {target}": found.ci_lower <= truth <= found.ci_upper,
        }
    return row


def peers_of(X: pd.DataFrame, study: pd.DataFrame, seed: int) -> dict[str, pd.DataFrame]:
    numbers = pd.get_dummies(X, dtype=float)
    given = {
        "X": numbers[NEW_PEOPLE:],
        "treatment": study["z"][NEW_PEOPLE:],
        "outcome": study["y"][NEW_PEOPLE:],
    }
    return peer_effects(given, numbers[:NEW_PEOPLE], seed)[0]


def _each_person(X: pd.DataFrame, study: pd.DataFrame, seed: int) -> dict[str, Any]:
    """All are judged on the same new people: those for whom we give an effect."""
    learning = study[NEW_PEOPLE:]
    model = acu.MinimaxPolicy(heldout=0, n_jobs=1).fit(X[NEW_PEOPLE:], learning["z"], learning["y"], **ROLES)
    ours = model.predict_effects(X[:NEW_PEOPLE], accept=["labels", "range"])
    known, truth = ours["effect"].notna(), (study["mu.1"] - study["mu.0"])[:NEW_PEOPLE]
    effects = {"ours": ours} | peers_of(X, study, seed)
    return accuracy({name: own[known] for name, own in effects.items()}, truth[known]) | {
        "given": known.mean()
    }


def effect_cells(rows: pd.DataFrame, scale: float, decimals: int) -> list[Any]:
    """The studies, each method's error, ours over the best peer's, and the coverage of those with intervals."""
    errors = {name: scale * rows[f"error: {name}"] for name in ("ours", GRF, FOREST, X_LEARNER)}
    best = min((errors[name] for name in (GRF, FOREST, X_LEARNER)), key=np.mean)
    covered = (percent(rows[f"covered: {name}"]) for name in ("ours", GRF, FOREST))
    return [
        len(rows),
        *(mean(own, decimals) for own in errors.values()),
        ratio(errors["ours"], best),
        *covered,
    ]


EFFECT_HEADING = [
    *("Studies", "Error: ours", GRF, FOREST, X_LEARNER, "Ours over the best"),
    *("Covered, %: ours", GRF, FOREST),
]


def tables(rows: pd.DataFrame) -> dict[str, str]:
    averages = rows[rows["effect"] == "average"]
    cells = (
        [
            words,
            len(averages),
            root_mean_square(averages[f"error {target}"], 3),
            percent(averages[f"covered {target}"]),
        ]
        for target, words in TARGETS.items()
    )
    each = [["ACIC 2016", *effect_cells(rows[rows["effect"] == "person"], 1, 2)]]
    return {
        "acic": table(["Average effect in", "Studies", "Root mean squared error", "Covered, %"], cells),
        "acic effects": table(["Outcome's units", *EFFECT_HEADING], each),
    }
