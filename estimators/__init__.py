"""A posteriori error estimators for convection, diffusion and Stokes flow, on any Firedrake mesh."""

from .alpha import best_fitting
from .arithmetic import require_real_doubles
from .bound import SpaceTimeBound, Union
from .coupled import Coupled
from .equilibrated import Equilibrated
from .estimate import CellIntegrals, Estimate
from .estimator import Estimator
from .fitting import FittedProblem, Fitting
from .goal import Goal, GoalEstimate
from .kelly import Kelly
from .marking import Marking, Marks
from .norms import weighted_error
from .problem import ConvectionDiffusion
from .recovery import Recovery
from .residual import Residual
from .spectra import coercivity_constant, inf_sup_constant, smallest_penalty
from .stokes import Stokes, StokesResidual

require_real_doubles()

__all__ = [
    "CellIntegrals",
    "ConvectionDiffusion",
    "Coupled",
    "Equilibrated",
    "Estimate",
    "Estimator",
    "FittedProblem",
    "Fitting",
    "Goal",
    "GoalEstimate",
    "Kelly",
    "Marking",
    "Marks",
    "Recovery",
    "Residual",
    "SpaceTimeBound",
    "Stokes",
    "StokesResidual",
    "Union",
    "best_fitting",
    "coercivity_constant",
    "inf_sup_constant",
    "smallest_penalty",
    "weighted_error",
]
