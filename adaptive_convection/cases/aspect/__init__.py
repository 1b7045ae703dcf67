"""Translate a parameter file of ASPECT into a case file."""

from .translation import translated

__all__ = ["translated"]
