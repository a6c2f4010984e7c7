"""Moved to `metrics`."""

from acupolicy.evaluation.metrics import leaf_figures as leaf_figures
from acupolicy.evaluation.metrics import leaf_table as leaf_table
