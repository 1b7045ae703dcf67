"""From the names of methods in a case file to the classes behind them."""

from importlib import import_module

from firedrake import Function

from estimators import ConvectionDiffusion

from ..cases.setup import Setup
from ..composition.base import Carriage, Composition
from ..energy.entropy_viscosity import EntropyViscosityEnergy
from ..energy.galerkin import GalerkinEnergy
from ..fields.flow import Flow, PrescribedFlow
from ..fields.scalar import Field
from ..mesh.grid import Grid
from ..physics.equations import Physics
from ..solvers.presets import Limits
from ..stokes.hybrid import HybridStokes
from ..stokes.stream_function import StreamFunction
from ..stokes.taylor_hood import TaylorHood

STOKES = {"taylor-hood": TaylorHood, "stream-function": StreamFunction, "hdg": HybridStokes}
ENERGY = {"dg": GalerkinEnergy, "cg": EntropyViscosityEnergy}
# By module and class, since some of them need Numba, which is slow to import.
COMPOSITION = {
    "dg": ("galerkin", "GalerkinComposition"),
    "cg": ("continuous", "ContinuousComposition"),
    "vof": ("vof.volume_of_fluid", "VolumeOfFluid"),
    "tracers": ("tracers", "TracerComposition"),
}


def make_flow(physics: Physics) -> Flow:
    case, symbols = physics.setup.case, physics.symbols
    if prescribed := case.velocity.prescribed:
        return PrescribedFlow(
            symbols.grid, lambda time: symbols.vector(prescribed, t=time), float(symbols.time)
        )
    return STOKES[case.velocity.method](
        symbols.grid,
        physics.stokes,
        case.velocity.degree,
        case.solver.stokes,
        case.solver.stokes_options,
        Limits(case.solver.nonlinear_tolerance, case.solver.nonlinear_iterations),
    )


def make_energy(
    physics: Physics, value: Function, problem: ConvectionDiffusion, flow: Flow
) -> Field:
    setup, grid = physics.setup, physics.symbols.grid
    method, solver = setup.case.temperature.method, setup.case.solver
    if method == "none":
        return Field(grid, value, physics.density, setup.coldest)
    if method == "tracers":
        from ..energy.tracers import TracerEnergy

        return TracerEnergy(value, problem, physics, flow)
    is_confined = (
        not setup.open_sides
        and all(side in grid.domain.normal_axes for side in setup.walls)
        and physics.density is None
        and setup.case.physics.reaction.expression.number == 0
    )
    return ENERGY[method](
        grid,
        value,
        problem,
        physics.density,
        solver.energy,
        solver.energy_options,
        is_confined,
        setup.coldest,
    )


def composition_values(setup: Setup, grid: Grid) -> dict[str, Function]:
    composition = setup.case.composition
    degree = 1 if composition.method == "vof" else composition.degree
    return {name: Function(grid.space(degree), name=name) for name in composition.fields}


def make_compositions(
    physics: Physics, values: dict[str, Function], flow: Flow
) -> dict[str, Composition]:
    if not values:
        return {}
    section = physics.setup.case.composition
    module, name = COMPOSITION[section.method]
    kind = getattr(import_module(f"..composition.{module}", __package__), name)
    return {
        name: kind(value, Carriage(physics, flow, section.fields[name]))
        for name, value in values.items()
    }
