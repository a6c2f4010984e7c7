"""What differs between Linux, macOS and Windows."""

import ctypes
import re
import shlex
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

# A container's limit, in versions 2 and 1 of Linux's control groups.
_CONTAINER_LIMITS = (Path("/sys/fs/cgroup/memory.max"), Path("/sys/fs/cgroup/memory/memory.limit_in_bytes"))


def on_windows() -> bool:
    return sys.platform == "win32"


def memory_limit() -> float:
    """The bytes of memory in this machine, or in this container if that is less."""
    import psutil

    limit = float(psutil.virtual_memory().total)
    for file in _CONTAINER_LIMITS:
        with suppress(ValueError, OSError):
            limit = min(limit, int(file.read_bytes()))
    return limit


def return_freed_memory() -> None:
    """Hand back to the system what threads have freed. GNU's C library keeps it apart, where no other can use it."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def shell_command(words: Iterable[str]) -> str:
    """The words as a line to paste into a POSIX shell or, on Windows, the Command Prompt."""
    return " ".join(map(_quoted_for_windows, words)) if on_windows() else shlex.join(words)


def _quoted_for_windows(word: str) -> str:
    """A quote is doubled, because after ``\\"`` the prompt would take the rest for unquoted text, and run an ``&``."""
    if re.fullmatch(r"[\w./\\:+-]+", word):
        return word
    return '"' + re.sub(r'(\\+)(?="|\Z)', r"\1\1", word).replace('"', '""') + '"'
