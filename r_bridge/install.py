"""``python -m r_bridge.install`` installs policytree for the R that the bridge uses, as the bridge will see it."""

import shutil
import subprocess
import sys
import tempfile

from r_bridge.installation import INSTALL_SCRIPT, environment, find_r


def main() -> int:
    executable = find_r()
    if executable is None:
        sys.exit("R cannot be found. Install it, or set R_HOME to where it is.")
    # In a project's folder, a .Rprofile would be run, and could choose a library that the bridge never reads.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as empty:
        shutil.copy(INSTALL_SCRIPT, empty)
        command = [executable, "--no-echo", "--no-restore", "--no-save", f"--file={INSTALL_SCRIPT.name}"]
        return subprocess.run(command, cwd=empty, env=environment(), check=False).returncode


if __name__ == "__main__":
    sys.exit(main())
