"""Writes the C of Firedrake's plain kernels, for which Loopy needs half of a first run's time."""
