"""Utilities, bounds on harm, and rewards."""
