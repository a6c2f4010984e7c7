"""Estimates with intervals, held-out runs, and caps."""
