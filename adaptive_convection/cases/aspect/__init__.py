"""Translate a parameter file of ASPECT into a case file."""

from .printing import case_text
from .translation import drafted, translated

__all__ = ["case_text", "drafted", "translated"]
