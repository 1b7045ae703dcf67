"""Eigenvalues that describe a case: its onset of convection, and the stability of its schemes."""

from pathlib import Path

from firedrake import FunctionSpace, VectorFunctionSpace
from firedrake.petsc import PETSc

import estimators
from estimators.spectra import extreme_eigenvalue, shell

from ..adapt.plan import Plan
from ..cases.loading import as_case
from ..equations.features import CARRIED, OTHER_CELLS, SIMPLICES, THERMAL, Support
from ..equations.flow.base import StokesFlow
from ..equations.heat.galerkin import GalerkinEnergy
from ..model.model import Model
from ..model.resolved import ResolvedModel
from ..runtime.errors import InputError
from ..runtime.keys import Overrides
from ..simulation.drivers import driver_for

_NOT_PLAIN = "the model is not a nondimensional Boussinesq one"
_NOT_LINEAR = "the viscosity or the heating depends on the flow or a composition"
ONSET = Support.of(
    SIMPLICES,
    OTHER_CELLS,
    THERMAL,
    CARRIED,
    """
    PERIODIC CORNERS DRIVEN FREE_COMPONENTS SLANTED_COMPONENTS SLANTED_SLIP COMPRESSIBLE
    VARYING_VISCOSITY FEEDBACK COMPOSITIONS BUOYANT_COMPOSITION
    """,
    TRACTIONS="a side is open or has a traction",
    MOVING_SIDES="the flow is prescribed, or a wall moves",
    **dict.fromkeys(("DENSITY", "FORCE", "ANELASTIC", "CONVERSION"), _NOT_PLAIN),
    FIELD_PROPERTIES="the conductivity depends on a composition",
    **dict.fromkeys(("RATE_VISCOSITY", "PRESSURE_VISCOSITY", "FIELD_VISCOSITY"), _NOT_LINEAR),
    **dict.fromkeys(("FIELD_HEATING", "FLOW_HEATING"), _NOT_LINEAR),
)


def critical_rayleigh(case: str | Path | Model, overrides: Overrides | None = None) -> float:
    """Return the Rayleigh number at which the conductive state gives way to convection.

    A temperature perturbation drives a flow, which bends the conductive profile into another
    perturbation. The onset is where that map, proportional to Ra, has the eigenvalue 1. It is found
    on the starting mesh.

    Args:
        case: The name of a built-in case, a case file, or a `Model`.
        overrides: Values for dotted keys. None restores a default.

    Example:
        >>> import adaptive_convection as ac
        >>> round(ac.critical_rayleigh("plume"), -1)  # 8π⁴ in a free-slip square
        780.0
    """
    model = as_case(case, overrides).model
    if reason := _without_onset(model):
        raise InputError(f"there is no critical Rayleigh number: {reason}")
    at_rest = {"physics.rayleigh": 1, "temperature.method": "dg", "time": {"steady": True}}
    plain = dict.fromkeys(("composition", "estimator", "measure")) | {"adapt.indicator": "none"}
    state = driver_for(Plan(model.given.changed(at_rest | plain)))
    solution = state.build()
    flow = solution.flow
    energy = solution.energy
    assert isinstance(flow, StokesFlow) and isinstance(energy, GalerkinEnergy)
    energy.solve_steady()
    solution.equations.strength.assign(0.0)
    flow.solve(0.0)
    solution.equations.strength.assign(1.0)

    def feedback(vector: PETSc.Vec, result: PETSc.Vec) -> None:
        result.array_w[:] = energy.response(
            flow.predicted_values, flow.response(energy.value, vector.array_r)
        )

    template = PETSc.Vec().createWithArray(energy.value.dat.data_ro.copy(), comm=state.comm)
    largest = extreme_eigenvalue(shell(template, feedback), None, smallest=False)
    return 1 / largest if largest > 0 else float("inf")


def analyse(plan: Plan) -> dict[str, float]:
    """Return the constants of a model on its starting mesh, in its first flow."""
    state = driver_for(plan)
    state.start()
    model = plan.model
    solution = state.solution
    problem = state.solution.problem
    mesh = solution.mesh
    space = solution.temperature.function_space()
    fitted = estimators.FittedProblem(problem, mesh, solution.fitting)
    constants = {"alpha": state.alpha, "weight_ratio": fitted.weight_ratio}
    constants |= {
        "gronwall_rate": fitted.gronwall_rate,
        "penalty": solution.heat.equation.penalty(solution.energy.degree),
    }
    if model.system.boundaries.temperatures:
        constants["smallest_penalty"] = estimators.smallest_penalty(problem, space)
        constants["coercivity"] = estimators.coercivity_constant(problem, space, solution.fitting)
    if not model.velocity.prescribed and model.velocity.method == "taylor-hood":
        degree = model.flow_degree
        pair = VectorFunctionSpace(mesh, "CG", degree), FunctionSpace(mesh, "CG", degree - 1)
        constants["inf_sup"] = estimators.inf_sup_constant(*pair)
    if not _without_onset(model):
        constants["critical_rayleigh"] = critical_rayleigh(model.given)
    return constants


def _without_onset(model: ResolvedModel) -> str:
    """Return why the conductive state has no plain onset of convection, or ""."""
    reasons = ONSET.objections(model.features, "the model has {}")
    if not model.system.boundaries.temperatures:
        reasons.append("no side has a temperature")
    return reasons[0] if reasons else ""
