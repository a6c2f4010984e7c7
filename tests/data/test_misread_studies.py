"""Studies that could be misread in silence: each gets the right answer or a doubt, and its sound likeness neither."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import acupolicy as acu
from acupolicy.common.notes import collecting
from acupolicy.common.sampling import sample_rows
from acupolicy.data.design import Design
from acupolicy.data.missing_codes import missing_code_notes
from acupolicy.data.study import prepare_study

pytestmark = pytest.mark.filterwarnings("ignore::acupolicy.AcupolicyWarning")


@pytest.fixture
def rng():
    return np.random.default_rng(11)


def people(rng, n=500):
    age, sex, bmi = rng.normal(60, 12, n).round(), rng.integers(0, 2, n), rng.normal(27, 4, n).round(1)
    return pd.DataFrame(
        {"age": age, "sex": sex, "bmi": bmi, "d": rng.integers(0, 2, n), "y": rng.integers(0, 2, n)}
    )


def with_labs(rng, data):
    return data.assign(**{f"lab{j}": rng.normal(size=len(data)).round(2) for j in range(4)})


def read(data, kind, features=None, **design):
    with collecting() as notes:
        study = prepare_study(data, Design("d", "y", **design), features)
    return study, [note for note in notes if note.kind == kind]


def scored(data, kind, **options):
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        scores = acu.double_robust_scores(data, "d", "y", n_jobs=1, **options)
    return scores, [own.message.note for own in heard if own.message.note.kind == kind]


def imputed(rng, data):
    gaps = {name: rng.random(len(data)) < 0.2 for name in data.filter(regex="lab|bmi")}
    drawn = [
        {name: data[name].mask(own, rng.permutation(data[name])) for name, own in gaps.items()}
        for _ in range(4)
    ]
    return pd.concat([data.assign(**own, copy=m) for m, own in enumerate(drawn)])


def visits(rng, data):
    rows = data.loc[data.index.repeat(rng.geometric(0.5, len(data)))]
    return rows.assign(pulse=rng.normal(70, 10, len(rows)).round(), y=rng.integers(0, 2, len(rows)))


REPEATED = {
    "twice": lambda rng, data: pd.concat([data, data]),
    "a third twice": lambda rng, data: pd.concat([data, data[:170]]),
    "two eyes": lambda rng, data: pd.concat(
        [data.assign(eye="L"), data.assign(eye="R", y=rng.permutation(data["y"]))]
    ),
    "crossover": lambda rng, data: pd.concat([data.assign(period=1), data.assign(period=2, d=1 - data["d"])]),
    "imputed": lambda rng, data: imputed(rng, with_labs(rng, data)),
    "visits": lambda rng, data: visits(rng, with_labs(rng, data)),
}


@pytest.mark.parametrize("form", REPEATED)
def test_rows_that_repeat_are_doubted(rng, form):
    data = REPEATED[form](rng, people(rng)).sample(frac=1, random_state=0)
    (note,) = read(data.reset_index(drop=True), "repeats")[1]
    assert note.doubt and "clusters=" in note.advice
    assert not read(data, "repeats", clusters=data.index)[1]


@pytest.mark.parametrize("form", REPEATED)
@pytest.mark.parametrize(("name", "spell"), [("patient_id", int), ("v1", int), ("who", "P{}".format)])
@pytest.mark.parametrize("excluded", [False, True])
def test_a_column_that_says_who_is_who_becomes_the_clusters(rng, form, name, spell, excluded):
    data = REPEATED[form](rng, people(rng))
    data = data.assign(**{name: data.index.map(spell)})
    study, (note,) = read(data, "repeats", exclude=[name] * excluded)
    assert (study.clusters == pd.factorize(data.index)[0]).all()
    assert name not in study.covariates.names and "500 people" in note.headline


def test_copies_of_people_are_worth_what_the_people_are(rng):
    data = people(rng).assign(subject=range(500))
    once, thrice = (scored(own, "", propensity=0.5)[0].ate() for own in (data, pd.concat([data] * 3)))
    assert thrice.std_error == pytest.approx(once.std_error, rel=0.15)


def test_sites_still_adjust_where_people_repeat(rng):
    site = rng.integers(0, 40, 800)
    data = people(rng, 800).assign(
        site=site, d=1 * (rng.random(800) < 0.25 + 0.5 * (site % 2)), id=range(800)
    )
    assert [own.name for own in read(pd.concat([data, data]), "")[0].groupings] == ["site"]


@pytest.mark.parametrize("n", [300, 5000])
@pytest.mark.parametrize(
    "form", ["few values", "derived", "dummies", "traits of sites", "numbered within sites"]
)
def test_people_who_are_merely_alike_do_not_repeat(rng, form, n):
    data, site = people(rng, n), np.arange(n) % (n // 100)
    data = {
        "few values": data.drop(columns="bmi"),
        "derived": data.assign(**{f"{c}{k}": data[c] ** k for c in ("age", "bmi") for k in (2, 3, -1)}),
        "dummies": pd.get_dummies(data.assign(**{c: rng.choice(list("vwxyz"), n) for c in "abce"})),
        "traits of sites": data.assign(**{f"t{j}": rng.normal(size=n)[site] for j in range(8)}),
        "numbered within sites": data.assign(patient=np.arange(n) // (n // 100)),
    }[form]
    assert not read(data, "repeats")[1]


@pytest.mark.parametrize(
    ("draw", "codes"),
    [
        (lambda rng: rng.integers(10, 91, 1000), [-1]),
        (lambda rng: rng.normal(0, 1, 1000), [-9, 999]),
        (lambda rng: rng.normal(140, 20, 1000), [998, 999]),
        (lambda rng: rng.integers(1, 6, 1000), [9]),
        (lambda rng: rng.poisson(6, 1000), [-1]),
        (lambda rng: rng.normal(50, 10, 1000).round(), [99]),
        (lambda rng: rng.lognormal(5, 1, 1000), [-99]),
    ],
)
@pytest.mark.parametrize("good", ["higher", "lower"])
def test_a_code_for_missing_in_the_outcome_is_named(rng, draw, codes, good):
    data = people(rng, 1000).assign(y=draw(rng))
    assert not read(data, "missing code", good=good)[1]
    data.loc[:39, "y"] = np.resize(codes, 40)
    (note,) = read(data, "missing code", good=good)[1]
    assert note.doubt and f"is {' or '.join(map(str, codes))} in 40 rows" in note.headline


@pytest.mark.parametrize("role", ["sample_weight", "time", None])
def test_so_is_one_in_another_column(rng, role):
    data = people(rng).assign(v=np.where(np.arange(500) < 9, 9999, rng.uniform(1, 20, 500)))
    design = {"sample_weight": {"sample_weight": "v"}, "time": {"time": "v", "horizon": 10}, None: {}}[role]
    (note,) = read(data, "missing code", **design)[1]
    assert "'v' is 9999 in 9 rows" in note.headline and note.doubt == (role is not None)


@pytest.mark.parametrize("values", [range(100), range(-9, 10), range(-1, 4), range(1, 10)])
def test_the_end_of_a_scale_is_no_code(rng, values):
    data = people(rng).assign(y=np.r_[[max(values)] * 100, rng.choice(values, 400)])
    assert not read(data, "missing code", good="higher")[1]


HIDDEN = {
    "ratio": lambda a, b, flags: ({"a": a, "b": b}, 100 * (b - a) / a),
    "change, with gaps": lambda a, b, flags: ({"a": a, "b": np.where(flags[0], np.nan, b)}, b - a),
    "responder": lambda a, b, flags: ({"a": a, "b": b}, 1 * (b - a < -10)),
    "total": lambda a, b, flags: ({"a": a, "b": b, "c": 9 * flags[0]}, a + b + 9 * flags[0]),
    "composite": lambda a, b, flags: (dict(zip("abc", flags, strict=True)), flags.max(axis=0)),
    "part of a composite": lambda a, b, flags: ({"a": flags[0]}, flags.max(axis=0)),
}


@pytest.mark.parametrize("form", HIDDEN)
def test_columns_that_make_up_the_outcome_are_named(rng, form):
    before = rng.normal(140, 15, 800)
    parts, y = HIDDEN[form](before, before + rng.normal(-5, 12, 800), 1 * (rng.random((3, 800)) < 0.1))
    notes = scored(people(rng, 800).assign(**parts, y=y), "leakage", good=1 if y.max() == 1 else "lower")[1]
    assert all(note.doubt for note in notes)
    assert {name for note in notes for name in note.columns} == set(parts)


@pytest.mark.parametrize("binary", [False, True])
def test_a_strong_prognosis_is_no_giveaway(rng, binary):
    data = people(rng, 800)
    y = (
        1 * (rng.random(800) < expit((data["age"] - 60) / 3))
        if binary
        else data["age"] + rng.normal(0, 2.5, 800)
    )
    assert not scored(data.assign(y=y), "leakage", good=1 if binary else "higher")[1]


@pytest.mark.parametrize("spell", [int, "P{:05}".format, lambda i: i * i])
def test_the_order_of_enrolment_adjusts_and_stays_out_of_the_rule(rng, spell):
    time = np.linspace(0, 1, 3000)
    d, y = (1 * (rng.random(3000) < chance) for chance in (0.15 + 0.7 * time, 0.2 + 0.6 * time))
    data = people(rng, 3000).assign(d=d, y=y, order=list(map(spell, range(3000))))
    scores, (note,) = scored(data, "enrolment order")
    assert abs(scores.ate().estimate) < 2.5 * scores.ate().std_error < 0.06
    assert note.columns == ("order",) and "order" not in scores.features


@pytest.mark.parametrize(
    "spell",
    [
        lambda site, serial, year, in_year: f"{site:02}-{serial:04}",
        lambda site, serial, year, in_year: 10_000 * site + serial,
        lambda site, serial, year, in_year: f"{in_year:04}/{year}",
    ],
)
def test_ids_that_start_afresh_are_put_in_the_order_of_enrolment(rng, spell):
    time = np.linspace(0, 1, 3000, endpoint=False)
    site, year = rng.choice(np.arange(1, 13), 3000, p=np.arange(1, 13) / 78), (2018 + 5 * time).astype(int)
    serial, in_year = (pd.Series(own).groupby(own).cumcount() + 1 for own in (site, year))
    ids = list(map(spell, site, serial, year, in_year))
    data = people(rng, 3000).assign(d=1 * (rng.random(3000) < 0.15 + 0.7 * time), id=ids)
    study, (_,) = read(data, "enrolment order")
    assert np.corrcoef(study.covariates["id"], time)[0, 1] > 0.99


@pytest.mark.parametrize("by", [["d"], ["y"], ["y", "d"], ["sex", "y"], ["age", "y"], ["age", "d"], []])
def test_the_numbers_of_a_sorted_file_do_not_adjust(rng, by):
    data = people(rng, 3000)
    data = data.assign(y=1 * (rng.random(3000) < 0.3 + 0.4 * data["d"])).sort_values(by)
    assert "row" not in read(data.assign(row=range(3000)), "")[0].covariates.names


@pytest.mark.parametrize(
    ("codes", "named"),
    [([8, 9], "8 or 9"), ([7], "7"), ([-1], "-1"), ([-2, -1], "-2 or -1"), ([6, 7], None), ([0, -1], None)],
)
def test_codes_beside_a_short_scale_are_named(rng, codes, named):
    score = np.where(rng.random(600) < 0.1, rng.choice(codes, 600), rng.integers(1, 6, 600))
    said = [str(note) for note in missing_code_notes("score", score.astype(float), "outcome")]
    assert len(said) == bool(named) and all(f"'score' is {named} in" in one for one in said)


def timed(rng, n=800):
    ends = rng.exponential([4, 6, 8], (n, 3))
    return pd.DataFrame({"x": rng.random(n), "arm": np.arange(n) % 2, "t": ends.min(axis=1)}), ends.argmin(
        axis=1
    )


@pytest.mark.parametrize("name", ["free_days", "VFD28", "osfd"])
def test_a_death_among_free_days_is_no_code(rng, name):
    days = np.where(rng.random(600) < 0.2, -1.0, rng.integers(0, 22, 600))
    assert missing_code_notes("days", days, "outcome") and not missing_code_notes(name, days, "outcome")


@pytest.mark.parametrize(
    ("name", "later", "competes"),
    [("died", 0.3, True), ("other_death", 0, True), ("DTHFL", 0.1, True), ("father_died", 0.3, False)],
)
@pytest.mark.parametrize("excluded", [False, True])
def test_a_competing_death_in_a_column_of_its_own_is_doubted(rng, name, later, competes, excluded):
    (data, first), exclude = timed(rng), [name] * excluded
    data["recovered"], data[name] = (
        1 * (first == 0),
        1 * ((first == 1) & competes | (rng.random(800) < later)),
    )
    with collecting() as notes:
        prepare_study(data, Design("arm", "recovered", good=1, time="t", horizon=2, exclude=exclude), None)
    assert any(note.kind == "competing events" and note.doubt for note in notes) == competes


@pytest.mark.parametrize(
    ("name", "labels", "competes"),
    [
        ("died", [0, 1], True),
        ("alive", ["Yes", "No"], True),
        ("vital_status", ["Alive", "Dead"], True),
        ("os_event", [False, True], True),
        ("death_date", [None, "2020-03-01"], True),
        ("dod", [None, "2020-03-01"], True),
        ("end_reason", ["Completed", "Death"], True),
        ("smoking_status", [0, 1], False),
    ],
)
@pytest.mark.parametrize("leave_out", [["--adjust", "x"], ["--exclude"]])
def test_the_command_sees_deaths_in_a_column_that_it_leaves_out(
    rng, tmp_path, run, name, labels, competes, leave_out
):
    data, first = timed(rng)
    later = (first == 0) & (rng.random(800) < 0.3) & (name != "end_reason")
    data["relapse"], data[name] = 1 * (first == 0), np.array(labels, object)[1 * ((first == 1) | later)]
    data.to_csv(tmp_path / "study.csv", index=False)
    roles = ["--treatment", "arm", "--outcome", "relapse", "--good", "0", "--time", "t", "--horizon", "2"]
    flags = [*roles, *[*leave_out, name][:2], "--depth", "0", "--heldout", "0"]
    said = " ".join(run("fit", tmp_path / "study.csv", *flags).stdout.split())
    n = int(((first == 1) & (data["t"] < 2)).sum())
    assert (f"{n} rows that count as censored are deaths by {name!r}" in said) == competes


@pytest.mark.parametrize("name", ["death_cnsr", "days_to_death"])
def test_a_column_that_marks_all_the_living_shows_no_competing_death(rng, name):
    data, first = timed(rng)
    data["died"], data[name] = 1 * (first == 0), 1 * (first != 0) if "cnsr" in name else data["t"]
    with collecting() as notes:
        prepare_study(data, Design("arm", "died", good=0, time="t", horizon=2, exclude=[name]), None)
    assert not any(note.kind == "competing events" for note in notes)


def test_the_command_keeps_people_together_by_an_excluded_id(rng, tmp_path, run):
    pd.concat([people(rng).assign(patient_id=range(500))] * 3).to_csv(tmp_path / "study.csv", index=False)
    flags = [
        "--treatment",
        "d",
        "--outcome",
        "y",
        "--exclude",
        "patient_id",
        "--depth",
        "0",
        "--heldout",
        "0",
    ]
    said = " ".join(run("fit", tmp_path / "study.csv", *flags).stdout.split())
    assert "the 1,500 rows are of 500 people. Each person's rows were kept together" in said


@pytest.mark.parametrize(
    ("name", "doubted"),
    [
        ("retained", True),
        ("overall_survival", True),
        ("rfs", True),
        ("cancer_free", True),
        ("pain_free", False),
        ("healed", False),
    ],
)
def test_a_lasting_state_that_is_given_as_a_good_event_is_doubted(rng, name, doubted):
    data, first = timed(rng)
    with collecting() as notes:
        prepare_study(
            data.assign(**{name: 1 * (first > 0)}), Design("arm", name, good=1, time="t", horizon=2), None
        )
    assert any(note.kind == "event" and note.doubt for note in notes) == doubted


def test_a_sample_does_not_follow_a_pattern_in_the_rows():
    rows = sample_rows(np.arange(80_000) < 60_000, 20_000)
    assert len(set(rows)) == 20_000 and rows.max() < 60_000
    for period in (2, 3, 6):
        assert np.bincount(rows % period) / 20_000 == pytest.approx(1 / period, abs=0.015)


@pytest.mark.slow
def test_rows_of_weight_0_count_as_absent_whatever_they_hold(rng):
    data = people(rng, 600).assign(y=rng.normal(size=600), w=rng.integers(0, 3, 600))
    data["y"] += data["d"] * (data["age"] - 60) / 10
    counted = data["w"] > 0
    junk = data.assign(
        y=data["y"].where(counted), age=data["age"].where(counted, -99), d=data["d"].where(counted, 7)
    )
    models = [
        acu.MinimaxPolicy(heldout=2, n_jobs=1).fit(own, "d", "y", good="higher", sample_weight="w")
        for own in (junk, data[counted])
    ]
    pd.testing.assert_frame_equal(*(model.summary().table for model in models))
    whole, part = (model.scores_ for model in models)
    assert whole.index.equals(data.index) and (whole.gammas[counted] == part.gammas).all()
    assert whole.ate().estimate == pytest.approx(part.ate().estimate)
    assert whole.ate().std_error == pytest.approx(part.ate().std_error, rel=0.01)
    assert set(acu.evaluate_policy(models[0], whole, junk)["sample"]) == {"in-sample"}
    again = [
        acu.MinimaxPolicy(heldout=0, n_jobs=1).fit(X[["age", "bmi"]], scores=scores)
        for X, scores in ((junk, whole), (data[counted], part))
    ]
    assert str(again[0].policy_) == str(again[1].policy_) and len(again[0].scores_) == 600


@pytest.mark.parametrize(
    ("name", "n", "in_rule"), [("HOSPNUM", 30, False), ("site", 4, False), ("region", 4, True)]
)
def test_sites_adjust_but_enter_a_rule_only_by_name(rng, name, n, in_rule):
    data = people(rng).assign(**{name: rng.integers(0, n, 500)})
    study = read(data, "")[0]
    assert name in study.covariates.names and (name in study.features) == in_rule
    assert read(data, "", features=[name])[0].features == (name,)


def test_rows_of_weight_0_may_hold_any_time(rng):
    data = people(rng).assign(t=rng.uniform(1, 20, 500), w=rng.integers(0, 2, 500))
    study = read(
        data.assign(t=data["t"].where(data["w"] > 0, -99)), "", time="t", horizon=10, sample_weight="w"
    )[0]
    assert np.array_equal(study.follow_up.time, data["t"][data["w"] > 0])


def test_a_bend_in_a_measurement_is_not_taken_for_sites(rng):
    grade = rng.binomial(14, 0.5, 3000)
    data = people(rng, 3000).assign(
        grade=grade, d=1 * (rng.random(3000) < expit(0.15 * (grade - 7) ** 2 - 1))
    )
    scores, notes = scored(data, "sites")
    assert not notes and "grade" in scores.features
