"""Standard output and standard error, for the length of one command.

The command writes through streams of its own, straight to the files beneath Python's. So the process's streams keep
their settings, and hold no unwritten text that would fail again when Python exits.
"""

import contextlib
import errno
import io
import sys
import time
from collections.abc import Iterator
from typing import Any

# What a shell reports for a program that SIGPIPE ended.
_CLOSED_PIPE_STATUS = 141


class StdoutError(Exception):
    """Standard output cannot be written. It is no OSError, so that nothing on the way takes it for its own."""


class _Writer(io.RawIOBase):
    """Writes all that it is given, where a file may take only a part.

    Once a pipe's reader has gone, the rest is dropped, so that the command still saves its files. Unless the stream is
    ``essential``, the same goes for any other failure.
    """

    def __init__(self, file: Any, essential: bool) -> None:
        self._file, self._essential = file, essential
        self.dropping = False

    def writable(self) -> bool:
        return True

    def isatty(self) -> bool:
        return self._file is not None and bool(self._file.isatty())

    def fileno(self) -> int:
        return super().fileno() if self._file is None else int(self._file.fileno())

    def write(self, data: Any) -> int:
        try:
            if not self.dropping:
                self._write_all(memoryview(data))
        except OSError as error:
            if self._essential and not _is_closed_pipe(error):
                raise StdoutError(error.strerror or str(error)) from error
            self.dropping = True
        return len(data)

    def _write_all(self, rest: memoryview) -> None:
        while rest:
            if self._file is None:
                raise OSError("it is closed")
            if taken := self._file.write(rest):
                rest = rest[taken:]
            else:
                time.sleep(0.01)  # A non-blocking pipe is full.


def _is_closed_pipe(error: OSError) -> bool:
    return isinstance(error, BrokenPipeError) or (sys.platform == "win32" and error.errno == errno.EINVAL)


def _own_stream(stream: Any, essential: bool) -> tuple[Any, _Writer | None]:
    """A stream that is not a file's, such as a notebook's, is used as it is."""
    if stream is None or getattr(stream, "closed", False):
        file = None
    elif isinstance(stream, io.TextIOWrapper):
        with contextlib.suppress(OSError):
            stream.flush()
        file = getattr(stream.buffer, "raw", stream.buffer)
    else:
        return stream, None
    writer: Any = _Writer(file, essential)
    # Windows would write to a file or a pipe in its old code page, and change the line breaks within cells.
    return io.TextIOWrapper(writer, "utf-8", "backslashreplace", newline="\n", write_through=True), writer


@contextlib.contextmanager
def standard_streams() -> Iterator[None]:
    """Within this, text is written as UTF-8 and in full, or `StdoutError` is raised."""
    stdout, writer = _own_stream(sys.stdout, essential=True)
    stderr, _ = _own_stream(sys.stderr, essential=False)
    with contextlib.redirect_stdout(stdout), contextlib.redirect_stderr(stderr):
        try:
            yield
        except SystemExit as ending:
            if ending.code or writer is None or not writer.dropping:
                raise
        if writer is not None and writer.dropping:
            sys.exit(_CLOSED_PIPE_STATUS)
