"""Annuli and spherical shells: the forest fills the gap between two squares or two cubes."""

from collections.abc import Sequence

import numpy as np

from ...runtime.arrays import Floats, Integers
from ..domain import Domain
from ..forest.roots import boundary_facets, plant
from .box import box
from .lines import Grading, graded, with_layers


def shell(
    dimension: int,
    radii: Sequence[float],
    cells: Sequence[int],
    curved: bool = True,
    grading: Grading = 0.0,
    layers: Sequence[float] = (),
) -> Domain:
    """Mesh a shell with `cells` = (layers, divisions of a great circle, a multiple of 4)."""
    per_face = cells[1] // 4
    spheres = np.linspace(radii[0], radii[1], cells[0] + 1)
    if grading:
        spheres = graded(radii[0], radii[1] - radii[0], cells[0], grading)
    spheres = with_layers(spheres, layers)
    cube = box([2.0] * dimension, [per_face] * dimension, [-1.0] * dimension).roots
    used, facets = np.unique(boundary_facets(cube)[0], return_inverse=True)
    surface, facets = cube.points[used], facets.reshape(-1, dimension)
    parity = (np.rint((surface + 1) * per_face / 2).astype(np.int64) % 2).sum(axis=1)
    facets = np.take_along_axis(facets, np.argsort(parity[facets], axis=1), axis=1)

    layer = np.repeat(np.arange(len(spheres)), len(surface))
    points = spheres[layer, None] * np.tile(surface, (len(spheres), 1))
    simplices = []
    for gap in range(len(spheres) - 1):
        even, odd = facets + (gap + gap % 2) * len(surface), facets + (gap | 1) * len(surface)
        # A staircase through each prism, which agrees with its neighbours' on their common faces.
        simplices += [np.hstack([even[:, : i + 1], odd[:, i:]]) for i in range(dimension)]

    def labeller(outer_facets: Integers) -> Integers:
        return np.where(layer[outer_facets[:, 0]] == 0, 1, 2)

    colours = np.tile(parity, len(spheres)) + layer % 2
    return Domain(
        plant(points, np.concatenate(simplices), colours, labeller),
        sides={"bottom": 1, "top": 2},
        aliases={"inner": "bottom", "outer": "top"},
        curve=cube_to_sphere,
        concentric=curved,
        is_round=True,
        may_have_corners=False,
    )


def cube_to_sphere(points: Floats) -> Floats:
    """Map the cube of half-width r to the sphere of radius r, with equal angles along each face."""
    radius = abs(points).max(axis=-1, keepdims=True)
    direction = np.tan(np.pi / 4 * points / radius)
    return radius * direction / np.linalg.norm(direction, axis=-1, keepdims=True)
