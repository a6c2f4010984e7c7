"""Moved to `within`."""

from acupolicy.rules.caps.within import CapsOutcome as CapsOutcome
