"""The part of a mesh in which a condition holds: how it is found, and how it is integrated over."""
