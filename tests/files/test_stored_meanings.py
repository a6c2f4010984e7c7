"""What typed files say about a column beyond its values: zones, categories, censoring and names."""

import io
import sqlite3

import numpy as np
import pandas as pd
import pytest

import acupolicy as acu
from acupolicy.study.design import Design
from acupolicy.study.study import prepare_study

pytest.importorskip("pyarrow")
DAYS = pd.Series(pd.date_range("2024-03-25", periods=12))
LATE = [0] * 5 + [1] * 7


def rule_for(frame):
    return acu.policy_tree(frame, np.eye(2)[LATE], depth=1, min_node_size=1)


def predicted(run, rule, file):
    rule.save(file.with_suffix(".json"))
    return pd.read_csv(io.StringIO(run("predict", file.with_suffix(".json"), file).stdout))["treat"].tolist()


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/New_York", "Pacific/Auckland", "+05:30"])
def test_local_midnights_are_the_same_dates_everywhere(run, tmp_path, zone):
    zoned, file = pd.DataFrame({"day": DAYS.dt.tz_localize(zone)}), tmp_path / "days.parquet"
    zoned.to_parquet(file)
    assert acu.read_table(file)["day"].tolist() == DAYS.tolist()
    rule = rule_for(zoned)
    assert str(rule) == str(rule_for(pd.DataFrame({"day": DAYS})))
    assert rule.predict(zoned).tolist() == predicted(run, rule, file) == LATE
    with sqlite3.connect(":memory:") as database:
        pd.DataFrame({"day": DAYS.astype(str)}).to_sql("t", database)
        assert [row[0] for row in database.execute(f"SELECT {rule.to_sql('sqlite')} FROM t")] == LATE
    # A rule that knows these as instants, as saved rules may, decides as it did.
    instants = rule_for(pd.DataFrame({"day": zoned["day"].dt.tz_convert(None)}))
    assert instants.predict(zoned).tolist() == instants.predict(acu.read_table(file)).tolist() == LATE
    assert predicted(run, instants, file) == LATE


@pytest.mark.slow
def test_r_gives_one_reading_to_both_kinds_of_time(rscript, tmp_path):
    rscript(
        tmp_path,
        """zone <- "Asia/Tokyo"; days <- c("2024-01-05", NA, "2024-07-05")
        at <- c("2024-01-05 08:15", NA, "2024-07-05 23:00")
        d <- data.frame(day = as.POSIXct(days, tz = zone), at = as.POSIXct(at, tz = "Europe/London"))
        d$day_lt <- strptime(days, "%F", tz = zone); d$at_lt <- strptime(at, "%F %R", tz = "Europe/London")
        d$day_both <- as.POSIXlt(d$day); d$at_both <- as.POSIXlt(d$at); saveRDS(d, "d.rds")""",
    )
    frame = acu.read_table(tmp_path / "d.rds").dropna()
    for name, column in frame.items():
        truth = ["2024-01-05", "2024-07-05"] if "day" in name else ["2024-01-05 08:15", "2024-07-05 22:00"]
        assert column.tolist() == list(map(pd.Timestamp, truth)), name


@pytest.mark.parametrize("levels", [[3, 10, 20], [0.5, 1.5, 2.0], [False, True], list(DAYS[:3].dt.date)])
@pytest.mark.parametrize("ordered", [False, True])
def test_parquet_keeps_categories_of_any_type(run, tmp_path, levels, ordered):
    cells = [levels[0]] * 5 + [levels[1]] * 4 + [levels[-1]] * 3
    frame, file = pd.DataFrame({"c": pd.Categorical(cells, levels, ordered)}), tmp_path / "c.parquet"
    pd.concat([frame, frame.reindex([99])]).to_parquet(file, index=False)
    found = acu.read_table(file)["c"]
    assert (found.cat.ordered, found.isna().sum()) == (ordered, 1)
    assert list(map(str, found[:-1])) == list(map(str, cells))
    for rule in (rule_for(frame), rule_for(pd.DataFrame({"c": cells}))):
        assert rule.predict(found[:-1].to_frame()).tolist() == predicted(run, rule, file)[:-1] == LATE


@pytest.mark.slow
def test_only_right_censored_times_make_an_outcome(rscript, tmp_path):
    rscript(
        tmp_path,
        """library(survival); t <- 1:60; e <- rep(c(1, 1, 0), 20); d <- data.frame(x = sin(t), arm = t %% 2)
        d$late <- Surv(t / 2, t, e); d$left <- Surv(t, e, type = "left"); d$from0 <- Surv(0 * t, t, e)
        d$span <- Surv(t, ifelse(e == 1, t + 1, NA), type = "interval2")
        d$multi <- Surv(t, factor(t %% 3, 0:2, c("none", "relapse", "death"))); saveRDS(d, "d.rds")""",
        needs=["survival"],
    )
    frame = acu.read_table(tmp_path / "d.rds")

    def study(time):
        status = time.split(".")[0] + ".status"
        return prepare_study(
            frame[["x", "arm", time, status]], Design("arm", status, time=time, horizon=9, event=1, good=0)
        )

    for time, kind in [
        ("late.stop", "start-stop"),
        ("left.time", "left-censored"),
        ("span.time1", "interval"),
    ]:
        with pytest.raises(acu.InputError, match=kind):
            study(time)
    assert study("from0.stop").follow_up.event.tolist() == [True, True, False] * 20
    assert frame["multi.status"][:3].tolist() == ["relapse", "death", "censored"]


@pytest.mark.parametrize("name", ["dose\n(mg)", "dose\r\n(mg) ", "dose\u00a0mg"])
def test_predict_finds_a_name_that_the_reader_tidies(run, tmp_path, name):
    frame, file = pd.DataFrame({name: range(12), "other": 1}), tmp_path / "rows.csv"
    frame.to_csv(file, index=False)
    assert predicted(run, rule_for(frame), file) == LATE
    assert rule_for(acu.read_table(file)).predict(frame).tolist() == LATE
