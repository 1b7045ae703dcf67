"""The domain, with a coarse mesh for it."""

from collections.abc import Callable
from math import cos, factorial, prod, radians, sin

from .algebra import MISSING, Term, call, difference, total
from .data_files import data_on_side
from .draft import Draft
from .functions import functions
from .parameters import Moot, Refusal, Section
from .shape import AspectShape

FEWEST_BLOCKS = {2: 64, 3: 32}
MOST_FIRST_CELLS = 2000  # of our coarsest mesh, which leaves the estimator room to refine
UPPER = " with lithosphere boundary indicators"


def read_shape(draft: Draft) -> AspectShape:
    """Write `[domain]`, and the first height of a free surface."""
    section = draft.top / "Geometry model"
    dimension = 2
    with draft.part():
        dimension = int(draft.top.choice("Dimension", "2", "3"))
    shape = AspectShape(dimension, [], radii=[1.0, 2.0], is_known=False)
    with draft.part("Geometry model"):
        name = section.text("Model name", "unspecified")
        if name not in SHAPES:
            raise section.unsupported(name)
        shape = SHAPES[name](draft, section / name.capitalize(), dimension)
    if not shape.is_known:
        draft.tables["domain"] = {"shape": MISSING}
    with draft.part():
        shape.spacing = _node_spacing(draft, shape)
    with draft.part("Mesh deformation"):
        _read_surfaces(draft, shape)
    with draft.part("Geometry model/Initial topography model"):
        _read_topography(draft, shape)
    return shape


def _box(draft: Draft, box: Section, dimension: int) -> AspectShape:
    letters = "XYZ"
    size = [box.number(f"{a} extent", 1) for a in letters][:dimension]
    low = [box.number(f"Box origin {a} coordinate", 0) for a in letters][:dimension]
    cells = [box.count(f"{a} repetitions", 1) for a in letters][:dimension]
    repeats = [box.flag(f"{a} periodic") for a in letters][:dimension]
    if min(size) <= 0 or min(cells) < 1:
        raise Refusal(f"{box.prefix}an extent or repetitions that are not positive")
    walls = ["left", "right", "front", "back"][: 2 * dimension - 2]
    shape = AspectShape(dimension, [*walls, "bottom", "top"], size[-1], low=low, size=size)
    shape.periodic = [side for index, side in enumerate(shape.sides) if repeats[index // 2]]
    if UPPER in box.prefix:
        cells[-1] += _split_box(draft, box, shape)
    shape.blocks = prod(cells)
    shape.spacing = min(length / count for length, count in zip(size, cells, strict=True))

    counts = _our_blocks(draft, size, cells)
    draft.set("domain", "size", size)
    if any(low):
        draft.set("domain", "origin", low)
    draft.set(
        "domain", "cells", [max(n, 4) if r else n for n, r in zip(counts, repeats, strict=True)]
    )
    if any(repeats):
        draft.set("domain", "periodic", [a for a, r in zip(shape.axes, repeats, strict=True) if r])
    return shape


def _split_box(draft: Draft, box: Section, shape: AspectShape) -> int:
    """Give the lithosphere sides of its own. Return its layers of blocks."""
    box.ignore("Use merged grids", "Y periodic lithosphere")
    for index, wall in enumerate(shape.sides[:-2]):
        box.require(f"{'XY'[index // 2]} periodic lithosphere", wall in shape.periodic)
        shape.sides.append(f"upper_{wall}")
        shape.aliases[f"{wall} lithosphere"] = f"upper_{wall}"
    shape.periodic += [f"upper_{wall}" for wall in shape.periodic]
    thickness = box.number("Lithospheric thickness", 0.2)
    if not 0 < thickness < shape.height:
        raise box.refusal("Lithospheric thickness", "does not lie within the box")
    shape.split = thickness
    draft.set("domain", "split_depth", thickness)
    layers = [box.count(f"{a} repetitions lithosphere", 1) for a in "YZ"]
    return layers[shape.dimension - 2]


def _our_blocks(draft: Draft, size: list[float], theirs: list[int]) -> list[int]:
    """Return ASPECT's blocks, halved or doubled until they make a fair coarsest mesh."""
    wished = draft.overrides.get("adapt.max_cells")
    most = min(MOST_FIRST_CELLS, wished // 2) if isinstance(wished, int) else MOST_FIRST_CELLS
    counts = list(theirs)

    def widths() -> list[float]:
        return [length / count for length, count in zip(size, counts, strict=True)]

    while prod(counts) < FEWEST_BLOCKS[len(size)]:
        longest = max(widths())
        counts = [2 * n if w > longest / 1.5 else n for n, w in zip(counts, widths(), strict=True)]
    counts = [max(count, 2) for count in counts]
    while prod(counts) * factorial(len(size)) > most and max(counts) > 2:
        shortest = min(w for n, w in zip(counts, widths(), strict=True) if n > 2)
        counts = [
            (n + 1) // 2 if n > 2 and w < 1.5 * shortest else n
            for n, w in zip(counts, widths(), strict=True)
        ]
    return counts


def _shell(draft: Draft, shell: Section, dimension: int) -> AspectShape:
    radii = [shell.number("Inner radius", 3481000), shell.number("Outer radius", 6336000)]
    angle = shell.number("Opening angle", 360)
    shell.choice("Custom mesh subdivision", "none", "list of radial values", "number of slices")
    shell.ignore("Cells along circumference", "Initial lateral refinement")
    shell.ignore("List of radial values", "Number of slices")
    shell.require("Phi periodic", False)
    if angle != 360 and (angle, dimension) != (90, 2):
        raise shell.refusal("Opening angle", f"in {dimension}D")
    shape = _round(dimension, radii, [] if angle == 360 else ["left", "right"])
    shape.longitudes = [0.0, angle]
    shape.blocks = int(12 * angle / 360) if dimension == 2 else 96
    shape.middle = [0.0, 1.0] if dimension == 2 else [0.0, 0.0, 1.0]
    half = radians(angle / 2)
    shape.foot = [sin(half), cos(half)] if dimension == 2 else [0.0, 0.0, -1.0]
    whole = "annulus" if dimension == 2 else "shell"
    draft.set("domain", "shape", whole if angle == 360 else "sector")
    draft.set("domain", "radii", radii)
    if angle != 360:
        draft.set("domain", "angles", shape.longitudes)
    return shape


def _chunk(draft: Draft, chunk: Section, dimension: int) -> AspectShape:
    radii = [chunk.number("Chunk inner radius", 0), chunk.number("Chunk outer radius", 1)]
    longitudes, latitudes = (
        [chunk.number(f"Chunk minimum {angle}", 0), chunk.number(f"Chunk maximum {angle}", 1)]
        for angle in ("longitude", "latitude")
    )
    compass = ["west", "east", "south", "north"][: 2 * dimension - 2]
    walls = ["right", "left"] if dimension == 2 else compass
    shape = _round(dimension, radii, walls)
    shape.aliases |= dict(zip(compass, walls, strict=True))
    shape.longitudes = longitudes
    layers = (
        _split_chunk(draft, chunk, shape)
        if UPPER in chunk.prefix
        else chunk.count("Radius repetitions", 1)
    )
    columns = [chunk.count(f"{angle} repetitions", 1) for angle in ("Longitude", "Latitude")]
    shape.blocks = layers * prod(columns[: dimension - 1])
    shape.spacing = shape.height / max(layers, 1)
    shape.latitudes = latitudes
    shape.middle = shape.direction(sum(longitudes) / 2, sum(latitudes) / 2)
    shape.foot = shape.middle
    shape.is_chunk = True

    if not 0 < longitudes[1] - longitudes[0] < 360:
        raise Refusal("a chunk that reaches all the way round, or whose longitudes do not rise")
    if dimension == 3 and not -90 < latitudes[0] < latitudes[1] < 90:
        raise Refusal("a chunk that reaches a pole, or whose latitudes do not rise")
    draft.set("domain", "shape", "sector" if dimension == 2 else "chunk")
    draft.set("domain", "radii", radii)
    if dimension == 2:
        draft.set("domain", "angles", longitudes, "the side right is ASPECT's west")
    else:
        draft.set("domain", "longitudes", longitudes)
        draft.set("domain", "latitudes", latitudes)
    return shape


def _split_chunk(draft: Draft, chunk: Section, shape: AspectShape) -> int:
    """Give the lithosphere sides of its own. Return the layers of blocks of the whole chunk."""
    chunk.ignore("Use merged grids")
    radius = chunk.number("Chunk middle boundary radius", 1)
    if not shape.radii[0] < radius < shape.radii[1]:
        raise chunk.refusal("Chunk middle boundary radius", "does not lie within the chunk")
    shape.split = shape.radii[1] - radius
    draft.set("domain", "split_depth", shape.split)
    walls = shape.sides[2:]
    for point, wall in zip(("west", "east", "south", "north"), walls, strict=False):
        shape.aliases[f"lower{point}"] = wall
        shape.aliases[f"upper{point}"] = f"upper_{wall}"
    shape.sides += [f"upper_{wall}" for wall in walls]
    if shape.dimension == 2:  # ASPECT's mesh has these two the other way round than their names
        shape.aliases["uppereast"] = "upper_right"
        shape.aliases["upperwest"] = "upper_left"
        draft.cautions.append(
            "As in ASPECT, uppereast is the western side, and upperwest the eastern."
        )
    return sum(chunk.count(f"{part} chunk radius repetitions", 1) for part in ("Inner", "Outer"))


def _round(dimension: int, radii: list[float], walls: list[str]) -> AspectShape:
    if not 0 < radii[0] < radii[1]:
        raise Refusal(f"a geometry from the radius {radii[0]:g} to {radii[1]:g}")
    shape = AspectShape(dimension, ["bottom", "top", *walls], radii[1] - radii[0], radii=radii)
    shape.aliases = {"inner": "bottom", "outer": "top"}
    shape.spacing = shape.height
    return shape


def _node_spacing(draft: Draft, shape: AspectShape) -> float:
    """Return the distance between the nodes of ASPECT's finest quadratic cells at the start."""
    section = draft.top / "Mesh refinement"
    levels = section.count("Initial global refinement", 2)
    levels += section.count("Initial adaptive refinement", 0)
    return float(f"{shape.spacing / 2 ** (min(max(levels, 0), 30) + 1):.4g}")


def _read_surfaces(draft: Draft, shape: AspectShape) -> None:
    section = draft.top / "Mesh deformation"
    eroding = set()
    for word, models in section.pairs("Mesh deformation boundary indicators"):
        side = shape.side(word)
        for model in map(str.strip, models.split("&")):
            with draft.part("Mesh deformation"):
                if model == "diffusion":
                    eroding.add(side)
                    continue
                if model != "free surface":
                    shape.deformed.append(side)
                    raise section.unsupported(model)
                shape.surfaces += [] if side in shape.surfaces else [side]
    if shape.surfaces:
        draft.notes.append("The vertices of the free surface move only up and down.")
        shape.depth = draft.constant("burial", "max(depth, 0)", "ASPECT's depth")
    if eroding:
        shape.deformed += sorted(eroding - {*shape.surfaces})
        if eroding != {"top"} or shape.surfaces != ["top"] or shape.radii:
            raise Refusal("Mesh deformation 'diffusion', other than of the free top of a box")
        _write_erosion(draft, shape, section)


def _write_erosion(draft: Draft, shape: AspectShape, section: Section) -> None:
    """ASPECT holds the height at each wall along which its mesh cannot slide."""
    own = section / "Diffusion"
    own.require("Time steps between diffusion", 1)
    diffusivity = own.number("Hillslope transport coefficient", 1e-6)
    if not diffusivity:
        return
    draft.set("surface", "diffusivity", diffusivity)
    walls = draft.top / "Boundary velocity model"
    words = walls.words("Tangential velocity boundary indicators")
    words += section.words("Additional tangential mesh velocity boundary indicators")
    sliding = {*shape.periodic, *(shape.side(word, is_held=False) for word in words)}
    tops = [
        f"upper_{side}" if shape.split else side for side in shape.sides[: 2 * shape.dimension - 2]
    ]
    if fixed := [side for side in tops if side not in sliding]:
        draft.set("surface", "fixed", fixed)


def _read_topography(draft: Draft, shape: AspectShape) -> None:
    section = draft.top / "Geometry model" / "Initial topography model"
    model = section.choice("Model name", "zero topography", "function", "ascii data")
    if model == "zero topography":
        return
    if not shape.is_known or (shape.deformed and not shape.surfaces):
        raise Moot("an initial topography")
    if not shape.size or shape.surfaces != ["top"]:
        raise Refusal("an initial topography, other than on the free top of a box")
    height: Term
    if model == "function":
        own = section / "Function"
        (height,) = functions(draft, shape, own, 1, [*shape.axes[:-1], "0"], is_timeless=True)
        highest = own.number("Maximum topography value", 2000)
    else:
        own = section / "Ascii data model"
        folder = "geometry-model/initial-topography-model/ascii-data/test"
        (height,) = data_on_side(
            draft, shape, own, folder, "top", ["topography"], "box_2d_%s.0.txt"
        )
        highest = float(draft.evaluated(height, shape.along_top()).max())
    shape.topography = draft.named("topography", height)
    shape.deepest = shape.height + highest
    below = difference(total(shape.low[-1] + shape.height, shape.topography), shape.axes[-1])
    draft.set("constants", str(shape.depth), call("max", below, 0.0), "from the first topography")
    draft.set("surface", "topography", shape.topography)


SHAPES: dict[str, Callable[[Draft, Section, int], AspectShape]] = {
    "box": _box,
    f"box{UPPER}": _box,
    "spherical shell": _shell,
    "chunk": _chunk,
    f"chunk{UPPER}": _chunk,
}
