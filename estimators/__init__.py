"""A posteriori error estimators for convection, diffusion and Stokes flow, on any Firedrake mesh."""

from .equilibrated import Equilibrated
from .estimate import CellIntegrals, Estimate
from .estimator import Estimator
from .fem import avoid_wrong_kernels, require_real_doubles
from .fitting import FittedProblem, Fitting, best_fitting
from .forms import FormResidual, Hierarchical
from .goal import Goal, GoalEstimate
from .kelly import Kelly
from .marking import Marking, Marks
from .norms import weighted_error
from .problem import ConvectionDiffusion
from .recovery import Recovery
from .residual import Coupled, Residual, Robust, Stokes, StokesResidual
from .space_time import SpaceTimeBound, Union
from .spectra import coercivity_constant, inf_sup_constant, smallest_penalty

require_real_doubles()
avoid_wrong_kernels()

__all__ = [
    "CellIntegrals",
    "ConvectionDiffusion",
    "Coupled",
    "Equilibrated",
    "Estimate",
    "Estimator",
    "FittedProblem",
    "Fitting",
    "FormResidual",
    "Goal",
    "GoalEstimate",
    "Hierarchical",
    "Kelly",
    "Marking",
    "Marks",
    "Recovery",
    "Residual",
    "Robust",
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
