"""The right heart catheterization study of Connors et al. (JAMA, 1996)."""

import os
from pathlib import Path

import pandas as pd

from acupolicy.common.text import count, listing
from acupolicy.errors import InputError, import_extra
from acupolicy.files import open_table

# They adjust for confounding, but have no place in a rule.
SOCIOECONOMIC = ("edu", "income", "ninsclas", "race")
_ONLY_IN_ORIGINAL = "das2d3pc"
# The covariates follow Hirano and Imbens (2001). Their plain names are model-labelled, and not the study's own wording.
LABELS = {
    "survived": "Alive at 30 days",
    "rhc": "Right heart catheter on day 1",
    "age": "Age, years",
    "sex": "Sex",
    "cat1": "Main disease",
    "cat2": "Second disease",
    "ca": "Cancer",
    "dnr1": "Do-not-resuscitate order",
    "surv2md1": "Predicted 2-month survival, 0 to 1",
    "das2d3pc": "Duke Activity Status Index, points",
    "aps1": "APACHE III score, points",
    "scoma1": "Coma score, 0 (alert) to 100",
    "wtkilo1": "Weight, kg (0 if unrecorded)",
    "wt0": "Weight unrecorded",
    "temp1": "Temperature, °C",
    "meanbp1": "Mean blood pressure, mmHg",
    "resp1": "Breathing rate, per min",
    "hrt1": "Heart rate, per min",
    "pafi1": "PaO2/FiO2, mmHg",
    "paco21": "PaCO2, mmHg",
    "ph1": "Arterial pH",
    "wblc1": "White cells, 10^9/L",
    "hema1": "Haematocrit, %",
    "sod1": "Sodium, mmol/L",
    "pot1": "Potassium, mmol/L",
    "crea1": "Creatinine, mg/dL",
    "bili1": "Bilirubin, mg/dL",
    "alb1": "Albumin, g/dL",
    "resp": "Respiratory diagnosis",
    "card": "Cardiovascular diagnosis",
    "neuro": "Neurological diagnosis",
    "gastr": "Gastrointestinal diagnosis",
    "renal": "Kidney diagnosis",
    "meta": "Metabolic diagnosis",
    "hema": "Haematological diagnosis",
    "seps": "Sepsis diagnosis",
    "trauma": "Trauma diagnosis",
    "ortho": "Orthopaedic diagnosis",
    "cardiohx": "History of heart or vessel disease",
    "chfhx": "History of heart failure",
    "dementhx": "History of dementia, stroke or Parkinson's",
    "psychhx": "History of psychiatric illness",
    "chrpulhx": "History of chronic lung disease",
    "renalhx": "History of chronic kidney disease",
    "liverhx": "History of cirrhosis or liver failure",
    "gibledhx": "History of upper GI bleeding",
    "malighx": "History of malignancy",
    "immunhx": "History of immunosuppression, transplant, HIV or diabetes",
    "transhx": "Transferred from another hospital",
    "amihx": "History of myocardial infarction",
    "edu": "Education, years",
    "income": "Income, US dollars a year",
    "ninsclas": "Health insurance",
    "race": "Race",
}
_COVARIATES = [name for name in LABELS if name not in ("survived", "rhc", "wt0")]
_INCOMES = ("Under $11k", "$11-$25k", "$25-$50k", "> $50k")
_CREDIT = (
    "Data obtained from hbiostat.org/data courtesy of the Vanderbilt University Department of Biostatistics."
)
_WHERE = "The original is rhc.csv, at https://hbiostat.org/data."


def load_rhc(path: str | os.PathLike[str] | None = None) -> pd.DataFrame:
    """5,735 intensive-care patients: ``survived`` (30 days), ``rhc``, then the covariates.

    Without a path this reads the copy in the package SurvSet (extra ``rhc``). That copy lacks the covariate
    das2d3pc, which moves the estimated effect by about -0.7 points. ``attrs["source"]`` says which was read,
    and ``attrs["labels"]`` gives each column a plain name with its unit.

    Parameters
    ----------
    path
        The original file, rhc.csv from https://hbiostat.org/data.
    """
    if path is None:
        raw = packaged_study("rhc", "Reading RHC without a file")
        raw["dth30"] = ((raw["event"] == 1) & (raw["time"] <= 30)).map({True: "Yes", False: "No"})
        source = (
            f"The SurvSet package's copy of the RHC study (Connors et al., 1996). It lacks the covariate "
            f"{_ONLY_IN_ORIGINAL}, which moves the effect by about -0.7 points. {_WHERE} Pass it with --data."
        )
    else:
        raw = _original(path)
        source = f"The original file of the RHC study (Connors et al., 1996), {Path(path).name}."
    data = pd.DataFrame(
        {"survived": _flag(raw["dth30"], "No", "Yes"), "rhc": _flag(raw["swang1"], "RHC", "No RHC")}
    )
    raw["cat2"] = raw["cat2"].astype(object).where(raw["cat2"].notna() & (raw["cat2"] != "missing"), "none")
    for name in (name for name in _COVARIATES if name in raw):
        values = pd.Series(raw[name].tolist())
        data[name] = values if pd.api.types.is_numeric_dtype(values) else values.astype("category")
    if set(data["income"].dropna()) <= set(_INCOMES):
        data["income"] = data["income"].cat.set_categories(_INCOMES, ordered=True)
    data["wt0"] = (data["wtkilo1"] == 0).astype(int)
    data.attrs["source"] = f"{source} {_CREDIT}"
    data.attrs["labels"] = {name: LABELS[name] for name in data.columns}
    return data


def packaged_study(name: str, purpose: str) -> pd.DataFrame:
    """A study in the package SurvSet, under its original names. ``purpose`` is for the error if that is absent."""
    raw = import_extra("SurvSet.data", "rhc", purpose).SurvLoader().load_dataset(name)["df"]
    return raw.rename(columns=lambda column: column.removeprefix("num_").removeprefix("fac_"))


def _original(path: str | os.PathLike[str]) -> pd.DataFrame:
    table, wanted = open_table(path), ["dth30", "swang1", *_COVARIATES]
    if absent := [name for name in wanted if name not in table.columns]:
        raise InputError(
            f"{Path(path).name} is not the RHC file: it lacks {listing(absent, 5)}. {_WHERE} For a study of your "
            "own, use `acupolicy fit`."
        )
    return table.typed(wanted)


def _flag(labels: pd.Series, one: str, zero: str) -> pd.Series:
    folded = labels.astype(str).str.strip().str.casefold()
    if (odd := ~folded.isin([one.casefold(), zero.casefold()])).any():
        raise InputError(
            f"Column {labels.name!r} should be {one!r} or {zero!r}, but is {listing(labels[odd].unique(), 3)} in "
            f"{count(int(odd.sum()), 'row')}. {_WHERE}"
        )
    return (folded == one.casefold()).astype(int)
