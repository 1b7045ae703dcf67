"""Eigenvalues that describe a case: its onset of convection, and the stability of its schemes."""

from pathlib import Path

from firedrake import FunctionSpace, VectorFunctionSpace
from firedrake.petsc import PETSc

import estimators
from estimators.spectra import extreme_eigenvalue, shell

from ..cases.loading import Overrides, load_case, varied
from ..cases.setup import Setup
from ..energy.galerkin import GalerkinEnergy
from ..runtime.errors import InputError
from ..simulation.simulation import State
from ..stokes.base import StokesFlow


def critical_rayleigh(case: str | Path | Setup, overrides: Overrides | None = None) -> float:
    """Return the Rayleigh number at which the case's conductive state gives way to convection.

    A temperature perturbation drives a flow, which bends the conductive profile into another
    perturbation. The onset is where that map, proportional to Ra, has the eigenvalue 1.
    """
    setup = case if isinstance(case, Setup) else load_case(case, overrides)
    if reason := _without_onset(setup):
        raise InputError(f"there is no critical Rayleigh number: {reason}")
    at_rest = {
        "physics.rayleigh": 1,
        "temperature.method": "dg",
        "composition": None,
        "time": {"steady": True},
    }
    state = State(varied(setup, at_rest | {"estimator": None, "adapt.indicator": "none"}))
    model = state.build()
    flow, energy = model.flow, model.energy
    assert isinstance(flow, StokesFlow) and isinstance(energy, GalerkinEnergy)
    energy.solve_steady()
    model.physics.strength.assign(0.0)
    flow.solve(0.0)
    model.physics.strength.assign(1.0)

    def feedback(vector: PETSc.Vec, result: PETSc.Vec) -> None:
        result.array_w[:] = energy.response(
            flow.carrier, flow.response(energy.value, vector.array_r)
        )

    template = PETSc.Vec().createWithArray(energy.value.dat.data_ro.copy(), comm=state.comm)
    largest = extreme_eigenvalue(shell(template, feedback), None, smallest=False)
    return 1 / largest if largest > 0 else float("inf")


def analyse(setup: Setup) -> dict[str, float]:
    """Return the constants of a case on its starting mesh, in its first flow."""
    state = State(setup)
    state.start()
    model, degree = state.model, max(setup.case.velocity.degree, 2)
    mesh, space = model.grid.mesh, model.temperature.function_space()
    fitted = estimators.FittedProblem(model.problem, mesh, model.fitting)
    constants = {"alpha": state.progress.alpha, "weight_ratio": fitted.weight_ratio}
    constants |= {"gronwall_rate": fitted.gronwall_rate, "penalty": float(model.problem.penalty)}  # type: ignore[arg-type]
    if setup.temperatures:
        constants["smallest_penalty"] = estimators.smallest_penalty(model.problem, space)
        constants["coercivity"] = estimators.coercivity_constant(
            model.problem, space, model.fitting
        )
    if not setup.case.velocity.prescribed and setup.case.velocity.method == "taylor-hood":
        pair = VectorFunctionSpace(mesh, "CG", degree), FunctionSpace(mesh, "CG", degree - 1)
        constants["inf_sup"] = estimators.inf_sup_constant(*pair)
    if not _without_onset(setup):
        constants["critical_rayleigh"] = critical_rayleigh(setup)
    return constants


def _without_onset(setup: Setup) -> str:
    physics = setup.case.physics
    reasons = {
        "the flow is prescribed, or a wall moves": setup.open_sides,
        "no side has a temperature": not setup.temperatures,
        "the case is not a nondimensional Boussinesq one": physics.density
        or physics.force
        or physics.approximation != "boussinesq",
        "the viscosity or the heating depends on the flow or a composition": (
            physics.viscosity.expression.variables | physics.heating.expression.variables
        )
        & {"p", "strain_rate", *setup.case.composition.fields},
    }
    return next((reason for reason, applies in reasons.items() if applies), "")
