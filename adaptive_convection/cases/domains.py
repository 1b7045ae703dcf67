"""Build the domain that the section `[domain]` describes."""

import math
import warnings
from pathlib import Path

from ..mesh.domain import Domain
from ..mesh.domains.box import box
from ..mesh.domains.shell import shell
from ..mesh.forest.forest import MAX_ROOTS, Forest
from ..runtime.errors import InputError
from . import schema

_KEYS = {
    "box": ("size", "origin", "cells", "grading"),
    "annulus": ("radii", "cells"),
    "shell": ("radii", "cells"),
    "gmsh": ("file",),
}
_DIMENSIONS = {"triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}


def build_domain(section: schema.Domain, folder: Path, has_pressure: bool) -> Domain:
    """Return the domain, and write into `section` the defaults that were used."""
    for key in ("size", "origin", "cells", "grading", "radii", "file"):
        if getattr(section, key) is not None and key not in _KEYS[section.shape]:
            raise InputError(f"domain.{key} does not apply to the shape '{section.shape}'")
    if section.shape != "box" and section.cell_type in ("quadrilateral", "hexahedron"):
        raise InputError(f"domain.cell_type: '{section.cell_type}' can be chosen for a box only")
    round_shape = section.shape in ("annulus", "shell")
    section.vertical = section.vertical or ("radial" if round_shape else "last-axis")

    if section.shape == "box":
        domain = _box(section)
    elif round_shape:
        domain = _shell(section)
    elif section.file is None:
        raise InputError("domain.file: the shape 'gmsh' needs the name of a mesh file")
    else:
        from ..mesh.domains.gmsh import read_gmsh  # its parts of SciPy are slow to import

        domain = read_gmsh(folder / section.file, has_pressure)
    if _DIMENSIONS.get(section.cell_type, domain.dimension) != domain.dimension:
        raise InputError(
            f"domain.cell_type: '{section.cell_type}' does not fill a {domain.dimension}D domain"
        )
    if section.cell_type in ("triangle", "tetrahedron") and not isinstance(domain.roots, Forest):
        warnings.warn(
            f"domain.cell_type = '{section.cell_type}' has no effect: {section.file} holds "
            f"{'quadrilaterals' if domain.dimension == 2 else 'hexahedra'}, which are not cut",
            stacklevel=1,
        )
    return domain


def _box(section: schema.Domain) -> Domain:
    lists = {
        key: getattr(section, key) for key in _KEYS["box"] if getattr(section, key) is not None
    }
    first = next(iter(lists), "")
    dimension = len(lists[first]) if lists else _DIMENSIONS.get(section.cell_type, 2)
    for key, values in lists.items():
        if len(values) not in (2, 3):
            raise InputError(f"domain.{key}: a box needs 2 or 3 numbers, not {len(values)}")
        if len(values) != dimension:
            raise InputError(
                f"domain.{key} has {len(values)} numbers, but domain.{first} has {dimension}"
            )
    section.size = section.size or [1.0] * dimension
    section.cells = section.cells or [8 if dimension == 2 else 4] * dimension
    simplices = section.cell_type not in ("quadrilateral", "hexahedron")
    _check_count(math.prod(section.cells) * (math.factorial(dimension) if simplices else 1))
    return box(section.size, section.cells, section.origin, section.grading, simplices)


def _shell(section: schema.Domain) -> Domain:
    dimension = 2 if section.shape == "annulus" else 3
    radii = section.radii = section.radii or [1.22, 2.22]
    cells = section.cells = section.cells or ([4, 48] if dimension == 2 else [2, 8])
    if len(radii) != 2 or radii[0] >= radii[1]:
        raise InputError(
            f"domain.radii: give the inner and then a larger outer radius, not {radii}"
        )
    if len(cells) != 2 or cells[1] % 4 or cells[1] < 8:
        raise InputError(
            f"domain.cells: give the layers, then 8, 12, 16, ... divisions of a circle, not {cells}"
        )
    _check_count(cells[0] * (2 * cells[1] if dimension == 2 else 36 * (cells[1] // 4) ** 2))
    return shell(dimension, radii, cells, section.curved)


def _check_count(count: int) -> None:
    if count > MAX_ROOTS:
        raise InputError(
            f"domain.cells: the coarsest mesh would have {count:,} cells; the limit is {MAX_ROOTS:,}"
        )
