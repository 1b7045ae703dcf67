"""How a model is stepped, adapted, estimated and solved."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, WrapValidator, model_validator

from ..formulas.coefficients import Coefficient
from ..formulas.criteria import Condition
from ..formulas.field_types import COMPOSITIONS, Data, Functional, read_coefficient
from ..runtime.keys import leaves
from ..runtime.settings import (
    Count,
    Flag,
    Fraction,
    Level,
    NonNegative,
    Number,
    Positive,
    Settings,
    choice,
    default,
    word_among,
)

MAX_CELLS = 50_000_000
DEEPEST = 36  # the highest level
EVERY = 10  # steps between adaptations
TRAVEL_TIME = "travel-time"

Schemes = Literal["bdf2", "backward-euler"]
Strategies = Literal["dorfler", "error-fraction", "cell-fraction", "equidistribute"]
QUANTITIES = ("nusselt-top", "nusselt-bottom", "vrms", "mean-temperature", "functional")
BARRED = ("nusselt_top", "nusselt_bottom", "vrms", "mean_temperature")
Presets = Literal["auto", "direct", "iterative"]
Strategy = Annotated[Strategies, choice(Strategies)]
Budget = Annotated[Count, Field(le=MAX_CELLS)]
PetscOptions = dict[str, bool | int | float | str]


def _goal(value: Any) -> Any:
    """Only the whole model knows the names of its measures."""
    try:
        return word_among(value, QUANTITIES)
    except ValueError:
        return value


def _potential(value: Any, as_formula: Any) -> Any:
    return (
        TRAVEL_TIME
        if isinstance(value, str) and value.strip().lower().replace("_", "-") == TRAVEL_TIME
        else as_formula(value)
    )


def _level(value: Any, as_number: Any, info: ValidationInfo) -> Any:
    if isinstance(value, str | Coefficient) or callable(value):
        rule = read_coefficient(value, ("T", "strain_rate", COMPOSITIONS), info.context)
        return rule if rule.number is None else as_number(rule.number)
    return as_number(value)


def _accuracy(value: Any) -> Any:
    return value if isinstance(value, dict) else dict.fromkeys(("vrms", "nusselt_top"), value)


def _names(value: Any) -> Any:
    return [name.strip() for name in value.split(",")] if isinstance(value, str) else value


def _dotted(value: Any) -> Any:
    return leaves(value) if isinstance(value, dict) else value


Accuracy = Annotated[dict[str, Annotated[Positive, Field(le=0.5)]], BeforeValidator(_accuracy)]
LevelRule = Annotated[Annotated[Level, Field(le=DEEPEST)], WrapValidator(_level)]
Names = Annotated[list[str], BeforeValidator(_names)]
Uncertainties = Annotated[dict[str, NonNegative], BeforeValidator(_dotted)]


class Time(Settings):
    """The span of time and its steps. Give either `end` or `steady`.

    Example:
        >>> import adaptive_convection as ac
        >>> time = ac.Time(end=0.01, courant=2)
        >>> time = ac.Time(steady=True)
    """

    end: NonNegative | None = None
    """The final time. 0 asks for the flow of the initial fields, on a mesh that adapts to it."""
    steady: Flag = False
    """Solve for a steady state. Compositions, scalars and your own fields stay as they start."""
    step: Positive | None = None
    """A fixed step. Default: steps whose errors add up to about the mesh's. A step that is too
    inaccurate, or in which a solver fails, is repeated shorter."""
    tolerance: Annotated[Number, Field(ge=1e-8, le=0.1)] | None = None
    """What the errors of the steps may add up to, as a share of each field's spread. Default: the
    mesh's error, between 1e-6 and 0.01."""
    scheme: Annotated[Schemes, choice(Schemes)] = "bdf2"
    """Second order, or the first-order scheme of Cox (2017), whose steps follow the next two limits."""
    courant: Positive | None = None
    """The flow crosses at most this share of diameter/degree in any cell in a step. Once this or
    `max_change` is given, those two choose the steps, and this one is 1 by default."""
    max_change: Positive | None = None
    """The temperature and the velocity change by about this share at most in a step. Default: 0.05,
    if `courant` is given."""
    max_step: Positive | None = None
    """The longest step. Default: a twentieth of `end`, or a hundredth where the two limits above
    choose the steps."""
    stop_when: Condition | None = None
    """A comparison of columns of the statistics, such as "peak > 0.9". The run ends once it holds."""
    settled: Annotated[Positive, Field(le=0.1)] | None = None
    """The run ends once V_rms, Nu, the mean temperature and the scalars have changed by less than this
    share, for as long as the flow takes to cross the depth."""
    wall_limit: Positive | None = None
    """Seconds of real time after which a run ends its step or cycle and stops. A run with a
    folder then writes a checkpoint."""


class Adaptation(Settings):
    """When and where the mesh changes. A level is one bisection.

    Example:
        >>> import adaptive_convection as ac
        >>> adapt = ac.Adaptation(indicator="kelly", max_cells=2000, every=5)
    """

    indicator: Any = None
    """residual, robust, coupled, kelly, recovery, equilibrated, goal, uniform, none, or your own.
    Default: coupled where the flow's error can matter, else residual."""
    every: Count | None = None
    """Steps between adaptations. Default: 10, or up to 100 where accuracy has made the steps so short
    that ten would hardly change the fields."""
    max_cells: Budget | None = None
    """Never exceeded by an adaptive run. Default: 4000, or 4 times the coarsest mesh if more. With
    `estimator.accuracy`, it is 64,000 in 2D and 16,000 in 3D."""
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
    rank_all: Flag = False
    """Whether cells at a level limit are ranked too and use up the two shares, as in ASPECT."""
    min_level: LevelRule = 0
    """No cell is coarser, and the run starts from this level. It may be a
    [formula](mesh.md#levels-by-region) of position, time, T, strain_rate and the compositions."""
    max_level: LevelRule | None = None
    """No cell is marked beyond it, and `vof` holds its interface there. It may be a formula too.
    Default: 36 if steady; else cells an eighth as wide as in a uniform mesh of `max_cells` (half as
    wide for `vof`)."""
    weights: dict[str, NonNegative] = default({})
    """[Factors](mesh.md#weights) on the squared indicator, by the name of a field: temperature,
    velocity, surface, stress, or one that the flow carries. Default: 1 for each."""
    initial_cycles: Level = 10
    """The most adaptations to the initial condition."""
    max_cycles: Level = 60
    """The most adaptations of a steady run."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.every is None:
            self.model_fields_set.discard("every")
            self.derive(every=EVERY)
        return self

    @property
    def is_every_stated(self) -> bool:
        return "every" in self.model_fields_set

    @property
    def least_level(self) -> int:
        """The level that all cells have at least."""
        return self.min_level if isinstance(self.min_level, int) else 0

    @property
    def formulas(self) -> dict[str, Coefficient]:
        """Those of the two levels that are formulas."""
        return {key: each for key, each in self.values().items() if isinstance(each, Coefficient)}

    @property
    def is_fixed(self) -> bool:
        return self._indicator_name == "none"

    @property
    def is_for_goal(self) -> bool:
        return self._indicator_name == "goal"

    @property
    def _indicator_name(self) -> str:
        kind = self.indicator.get("kind") if isinstance(self.indicator, dict) else self.indicator
        return str(getattr(kind, "name", kind) or "").strip().lower()


class Estimation(Settings):
    """Error bars, the exponential fitting, the space-time bound, the goal and the sensitivities.

    Example:
        >>> import adaptive_convection as ac
        >>> estimator = ac.Estimation(goal="vrms")
    """

    error_bars: Flag = False
    """Whether Nu, V_rms, the mean temperature and each measure get a corrected value and a bar."""
    accuracy: Accuracy | None = None
    """The relative bar to reach at the end: one number for V_rms and Nu, or a table of them by column.
    The run then chooses its meshes and steps, within `adapt.max_cells`."""
    alpha: NonNegative | None = None
    """α in the weight ψ = exp(−αη). Default: 1 for a prescribed flow; else 1/diffusivity, or less
    where that would let |αη| exceed 2."""
    max_weight_ratio: Annotated[Number, Field(gt=1)] | None = None
    """If given, α follows the flow: at each adaptation it is chosen for the least Gronwall rate with
    max ψ/min ψ under this value."""
    potential: Annotated[Data, WrapValidator(_potential)] | None = None
    """η, or "travel-time" for the time since the flow entered. Default: solved for from Δη = ∇·u."""
    delta: Data | None = None
    """δ, the physical reaction included. Default: the least that the theory allows."""
    floor: Positive | None = None
    """The least automatic δ where ψ varies. Default: 1/end with the bound, else ε/diameter²."""
    bound: Flag = False
    """Accumulate the space-time bound."""
    goal: Annotated[str, BeforeValidator(_goal)] = "nusselt-top"
    """The quantity whose error the indicator `goal` estimates: nusselt-top, nusselt-bottom, vrms,
    mean-temperature, functional, or the name of a measure."""
    functional: Functional | None = None
    """For the goal `functional`: its mean over the domain. May use T, ux, uy and uz."""
    sensitivities: Names | None = None
    """Constants, or dotted keys of numbers. A steady run then gives the derivatives of Nu, V_rms, the
    mean temperature and each smooth measure by them, and maps of their sensitivity to the viscosity."""
    uncertainties: Uncertainties | None = None
    """The standard deviation of some constants, by their names. Each result then gets the uncertainty
    that they cause, if they are independent. They need not be among `sensitivities`."""

    @property
    def constants(self) -> list[str]:
        """Those by which the results are differentiated."""
        return list(dict.fromkeys([*(self.sensitivities or ()), *(self.uncertainties or ())]))

    @property
    def has_bars(self) -> bool:
        return bool(self.error_bars or self.accuracy)


class Solver(Settings):
    """The linear and nonlinear solvers. `auto` is direct for small systems.

    Example:
        >>> import adaptive_convection as ac
        >>> solver = ac.Solver(stokes="iterative", stokes_options={"ksp_rtol": 1e-7})
    """

    stokes: Annotated[Presets, choice(Presets)] = "auto"
    """Iterative: a Schur complement with multigrid and a viscosity-weighted mass matrix."""
    energy: Annotated[Presets, choice(Presets)] = "auto"
    """Iterative: GMRES with block ILU and a continuous coarse space."""
    stokes_options: PetscOptions = default({})
    """PETSc options that override the preset's, without a prefix."""
    energy_options: PetscOptions = default({})
    """Likewise for the energy equation."""
    nonlinear_tolerance: Annotated[Positive, Field(le=0.1)] = 1e-7
    """The relative residual at which the flow is accepted, where the viscosity uses `p` or
    `strain_rate`. Steady convection is solved to a tenth of it. Unless it is given, a run in time
    [stops at a hundredth of the mesh's error](methods.md#yielding-in-time), if that is more."""
    nonlinear_iterations: Count | None = None
    """The most iterations towards that tolerance. Default: 500 for the flow, and 25 for each
    attempt at a steady state."""

    @property
    def is_tolerance_stated(self) -> bool:
        return "nonlinear_tolerance" in self.model_fields_set
