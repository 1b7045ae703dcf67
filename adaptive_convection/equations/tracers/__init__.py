"""Tracers: their motion, their upkeep, and their conservative projection onto the mesh."""
