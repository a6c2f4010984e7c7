import shutil
import subprocess

import pytest

_NO_PACKAGE = 77


@pytest.fixture(scope="session")
def rscript(absent):
    """Run R code in a folder, with these packages, and return what it prints."""

    def run(folder, code, needs=()):
        if shutil.which("Rscript") is None:
            absent("needs R")
        checks = "".join(f'if (!requireNamespace("{name}")) quit(status = {_NO_PACKAGE})\n' for name in needs)
        (folder / "script.R").write_text(checks + code, encoding="utf-8")
        done = subprocess.run(
            ["Rscript", "--vanilla", "script.R"], cwd=folder, capture_output=True, text=True
        )
        if done.returncode == _NO_PACKAGE:
            pytest.skip(f"needs the R packages {', '.join(needs)}")
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run
