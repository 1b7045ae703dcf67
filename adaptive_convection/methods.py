"""From the names of methods in a case file to the classes behind them."""

from firedrake import Function

from estimators import ConvectionDiffusion

from .cases.setup import Setup
from .energy.entropy_viscosity import EntropyViscosityEnergy
from .energy.galerkin import GalerkinEnergy
from .field import Field
from .mesh.grid import Grid
from .physics import Physics
from .stokes.flow import Flow, PrescribedFlow
from .stokes.taylor_hood import TaylorHood

STOKES = {"taylor-hood": TaylorHood}
ENERGY = {"dg": GalerkinEnergy, "cg": EntropyViscosityEnergy}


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
    )


def make_energy(
    physics: Physics, value: Function, problem: ConvectionDiffusion, flow: Flow
) -> Field:
    case, grid = physics.setup.case, physics.symbols.grid
    if case.temperature.method == "none":
        return Field(grid, value, physics.density)
    return ENERGY[case.temperature.method](
        grid, value, problem, physics.density, case.solver.energy, case.solver.energy_options
    )


def composition_values(setup: Setup, grid: Grid) -> dict[str, Function]:
    composition = setup.case.composition
    degree = 1 if composition.method == "vof" else composition.degree
    return {name: Function(grid.space(degree), name=name) for name in composition.fields}


def make_compositions(
    physics: Physics, values: dict[str, Function], flow: Flow
) -> dict[str, Field]:
    return {}
