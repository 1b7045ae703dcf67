"""A large mesh is drawn from pixels that its ranks colour, and not from its cells."""

import firedrake as fd
import numpy as np
import pytest

from adaptive_convection.mesh.domains.box import box
from adaptive_convection.mesh.grid import Grid
from adaptive_convection.output import canvases
from adaptive_convection.output.pictures import Scene


@pytest.mark.mpi
@pytest.mark.parametrize("size", [[2.0, 1.0], [2.0, 1.0, 1.0]])
def test_each_pixel_has_the_value_at_its_centre(size, monkeypatch):
    monkeypatch.setattr(canvases, "MOST_POLYGONS", 10)
    grid = Grid(box(size, [5, 3, 2][: len(size)]))
    position = fd.SpatialCoordinate(grid.mesh)
    field = fd.Function(grid.space(2)).interpolate(position[0] + 3 * position[len(size) - 1])
    scene = Scene(grid, {"T": field}, np.ones(len(grid.leaves)))
    _, panels = scene.figure(columns=3)
    scene.draw_field(panels[0], "T", "")
    scene.draw_mesh(panels[1], "")
    scene.draw_indicator(panels[2], "")
    image = panels[0].images[0].get_array().filled(np.nan)
    up, across = (np.indices(image.shape) + 0.5) * 2 / canvases.PIXELS
    assert abs(image - across - 3 * up).max() < 1e-5
