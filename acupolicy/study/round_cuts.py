"""Moved to `binning`."""

from acupolicy.study.binning import roundest as roundest
