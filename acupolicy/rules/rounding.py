"""Moved to `wording`."""

from acupolicy.rules.wording import ROUNDED as ROUNDED
