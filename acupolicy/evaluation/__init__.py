"""Estimates with intervals, diagnostics, and every check that can raise a doubt."""
