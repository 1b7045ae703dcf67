"""From the names of methods in a model to the classes behind them."""

from collections.abc import Callable

from firedrake import Function

from estimators import ConvectionDiffusion, Fitting

from ..equations.composition.base import CarriedField
from ..equations.composition.continuous import ContinuousComposition
from ..equations.composition.galerkin import GalerkinComposition
from ..equations.composition.settings import Composition
from ..equations.composition.tracers import TracerComposition
from ..equations.composition.vof.volume_of_fluid import VolumeOfFluid
from ..equations.flow.hybrid import HybridStokes
from ..equations.flow.stream_function import StreamFunction
from ..equations.flow.taylor_hood import TaylorHood
from ..equations.flow.terms import FlowTerms
from ..equations.heat.carrier import Carrier
from ..equations.heat.conduction import Conduction
from ..equations.heat.entropy_viscosity import EntropyViscosityEnergy
from ..equations.heat.galerkin import GalerkinEnergy
from ..equations.heat.limiting import Limiter
from ..equations.heat.tracers import TracerEnergy
from ..fields.flow import Flow, PrescribedFlow
from ..fields.medium import Medium
from ..fields.scalar import Field
from ..formulas.variables import FormulaVariables
from ..mesh.grid import Grid
from ..solvers.presets import IterationLimits
from .model import Model
from .settings import TRAVEL_TIME

# For the default α. A solved flow's η is an error of its discretisation, and must not skew the norm.
LARGEST_EXPONENT = 2.0

STOKES = {"taylor-hood": TaylorHood, "stream-function": StreamFunction, "hdg": HybridStokes}
ENERGY = {"dg": GalerkinEnergy, "cg": EntropyViscosityEnergy}
COMPOSITION = {
    "dg": GalerkinComposition,
    "cg": ContinuousComposition,
    "vof": VolumeOfFluid,
    "tracers": TracerComposition,
}


def make_flow(model: Model, equations: FlowTerms) -> Flow:
    velocity, solver = model.velocity, model.solver
    if velocity.prescribed:
        return PrescribedFlow(equations.symbols, velocity.prescribed)
    is_reused = model.time.steady and model.temperature.is_solved
    is_iterated = model.system.is_flow_nonlinear or is_reused
    is_final = not (is_iterated or model.is_adaptive)
    limits = IterationLimits(
        solver.nonlinear_tolerance, solver.nonlinear_iterations, is_final, is_reused
    )
    flow = STOKES[velocity.method](
        equations.symbols.grid,
        equations.stokes,
        model.flow_degree,
        solver.stokes,
        solver.stokes_options,
        limits,
    )
    if isinstance(flow, StreamFunction) and velocity.penalty:
        flow.delta = velocity.penalty
    return flow


def make_energy(
    model: Model,
    value: Function,
    problem: ConvectionDiffusion,
    medium: Medium,
    refresh: Callable[[], None],
) -> Field:
    method, solver, system, grid = (
        model.temperature.method,
        model.solver,
        model.system,
        medium.symbols.grid,
    )
    if method == "none":
        return Field(grid, value, medium.density, system.coldest)
    if method == "tracers":
        sides = system.boundaries.temperatures
        return TracerEnergy(
            value, problem, medium, model.tracers, sides, solver.energy_options, system.coldest
        )
    is_closed = not (system.open_sides or system.domain.moves)
    is_closed &= system.boundaries.walls.keys() <= grid.domain.normal_axes.keys()
    arguments = grid, value, problem, medium.density, solver.energy, solver.energy_options
    return ENERGY[method](*arguments, is_closed, system.coldest, refresh)


def make_carrier(model: Model, flow: Flow, equations: FlowTerms) -> Carrier | None:
    """Return what carries the heat, or None if the flow itself does."""
    if not model.is_conservative:
        return None
    system = model.system
    sides = [*filter(system.may_cross, system.open_sides), *system.boundaries.free_surfaces]
    degree = max(model.flow_degree, model.temperature.degree)
    return Carrier(equations.symbols.grid, flow.predicted, equations.density, sides, degree)


def refresher(carrier: Carrier | None, conduction: Conduction | None) -> Callable[[], None]:
    """Return a call that brings the energy equation's velocity and penalty up to date."""

    def refresh() -> None:
        for part in (carrier, conduction):
            if part is not None:
                part.refresh()

    return refresh


def make_offset(model: Model, temperature: Function) -> Function | None:
    """Return what the energy equation's coefficients add to T, so that they see it limited."""
    settings = model.temperature
    is_apart = model.limits_temperature and settings.is_solved and not settings.limiter
    return Function(temperature.function_space()) if is_apart else None


def make_limiter(
    model: Model, field: Field, problem: ConvectionDiffusion, offset: Function | None
) -> Limiter:
    settings = model.temperature if model.limits_temperature else None
    return Limiter(field, problem, model.system, settings, offset)


def composition_values(composition: Composition, grid: Grid) -> dict[str, Function]:
    degree = 1 if composition.method == "vof" else composition.degree
    return {name: Function(grid.space(degree), name=name) for name in composition.fields}


def make_compositions(
    model: Model, values: dict[str, Function], medium: Medium
) -> dict[str, CarriedField]:
    if not values:
        return {}
    composition = model.composition
    kind = COMPOSITION[composition.method]
    return {
        name: kind(value, medium, composition.fields[name], composition, model.tracers)
        for name, value in values.items()
    }


def penalty(model: Model, degree: int) -> float:
    """Return σ. The second bound is sufficient for coercivity (Shahbazi 2005)."""
    temperature, domain = model.temperature, model.system.domain
    if temperature.penalty:
        return temperature.penalty * (degree / temperature.degree) ** 2
    trace_constant = degree * (degree + domain.dimension - 1) / domain.dimension
    if temperature.method == "tracers":  # a hybrid method's cells hold it each alone
        return max(24.0 * degree**2, 2 * trace_constant * domain.distortion)
    return max(10.0 * degree**2, trace_constant * domain.distortion)


def starting_alpha(model: Model) -> float:
    """α has the units of 1/diffusivity, so by default a model's meshes are the same in any."""
    is_plain = model.velocity.prescribed or model.estimator.potential == TRAVEL_TIME
    default = 1.0 if is_plain else 1 / model.system.diffusivity
    return default if model.estimator.alpha is None else model.estimator.alpha


def make_fitting(model: Model, symbols: FormulaVariables, alpha: float) -> Fitting:
    given, end = model.estimator, model.time.end
    is_chosen = given.alpha is not None or given.max_weight_ratio or given.potential
    return Fitting(
        largest_exponent=None if is_chosen or model.velocity.prescribed else LARGEST_EXPONENT,
        alpha=alpha,
        datum=model.system.coldest,
        potential=given.potential
        if given.potential in (None, TRAVEL_TIME)
        else symbols(given.potential),
        delta=given.delta and symbols(given.delta),
        floor=given.floor or (1 / end if given.bound and end else None),
    )
