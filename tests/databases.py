"""Three databases behind one call: load a table, and give an expression's value in each row."""

import contextlib
import os
import shutil
import sqlite3
import subprocess
import tempfile
from pathlib import Path

# Neither UTC nor a whole hour from it, so that SQL which leans on the connection's zone fails.
ZONE = "America/St_Johns"


class Database:
    def __init__(self, name, execute, error=sqlite3.Error):
        self.name, self.execute, self.error = name, execute, error

    def load(self, columns):
        """``columns`` maps each name to its SQL type and its cells, as text or None."""
        declared = "".join(f", {quoted(name, chr(34))} {kind}" for name, (kind, _) in columns.items())
        rows = zip(*(cells for _, cells in columns.values()), strict=True)
        values = ", ".join(
            f"({i}, {', '.join('NULL' if cell is None else quoted(cell) for cell in row)})"
            for i, row in enumerate(rows)
        )
        self.execute(
            "DROP TABLE IF EXISTS people",
            f"CREATE TABLE people (place INTEGER{declared})",
            f"INSERT INTO people VALUES {values}",
        )

    def decide(self, expressions):
        """For each expression, its value in each row."""
        rows = self.execute(f"SELECT {', '.join(expressions)} FROM people ORDER BY place")
        return [[int(value) for value in column] for column in zip(*rows, strict=True)]


def quoted(text, mark="'"):
    return mark + text.replace(mark, 2 * mark) + mark


@contextlib.contextmanager
def embedded(name):
    if name == "sqlite":
        connection, error = sqlite3.connect(":memory:"), sqlite3.Error
    else:
        import duckdb

        connection = duckdb.connect(config={"threads": 1, "autoinstall_known_extensions": False})
        connection.execute(f"SET TimeZone = '{ZONE}'")
        error = duckdb.Error
    with contextlib.closing(connection):
        yield Database(
            name, lambda *statements: [connection.execute(s).fetchall() for s in statements][-1], error
        )


def postgresql_programs():
    """The folder of the server's programs, which Debian keeps off the PATH."""
    on_path = shutil.which("initdb")
    folders = [
        *Path("/usr/lib/postgresql").glob("*/bin"),
        *([Path(on_path).resolve().parent] if on_path else []),
    ]
    whole = [
        f for f in folders if all((f / name).exists() for name in ("initdb", "pg_ctl", "postgres", "psql"))
    ]
    return max(whole, default=None) if os.name == "posix" else None


@contextlib.contextmanager
def postgresql(programs):
    """A server of our own, which listens only on a socket in a private folder."""
    owner = {}
    if os.geteuid() == 0:  # PostgreSQL refuses to run as root.
        import pwd

        nobody = pwd.getpwnam("nobody")
        owner = {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
    # Under /tmp, the socket's path is short enough, and the server's user can reach it.
    with tempfile.TemporaryDirectory(prefix="acupolicy-", dir="/tmp") as folder:
        if owner:
            os.chown(folder, owner["user"], owner["group"])

        def run(program, *arguments, script=None):
            done = subprocess.run(
                [programs / program, *arguments],
                input=script,
                capture_output=True,
                encoding="utf-8",
                cwd=folder,
                # None of the user's PG variables, which could name another server.
                env={"LC_ALL": "C", "PGCLIENTENCODING": "UTF8", "PATH": os.defpath},
                timeout=120,
                **owner,
            )
            assert done.returncode == 0, done.stderr
            return done.stdout

        def execute(*statements):
            where = ["--host", folder, "--username", "tests", "--dbname", "postgres"]
            printed = run("psql", "-XqAt", "-v", "ON_ERROR_STOP=1", *where, script=";\n".join(statements))
            return [line.split("|") for line in printed.splitlines()]

        data = Path(folder) / "data"
        run("initdb", "--no-sync", "--auth=trust", "--username=tests", "--encoding=UTF8", "--locale=C", data)
        with (data / "postgresql.conf").open("a") as settings:
            settings.write(
                f"listen_addresses = ''\nunix_socket_directories = '{folder}'\nfsync = off\njit = off\n"
                f"timezone = '{ZONE}'\ndatestyle = 'SQL, DMY'\n"
            )
        try:
            run("pg_ctl", "start", "--wait", "--pgdata", data, "--log", Path(folder) / "log")
            yield Database("postgresql", execute, AssertionError)
        finally:
            if (data / "postmaster.pid").exists():
                run("pg_ctl", "stop", "--wait", "--mode=immediate", "--pgdata", data)
