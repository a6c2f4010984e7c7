"""For the caps, until they read `shares` and `metric`."""

from acupolicy.minimax.metric import extra_of
from acupolicy.minimax.shares import extra_cases as extra_cases


def extra_name(name: str) -> str:
    return extra_of(name).name(())
