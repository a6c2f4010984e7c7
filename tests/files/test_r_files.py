"""R's files, against what R itself says that they hold."""

import gzip

import numpy as np
import pandas as pd
import pytest

import acupolicy as acu
from acupolicy.files import ReadOptions, open_table

PLAIN = r"""
    d <- data.frame(up = 1:5, down = 5:1, across = 2:-2, real = as.numeric(5:1), long = 3e9:(3e9 - 4),
        sorted = sort(c(2.5, 1, 9, 4, 3)), gaps = c(1L, NA, 3L, NA, 5L), ok = c(TRUE, NA, FALSE, TRUE, TRUE),
        text = c("a b", "Z\u00fcrich", NA, "what?\\?", "two\nlines"), far = c(1e300, -1e-300, Inf, NA, 1 / 3))
    d$latin <- iconv(d$text, "UTF-8", "latin1")
    d$spelled <- as.character(c(1e5, 0.1 + 0.2, 1 / 3, 1e-5, NA))
    d$counted <- as.character(c(100000L, NA, -3L, 123456L, 0L))
"""
WORKSPACE = """
    model <- glm(up ~ sorted, poisson, d); curve <- nls(up ~ a * sorted, d, list(a = 1))
    compiled <- compiler::cmpfun(function(x, ...) for (i in x) if (i) x[, 1] else switch(i, a = 1))
    base <- mean; primitive <- sum; special <- `if`; bytes <- as.raw(0:255); z <- 1i; huge <- 1:2e9
    loop <- new.env(); loop$self <- loop; delayedAssign("later", stop("never"), assign.env = loop)
    attached <- as.environment("package:stats"); pointer <- new("externalptr"); words <- expression(a + b)
    s4 <- setClass("Box", representation(x = "numeric"))(x = 1)
    outer <- function(x) sapply(x, function(y) y + 1); outer(1); outer(2); inner <- compiler::cmpfun(outer)
    account <- setRefClass("Account", fields = list(sum = "numeric"), methods = list(add = function() 1))$new()
    deep <- as.formula(paste("y ~", paste0("x", 1:1500, collapse = "+")))
    for (i in 1:2000) assign(paste0("v", i), i)
"""
FORMS = {
    "gzip.rds": "saveRDS(d, f)",
    "old.rds": "saveRDS(d, f, version = 2, compress = 'xz')",
    "ascii.rds": "saveRDS(d, f, ascii = TRUE)",
    "native.rds": "writeBin(serialize(d, NULL, xdr = FALSE), f)",
    "all.RData": "save(list = c(everything, 'd'), file = f)",
    "image.RData": "save.image(f)",
    "ascii.RData": "save(list = c(everything, 'd'), file = f, ascii = TRUE)",
    "hexadecimal.RData": "save(curve, z, d, file = f, ascii = NA, compress = 'bzip2')",
}


@pytest.fixture(scope="module")
def saved(rscript, tmp_path_factory):
    folder = tmp_path_factory.mktemp("r")
    saves = "".join(f"f <- '{name}'; {call}\n" for name, call in FORMS.items())
    truth = "writeLines(enc2utf8(c(d$spelled, d$counted)), 'spelled.txt')"
    rscript(folder, f"{PLAIN}{WORKSPACE}everything <- setdiff(ls(), 'd')\n{saves}{truth}")
    return folder


@pytest.mark.parametrize("name", FORMS)
def test_every_form_of_file_whatever_lies_beside_the_table(saved, name):
    table = open_table(saved / name)
    text = ["a b", "Zürich", "", "what?\\?", "two\nlines"]
    spelled = [line.replace("NA", "") for line in (saved / "spelled.txt").read_text().splitlines()]
    assert table.as_text()[["text", "latin", "spelled", "counted"]].T.to_numpy().tolist() == [
        text,
        text,
        spelled[:5],
        spelled[5:],
    ]
    frame = table.typed()
    numbers = {
        "up": [1, 2, 3, 4, 5],
        "down": [5, 4, 3, 2, 1],
        "across": [2, 1, 0, -1, -2],
        "real": [5, 4, 3, 2, 1],
        "long": 3 * 10**9 - np.arange(5),
        "sorted": [1, 2.5, 3, 4, 9],
        "gaps": [1, np.nan, 3, np.nan, 5],
        "far": [1e300, -1e-300, np.inf, np.nan, 1 / 3],
    }
    for column, values in numbers.items():
        np.testing.assert_allclose(frame[column], values, rtol=1e-15)
    assert frame["ok"].tolist() == [True, pd.NA, False, True, True]


def test_the_fields_of_a_posixlt_are_recycled(rscript, tmp_path):
    code = """
        x <- as.POSIXlt(c("2024-01-15 08:00", "2024-02-20 09:30", NA, "2024-03-09 10:00"), tz = "UTC")
        d <- data.frame(n = 1:4); d$first <- d$year <- d$hour <- x
        d$first$mday <- 1L; d$year$year <- c(100L, 101L); d$hour$hour <- 30L; saveRDS(d, "d.rds")
        for (own in d[-1]) writeLines(format(as.POSIXct(own), "%F %R"))
    """
    said = np.array(rscript(tmp_path, code).replace("NA", "").splitlines(), "datetime64[us]")
    np.testing.assert_array_equal(acu.read_table(tmp_path / "d.rds").iloc[:, 1:].to_numpy().T.ravel(), said)


def test_a_cut_file_is_never_read_in_part(saved, tmp_path):
    whole = gzip.decompress((saved / "gzip.rds").read_bytes())
    for length in range(6, len(whole), 7):
        (tmp_path / "cut.rds").write_bytes(whole[:length])
        with pytest.raises(acu.InputError, match="cut short"):
            open_table(tmp_path / "cut.rds")


def test_matrices_and_inner_tables_are_split_as_write_csv_splits_them(rscript, tmp_path):
    code = """
        d <- data.frame(age = c(40, 50, 75, 61)); d$z <- scale(d$age); d$curve <- poly(d$age, 2)
        d$m <- I(matrix(1:8, 4)); d$inner <- data.frame(a = 4:1, b = c(0.5, 1, 2, 3))
        d$means <- tapply(d$age, 1:4, mean); d$series <- ts(c(3, 1, 2, 9))
        write.csv(d, "d.csv", row.names = FALSE)
        d$os <- survival::Surv(c(5, 8, 2, 9), c(1, 0, 1, 0)); d$os_again <- d$age; names(d)[9] <- "age"
        saveRDS(d, "d.rds")
    """
    rscript(tmp_path, code, needs=["survival"])
    truth = pd.read_csv(tmp_path / "d.csv").assign(**{"os.time": [5, 8, 2, 9], "os.status": [1, 0, 1, 0]})
    frame = acu.read_table(tmp_path / "d.rds")
    assert "'age.1' is a further column called 'age'" in " ".join(frame.attrs["reading"]["notices"])
    pd.testing.assert_frame_equal(frame, truth.assign(**{"age.1": truth["age"]}))


def test_an_odd_column_is_named_only_where_it_is_used(rscript, tmp_path, run, recwarn):
    code = """
        d <- data.frame(x = rep(1:4, 10) / 2, t = rep(0:1, each = 20), y = rep(c(0, 1, 1, 0, 1), 8))
        d$doses <- rep(list(1:2, 3), 20); d$fits <- rep(list(mean), 40); d$z <- 1i * d$x
        d$one <- rep(list(1.5, NULL), 20); d$lab <- rep(c("<0.1", 1:19 / 10), 2)
        saveRDS(d, "d.rds")
    """
    rscript(tmp_path, code)
    frame = acu.read_table(tmp_path / "d.rds")
    assert not recwarn.list and not frame.attrs.get("reading", {}).get("notices")
    assert frame["doses"].tolist()[:2] == [[1, 2], [3]]
    np.testing.assert_array_equal(frame["one"][:2], [1.5, np.nan])
    rewards = np.column_stack([frame["x"] <= 1, frame["x"] > 1])
    for odd in ("doses", "fits", "z", "lab"):
        with pytest.raises(acu.InputError, match=f"Column '{odd}'.*--exclude"):
            acu.policy_tree(frame[["x", odd]], rewards, 1)
    rule = acu.policy_tree(frame[["x"]], rewards, 1)
    with pytest.raises(acu.InputError, match="Column 'x' cannot be read"):
        rule.predict(frame[["fits"]].set_axis(["x"], axis=1))
    rule.save(tmp_path / "rule.json")
    printed = run("predict", tmp_path / "rule.json", tmp_path / "d.rds")
    assert [line[-1] for line in printed.stdout.splitlines()[1:5]] == ["0", "0", "1", "1"]
    assert not printed.stderr


def test_dates_times_and_durations(rscript, tmp_path):
    code = """
        moments <- as.POSIXct(c("2024-07-01 08:15:30", "9999-12-31 00:00:00", NA), tz = "America/New_York")
        d <- data.frame(day = as.Date(c("1066-10-14", "9999-12-31", NA)), moment = moments, open = .Date(c(0, 1, Inf)))
        d$whole <- .Date(c(19000L, -1L, NA)); d$parts <- as.POSIXlt(moments, tz = "UTC")
        d$stay <- as.Date(c("2024-03-01", "2024-01-02", NA)) - as.Date("2024-01-01")
        d$clock <- hms::hms(c(29700, 129600, NA)); d$id <- bit64::as.integer64(c("9007199254740993", "1", "2"))
        d$month <- zoo::as.yearmon(c(2024 + 1 / 12, 1969 + 11 / 12, NA))
        saveRDS(d, "d.rds")
        writeLines(c(format(d$moment, "%Y-%m-%d %H:%M:%S", tz = "UTC"), format(d$whole), format(zoo::as.Date(d$month))))
    """
    said = rscript(tmp_path, code, needs=["hms", "bit64", "zoo"]).replace("NA", "").splitlines()
    table = open_table(tmp_path / "d.rds")
    frame = table.typed()
    dates = {
        "day": ["1066-10-14", "9999-12-31", ""],
        "moment": said[:3],
        "parts": said[:3],
        "open": ["1970-01-01", "1970-01-02", ""],
        "whole": said[3:6],
        "month": said[6:],
    }
    for name, texts in dates.items():
        np.testing.assert_array_equal(frame[name].to_numpy(), np.array(texts, dtype="datetime64[us]"))
    assert frame["clock"].tolist() == [pd.Timedelta(hours=8.25), pd.Timedelta(hours=36), pd.NaT]
    np.testing.assert_array_equal(frame["stay"], [60, 1, np.nan])
    assert frame["id"][0] == 2**53 + 1
    assert [note.headline.split("'")[1] for note in table.notes] == ["open", "stay"]
    assert "number of days" in str(table.notes[1])


def test_lubridate_and_data_table(rscript, tmp_path):
    code = """
        d <- data.table::data.table(day = data.table::as.IDate("2024-02-29"), at = data.table::as.ITime("08:15:00"))
        d <- as.data.frame(saved <- d); saveRDS(saved, "table.rds")
        d$period <- lubridate::period(days = 1, hours = 2, seconds = 3); d$duration <- lubridate::ddays(2)
        saveRDS(d, "d.rds"); cat(lubridate::period_to_seconds(d$period))
    """
    seconds = float(rscript(tmp_path, code, needs=["data.table", "lubridate"]))
    row = [
        pd.Timestamp("2024-02-29"),
        pd.Timedelta(hours=8.25),
        pd.Timedelta(seconds=seconds),
        pd.Timedelta(days=2),
    ]
    assert acu.read_table(tmp_path / "d.rds").iloc[0].tolist() == row
    assert acu.read_table(tmp_path / "table.rds").iloc[0].tolist() == row[:2]


def test_factors_value_labels_and_encodings(rscript, tmp_path):
    code = r"""
        d <- data.frame(f = addNA(factor(c("b", NA, "a"))), town = c("Z\xfcrich", "Bern", "Genf"))
        a <- haven::tagged_na("a"); d$tagged <- haven::labelled(c(2, a, 5), c(Low = 2, High = 5, Refused = a))
        d$spss <- haven::labelled_spss(c(1L, 9L, 98L), c(Yes = 1L, Refused = 9L), na_values = 9L, na_range = c(90, Inf))
        d$sex <- haven::labelled(c("M", "F", "M"), c(Male = "M", Female = "F"))
        d$old <- structure(c(2, 1, 2), value.labels = c(Two = "2", One = "1"))
        saveRDS(tibble::as_tibble(d), "d.rds")
    """
    rscript(tmp_path, code, needs=["haven"])
    table = open_table(tmp_path / "d.rds")
    frame = table.typed()
    assert frame.astype(object).fillna("").to_dict("list") == {
        "f": ["b", "", "a"],
        "town": ["Zürich", "Bern", "Genf"],
        "tagged": ["Low", "", "High"],
        "spss": ["Yes", "", ""],
        "sex": ["Male", "Female", "Male"],
        "old": ["Two", "One", "Two"],
    }
    assert frame.attrs["codes"]["tagged"] == {"Low": 2, "High": 5}
    assert "encoding=" in str(table.notes[0])
    assert open_table(tmp_path / "d.rds", ReadOptions(encoding="cp1251")).typed()["town"][
        0
    ] == b"Z\xfcrich".decode("cp1251")


def test_chron_and_nanotime_are_not_taken_for_numbers(rscript, tmp_path):
    code = 'saveRDS(data.frame(at = chron::chron(1:2), fine = nanotime::nanotime(1:2)), "d.rds")'
    rscript(tmp_path, code, needs=["chron", "nanotime"])
    for name in ("at", "fine"):
        with pytest.raises(acu.InputError, match=f"Column '{name}'"):
            acu.policy_tree(acu.read_table(tmp_path / "d.rds")[[name]], np.eye(2), 1)


def test_what_foreign_imports_reads_as_its_source_does(rscript, tmp_path):
    code = """
        stopifnot(file.copy(system.file("files", "electric.sav", package = "foreign"), "a.sav"))
        saveRDS(foreign::read.spss("a.sav", to.data.frame = TRUE, use.value.labels = FALSE), "a.rds")
    """
    rscript(tmp_path, code, needs=["foreign"])
    from_r, from_spss = (open_table(tmp_path / name).typed() for name in ("a.rds", "a.sav"))
    assert from_r.astype(object).fillna("").to_dict("list") == from_spss.astype(object).fillna("").to_dict(
        "list"
    )
    assert from_r.attrs["labels"] == from_spss.attrs["labels"]
