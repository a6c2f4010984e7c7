"""The SQL of every class of rule against `predict`, on three databases and the column types that people have."""

import contextlib
import itertools
import re
import sqlite3
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest

import acupolicy as acu
from acupolicy.rules.dialects import DIALECTS
from acupolicy.rules.learning.linear import LinearLearner
from databases import Database
from small_rules import encoded, threshold_rule, tree_learner

pytestmark = pytest.mark.filterwarnings("ignore::acupolicy.AcupolicyWarning")

NAME = 'the "v" `{x}`\n-- ;'
SINGLE, DOUBLE = "FLOAT4", "DOUBLE PRECISION"
DECIMALS = ["-2.9", "-0.7", "0", "0.1", "0.7", "2.9", "10", "64.05"]
LONG = [repr(value) for value in (-1 / 3, 1e-7 / 3, 2 / 3, 70 / 1.83**2, 1e4 / 7)]
CODES = ["7", "10", "100", "701"]
WORDS = ["Coma", "O'Neil \\N", "two\nlines", "Ödem", "3", "nan"]
DAYS = ["1969-12-30", "1969-12-31", "2020-01-31", "2020-02-01"]
TIMES = [
    "1969-12-31 23:59:59.500000",
    "2020-01-31 00:00:00",
    "2020-01-31 10:00:00",
    "2020-01-31 10:00:00.000001",
]
TIMES += ["2020-01-31 23:59:59.999900"]
LATE = [f"{day} {time}" for day in DAYS for time in ("00:00:00", "23:59:59.999999")]
ZONED = ["2020-01-31 23:30:00-01:00", "2020-02-01 00:30:00+01:00", "2020-01-31T11:00:00+01:00"]
ZONED += ["2020-01-31T10:00:00.000001Z", "2020-01-31 00:00:00+00:00"]


@dataclass
class Stored:
    """Training values, and cells in a column of some type. ``means`` is what they are in Python, if not that text."""

    trained: object
    kind: str
    cells: list
    means: object = None
    standard: bool = True


def floats(texts, dtype=float):
    return np.array([float(text or "nan") for text in texts]).astype(dtype)


def numbers(trained, kind, cells):
    return Stored(trained, kind, cells, floats(cells))


def moments(texts):
    return pd.to_datetime(texts, format="ISO8601")


def widened(texts):
    return [repr(value) for value in floats(texts, "float32").tolist()]


STORED = {
    **{
        f"{learned} {name} in {kind}": numbers(floats(texts, learned), kind, [*texts, "NaN"])
        for name, texts in (("decimals", DECIMALS), ("long numbers", LONG))
        for learned in ("float32", "float64")
        for kind in (SINGLE, DOUBLE)
    },
    "single in double": Stored(floats(DECIMALS), DOUBLE, widened(DECIMALS), floats(DECIMALS)),
    "last bit": numbers(floats(["0.3", "0.30000000000000004"]), DOUBLE, ["0.3", "0.30000000000000004"]),
    "infinite": numbers(floats(DECIMALS), DOUBLE, ["1e308", "-1e308", "1e-300"]),
    "numeric": numbers(floats(DECIMALS), "NUMERIC(12, 4)", [*DECIMALS, "2.9001", "0.6999"]),
    "single in numeric": numbers(floats(DECIMALS, "float32"), "NUMERIC(12, 4)", DECIMALS),
    "integers": numbers([1, 2, 2**24 + 1, 2**24 + 2], "BIGINT", ["1", "2", "16777217", "16777218"]),
    "numbers as text": numbers(floats(DECIMALS), "TEXT", [*DECIMALS, " 9 ", "1e1", "", "NaN"]),
    "numerals": numbers(floats(DECIMALS), "TEXT", ["+3", ".5", "-.8", "5.", "1E-05", "2.5e+1", "007", "180"]),
    "placeholders": Stored(floats(DECIMALS), "TEXT", ["-3", "70", "NA", ".", "N/A", "NULL", "\\N", "  "]),
    "0/1 as text": Stored([0, 1], "TEXT", ["0", "1", "1.0", "true", "FALSE", ""], [0, 1, 1, 1, 0, None]),
    "booleans": Stored([False, True], "BOOLEAN", ["false", "true"]),
    "booleans as integers": Stored([False, True], "SMALLINT", ["0", "1"]),
    "booleans as doubles": numbers([False, True], DOUBLE, ["0", "1", "NaN"]),
    "booleans as numeric": numbers([False, True], "NUMERIC(3, 2)", ["0", "1"]),
    "booleans as text": Stored([False, True], "TEXT", ["false", "TRUE", " True", "0", "1", ""]),
    "0/1": numbers([0, 1], "INTEGER", ["0", "1", "2"]),
    "0/1 as booleans": Stored([0, 1], "BOOLEAN", ["false", "true"], [False, True]),
    "codes as integers": Stored(pd.Categorical(CODES), "INTEGER", [*CODES, "1", "70"]),
    "codes as doubles": numbers(pd.Categorical(CODES), DOUBLE, [*CODES, "7.5", "NaN"]),
    "codes as numeric": numbers(pd.Categorical(CODES), "NUMERIC(8, 2)", [*CODES, "70", "0"]),
    "codes as text": Stored(pd.Categorical(CODES), "TEXT", [*CODES, " 7", "10.0", "007", "new", ""]),
    "padded codes": Stored(
        pd.Categorical(["007", "7", "1.10", "1.1"]), "TEXT", ["007", "7", "07", "1.10", "1.1"]
    ),
    "some codes as integers": Stored(pd.Categorical(["1", "2", "3+"]), "INTEGER", ["1", "2", "3"]),
    "scale": numbers(pd.Categorical([0.5, 1, 10], ordered=True), "NUMERIC(8, 2)", ["0.5", "1", "10", "5"]),
    "words": Stored(WORDS, "TEXT", [*WORDS, " COMA ", "ödem", "ÖDEM", "3.0", "new", "", " "]),
    "padded words": Stored(["a", "b", "c"], "CHAR(8)", ["a", "B", "c"]),
    "words with tabs": Stored(["a", "b", "c"], "TEXT", ["a\r", "\tb", "c\xa0", "\t"], standard=False),
    "long words": Stored(["a" * 300, "a" * 301, "b"], "TEXT", ["a" * 300, "a" * 301, "a" * 302]),
    "case matters": Stored(pd.Categorical(["Ab", "aB", "c"]), "TEXT", ["Ab", "aB", "AB", "ab", "C"]),
    "ordered": Stored(pd.Categorical(WORDS[:4], WORDS[:4], ordered=True), "TEXT", [*WORDS, "coma", ""]),
    "dates": Stored(moments(DAYS), "DATE", DAYS),
    "dates as timestamps": Stored(moments(DAYS), "TIMESTAMP", LATE),
    "dates as text": Stored(moments(DAYS), "TEXT", [*DAYS, *LATE, "2020-01-31T23:00:00", ""]),
    "dates with zones": Stored(moments(DAYS), "TIMESTAMPTZ", ZONED, standard=False),
    "times": Stored(moments(TIMES), "TIMESTAMP", [*TIMES, "2020-01-31 10:00:00.000000"]),
    "times as dates": Stored(moments(TIMES), "DATE", DAYS),
    "times as text": Stored(moments(TIMES), "TEXT", [*(t.replace(" ", "T") for t in TIMES), ""]),
    "short times as text": Stored(
        moments(TIMES), "TEXT", ["1969-12-31 23:59:59.5", " 2020-01-31 ", "2020-01-31 10:00:00", "2020-02-01"]
    ),
    "times in UTC as text": Stored(
        moments(TIMES), "TEXT", [time + zone for time in TIMES for zone in ("Z", "+00:00")]
    ),
    "dates with placeholders": Stored(moments(DAYS), "TEXT", [*DAYS, "NA"], [*DAYS, None]),
    "times with zones": Stored(moments(TIMES), "TIMESTAMPTZ", ZONED, standard=False),
    "times with zones as text": Stored(moments(TIMES), "TEXT", ZONED, standard=False),
}


def rules_on(values):
    """Rules of every class that between them cut at each value, with missing values on either side."""
    X = pd.DataFrame({NAME: pd.Series(values).reindex(range(len(values) + 1))})
    covariates, rules = encoded(X), []
    is_ordered, codes = covariates.columns[0].kind != "category", covariates[NAME][:-1]
    learners = [tree_learner(covariates, 1, rounded) for rounded in (False, True)]
    learners = [*learners[: 1 + (covariates.columns[0].kind == "number")], LinearLearner(covariates)]
    grouped = encoded(pd.concat([X, X], ignore_index=True).assign(age=np.repeat([40, 60], len(X))))
    for k, (code, gap) in enumerate(itertools.product(codes, (-1.0, 1.0))):
        reward = np.r_[np.where(codes <= code if is_ordered else codes == code, 1.0, -1.0), gap] * (-1) ** (
            k // 2
        )
        rules += [learner.fit(reward) for learner in learners]
        rules += [threshold_rule(covariates, reward)] if is_ordered else []
    for sign in (1, -1):
        reward = sign * (-1.0) ** np.arange(len(X))
        rules.append(threshold_rule(grouped, np.r_[reward, -np.ones(len(X))], covariate="age", by=NAME))
    return rules


@pytest.fixture(scope="session")
def learned():
    """Each set of rules is learned once, for all databases."""
    found = {}

    def rules(values):
        key = repr(pd.Series(values).tolist()), repr(pd.Series(values).dtype)
        if key not in found:
            found[key] = rules_on(values)
        return found[key]

    return rules


def decided_without_empty_text(stored, expressions):
    """Under Oracle's rule that empty text is NULL, in the cells and in what each function of text returns."""
    trims = {"TRIM": str.strip, "LTRIM": str.lstrip, "RTRIM": str.rstrip}
    connection = sqlite3.connect(":memory:")
    for name, trim in trims.items():
        connection.create_function(name, -1, lambda text, of=" ", trim=trim: trim(text or "", of) or None)
    connection.create_function("SUBSTR", -1, lambda text, at, n=None: (text or "")[at - 1 :][:n] or None)
    # There, NULL joins other text as empty text does.
    expressions = [
        re.sub(r"'#' \|\| (.*?) IN \('#'", r"'#' || COALESCE(\1, '') IN ('#'", e, flags=re.S)
        for e in expressions
    ]
    with contextlib.closing(connection):
        oracle = Database("sqlite", lambda *texts: [connection.execute(t).fetchall() for t in texts][-1])
        cells = [cell or None for cell in (*stored.cells, None)]
        oracle.load({NAME: (stored.kind, cells), "age": ("INTEGER", ["40"] * len(cells))})
        return oracle.decide(expressions)


def needs_dialect(rule):
    return str(rule).startswith("Linear") and any(column.kind.startswith("date") for column in rule.columns)


@pytest.mark.slow
@pytest.mark.parametrize("name", STORED)
def test_sql_equals_predict_on_each_type_of_column(database, learned, name):
    stored = STORED[name]
    if database.name == "sqlite" and stored.kind == "BOOLEAN":  # It has none, and keeps them as 0 and 1.
        stored = replace(stored, cells=["0", "1"])
    means = pd.Series(stored.cells if stored.means is None else stored.means)
    X = pd.DataFrame({NAME: means.reindex(range(len(means) + 1)), "age": 40})
    database.load({NAME: (stored.kind, [*stored.cells, None]), "age": ("INTEGER", ["40"] * len(X))})
    rules = learned(stored.trained)
    portable = [rule for rule in rules if not needs_dialect(rule)] * stored.standard
    # SQL makes no checks, so most cells stray on purpose. The study's own values need no leave.
    accept = None if means.equals(pd.Series(stored.trained)) else ["labels", "range"]
    expected = [rule.predict(X, accept=accept).tolist() for rule in rules + portable]
    assert len(set(map(tuple, expected))) > 2
    standard = [rule.to_sql() for rule in portable]
    assert database.decide([rule.to_sql(database.name) for rule in rules] + standard) == expected
    if database.name == "sqlite" and standard:
        assert "''" not in re.findall(r"'(?:[^']|'')*'", "".join(standard))
        assert decided_without_empty_text(stored, standard) == expected[len(rules) :]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_sql_equals_predict_for_rules_on_many_columns(database, seed):
    rng, n = np.random.default_rng(seed), 120
    kinds = {
        "dose": SINGLE,
        "bmi": DOUBLE,
        "ward": "TEXT",
        "site": "INTEGER",
        "smoker": "BOOLEAN",
        "day": "DATE",
    }
    choices = [DECIMALS, LONG, WORDS, CODES, ["0", "1"], DAYS]
    cells = {
        name: [None if rng.random() < 0.1 else str(text) for text in rng.choice(texts, n)]
        for name, texts in zip(kinds, choices, strict=True)
    }
    X = pd.DataFrame(cells).assign(
        dose=floats(cells["dose"]), bmi=floats(cells["bmi"]), day=moments(cells["day"])
    )
    X["smoker"] = pd.array(floats(cells["smoker"])).astype("boolean")
    covariates, reward = encoded(X[:80]), rng.normal(size=80)
    rules = [
        acu.policy_tree(X[:80], rng.normal(size=(80, 3)), 3, n_jobs=1),
        tree_learner(covariates, 3, rounded=True).fit(reward),
        *(threshold_rule(covariates, reward, by=by) for by in kinds),
        LinearLearner(covariates.select(covariates.names[:-1])).fit(reward),
        LinearLearner(covariates).fit(reward),
    ]
    database.load({name: (kinds[name], cells[name]) for name in kinds})
    expected = [rule.predict(X).tolist() for rule in rules]
    assert database.decide([rule.to_sql(database.name) for rule in rules]) == expected
    assert database.decide([rule.to_sql() for rule in rules[:-1]]) == expected[:-1]


def test_infinity_is_a_number_and_nan_is_missing(database):
    tree = acu.policy_tree({"v": [1, 2, np.nan]}, np.eye(2)[[0, 1, 0]], 1, n_jobs=1)
    infinity = "9e999" if database.name == "sqlite" else "Infinity"
    kind = "NUMERIC" if database.name == "postgresql" else DOUBLE
    database.load({"v": (kind, [infinity, f"-{infinity}", "NaN"])})
    assert tree.predict({"v": [np.inf, -np.inf, np.nan]}, accept=["range"]).tolist() == [1, 0, 0]
    assert database.decide([tree.to_sql(), tree.to_sql(database.name)]) == [[1, 0, 0]] * 2


def test_enumerated_types(database):
    tree = acu.policy_tree({"v": ["a", "b", "c"]}, np.eye(2)[[0, 1, 0]], 1, n_jobs=1)
    if database.name != "sqlite":
        database.execute("CREATE TYPE ward AS ENUM ('c', 'b', 'a')")
    database.load({"v": ("ward", ["a", "b", "c"])})
    assert database.decide([tree.to_sql(), tree.to_sql(database.name)]) == [[0, 1, 0]] * 2


def test_sqlite_is_made_to_refuse_an_absent_column():
    connection = sqlite3.connect(":memory:")
    tree = acu.policy_tree({"v": [1, 2]}, np.eye(2), 1, n_jobs=1)
    with pytest.raises(sqlite3.OperationalError, match="no such column: v"):
        connection.execute(f"SELECT {tree.to_sql('sqlite')} FROM (SELECT 1 AS other)")
    connection.close()


KINDS = {
    "numbers": [1.5, 2.5, 3.5],
    "0/1": [0, 1],
    "booleans": [False, True],
    "words": ["a", "b", "c"],
    "ordered": pd.Categorical(["a", "b", "c"], ordered=True),
    "codes": pd.Categorical(CODES),
    "dates": moments(DAYS),
}


@pytest.mark.parametrize("name", ["v", "Na", " it's ", "e5"])
@pytest.mark.parametrize("kind", KINDS)
def test_an_absent_column_is_an_error_in_standard_sql(database, kind, name):
    X = pd.DataFrame({name: KINDS[kind]})
    covariates, reward = encoded(X), np.where(X.index == 0, 1.0, -1.0)
    rules = [tree_learner(covariates).fit(reward), LinearLearner(covariates).fit(reward)]
    rules += [] if kind in ("words", "codes") else [threshold_rule(covariates, reward)]
    database.load({"other": ("INTEGER", ["1"])})
    for rule in (rule for rule in rules if not needs_dialect(rule)):
        with pytest.raises(database.error, match=r"ESCAPE|not found|does not exist"):
            database.decide([rule.to_sql()])


def test_a_label_may_be_the_name_of_its_column(database):
    tree = acu.policy_tree({"smoker": ["smoker", "never", "former"]}, np.eye(2)[[1, 0, 0]], 1, n_jobs=1)
    database.load({"smoker": ("TEXT", ["smoker", "never", "former"])})
    assert database.decide([tree.to_sql()]) == [[1, 0, 0]]


@pytest.mark.parametrize(
    ("kind", "cell"),
    [
        *(("numbers", cell) for cell in ("high", "1,200", "<5", "10-20", "12 mg", "9\t", "e5")),
        *(("dates", cell) for cell in ("31/01/2020", "1580428800", "2020-01-31 23:30:00-01:00")),
    ],
)
def test_standard_sql_stops_at_text_that_it_cannot_read(database, kind, cell):
    tree = acu.policy_tree({"v": KINDS[kind][:2]}, np.eye(2), 1, n_jobs=1)
    database.load({"v": ("TEXT", [cell])})
    with pytest.raises(database.error, match=r"(?i)escape (expression|string)"):
        database.decide([tree.to_sql()])


def test_standard_sql_stops_at_a_time_in_another_zone(database):
    tree = acu.policy_tree({"v": moments(DAYS[2:])}, np.eye(2), 1, n_jobs=1)
    database.load({"v": ("TIMESTAMPTZ", ZONED)})
    with pytest.raises(database.error, match=r"(?i)escape (expression|string)"):
        database.decide([tree.to_sql()])


@pytest.mark.parametrize("kind", ["TIMESTAMP_S", "TIMESTAMP_MS", "TIMESTAMP_NS"])
def test_times_of_other_precisions(database, kind):
    tree = acu.policy_tree({"v": moments(DAYS[2:])}, np.eye(2), 1, n_jobs=1)
    cells = ["2020-01-31 23:59:59", "2020-02-01 00:00:00"]
    database.load({"v": (kind if database.name == "duckdb" else "TIMESTAMP(0)", cells)})
    assert database.decide([tree.to_sql(), tree.to_sql(database.name)]) == [[0, 1]] * 2


def test_what_sql_cannot_say_is_an_error():
    rule = LinearLearner(encoded(pd.DataFrame({"day": moments(DAYS)}))).fit(np.array([-1.0, -1, 1, 1]))
    with pytest.raises(acu.InputError, match=r"dates in 'day'.*--dialect"):
        rule.to_sql()
    with pytest.raises(acu.InputError, match=r"Unknown dialect 'postgres'.*postgresql"):
        rule.to_sql("postgres")


def test_the_command_exports_every_class_in_every_dialect(run, tmp_path):
    covariates, reward = encoded(pd.DataFrame({"v": [0.1, 2.9, 3.0]})), np.array([1.0, 1, -1])
    tree, path = tree_learner(covariates).fit(reward), tmp_path / "rule.json"
    for rule in (tree, threshold_rule(covariates, reward), LinearLearner(covariates).fit(reward)):
        rule.save(path)
        for dialect in DIALECTS:
            assert run("export", path, "--format", "sql", "--dialect", dialect).stdout == rule.to_sql(dialect)
    assert "Add --format sql" in run("export", path, "--dialect", "sqlite", status=2).stderr
