"""Tree solvers behind one protocol."""
