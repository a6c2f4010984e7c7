"""Parquet files, against Polars' reader and the values that were written."""

import datetime
import decimal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import acupolicy as acu

pa = pytest.importorskip("pyarrow")
pq = pytest.importorskip("pyarrow.parquet")
pl = pytest.importorskip("polars")

FAR = [datetime.datetime(9999, 12, 31, 23, 59, 59), datetime.datetime(1, 1, 1), None]
NEAR = [
    datetime.datetime(2024, 2, 29, 8, 15, 30, 123_457),
    datetime.datetime(1969, 12, 31, 23, 59, 59, 1),
    None,
]
LENGTHS = [datetime.timedelta(hours=36), datetime.timedelta(seconds=-1), None]


def listed(series):
    return series.astype(object).where(series.notna(), None).tolist()


def test_dates_times_and_durations_as_polars_reads_them(tmp_path):
    clock = [datetime.time(8, 15, 30), datetime.time(0), None]
    columns = {f"far_{unit}": pa.array(FAR, pa.timestamp(unit)) for unit in ("s", "ms", "us")}
    columns |= {
        "near": pa.array(NEAR, pa.timestamp("ns")),
        "zoned": pa.array(NEAR, pa.timestamp("us", "Asia/Tokyo")),
    }
    columns |= {f"long_{unit}": pa.array(LENGTHS, pa.duration(unit)) for unit in ("s", "ms", "us", "ns")}
    columns |= {
        "day": pa.array([moment and moment.date() for moment in FAR]),
        "clock": pa.array(clock, pa.time32("ms")),
    }
    columns["fine_clock"] = pa.array(clock, pa.time64("ns"))
    pq.write_table(pa.table(columns), tmp_path / "a.parquet", row_group_size=2)
    truth = pl.read_parquet(tmp_path / "a.parquet").with_columns(
        pl.col("zoned").dt.convert_time_zone("UTC").dt.replace_time_zone(None),
        pl.col("day").cast(pl.Datetime("us")),
        pl.col("clock", "fine_clock").cast(pl.Duration("ns")),
    )
    frame = acu.read_table(tmp_path / "a.parquet")
    assert {name: listed(values) for name, values in frame.items()} == truth.to_dict(as_series=False)


def test_int96_does_not_wrap_round(tmp_path):
    table = pa.table({"far": FAR, "near": NEAR})
    pq.write_table(table, tmp_path / "a.parquet", use_deprecated_int96_timestamps=True, store_schema=False)
    frame = acu.read_table(tmp_path / "a.parquet")
    assert (listed(frame["far"]), listed(frame["near"])) == (FAR, NEAR)


def test_odd_columns(tmp_path):
    columns = {
        "dose": pa.array([decimal.Decimal("1.234"), None]),
        "half": pa.array(np.array([0.1, 2], dtype=np.float16)),
        "bp": [{"high": 120, "when": {"day": 3}}, None],
        "visits": [[1, 2], []],
        "nothing": pa.nulls(2),
        "town": ["Zürich".encode(), b"Bern"],
    }
    pq.write_table(pa.table(columns), tmp_path / "a.parquet")
    frame = acu.read_table(tmp_path / "a.parquet", decimal=",")
    assert {name: listed(values) for name, values in frame.items()} == {
        "dose": [1.234, None],
        "half": [0.1, 2],
        "bp.high": [120, None],
        "bp.when.day": [3, None],
        "visits": [[1, 2], []],
        "nothing": [None, None],
        "town": ["Zürich", "Bern"],
    }


def test_one_broken_column_leaves_the_others(tmp_path):
    path = tmp_path / "a.parquet"
    pq.write_table(pa.table({"bad": [1.5, 2.5], "good": [3, 4]}), path, use_dictionary=False)
    path.write_bytes(path.read_bytes()[:5] + b"\xff" * 11 + path.read_bytes()[16:])
    frame = acu.read_table(path)
    assert frame["good"].tolist() == [3, 4]
    with pytest.raises(acu.InputError, match="Column 'bad' cannot be read"):
        acu.policy_tree(frame, np.eye(2), 1)


def test_periods_whether_or_not_pandas_has_registered_them(tmp_path):
    path = tmp_path / "a.parquet"
    pd.DataFrame({"month": pd.PeriodIndex(["2024-02", None], freq="M")}).to_parquet(path)
    assert listed(acu.read_table(path)["month"]) == [datetime.datetime(2024, 2, 1), None]
    code = "import sys; from acupolicy.files import read_table; print(read_table(sys.argv[1])['month'][0])"
    assert subprocess.check_output([sys.executable, "-c", code, path], text=True).startswith("2024-02-01")


def test_labels_and_codes_survive_pandas(tmp_path):
    frame = pd.DataFrame({"pain": pd.Categorical(["Mild", "Severe"])})
    frame.attrs = {"labels": {"pain": "Pain at rest"}, "codes": {"pain": {"Mild": 1, "Severe": 5}}}
    frame.to_parquet(tmp_path / "a.parquet")
    assert acu.read_table(tmp_path / "a.parquet").attrs == frame.attrs


@pytest.mark.parametrize(
    ("index", "found"),
    [
        (pd.RangeIndex(1001, 1004, name="patient"), {"patient": [1001, 1002, 1003]}),
        (pd.RangeIndex(3, name="patient"), {"patient": [0, 1, 2]}),
        (pd.RangeIndex(30, 0, -10), {"column_2": [30, 20, 10]}),
        (pd.Index([30, 20, 11]), {"column_2": [30, 20, 11]}),
        (pd.RangeIndex(3), {}),
    ],
)
def test_ids_in_a_pandas_index_are_kept(tmp_path, index, found):
    pd.DataFrame({"age": [50, 60, 70]}, index).to_parquet(tmp_path / "a.parquet")
    assert acu.read_table(tmp_path / "a.parquet").to_dict("list") == {"age": [50, 60, 70]} | found


def test_columns_that_share_a_name_or_a_path_stay_apart(tmp_path):
    columns = [[{"b": 1}], [2], [3], [4], [5]]
    pq.write_table(pa.table(columns, names=["a", "x", "a.b", "x", ""]), tmp_path / "names.parquet")
    assert acu.read_table(tmp_path / "names.parquet").iloc[0].tolist() == [1, 2, 3, 4, 5]


def test_arrows_threads_never_get_the_bytes(tmp_path, monkeypatch):
    options = {}

    class Watched(pq.ParquetFile):
        def __init__(self, source, **given):
            options.update(given)
            super().__init__(source, **given)

        def read(self, columns, **given):
            options.update(given)
            return super().read(columns, **given)

    pq.write_table(pa.table({"a": [1, 2]}), tmp_path / "a.parquet")
    monkeypatch.setattr(pq, "ParquetFile", Watched)
    assert acu.read_table(tmp_path / "a.parquet")["a"].tolist() == [1, 2]
    assert (options["pre_buffer"], options["use_threads"]) == (False, False)
