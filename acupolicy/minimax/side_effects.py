"""Moved to `shares`."""

from acupolicy.minimax.shares import extra_cases as extra_cases
