"""Excel workbooks, against openpyxl and the values that were written."""

import datetime
import os
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest

import acupolicy as acu
from acupolicy.files import open_table

openpyxl = pytest.importorskip("openpyxl")
xlwt = pytest.importorskip("xlwt")
pytest.importorskip("python_calamine")

COLUMNS = {
    "day": ("d-mmm-yy", [45351, 2_957_000, 61]),
    "long": (r"[$-F800]dddd\,\ mmmm\ dd\,\ yyyy", [45351, 36526, 100]),
    "moment": ("yyyy-mm-dd hh:mm:ss", [45351.34375, 45351, 45352.5]),
    "clock": ("h:mm AM/PM", [0.34375, 0, 0.75]),
    "stay": ("[h]:mm:ss", [0.25, 1.5, 400]),
    "days": ('0.0 "days"', [1.5, 2, 3]),
    "share": ("0%", [0.25, 0.5, 1]),
}


def save(path, columns, from_1904=False):
    if path.suffix == ".xls":
        book = xlwt.Workbook()
        book.dates_1904 = from_1904
        sheet = book.add_sheet("Data")
        for at, (name, (display, values)) in enumerate(columns.items()):
            sheet.write(0, at, name)
            for row, value in enumerate(values, 1):
                sheet.write(row, at, value, xlwt.easyxf(num_format_str=display))
    else:
        book = openpyxl.Workbook()
        book.epoch = datetime.datetime(1904, 1, 1) if from_1904 else book.epoch
        for at, (name, (display, values)) in enumerate(columns.items(), 1):
            book.active.cell(1, at, name)
            for row, value in enumerate(values, 2):
                book.active.cell(row, at, value).number_format = display
    book.save(str(path))
    return path


def comparable(value):
    if isinstance(value, datetime.time):
        return pd.Timedelta(value.isoformat())
    return datetime.datetime.fromisoformat(value.isoformat()) if isinstance(value, datetime.date) else value


@pytest.mark.parametrize("from_1904", [False, True])
@pytest.mark.parametrize("suffix", ["xlsx", "xls"])
def test_cells_as_openpyxl_reads_them(tmp_path, suffix, from_1904):
    path = save(tmp_path / f"a.{suffix}", COLUMNS, from_1904)
    names, *rows = openpyxl.load_workbook(save(tmp_path / "b.xlsx", COLUMNS, from_1904)).active.values
    frame = acu.read_table(path)
    assert list(frame.columns) == list(names)
    assert frame.astype(object).to_numpy().tolist() == [list(map(comparable, row)) for row in rows]


@pytest.mark.parametrize("suffix", ["xlsx", "xls"])
def test_odd_cells(tmp_path, suffix):
    columns = {
        "edges": ("yyyy-mm-dd", [1, 59, 2_958_465]),
        "hidden_day": ("h:mm", [45351.5, 45352.25, None]),
        "past_midnight": ("h:mm", [0.5, 1.25, 1]),
        "mistyped": ("yyyy-mm-dd", [45351, 45352, 20240229]),
        "id": ("@", ["00005", "00060", "00700"]),
        "shown": ("00000", [5, 123456, "x"]),
        "fault": ("General", ["#DIV/0!", 1.5, None]),
        "ok": ("General", [True, False, None]),
        "town": ("@", ["Zürich", "Bern", "Łódź"]),
    }
    path = save(tmp_path / f"a.{suffix}", columns)
    assert open_table(path).as_text().to_dict("list") == {
        "edges": ["1900-01-01", "1900-02-28", "9999-12-31"],
        "hidden_day": ["2024-02-29 12:00:00", "2024-03-01 06:00:00", ""],
        "past_midnight": ["12:00:00", "30:00:00", "24:00:00"],
        "mistyped": ["2024-02-29", "2024-03-01", "20240229"],
        "id": ["00005", "00060", "00700"],
        "shown": ["00005", "123456", "x"],
        "fault": ["#DIV/0!", "1.5", ""],
        "ok": ["TRUE", "FALSE", ""],
        "town": ["Zürich", "Bern", "Łódź"],
    }
    assert acu.read_table(path)["edges"][2] == datetime.datetime(9999, 12, 31)
    with pytest.raises(acu.InputError, match=r"'mistyped'.*20240229"):
        open_table(path).typed(["mistyped"])


STRICT = {
    b"http://schemas.openxmlformats.org/spreadsheetml/2006/main": b"http://purl.oclc.org/ooxml/spreadsheetml/main",
    b"http://schemas.openxmlformats.org/officeDocument/2006/relationships": (
        b"http://purl.oclc.org/ooxml/officeDocument/relationships"
    ),
}


@pytest.mark.parametrize(
    ("folder", "changes"),
    [
        ("", {b"/xl/": b"/", b'"xl/': b'"'}),
        ("xl/", STRICT),
        ("xl/", {b"<fill>": b"<fill/><fill>", b'<family val="2"': b'<family val="34"'}),
        ("xl/", {b'W3CDTF">': b'W3CDTF">some day '}),
        ("xl/", {b'<xf numFmtId="15"': b'<xf numFmtId="31"'}),
    ],
    ids=["flat", "strict", "odd styles", "odd properties", "East Asian date"],
)
def test_workbooks_of_other_programs(tmp_path, folder, changes):
    usual = save(tmp_path / "usual.xlsx", COLUMNS)
    with zipfile.ZipFile(usual) as old, zipfile.ZipFile(tmp_path / "other.xlsx", "w") as new:
        assert all(any(before in old.read(name) for name in old.namelist()) for before in list(changes)[:1])
        for name in old.namelist():
            content = old.read(name)
            for before, after in changes.items():
                content = content.replace(before, after)
            new.writestr(name.replace("xl/", folder), content)
    pd.testing.assert_frame_equal(acu.read_table(tmp_path / "other.xlsx"), acu.read_table(usual))


@pytest.mark.parametrize("suffix", ["xlsx", "xls"])
def test_formatted_blanks_below_one_column_are_no_rows(tmp_path, suffix):
    path = save(tmp_path / f"a.{suffix}", {"x": ("0.0", [1, None, 2, None, None])})
    np.testing.assert_array_equal(acu.read_table(path)["x"], [1, np.nan, 2])


def test_an_archive_whose_headers_disagree_on_the_time(tmp_path):
    usual = save(tmp_path / "usual.xlsx", COLUMNS)
    data = bytearray(usual.read_bytes())
    with zipfile.ZipFile(usual) as archive:
        for member in archive.infolist():
            data[member.header_offset + 10] ^= 1
    (tmp_path / "other.xlsx").write_bytes(data)
    pd.testing.assert_frame_equal(acu.read_table(tmp_path / "other.xlsx"), acu.read_table(usual))


@pytest.mark.skipif(sys.platform != "linux", reason="caps the memory as Linux does")
def test_a_stray_far_cell_is_named_under_a_cap_on_memory(tmp_path):
    new, old = openpyxl.Workbook(), xlwt.Workbook()
    for title in ("Stray", "Sound"):
        sheet, old_sheet = new.create_sheet(title), old.add_sheet(title)
        for row, value in enumerate(["x", 1, 2]):
            sheet.append([value])
            old_sheet.write(row, 0, value)
    new["Stray"]["CA1000000"] = "oops"
    new["Sound"]["CA1000000"].number_format = "0.0"
    old.get_sheet(0).write(65_535, 255, "oops")
    new.save(tmp_path / "a.xlsx")
    old.save(str(tmp_path / "a.xls"))
    code = """if True:
        import resource, sys
        import acupolicy as acu
        resource.setrlimit(resource.RLIMIT_AS, (10**9, 10**9))
        for path in sys.argv[1:]:
            print(acu.read_table(path, sheet="Sound")["x"].tolist())
            try:
                acu.read_table(path, sheet="Stray")
            except acu.InputError as error:
                print(error)
    """
    command = [sys.executable, "-c", code, tmp_path / "a.xlsx", tmp_path / "a.xls"]
    one_thread = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}  # Each thread reserves memory.
    said = subprocess.run(
        command, capture_output=True, text=True, check=True, env=one_thread
    ).stdout.splitlines()
    assert said[0] == said[2] == "[1, 2]"
    assert "CA1000000" in said[1] and "Line 65,536" in said[3]


def test_files_saved_by_excel_as_readxl_reads_them(tmp_path, rscript):
    code = """
        for (name in c("datasets.xls", "datasets.xlsx")) file.copy(readxl::readxl_example(name), ".")
        write.csv(readxl::read_excel("datasets.xls", "mtcars"), "truth.csv", row.names = FALSE)
    """
    rscript(tmp_path, code, needs=["readxl"])
    for name in ("datasets.xls", "datasets.xlsx"):
        pd.testing.assert_frame_equal(
            acu.read_table(tmp_path / name, sheet="mtcars"), pd.read_csv(tmp_path / "truth.csv")
        )
        with pytest.raises(acu.InputError, match=r"'mtcars'.*--sheet"):
            acu.read_table(tmp_path / name)


def test_what_is_no_workbook_is_named(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.csv", "x\n1\n")
    with pytest.raises(acu.InputError, match="Unpack it"):
        acu.read_table(tmp_path / "a.zip")
    whole = save(tmp_path / "a.xls", {"x": ("0", np.arange(3.0))}).read_bytes()
    for stream, message in (
        ("EncryptedPackage", "password"),
        ("WordDocument", "cannot be read in the Excel"),
    ):
        at = whole.index("Workbook".encode("utf-16-le"))
        entry = stream.encode("utf-16-le").ljust(64, b"\0") + (2 * len(stream) + 2).to_bytes(2, "little")
        (tmp_path / "b").write_bytes(whole[:at] + entry + whole[at + 66 :])
        with pytest.raises(acu.InputError, match=message):
            acu.read_table(tmp_path / "b")
