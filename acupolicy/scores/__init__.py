"""Doubly robust and IPW scores, from the nuisance models' predictions."""
