"""Exponential fitting (Cox 2017, chapter 4)."""

from .alpha import best_fitting
from .fitted import FittedProblem, Fitting
from .potential import HelmholtzPotential

__all__ = ["FittedProblem", "Fitting", "HelmholtzPotential", "best_fitting"]
