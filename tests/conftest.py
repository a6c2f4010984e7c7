import contextlib
import importlib.util
import os
import warnings
from pathlib import Path
from unittest import mock

import matplotlib
import pytest
from click.testing import CliRunner

import acupolicy as acu
import databases
from acupolicy import settings
from acupolicy.cli import main
from acupolicy.settings import DEFAULT_REPEATS
from simulations import known_strata

matplotlib.use("Agg")
SHARED = Path(__file__).parents[2] / "shared" / "data"


def pytest_collection_modifyitems(items):
    for item in items:
        given = getattr(getattr(item, "callspec", None), "params", {})
        names = [given.get(name) for name in ("solver", "exact_solver", "any_solver")]
        if ("streed" in names or "test_streed" in item.name) and importlib.util.find_spec("pystreed") is None:
            item.add_marker(pytest.mark.skip(reason="pystreed is not installed (see docs/running.md)"))
        for marker in item.iter_markers("shared"):
            if not (SHARED / marker.args[0]).exists():
                item.add_marker(pytest.mark.skip(reason=f"../shared/data/{marker.args[0]} is absent"))


@pytest.fixture(scope="session")
def shared():
    return SHARED


@pytest.fixture(scope="session")
def absent():
    """Skip for want of a program. CI installs them all, so there it is a failure."""

    def skip(reason):
        (pytest.fail if os.environ.get("ACUPOLICY_CI") else pytest.skip)(reason)

    return skip


@pytest.fixture(scope="module", params=["sqlite", "duckdb", "postgresql"])
def database(request, absent):
    if request.param == "duckdb" and importlib.util.find_spec("duckdb") is None:
        absent("needs the package duckdb")
    if request.param != "postgresql":
        opened = databases.embedded(request.param)
    elif programs := databases.postgresql_programs():
        opened = databases.postgresql(programs)
    else:
        absent("needs a PostgreSQL server (Debian's package postgresql)")
    with opened as found:
        yield found


@pytest.fixture(scope="session")
def policytree():
    found = acu.available_solvers().set_index("solver").loc["policytree"]
    if not found["usable"]:
        pytest.skip("the R package policytree is not usable here (see `acupolicy solvers`)")
    return "policytree"


@pytest.fixture(params=["native", "streed", "policytree"])
def exact_solver(request):
    return request.getfixturevalue("policytree") if request.param == "policytree" else request.param


@pytest.fixture(params=["native", "streed", "policytree", "econml"])
def any_solver(request):
    return request.getfixturevalue("policytree") if request.param == "policytree" else request.param


@pytest.fixture(scope="session")
def trial():
    return known_strata.draw("trial", 3000, seed=1)


@pytest.fixture(scope="session")
def model(trial):
    return acu.MinimaxPolicy(acu.Utility(loss=1.25)).fit(**known_strata.design("trial", trial))


@pytest.fixture
def run():
    """Run the command line in this process, and check its exit status."""

    def invoke(*arguments, status=0):
        with warnings.catch_warnings():
            result = CliRunner().invoke(
                main, [str(argument) for argument in arguments], catch_exceptions=False
            )
        assert result.exit_code == status, result.output
        return result

    return invoke


@pytest.fixture(scope="session", autouse=True)
def _one_repeat():
    """Small studies are repeated by default, which would double the tests' time. See `default_repeats`."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(settings, "DEFAULT_REPEATS", ())
        yield


@pytest.fixture
def default_repeats(monkeypatch):
    monkeypatch.setattr(settings, "DEFAULT_REPEATS", DEFAULT_REPEATS)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture
def notes_of():
    """Gather what a public step gives to `warn`. That includes the notices, which are never shown as warnings."""

    @contextlib.contextmanager
    def gathering(step):
        notes = []
        with mock.patch(f"acupolicy.steps.{step}.warn", lambda *given: notes.extend(given)):
            yield notes

    return gathering
