"""Call R's policytree from Python: arrays in, node lists out.

R runs through rpy2 in child processes, so any thread may call it, searches run side by side, Ctrl-C ends one
at once, and a crash in R is an exception here.
"""

from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any

from r_bridge.installation import RError, RUnavailableError, RWarning
from r_bridge.process import call, shut_down

__all__ = ["RError", "RUnavailableError", "RWarning", "call", "policy_tree", "shut_down", "versions"]

_SCRIPT = Path(__file__).with_name("policytree.R")


def versions() -> dict[str, str]:
    """The versions of policytree, R and rpy2, or RUnavailableError for the first that is missing."""
    found = call(_SCRIPT, "versions")
    if found["policytree"] is None:
        # R finds its libraries as it starts, so only a new one would see the package once it is installed.
        shut_down()
        raise RUnavailableError("no policytree", found["failure"])
    return {"policytree": found["policytree"], "R": found["R"], "rpy2": metadata.version("rpy2")}


def policy_tree(poll: Callable[[], object], **arguments: Any) -> Any:
    """policytree's ``tree$nodes``, for the arguments of ``tree_nodes`` in policytree.R. ``poll`` is as in ``call``."""
    try:
        return call(_SCRIPT, "tree_nodes", arguments, poll)
    except RError as error:
        if not isinstance(error, RUnavailableError):
            versions()  # A missing package is a fault of the set-up, not of this search.
        raise
