"""ASPECT's uniform meshes, laid over the domain of a translated case."""

import math
from functools import partial

import numpy as np

from adaptive_convection.runtime.arrays import Floats

from .blocks import Blocks, Map, Side
from .problem import Problem
from .scheme import Scheme

SHELL = "Geometry model/Spherical shell/"
# ASPECT's numbers of the sides of a round domain.
NUMBERS = {"inner": 0, "outer": 1, "west": 2, "east": 3, "south": 4, "north": 5}


def cell_count(problem: Problem, scheme: Scheme, level: int) -> int:
    patches = 6 if problem.shape == "shell" else 1
    *across, lower, upper = _counts(problem, scheme, level)
    return patches * math.prod(across) * (lower + upper)


def is_rebuilt(problem: Problem, scheme: Scheme) -> bool:
    """Tell whether `uniform_mesh` has the very cells of ASPECT's mesh."""
    return (
        problem.shape != "shell"
        and scheme.text(SHELL + "Custom mesh subdivision", "none") == "none"
        and "topography" not in problem.tables.get("surface", {})
    )


def uniform_mesh(problem: Problem, scheme: Scheme, level: int) -> Blocks:
    domain = problem.tables["domain"]
    *across, lower, upper = _counts(problem, scheme, level)
    counts = [*across, lower + upper]
    is_one_grid = scheme.text(f"{_section(scheme)}/Use merged grids") == "false"
    if is_one_grid:  # then each cell's side belongs to the lithosphere if any of it does
        upper = math.ceil(lower * domain["split_depth"] / problem.height - 1e-9)
        lower -= upper
    sides = _sides(problem, scheme, lower, upper)
    patches: list[Map]
    if problem.shape == "box":
        patches = [partial(_box, problem)]
    elif problem.shape == "shell":
        patches = [partial(_cube_face, domain["radii"], a, s) for a in range(3) for s in (-1, 1)]
    else:
        angles = [domain.get("angles", [0, 360])]
        if problem.shape == "chunk":
            angles = [domain["longitudes"], domain["latitudes"]]
        patches = [partial(_polar, np.array([*np.radians(angles), domain["radii"]]))]
    if upper and not is_one_grid:
        shares = lower / (lower + upper), 1 - domain["split_depth"] / problem.height
        patches = [partial(_split, patch, *shares) for patch in patches]
    return Blocks(patches, counts, sides, partial(_wrapped, problem))


def side_name(mesh: Blocks, word: str) -> str:
    """Return our name for a side that the parameter file gives by its name or its number."""
    if word.endswith(" lithosphere"):
        return "upper_" + word.removesuffix(" lithosphere")
    if word.startswith("upper"):
        return "upper_" + side_name(mesh, word.removeprefix("upper"))
    number = int(word) if word.isdecimal() else NUMBERS.get(word.removeprefix("lower"))
    return word if number is None else list(mesh.sides)[number]


def _sides(problem: Problem, scheme: Scheme, lower: int, upper: int) -> dict[str, Side]:
    last = problem.domain.dimension - 1
    levels = {"bottom": Side(last, 0), "top": Side(last, 1)}
    places = {"left": (0, 0), "right": (0, 1)}
    if problem.shape in ("annulus", "shell"):
        return levels
    if last == 2:
        places |= {"front": (1, 0), "back": (1, 1)}
    elif problem.shape == "sector":
        places = {"left": (0, 1), "right": (0, 0)}
        if scheme.geometry.startswith("chunk"):
            places = dict(reversed(places.items()))
    walls = {name: Side(*place, range(lower)) for name, place in places.items()}
    sides = walls | levels if problem.shape == "box" else levels | walls
    if "split_depth" in problem.tables["domain"]:
        layers = range(lower, lower + upper)
        sides |= {f"upper_{name}": Side(*place, layers) for name, place in places.items()}
    return sides


def _counts(problem: Problem, scheme: Scheme, level: int) -> list[int]:
    """Return the cells along each level axis, then the layers below and in a lithosphere.

    A negative level joins cells, for a coarse mesh that is too large already.
    """
    return [math.ceil(count * 2.0**level) for count in _coarse_counts(problem, scheme)]


def _coarse_counts(problem: Problem, scheme: Scheme) -> list[int]:
    domain = problem.tables["domain"]
    dimension = problem.domain.dimension
    if problem.shape in ("annulus", "shell"):
        return [*_whole_shell_counts(scheme, dimension), 0]
    if scheme.geometry == "spherical shell":  # deal.II makes these cells about square
        arc = math.radians(np.ptp(domain["angles"])) * np.mean(domain["radii"])
        return [math.ceil(arc / problem.height), 1, 0]
    is_split = "split_depth" in domain
    if problem.shape == "box":
        keys = [f"{axis} repetitions" for axis in "XYZ"[:dimension]]
        keys.append(f"{keys[-1]} lithosphere")
    else:
        names = ["Longitude", "Latitude"][: dimension - 1]
        names += ["Inner chunk radius" if is_split else "Radius", "Outer chunk radius"]
        keys = [f"{name} repetitions" for name in names]
    counts = [int(scheme.number(f"{_section(scheme)}/{key}", 1)) for key in keys]
    is_merged = is_split and scheme.text(f"{_section(scheme)}/Use merged grids") != "false"
    return counts if is_merged else [*counts[:-1], 0]


def _section(scheme: Scheme) -> str:
    return f"Geometry model/{scheme.geometry.capitalize()}"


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


def _extent(problem: Problem) -> tuple[Floats, Floats]:
    size = np.array(problem.tables["domain"]["size"], float)
    return np.array(problem.tables["domain"].get("origin", 0 * size)), size


def _box(problem: Problem, unit: Floats) -> Floats:
    origin, size = _extent(problem)
    # A node that lies exactly on a jump of a formula must not be moved across it by rounding.
    points = np.round(origin + size * unit, 14 - math.ceil(math.log10(size.max())))
    if problem.system.topography is not None:
        above = points.copy()
        above[..., -1] = origin[-1] + size[-1]
        points[..., -1] += unit[..., -1] * problem.at(problem.system.topography, above)
    return points


def _wrapped(problem: Problem, points: Floats) -> Floats:
    if not (axes := problem.tables["domain"].get("periodic")):
        return points
    origin, size = _extent(problem)
    is_periodic = np.array([axis in axes for axis in "xyz"[: len(size)]])
    return np.where(is_periodic & (points > origin + size * (1 - 1e-9)), origin, points)


def _split(patch: Map, layers: float, height: float, unit: Floats) -> Floats:
    """Give a share of the layers to a share of the height."""
    moved = unit.copy()
    moved[..., -1] = np.interp(unit[..., -1], [0, layers, 1], [0, height, 1])
    return patch(moved)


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
