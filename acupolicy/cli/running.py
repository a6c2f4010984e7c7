"""Where a command runs, which files it names, and what it says meanwhile."""

import contextlib
import os
import re
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import click

from acupolicy.common.machine import shell_command
from acupolicy.errors import InputError, import_extra

# A flag takes a path if its help shows one of these words. Every argument is a path.
_PATH = re.compile("FILE|POLICY|DIR")
_OUTPUTS = ("out", "report", "assets")


def input_files() -> Iterator[str]:
    """Every path that the command was given, except those of its outputs."""
    context = click.get_current_context()
    for own in context.command.params:
        if (isinstance(own, click.Argument) or _PATH.search(own.metavar or "")) and own.name not in _OUTPUTS:
            given = context.params[str(own.name)]
            yield from [given] if isinstance(given, str) else given or ()


def command_line() -> str:
    """The command as it was typed, but with no folders, since the report that shows it is handed on."""
    context = click.get_current_context()
    takes = {
        flag: own.metavar or ""
        for own in context.command.params
        if isinstance(own, click.Option) and not own.is_flag
        for flag in own.opts
    }
    shown, words = ["acupolicy"], iter(context.meta["arguments"])
    for word in words:
        flag, joined, value = word.partition("=")
        if flag not in takes:
            shown.append(Path(word).name)
        elif joined:
            shown.append(f"{flag}={_without_folders(value, takes[flag])}")
        else:
            shown += [flag, _without_folders(next(words, ""), takes[flag])]
    return shell_command(shown)


def _without_folders(value: str, metavar: str) -> str:
    """A folder's own name may be the user's. A column's may have a slash in it."""
    is_column = "COL" in metavar and not os.path.exists(os.path.expanduser(value))  # noqa: PTH110, PTH111
    if is_column or not _PATH.search(metavar):
        return value
    return "." if metavar == "DIR" else Path(value).name


def one_screen() -> bool:
    """Whether results and warnings go to the same terminal or file."""
    try:
        return (sys.stdout.isatty() and sys.stderr.isatty()) or os.path.sameopenfile(
            sys.stdout.fileno(), sys.stderr.fileno()
        )
    except (AttributeError, OSError, ValueError):
        return False


def announce(step: str, flags: Mapping[str, Any]) -> None:
    if flags["progress"]:
        click.echo(f"{step} ...", err=True)


@contextlib.contextmanager
def cluster(address: str | None) -> Iterator[None]:
    """Within this, tasks go to the Dask scheduler at the address, if there is one."""
    if address is None:
        yield
        return
    distributed = import_extra("distributed", "dask", "--scheduler")
    try:
        client = distributed.Client(address, timeout=10)  # A wrong address should not take Dask's 30 seconds.
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address} ({error}). Check that it runs, and give the address that "
            "it printed, such as tcp://127.0.0.1:8786."
        ) from None
    with client:
        yield
