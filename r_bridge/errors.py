"""The errors and the warning that the bridge raises."""

from typing import Literal

Cause = Literal["no R", "no rpy2", "rpy2 too new", "R does not start", "no policytree"]


class RError(RuntimeError):
    """R signalled an error, or its process died."""


class RUnavailableError(RError):
    """The first thing that is missing from the set-up, with what R or rpy2 said of it."""

    def __init__(self, cause: Cause, detail: str = "") -> None:
        super().__init__(cause, detail)
        self.cause, self.detail = cause, detail

    def __str__(self) -> str:
        return f"{self.cause}: {self.detail}" if self.detail else self.cause


class RWarning(UserWarning):
    """R signalled a warning."""
