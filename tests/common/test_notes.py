"""A note is shown once and whole, with advice for the interface in use."""

import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.neighbors import KNeighborsClassifier

import acupolicy as acu

NAME = "No. of `visits=`"


@pytest.fixture
def study():
    rng = np.random.default_rng(0)
    drug, well = rng.integers(0, 2, (2, 400))
    flag = np.where(drug, "Y", "")
    return pd.DataFrame(
        {"age": rng.normal(size=400), NAME: well - rng.random(400) / 2 - 1, "drug": flag, "well": well}
    )


def heard_from(work):
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        return work(), [str(warning.message) for warning in heard]


def test_python_hears_each_note_once_and_the_summary_has_them_all(study):
    model = acu.MinimaxPolicy(depth=1, heldout=2, outcome_learner=KNeighborsClassifier())
    weights = 1 + study.index % 2
    _, heard = heard_from(lambda: model.fit(study, "drug", "well", treated="Y", sample_weight=weights))
    assert heard == model.summary().notes and len(set(heard)) == len(heard)
    for words in ("is a flag", "without sample_weight", "leave it out with exclude=."):
        assert any(words in note for note in heard)
    assert f"Column {NAME!r} gives away the outcome: alone, it predicts it almost perfectly.\n" in str(
        model.summary()
    )
    refitted, again = heard_from(lambda: model.refit(random_state=1))
    assert not again and refitted.summary().notes == heard


def test_the_command_names_its_flags_and_leaves_python_as_it_was(study, run, tmp_path):
    study.to_csv(tmp_path / "study.csv", index=False)
    flags = ["--treatment", "drug", "--treated", "Y", "--outcome", "well", "--heldout", 0, "--sheet", "A"]
    done = run("fit", tmp_path / "study.csv", *flags, "--report", tmp_path / "report.html")
    assert done.stderr.count(f"Column {NAME!r} gives away") == done.stderr.count("with --exclude.") == 1
    assert "sheet is not used: study.csv has no sheets." in done.stderr
    assert "with exclude=" not in done.stdout + (tmp_path / "report.html").read_text()
    _, heard = heard_from(lambda: acu.double_robust_scores(study, "drug", "well", treated="Y"))
    assert any(note.endswith("with exclude=.") for note in heard)


def test_a_file_read_in_python_gets_advice_for_python(tmp_path):
    (tmp_path / "a.csv").write_text("a;b\n1,5;01.02.2024\n2,5;03.04.2024\n")
    _, heard = heard_from(lambda: acu.read_table(tmp_path / "a.csv"))
    assert [note.rpartition("give ")[2] for note in heard] == ["decimal=.", 'dates="mdy".']
