"""A domain: its coarsest mesh, the names of its sides, and its shape where that is curved."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations

import numpy as np

from ..runtime.arrays import Floats, Mask
from .forest.forest import Forest
from .forest.roots import Layout, boundary_facets
from .forest.sorting import mixed


@dataclass(frozen=True, eq=False)
class Domain:
    roots: Layout
    sides: dict[str, int]  # name -> boundary label
    aliases: dict[str, str] = field(default_factory=dict)  # other names of sides
    # From the straight cells of the forest to the true shape; smooth within each root.
    curve: Callable[[Floats], Floats] | None = None
    concentric: bool = False  # top and bottom are spheres about the origin, and cells follow them
    is_round: bool = False  # all sides are such spheres, whether the cells follow them or not
    radial: bool = False  # up is away from the origin, and not along the last axis
    may_have_corners: bool = True  # that point inwards
    # By the label of each periodic side, which is not among `sides`: the way to its image.
    seams: dict[int, Floats] = field(default_factory=dict)
    periodic_sides: tuple[str, ...] = ()  # their names
    regions: dict[str, Mask] = field(default_factory=dict)  # name -> which roots are in it
    moves: bool = False  # a free surface raises and lowers the vertices
    # From the true shape to the plane of a picture, if that is not the one of x and the last axis.
    view: Callable[[Floats], Floats] | None = None
    longitudes: tuple[float, float] | None = None  # in radians, if the user has stated their range
    # By x, y, z or r: where the roots have facets because the data jump there.
    layers: dict[str, list[float]] = field(default_factory=dict)

    @property
    def dimension(self) -> int:
        return self.roots.dimension

    def place(self, points: Floats) -> Floats:
        """Return where points of the straight mesh lie in the domain."""
        return points if self.curve is None else self.curve(points)

    def heights(self, points: Floats) -> Floats:
        return np.linalg.norm(points, axis=-1) if self.radial else points[..., -1]

    def ups(self, points: Floats) -> Floats:
        """Return the upward unit vector at points."""
        if self.radial:
            return points / self.heights(points)[..., None].clip(1e-300)
        return 0 * points + np.eye(self.dimension)[-1]

    @property
    def repeats_upwards(self) -> bool:
        """Whether a periodic side's image lies at another height."""
        return any(self.radial or abs(s[-1]) > 1e-9 * abs(s).max() for s in self.seams.values())

    def label(self, side: str) -> int | None:
        """Return the label of a side, whose name may be in any letter case if that is unique."""
        side = self.aliases.get(side, side)
        if side in self.sides:
            return self.sides[side]
        alike = [label for name, label in self.sides.items() if name.casefold() == side.casefold()]
        return alike[0] if len(alike) == 1 else None

    def name_of(self, label: int) -> str:
        return next(name for name, number in self.sides.items() if number == label)

    def vertical_range(self, radial: bool | None = None) -> tuple[float, float]:
        """Return the lowest and highest value of the radius, or of the last coordinate."""
        radial = self.radial if radial is None else radial
        points = self.place(self.roots.points)
        heights = np.linalg.norm(points, axis=1) if radial else points[:, -1]
        return float(heights.min()), float(heights.max())

    @cached_property
    def normal_axes(self) -> dict[int, int]:
        """The coordinate axis to which a side is normal, for the sides that have one."""
        vertices, labels = boundary_facets(self.roots)
        corners = self.roots.points[vertices]
        if self.concentric:  # whose facets bulge
            corners = np.hstack([corners, corners.mean(axis=1, keepdims=True)])
        spread = np.ptp(
            self.place(corners.reshape(-1, self.dimension)).reshape(corners.shape), axis=1
        )
        flat = spread <= 1e-10 * spread.max(axis=1, keepdims=True)
        return {
            label: axis
            for label in self.sides.values()
            for axis in range(self.dimension)
            if flat[labels == label, axis].all()
        }

    @cached_property
    def distortion(self) -> float:
        """The largest h_F|∂K|/|K| of any cell that refinement can make; it sets the penalty."""
        layout, largest = self.roots, 0.0
        if self.curve is None:  # cells that are shifted copies of each other count once
            edges = np.diff(layout.points[layout.cells], axis=1).reshape(len(layout), -1)
            digits = np.round(2**30 * edges / abs(edges).max(axis=1, keepdims=True)).astype(
                np.int64
            )
            names = mixed(
                digits.view(np.uint64) + mixed(np.arange(edges.shape[1], dtype=np.uint64))
            )
            layout = layout.take(np.sort(np.unique(names.sum(axis=1), return_index=True)[1]))
        # A bisected simplex repeats its shapes every d levels.
        for level in range(self.dimension if isinstance(layout, Forest) else 1):
            if level and isinstance(layout, Forest):
                layout = layout.refined(layout.levels < level)
            corners = layout.points[layout.cells]
            if (
                self.concentric
            ):  # a small copy of the cell has the shape that the curved one has there
                corners = (corners + 99 * corners.mean(axis=1, keepdims=True)) / 100
            largest = max(largest, _distortion(layout, self.place(corners)))
        return largest


def _distortion(layout: Layout, corners: Floats) -> float:
    reference = layout.reference_corners
    # Each gradient of a barycentric (or block) coordinate has length |F|/(d|K|) (or |F|/|K|).
    affine = np.linalg.pinv(np.column_stack([np.ones(len(reference)), reference]))[1:]
    gradients = np.linalg.inv(affine @ corners)
    lengths = np.linalg.norm(gradients, axis=1).sum(axis=1)
    if isinstance(layout, Forest):
        surface = layout.dimension * (lengths + np.linalg.norm(gradients.sum(axis=2), axis=1))
    else:
        surface = 2 * lengths
    edges = {pair for facet in layout.reference_facets for pair in combinations(facet, 2)}
    longest = np.max([np.linalg.norm(corners[:, i] - corners[:, j], axis=1) for i, j in edges], 0)
    return float((longest * surface).max())
