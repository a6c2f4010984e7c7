"""The public functions that take one step each: scores, rewards, a tree, and its figures."""
