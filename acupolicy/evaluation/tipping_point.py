"""Moved to `comparisons`."""

from acupolicy.evaluation.comparisons import gain_tipping_point as gain_tipping_point
