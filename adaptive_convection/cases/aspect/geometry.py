"""The domain, with a coarse mesh for it."""

from dataclasses import dataclass, field
from math import cos, prod, radians, sin

from .algebra import Term, product
from .draft import Draft, number
from .parameters import Refusal, Section

FEWEST_BLOCKS = {2: 64, 3: 32}


@dataclass
class Shape:
    """What the other parts need to know of the domain."""

    dimension: int
    sides: list[str]  # our names, in the order of ASPECT's numbers
    height: float = 1.0
    coarse_cells: int = 1  # of ASPECT, before any refinement
    low: list[float] = field(default_factory=list)  # of a box
    size: list[float] = field(default_factory=list)
    radii: list[float] = field(default_factory=list)  # of a round shape
    longitudes: list[float] = field(default_factory=lambda: [0.0, 360.0])
    aliases: dict[str, str] = field(default_factory=dict)
    periodic: list[str] = field(default_factory=list)  # sides
    line: dict[str, Term] = field(default_factory=dict)  # along which ASPECT takes its profiles
    is_known: bool = True

    @property
    def axes(self) -> str:
        return "xyz"[: self.dimension]

    def side(self, word: str) -> str:
        name = self.aliases.get(word, word)
        if word.isdecimal() and int(word) < len(self.sides):
            return self.sides[int(word)]
        if name not in self.sides and self.is_known:
            raise Refusal(f"the boundary {word!r}, which this geometry does not have")
        return name

    def normal_axis(self, side: str) -> int | None:
        return self.sides.index(side) // 2 if self.size else None

    def spherical(self, draft: Draft) -> list[str]:
        """Return the radius, the longitude from 0 to 2π, and in 3D the colatitude."""
        is_upper = self.radii and self.longitudes[0] >= 0 and self.longitudes[1] < 180
        turned = "phi + 2 * pi * (phi < -1e-12)"
        return ["r", "phi" if is_upper else draft.constant("longitude", turned), "theta"][
            : self.dimension
        ]


def read_shape(draft: Draft) -> Shape:
    section, dimension = draft.top / "Geometry model", 2
    with draft.part():
        dimension = int(draft.top.choice("Dimension", "2", "3"))
    with draft.part():
        name = section.text("Model name", "unspecified")
        if name not in SHAPES:
            raise section.unsupported(name)
        return SHAPES[name](draft, section, dimension)
    return Shape(dimension, [], radii=[1.0, 2.0], is_known=False)


def _box(draft: Draft, section: Section, dimension: int) -> Shape:
    box, letters = section / "Box", "XYZ"
    size = [box.number(f"{a} extent", 1) for a in letters][:dimension]
    low = [box.number(f"Box origin {a} coordinate", 0) for a in letters][:dimension]
    cells = [box.count(f"{a} repetitions", 1) for a in letters][:dimension]
    repeats = [box.flag(f"{a} periodic") for a in letters][:dimension]
    if min(size) <= 0 or min(cells) < 1:
        raise Refusal("Geometry model/Box with an extent or repetitions that are not positive")
    sides = ["left", "right", *["front", "back"] * (dimension == 3), "bottom", "top"]
    shape = Shape(dimension, sides, size[-1], prod(cells), low, size)
    shape.periodic = [side for index, side in enumerate(sides) if repeats[index // 2]]
    shape.line = {
        a: start + length / 2 for a, start, length in zip(shape.axes[:-1], low, size, strict=False)
    }
    while prod(cells) < FEWEST_BLOCKS[dimension] or min(cells) < 2:  # halve the longest edges
        widths = [length / count for length, count in zip(size, cells, strict=True)]
        is_full = prod(cells) >= FEWEST_BLOCKS[dimension]
        cells = [
            2 * count if (count < 2 if is_full else width > max(widths) / 1.5) else count
            for count, width in zip(cells, widths, strict=True)
        ]
    draft.set("domain", "size", size)
    if any(low):
        draft.set("domain", "origin", low)
    draft.set("domain", "cells", [max(n, 4 * r) for n, r in zip(cells, repeats, strict=True)])
    if any(repeats):
        draft.set("domain", "periodic", [a for a, r in zip(shape.axes, repeats, strict=True) if r])
    return shape


def _shell(draft: Draft, section: Section, dimension: int) -> Shape:
    shell = section / "Spherical shell"
    radii = [shell.number("Inner radius", 3481000), shell.number("Outer radius", 6336000)]
    angle = shell.number("Opening angle", 360)
    for name in (
        "Cells along circumference",
        "Custom mesh subdivision",
        "Initial lateral refinement",
    ):
        shell.text(name)
    shell.text("List of radial values"), shell.text("Number of slices")
    shell.require("Phi periodic", "false")
    if angle != 360 and (angle, dimension) != (90, 2):
        raise shell.refusal("Opening angle", f"in {dimension}D")
    shape = _round(dimension, radii, ["bottom", "top", *["left", "right"] * (angle < 360)])
    shape.longitudes, shape.coarse_cells = (
        [0.0, angle],
        int(12 * angle / 360) if dimension == 2 else 96,
    )
    shape.line = dict.fromkeys(shape.axes[:-1], 0.0) | {shape.axes[-1]: "r"}
    shape.line |= {"phi": "pi / 2"} if dimension == 2 else {"phi": 0.0, "theta": 0.0}
    draft.set(
        "domain", "shape", "sector" if angle < 360 else "annulus" if dimension == 2 else "shell"
    )
    draft.set("domain", "radii", radii)
    if angle < 360:
        draft.set("domain", "angles", shape.longitudes)
    return shape


def _chunk(draft: Draft, section: Section, dimension: int) -> Shape:
    chunk = section / "Chunk"
    radii = [chunk.number("Chunk inner radius", 0), chunk.number("Chunk outer radius", 1)]
    longitudes, latitudes = (
        [chunk.number(f"Chunk minimum {angle}", 0), chunk.number(f"Chunk maximum {angle}", 1)]
        for angle in ("longitude", "latitude")
    )
    cells = [chunk.count(f"{a} repetitions", 1) for a in ("Radius", "Longitude", "Latitude")]
    walls = ["right", "left"] if dimension == 2 else ["west", "east", "south", "north"]
    shape = _round(dimension, radii, ["bottom", "top", *walls])
    shape.longitudes, shape.coarse_cells = longitudes, prod(cells[:dimension])
    east, north = radians(sum(longitudes) / 2), radians(sum(latitudes) / 2) * (dimension == 3)
    direction = cos(east) * cos(north), sin(east) * cos(north), sin(north)
    shape.line = {a: product(part, "r") for a, part in zip(shape.axes, direction, strict=False)}
    shape.line |= {"phi": east, "theta": f"pi / 2 - {number(north)}"}
    draft.set("domain", "shape", "sector" if dimension == 2 else "chunk")
    draft.set("domain", "radii", radii)
    if dimension == 2:
        shape.aliases |= {"west": "right", "east": "left"}
        draft.set("domain", "angles", longitudes, "the side right is ASPECT's west")
    else:
        draft.set("domain", "longitudes", longitudes)
        draft.set("domain", "latitudes", latitudes)
    return shape


def _round(dimension: int, radii: list[float], sides: list[str]) -> Shape:
    if not 0 < radii[0] < radii[1]:
        raise Refusal(f"a geometry from the radius {radii[0]:g} to {radii[1]:g}")
    aliases = {"inner": "bottom", "outer": "top"}
    return Shape(dimension, sides, radii[1] - radii[0], radii=radii, aliases=aliases)


SHAPES = {"box": _box, "spherical shell": _shell, "chunk": _chunk}
