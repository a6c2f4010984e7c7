"""Progress for a log, where a bar cannot be redrawn."""

import sys
import time
from datetime import timedelta

_FIRST_AFTER = 5.0


class LogLines:
    """Stands in for a tqdm bar, and writes whole lines. They come further apart as the wait grows."""

    def __init__(self, label: str, total: float, disable: bool) -> None:
        self.n, self.disable = 0.0, disable
        self._label, self._total, self._postfix = label, total, ""
        self._began, self._due, self._written = time.monotonic(), _FIRST_AFTER, False

    def __enter__(self) -> "LogLines":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def set_postfix_str(self, text: str, refresh: bool = False) -> None:
        self._postfix = f", {text}"

    def update(self, n: float = 1) -> None:
        if n:
            self.n += n
        if time.monotonic() - self._began >= self._due:
            self._write()

    def close(self) -> None:
        if self._written:
            self._write()
        self.disable = True

    def _write(self) -> None:
        elapsed = time.monotonic() - self._began
        self._due = elapsed + max(_FIRST_AFTER, elapsed / 4)
        if not self.disable:
            self._written = True
            share, spent = self.n / self._total if self._total else 1.0, timedelta(seconds=int(elapsed))
            sys.stderr.write(f"{self._label}: {share:.0%} after {spent}{self._postfix}\n")
            sys.stderr.flush()
