"""The AIDS Clinical Trials Group study 320 (Hammer et al., NEJM, 1997)."""

import pandas as pd

from acupolicy.studies.rhc_data import packaged_study

_CODES = {
    "tx": {0: "Two drugs", 1: "Three drugs"},
    "sex": {0: "male", 1: "female"},
    "ivdrug": {1: "never", 2: "currently", 3: "previously"},
    "hemophil": {0: "no", 1: "yes"},
}
_NAMES = {
    "tx": "arm",
    "event": "aids_or_death",
    "time": "day",
    "age": "age",
    "sex": "sex",
    "cd4": "cd4",
    "karnof": "karnofsky",
    "priorzdv": "months_on_zdv",
    "ivdrug": "injected_drugs",
    "hemophil": "haemophilia",
}


def load_actg320() -> pd.DataFrame:
    """1,151 adults with advanced HIV infection, randomised to two drugs or to those two and indinavir.

    ``aids_or_death`` is 1 if follow-up ended in either, on the ``day`` given. The covariates were measured at
    entry: ``cd4`` is in cells per cubic millimetre, ``karnofsky`` is the performance score, and ``months_on_zdv``
    is earlier use of zidovudine. The data are those of Hosmer, Lemeshow and May (Applied Survival Analysis, 2008),
    as the package SurvSet has them (extra ``rhc``).
    """
    raw = packaged_study("actg", "Reading ACTG 320")
    labelled = {name: raw[name].astype(int).map(labels) for name, labels in _CODES.items()}
    return raw.assign(**labelled)[list(_NAMES)].rename(columns=_NAMES)
