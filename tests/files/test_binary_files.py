"""Excel, Parquet, Stata, SPSS, SAS and R files."""

import datetime
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import rdata

from acupolicy.errors import InputError, MissingDependencyError
from acupolicy.files import ReadOptions, open_table, read_table

openpyxl = pytest.importorskip("openpyxl")
pyreadstat = pytest.importorskip("pyreadstat")
pytest.importorskip("pyarrow")

STUDY = pd.DataFrame(
    {"id": ["005", "006", "007"], "n": [1, 2, 3], "x": [0.1, np.nan, -2.5], "pain": ["None", "a", "b"]}
)
WRITERS = {
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "parquet": lambda frame, path: frame.astype({"x": "float32"}).to_parquet(path),
    "dta": lambda frame, path: frame.astype({"x": "float32"}).to_stata(path, write_index=False),
    "sav": pyreadstat.write_sav,
    "xpt": pyreadstat.write_xport,
    "rds": lambda frame, path: rdata.write_rds(path, frame.astype({"id": object, "pain": object})),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_formats_read_alike_and_damage_is_named(tmp_path, suffix):
    path = tmp_path / f"study.{suffix}"
    WRITERS[suffix](STUDY, path)
    pd.testing.assert_frame_equal(read_table(path), STUDY)
    assert open_table(path).as_text().loc[0].tolist() == ["005", "1", "0.1", "None"]
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match="damaged"):
        read_table(path)


@pytest.mark.parametrize("suffix", ["xlsx", "parquet", "dta", "sav", "xpt"])
def test_stored_dates(tmp_path, suffix):
    path = tmp_path / f"study.{suffix}"
    write = pyreadstat.write_dta if suffix == "dta" else WRITERS[suffix]
    write(pd.DataFrame({"x": [1.0, 2.0], "seen": [datetime.date(2024, 2, 1), None]}), path)
    assert read_table(path)["seen"].tolist() == [pd.Timestamp("2024-02-01"), pd.NaT]


@pytest.mark.parametrize("suffix", ["sav", "dta"])
def test_value_labels(tmp_path, suffix):
    path = tmp_path / f"study.{suffix}"
    frame = pd.DataFrame({"pain": [2, 0, 1, np.nan], "age": [71, 45, 999, 30]})
    labels = {"pain": {0: "None", 1: "Mild", 2: "Bad"}, "age": {999: "Refused"}}
    extra = {"variable_measure": {"pain": "ordinal"}} if suffix == "sav" else {}
    getattr(pyreadstat, f"write_{suffix}")(frame, path, variable_value_labels=labels, **extra)
    table = open_table(path)
    typed = table.typed()
    expected = pd.Categorical(["Bad", "None", "Mild", None], ["None", "Mild", "Bad"], ordered=suffix == "sav")
    pd.testing.assert_series_equal(typed["pain"], pd.Series(expected, name="pain"))
    assert typed["age"].tolist() == [71, 45, 999, 30]
    assert "999 = Refused" in str(table.notes[0])
    assert table.typed(kinds={"pain": "number"})["pain"].tolist()[:3] == [2, 0, 1]
    for marker in ("999", "Refused"):
        np.testing.assert_array_equal(read_table(path, missing=marker)["age"], [71, 45, np.nan, 30])


def test_parquet_types(tmp_path):
    path = tmp_path / "study.parquet"
    frame = pd.DataFrame(
        {
            "grade": pd.Categorical(["hi", None], ["lo", "hi"], ordered=True),
            "ok": pd.array([True, None], dtype="boolean"),
        }
    )
    frame.assign(id=pd.array([2**60 + 1, None], dtype="Int64"), doses=[[1, 2], [3]]).to_parquet(path)
    table = open_table(path)
    pd.testing.assert_frame_equal(table.typed(["grade", "ok"]), frame)
    assert table.as_text()["id"].tolist() == [str(2**60 + 1), ""]


def test_worksheets(tmp_path):
    path = tmp_path / "study.xlsx"
    book = openpyxl.Workbook()
    book.active.append(["About this study"])
    sheet = book.create_sheet("Data")
    for row in (["Trial"], [], ["id", "x", "ok"], ["00005", 1.234, True], ["00006", "NA"]):
        sheet.append(row)
    book.save(path)
    assert open_table(path).as_text().to_numpy().tolist() == [["00005", "1.234", "TRUE"], ["00006", "NA", ""]]
    book.copy_worksheet(sheet)["B4"] = 7
    book.save(path)
    with pytest.raises(InputError, match=r"'Data Copy'.*--sheet"):
        open_table(path)
    assert open_table(path, ReadOptions(sheet="Data", decimal=",")).typed()["x"][0] == 1.234
    assert open_table(path, ReadOptions(sheet="3")).typed()["x"][0] == 7


@pytest.mark.skipif(shutil.which("Rscript") is None, reason="needs R")
def test_frames_saved_by_r(tmp_path):
    script = """
        d <- data.frame(grade = ordered(c("hi", NA), c("lo", "hi")), ok = c(TRUE, NA), n = c(1L, NA),
                        seen = as.Date(c("2024-02-01", NA)), row.names = c("a", "b"))
        d$sex <- structure(c(2, 1), labels = c(Male = 1, Female = 2), class = "haven_labelled")
        saveRDS(d, "d.rds"); save(d, file = "d.RData"); saveRDS(1:3, "vector.rds")
    """
    (tmp_path / "save.R").write_text(script)
    subprocess.run(["Rscript", "save.R"], cwd=tmp_path, check=True)
    expected = {
        "row": ["a", "b"],
        "grade": pd.Categorical(["hi", None], ["lo", "hi"], ordered=True),
        "ok": pd.array([True, None], dtype="boolean"),
        "n": [1, np.nan],
        "seen": np.array(["2024-02-01", "NaT"], dtype="datetime64[us]"),
        "sex": pd.Categorical(["Female", "Male"], ["Male", "Female"]),
    }
    for name in ("d.rds", "d.RData"):
        pd.testing.assert_frame_equal(read_table(tmp_path / name), pd.DataFrame(expected))
    with pytest.raises(InputError, match="no data frame"):
        read_table(tmp_path / "vector.rds")


def test_absent_extra_is_named(tmp_path, monkeypatch):
    path = tmp_path / "study.sav"
    pyreadstat.write_sav(STUDY, path)
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(MissingDependencyError, match=r"SPSS.*\[files\]"):
        read_table(path)
