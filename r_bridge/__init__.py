"""A bridge to R."""
