"""The command line. Heavy imports wait until a command runs."""

import errno
import functools
import sys
import warnings
from collections.abc import Callable
from typing import Any

import click

import acupolicy
from acupolicy.cli import applying, learning, running, studies
from acupolicy.cli.streams import StdoutError, standard_streams
from acupolicy.common.notes import Note, distinct, on_command_line
from acupolicy.errors import AcupolicyWarning, InputError, MissingDependencyError, SolverError, printable

_DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class _Commands(click.Group):
    def main(self, *arguments: Any, **options: Any) -> Any:
        # On Windows click would expand ?, *, ~ and %NAME% in every argument, even in --missing "?".
        options.setdefault("windows_expand_args", False)
        with standard_streams():
            try:
                return super().main(*arguments, **options)
            except StdoutError as error:
                _stop(f"Error: Cannot write to standard output: {error}. Send it somewhere else.", 1)

    def invoke(self, context: click.Context) -> Any:
        with warnings.catch_warnings(), on_command_line():
            warnings.simplefilter("always", AcupolicyWarning)
            warnings.showwarning = functools.partial(_show_warning, [])
            try:
                return super().invoke(context)
            except (InputError, MissingDependencyError) as error:
                _stop(f"Error: {error}", 2)
            except SolverError as error:
                _stop(f"Error: {error}", 1)
            except MemoryError:
                _stop("Error: The memory ran out. Use fewer rows or columns, or --n-jobs 1.", 1)
            except OSError as error:
                if error.errno not in _DISK_FULL:
                    raise
                _stop(
                    f"Error: Cannot write a working file: {error.strerror}. Free some space on the disk.", 1
                )
            except KeyboardInterrupt:
                _stop("Interrupted.", 130)

    def add_command(self, command: click.Command, name: str | None = None) -> None:
        if command.callback is not None:
            command.callback = _in_transaction(command.callback)
        super().add_command(command, name)

    def parse_args(self, context: click.Context, args: list[str]) -> list[str]:
        context.meta["arguments"] = list(args)
        return super().parse_args(context, args)


def _in_transaction(callback: Callable[..., None]) -> Callable[..., None]:
    """The files that a command saves are replaced together once it has succeeded, or not at all."""

    @functools.wraps(callback)
    def run(**flags: Any) -> None:
        from acupolicy.files.atomic import transaction, with_inputs

        with with_inputs(running.input_files()), transaction():
            callback(**flags)

    return run


def _lines(text: object) -> str:
    return "\n".join(map(printable, str(text).split("\n")))


def _stop(message: str, status: int) -> None:
    click.echo(_lines(message), err=True)
    sys.exit(status)


def _show_warning(told: list[Note], message: Warning | str, *_: Any, **__: Any) -> None:
    """Each note is shown once, however many steps or threads of the command give it."""
    note = getattr(message, "note", None) or Note("other", str(message))
    if distinct([note], told):
        told.append(note)
        with on_command_line():
            click.echo(_lines(f"Warning: {note}"), err=True)


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110}
)
@click.version_option(acupolicy.__version__, prog_name="acupolicy")
def main() -> None:
    """Learn simple treatment rules, when harming a patient and failing to help one do not weigh the same."""


@main.command()
def solvers() -> None:
    """List the tree solvers, with the fix for each that is not usable."""
    for solver in acupolicy.available_solvers().itertuples():
        status = f"usable, version {solver.version}" if solver.usable else f"not usable. {solver.fix}"
        click.echo(f"{solver.solver:<12}{solver.search:<8}{status}")


for _command in (
    *(learning.fit, learning.frontier),
    *(applying.predict, applying.evaluate, applying.export),
    *(studies.rhc, studies.simulate),
):
    main.add_command(_command)
