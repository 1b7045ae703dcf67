"""What a user may ask to have measured, and which requests a model cannot meet."""

from collections.abc import Iterator
from typing import Annotated, Any, ClassVar

from pydantic import Field

from ...formulas.field_types import OfSolution
from ...model.resolved import ResolvedModel
from ...runtime.errors import quoted
from ...runtime.settings import Count, Number, Positive, Settings, default

Place = list[Number]
Findings = Iterator[tuple[object, str]]  # whether the fault is there, and the rest of its message


class Request(Settings):
    """The keys of one kind of measure."""

    worker: ClassVar[str]  # the module of this package, and its class that does the work
    suffixes: ClassVar[
        tuple[str, ...]
    ] = ()  # what follows the measure's name in each of its columns
    has_table: ClassVar[bool] = False

    def faults(self, model: ResolvedModel) -> Findings:
        yield from ()

    def objection_as_goal(self, kind: str) -> str:
        """Return why the indicator `goal` cannot estimate its error, or ""."""
        return "only a mean, an integral, an rms, a point or a heat flux can be one"


class Reduction(Request):
    """The `mean`, `integral`, `rms`, `min` or `max` of a formula."""

    worker = "reduced.Reduced"
    suffixes = ("",)
    of: OfSolution
    """A formula of position, time, T, the compositions, ux, uy, uz, p, strain_rate, viscosity,
    the stress and plastic_rate."""
    where: OfSolution | None = None
    """A comparison, or a region of the mesh file. Default: everywhere."""
    side: str | None = None
    """A side, in place of the domain."""

    def objection_as_goal(self, kind: str) -> str:
        if kind in ("min", "max"):
            return "an extreme is not smooth"
        is_moving = self.where and self.where.variables - {*"xyzrt"}
        return "a region that depends on the solution is not smooth" if is_moving else ""


class Point(Request):
    """The value of a formula at a `point`. On a facet, it is the mean over the cells that meet."""

    worker = "reductions.AtPoint"
    suffixes = ("",)
    of: OfSolution
    """A formula, as above."""
    at: Place
    """The coordinates."""

    def objection_as_goal(self, kind: str) -> str:
        return ""


class HeatFluxRequest(Request):
    """The `heat-flux` that is conducted out through a side: its mean, and as NAME_total its integral."""

    worker = "reductions.Conducted"
    suffixes = ("", "_total")
    side: str
    """The side."""

    def faults(self, model: ResolvedModel) -> Findings:
        yield (
            model.temperature.method == "none" and model.temperature.initial.number == 0,
            ": the model has no temperature",
        )

    def objection_as_goal(self, kind: str) -> str:
        return ""


class ProfileRequest(Request):
    """A `profile`: the mean, least and largest value at each depth, or values along a side or line."""

    worker = "profiles.Profiled"
    has_table = True
    of: OfSolution
    """A formula, as above."""
    side: str | None = None
    """A side to follow."""
    line: Annotated[list[Place], Field(min_length=2)] | None = None
    """Two or more points to join by straight lines."""
    points: Annotated[Count, Field(ge=2, le=10_000)] = 101
    """How many rows. A side in 3D has about this many along each of its directions."""

    def faults(self, model: ResolvedModel) -> Findings:
        yield self.side and self.line, ": give side or line, not both"
        yield self.line and all(p == self.line[0] for p in self.line), ".line has no length"
        is_sheet = self.side and model.system.domain.dimension == 3
        yield is_sheet and self.points > 1000, ".points: at most 1000 on a side in 3D"


class Topography(Request):
    """The dynamic `topography` of a wall, with the columns NAME_min and NAME_max."""

    worker = "topography.Deflection"
    suffixes = ("_min", "_max")
    has_table = True
    side: str = "top"
    """The side. For a free surface, the measure gives its true height."""
    contrast: Positive | None = None
    """The density below the side less that above. Default: the mean of `physics.density` along the
    top, or 1 in a model that has none."""
    points: Annotated[Count, Field(ge=2, le=1000)] = 101
    """As for a profile."""

    def faults(self, model: ResolvedModel) -> Findings:
        label = model.system.domain.label(self.side)
        if label in model.system.boundaries.free_surfaces:
            yield self.contrast, ".contrast has no meaning for a free surface"
            return
        yield from _unless_stressed(model, self.side)
        yield (
            model.physics.density and not self.contrast and label != model.sides.get("top"),
            f".contrast: give the density below '{self.side}' less that above it",
        )


class GeoidRequest(Request):
    """The `geoid` on the top of a box, an annulus or a shell, with the columns NAME_min and NAME_max."""

    worker = "geoid.Geoid"
    suffixes = ("_min", "_max")
    has_table = True
    gravitational_constant: Positive | None = None
    """Default: 6.6743e-11, in a model with `physics.density`."""
    modes: Annotated[Count, Field(ge=2, le=256)] | None = None
    """The highest wavenumber or harmonic degree. Default: 32 in 2D, and 16 in 3D."""
    points: Annotated[Count, Field(ge=2, le=1000)] = 101
    """As for a profile."""

    def faults(self, model: ResolvedModel) -> Findings:
        shape = getattr(model.domain, "name", "")
        yield shape not in ("box", "annulus", "shell"), ": it needs a box, an annulus or a shell"
        yield model.system.domain.repeats_upwards, ": it needs a top and a bottom"
        for side in ("top", "bottom"):
            yield from _unless_stressed(model, side)
        yield (
            not (self.gravitational_constant or model.physics.density),
            ".gravitational_constant: give it in the model's units, since there is no physics.density",
        )


class Paths(Request):
    """The `paths` of passive tracers. Their table has a row for each tracer at each step."""

    worker = "paths.Followed"
    has_table = True
    start: Annotated[list[Place], Field(min_length=1)]
    """Where each tracer begins."""
    of: OfSolution | None = default(None)
    """A formula to record along the way."""
    record: dict[str, OfSolution] = default({})
    """More of them by the names of their columns, such as `{ P = "p", T = "T" }`."""

    def faults(self, model: ResolvedModel) -> Findings:
        yield model.time.steady, ": paths need a time.end above 0"
        for name in self.record:
            is_taken = name in ("step", "time", "tracer", "x", "y", "z", "value")
            yield (
                is_taken or not name.isidentifier(),
                f".record: {quoted(name)} cannot name a column",
            )


class Shown(Request):
    """A formula as a `field` for ParaView."""

    worker = "reductions.Pictured"
    of: OfSolution
    """A formula, as above."""


def _unless_stressed(model: ResolvedModel, side: str) -> Findings:
    system = model.system
    yield (
        system.prescribed or system.regions or model.velocity.method != "taylor-hood",
        ": it needs velocity.method = 'taylor-hood', without a prescribed flow or regions",
    )
    wall: Any = system.boundaries.walls.get(system.domain.label(side) or 0)
    yield wall and wall.is_open, f": it needs a wall, but the side '{side}' is open"


KINDS: dict[str, type[Request]] = {
    **dict.fromkeys(("mean", "integral", "rms", "min", "max"), Reduction),
    **{
        "point": Point,
        "heat-flux": HeatFluxRequest,
        "profile": ProfileRequest,
        "topography": Topography,
    },
    **{"geoid": GeoidRequest, "paths": Paths, "field": Shown},
}
