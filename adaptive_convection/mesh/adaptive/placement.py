"""Where the points of the straight forest truly lie, if the user's mesh or its boundary is curved."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from estimators.forms import Boundary, onto

from ...runtime.arrays import Floats, Integers, Mask
from ...runtime.errors import InputError
from ..forest.forest import Forest
from ..forest.sorting import row_classes
from ..lattices import corner_weights, lattice
from ..polynomials import tabulate

Part = tuple[int, ...]  # some of a root's vertices: one of them, an edge or a face

TRIAL_DEGREE = 6  # of the lattice on which each root is searched for a fold
NUDGE = 1e-6


@dataclass(frozen=True)
class CurvedCells:
    """The coordinates of the user's own cells, in the order of the roots."""

    element: Any  # FIAT's
    coefficients: Floats  # (root, node, axis)
    vertices: Integers  # which of the element's vertices each of a root's is

    def at(self, roots: Integers, weights: Floats) -> Floats:
        own = np.empty_like(weights)
        np.put_along_axis(own, self.vertices[roots], weights, axis=1)
        return np.einsum("pn,pna->pa", tabulate(self.element, own[:, 1:]), self.coefficients[roots])


@dataclass(frozen=True, eq=False)
class Placement:
    """A map that is smooth within each root, and takes the sides onto the true boundary.

    Each vertex, edge and face on such a side adds its distance from the boundary, which fades out
    within the root (Szabó and Babuška 1991). So cells of a high degree keep their order.
    """

    roots: Forest
    degree: int  # of the coordinates of each mesh
    cells: CurvedCells | None
    boundary: Boundary
    facets: Mapping[int | str, Mask]  # for each side of `boundary`, as (root, facet)

    def __call__(self, roots: Integers, points: Floats) -> Floats:
        """Take straight points as (leaf, point, axis), with the root of each leaf."""
        if not points.size or not (self.cells or self.boundary):
            return points
        corners = self.roots.points[self.roots.cells[roots]]
        reference = (points - corners[:, :1]) @ np.linalg.inv(corners[:, 1:] - corners[:, :1])
        weights = corner_weights(
            self.roots.reference_corners, reference.reshape(-1, points.shape[2])
        )
        placed = self._position(np.repeat(roots, points.shape[1]), weights.clip(0), points.shape[2])
        return placed.reshape(points.shape)

    def require_sound(self) -> None:
        """Refuse a map that turns a part of any root over. All ranks find the same."""
        dimension = self.roots.dimension
        inner = lattice(self.roots.reference_corners, TRIAL_DEGREE) * 0.99 + 0.001
        tiny = inner[:, None] + NUDGE * self.roots.reference_corners
        weights = corner_weights(self.roots.reference_corners, tiny.reshape(-1, dimension))
        is_bent = np.full(len(self.roots), self.cells is not None)
        for masks in self._parts.values():
            is_bent |= np.any(list(masks.values()), axis=0)
        chosen = np.flatnonzero(is_bent)
        straight = weights @ self.roots.points[self.roots.cells[chosen]]
        shape = len(chosen), len(inner), dimension + 1, dimension
        placed = self(chosen, straight).reshape(shape)
        is_folded = ~keeps_orientation(straight.reshape(shape), placed)
        if is_folded.any():
            raise InputError(
                f"the cell near {straight.reshape(shape)[is_folded][0, 0].round(6).tolist()} folds "
                "over; start from a finer mesh, and give each curved side its own `boundary`"
            )

    def _position(self, roots: Integers, weights: Floats, largest: int) -> Floats:
        """Return the places of points, as the parts with up to `largest` vertices move them."""
        if self.cells is None:
            points = np.einsum("pv,pva->pa", weights, self.roots.points[self.roots.cells[roots]])
        else:
            points = self.cells.at(roots, weights)
        for part, masks in self._parts.items():
            shares = weights[:, part]
            is_moved = np.any(list(masks.values()), axis=0)[roots] & (shares > 0).all(axis=1)
            if len(part) > largest or not is_moved.any():
                continue
            shares = shares[is_moved]
            on_part = np.zeros_like(weights[is_moved])
            on_part[:, part] = shares + (1 - shares.sum(axis=1, keepdims=True)) / len(part)
            start = self._position(roots[is_moved], on_part, len(part) - 1)
            end = onto(self.boundary, start, {s: m[roots[is_moved]] for s, m in masks.items()})
            points[is_moved] += (shares / on_part[:, part]).prod(axis=1)[:, None] * (end - start)
        return points

    @cached_property
    def _parts(self) -> dict[Part, dict[int | str, Mask]]:
        """For each part and each side: the roots of which that part lies on the side."""
        cells = self.roots.cells
        dimension = self.roots.dimension
        parts: dict[Part, dict[int | str, Mask]] = {}
        for side, is_on in self.facets.items():
            facets = cells[:, self.roots.reference_facets][is_on]
            for size in range(1, dimension + 1):
                known = facets[:, list(combinations(range(dimension), size))].reshape(-1, size)
                for part in combinations(range(dimension + 1), size):
                    classes = row_classes(np.sort(np.vstack([known, cells[:, part]]), axis=1))
                    found = np.isin(classes[len(known) :], classes[: len(known)])
                    parts.setdefault(part, {})[side] = found
        return parts


def keeps_orientation(before: Floats, after: Floats) -> Mask:
    """Tell which simplices are not turned over. The last axes are those of corners and coordinates."""
    first, second = (np.linalg.det(np.diff(each, axis=-2)) for each in (before, after))
    return first * second > 0


def checked_boundary(given: Any) -> Boundary:
    """Return the projections by side, each of which refuses to give anything but points."""
    if given is None:
        return {}
    projections = given if isinstance(given, Mapping) else {"on_boundary": given}
    checked = {}
    for sides, project in projections.items():
        if not callable(project):
            raise InputError("boundary must be a function of points, or a dictionary of them by id")
        for side in sides if isinstance(sides, tuple) else (sides,):
            checked[side] = _Checked(project)
    return checked


@dataclass(frozen=True)
class _Checked:
    project: Any

    def __call__(self, points: Floats) -> Floats:
        with np.errstate(all="ignore"):
            result = np.asarray(self.project(points.copy()), dtype=float)
        if result.shape != points.shape or not np.isfinite(result).all():
            raise InputError(
                "boundary must return finite points, in an array like its argument, which has a row "
                "for each point"
            )
        return result
