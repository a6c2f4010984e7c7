"""The nuisance models of treatment, outcome and loss to follow-up: their learners, and cross-fitting."""
