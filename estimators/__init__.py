"""A posteriori error estimators for convection-diffusion problems, on any Firedrake mesh."""

from .alpha import best_fitting
from .bound import SpaceTimeBound, Union
from .estimate import CellIntegrals, Estimate
from .estimator import Estimator
from .fitting import FittedProblem, Fitting
from .kelly import Kelly
from .marking import Marking, Marks
from .norms import weighted_error
from .problem import ConvectionDiffusion
from .recovery import Recovery
from .residual import Residual

__all__ = [
    "CellIntegrals",
    "ConvectionDiffusion",
    "Estimate",
    "Estimator",
    "FittedProblem",
    "Fitting",
    "Kelly",
    "Marking",
    "Marks",
    "Recovery",
    "Residual",
    "SpaceTimeBound",
    "Union",
    "best_fitting",
    "weighted_error",
]
