"""One trial in the forms that survival data take. Each must be read as the plain one is."""

import datetime
import json

import numpy as np
import pandas as pd
import pytest

import acupolicy as acu
from acupolicy.steps.scores import checked_study
from acupolicy.study.design import Design

pytestmark = pytest.mark.filterwarnings("ignore::acupolicy.AcupolicyWarning")
ROLES = {"treatment": "arm", "outcome": "died", "time": "days", "horizon": 365, "good": 0}


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    death, contact = np.ceil(rng.exponential(600, 400)), np.minimum(rng.integers(30, 1500, 400), 730)
    death[:20], contact[10:40] = 365, 365
    frame = pd.DataFrame({"age": rng.normal(60, 9, 400), "arm": rng.integers(0, 2, 400)})
    return frame.assign(days=np.minimum(death, contact), died=(death <= contact) * 1)


def read(frame, **changes):
    study = checked_study(frame, Design(**ROLES | changes), None)
    return study, study.notes


def assert_alike(study, data):
    plain = read(data)[0]
    np.testing.assert_array_equal(study.outcome, plain.outcome)
    np.testing.assert_array_equal(study.covariates.values, plain.covariates.values)


@pytest.mark.parametrize(
    ("convert", "horizon"),
    [
        (lambda days: (days / 365 * 0.6).astype("float32"), 0.6),
        (lambda days: (days / 365 * 0.7).astype("float32"), 0.7),
        (lambda days: days / 365 * 3 * 0.2, 0.6),
        (lambda days: days / 365 * 0.6, 3 * 0.2),
        (lambda days: days / 365 * 0.7, np.float32(0.7)),
        (lambda days: days / 365.25, 1),
        (lambda days: (days / 30.4375).astype("float32"), 12),
        (lambda days: pd.to_timedelta(days, "D"), pd.Timedelta(days=365)),
        (lambda days: pd.to_timedelta(days, "D").astype(object), np.timedelta64(8760, "h")),
        (lambda days: pd.to_timedelta(days, "D").astype(str), datetime.timedelta(365)),
        (lambda days: pd.to_timedelta(days, "D"), "1 year"),
    ],
)
def test_times_in_any_unit_and_precision(data, convert, horizon):
    study, notes = read(data.assign(days=convert(data["days"])), horizon=horizon)
    assert_alike(study, data)
    assert not notes


def test_events_heaped_just_after_the_horizon_are_refused(data):
    with pytest.raises(acu.InputError, match="just after the horizon 364"):
        read(data, horizon=364)


@pytest.mark.parametrize("horizon", ["365 days", "a year", np.timedelta64(5)])
def test_a_horizon_must_be_like_the_times(data, horizon):
    with pytest.raises(acu.InputError, match="duration"):
        read(data, horizon=horizon)


@pytest.mark.parametrize("fields", [[("cens", bool), ("t", float)], [("t", int), ("dead", int)]])
def test_scikit_survivals_outcome(data, fields):
    outcome = np.zeros(400, fields)
    for name, _ in fields:
        outcome[name] = data["days" if name == "t" else "died"]
    X = data[["age", "arm"]].set_axis(np.arange(400) + 7)
    assert_alike(read(X, outcome=outcome, time=None)[0], data)
    with pytest.raises(acu.InputError, match="needs a horizon"):
        read(X, outcome=outcome, time=None, horizon=None)


@pytest.mark.parametrize("name", ["alive", "vivant", "CNSR", "recovered"])
def test_where_1_is_good_the_event_must_be_named(data, name):
    flipped = data.assign(**{name: 1 - data["died"]}).drop(columns="died")
    with pytest.raises(acu.InputError, match="which label marks the event"):
        read(flipped, outcome=name, good=1)
    assert_alike(read(flipped, outcome=name, good=1, event=0)[0], data)


@pytest.mark.parametrize("labels", [["alive", "dead"], [1, 2]])
def test_so_must_it_among_other_labels(data, labels):
    spelled = data.assign(died=np.array(labels)[data["died"]])
    with pytest.raises(acu.InputError, match="--event"):
        read(spelled, good=labels[0])
    assert_alike(read(spelled, good=labels[0], event=labels[1])[0], data)


def test_good_is_required_for_a_column_and_a_bare_event_is_bad(data):
    with pytest.raises(acu.InputError, match="--good"):
        read(data, good=None)
    assert_alike(read(data.drop(columns="died"), outcome=data["died"].to_numpy(), good=None)[0], data)


@pytest.mark.parametrize("event", [None, 1])
def test_the_times_show_which_label_is_no_event(data, event):
    with pytest.raises(acu.InputError, match="followed to the very end have died = 1"):
        read(data.assign(died=1 - data["died"]), event=event)


@pytest.fixture(scope="module")
def intervals(data):
    rows = data.assign(who=data.index).loc[data.index.repeat(np.ceil(data["days"] / 200).astype(int))]
    step = rows.groupby("who").cumcount()
    stop = np.minimum(200 * (step + 1), rows["days"])
    rows = rows.assign(died=rows["died"] * (stop == rows["days"]), days=stop, age=rows["age"] + step)
    return rows.assign(tstart=200 * step).reset_index(drop=True)


@pytest.mark.parametrize(("dropped", "clusters"), [([], "who"), ([], None), (["who"], None)])
def test_start_stop_rows_are_joined(data, intervals, dropped, clusters):
    rows = intervals.drop(columns=dropped)
    rows = rows.sample(frac=1, random_state=0) if clusters else rows
    study = read(rows, start="tstart", clusters=clusters)[0]
    order, plain = np.argsort(rows.index[study.rows]), read(data)[0]
    np.testing.assert_array_equal(study.outcome[order], plain.outcome)
    np.testing.assert_array_equal(study.covariates.values[order], plain.covariates.values)
    assert study.clusters is None


@pytest.mark.parametrize(
    ("dropped", "clusters", "shuffled"),
    [
        ([], "who", True),
        ([], None, True),
        (["who"], None, False),
        (["tstart"], "who", True),
        (["tstart"], None, True),
    ],
)
def test_start_stop_rows_are_refused_unless_they_are_declared(intervals, dropped, clusters, shuffled):
    rows = intervals.drop(columns=dropped)
    with pytest.raises(acu.InputError, match="start="):
        read(rows.sample(frac=1, random_state=0) if shuffled else rows, clusters=clusters)


def test_start_stop_rows_that_cannot_be_joined(intervals):
    with pytest.raises(acu.InputError, match="changes from one interval to the next"):
        read(intervals.assign(arm=intervals["arm"] * (intervals["tstart"] > 0)), start="tstart")
    with pytest.raises(acu.InputError, match="Late entry"):
        read(intervals.drop(index=intervals["tstart"].gt(0).idxmax() - 1), start="tstart", clusters="who")
    with pytest.raises(acu.InputError, match="together and in order"):
        read(intervals.drop(columns="who").sample(frac=1, random_state=0), start="tstart")


def test_durations_on_the_command_line(data, run, tmp_path):
    file, rule = tmp_path / "trial.csv", tmp_path / "rule.json"
    data.assign(days=pd.to_timedelta(data["days"], "D")).to_csv(file, index=False)
    flags = (
        "--treatment arm --outcome died --good 0 --time days --horizon 365d --adjust all --heldout 0 --json"
    )
    fitted = json.loads(run("fit", file, *flags.split(), "--out", rule).stdout)
    assert fitted["ate"]["estimate"] == pytest.approx(acu.double_robust_scores(data, **ROLES).ate().estimate)
    assert json.loads(run("evaluate", rule, file, "--json").stdout)["ate"] == pytest.approx(fitted["ate"])


def test_a_rule_saves_a_duration_as_its_horizon(data, tmp_path):
    timed = data.assign(days=pd.to_timedelta(data["days"], "D"))
    model = acu.MinimaxPolicy(depth=1, heldout=0).fit(timed, **ROLES | {"horizon": pd.Timedelta(weeks=50)})
    model.policy_.save(tmp_path / "rule.json")
    assert acu.load_policy(tmp_path / "rule.json").design.horizon == "350 days"
    assert "350 days" in json.dumps(model.summary().to_dict())
