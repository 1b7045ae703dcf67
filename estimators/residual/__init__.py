"""Residual estimators for the temperature, the flow, and both together."""

from .coupled import Coupled, relative_flow_estimate
from .robust import Robust
from .stokes import StokesResidual, StokesTerms
from .stokes_problem import Stokes, along
from .stress import StressLaw, strain_rate
from .thermal import Residual, operator

__all__ = [
    "Coupled",
    "Residual",
    "Robust",
    "Stokes",
    "StokesResidual",
    "StokesTerms",
    "StressLaw",
    "along",
    "operator",
    "relative_flow_estimate",
    "strain_rate",
]
