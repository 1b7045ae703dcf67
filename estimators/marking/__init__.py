"""Choosing the cells to refine and to coarsen."""

from .equidistribution import FULL, Equidistribution
from .history import History, remember
from .marks import Marking, Marks, Mask

__all__ = ["FULL", "Equidistribution", "History", "Marking", "Marks", "Mask", "remember"]
