"""Imports run one way, and the public names are the documented ones."""

import ast
import inspect
from pathlib import Path

import pytest

import acupolicy as acu
from acupolicy.cli import main

ROOT = Path(__file__).parents[2]
TOOLS = ["errors", "arrays", "text", "checks", "parallel", "files", "style"]
LAYERS = [*TOOLS, "data", "scores", "minimax", "solvers", "policies", "evaluation", "report"]
LAYERS += ["planning", "estimator", "sweeps", "studies", "cli", "__main__", "__init__"]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)


def test_each_layer_imports_only_from_those_before_it():
    for path in (ROOT / "acupolicy").rglob("*.py"):
        own = path.relative_to(ROOT).parts[1].removesuffix(".py")
        allowed = [*TOOLS, own] if own == "studies" else LAYERS[: LAYERS.index(own) + 1]
        for package, *inner in imports(path):
            assert package != "rpy2", path
            assert package != "acupolicy" or not inner or inner[0] in [*allowed, "__version__"], (path, inner)


def test_the_bridge_knows_nothing_of_acupolicy():
    assert not [
        path for path in (ROOT / "r_bridge").glob("*.py") for name in imports(path) if name[0] == "acupolicy"
    ]


@pytest.mark.parametrize("name", acu.__all__)
def test_each_public_name_is_in_the_manual(name):
    assert getattr(acu, name).__doc__
    assert f"`{name}" in (ROOT / "docs" / "api.md").read_text()


def test_flags_have_the_estimators_names_and_defaults():
    flags = main.commands["fit"].make_context("fit", ["file", "--treatment", "a", "--outcome", "b"]).params
    defaults = {name: p.default for name, p in inspect.signature(acu.MinimaxPolicy).parameters.items()}
    assert defaults.keys() - flags.keys() == {"utility", "caps", "outcome_learner", "propensity_learner"}
    shared = [name for name in defaults.keys() & flags.keys() - {"progress"} if flags[name] not in (None, ())]
    assert {name: flags[name] for name in shared} == {name: defaults[name] for name in shared}
