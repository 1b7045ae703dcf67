"""Telling when a Taylor–Hood velocity is mostly error.

Whatever part of the pressure the elements cannot hold drives a false flow, which is strongest where
the viscosity is low. That flow is not free of divergence, and so gives itself away.
"""

from collections.abc import Callable
from typing import Any

import ufl

from estimators import CellIntegrals
from estimators.fem import magnitude

UNRESOLVED = 0.1  # the relative error from which a warning is due
STIFFENED = 5.0  # how much less an elastic flow diverges for the same error
AT_REST = 1e-8  # viscous stress under this share of the pressure moves nothing


def error_meter(flow: Any) -> Callable[[], float]:
    """Return what gives ‖(h/2k) ∇·(ρu)/ρ‖/‖u‖, which is of the size of the velocity's relative error."""
    mesh = flow.grid.mesh
    velocity = flow.velocity
    density = 1 if flow.problem.density is None else flow.problem.density
    width = abs(ufl.JacobianDeterminant(mesh)) ** (1 / mesh.topological_dimension)
    integrands = {
        "error": (width / (2 * flow.degree) * ufl.div(density * velocity) / density) ** 2,
        "speed": ufl.dot(velocity, velocity),
        "stress": flow.viscosity * magnitude(ufl.grad(velocity)),
        "pressure": ufl.classes.Abs(flow.pressure),
    }
    free = flow.problem.held.free if flow.problem.held else 1
    terms = {name: [(free * integrand, ufl.dx)] for name, integrand in integrands.items()}
    integrals = CellIntegrals(mesh, terms, 2 * flow.degree)
    hidden = 1.0 if flow.problem.elastic_law is None else STIFFENED

    def measure() -> float:
        sums = (mesh.comm.allreduce(cells.sum()) for cells in integrals().values())
        error, speed, stress, pressure = sums
        return hidden * (error / speed) ** 0.5 if speed and stress > AT_REST * pressure else 0.0

    return measure


def warning_about(flow: Any) -> str:
    """Return a warning if the flow is unresolved, or else ""."""
    if (error := flow.mesh_error()) < UNRESOLVED:
        return ""
    idle = flow.problem.idle_speed
    if idle is not None and flow.trend.size < idle():  # a rock at rest under its stress
        return ""
    size = f"roughly {error:.0%} of itself" if error < 0.7 else "as large as itself"
    return (
        f"the flow is unresolved: the velocity's error may be {size}. Use a finer mesh, with "
        "adapt.indicator = 'coupled', or velocity.method = 'hdg', whose velocity does not feel the "
        "pressure's error"
    )
