"""Files of machine code, each with a checksum that ties it to the sources from which it was compiled.

Numba's own cache looks only at a kernel's own file, and so misses a change in a function that the kernel calls. It
also trusts what it reads, and damaged machine code would crash the process.
"""

import contextlib
import functools
import getpass
import hashlib
import os
import tempfile
from pathlib import Path


@functools.cache
def sources_digest(folder: Path) -> bytes:
    """A hash of all the Python files in a folder."""
    digest = hashlib.sha256()
    for path in sorted(folder.glob("[!.]*.py")):
        digest.update(path.name.encode() + hashlib.sha256(path.read_bytes()).digest())
    return digest.digest()


def read_entry(path: Path, stamp: bytes) -> bytes | None:
    """What was written with this stamp. None if it is absent, stale or damaged."""
    try:
        checksum, _, content = path.read_bytes().partition(b"\n")
    except OSError:
        return None
    return content if checksum == _checksum(stamp, content) else None


def write_entry(path: Path, stamp: bytes, content: bytes) -> None:
    """No lock is needed, because a reader takes a half-written file for a damaged one."""
    try:
        path.unlink(missing_ok=True)
        path.write_bytes(_checksum(stamp, content) + b"\n" + content)
    except OSError:
        with contextlib.suppress(OSError):
            path.unlink()


def _checksum(stamp: bytes, content: bytes) -> bytes:
    return hashlib.sha256(stamp + content).hexdigest().encode()


def private_temporary_folder() -> Path:
    """Cached code gets executed, so a folder that anyone else can write to will not do."""
    owner = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    folder = Path(tempfile.gettempdir()) / f"acupolicy-kernels-{owner}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if not isinstance(owner, str) and (status.st_uid != owner or status.st_mode & 0o077):
        raise PermissionError(f"Others can write to {folder}.")
    return folder
