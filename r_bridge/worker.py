"""The program that holds R, and the only importer of rpy2. Run as a script by ``process.py``.

It answers each pickled ``(script, function, arguments)`` on standard input with a pickled dict on standard
output. Arguments reach R as values and are never parsed.

It must not import NumPy. A process holds one C++ library, the first that is loaded, and R and NumPy may each
need a later one than the other brings. So arrays travel as plain tuples, which ``process.py`` makes.
"""

import os
import pickle
import queue
import shutil
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, NoReturn


class _Session:
    """An embedded R, used through rpy2's low-level interface, which has no global conversion rules."""

    def __init__(self) -> None:
        from rpy2 import rinterface
        from rpy2.rinterface_lib import embedded

        embedded.set_initoptions(("rpy2", "--quiet", "--no-save", "--no-restore"))
        rinterface.initr()
        self.r = rinterface
        definitions = self.r.baseenv["new.env"](parent=self.r.baseenv)
        self.r.baseenv["sys.source"](self.to_r(str(Path(__file__).with_name("call.R"))), definitions)
        self._call = definitions["guarded_call"]

    def call(self, script: str, function: str, arguments: dict[str, Any]) -> Any:
        values = self.r.baseenv["list"](**{name: self.to_r(value) for name, value in arguments.items()})
        return self.from_r(self._call(self.to_r(script), self.to_r(function), values))

    def to_r(self, value: Any) -> Any:
        """None, a string, or the bytes of some doubles, column by column, with their shape."""
        if value is None:
            return self.r.NULL
        if isinstance(value, str):
            return self.r.StrSexpVector([value])
        doubles, shape = value
        vector = self.r.FloatSexpVector.from_memoryview(memoryview(doubles).cast("d"))
        if len(shape) > 1:
            vector.do_slot_assign("dim", self.r.IntSexpVector(shape))
        return vector

    def from_r(self, value: Any) -> Any:
        kind, kinds = value.typeof, self.r.RTYPES
        if kind == kinds.NILSXP:
            return None
        if kind == kinds.VECSXP:
            items, names = [self.from_r(item) for item in value], self.r.baseenv["names"](value)
            return items if names.typeof == kinds.NILSXP else dict(zip(names, items, strict=True))
        items = list(
            map(str, value) if kind == kinds.STRSXP else map(float, self.r.baseenv["as.double"](value))
        )
        return items[0] if len(items) == 1 else items


def main(parent: int, scratch: str) -> None:
    # Whatever R reads or prints must stay out of the two pipes.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    # rpy2 releases the interpreter lock while R works, so these threads can end a search that nobody awaits.
    inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, inbox, scratch), daemon=True).start()
    threading.Thread(target=_watch, args=(parent, scratch), daemon=True).start()
    try:
        session = _Session()
        _send(replies, {"started": True})
    except Exception as error:  # A mismatch of R and rpy2 raises cffi's own error, not an ImportError.
        _send(replies, {"error": f"{type(error).__name__}: {error}"})
        _leave(scratch)
    while True:
        try:
            _send(replies, session.call(*inbox.get()))
        except Exception as error:
            _send(replies, {"error": f"{type(error).__name__}: {error}"})


def _send(replies: IO[bytes], reply: dict[str, Any]) -> None:
    pickle.dump(reply, replies)
    replies.flush()


def _listen(requests: IO[bytes], inbox: queue.SimpleQueue[Any], scratch: str) -> None:
    try:
        while True:
            inbox.put(pickle.load(requests))
    finally:
        _leave(scratch)


def _watch(parent: int, scratch: str) -> None:
    """A fork of the parent can hold the pipe open after the parent has died."""
    while os.name != "posix" or os.getppid() == parent:
        time.sleep(0.5)
    _leave(scratch)


def _leave(scratch: str) -> NoReturn:
    with suppress(OSError):
        os.chdir(Path(scratch).anchor)  # Windows cannot remove a folder that a process is in.
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(0)


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2])
