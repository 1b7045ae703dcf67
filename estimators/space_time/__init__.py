"""The error bound of a whole transient run."""

from .bound import SpaceTimeBound, Union
from .levels import semidiscrete_rate

__all__ = ["SpaceTimeBound", "Union", "semidiscrete_rate"]
