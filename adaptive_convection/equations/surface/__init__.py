"""A free surface, and the mesh that follows it."""
