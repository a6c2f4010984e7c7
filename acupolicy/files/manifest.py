"""Clear a folder of an earlier run's outputs, and of nothing else.

A run leaves a *manifest* of its files' checksums, in the format of ``sha256sum``. A file is removed only if the
manifest shows that the same command wrote it, and that nobody has changed it since.
"""

import hashlib
from pathlib import Path

from acupolicy.common.notes import Note, warn
from acupolicy.files.atomic import pending_writes, remove, write_atomic
from acupolicy.files.cells import examples


def remove_stale(folder: Path, command: str, pattern: str) -> None:
    """Call this last in a transaction. ``pattern`` is a glob for the outputs whose names vary from run to run."""
    folder, written = folder.expanduser(), pending_writes()
    manifest = folder / f".acupolicy-{command}.sha256"
    earlier = (_read(manifest) or b"").decode(errors="replace").splitlines()
    unknown = []
    for path in sorted(folder.glob(pattern)):
        if (content := _read(path)) is None or path.resolve() in written:
            continue
        if not path.is_symlink() and _entry(path.relative_to(folder), content) in earlier:
            remove(path)
        else:
            unknown.append(path.relative_to(folder).as_posix())
    root = folder.resolve()
    own = [path for path in sorted(written) if path.is_relative_to(root) and path.match(pattern)]
    write_atomic(manifest, "".join(f"{_entry(path.relative_to(root), written[path])}\n" for path in own))
    if unknown:
        warn(
            Note(
                "output",
                f"{folder} also holds files that are named like its results but are not from this run: "
                f"{examples(unknown)}. They may be yours, so they were left.",
                advice="Move or delete them.",
            )
        )


def _entry(name: Path, content: bytes) -> str:
    return f"{hashlib.sha256(content).hexdigest()}  {name.as_posix()}"


def _read(path: Path) -> bytes | None:
    try:
        return path.read_bytes() if path.is_file() else None
    except OSError:
        return None
