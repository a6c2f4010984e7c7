"""Call R's policytree from Python: arrays in, node lists out.

R runs through rpy2 in child processes, so any thread may call it, searches run side by side, Ctrl-C ends one
at once, and a crash in R is an exception here.
"""

from r_bridge.errors import RError, RUnavailableError, RWarning
from r_bridge.policytree import policy_tree, versions
from r_bridge.pool import call, shut_down

__all__ = ["RError", "RUnavailableError", "RWarning", "call", "policy_tree", "shut_down", "versions"]
