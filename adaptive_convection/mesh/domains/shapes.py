"""The built-in shapes, each with its own settings."""

import math
import warnings
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    BeforeValidator,
    ValidationInfo,
    model_validator,
)

from ...runtime.errors import InputError, listed, quoted
from ...runtime.settings import Count, Flag, Number, Positive, Reader, Settings, choice
from ..domain import Domain
from ..forest.cells import MAX_ROOTS
from ..forest.forest import Forest
from .box import box_lines, ruled_box
from .geometry import GEOMETRIES, Geometry
from .line_keys import GradingKey, LayersKey
from .sector import sector
from .shell import shell

CellTypes = Literal["simplex", "triangle", "tetrahedron", "quadrilateral", "hexahedron"]
Axes = Literal["x", "y", "z"]
Verticals = Literal["last-axis", "radial"]

_DIMENSIONS = {"triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}
_BLOCKS = ("quadrilateral", "hexahedron")


class Shape(Settings, Geometry):
    """What the built-in shapes share."""

    up: ClassVar[str] = "last-axis"

    cell_type: Annotated[CellTypes, choice(CellTypes)] = "simplex"
    """Only a box can choose quadrilaterals or hexahedra, and they do not adapt."""
    vertical: Annotated[Verticals, choice(Verticals)] | None = None
    """Which way is up. Default: radial for an annulus or shell, else the last axis."""

    @property
    def name(self) -> str:
        return next(name for name, kind in GEOMETRIES.kinds.items() if isinstance(self, kind))

    def build(self, has_pressure: bool) -> Domain:
        domain = self.domain(has_pressure)
        if _DIMENSIONS.get(self.cell_type, domain.dimension) != domain.dimension:
            raise InputError(
                f"domain.cell_type: '{self.cell_type}' does not fill a {domain.dimension}D domain"
            )
        return replace(domain, radial=self.vertical == "radial")

    def given(self) -> dict[str, Any]:
        return {
            "shape": self.name if type(self) in GEOMETRIES.kinds.values() else type(self)
        } | super().given()

    def domain(self, has_pressure: bool) -> Domain:
        raise NotImplementedError

    def signature(self) -> dict[str, Any]:
        return super().signature() | {"domain.shape": self.name}

    @model_validator(mode="after")
    def _complete_shape(self) -> Self:
        if self.cell_type in _BLOCKS and not isinstance(self, Box):
            raise InputError(f"domain.cell_type: '{self.cell_type}' can be chosen for a box only")
        self.derive(vertical=self.vertical or self.up)
        return self


class Ruled(Shape):
    """A shape whose coarsest mesh has grid lines, which can follow the layers of a model."""

    layers: LayersKey | None = None
    """Whether the coarsest mesh has facets where formulas and data jump, or those places, as in
    `{ y = [0.37] }` or `{ r = [5711e3] }`. Default: true for simplices, unless `lines` is given, or
    `cells` for a mesh that does not adapt."""

    @property
    def axes(self) -> str:
        """The coordinates that are constant along its grid lines."""
        return "r"

    @property
    def places(self) -> dict[str, list[float]]:
        """The layers, as far as they are known."""
        given = self.layers if isinstance(self.layers, dict) else {}
        return {axis: sorted(set(places)) for axis, places in given.items() if places}

    def following(self, layers: dict[str, list[float]]) -> Self:
        return self.model_copy(update={"layers": layers})

    def build(self, has_pressure: bool) -> Domain:
        for axis in sorted(self.places.keys() - {*self.axes}):
            raise InputError(
                f"domain.layers: this shape's grid lines lie at constant {listed(self.axes)}, and "
                f"not {quoted(axis)}"
            )
        return replace(super().build(has_pressure), layers=self.places)

    def signature(self) -> dict[str, Any]:
        """A checkpoint holds the layers that were found, however they were asked for."""
        return {k: v for k, v in super().signature().items() if k != "domain.layers"}


@GEOMETRIES.register("box")
class Box(Ruled):
    """A rectangle or a cuboid. Its sides are left, right, bottom and top, and in 3D front and back.

    Example:
        >>> import adaptive_convection as ac
        >>> ac.Box(size=[2, 1]).cells
        [8, 8]
    """

    size: list[Positive] | None = None
    """The two or three lengths; the last points up. Default: the unit square or cube."""
    origin: list[Number] | None = None
    """The lowest corner. Default: zero."""
    cells: list[Count] | None = None
    """Blocks along each axis, each cut into 2 or 6 simplices. Default: 8 in 2D, and 4 in 3D."""
    grading: list[GradingKey] | None = None
    """For each axis, how strongly its grid lines crowd towards both ends (tanh), from 0 to 20. A pair
    has a strength for each end, so `[0, [0, 5]]` crowds them towards the top."""
    lines: list[list[Number]] | None = None
    """In place of the four keys above: the coordinates of the grid lines along each axis, so that
    the mesh follows a layer or a slab."""
    periodic: list[Annotated[Axes, choice(Axes)]] | None = None
    """The axes along which the box repeats, each with at least 3 blocks. Their sides take no
    conditions."""
    split_depth: Positive | None = None
    """Above this depth, each upright side is a side of its own, such as `upper_left`. The nearest
    grid line moves there."""

    @property
    def axes(self) -> str:
        return "xyz"[: len(self.cells or ())]

    def domain(self, has_pressure: bool) -> Domain:
        assert self.size and self.cells
        simplices = self.cell_type not in _BLOCKS
        _check_count(math.prod(self.cells) * (math.factorial(len(self.cells)) if simplices else 1))
        axes = sorted({"xyz".index(axis) for axis in self.periodic or ()})
        lines = self.lines or box_lines(self.size, self.cells, self.origin, self.grading)
        layers = {"xyz".index(axis): places for axis, places in self.places.items()}
        try:
            return ruled_box(lines, simplices, axes, self.split_depth, layers)
        except InputError:
            raise
        except ValueError as error:
            raise InputError(f"domain.periodic: {error}") from None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        lists = {key: value for key, value in self.values().items() if isinstance(value, list)}
        lists.pop("periodic", None)
        first = next(iter(lists), "")
        dimension = len(lists[first]) if lists else _DIMENSIONS.get(self.cell_type, 2)
        for key, values in lists.items():
            if len(values) not in (2, 3):
                raise InputError(f"domain.{key}: a box needs 2 or 3 numbers, not {len(values)}")
            if len(values) != dimension:
                raise InputError(
                    f"domain.{key} has {len(values)} numbers, but domain.{first} has {dimension}"
                )
        if dimension == 2 and "z" in (self.periodic or ()):
            raise InputError("domain.periodic: a 2D box has no 'z'; y is the second coordinate")
        if self.lines:
            self._follow_lines(self.lines)
        self.derive(
            size=self.size or [1.0] * dimension,
            cells=self.cells or [8 if dimension == 2 else 4] * dimension,
        )
        return self

    def _follow_lines(self, lines: list[list[float]]) -> None:
        if any(len(each) < 2 or each != sorted(set(each)) for each in lines):
            raise InputError("domain.lines: each axis needs two or more rising numbers")
        implied = {"size": [each[-1] - each[0] for each in lines]}
        implied |= {"cells": [len(each) - 1 for each in lines]}
        for key in ("size", "cells", "origin", "grading"):
            if getattr(self, key) not in (None, implied.get(key)):
                raise InputError(f"domain: give lines or {key}, not both")
        self.derive(**implied)


class _Round(Ruled):
    up: ClassVar[str] = "radial"
    dimension: ClassVar[int]

    radii: list[Positive] | None = None
    """The inner and the outer radius. Default: [1.22, 2.22]."""
    cells: list[Count] | None = None
    """The layers, and the divisions of a great circle, which are a multiple of 4. Default: [4, 48]
    for an annulus, and [2, 8] for a shell."""
    grading: GradingKey | None = None
    """How strongly the layers crowd towards both radii (tanh), or a pair for the inner and the outer."""
    curved: Flag = True
    """Whether the cells are curved; if not, only the vertices lie on the circles or spheres."""

    def domain(self, has_pressure: bool) -> Domain:
        assert self.radii and self.cells
        layers, divisions = self.cells
        _check_count(
            layers * (2 * divisions if self.dimension == 2 else 36 * (divisions // 4) ** 2)
        )
        places = self.places.get("r", ())
        grading = self.grading or 0.0
        return shell(self.dimension, self.radii, self.cells, self.curved, grading, places)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        radii = _radii(self.radii)
        cells = self.cells or ([4, 48] if self.dimension == 2 else [2, 8])
        if len(cells) != 2 or cells[1] % 4 or cells[1] < 8:
            raise InputError(
                f"domain.cells: give the layers, then 8, 12, 16, ... divisions of a circle, not {cells}"
            )
        self.derive(radii=radii, cells=cells)
        return self


@GEOMETRIES.register("annulus")
class Annulus(_Round):
    """A ring about the origin. Its sides are bottom and top, also called inner and outer.

    Example:
        >>> import adaptive_convection as ac
        >>> ac.Annulus(radii=[3480e3, 6371e3]).vertical
        'radial'
    """

    dimension: ClassVar[int] = 2


@GEOMETRIES.register("shell")
class Shell(_Round):
    """A spherical shell about the origin. Its sides are bottom and top, or inner and outer.

    Example:
        >>> import adaptive_convection as ac
        >>> ac.Shell(cells=[3, 12]).radii
        [1.22, 2.22]
    """

    dimension: ClassVar[int] = 3


class _Part(Ruled):
    up: ClassVar[str] = "radial"

    radii: list[Positive] | None = None
    """The inner and the outer radius. Default: [1.22, 2.22]."""
    cells: list[Count] | None = None
    """The layers, and the divisions of each angle. Default: 4 layers in 2D and 2 in 3D, of blocks
    that are about as wide as high."""
    grading: GradingKey | None = None
    """How strongly the layers crowd towards both radii (tanh), or a pair for the inner and the outer."""
    split_depth: Positive | None = None
    """Above this depth, each upright side is a side of its own, such as `upper_left`. The nearest
    grid line moves there."""

    def ranges(self) -> dict[str, list[float]]:
        """Return the angles in degrees, by their key."""
        raise NotImplementedError

    def domain(self, has_pressure: bool) -> Domain:
        assert self.radii and self.cells
        _check_count(math.prod(self.cells) * math.factorial(len(self.cells)))
        angles = list(self.ranges().values())
        places = self.places.get("r", ())
        return sector(self.radii, angles, self.cells, self.split_depth, self.grading or 0.0, places)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        (inner, outer), ranges = _radii(self.radii), self.ranges()
        for key, ends in ranges.items():
            if len(ends) != 2 or not 0 < ends[1] - ends[0] < 360:
                raise InputError(
                    f"domain.{key}: give two rising angles, less than 360 degrees apart, not {ends}"
                )
            if key == "latitudes" and max(map(abs, ends)) >= 90:
                raise InputError("domain.latitudes: a chunk cannot reach a pole, at ±90 degrees")
        spans, layers = [end - start for start, end in ranges.values()], 4 // len(ranges)
        height = math.degrees(2 * (outer - inner) / (outer + inner) / layers)
        cells = self.cells or [layers, *(max(math.ceil(s / min(height, 30)), 2) for s in spans)]
        if len(cells) != 1 + len(spans) or any(
            s > 45 * n for s, n in zip(spans, cells[1:], strict=True)
        ):
            raise InputError(
                f"domain.cells: give the layers, then the divisions of {listed(ranges)}, of at most "
                f"45 degrees each, not {cells}"
            )
        self.derive(radii=[inner, outer], cells=cells)
        return self


@GEOMETRIES.register("sector")
class Sector(_Part):
    """A part of an annulus. Its sides are bottom, top, right at the first angle, and left.

    Example:
        >>> import adaptive_convection as ac
        >>> ac.Sector(angles=[0, 45]).cells
        [4, 6]
    """

    angles: list[Number]
    """From and to, in degrees anticlockwise from the x axis."""

    def ranges(self) -> dict[str, list[float]]:
        return {"angles": self.angles}


@GEOMETRIES.register("chunk")
class Chunk(_Part):
    """A part of a spherical shell. Its sides are bottom, top, west, east, south and north, of which
    the last four are also called left, right, front and back.

    Example:
        >>> import adaptive_convection as ac
        >>> ac.Chunk(longitudes=[0, 60], latitudes=[-15, 15]).cells
        [2, 4, 2]
    """

    longitudes: list[Number]
    """From west to east, in degrees from the x axis."""
    latitudes: list[Number]
    """From south to north, in degrees."""

    def ranges(self) -> dict[str, list[float]]:
        return {"longitudes": self.longitudes, "latitudes": self.latitudes}


@GEOMETRIES.register("gmsh")
class Gmsh(Shape):
    """A mesh from a Gmsh file, whose physical groups name the sides and the regions.

    Example:
        >>> import adaptive_convection as ac
        >>> ac.Gmsh(file="wedge.msh").path.name
        'wedge.msh'
    """

    file: Annotated[str, BeforeValidator(lambda v: str(v) if isinstance(v, Path) else v)]
    """The name of the file. In a case file, it starts from that file's folder."""
    periodic: Flag | None = None
    """False makes walls of the sides that the file declares periodic. Default: they are joined."""

    _folder: Path = Path()

    @property
    def path(self) -> Path:
        """The file, as it is opened."""
        return self._folder / self.file

    def domain(self, has_pressure: bool) -> Domain:
        from .gmsh import read_gmsh  # its parts of SciPy are slow to import

        domain = read_gmsh(self.path, has_pressure, self.periodic)
        is_forest = isinstance(domain.roots, Forest)
        if _DIMENSIONS.get(self.cell_type) == domain.dimension and not is_forest:
            warnings.warn(
                f"domain.cell_type = '{self.cell_type}' has no effect: {self.file} holds "
                f"{'quadrilaterals' if domain.dimension == 2 else 'hexahedra'}, which are not cut",
                stacklevel=1,
            )
        return domain

    def given(self) -> dict[str, Any]:
        return super().given() | {"file": str(self.path.absolute())}

    def signature(self) -> dict[str, Any]:
        checksum = f"the checksum {zlib.crc32(self.path.read_bytes()):08x}"
        return super().signature() | {"the content of domain.file": checksum}

    @model_validator(mode="after")
    def _locate(self, info: ValidationInfo) -> Self:
        if info.context is not None:
            self._folder = info.context.folder
        return self


def read_geometry(table: Any, reader: Reader | None = None) -> Geometry:
    """Take a shape as an object, or as a table of its keys; it is a box unless `shape` is among them."""
    if isinstance(table, Geometry):
        return table
    if not isinstance(table, dict):
        raise ValueError(f"must be a table of keys, not {quoted(table)}")
    try:
        kind, keys = GEOMETRIES.split({"shape": "box"} | table, reader)
    except ValueError as error:
        raise InputError(f"domain.shape: {error}") from None
    if issubclass(kind, Shape):
        name = next((name for name, known in GEOMETRIES.kinds.items() if known is kind), "")
        others = {key for shape in GEOMETRIES.kinds.values() for key in shape.model_fields}  # type: ignore[attr-defined]
        for key in sorted(keys.keys() & others - kind.model_fields.keys()):
            if key != "curved":  # which any shape may have, to no effect
                raise InputError(f"domain.{key} does not apply to the shape '{name}'")
            del keys[key]
    return GEOMETRIES.create({"shape": kind} | keys, reader)


def _radii(given: list[float] | None) -> list[float]:
    radii = given or [1.22, 2.22]
    if len(radii) != 2 or radii[0] >= radii[1]:
        raise InputError(
            f"domain.radii: give the inner and then a larger outer radius, not {radii}"
        )
    return radii


def _check_count(count: int) -> None:
    if count > MAX_ROOTS:
        raise InputError(
            f"domain.cells: the coarsest mesh would have {count:,} cells; the limit is {MAX_ROOTS:,}"
        )
