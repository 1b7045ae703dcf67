"""A constant-free upper bound for steady problems, after Ern, Stephansen and Vohralík (2010).

The norm is ‖v‖²_E = Σ_K ‖√ε ∇v‖² + ‖√γ v‖², with γ = c − ½∇·(ρu). For any continuous s with the
Dirichlet values, and any flux t in H(div) that balances r = f − γT_h − ρu·∇s − (c − γ)s in each cell,

    ‖T − T_h‖²_E ≤ Σ_K (‖ε^(−½)(ε∇T_h + t)‖_K + m_K‖r − ∇·t‖_K + Neumann misfit)² + ‖T_h − s‖²_E,

where m_K = min(h_K/(π√ε), 1/√γ). `docs/estimator.md` has the proof that the squares add.
"""

from collections.abc import Callable

import numpy as np
import ufl
from firedrake import Function
from ufl import div, dot, dx, grad
from ufl.core.expr import Expr

from ..checks.faults import Fault, not_guaranteed
from ..checks.hidden import HiddenTransport
from ..checks.hypotheses import ROUND_OFF, FlowChecks
from ..checks.jumps import InnerJumps
from ..estimate import CONSTANT_FREE, CellIntegrals, Estimate, Integral, cell_function
from ..estimator import Estimator
from ..fem.calculus import Scalar, magnitude
from ..fem.geometry import Floats, cell_diameters, largest, smallest
from ..fem.sampling import Sampler
from ..fem.sides import one_sided
from ..fitting.fitted import ratio
from ..norms import energy_error, energy_norm_terms, net_reaction
from ..problem import degree_of
from ..scheme import Scheme, positive_part
from .lifting import lifted
from .reconstruction import conforming_potential, equilibrated_flux

BALANCE_WEIGHT = 5.0  # favours a small ‖r − ∇·t‖, since the bound adds norms and not squares


class Equilibrated(Estimator):
    """A bound without unknown constants, for steady problems on straight triangles or tetrahedra.

    `is_bound` of the result says whether the assumptions hold, and `remark` which do not.

    Args:
        problem: The equation that was solved.

    Example:
        >>> import firedrake as fd, estimators
        >>> mesh = fd.UnitSquareMesh(2, 2)
        >>> x, y = fd.SpatialCoordinate(mesh)
        >>> heat = fd.Function(fd.FunctionSpace(mesh, "DG", 1)).interpolate(x)
        >>> problem = estimators.ConvectionDiffusion(
        ...     velocity=(1, 0), diffusivity=1, source=1, dirichlet={1: 0, 2: 1}
        ... )
        >>> estimate = estimators.Equilibrated(problem).estimate(heat)  # of the exact solution
        >>> estimate.total < 1e-8, estimate.guarantee
        (True, 'constant-free')
    """

    def prepare(
        self, temperature: Function, time_derivative: Expr | None
    ) -> Callable[[], Estimate]:
        if time_derivative is not None:
            raise ValueError("the equilibrated bound is for steady problems")
        if not temperature.function_space().mesh().is_piecewise_linear_simplex_domain():
            raise ValueError("the equilibrated bound needs straight triangles or tetrahedra")
        self.problem.require_classical("the equilibrated bound")
        return lambda: self._evaluate(temperature)

    def error(self, temperature: Function, exact: Scalar) -> Estimate:
        """Return the true error in the norm that is bounded."""
        return energy_error(self.problem, temperature, exact)

    def _evaluate(self, temperature: Function) -> Estimate:
        mesh = temperature.function_space().mesh()
        degree, dimension = 2 * degree_of(temperature) + 8, mesh.topological_dimension
        survey = HiddenTransport(self.problem, temperature, degree)
        hidden, problem = survey(), survey.corrected()
        scheme = Scheme(problem, mesh, degree_of(temperature), problem.penalty_for(temperature))
        samples = Sampler(
            mesh,
            gamma=one_sided(net_reaction(problem), mesh),
            diffusivity=scheme.diffusivity,
            speed=magnitude(scheme.flow),
        )()
        diffusivity = np.minimum(samples["diffusivity"].min(axis=1), survey.least_diffusivity)
        if not smallest(mesh, diffusivity) > 0:
            raise ValueError("the diffusivity must be positive everywhere")
        least_gamma = np.minimum(samples["gamma"].min(axis=1), survey.least(net_reaction(problem)))
        diameter, root = cell_diameters(mesh), np.sqrt(diffusivity)
        poincare = diameter / (np.pi * root)
        reactive = ratio(np.ones_like(root), np.sqrt(np.maximum(least_gamma, 0)))
        # Without a Dirichlet side the cells are not balanced, and only γ controls their means.
        is_controlled = bool(scheme.dirichlet) or np.isfinite(largest(mesh, reactive))
        cutoff = (
            np.minimum(poincare, reactive) if scheme.dirichlet or not is_controlled else reactive
        )
        # The trace inequality of a simplex, for up to d Neumann facets of one cell.
        trace = diameter / root * (dimension / np.pi**2 + 2 / np.pi) ** 0.5

        cells = _misfits(scheme, temperature, cutoff, degree)
        whole = (
            np.sqrt(cells["flux"])
            + cutoff * np.sqrt(cells["balance"])
            + trace * np.sqrt(cells["neumann"])
        )
        seen = {"whole": whole**2} | {name: cells[name] for name in ("nonconformity", "dirichlet")}
        if hidden:
            unseen = np.sqrt(hidden["flux"]) + cutoff * np.sqrt(hidden["load"])
            unseen += trace * np.sqrt(cells["trace_factor"] * hidden["neumann"])
            walls = 10 * scheme.degree**2 * samples["diffusivity"].max(axis=1) * hidden["dirichlet"]
            whole, cells["dirichlet"] = whole + unseen, cells["dirichlet"] + walls
            hidden = {"whole": unseen**2, "dirichlet": walls}

        sums = {name: mesh.comm.allreduce(values.sum()) for name, values in cells.items()}
        size = sums["dirichlet_size"] + sums["flux"] + sums["nonconformity"]
        noise = ROUND_OFF * largest(mesh, samples["speed"].max(axis=1) / diameter)
        least_gamma = np.minimum(least_gamma, -cells["deficit"])
        broken = {
            Fault.NEGATIVE_REACTION: smallest(mesh, least_gamma) < -noise,
            Fault.DIRICHLET_DATA: mesh.comm.allreduce(seen["dirichlet"].sum())
            > ROUND_OFF**2 * size,
            Fault.UNKNOWN_TERM: problem.unknown_terms(),
            Fault.UNANCHORED: not is_controlled,
            Fault.DIFFUSIVITY_JUMP: InnerJumps(problem.diffusivity, mesh)(),
        }
        faults = [fault for fault, applies in broken.items() if applies]
        faults += FlowChecks(problem, problem.convection, mesh)() + survey.faults(hidden, seen)
        parts = {"flux": cells["flux"], "oscillation": np.maximum(whole**2 - cells["flux"], 0)}
        parts |= {name: cells[name] for name in ("nonconformity", "dirichlet")}
        return Estimate.from_terms(
            mesh, parts, not faults, not_guaranteed(faults), guarantee=CONSTANT_FREE
        )


def _misfits(
    scheme: Scheme, temperature: Function, cutoff: Floats, degree: int
) -> dict[str, Floats]:
    """Reconstruct the potential and the flux, and return the cell integrals that the bound needs."""
    problem, mesh = scheme.problem, scheme.mesh
    gamma = positive_part(net_reaction(problem))
    potential = lifted(scheme, conforming_potential(scheme, temperature), degree)
    load = problem.source - gamma * temperature - (problem.reaction - gamma) * potential
    load -= dot(problem.convection, grad(potential))
    weight = cell_function(mesh, BALANCE_WEIGHT * cutoff, "weight")
    flux = equilibrated_flux(scheme, temperature, potential, load, weight, degree)

    misfit, normal = flux + problem.diffusivity * grad(temperature), scheme.normal
    volume = ufl.CellVolume(mesh)
    terms: dict[str, list[Integral]] = {
        "flux": [(dot(misfit, misfit) / problem.diffusivity, dx)],
        "balance": [((load - div(flux)) ** 2, dx)],
        "neumann": [
            (ufl.FacetArea(mesh) / volume * (g + dot(flux, normal)) ** 2, side)
            for side, g in scheme.neumann
        ],
        "trace_factor": [(1 / volume, side) for side, _ in scheme.neumann],
        "dirichlet": [
            (scheme.stiffness * (g - potential) ** 2, side) for side, g in scheme.dirichlet
        ],
        "dirichlet_size": [(scheme.stiffness * potential**2, side) for side, _ in scheme.dirichlet],
        "deficit": [(positive_part(-net_reaction(problem)) / volume, dx)],
        "nonconformity": [
            i for part in energy_norm_terms(problem, temperature - potential).values() for i in part
        ],
    }
    return CellIntegrals(mesh, terms, degree)()
