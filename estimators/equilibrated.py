"""A constant-free upper bound for steady problems, after Ern, Stephansen and Vohralík (2010).

The norm is |||v|||² = Σ_K ‖√ε ∇v‖² + ‖√γ v‖², with γ = c − ½∇·(ρu). For any continuous s with the
Dirichlet values, and any flux t in H(div) that balances r = f − γθ_h − ρu·∇s − (c − γ)s in each cell,

    |||θ − θ_h|||² ≤ Σ_K (‖ε^(−½)(ε∇θ_h + t)‖_K + m_K‖r − ∇·t‖_K + Neumann misfit)² + |||θ_h − s|||²,

where m_K = min(h_K/(π√ε), 1/√γ). `docs/estimator.md` has the proof that the squares add.
"""

from collections.abc import Callable

import numpy as np
import ufl
from firedrake import Function
from ufl import div, dot, dx, grad
from ufl.core.expr import Expr

from .calculus import Scalar, magnitude
from .estimate import CellIntegrals, Estimate, Integral, cell_function
from .estimator import Estimator
from .fitting import ratio
from .geometry import cell_diameters, largest, smallest
from .norms import energy_error, energy_norm_terms, net_reaction
from .problem import degree_of
from .reconstruction import conforming_potential, equilibrated_flux
from .sampling import Sampler
from .scheme import Scheme, positive_part

ROUND_OFF = 1e-10
BALANCE_WEIGHT = 5.0  # favours a small ‖r − ∇·t‖, since the bound adds norms and not squares


class Equilibrated(Estimator):
    """`is_bound` of the result says whether the assumptions hold, and `remark` which do not."""

    def prepare(
        self, temperature: Function, time_derivative: Expr | None
    ) -> Callable[[], Estimate]:
        if time_derivative is not None:
            raise ValueError("the equilibrated bound is for steady problems")
        if not temperature.function_space().mesh().is_piecewise_linear_simplex_domain():
            raise ValueError("the equilibrated bound needs straight triangles or tetrahedra")
        return lambda: self._evaluate(temperature)

    def error(self, temperature: Function, exact: Scalar) -> Estimate:
        """Return the true error in the norm that is bounded."""
        return energy_error(self.problem, temperature, exact)

    def _evaluate(self, temperature: Function) -> Estimate:
        problem, mesh = self.problem, temperature.function_space().mesh()
        degree, dimension = 2 * degree_of(temperature) + 8, mesh.topological_dimension
        scheme = Scheme(problem, mesh, degree_of(temperature), problem.penalty_for(temperature))
        samples = Sampler(
            mesh,
            gamma=net_reaction(problem),
            diffusivity=problem.diffusivity,
            speed=magnitude(problem.convection),
        )()
        diameter, root = cell_diameters(mesh), np.sqrt(samples["diffusivity"].min(axis=1))
        poincare = diameter / (np.pi * root)
        reactive = ratio(np.ones_like(root), np.sqrt(np.maximum(samples["gamma"].min(axis=1), 0)))
        # Without a Dirichlet side the cells are not balanced, and only γ controls their means.
        is_controlled = bool(scheme.dirichlet) or np.isfinite(largest(mesh, reactive))
        cutoff = (
            np.minimum(poincare, reactive) if scheme.dirichlet or not is_controlled else reactive
        )

        gamma, potential = (
            positive_part(net_reaction(problem)),
            conforming_potential(scheme, temperature),
        )
        load = problem.source - gamma * temperature - (problem.reaction - gamma) * potential
        load -= dot(problem.convection, grad(potential))
        weight = cell_function(mesh, BALANCE_WEIGHT * cutoff, "weight")
        flux = equilibrated_flux(scheme, temperature, potential, load, weight, degree)

        misfit, normal = flux + problem.diffusivity * grad(temperature), scheme.normal
        trace_factor = ufl.FacetArea(mesh) / ufl.CellVolume(mesh)
        terms: dict[str, list[Integral]] = {
            "flux": [(dot(misfit, misfit) / problem.diffusivity, dx)],
            "balance": [((load - div(flux)) ** 2, dx)],
            "neumann": [
                (trace_factor * (g + dot(flux, normal)) ** 2, side) for side, g in scheme.neumann
            ],
            "dirichlet": [
                (scheme.stiffness * (g - potential) ** 2, side) for side, g in scheme.dirichlet
            ],
            "dirichlet_size": [
                (scheme.stiffness * potential**2, side) for side, _ in scheme.dirichlet
            ],
            "entering": [(scheme.inflow(), side) for side, _ in scheme.neumann],
            "passing": [(magnitude(problem.convection), ufl.ds)],
            "nonconformity": [
                i
                for part in energy_norm_terms(problem, temperature - potential).values()
                for i in part
            ],
        }
        cells = CellIntegrals(mesh, terms, degree)()
        sums = {name: mesh.comm.allreduce(values.sum()) for name, values in cells.items()}
        # The trace inequality of a simplex, for up to d Neumann facets of one cell.
        trace = diameter / root * (dimension / np.pi**2 + 2 / np.pi) ** 0.5
        whole = (
            np.sqrt(cells["flux"])
            + cutoff * np.sqrt(cells["balance"])
            + trace * np.sqrt(cells["neumann"])
        )

        size = sums["dirichlet_size"] + sums["flux"] + sums["nonconformity"]
        noise = ROUND_OFF * largest(mesh, samples["speed"].max(axis=1) / diameter)
        faults = {
            "c − ½∇·u is negative somewhere": smallest(mesh, samples["gamma"]) < -noise,
            "the flow enters through a Neumann side": sums["entering"]
            > ROUND_OFF * sums["passing"],
            "the elements cannot hold the Dirichlet data exactly": sums["dirichlet"]
            > ROUND_OFF**2 * size,
            "there is neither a Dirichlet side nor a positive reaction": not is_controlled,
        }
        reasons = "; ".join(reason for reason, applies in faults.items() if applies)
        parts = {"flux": cells["flux"], "oscillation": np.maximum(whole**2 - cells["flux"], 0)}
        parts |= {name: cells[name] for name in ("nonconformity", "dirichlet")}
        return Estimate.from_terms(
            mesh, parts, not reasons, reasons and f"not guaranteed: {reasons}"
        )
