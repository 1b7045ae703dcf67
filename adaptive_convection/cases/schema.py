"""Every key of a case file, with its default, range and meaning. The reference is made from this."""

import re
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from .values import (
    Count,
    Data,
    Flag,
    Fraction,
    Functional,
    Integer,
    Level,
    Material,
    NonNegative,
    Number,
    Positive,
    Rheology,
    Section,
    State,
    Wall,
    choice,
    word_among,
)

MAX_CELLS = 50_000_000
INDICATORS = ("residual", "kelly", "recovery", "equilibrated", "coupled", "goal", "uniform", "none")


def _indicator(value: Any) -> str:
    if isinstance(value, str) and re.fullmatch(r"[\w.]+:[\w.]+", value.strip()):
        return value.strip()
    try:
        return word_among(value, INDICATORS)
    except ValueError as error:
        raise ValueError(f"{error} (or name your own as package.module:Class)") from None


def _default(value: Any) -> Any:
    """A default that is written as in a case file, and validated like one."""
    return Field(default=value)


Shapes = Literal["box", "annulus", "shell", "gmsh"]
CellTypes = Literal["simplex", "triangle", "tetrahedron", "quadrilateral", "hexahedron"]
Verticals = Literal["last-axis", "radial"]
Approximations = Literal["boussinesq", "ala", "tala"]
EnergyMethods = Literal["dg", "cg", "tracers", "none"]
StokesMethods = Literal["taylor-hood", "stream-function", "hdg"]
CompositionMethods = Literal["dg", "cg", "vof", "tracers"]
Schemes = Literal["bdf2", "backward-euler"]
Strategies = Literal["dorfler", "error-fraction", "cell-fraction", "equidistribute"]
Quantities = Literal["nusselt-top", "nusselt-bottom", "vrms", "mean-temperature", "functional"]
Presets = Literal["auto", "direct", "iterative"]
Indicator = Annotated[str, BeforeValidator(_indicator)]
Strategy = Annotated[Strategies, choice(Strategies)]
Degree = Annotated[Integer, Field(ge=1, le=4)]
Budget = Annotated[Count, Field(le=MAX_CELLS)]
PetscOptions = dict[str, bool | int | float | str]


class Domain(Section):
    """The shape and its coarsest mesh."""

    shape: Annotated[Shapes, choice(Shapes)] = "box"
    """A box has the sides left, right, bottom and top, and in 3D front and back. An annulus or
    shell has bottom and top, also called inner and outer. A Gmsh file names its own."""
    size: list[Positive] | None = None
    """The box's two or three lengths; the last points up. Default: the unit square or cube."""
    origin: list[Number] | None = None
    """The box's lowest corner. Default: zero."""
    cells: list[Count] | None = None
    """Blocks along each axis of a box (8 in 2D, 4 in 3D), each cut into 2 or 6 simplices. For an
    annulus or shell: layers, and divisions of a great circle, a multiple of 4 ([4, 48], [2, 8])."""
    cell_type: Annotated[CellTypes, choice(CellTypes)] = "simplex"
    """Boxes of quadrilaterals or hexahedra do not adapt."""
    grading: list[Annotated[NonNegative, Field(le=20)]] | None = None
    """For each axis of a box, how strongly its grid lines crowd towards both ends (tanh)."""
    radii: list[Positive] | None = None
    """The inner and outer radius of an annulus or shell. Default: [1.22, 2.22]."""
    curved: Flag = True
    """Whether the cells of an annulus or shell are curved; if not, only the vertices are true."""
    file: str | None = None
    """The Gmsh file, relative to the case file."""
    vertical: Annotated[Verticals, choice(Verticals)] | None = None
    """Which way is up. Default: radial for an annulus or shell, else the last axis."""


class Physics(Section):
    """Coefficients, nondimensional or in SI units."""

    rayleigh: Number = 0.0
    """The upward force is rayleigh × T."""
    density: State | None = None
    """In place of `rayleigh`: the downward force is density × gravity."""
    gravity: Positive = 1.0
    """The acceleration that multiplies `density`."""
    force: list[State] | None = None
    """A further body force."""
    viscosity: Rheology = _default(1.0)
    """May use T, p, strain_rate (√(ε:ε/2)) and the compositions."""
    diffusivity: Positive = 1.0
    """The thermal diffusivity; for anelastic flow, the conductivity."""
    heating: Material = _default(0.0)
    """Heat released per unit volume and time."""
    reaction: Data = _default(0.0)
    """The rate c of a loss cT."""
    heat_capacity: Positive = 1.0
    """Per unit volume (ρ c_p). It divides `heating` and `temperature.flux`, and multiplies the
    reported heat flux."""
    approximation: Annotated[Approximations, choice(Approximations)] = "boussinesq"
    """The anelastic liquid approximation, or its truncated form, in nondimensional variables."""
    dissipation_number: NonNegative = 0.0
    """Di, for `ala` and `tala`."""
    gruneisen: Positive = 1.0
    """γ, for `ala` and `tala`."""
    surface_temperature: NonNegative = 0.091
    """The absolute temperature at T = 0 over the temperature scale, for `ala` and `tala`."""
    reference_density: Data | None = None
    """ρ in ∇·(ρu) = 0 and in the heat content. Default: exp(Di × depth/γ) if anelastic, else 1."""


class Temperature(Section):
    """The energy equation."""

    method: Annotated[EnergyMethods, choice(EnergyMethods)] = "dg"
    """`cg` is continuous with entropy viscosity; `none` keeps the initial field."""
    degree: Degree = 2
    """The polynomial degree k."""
    initial: Data = _default(0.0)
    """The initial field; in a steady run, the guess that selects the flow pattern."""
    boundary: dict[str, Data] = _default({})
    """Temperatures by side; `all` stands for every side that is not named."""
    flux: dict[str, Data] = _default({})
    """Heat fluxes into the domain, by side. Sides with neither condition are insulating."""
    exact: Data | None = None
    """The exact solution, which adds the true errors to the output."""
    penalty: Positive | None = None
    """σ in σε/h. Default: 10k², or more where the shape of the cells needs it."""


class Velocity(Section):
    """The flow."""

    method: Annotated[StokesMethods, choice(StokesMethods)] = "taylor-hood"
    """The discretisation of the Stokes equations."""
    degree: Degree = 2
    """The degree of the velocity, at least 2 for Taylor–Hood. A stream function has one more."""
    boundary: dict[str, Wall] = _default({})
    """By side: "free-slip" (the default), "no-slip", or a list of velocity components."""
    prescribed: list[Data] | None = None
    """A given flow, in place of Stokes."""
    exact: list[Data] | None = None
    """The exact velocity, which adds `velocity_error` to the output."""


class CompositionField(Section):
    """One composition; its name is a variable in the formulas of `[physics]`."""

    initial: Data
    """The initial field. A comparison such as "y < 0.2" gives a sharp region, as `vof` needs."""
    rayleigh: Number = 0.0
    """The downward force is rayleigh × this field."""
    inflow: Data = _default(0.0)
    """The value where the flow enters the domain."""
    exact: Data | None = None
    """The exact solution, which adds `composition_error` to the output."""
    entrainment_height: Number | None = None
    """Reports the amount above this height, over the volume of the domain below it."""


class Composition(Section):
    """Fields that the flow carries without diffusion."""

    method: Annotated[CompositionMethods, choice(CompositionMethods)] = "dg"
    """Discontinuous elements, continuous ones with entropy viscosity, volume of fluid, tracers."""
    degree: Degree = 2
    """The polynomial degree; `vof` has none."""
    limiter: Flag = True
    """Whether `dg` keeps each field within the range of its initial and inflow values."""
    fields: dict[str, CompositionField] = _default({})
    """A table for each field, such as `[composition.fields.C]`."""


class Tracers(Section):
    """Tracers, for the temperature or the compositions."""

    per_cell: Count | None = None
    """The least number in a cell; the most is a third more. Default: 15 × degree, more in 3D."""
    order: Annotated[Integer, Field(ge=2, le=3)] = 3
    """The order of the Runge–Kutta method."""
    seed: Level = 0
    """The seed of the random positions."""


class Time(Section):
    """Give either `end` or `steady = true`."""

    end: Positive | None = None
    """The final time."""
    steady: Flag = False
    """Solve for a steady state."""
    step: Positive | None = None
    """A fixed step. Default: chosen by the three limits below, or by `adapt.tolerance`."""
    scheme: Annotated[Schemes, choice(Schemes)] = "bdf2"
    """Second order, or the first-order scheme of Cox (2017)."""
    courant: Positive = 1.0
    """The flow crosses at most this share of diameter/degree in any cell in a step."""
    max_change: Annotated[Positive, Field(le=1)] = 0.05
    """The temperature and the velocity change by about this share at most in a step."""
    max_step: Positive | None = None
    """The longest step. Default: a hundredth of `end`."""
    wall_limit: Positive | None = None
    """Seconds of real time after which `run` or `resume` ends its step or cycle, writes a
    checkpoint and stops."""


class Adapt(Section):
    """When and where the mesh changes. A level is one bisection."""

    indicator: Indicator | None = None
    """residual, coupled, kelly, recovery, equilibrated, goal, uniform, none, or your own as
    package.module:Class. Default: coupled where the flow's error can matter, else residual."""
    every: Count = 10
    """Steps between adaptations."""
    max_cells: Budget | None = None
    """Never exceeded by an adaptive run. Default: 4000, or 4 times the coarsest mesh if more."""
    tolerance: Positive | None = None
    """The estimate to aim for. With `estimator.bound` and no fixed step, it sets the step too."""
    strategy: Strategy | None = None
    """How cells are marked. Default: dorfler if steady, else equidistribute."""
    look_ahead: Flag = True
    """Whether the indicator is carried along the flow until the next adaptation, so that the mesh is
    fine ahead of fronts. Only transient runs by `equidistribute` without a tolerance do this."""
    refine_fraction: Fraction | None = None
    """The share to refine. Default: 0.5 for dorfler, else 0.3; equidistribute has none."""
    coarsen_fraction: Fraction | None = None
    """The share to coarsen. Default: 0 if steady, else 0.05; 0.3 for cell-fraction."""
    min_level: Level = 0
    """No cell is coarser; the run starts from this uniform level."""
    max_level: Annotated[Level, Field(le=36)] | None = None
    """No cell is marked beyond it, and `vof` holds its interface there. Default: 36 if steady;
    else cells an eighth as wide as in a uniform mesh of `max_cells` (half as wide for `vof`)."""
    initial_cycles: Level = 10
    """The most adaptations to the initial condition."""
    max_cycles: Level = 60
    """The most adaptations of a steady run."""


class Estimator(Section):
    """The exponential fitting, the space-time bound and the goal."""

    alpha: NonNegative | None = None
    """α in the weight ψ = exp(−αη). Default: 1 for a prescribed flow; else 1/diffusivity, or less
    where that would let |αη| exceed 2."""
    max_weight_ratio: Annotated[Number, Field(gt=1)] | None = None
    """If given, α is chosen at the start for the least Gronwall rate with max ψ/min ψ under it."""
    potential: Data | None = None
    """η. Default: solved for from Δη = ∇·u."""
    delta: Data | None = None
    """δ, the physical reaction included. Default: the least that the theory allows."""
    floor: Positive | None = None
    """The least automatic δ where ψ varies. Default: 1/end with the bound, else ε/diameter²."""
    bound: Flag = False
    """Accumulate the space-time bound. It needs backward Euler."""
    goal: Annotated[Quantities, choice(Quantities)] = "nusselt-top"
    """The quantity whose error the indicator `goal` estimates."""
    functional: Functional | None = None
    """For the goal `functional`: its mean over the domain. May use T, ux, uy and uz."""


class Solver(Section):
    """Linear and nonlinear solvers. `auto` is direct for small systems."""

    stokes: Annotated[Presets, choice(Presets)] = "auto"
    """Iterative: a Schur complement with multigrid and a viscosity-weighted mass matrix."""
    energy: Annotated[Presets, choice(Presets)] = "auto"
    """Iterative: GMRES with block ILU and a continuous coarse space."""
    stokes_options: PetscOptions = _default({})
    """PETSc options that override the preset's, without a prefix."""
    energy_options: PetscOptions = _default({})
    """Likewise for the energy equation."""
    nonlinear_tolerance: Annotated[Positive, Field(le=0.1)] = 1e-7
    """The relative residual at which the flow is accepted, where the viscosity uses `p` or
    `strain_rate`. Steady convection is solved to a tenth of it."""
    nonlinear_iterations: Count | None = None
    """The most iterations towards that tolerance. Default: 500 for the flow, and 25 for each
    attempt at a steady state."""


class Output(Section):
    """What a run writes besides its statistics."""

    every: Count | None = None
    """Steps between ParaView frames. Default: 20 frames over the run, or the last steady cycle."""
    paraview: Flag = True
    """Whether to write ParaView files."""
    plots: Flag = True
    """Whether to draw the pictures."""
    checkpoint_every: Count = 100
    """Steps between checkpoints. One is also written at the end and when a run is stopped."""


class Compare(Section):
    """Settings of the command `compare`."""

    strategies: list[Strategy] | None = None
    """The strategies to try with each indicator. Default: `adapt.strategy`."""
    budgets: list[Budget] | None = None
    """For a transient case, the values of `max_cells` to run. Default: ¼, ½ and all of it."""
    reference_cells: Budget | None = None
    """The budget of the reference run, if there is no exact solution. Default: 4 × `max_cells`."""
    reference_indicator: Indicator = "residual"
    """The indicator of the reference run."""


class Trim(Section):
    """Provides trim_temperature, trim_composition and trim_heating (Trim et al. 2023), for the
    stream function f(t) sin(πx/aspect) sin(πy) with f = a sin(πbt) exp(−ct) + d."""

    aspect: Positive = 1.0
    """The width of the box, whose height is 1."""
    interface: Fraction = 0.5
    """The initial height of the interface."""
    sharpness: Positive = 35.0
    """k in the initial composition 1/(1 + exp(2k(y − interface)))."""
    thermal_rayleigh: Positive = 1e5
    """Ra_T."""
    compositional_rayleigh: Number = 5e4
    """Ra_C."""
    amplitude: Number = 100.0
    """a."""
    frequency: Number = 100.0
    """b."""
    decay: NonNegative = 0.0
    """c."""
    offset: Number = 0.0
    """d."""


class Case(Section):
    """A whole case file."""

    description: str = ""
    """Free text, shown in lists and reports."""
    constants: dict[str, Any] = _default({})
    """Names for numbers or expressions, each of which may use those before it."""
    domain: Domain = _default({})
    physics: Physics = _default({})
    temperature: Temperature = _default({})
    velocity: Velocity = _default({})
    composition: Composition = _default({})
    tracers: Tracers = _default({})
    time: Time = _default({})
    adapt: Adapt = _default({})
    estimator: Estimator = _default({})
    solver: Solver = _default({})
    output: Output = _default({})
    compare: Compare = _default({})
    trim: Trim | None = None
