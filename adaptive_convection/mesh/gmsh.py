"""Domains from Gmsh files, whose physical groups name the sides."""

import contextlib
import io
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from .bisection import Integers
from .domain import Domain
from .forest import MAX_ROOTS, Floats
from .roots import Labeller, Layout, greedy_colours, lay_blocks, plant, row_classes

MAX_BYTES = 2 * 10**9
UNNAMED = "unnamed"  # the side made of boundary facets that are in no group
CORNER_COUNTS = {"line": 2, "triangle": 3, "quad": 4, "tetra": 4, "hexahedron": 8}
HEXAHEDRON_ORDER = [0, 3, 2, 1, 4, 5, 6, 7]  # Gmsh's corners in PETSc's order


def read_gmsh(path: Path) -> Domain:
    try:
        return _domain(_parse(path))
    except ValueError as error:
        raise InputError(f"domain.file: {path}: {error}") from None


def _parse(path: Path) -> Any:
    import meshio  # slow to import, and rarely needed

    try:
        if path.stat().st_size > MAX_BYTES:
            raise ValueError(f"the file is larger than the limit of {MAX_BYTES:,} bytes")
        content = path.read_bytes()
    except OSError as error:
        raise ValueError(f"cannot read it: {error.strerror}") from None
    if b"$MeshFormat" not in content[:10_000]:
        raise ValueError("this is not a Gmsh mesh; save it in the format 2.2 or 4.1")
    if b"$EndElements" not in content:
        raise ValueError("the file is cut short, or has no elements")
    try:
        with contextlib.redirect_stderr(io.StringIO()):
            return meshio.gmsh.read(path)
    except Exception as error:  # meshio raises whatever its parsing runs into
        if "gmsh:physical" in str(error):
            raise ValueError(
                "some of its elements are in physical groups and others are not; put the whole "
                "domain in a physical group too, and save without Mesh.SaveAll"
            ) from None
        raise ValueError(f"cannot parse it ({type(error).__name__}: {error})") from None


def _domain(mesh: Any) -> Domain:
    dimension = max((block.dim for block in mesh.cells), default=0)
    flat = np.ptp(mesh.points[:, 2]) <= 1e-12 * np.ptp(mesh.points) if len(mesh.points) else True
    if dimension < 2 or (dimension == 2 and not flat):
        raise ValueError(
            "it has no cells that fill a region of space or of the xy plane; Gmsh saves only "
            "physical groups if there are any, so put the surface or volume in one"
        )
    blocks = [block for block in mesh.cells if block.dim == dimension]
    kinds = sorted({_kind(block) for block in blocks})
    if len(kinds) > 1:
        raise ValueError(f"it has mixed cell types ({', '.join(kinds)}); use a single type")
    if kinds[0] not in CORNER_COUNTS:
        raise ValueError(f"cells of the type '{kinds[0]}' are not supported")

    cells = np.concatenate([_corners(block) for block in blocks])
    if cells.min() < 0:
        raise ValueError("its elements use nodes that it does not list")
    # The format 2.2 repeats a cell for each group that holds it.
    cells = cells[np.sort(np.unique(row_classes(np.sort(cells, axis=1)), return_index=True)[1])]
    if len(cells) > MAX_ROOTS:
        raise ValueError(f"it has {len(cells):,} cells; the limit is {MAX_ROOTS:,}")
    points: Floats = mesh.points[:, :dimension].astype(float)
    if not np.isfinite(points).all():
        raise ValueError("some coordinates are not finite")

    sides: dict[str, int] = {}
    labeller = _labeller(mesh, dimension - 1, sides)
    roots: Layout
    if cells.shape[1] == dimension + 1:
        roots = plant(points, cells, greedy_colours(cells), labeller)
    else:
        used, cells = np.unique(
            cells[:, HEXAHEDRON_ORDER] if dimension == 3 else cells, return_inverse=True
        )
        roots = lay_blocks(points[used], cells, lambda facets: labeller(used[facets]))
    if roots.volumes.min() <= 1e-14 * roots.volumes.max():
        raise ValueError("some cells have no area or volume")
    return Domain(roots, sides)


def _labeller(mesh: Any, dimension: int, sides: dict[str, int]) -> Labeller:
    """Label facets by physical group, and fill `sides` with the groups met on the boundary."""
    names = {int(tag): name for name, (tag, dim) in mesh.field_data.items() if dim == dimension}
    tags = mesh.cell_data.get("gmsh:physical", [])

    def label(facets: Integers) -> Integers:
        groups = np.zeros(len(facets), dtype=np.int64)
        for block, tag in zip(mesh.cells, tags, strict=False):
            if block.dim == dimension and CORNER_COUNTS.get(_kind(block)) == facets.shape[1]:
                classes = row_classes(np.vstack([facets, np.sort(_corners(block), axis=1)]))
                first = np.zeros(classes.max() + 1, dtype=np.int64)
                first[classes[len(facets) :][::-1]] = abs(tag[::-1])
                groups = np.where(groups > 0, groups, first[classes[: len(facets)]])
        found, labels = np.unique(groups, return_inverse=True)
        for number, group in enumerate(found.tolist(), start=1):
            name = names.get(group, str(group)) if group else UNNAMED
            sides[name if name not in sides else f"{name}-{group}"] = number
        return labels + 1

    return label


def _kind(block: Any) -> str:
    """Return the element's shape; the extra nodes of curved elements are not used."""
    return block.type.rstrip("0123456789")


def _corners(block: Any) -> Integers:
    return block.data[:, : CORNER_COUNTS[_kind(block)]].astype(np.int64)
