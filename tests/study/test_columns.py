"""Scales, flags, dates and times as text, and lazy frames, on their way into a study."""

import datetime
import re

import numpy as np
import pandas as pd
import pytest

import acupolicy as acu
from acupolicy.common.notes import warn
from acupolicy.study.columns import learn_encoding
from acupolicy.study.covariates import learn_covariates
from acupolicy.study.design import Design
from acupolicy.study.study import prepare_study

pyreadstat = pytest.importorskip("pyreadstat")
pl = pytest.importorskip("polars")

ROWS = 48
BASE = pd.DataFrame({"x": np.arange(ROWS) % 5 / 2, "t": np.arange(ROWS) % 2})
SCORES = np.resize([1, 2, 6, 6, 3], ROWS)
STEPS = np.arange(ROWS) * 7 % ROWS
LATE = STEPS >= 30


def outcome_of(frame, name="y", **arguments):
    study = prepare_study(frame, Design("t", name, **arguments))
    warn(*study.notes)
    return study.outcome.tolist()


def study_notes(frame, name="y", **arguments):
    return prepare_study(frame, Design("t", name, **arguments)).notes


def column_notes(values):
    return learn_covariates(pd.DataFrame({"when": values}), ["when"]).notes


def noticed(pattern, notes):
    return any(note.is_notice and re.search(pattern, str(note)) for note in notes)


def labelled(tmp_path, labels, kind="sav", values=SCORES, **options):
    write = getattr(pyreadstat, f"write_{kind}")
    write(BASE.assign(y=values), tmp_path / "a", variable_value_labels={"y": labels}, **options)
    return acu.read_table(tmp_path / "a")


@pytest.mark.filterwarnings("error::acupolicy.AcupolicyWarning")
@pytest.mark.parametrize(
    ("kind", "labels", "options"),
    [
        ("sav", {code: f"grade {code}" for code in range(7)}, {"variable_measure": {"y": "ordinal"}}),
        ("sav", {1: "Good", 2: "Good", 3: "Poor", 6: "Poor"}, {}),
        ("dta", {1: "None", 2: "Slight", 6: "Dead"}, {}),
    ],
)
def test_a_labelled_scale_counts_as_its_codes(tmp_path, kind, labels, options):
    frame = labelled(tmp_path, labels, kind, **options)
    assert outcome_of(frame, good="lower") == list(-SCORES)
    assert outcome_of(frame.rename(columns={"y": "z"})[3:], "z", good="higher") == list(SCORES[3:])
    assert outcome_of(frame[["x", "t"]], frame["y"], good="higher") == list(SCORES)
    assert not study_notes(frame, good="lower")


def test_the_command_uses_the_codes(tmp_path, run):
    labelled(tmp_path, {code: f"grade {code}" for code in range(7)}, variable_measure={"y": "ordinal"})
    BASE.assign(y=SCORES).to_csv(tmp_path / "a.csv", index=False)
    flags = ["--decisions", "t", "--treatment", "t", "--outcome", "y", "--good", "lower", "--propensity", 0.5]
    flags += ["--adjust", "all"]
    one, other = (
        run("evaluate", tmp_path / name, *flags, "--json", "--n-jobs", 1).stdout for name in ("a", "a.csv")
    )
    assert one == other


@pytest.mark.parametrize("ordered", [False, True])
@pytest.mark.parametrize("spell", [int, str])
def test_levels_that_are_numbers_count_as_those(ordered, spell):
    frame = BASE.assign(y=pd.Categorical(list(map(spell, SCORES)), ordered=ordered))
    assert outcome_of(frame, good="higher") == list(SCORES)


def test_labels_that_are_numbers_come_before_codes(tmp_path):
    frame = labelled(tmp_path, {1: "0", 2: "5", 3: "10", 6: "20"}, "dta")
    assert outcome_of(frame, good="higher")[:5] == [0, 5, 20, 20, 10]


def test_codes_that_are_digits_as_text(tmp_path):
    frame = labelled(tmp_path, {"1": "a", "2": "b", "3": "c", "6": "d"}, values=SCORES.astype(str))
    assert outcome_of(frame, good="higher") == list(SCORES)


def test_ranks_and_codes_for_no_answer_are_never_silent(tmp_path):
    frame = BASE.assign(y=pd.Categorical(SCORES, [6, 3, 2, 1], ordered=True))
    assert noticed("'y'.*count as 0 to 3", study_notes(frame, good="higher"))
    assert outcome_of(frame, good="higher")[:5] == [3, 2, 0, 0, 1]
    frame = labelled(tmp_path, {1: "Low", 2: "Fair", 3: "High", 6: "Refused"})
    with pytest.raises(acu.InputError, match=r"'Refused' counts as its code 6.*missing="):
        outcome_of(frame, good="higher")
    answered = acu.read_table(tmp_path / "a", missing="Refused")
    assert outcome_of(answered, good="higher", drop_incomplete=True) == list(SCORES[SCORES < 6])


@pytest.mark.parametrize("good", ["Well", "well", 1, "2"])
def test_a_binary_outcome_by_a_shared_label_or_by_a_code(tmp_path, good):
    frame = labelled(tmp_path, {1: "Well", 2: "Well", 3: "Ill", 6: "Ill"})
    assert outcome_of(frame, good=good) == list(SCORES <= 2)


@pytest.mark.parametrize("blank", ["", " ", None])
@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_a_flag_that_is_y_or_blank(blank, dtype):
    frame = BASE.assign(y=pd.Series(np.where(LATE, "Y", blank), dtype=dtype))
    for good, truth in (("", ~LATE), ("N", ~LATE), ("Y", LATE)):
        assert noticed("blank cells were read as 'N'", study_notes(frame, good=good, drop_incomplete=True))
        assert outcome_of(frame, good=good, drop_incomplete=True) == list(truth)
    flagged = frame.assign(t=frame["y"], y=BASE["t"])
    assert prepare_study(flagged, Design("t", "y", treated="Y", good=1)).arms.tolist() == list(LATE)


def test_blanks_beside_y_and_n_are_missing():
    with pytest.raises(acu.InputError, match="16 rows with no 'y'"):
        outcome_of(BASE.assign(y=np.resize(["Y", "N", ""], ROWS)), good="N")


DAYS = pd.Timestamp("2023-12-10") + pd.to_timedelta(STEPS, "D")
CLOCKS = pd.Timestamp("2024-01-01") + pd.to_timedelta(STEPS * 30, "min")
DATES = [DAYS.strftime(form) for form in ("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d%b%Y", "%Y-%m-%dT%H:%M")]
TIMES = [
    *(CLOCKS.strftime(form) for form in ("%H:%M", "%H:%M:%S", "%I:%M %p")),
    CLOCKS.time,
    CLOCKS - CLOCKS.min(),
    pd.Series((CLOCKS - CLOCKS.min()).to_pytimedelta(), dtype=object),
    (CLOCKS - CLOCKS.min()).astype(str),
]


def learn(values, **options):
    return acu.policy_tree(pd.DataFrame({"when": values}), np.column_stack([~LATE, LATE]), 1, **options)


@pytest.mark.parametrize("values", DATES)
def test_dates_as_text_are_ordered(values):
    rule = learn(values)
    assert rule.rules()["rule"][0] == "when <= 2024-01-08"
    for new in (*DATES, DAYS):
        assert rule.predict({"when": new}).tolist() == list(LATE)
    assert rule.predict({"when": ["9999-12-31", "0001-01-01"]}).tolist() == [1, 0]


@pytest.mark.parametrize("values", TIMES)
def test_times_of_every_type_are_hours(values):
    assert noticed("'when'.*hours", column_notes(values))
    rule = learn(values)
    assert rule.rules()["rule"][0] == "when <= 14.5"
    for new in TIMES:
        assert rule.predict({"when": new}).tolist() == list(LATE)
    assert noticed("'when'.*hours", rule.read({"when": ["36:00:00", "-0:30"]}).notes)
    assert rule.predict({"when": ["36:00:00", "-0:30"]}).tolist() == [1, 0]


def test_a_rule_on_times_decides_alike_from_any_file(tmp_path, run):
    learn(CLOCKS.time).save(tmp_path / "rule.json")
    frame = pd.DataFrame({"when": CLOCKS.time, "x": 1})
    pyreadstat.write_sav(frame, tmp_path / "a.sav")
    frame.to_csv(tmp_path / "a.csv", index=False)
    frame.to_parquet(tmp_path / "a.parquet")
    truth = [f"{time},1,{late:d}" for time, late in zip(CLOCKS.time, LATE.tolist(), strict=True)]
    for name in ("a.sav", "a.csv", "a.parquet"):
        assert run("predict", tmp_path / "rule.json", tmp_path / name).stdout.splitlines()[1:] == truth


@pytest.mark.parametrize("pair", [("01/02/2024", "03/04/2024"), ("2024-01-31", "2024-02-30")])
def test_text_that_has_no_one_reading_is_refused_unless_it_is_a_category(pair):
    with pytest.raises(acu.InputError, match=r"'when' looks like dates.*pd.to_datetime"):
        learn(np.where(LATE, *pair))
    assert learn(pd.Categorical(np.where(LATE, *pair))).columns[0].kind == "category"


def test_the_advice_on_such_text_can_be_followed():
    values = np.where(LATE, "01/02/2024", "03/04/2024")
    with pytest.raises(acu.InputError) as refusal:
        learn(values)
    advised = {"accept": "coding"} if "accept=" in str(refusal.value) else {}
    assert learn(values if advised else pd.Categorical(values), **advised).columns[0].kind == "category"


@pytest.mark.filterwarnings("error::acupolicy.AcupolicyWarning")
def test_what_must_stay_labels(tmp_path):
    assert learn(np.where(LATE, "1:40", "1:20")).columns[0].kind == "category"
    assert not column_notes(np.where(LATE, "1:40", "1:20"))
    pd.DataFrame({"when": np.where(LATE, "2024-01-31", "2024-02-29")}).to_csv(tmp_path / "a.csv", index=False)
    assert learn(acu.read_table(tmp_path / "a.csv", categorical="when")["when"]).columns[0].kind == "category"


def test_a_rule_on_times_takes_a_time_that_looks_like_a_dilution():
    assert learn(CLOCKS.time).predict({"when": ["1:20"]}).tolist() == [0]


def test_numbers_that_have_lost_the_difference_between_labels_are_refused():
    with pytest.raises(acu.InputError, match=r"'1.10' in it is taken for '1.1'"):
        learn(np.where(LATE, "1.1", "1.10")).predict({"when": [1.1]})


@pytest.mark.parametrize(
    "cells",
    [
        ["0.5", "0.50", "1", "1.0"],
        [f"{i / 100:.2f}" for i in range(200)] + ["1.1"],
        [f"{i / 10:.{digits}f}" for i in range(6, 18) for digits in (1, 2)],
    ],
)
def test_a_measurement_with_two_spellings_stays_a_number(cells):
    column, values, _ = learn_encoding("dose", pd.Series(cells * 3))
    assert column.kind == "number" and values.tolist() == list(map(float, cells * 3))


def test_a_duration_is_no_weight():
    with pytest.raises(acu.InputError, match="Choose a unit"):
        outcome_of(BASE.assign(y=LATE, w=datetime.timedelta(days=1)), good=1, sample_weight="w")


def test_lazy_frames_wherever_a_frame_is_taken():
    data = pl.DataFrame(
        {"x": STEPS / 3, "t": BASE["t"], "y": BASE["t"] == LATE, "odd": [{"a": 1, "b": "c"}] * ROWS}
    )
    rewards = pl.DataFrame({"wait": ~LATE, "act": LATE})

    def results(form):
        X, options = form(data.select("x")), {"propensity": 0.5, "outcome_learner": "stumps", "n_jobs": 1}
        scores = acu.double_robust_scores(
            form(data), "t", form(data.select("y")), good=1, exclude=["y", "odd"], **options
        )
        rule = acu.policy_tree(X, form(rewards), 1)
        model = acu.MinimaxPolicy(depth=1, heldout=0, n_jobs=1).fit(X, scores=scores)
        figures = acu.compare_policies(rule, "t", scores, form(data))
        found = [rule.predict(X), rule.apply(X), model.predict(X), figures["estimate"]]
        return np.concatenate(found)

    np.testing.assert_array_equal(results(pl.DataFrame.lazy), results(pl.DataFrame.clone))
