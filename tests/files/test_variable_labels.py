"""Variable labels travel from a file to the words of a rule."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import acupolicy as acu

STUDY = pd.DataFrame({"pot1": [3.0, 4.5], "age": [50.0, 60.0]})
LABELS = {"pot1": "Potassium, mmol/L"}


@pytest.mark.parametrize("kind", ["dta", "sav", "xport"])
def test_statistical_files(tmp_path, kind):
    getattr(pyreadstat, f"write_{kind}")(STUDY, tmp_path / "study", column_labels=LABELS)
    frame = acu.read_table(tmp_path / "study")
    assert frame.attrs["labels"] == LABELS
    assert (
        acu.policy_tree(frame[["pot1"]], np.eye(2), 1).rules()["rule"][0] == "Potassium, mmol/L [pot1] <= 3"
    )


def test_r_files(tmp_path, absent):
    if shutil.which("Rscript") is None:
        absent("needs R")
    script = """
        plain <- data.frame(a = c(1.5, 2), b = factor(c("x", "y")), c = c("p", "q"), d = c(1, 2))
        own <- plain
        attr(own$a, "label") <- "First"
        own$b <- structure(own$b, label = c(b = "Second"), class = c("labelled", "factor"))
        attr(own$c, "label") <- NA_character_
        own$d <- structure(own$d, label = "Fourth", labels = c(No = 1, Yes = 2), class = "haven_labelled")
        spss <- structure(plain, variable.labels = c(gone = "Gone", b = "Second", a = "First", c = ""))
        stata <- structure(plain, var.labels = c("First", "Second", "", ""))
        stale <- structure(plain, var.labels = c("First", "Second"))
        save(plain, own, spss, stata, stale, file = "all.RData"); saveRDS(own, "own.rds")
    """
    (tmp_path / "save.R").write_text(script)
    subprocess.run(["Rscript", "save.R"], cwd=tmp_path, check=True)
    two = {"a": "First", "b": "Second"}
    expected = {"plain": None, "own": two | {"d": "Fourth"}, "spss": two, "stata": two, "stale": None}
    found = {
        name: acu.read_table(tmp_path / "all.RData", sheet=name).attrs.get("labels") for name in expected
    }
    assert found == expected
    own = acu.read_table(tmp_path / "own.rds")
    assert own.attrs["labels"] == expected["own"]
    assert (own["b"].tolist(), own["d"].tolist()) == (["x", "y"], ["No", "Yes"])


def test_the_commands_take_the_files_labels_and_the_users(run, tmp_path):
    rng = np.random.default_rng(0)
    a, b, arm = rng.integers(0, 2, (3, 600))
    study = pd.DataFrame({"a": a, "b": b, "arm": arm, "well": a ^ b ^ arm ^ (rng.random(600) < 0.1)})
    pyreadstat.write_dta(study, tmp_path / "study.dta", column_labels={"a": "Fever", "b": "Old"})
    common = [
        tmp_path / "study.dta",
        "--treatment",
        "arm",
        "--outcome",
        "well",
        "--good",
        1,
        "--adjust",
        "all",
        "--heldout",
        0,
        "--n-jobs",
        1,
    ]
    printed = run("fit", *common, "--labels", "b=Cough, 1=yes").stdout
    assert "Fever [a] is 1" in printed
    assert "Cough, 1=yes [b] is 0" in printed
    run("frontier", *common, "--losses", 1, "--labels", "a=Hot", "--labels", "b=", "--out", tmp_path)
    rule = acu.load_policy(tmp_path / "oracle-loss-1.json").rules()["rule"][0]
    assert sorted(rule.split(" and ")) == ["Hot [a] is 0", "b is 0"]
    assert "Unknown column 'c' in labels" in run("fit", *common, "--labels", "c=x", status=2).stderr
    assert "COL=TEXT" in run("fit", *common, "--labels", "a", status=2).stderr


def test_every_rhc_column_has_a_label_of_its_own():
    pytest.importorskip("SurvSet")
    data = acu.load_rhc()
    assert list(data.attrs["labels"]) == list(data.columns)
    assert len(set(data.attrs["labels"].values())) == data.shape[1]
