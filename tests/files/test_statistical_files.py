"""Stata, SPSS and SAS files, against pandas' readers, R's, and the formats' own definitions."""

import datetime
import io

import numpy as np
import pandas as pd
import pytest

import acupolicy as acu
from acupolicy.files import ReadOptions, open_table

pyreadstat = pytest.importorskip("pyreadstat")

MOMENTS = [
    datetime.datetime(2024, 2, 29, 8, 15, 30),
    datetime.datetime(1899, 1, 2),
    datetime.datetime(3000, 1, 1),
]
DAYS = [datetime.datetime(*moment.timetuple()[:3]) for moment in MOMENTS]
LENGTHS = [datetime.timedelta(hours=8.25), datetime.timedelta(hours=36.5), datetime.timedelta(seconds=-1.5)]
SECONDS = [length.total_seconds() for length in LENGTHS]
SAS_ORIGIN, SPSS_ORIGIN = datetime.datetime(1960, 1, 1), datetime.datetime(1582, 10, 14)


def seconds(moments, origin):
    return [(moment - origin).total_seconds() for moment in moments]


def write(kind, path, by_format, **options):
    """A column for each format. The function that is returned reads one back."""
    names = {display: f"V{number}" for number, display in enumerate(by_format)}
    frame = pd.DataFrame({names[display]: values for display, values in by_format.items()}, dtype=float)
    formats = {name: display for display, name in names.items()}
    getattr(pyreadstat, f"write_{kind}")(frame, path, variable_format=formats, **options)
    return lambda display: open_table(path).typed()[names[display]].tolist()


@pytest.mark.parametrize("storage", ["int16", "int32", "float32", "float64"])
@pytest.mark.parametrize("version", [114, 118])
def test_stata_dates_as_pandas_reads_them(tmp_path, storage, version):
    displays = [
        "%td",
        "%tdDD/NN/CCYY",
        "%tdMonth_dd,_CCYY",
        "%d",
        "%dD_m_Y",
        "%tw",
        "%tm",
        "%tmCCYY-NN",
        "%tq",
        "%th",
    ]
    frame = pd.DataFrame({f"v{at}": [-53, 0, 51, 52, 311] for at in range(len(displays))}, dtype=storage)
    writer = pd.io.stata.StataWriter if version == 114 else pd.io.stata.StataWriterUTF8
    for name, shown in (("plain.dta", displays), ("left.dta", [f"%-{display[1:]}" for display in displays])):
        file = writer(tmp_path / name, frame, write_index=False)
        file.fmtlist[:] = shown
        file.write_file()
        truth = pd.read_stata(tmp_path / "plain.dta").astype("datetime64[us]")
        pd.testing.assert_frame_equal(acu.read_table(tmp_path / name), truth)


def test_stata_moments_and_times(tmp_path):
    counts = np.array(seconds(MOMENTS, SAS_ORIGIN)) * 1000
    lengths = [length.total_seconds() * 1000 for length in LENGTHS]
    shown = dict.fromkeys(["%tc", "%tcDDmonCCYY_HH:MM", "%tcHH:MM"], counts)
    timed = dict.fromkeys(["%tcHH:MM:SS.sss", "%tchh:MM_am"], lengths)
    read = write("dta", tmp_path / "a.dta", shown | timed | {"%ty": [1999, 2000, 2024], "%9.0g": [1, 2, 3]})
    assert [read(display) for display in shown] == [MOMENTS] * 3
    assert [read(display) for display in timed] == [LENGTHS] * 2
    assert (read("%ty"), read("%9.0g")) == ([1999, 2000, 2024], [1, 2, 3])


def test_stata_leap_seconds_are_those_that_r_lists(tmp_path, rscript):
    leaps = np.array(
        rscript(tmp_path, "cat(format(.leap.seconds, tz = 'UTC'))").split(), dtype="datetime64[s]"
    )
    moments = np.concatenate([leaps - 1, leaps])
    counts = (moments - np.datetime64("1960-01-01")).astype(int) + np.searchsorted(leaps, moments, "right")
    assert write("dta", tmp_path / "a.dta", {"%tC": counts * 1000})("%tC") == moments.tolist()


@pytest.mark.parametrize("kind", ["sav", "por"])
def test_spss_dates_and_times(tmp_path, kind):
    dates = ["DATE11", "ADATE10", "EDATE8", "JDATE7", "SDATE10", "QYR8", "MOYR8", "WKYR10"]
    moments, times = (
        ["DATETIME20", "DATETIME23.2", "YMDHMS19"],
        ["TIME5", "TIME11.2", "DTIME14.2", "MTIME8.2"],
    )
    counts = dict.fromkeys(dates + moments, seconds(MOMENTS, SPSS_ORIGIN))
    counts |= dict.fromkeys(times, SECONDS) | {"WKDAY3": [1, 2, 7]}
    read = write(kind, tmp_path / "a", counts)
    truth = dict.fromkeys(dates, DAYS) | dict.fromkeys(moments, MOMENTS) | dict.fromkeys(times, LENGTHS)
    assert {display: read(display) for display in counts} == truth | {"WKDAY3": [1, 2, 7]}


def test_sas_formats_that_pandas_knows_and_others(tmp_path):
    from pandas.io.sas.sas_constants import sas_date_formats, sas_datetime_formats

    dates = [*sas_date_formats, "DATE9.", "YYMMDD10.", "NLDATE", "EURDFDD", "IS8601DA"]
    moments = [*sas_datetime_formats, "DATETIME22.3", "E8601DT19.", "NLDATM"]
    times = ["TIME8.", "TIME12.2", "HHMM", "MMSS", "HOUR", "E8601TM", "TIMEAMPM", "TOD5."]
    counts = dict.fromkeys(dates, tuple((day - SAS_ORIGIN).days for day in DAYS))
    counts |= dict.fromkeys(moments, seconds(MOMENTS, SAS_ORIGIN))
    counts |= dict.fromkeys(times, SECONDS)
    write("xport", tmp_path / "a.xpt", counts | dict.fromkeys(["BEST12.", "DAYSF.", "TIMEPT."], (1, 2, 3)))
    truth = dict.fromkeys(dates, DAYS) | dict.fromkeys(moments, MOMENTS) | dict.fromkeys(times, LENGTHS)
    assert [values.tolist() for _, values in acu.read_table(tmp_path / "a.xpt").items()] == [
        *truth.values(),
        *[[1, 2, 3]] * 3,
    ]


@pytest.mark.parametrize("count", [2_936_547, 2_936_549], ids=["by SAS", "by other programs"])
def test_the_last_day_in_sas(tmp_path, count):
    assert write("xport", tmp_path / "a.xpt", {"DATE9.": [count]})("DATE9.") == [
        datetime.datetime(9999, 12, 31)
    ]


def test_sas_data_sets_as_haven_and_pandas_read_them(tmp_path, rscript):
    code = """
        stopifnot(file.copy(system.file("examples", "iris.sas7bdat", package = "haven"), "."))
        d <- data.frame(day = as.Date(c("2024-02-29", NA)), at = as.POSIXct(c("2024-02-29 08:15:30", NA), tz = "UTC"),
                        long = hms::hms(c(131400, NA)), n = c(1.5, haven::tagged_na("A")), town = c("Z\\u00fcrich", ""))
        suppressWarnings(haven::write_sas(d, "d.sas7bdat")); haven::write_xpt(d, "d.xpt")
        d$n[2] <- NA; haven::write_sav(d, "d.sav", compress = "zsav"); haven::write_dta(d[-3], "d.dta")
    """
    rscript(tmp_path, code, needs=["haven"])
    iris = pd.read_sas(tmp_path / "iris.sas7bdat", encoding="latin-1")
    assert acu.read_table(tmp_path / "iris.sas7bdat").to_dict("list") == iris.to_dict("list")
    truth = {"day": DAYS[0], "at": MOMENTS[0], "long": LENGTHS[1], "n": 1.5, "town": "Zürich"}
    for name in ("d.sas7bdat", "d.xpt", "d.sav", "d.dta"):
        frame = acu.read_table(tmp_path / name)
        assert frame.iloc[0].to_dict() == {
            key: value for key, value in truth.items() if (name, key) != ("d.dta", "long")
        }
        assert frame.iloc[1].isna().all()


def test_a_transport_file_with_two_data_sets(tmp_path):
    frames = {"DM": pd.DataFrame({"AGE": [50.5, 61.0]}), "AE": pd.DataFrame({"GRADE": [1.5], "DAYS": [2.5]})}
    parts = []
    for name, frame in frames.items():
        pyreadstat.write_xport(frame, tmp_path / "one.xpt", table_name=name, file_format_version=5)
        parts.append((tmp_path / "one.xpt").read_bytes())
    (tmp_path / "two.xpt").write_bytes(parts[0] + parts[1][240:])
    with pytest.raises(acu.InputError, match=r"'DM', 'AE'.*--sheet"):
        acu.read_table(tmp_path / "two.xpt")
    for name, frame in frames.items():
        pd.testing.assert_frame_equal(acu.read_table(tmp_path / "two.xpt", sheet=name.lower()), frame)


def test_impossible_dates_cost_nothing_else(tmp_path):
    write(
        "sav",
        tmp_path / "a.sav",
        {"DATE11": [86_400, 6.3e12, 1e300, 86_400], "DATETIME20": [1e15, 2e15, 3e15, 0]},
    )
    table = open_table(tmp_path / "a.sav")
    assert not table.notes
    assert table.typed(["V0"])["V0"].tolist()[:3] == [datetime.datetime(1582, 10, 15), pd.NaT, pd.NaT]
    assert "'V0'" in str(table.notes[0])
    assert "(2, first in data row 2)" in str(table.notes[0])
    assert table.typed(["V1"])["V1"].tolist() == [1e15, 2e15, 3e15, 0]


def test_missing_codes_among_dates(tmp_path):
    path = tmp_path / "a.dta"
    write("dta", path, {"%td": [22_000, -99]}, variable_value_labels={"V0": {-99: "Never"}})
    assert "-99 = Never" in " ".join(acu.read_table(path).attrs["reading"]["notices"])
    for marker in ("-99", "Never", "1959-09-24"):
        assert open_table(path, ReadOptions(missing=marker)).typed()["V0"].tolist() == [
            pd.Timestamp("2020-03-26"),
            pd.NaT,
        ]
    with pytest.raises(acu.InputError, match="'V0' should hold numbers"):
        open_table(path).typed(kinds={"V0": "number"})


@pytest.mark.parametrize("kind", ["dta", "sav", "xport"])
def test_one_badly_encoded_string_leaves_the_others_right(tmp_path, kind):
    path = tmp_path / "a"
    frame = pd.DataFrame({"a": ["Zürich", "cut éé!"], "b": ["Gen#ve", "Bern"]})
    getattr(pyreadstat, f"write_{kind}")(frame, path, column_labels={"a": "Größe"})
    path.write_bytes(path.read_bytes().replace(b"Gen#ve", b"Gen\xe8ve").replace(b"\xa9!", b"  "))
    table = open_table(path)
    first = table.typed(["a"])
    assert (first["a"].tolist(), first.attrs["labels"]) == (["Zürich", "cut é"], {"a": "Größe"})
    assert table.typed(["b"])["b"].tolist() == ["Genève", "Bern"]
    assert "encoding=" in str(table.notes[0])


def test_a_newer_version_is_not_called_damaged(tmp_path):
    file = io.BytesIO()
    pd.DataFrame({"a": [1.0]}).to_stata(file, version=118)
    (tmp_path / "a.dta").write_bytes(file.getvalue().replace(b"<release>118", b"<release>121"))
    with pytest.raises(acu.InputError, match="older version"):
        acu.read_table(tmp_path / "a.dta")


def test_labels_on_missing_codes(tmp_path):
    labels = {"v": {1: "Mild", 2: "Moderate", 4: "Severe", 9: "Refused"}}
    options = {"missing_ranges": {"v": [{"lo": 8, "hi": 9}]}, "variable_measure": {"v": "ordinal"}}
    pyreadstat.write_sav(
        pd.DataFrame({"v": [4, 9, 1, 8]}), tmp_path / "a.sav", variable_value_labels=labels, **options
    )
    found = acu.read_table(tmp_path / "a.sav")["v"]
    assert (found.cat.categories.tolist(), found.cat.codes.tolist()) == (
        ["Mild", "Moderate", "Severe"],
        [2, -1, 0, -1],
    )
    options = {
        "variable_value_labels": {"v": {1: "Mild", 4: "Severe", "a": "Refused"}},
        "missing_user_values": {"v": ["a"]},
    }
    pyreadstat.write_dta(pd.DataFrame({"v": [4, "a", 1]}), tmp_path / "a.dta", **options)
    found = acu.read_table(tmp_path / "a.dta")["v"]
    assert (found.cat.categories.tolist(), found.cat.codes.tolist()) == (["Mild", "Severe"], [1, -1, 0])


def test_codes_that_share_a_label_stay_apart(tmp_path):
    path = tmp_path / "a.sav"
    labels = {"v": {1: "Other", 2: "White", 3: "Other"}}
    pyreadstat.write_sav(pd.DataFrame({"v": [1, 2, 3]}), path, variable_value_labels=labels)
    apart, merged = acu.read_table(path), acu.read_table(path, categorical="v")
    assert apart["v"].tolist() == ["Other (1)", "White", "Other (3)"]
    assert merged["v"].tolist() == ["Other", "White", "Other"]
    assert acu.read_table(path, missing="Other")["v"].isna().tolist() == [True, False, True]
    rule = acu.policy_tree(merged, [[0, 1], [1, 0], [0, 1]], 1)
    assert rule.predict(apart).tolist() == [1, 0, 1]
    by_code = acu.policy_tree({"v": [1, 2, 3]}, [[1, 0], [1, 0], [0, 1]], 1)
    assert by_code.predict(apart).tolist() == [0, 0, 1]
