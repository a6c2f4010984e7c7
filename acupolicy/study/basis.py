"""Moved."""

from acupolicy.study.terms import learn_basis as learn_basis
