"""Nuisance models, cross-fitting and variable importance."""
