"""The constant-free bound from an equilibrated flux."""

from .bound import Equilibrated

__all__ = ["Equilibrated"]
