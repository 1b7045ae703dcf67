"""A layered density builds up pressure and moves nothing."""

import numpy as np
import pytest
import ufl
from firedrake import assemble

from support import FLOW_ONLY, MESHES, final, measure

verify = pytest.mark.verify
RADII = {"radii": [3480e3, 6371e3]}
MANTLE = FLOW_ONLY | {"physics": {"gravity": 9.8, "viscosity": 1e21}}
# Each has the height h, from 0 to 1, and a sideways coordinate s.
BOX = {"h": "y / 1e6", "s": "x / 1e6"}
ROUND = {"h": "(r - 3480e3) / 2891e3", "s": "x / r"}
GEOMETRIES = {
    "annulus": ({"shape": "annulus", "cells": [3, 16]} | RADII, ROUND),
    "box": ({"size": [2e6, 1e6]}, BOX),
    "quadrilaterals": ({"size": [2e6, 1e6], "cell_type": "quadrilateral"}, BOX),
    "polygon": ({"shape": "annulus", "cells": [3, 16], "curved": False} | RADII, ROUND),
    "shell": ({"shape": "shell"} | RADII, ROUND),
    "cube": ({"size": [1e6] * 3, "cells": [3] * 3}, {"h": "z / 1e6", "s": "(x + y) / 1e6"}),
    "gmsh": ({"shape": "gmsh", "file": str(MESHES / "square-4.1-text.msh")}, {"h": "y", "s": "x"}),
}
PROFILE = "3300 + 900 * exp(-3 * h) + where(h < 0.77, 400, 0) + 50 * tanh((h - 0.4) / 0.003)"
ANOMALY = "exp(-8 * (h - 0.5)^2) * cos(3 * s)"


def mantle(geometry, density, changes=None):
    domain, constants = GEOMETRIES[geometry]
    one_mesh = {} if domain.get("shape") == "gmsh" else {"layers": False}  # whatever the density
    case = MANTLE | {"domain": domain | one_mesh, "constants": constants}
    return final(case, {"physics.density": density} | (changes or {}))


def distance(first, second):
    """Return the difference of two velocities on one mesh, relative to the first."""
    one, other = (state.solution.flow.velocity_values.dat.data_ro for state in (first, second))
    sums = first.comm.allreduce(np.array([np.square(one - other).sum(), np.square(one).sum()]))
    return (sums[0] / sums[1]) ** 0.5


@pytest.mark.wide
@pytest.mark.parametrize(
    ("geometry", "changes"),
    [
        pytest.param("annulus", {}, marks=pytest.mark.mpi),
        *[pytest.param(name, {}, marks=verify) for name in list(GEOMETRIES)[1:]],
        pytest.param("box", {"velocity.method": "hdg"}, marks=verify),
        pytest.param("box", {"velocity.method": "stream-function"}, marks=verify),
        pytest.param("annulus", {"solver.stokes": "iterative"}, marks=verify),
    ],
)
def test_a_profile_added_to_the_density_leaves_the_velocity(geometry, changes, figure):
    plain = mantle(geometry, ANOMALY, changes)
    gap = distance(plain, mantle(geometry, f"{PROFILE} + {ANOMALY}", changes))
    figure(f"{gap:.1e}")
    assert gap < 1e-8


@pytest.mark.wide
@pytest.mark.parametrize("geometry", ["annulus", pytest.param("shell", marks=verify)])
def test_a_uniform_fluid_rests_under_its_own_weight(geometry):
    state = mantle(geometry, 3300)
    solution = state.solution
    assert measure(state)["vrms"] < 1e-20  # m/s; Stokes flow of the whole weight is 3e-4
    weight = 3300 * 9.8 * (6371e3 - solution.symbols.radius)
    squares = [assemble(p**2 * ufl.dx(degree=6)) for p in (solution.flow.pressure - weight, weight)]
    assert squares[0] < 1e-4 * squares[1]
    assert not solution.flow.warning()


@verify
def test_the_viscosity_sees_the_full_pressure():
    """The anomaly is slight, so the pressure is the weight of the two layers above."""
    density = f"where(h < 0.5, 5000, 3000) + 1e-3 * {ANOMALY}"
    weight = "9.8e6 * (3000 * min(1 - h, 0.5) + 5000 * max(0.5 - h, 0))"
    laws = [{"physics.viscosity": f"1e21 * exp({p} / 1e10)"} for p in (weight, "p")]
    assert distance(*(mantle("box", density, law) for law in laws)) < 1e-5


@pytest.mark.wide
@pytest.mark.parametrize(
    ("domain", "height"),
    [({}, "y"), pytest.param({"shape": "annulus"}, "r", marks=verify)],
    ids=["box", "annulus"],
)
def test_a_stable_layer_of_temperature_stays_at_rest(domain, height):
    case = FLOW_ONLY | {"domain": domain, "physics": {"rayleigh": 1e6}}
    speed = measure(final(case, {"temperature.initial": height}))["vrms"]
    assert speed < (1e-2 if domain else 1e-9)  # quadratic elements hold y exactly, and r nearly


@verify
def test_an_unresolved_flow_is_called_so(figure):
    """The pressure x³ is not held by the elements, and the fluid is too thin to resist the rest."""
    flow = ["sin(pi * x) * cos(pi * y)", "-cos(pi * x) * sin(pi * y)"]
    for viscosity, is_resolved in ((1e-2, True), (1e-6, False)):
        force = [f"{2 * viscosity} * pi^2 * {part}" for part in flow]
        force[0] += " + 3 * x^2"
        physics = {"viscosity": viscosity, "force": force}
        state = final(FLOW_ONLY | {"physics": physics, "velocity": {"exact": flow}})
        error = measure(state)["velocity_error"]
        figure(f"error {error:.2g}: {state.solution.flow.warning()}")
        assert error < 0.01 if is_resolved else error > 0.1
        assert ("unresolved" in state.solution.flow.warning()) != is_resolved
