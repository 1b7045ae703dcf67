"""ASPECT's uniform meshes, laid over the domain of a translated case."""

import math
from functools import partial

import numpy as np

from adaptive_convection.runtime.arrays import Floats

from .blocks import Blocks
from .problem import Problem
from .scheme import Scheme

SHELL = "Geometry model/Spherical shell/"


def coarse_counts(problem: Problem, scheme: Scheme) -> list[int]:
    """Return the cells along each axis of one patch, before any refinement."""
    domain = problem.tables["domain"]
    dimension = problem.domain.dimension
    geometry = scheme.text("Geometry model/Model name")
    if geometry == "spherical shell":
        if "angles" not in domain:
            return _whole_shell_counts(scheme, dimension)
        inner, outer = domain["radii"]  # deal.II makes these cells about square
        arc = math.radians(np.ptp(domain["angles"])) * (inner + outer) / 2
        return [math.ceil(arc / (outer - inner)), 1]
    names = ["X", "Y", "Z"][:dimension]
    if geometry == "chunk":
        names = [*["Longitude", "Latitude"][: dimension - 1], "Radius"]
    section = f"Geometry model/{geometry.capitalize()}"
    return [int(scheme.number(f"{section}/{name} repetitions", 1)) for name in names]


def cell_count(problem: Problem, scheme: Scheme, level: int) -> int:
    patches = 6 if problem.tables["domain"].get("shape") == "shell" else 1
    return patches * math.prod(_counts(problem, scheme, level))


def is_rebuilt(problem: Problem, scheme: Scheme) -> bool:
    """Tell whether `uniform_mesh` has the very cells of ASPECT's mesh."""
    return (
        scheme.text("Geometry model/Model name") in ("box", "chunk", "spherical shell")
        and problem.tables["domain"].get("shape") != "shell"
        and scheme.text(SHELL + "Custom mesh subdivision", "none") == "none"
        and "topography" not in problem.tables.get("surface", {})
    )


def uniform_mesh(problem: Problem, scheme: Scheme, level: int) -> Blocks:
    domain = problem.tables["domain"]
    counts = _counts(problem, scheme, level)
    if domain.get("shape", "box") == "box":
        return _box(problem, counts)
    sides = {"bottom": (len(counts) - 1, 0), "top": (len(counts) - 1, 1)}
    if domain["shape"] == "shell":
        faces = [partial(_cube_face, domain["radii"], a, s) for a in range(3) for s in (-1, 1)]
        return Blocks(faces, counts, sides)
    if domain["shape"] == "chunk":
        angles = [domain["longitudes"], domain["latitudes"]]
        sides |= {"left": (0, 0), "right": (0, 1), "front": (1, 0), "back": (1, 1)}
    else:
        angles = [domain.get("angles", [0, 360])]
    if domain["shape"] == "sector":
        is_chunk = scheme.text("Geometry model/Model name") == "chunk"
        walls = {"right": (0, 0), "left": (0, 1)}
        sides |= walls if is_chunk else dict(reversed(walls.items()))
    return Blocks([partial(_polar, np.array([*np.radians(angles), domain["radii"]]))], counts, sides)


def side_name(mesh: Blocks, word: str) -> str:
    """Return our name for a side that the parameter file gives by its name or its number."""
    names = list(mesh.sides)
    numbers = {"inner": 0, "outer": 1, "west": 2, "east": 3, "south": 4, "north": 5}
    return names[int(word)] if word.isdecimal() else names[numbers[word]] if word in numbers else word


def _whole_shell_counts(scheme: Scheme, dimension: int) -> list[int]:
    """In 3D, our six patches have about as many cells as ASPECT's mesh."""
    subdivision = scheme.text(SHELL + "Custom mesh subdivision", "none")
    if subdivision == "none":
        count = int(scheme.number(SHELL + "Cells along circumference", 0))
        across = math.isqrt((count or 96) // 6)
        return [count or 12, 1] if dimension == 2 else [across, across, 1]
    layers = len(scheme.words(SHELL + "List of radial values")) + 1
    if subdivision == "number of slices":
        layers = int(scheme.number(SHELL + "Number of slices", 1))
    across = 2 ** int(scheme.number(SHELL + "Initial lateral refinement", 0))
    return [4 * across, layers] if dimension == 2 else [across, across, layers]


def _counts(problem: Problem, scheme: Scheme, level: int) -> list[int]:
    """A negative level joins cells, for a coarse mesh that is too large already."""
    return [math.ceil(count * 2.0**level) for count in coarse_counts(problem, scheme)]


def _box(problem: Problem, counts: list[int]) -> Blocks:
    domain = problem.tables["domain"]
    size = np.array(domain["size"], float)
    origin = np.array(domain.get("origin", 0 * size))
    is_periodic = np.array([axis in domain.get("periodic", ()) for axis in "xyz"[: len(size)]])
    pairs = [("left", "right"), ("front", "back")][: len(size) - 1] + [("bottom", "top")]
    sides = {name: (a, end) for a, pair in enumerate(pairs) for end, name in enumerate(pair)}

    def place(unit: Floats) -> Floats:
        # A node that lies exactly on a jump of a formula must not be moved across it by rounding.
        points = np.round(origin + size * unit, 14 - math.ceil(math.log10(size.max())))
        if problem.system.topography is not None:
            above = points.copy()
            above[..., -1] = origin[-1] + size[-1]
            points[..., -1] += unit[..., -1] * problem.at(problem.system.topography, above)
        return points

    def wrap(points: Floats) -> Floats:
        return np.where(is_periodic & (points > origin + size * (1 - 1e-9)), origin, points)

    return Blocks([place], counts, sides, wrap)


def _polar(ranges: Floats, unit: Floats) -> Floats:
    coordinates = ranges[:, 0] + unit * (ranges[:, 1] - ranges[:, 0])
    longitude = coordinates[..., 0]
    direction = [np.cos(longitude), np.sin(longitude)]
    if len(ranges) == 3:
        latitude = coordinates[..., 1]
        direction = [*(np.cos(latitude) * each for each in direction), np.sin(latitude)]
    return coordinates[..., -1:] * np.stack(direction, axis=-1)


def _cube_face(radii: list[float], axis: int, sign: int, unit: Floats) -> Floats:
    direction = np.insert(np.tan(np.pi / 2 * (unit[..., :2] - 0.5)), axis, sign, axis=-1)
    radius = radii[0] + unit[..., 2:] * (radii[1] - radii[0])
    return radius * direction / np.linalg.norm(direction, axis=-1, keepdims=True)
