"""Moved to `ridge`."""

from acupolicy.nuisance.ridge import mackay_step as mackay_step
