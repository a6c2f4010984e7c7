"""Checks on the assumptions: positivity, balance, randomization, attrition and sample size."""
