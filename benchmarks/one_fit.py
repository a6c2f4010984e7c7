"""Prints the seconds of a default fit with its summary, and of a million people's effects. For fits.py."""

import json
import sys
import warnings

import pandas as pd

import acupolicy as acu
from measuring import peak_memory, timed

NEW_PEOPLE = 1_000_000


def fit(rows: pd.DataFrame, repeats: int | None = None) -> acu.MinimaxPolicy:
    model = acu.MinimaxPolicy(repeats=repeats).fit(rows, "treatment", "outcome", good=1)
    str(model.summary())
    return model


def main(path: str) -> None:
    warnings.simplefilter("ignore")
    study = pd.read_csv(path)
    fit(study.iloc[:3000], repeats=1)  # This loads whatever is imported late.
    seconds, model = timed(lambda: fit(study))
    found = {"ours": seconds, "memory": peak_memory()}
    new = study.sample(NEW_PEOPLE, replace=True, random_state=0)
    print(json.dumps(found | {"effects": timed(lambda: model.predict_effects(new), most=1)[0]}))


if __name__ == "__main__":
    main(*sys.argv[1:])
