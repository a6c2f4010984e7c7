"""Moved."""

from acupolicy.nuisance.propensity import given_features as given_features
