"""Which companions a model needs, so that each of its approximations is refined by one of them."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

from ...adapt.plan import Plan
from ...equations.features import Feature
from ...model.claims import why_no_degree_helps
from ...model.combinations import why_steps_are_stated
from ...model.resolved import ResolvedModel
from ...model.settings import Solver

HALVING = math.log(2)
TIGHTER = 0.01  # a companion's solver tolerances, over those that the user has loosened
# The least bar, over the difference from the companion that is finer in space or in time.
DEGREE_FACTOR = 2.0
HALVING_FACTOR = 1.5  # times what halved cells would leave of an error of first order
TIME_FACTOR = 1.0
MEANS = ("harmonic", "arithmetic")  # the truth in a cut cell lies between these (Wiener 1912)


@dataclass(frozen=True)
class Level:
    """How a companion differs from the run.

    Attributes:
        resolution: How much finer it is, as the logarithm of a ratio of cell widths or of steps.
        changes: Keys of the model.
        bisections: Of each cell. A negative number merges cells.
        along_sides: Further bisections of the cells at a free surface or a straightened wall.
        substeps: For each step of the run.
    """

    resolution: float = 0.0
    changes: dict[str, Any] = field(default_factory=dict)
    bisections: int = 0
    along_sides: int = 0
    substeps: int = 1

    def of(self, model: ResolvedModel) -> ResolvedModel:
        """Return the model that this companion solves, which shares its scalars with no other."""
        changes = self.changes | _tighter_solvers(model.solver)
        if not changes:
            return model.for_one_run()
        if model.estimator.constants and model.temperature.is_solved:  # which chose the transport
            changes["temperature.transport"] = "advective"
        return model.given.changed(changes | {"estimator": None}).resolved


def levels_of(plan: Plan) -> dict[str, Level]:
    """Return the companions by their names, which checkpoints use too.

    "space" and "time" give the corrections, and "third" and "third_in_time" the rates.
    """
    model = plan.model
    space = _finer(model)
    levels = {"space": space}
    if third := _third(plan, space):
        levels["third"] = third
    if not model.time.steady:
        levels["time"] = Level(HALVING, substeps=2)
        if why_steps_are_stated(model):  # elsewhere the run itself watches the error of each step
            levels["third_in_time"] = Level(math.log(3), substeps=3)
    if model.physics.jumping:
        means = [mean for mean in MEANS if mean != model.physics.jump_mean]
        levels |= {mean: Level(changes={"physics.jump_mean": mean}) for mean in means}
    return levels


def least_factor(level: Level) -> float:
    """Return the least bar, over the difference from a companion that is finer in space."""
    return HALVING_FACTOR / math.expm1(level.resolution) if level.bisections else DEGREE_FACTOR


def _finer(model: ResolvedModel) -> Level:
    dimension = model.system.domain.dimension
    is_faceted = model.features & {Feature.FREE_SURFACE, Feature.STRAIGHTENED}
    if Feature.BLOCKS in model.features or not (is_faceted or why_no_degree_helps(model)):
        return _raised(model, 1)
    # Only as many bisections as there are dimensions halve every edge of a side.
    return Level(HALVING / dimension, bisections=1, along_sides=(dimension - 1) * bool(is_faceted))


def _third(plan: Plan, space: Level) -> Level | None:
    """A coarser mesh costs least. A steady run needs this level only until its cycles show the rate."""
    model = plan.model
    adapt = plan.adapt
    domain = model.system.domain
    dimension = domain.dimension
    if Feature.BLOCKS in model.features:
        is_room = model.temperature.degree < 3 and (
            model.velocity.prescribed or model.flow_degree + 2 <= model.velocity.highest_degree
        )
        return _raised(model, 2) if is_room else None
    is_deep = not adapt.is_fixed and adapt.max_cells >= len(domain.roots) << dimension + 1
    if adapt.min_level >= dimension or (is_deep and not model.time.steady):
        return Level(-HALVING, bisections=-dimension)
    more = dimension - 1 if space.bisections else 2
    return replace(
        space,
        resolution=space.resolution + more * HALVING / dimension,
        bisections=space.bisections + more,
        along_sides=dimension * bool(space.along_sides),
    )


def _raised(model: ResolvedModel, more: int) -> Level:
    """At a singular point, the degree k resolves as a mesh of the width h/(k + ½)² would."""
    temperature = model.temperature
    changes: dict[str, Any] = {"temperature.degree": temperature.degree + more}
    if temperature.penalty:
        changes["temperature.penalty"] = temperature.penalty * (1 + more / temperature.degree) ** 2
    if not model.velocity.prescribed:
        changes["velocity.degree"] = model.flow_degree + more
    degree = temperature.degree if temperature.is_solved else model.flow_degree
    return Level(2 * math.log(1 + more / (degree + 0.5)), changes)


def _tighter_solvers(solver: Solver) -> dict[str, Any]:
    changes: dict[str, Any] = {}
    usual = Solver()
    if solver.nonlinear_tolerance > usual.nonlinear_tolerance:
        tolerance = max(TIGHTER * solver.nonlinear_tolerance, usual.nonlinear_tolerance)
        changes["solver.nonlinear_tolerance"] = tolerance
        changes["solver.nonlinear_iterations"] = None
    for key in ("stokes_options", "energy_options"):
        if "ksp_rtol" in (options := getattr(solver, key)):
            changes[f"solver.{key}.ksp_rtol"] = max(TIGHTER * float(options["ksp_rtol"]), 1e-10)
    return changes
