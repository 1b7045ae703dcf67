"""Small meshes of the unit square and cube, and a writer of Gmsh's formats, for the tests."""

import struct
from dataclasses import dataclass, field, replace

import numpy as np

from adaptive_convection.mesh.domains.box import box
from adaptive_convection.mesh.forest.roots import boundary_facets

TYPES = {(0, 1): 15, (1, 2): 1, (2, 3): 2, (2, 4): 3, (3, 4): 4, (3, 8): 5}  # by dimension, corners
SHAPES = {"triangle": (2, True), "quad": (2, False), "tetra": (3, True), "hexahedron": (3, False)}


@dataclass(frozen=True)
class Sample:
    points: np.ndarray
    blocks: list  # each has a dimension, a group or 0, and rows of point numbers; cells come last
    names: dict = field(default_factory=dict)  # by dimension and group

    @property
    def cells(self):
        return self.blocks[-1][2]

    def with_cells(self, cells, new_points=()):
        """Return a mesh without groups."""
        points = np.vstack([self.points, *new_points])
        return Sample(points, [(self.blocks[-1][0], 0, np.array(cells))])

    def moved(self, move):
        return replace(self, points=np.column_stack(move(*self.points.T)))


def unit_box(shape="triangle", count=2):
    dimension, simplices = SHAPES[shape]
    domain = box([1.0] * dimension, [count] * dimension, None, None, simplices)
    roots, (facets, labels) = domain.roots, boundary_facets(domain.roots)
    cells = roots.cells[:, [0, 3, 2, 1, 4, 5, 6, 7]] if shape == "hexahedron" else roots.cells
    return Sample(
        np.pad(roots.points, [(0, 0), (0, 3 - dimension)]),
        [(dimension - 1, n, facets[labels == n]) for n in domain.sides.values()]
        + [(dimension, 1, cells)],
        {(dimension - 1, n): name for name, n in domain.sides.items()} | {(dimension, 1): "rock"},
    )


def encoded(sample, version="4.1", binary=False, tags=None, parametric=False, order="<"):
    """Return the bytes of a file. In a layout, i is an int, Q a size_t and d a double."""
    tags = np.arange(1, len(sample.points) + 1) if tags is None else tags

    def row(layout, *values):
        if binary:
            return struct.pack(order + layout, *values)
        return " ".join(map(str, values)).encode() + b"\n"

    def section(name, *parts):
        return b"$%b\n%b%b$End%b\n" % (name, b"".join(parts), b"\n" * binary, name)

    names = "".join(f'{d} {tag} "{name}"\n' for (d, tag), name in sample.names.items())
    head = section(b"MeshFormat", f"{version} {binary:d} 8\n".encode(), row("i", 1) * binary)
    head += section(b"PhysicalNames", f"{len(sample.names)}\n{names}".encode())
    count, total = len(tags), sum(len(rows) for *_, rows in sample.blocks)
    numbers, entities, elements = iter(range(1, total + 1)), [], []
    for entity, (dimension, group, rows) in enumerate(sample.blocks, start=1):
        size, groups = rows.shape[1], [group] * bool(group)
        kind, bounds = TYPES[dimension, size], [0.0] * (6 if dimension else 3)
        record = row(f"i{len(bounds)}dQ{len(groups)}i", entity, *bounds, len(groups), *groups)
        entities.append((dimension, record + row("Q", 0) * bool(dimension)))
        if version == "4.1":
            elements.append(row("3iQ", dimension, entity, kind, len(rows)))
            elements += [row(f"{size + 1}Q", next(numbers), *nodes) for nodes in tags[rows]]
        else:
            elements.append(row("3i", kind, len(rows), 2) * binary)
            lead = [kind, 2] * (not binary) + [group, entity]
            elements += [row(f"{size + 3}i", next(numbers), *lead, *nodes) for nodes in tags[rows]]
    if version == "2.2":
        nodes = [row("i3d", tag, *point) for tag, point in zip(tags, sample.points, strict=True)]
        head += section(b"Nodes", b"%d\n" % count, *nodes)
        return head + section(b"Elements", b"%d\n" % total, *elements)
    counts = np.bincount([dimension for dimension, _ in entities], minlength=4)
    head += section(b"Entities", row("4Q", *counts), *(record for _, record in sorted(entities)))
    extra = [0.5, 0.25] * parametric
    head += section(
        b"Nodes",
        row("4Q", 1, count, min(tags), max(tags)),
        row("3iQ", 2, 1, int(parametric), count),
        row(f"{count}Q", *tags),
        *(row(f"{3 + len(extra)}d", *point, *extra) for point in sample.points),
    )
    return head + section(b"Elements", row("4Q", len(entities), total, 1, total), *elements)
