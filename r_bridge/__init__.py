"""Call R's policytree from Python: arrays in, node lists out.

R runs through rpy2 in child processes, so any thread may call it, searches run side by side, Ctrl-C ends one
at once, and a crash in R is an exception here.
"""

from r_bridge.errors import RError, RUnavailableError, RWarning
from r_bridge.installation import needs_legacy_rpy2, r_version
from r_bridge.policytree import LeafNode, SplitNode, decode_nodes, policy_tree, versions
from r_bridge.pool import call, shut_down

__all__ = [
    "LeafNode",
    "RError",
    "RUnavailableError",
    "RWarning",
    "SplitNode",
    "call",
    "decode_nodes",
    "needs_legacy_rpy2",
    "policy_tree",
    "r_version",
    "shut_down",
    "versions",
]
