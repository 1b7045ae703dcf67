"""One estimate for the temperature and the flow together."""

from collections.abc import Callable

import numpy as np
import ufl
from firedrake import Function
from ufl.core.expr import Expr

from ..estimate import CellIntegrals, Estimate
from ..estimator import Estimator
from ..fem.geometry import Floats, domain_extent
from ..fem.tensors import mean_eigenvalue
from ..fitting.fitted import Fitting
from ..problem import ConvectionDiffusion, degree_of
from .stokes import StokesTerms
from .stokes_problem import Stokes
from .thermal import residual_terms

REMARK = "the sum of two estimates, without the factor by which the coupling amplifies errors"
RELATIVE = "an estimate of the flow's error, relative to the flow's own energy"
EVEN = 1e-7  # a temperature that varies by less than this share of itself counts as constant


class Coupled(Estimator):
    """ζ² = ζ_T² + (E_T/E_u) ζ_u², with the energies E_T = ∫ε|∇T|² and E_u = ∫τ:∇u.

    So equal relative errors count equally, in any units, and ζ has the units of ζ_T. A flow slower
    than diffusion, ε/diam(Ω), counts as that fast. If T is constant, E_T is 1. A flow that is exact
    but for round-off adds nothing.

    Args:
        problem: The energy equation that was solved.
        stokes: The Stokes problem that was solved.
        velocity: Its discrete velocity.
        pressure: Its discrete pressure, which in 2D may be left out.
        fitting: The choices of the exponential fitting. By default they are automatic.

    Example:
        >>> import firedrake as fd, estimators
        >>> mesh = fd.UnitSquareMesh(2, 2)
        >>> x, y = fd.SpatialCoordinate(mesh)
        >>> space = fd.VectorFunctionSpace(mesh, "CG", 2)
        >>> u = fd.Function(space).interpolate(fd.as_vector([y, 0]))  # simple shear
        >>> p = fd.Function(fd.FunctionSpace(mesh, "CG", 1))
        >>> walls = {"on_boundary": (y, 0)}
        >>> stokes = estimators.Stokes(viscosity=1, force=(0, 0), dirichlet=walls)
        >>> heat = fd.Function(fd.FunctionSpace(mesh, "DG", 1)).interpolate(y)
        >>> problem = estimators.ConvectionDiffusion(velocity=u, diffusivity=1, dirichlet={(3, 4): y})
        >>> estimators.Coupled(problem, stokes, u, p).estimate(heat).total < 1e-10
        True
    """

    def __init__(
        self,
        problem: ConvectionDiffusion,
        stokes: Stokes,
        velocity: Expr,
        pressure: Expr | None = None,
        fitting: Fitting | None = None,
    ) -> None:
        super().__init__(problem)
        self._fitting, self._flow = fitting or Fitting(), (stokes, velocity, pressure)
        self.scale = 1.0  # E_T/E_u of the latest estimate

    def prepare(
        self, temperature: Function, time_derivative: Expr | None
    ) -> Callable[[], Estimate]:
        mesh, slope = temperature.function_space().mesh(), ufl.grad(temperature)
        diffusivity = mean_eigenvalue(self.problem.diffusivity)
        thermal = residual_terms(self.problem, self._fitting, temperature, time_derivative)
        viscous = StokesTerms(*self._flow)
        diameter = float(np.linalg.norm(domain_extent(mesh)))
        integrands = {
            "energy": ufl.dot(self.problem.diffusivity * slope, slope),
            "noise": EVEN**2 * diffusivity * temperature**2,
            "diffusivity": diffusivity,
            "volume": ufl.as_ufl(1.0),
        }
        terms = {name: [(integrand, ufl.dx)] for name, integrand in integrands.items()}
        integrals = CellIntegrals(mesh, terms, 2 * degree_of(temperature))

        def evaluate() -> Estimate:
            sums = {name: mesh.comm.allreduce(cells.sum()) for name, cells in integrals().items()}
            thermal.follow_problem()
            parts, flow = thermal(), viscous(searches_data=time_derivative is None)
            if sums["energy"] > sums["noise"] / diameter**2:
                rate = sums["diffusivity"] / sums["volume"] / diameter**2
                self.scale = sums["energy"] * _weight(viscous, flow, viscous.viscosity * rate**2)
            else:
                self.scale = _weight(viscous, flow)
            parts |= {name: self.scale * term for name, term in flow.items()}
            faults = dict.fromkeys(thermal.data_faults + viscous.data_faults)
            return Estimate.from_terms(mesh, parts, remark="; ".join([REMARK, *faults]))

        return evaluate


def relative_flow_estimate(terms: StokesTerms, searches_data: bool) -> Estimate:
    """Return ζ_u/√E_u, the flow's part of a coupled estimate, which has no units."""
    flow = terms(searches_data)
    weight = _weight(terms, flow)
    remark = RELATIVE if weight else "the flow is exact but for round-off"
    parts = {name: weight * term for name, term in flow.items()}
    return Estimate.from_terms(terms.mesh, parts, remark="; ".join([remark, *terms.data_faults]))


def _weight(terms: StokesTerms, flow: dict[str, Floats], slowest: float = 0.0) -> float:
    """Return 1/E_u, or zero if ζ_u is only round-off.

    E_u counts as at least ζ_u²/100, since a flow that is all error gives no scale.
    """
    square = terms.mesh.comm.allreduce(sum(part.sum() for part in flow.values()))
    if square <= terms.noise**2:
        return 0.0
    return 1 / max(terms.dissipation, slowest, square / 100)
