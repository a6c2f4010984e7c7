import pytest

from acupolicy.solvers import native


@pytest.fixture(autouse=True)
def _kernels_only(monkeypatch):
    """Small searches would otherwise skip the kernels or not, according to which tests ran before."""
    monkeypatch.setattr(native, "brute_force_budget", native.BruteForceBudget(0.0))
