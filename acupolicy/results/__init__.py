"""What users hold after a fit or a sweep."""
