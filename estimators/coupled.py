"""One estimate for the temperature and the flow together."""

from collections.abc import Callable

import numpy as np
import ufl
from firedrake import Function
from ufl.core.expr import Expr

from .estimate import CellIntegrals, Estimate
from .estimator import Estimator
from .fitting import Fitting
from .geometry import domain_extent
from .problem import ConvectionDiffusion, degree_of
from .residual import Residual
from .stokes import Stokes, StokesResidual

REMARK = "the sum of two estimates, without the factor by which the coupling amplifies errors"


class Coupled(Estimator):
    """ζ² = ζ_θ² + (E_θ/E_u) ζ_u², with the energies E_θ = ∫ε|∇θ|² and E_u = ∫τ:∇u.

    So equal relative errors count equally, in any units, and ζ has the units of ζ_θ. A flow slower
    than diffusion, ε/diam(Ω), counts as that fast. If θ is constant, E_θ is 1.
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
        self._thermal, self._viscous = Residual(problem, fitting), StokesResidual(stokes)
        self._flow = velocity, pressure
        self.scale = 1.0  # E_θ/E_u of the latest estimate

    def prepare(
        self, temperature: Function, time_derivative: Expr | None
    ) -> Callable[[], Estimate]:
        mesh, diffusivity = temperature.function_space().mesh(), self.problem.diffusivity
        diameter = float(np.linalg.norm(domain_extent(mesh)))
        integrands = {
            "energy": diffusivity * ufl.dot(ufl.grad(temperature), ufl.grad(temperature)),
            "noise": 1e-20 * diffusivity * temperature**2,
            "diffusivity": diffusivity,
            "volume": ufl.as_ufl(1.0),
        }
        terms = {name: [(integrand, ufl.dx)] for name, integrand in integrands.items()}
        integrals = CellIntegrals(mesh, terms, 2 * degree_of(temperature))

        def evaluate() -> Estimate:
            sums = {name: mesh.comm.allreduce(cells.sum()) for name, cells in integrals().items()}
            thermal = self._thermal.estimate(temperature, time_derivative)
            viscous, dissipation, viscosity = self._viscous.estimate_with_energy(*self._flow)
            if sums["energy"] > sums["noise"] / diameter**2:
                slowest = viscosity * (sums["diffusivity"] / sums["volume"] / diameter**2) ** 2
                self.scale = sums["energy"] / max(dissipation, slowest)
            else:
                self.scale = 1 / dissipation if dissipation else 0.0
            parts = {name: term.dat.data_ro for name, term in thermal.terms.items()}
            parts |= {name: self.scale * term.dat.data_ro for name, term in viscous.terms.items()}
            return Estimate.from_terms(mesh, parts, remark=REMARK)

        return evaluate
