"""Progress for a log, where a bar cannot be redrawn."""

import sys
from datetime import timedelta

from tqdm import tqdm

_FIRST_AFTER = 5.0  # Seconds. A shorter wait needs no word.


class LogLines(tqdm):  # type: ignore[misc]
    """Writes whole lines. They come further apart as the wait grows."""

    def __init__(self, label: str, total: float, disable: bool) -> None:
        timing = {"delay": _FIRST_AFTER, "mininterval": _FIRST_AFTER, "miniters": 0}
        super().__init__(desc=label, total=total, disable=disable, leave=False, **timing)

    def display(self, msg: str | None = None, pos: int | None = None) -> None:
        elapsed = self.format_dict["elapsed"]
        self.mininterval = max(_FIRST_AFTER, elapsed / 4)
        said = f"{self.desc}: {self.n / (self.total or 1):.0%} after {timedelta(seconds=int(elapsed))}"
        print(f"{said}, {self.postfix}" if self.postfix else said, file=sys.stderr, flush=True)
