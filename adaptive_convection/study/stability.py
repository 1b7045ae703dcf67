"""Eigenvalues that describe a case: its onset of convection, and the stability of its schemes."""

from pathlib import Path

from firedrake import FunctionSpace, VectorFunctionSpace
from firedrake.petsc import PETSc

import estimators
from estimators.spectra import extreme_eigenvalue, shell

from ..adapt.plan import Plan
from ..cases.loading import as_case
from ..equations.flow.base import StokesFlow
from ..equations.heat.galerkin import GalerkinEnergy
from ..formulas.names import coefficients_in
from ..model.methods import penalty
from ..model.model import Model
from ..runtime.errors import InputError
from ..runtime.keys import Overrides
from ..simulation.run_state import RunState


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
    state = RunState(Plan(model.changed(at_rest | plain)))
    solution = state.build()
    flow, energy = solution.flow, solution.energy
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
    state = RunState(plan)
    state.start()
    model, solution, problem = plan.model, state.solution, state.solution.problem
    mesh, space = solution.mesh, solution.temperature.function_space()
    fitted = estimators.FittedProblem(problem, mesh, solution.fitting)
    constants = {"alpha": state.alpha, "weight_ratio": fitted.weight_ratio}
    constants |= {
        "gronwall_rate": fitted.gronwall_rate,
        "penalty": penalty(model, solution.energy.degree),
    }
    if model.system.boundaries.temperatures:
        constants["smallest_penalty"] = estimators.smallest_penalty(problem, space)
        constants["coercivity"] = estimators.coercivity_constant(problem, space, solution.fitting)
    if not model.velocity.prescribed and model.velocity.method == "taylor-hood":
        degree = model.flow_degree
        pair = VectorFunctionSpace(mesh, "CG", degree), FunctionSpace(mesh, "CG", degree - 1)
        constants["inf_sup"] = estimators.inf_sup_constant(*pair)
    if not _without_onset(model):
        constants["critical_rayleigh"] = critical_rayleigh(model)
    return constants


def _without_onset(model: Model) -> str:
    physics, system = model.physics, model.system
    reasons = {
        "a side is open or has a traction": system.boundaries.natural_sides,
        "the flow is prescribed, or a wall moves": system.open_sides,
        "no side has a temperature": not system.boundaries.temperatures,
        "the model is not a nondimensional Boussinesq one": physics.density
        or physics.force
        or physics.is_anelastic
        or physics.has_shear_heating
        or physics.has_adiabatic_heating,
        "the conductivity depends on a composition": any(
            each.variables & {*model.composition.fields} for _, each in coefficients_in(physics)
        )
        and physics.has_varying_conductivity,
        "the viscosity or the heating depends on the flow or a composition": (
            physics.viscosity.variables | physics.heating.variables
        )
        & {"p", "strain_rate", *model.composition.fields},
    }
    return next((reason for reason, applies in reasons.items() if applies), "")
