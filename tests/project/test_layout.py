"""Imports run one way, and the public names are the documented ones."""

import ast
import graphlib
import inspect
import re
from pathlib import Path

import pytest

import acupolicy as acu
from acupolicy.cli import main

ROOT = Path(__file__).parents[2]
TOOLS = ["errors", "common", "settings", "files"]
LAYERS = [*TOOLS, "study", "solvers", "nuisance", "scores", "minimax", "effects"]
LAYERS += [
    "diagnostics",
    "rules",
    "evaluation",
    "report",
    "results",
    "steps",
    "fitting",
    "estimator",
    "sweeps",
]
LAYERS += ["studies", "cli", "__main__", "__init__"]
DYNAMIC = ("import_module", "__import__", "import_extra")
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in ("acupolicy", "r_bridge")
    for path in (ROOT / package).rglob("*.py")
}


def imports(path):
    """Every import: also inside functions, under TYPE_CHECKING, and by a module's name as text."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, path
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith(DYNAMIC):
            if isinstance(name := node.args[0], ast.Constant):
                yield name.value.split(".")
            else:  # The public names are checked below. Extras are named by constants, where they are called for.
                assert path.name in ("__init__.py", "errors.py"), (
                    f"{path} imports a name that cannot be checked"
                )


def test_an_import_by_name_is_seen(tmp_path):
    (tmp_path / "a.py").write_text('importlib.import_module("acupolicy.cli")')
    assert list(imports(tmp_path / "a.py")) == [["acupolicy", "cli"]]
    (tmp_path / "a.py").write_text("__import__(name)")
    with pytest.raises(AssertionError, match="cannot be checked"):
        list(imports(tmp_path / "a.py"))


def test_only_the_top_layers_use_the_lazy_public_names():
    users = {name.split(".")[1] for name, path in MODULES.items() if ["acupolicy"] in imports(path)}
    assert users == {"studies", "cli"}
    # Importing a package would put it in the place of a function of the same name.
    assert not {f"acupolicy.{name}" for name in acu.__all__} & MODULES.keys()


def test_the_tests_mirror_the_source_and_nothing_imports_them():
    folders = {path.parent.name for path in (ROOT / "tests").glob("*/test_*.py")}
    assert {name for name in folders if f"acupolicy.{name}" not in MODULES} == {
        "r_bridge",
        "platforms",
        "project",
    }
    helpers = {path.stem for path in (ROOT / "tests").glob("*.py")} | {"tests"}
    for path in [*(ROOT / "benchmarks").glob("*.py"), *(ROOT / "simulations").glob("*.py")]:
        assert not helpers & {name[0] for name in imports(path)}, path


def test_each_layer_imports_only_from_those_before_it():
    for path in (ROOT / "acupolicy").rglob("*.py"):
        own = path.relative_to(ROOT).parts[1].removesuffix(".py")
        allowed = [*TOOLS, own] if own == "studies" else LAYERS[: LAYERS.index(own) + 1]
        for package, *inner in imports(path):
            assert package != "rpy2", path
            assert package != "acupolicy" or not inner or inner[0] in allowed, (path, inner)
            assert (path.parent.name, package, inner[:1]) != ("rules", "acupolicy", ["solvers"]), path


def test_no_files_import_each_other_in_a_circle():
    def module(parts):
        return next((name for name in map(".".join, (parts, parts[:-1])) if name in MODULES), None)

    graph = {name: set(map(module, imports(path))) - {None} for name, path in MODULES.items()}
    assert "acupolicy.results.page" in graph["acupolicy.estimator"]  # It is imported inside a method.
    graphlib.TopologicalSorter(graph).prepare()


def test_no_code_uses_another_objects_private_names():
    def is_foreign(node):
        private = node.attr.startswith("_") and not node.attr.endswith("_")
        # NamedTuple's _replace and os._exit are public.
        allowed = node.attr in ("_replace", "_exit")
        return private and not allowed and ast.unparse(node.value) not in ("self", "cls", "super()")

    nodes = [(name, node) for name, path in MODULES.items() for node in ast.walk(ast.parse(path.read_text()))]
    assert not [
        (name, node.attr) for name, node in nodes if isinstance(node, ast.Attribute) and is_foreign(node)
    ]


def test_the_bridge_knows_nothing_of_acupolicy():
    assert not [
        path for path in (ROOT / "r_bridge").glob("*.py") for name in imports(path) if name[0] == "acupolicy"
    ]


@pytest.mark.parametrize("name", acu.__all__)
def test_each_public_name_is_in_the_manual(name):
    assert getattr(acu, name).__doc__
    reference = (ROOT / "docs" / "reference.md").read_text()
    assert f"`{name}`" in reference
    assert f"::: {getattr(acu, name).__module__}.{name}\n" in reference
    # The reference would give several parameters in one entry the default of the first.
    parameters = inspect.getdoc(getattr(acu, name)).partition("Parameters\n")[2].partition("\n\n")[0]
    assert not re.search(r"^\w+,", parameters, re.MULTILINE)


def test_flags_have_the_estimators_names_and_defaults():
    flags = main.commands["fit"].make_context("fit", ["file", "--treatment", "a", "--outcome", "b"]).params
    defaults = {name: p.default for name, p in inspect.signature(acu.MinimaxPolicy).parameters.items()}
    assert defaults.keys() - flags.keys() == {"utility", "caps", "outcome_learner", "propensity_learner"}
    shared = [name for name in defaults.keys() & flags.keys() - {"progress"} if flags[name] not in (None, ())]
    assert {name: flags[name] for name in shared} == {name: defaults[name] for name in shared}
