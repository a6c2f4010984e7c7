"""Delimited files as people save them."""

import gzip

import numpy as np
import pandas as pd
import pytest

import acupolicy as acu
from acupolicy.errors import InputError
from acupolicy.files import ReadOptions, limits, open_table, read_table

CLEAN = "id,âge,cost,pain,ok\n005,71,1234.5,None,true\n006,,-0.25,Sévère,false\n007,45,20,,\n"
GERMAN = "id;âge;cost;pain;ok\n005;71;1.234,5;None;WAHR\n006;.;-0,25;Sévère;FALSCH\n007;45;20;NA;\n"
FORMS = {
    "clean": CLEAN,
    "german": GERMAN,
    "german with trailing separators": GERMAN.replace("\n", ";;\n"),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "spaces around cells": CLEAN.replace(",", " , "),
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "unmarked utf-16": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "carriage returns": CLEAN.replace("\n", "\r"),
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n,,,,\n"),
    "title": "Trial, final export\n\n" + CLEAN,
    "padded title": "Trial;;;;\nSaved;2024-01-31;;;\n" + GERMAN,
    "separator line": "sep=;\n" + GERMAN,
    "repeated header": CLEAN.replace("006", "id,âge,cost,pain,ok\n006"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
}


@pytest.fixture
def table(tmp_path):
    def opened(content, **options):
        path = tmp_path / "study.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return open_table(path, ReadOptions(**options))

    return opened


@pytest.mark.parametrize("form", FORMS)
def test_ordinary_forms_read_alike(table, form):
    expected = {
        "id": ["005", "006", "007"],
        "âge": [71, np.nan, 45],
        "cost": [1234.5, -0.25, 20],
        "pain": ["None", "Sévère", np.nan],
        "ok": pd.array([True, False, None], dtype="boolean"),
    }
    pd.testing.assert_frame_equal(table(FORMS[form]).typed(), pd.DataFrame(expected))


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_the_only_accent_may_come_late(table, encoding):
    content = "town,n\n" + "Bern,1\n" * 100_000 + "Genève,2\n"
    assert table(content.encode(encoding)).typed()["town"].iloc[-1] == "Genève"


def test_text_is_kept_as_saved(table):
    opened = table(GERMAN)
    assert opened.as_text().loc[1].tolist() == ["006", ".", "-0,25", "Sévère", "FALSCH"]


@pytest.mark.filterwarnings("error::acupolicy.AcupolicyWarning")
def test_assumptions_become_notices(tmp_path):
    path = tmp_path / "study.csv"
    path.write_bytes(("Trial\n" + GERMAN).encode("cp1252"))
    notices = read_table(path).attrs["reading"]["notices"]
    for said, flag in zip(notices, ["encoding=", "header_line=", "decimal="], strict=True):
        assert flag in said


@pytest.mark.parametrize(("sep", "decimal"), [(",", "."), (";", ",")])
def test_long_columns_are_exact(table, sep, decimal):
    rng = np.random.default_rng(0)
    numbers = (rng.normal(size=25_000) * 10.0 ** rng.integers(-30, 30, 25_000)).tolist()
    lines = [f"{row}{sep}{repr(number).replace('.', decimal)}" for row, number in enumerate(numbers)]
    frame = table("\n".join([f"n{sep}x", *lines])).typed()
    assert frame["x"].tolist() == numbers
    pd.testing.assert_series_equal(frame["n"], pd.Series(range(25_000), name="n"))


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("x;y\n1.234;1,5\n2.000;2", {}, [1234, 2000]),
        ('x,y\n"1,234",1.5\n7,2', {}, [1234, 7]),
        ("x;y\n1.234;a", {"decimal": ","}, [1234]),
        ("x;y\n1.234;a", {"decimal": "."}, [1.234]),
        ("x;Weight, kg\n1,5;2,5\n3;4,5\n2;70", {}, [1.5, 3, 2]),
        ("x\n2024-01-31 08:00\n2024-02-01 09:00", {}, np.array(["2024-01-31T08", "2024-02-01T09"], "M8[us]")),
        ('"x" "y"\n"1" "8,5"\n"2" "2,5"\n', {}, [1, 2]),
        ('Trial,\n"x","y"\n"a;b","c;d;e"\n"a;b","c;d;e"\n', {}, ["a;b", "a;b"]),
        ("x\n±1 €\n".encode("cp1252"), {}, ["±1 €"]),
        ("x\n±1 €\n", {}, ["±1 €"]),
        ("x\n1,5\n2,25", {}, [1.5, 2.25]),
        ("x\n1\n\n3\n\n", {}, [1, np.nan, 3]),
        ("x,y\n-99.0,a\n<0.1,b\n2.5,c", {"missing": ("-99", "<0.1")}, [np.nan, np.nan, 2.5]),
        ("x,y\n1.0,a\n2,b", {"categorical": ("x",)}, ["1.0", "2"]),
        ("x,y\n9007199254740993,a", {}, [9007199254740993]),
        ("x,y\n9007199254740993,a\n,b", {}, ["9007199254740993", np.nan]),
        ("x,y\nлюди,1".encode("cp1251"), {"encoding": "cp1251"}, ["люди"]),
        ("a,b\nx,y\n1,2", {"header_line": 2}, [1]),
        ('"x" "y"\n"1" 5 "a b"\n"2" 6 "c"\n', {}, [5, 6]),
        ("x,y\nno\u00a0pain,1\ne\u0301,2", {}, ["no pain", "é"]),
    ],
)
def test_values(table, content, options, expected):
    pd.testing.assert_series_equal(table(content, **options).typed()["x"], pd.Series(expected, name="x"))


def test_a_lone_name_may_have_spaces(table):
    assert table("body weight\n70\n80.5\n").columns == ["body weight"]


def test_unnamed_columns(table):
    assert table('"","x",,\n"1",5,6,\n').columns == ["row", "x", "column_3"]
    assert table(",x\n0,5\n1,6\n").columns == ["row", "x"]


@pytest.mark.parametrize(
    ("cell", "options", "expected"),
    [
        ("2024-02-01", {}, "2024-02-01"),
        ("2024-02-01T12:00:00+02:00", {}, "2024-02-01 10:00"),
        ("01/02/2024", {"dates": "dmy"}, "2024-02-01"),
        ("01/02/2024", {"dates": "mdy"}, "2024-01-02"),
        ("1/13/24 1:05 PM", {}, "2024-01-13 13:05"),
        ("01.02.2024", {}, "2024-02-01"),
        ("01FEB2024", {}, "2024-02-01"),
        ("Feb 1, 2024", {}, "2024-02-01"),
        ("9999-12-31", {}, "9999-12-31"),
    ],
)
def test_dates(table, cell, options, expected):
    dates = table(f'x,y\n"{cell}",1\nNA,2', **options).typed()["x"]
    assert dates.dtype == "datetime64[us]"
    assert dates.tolist() == [pd.Timestamp(expected), pd.NaT]


def test_stated_kinds(table):
    opened = table("a,b,c,d,e,f\n01,007,,,1,1\n")
    frame = opened.typed(
        kinds={"a": "text", "b": "number", "c": "date", "d": "boolean", "e": "boolean", "f": "text"}
    )
    assert frame.loc[0, ["a", "b", "f"]].tolist() == ["01", 7, "1"]
    assert frame.dtypes[["c", "d", "e"]].tolist() == ["datetime64[us]", "boolean", "boolean"]
    for kind in ("number", "date", "boolean"):
        with pytest.raises(InputError, match="'high'"):
            table("x,y\nhigh,1").typed(kinds={"x": kind})


def test_unused_columns_are_not_judged(table):
    opened = table("seen,age\n01/02/2024,71\n")
    assert opened.typed(["age"]).to_dict("list") == {"age": [71]}
    with pytest.raises(InputError, match="Did you mean 'age'"):
        opened.typed(["AGE"])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x;y\n1.234;a", "1.234.*--decimal"),
        ("x,y\n01/02/2024,a", "01/02/2024.*--dates"),
        ("x,y\n13/02/2024,a\n02/13/2024,b", "02/13/2024"),
        ("x,y\n2024-01-31,a\n2024-02-30,b", "2024-02-30"),
        ("x,y\nлюди,1".encode("cp1251"), "--encoding"),
        ("x,y\né,1\n".encode() + b"\xe9,2", "--encoding"),
        ("Title\nx,y,x \n1,2,3", "'x' appears twice in line 2"),
        ('x,y\n"a\nb",1\n\n1,2,3\n4,5', "Line 5.*3 cells"),
        ("x,y,z\n1,2,3\n4,5", "Line 3.*2 cells"),
        ("x,y\n1,2,3\n2,5,6", "Line 2.*3 cells"),
        ('x,y\n1,"a\n2,"b\n', "line 2.*quote"),
        ('x,y\n1,2\n3,"cut', "line 3.*quote"),
        ("1,Male,4.5\n2,Female,5.5", "looks like data.*--header-line"),
        ("x,y\na,1\nb,2\nTotal,3", "Line 4.*summary"),
        ("x:y:z\n1:2:3", "--sep"),
        ("x,y\n", "no rows"),
        ("", "empty"),
        ("\n \n", "empty"),
        (bytes(range(256)), "not text"),
        (b"x,y\na,1\nb\0,2\n", "Line 3.*NUL"),
        ("x,y\n2024-01-31,1\n2024-02-01,2\n45351,3\n", "'45351'.*serial numbers"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "cut short"),
        (b"\xd0\xcf\x11\xe0", r"\.xls"),
    ],
)
def test_refusals_name_the_cause(table, content, message):
    with pytest.raises(InputError, match=message):
        table(content).typed()


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(InputError, match="no file"):
        open_table(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="folder"):
        open_table(tmp_path)


@pytest.mark.parametrize("limit", ["BYTES", "ROWS", "COLUMNS", "CELLS"])
def test_limits(table, monkeypatch, limit):
    monkeypatch.setattr(limits, f"MAX_{limit}", 500)
    packed = gzip.compress((("x," * 600 + "\n") if limit == "COLUMNS" else "x,y\n" + "1,2\n" * 600).encode())
    with pytest.raises(InputError, match=f"limit of 500 {limit.lower()}"):
        table(packed)


@pytest.mark.parametrize(
    "options", [{"sep": ";;"}, {"decimal": ";"}, {"dates": "ymd"}, {"encoding": "zip"}, {"header_line": 0}]
)
def test_bad_options_name_the_flag(options):
    with pytest.raises(InputError, match="--" + next(iter(options)).replace("_", "-")):
        ReadOptions(**options)


def test_categorical_fractions_are_learned_as_labels(tmp_path):
    (file := tmp_path / "doses.csv").write_text("dose\n" + "0.5\n1.5\n2.5\n" * 4)
    tree = acu.policy_tree(
        acu.read_table(file, categorical=["dose"]), [[0, -1], [0, 1], [0, -1]] * 4, depth=1
    )
    assert tree.rules().query("action == 1")["rule"].tolist() == ["dose is 1.5"]
