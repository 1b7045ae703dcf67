"""The forest as a tool for any Firedrake program."""

from .adaptive_mesh import AdaptiveMesh

__all__ = ["AdaptiveMesh"]
