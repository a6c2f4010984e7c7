"""Read files, and check and encode their columns."""
