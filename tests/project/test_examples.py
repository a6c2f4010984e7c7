"""Run the notebooks, and each `python` and `sh` block of the README and the docs. `console` blocks are not run.

Each page starts in an empty folder. A `text` block straight after an example shows what it prints. Our warnings are
errors, unless that block starts with "Warning: " and shows them.
"""

import re
import shlex
from pathlib import Path

import pytest

import acupolicy as acu
from acupolicy.common.notes import CHECKS

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
TUTORIAL = ROOT / "docs" / "tutorial.md"
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```(?:\n\n```text\n(.*?)^```)?", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"-?\d+(?:\.\d+)?")
DRIVE_THE_WIDGETS = """
controls = _.children
controls[0].value, controls[3].value = 0.5, 3
assert _.kwargs == {"loss": 0.5, "cost": 0, "comparator": "oracle", "depth": 3}
"""


def assert_shows(shown, printed):
    """The same words, and the same numbers but for their last digits, which may differ between machines."""
    assert NUMBER.sub("#", shown).split() == NUMBER.sub("#", printed).split()
    for own, other in zip(NUMBER.findall(shown), NUMBER.findall(printed), strict=True):
        last_digit = 10.0 ** -len(own.partition(".")[2])
        assert float(own) == pytest.approx(float(other), abs=1.5 * last_digit), printed


@pytest.mark.parametrize("printed", ["harms 9.3%", "helps 9.0%", "harms -9.0%", "harms 9.0% or 1%"])
def test_other_output_than_is_shown_is_noticed(printed):
    assert_shows("harms 9.0%", "harms  9.1%")
    with pytest.raises(AssertionError):
        assert_shows("harms 9.0%", printed)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::acupolicy.AcupolicyWarning")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name
)
def test_examples_run(page, run, default_repeats, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code, shown in BLOCK.findall(page.read_text()):
        warns = shown.startswith("Warning: ")
        if language == "sh":
            printed = ""
            for line in code.replace("\\\n", " ").splitlines():
                program, *arguments = shlex.split(line, comments=True)
                assert program == "acupolicy"
                result = run(*arguments)
                assert warns or "Warning" not in result.stderr
                printed += result.stderr if warns else result.stdout
        elif warns:
            with pytest.warns(acu.AcupolicyWarning) as caught:
                exec(compile(code, page.name, "exec"), names)
            printed = "\n".join(f"Warning: {own.message}" for own in caught)
        else:
            capsys.readouterr()
            exec(compile(code, page.name, "exec"), names)
            printed = capsys.readouterr().out
        if shown and page != TUTORIAL:  # Its output is checked as that of the first notebook.
            assert_shows(shown, printed)


def test_the_readme_shows_the_output_of_its_example():
    ((_, code, shown),) = BLOCK.findall(PAGES[0].read_text())
    assert shown and "solver=" in code


def test_each_check_has_a_row_with_its_cause_and_its_fix():
    rows = re.findall(
        r"^\| `(\w+)` \| [^|]+ \| [^|]+ \|$", (ROOT / "docs" / "checks.md").read_text(), re.MULTILINE
    )
    assert set(rows) == set(CHECKS)


def test_each_picture_is_shown():
    shown = {name for page in PAGES for name in re.findall(r"img/([\w.-]+)\)", page.read_text())}
    assert shown == {path.name for path in (ROOT / "docs" / "img").iterdir()}


@pytest.mark.parametrize("page", PAGES + NOTEBOOKS, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if heading:
            titles = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebooks_run_and_are_saved_with_their_figures(path, tmp_path):
    nbformat = pytest.importorskip("nbformat")
    from notebook_runner import TUTORIAL as FIRST
    from notebook_runner import as_page, execute

    def pictures(notebook):
        return sum(
            "image/png" in out.get("data", ()) for cell in notebook.cells for out in cell.get("outputs", ())
        )

    notebook = nbformat.read(path, 4)
    saved = pictures(notebook)
    widgets = [i for i, cell in enumerate(notebook.cells) if cell.source.startswith("widgets.interactive")]
    for position in widgets:
        notebook.cells.insert(position + 1, nbformat.v4.new_code_cell(DRIVE_THE_WIDGETS))
    # Moving the controls draws once more: each drawing clears the one before.
    assert 0 < saved == pictures(execute(notebook, tmp_path)) - len(widgets)
    if path.name == FIRST:  # Last digits may differ between machines, but what is said must not.
        words = [re.sub(r"[\d\s]+", "", page) for page in (as_page(notebook)[0], TUTORIAL.read_text())]
        assert words[0] == words[1], "Run `make notebooks`."


def test_the_tutorial_is_the_first_notebook():
    nbformat = pytest.importorskip("nbformat")
    from notebook_runner import TUTORIAL as FIRST
    from notebook_runner import as_page

    page, pictures = as_page(nbformat.read(ROOT / "notebooks" / FIRST, 4))
    assert page == TUTORIAL.read_text()
    assert pictures and all((ROOT / "docs" / name).read_bytes() == own for name, own in pictures.items())
