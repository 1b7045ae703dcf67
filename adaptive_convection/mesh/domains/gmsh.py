"""Domains from Gmsh files, whose physical groups name the sides."""

import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...runtime.arrays import Floats, Integers
from ...runtime.errors import InputError
from ..domain import Domain
from ..forest import bisection
from ..forest.blocks import FACETS
from ..forest.cells import MAX_ROOTS
from ..forest.roots import Layout, greedy_colours, lay_blocks, plant
from ..forest.sorting import row_classes
from .groups import BoundaryGroups, regions
from .msh import Elements, MshContents, parse
from .periodic import families, joined_names
from .seams import Seams
from .soundness import find_defects

MAX_BYTES = 2 * 10**9
HEXAHEDRON_ORDER = [0, 3, 2, 1, 4, 5, 6, 7]  # Gmsh's corners in PETSc's order
JOINING = "join the parts in Gmsh with Coherence or BooleanFragments, and mesh again"


def read_gmsh(path: Path, has_pressure: bool = True, periodic: bool | None = None) -> Domain:
    """Return the domain in a file, and warn of what may not be meant.

    Disconnected pieces are refused only if there is a pressure to solve for.
    """
    try:
        domain, doubts = _domain(parse(_content(path)), has_pressure, periodic)
    except ValueError as error:
        raise InputError(f"domain.file: {path}: {error}") from None
    for doubt in doubts:
        warnings.warn(f"domain.file: {path}: {doubt}", stacklevel=1)
    return domain


def _content(path: Path) -> bytes:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise ValueError(f"the file is larger than the limit of {MAX_BYTES:,} bytes")
        return path.read_bytes()
    except OSError as error:
        raise ValueError(f"cannot read it: {error.strerror}") from None


def _domain(
    contents: MshContents, has_pressure: bool, periodic: bool | None
) -> tuple[Domain, list[str]]:
    """Checkpoints depend on the order of the cells and points, and on the labels, found here."""
    if contents.lacks_partitions:
        raise ValueError(
            "it holds only one partition of a mesh; save it with Mesh.PartitionSplitMeshFiles = 0"
        )
    dimension = max((block.shape.dimension for block in contents.elements), default=0)
    if dimension < 2:
        raise ValueError(
            "it has no cells that fill a region; Gmsh saves only physical groups if there are "
            "any, so put the surface or volume in one"
        )
    blocks = [block for block in contents.elements if block.shape.dimension == dimension]
    tags = _cells(blocks)
    node_tags, points = _nodes(contents, tags, dimension)
    cells = _positions(tags, node_tags)
    facets = [
        block._replace(corners=_positions(block.corners, node_tags))
        for block in contents.elements
        if block.shape.dimension == dimension - 1
    ]
    names = {tag: name for (kind, tag), name in contents.names.items() if kind == dimension - 1}
    if names and not any(block.groups.any() for block in contents.elements):
        raise ValueError(
            "it names physical groups but no element is in one, so the sides are lost; "
            "Mesh.SaveAll does this in the format 2.2, so save without it or in the format 4.1"
        )
    sides = BoundaryGroups(facets, names)

    links = [_positions(rows, node_tags) for kind, rows in contents.links if kind == dimension - 1]
    if periodic and not links:
        raise ValueError("domain.periodic is true, but the file declares no periodic sides")
    is_simplex = cells.shape[1] == dimension + 1
    cells = cells[:, HEXAHEDRON_ORDER] if dimension == 3 and not is_simplex else cells
    reference = bisection.facets(dimension) if is_simplex else FACETS[dimension]
    seams = Seams(points, cells, reference, [] if periodic is False else links)
    vertex_names = joined_names(points, cells, seams.images) if seams.images else None

    def label(facets: Integers) -> Integers:
        return seams.relabelled(facets, sides.label(facets))

    roots: Layout
    if is_simplex:
        family = families(len(points), seams.images)
        colours = greedy_colours(family[cells])[family.clip(max=family[cells].max())]
        roots = plant(points, cells, colours, label, vertex_names)
    else:
        used, local = np.unique(cells, return_inverse=True)
        vertex_names = None if vertex_names is None else vertex_names[used]
        roots = lay_blocks(points[used], local, lambda facets: label(used[facets]), vertex_names)
    doubts = [
        *find_defects(roots, sides.labels, has_pressure, JOINING),
        *sides.doubts,
        *_extent(contents, blocks),
    ]
    walls = {name: n for name, n in sides.labels.items() if n in roots.labels}
    groups = {tag: name for (kind, tag), name in contents.names.items() if kind == dimension}
    members = [(block.groups, points[_positions(block.corners, node_tags)]) for block in blocks]
    return Domain(
        roots,
        walls,
        {alias: name for alias, name in sides.aliases.items() if name in walls},
        seams=seams.shifts,
        periodic_sides=tuple(name for name in sides.labels if name not in walls),
        regions=regions(roots, members, groups),
    ), doubts


def _cells(blocks: list[Elements]) -> Integers:
    """Return the tags of each cell's corners."""
    shapes = sorted({block.shape.name for block in blocks})
    if len(shapes) > 1:
        raise ValueError(f"it has mixed cell types ({', '.join(shapes)}); use a single type")
    if shapes[0] in ("prism", "pyramid"):
        raise ValueError(f"its cells are {shapes[0]}s; use tetrahedra or hexahedra")
    cells = np.concatenate([block.corners for block in blocks])
    # A cell comes once for each group that holds it.
    cells = cells[np.sort(np.unique(row_classes(np.sort(cells, axis=1)), return_index=True)[1])]
    if len(cells) > MAX_ROOTS:
        raise ValueError(f"it has {len(cells):,} cells; the limit is {MAX_ROOTS:,}")
    return cells


def _nodes(contents: MshContents, cells: Integers, dimension: int) -> tuple[Integers, Floats]:
    """Return the tags of the nodes, and their coordinates in the plane or space of the cells."""
    tags, points = contents.node_tags, contents.points
    if not np.isin(cells, tags).all():
        raise ValueError("its elements use nodes that it does not list")
    is_used = np.isin(tags, cells)
    used = points[is_used]
    if not np.isfinite(used).all():
        raise ValueError("some coordinates are not finite")
    if (points[_positions(tags[is_used], tags)] != used).any():
        raise ValueError("it gives the same tag to different nodes")
    if dimension == 3:
        return tags, points

    extents = np.ptp(used, axis=0)
    size = abs(points[np.isfinite(points)]).max()
    noise = max(1e-9 * extents.max(), 2e-12 * size)
    if extents.min() > noise:
        raise ValueError(
            "its cells are surfaces that do not lie in a plane of constant x, y or z; if it is "
            "meant as a 3D mesh, Gmsh saves only physical groups, so put the volume in one"
        )
    normal = 2 if extents[2] <= noise else int(extents.argmin())
    is_in_plane = abs(points[:, normal] - used[0, normal]) <= noise
    return tags[is_in_plane], np.delete(points[is_in_plane], normal, axis=1)


def _positions(wanted: Integers, tags: Integers) -> Integers:
    """Return where each wanted tag last stands among the tags, or −1."""
    order = np.argsort(tags, kind="stable")
    found = order[np.searchsorted(tags[order], wanted, side="right") - 1]
    return np.where(tags[found] == wanted, found, -1)


def _extent(contents: MshContents, cells: list[Elements]) -> Iterator[str]:
    """Describe why the file may hold more or less than the domain that is meant."""
    groups = np.concatenate([block.groups for block in cells])
    if groups.any() and not groups.all():
        yield (
            f"{np.count_nonzero(groups == 0):,} cells are in no physical group, and count as part "
            "of the domain; to leave them out, save without Mesh.SaveAll"
        )
    if contents.may_lack_partitions:
        yield (
            "all its cells are in partition 1; if there are others, save them together with "
            "Mesh.PartitionSplitMeshFiles = 0"
        )
