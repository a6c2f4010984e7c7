import pytest

from acupolicy.solvers import native


@pytest.fixture(autouse=True)
def _kernels_only(monkeypatch):
    """Small searches would otherwise skip the kernels or not, according to which tests ran before."""
    monkeypatch.setattr(native, "allowance", native.Allowance(0.0))
