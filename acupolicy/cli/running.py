"""Where a command runs, and what it says meanwhile."""

import contextlib
import os
import sys
from collections.abc import Iterator, Mapping
from typing import Any

import click

from acupolicy.common.machine import shell_command
from acupolicy.errors import InputError, import_extra

_SECONDS_TO_CONNECT = 10


def command_line() -> str:
    return shell_command(["acupolicy", *click.get_current_context().meta["arguments"]])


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
        client = distributed.Client(address, timeout=_SECONDS_TO_CONNECT)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address} ({error}). Check that it runs, and give the address that "
            "it printed, such as tcp://127.0.0.1:8786."
        ) from None
    with client:
        yield
