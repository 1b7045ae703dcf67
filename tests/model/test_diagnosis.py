"""Naming a coefficient that is not finite, with the place and the values that it was given."""

import re

import numpy as np
import pytest
import ufl

import adaptive_convection as ac
from adaptive_convection.model.diagnosis import faulty_coefficient
from estimators.fem import Projection
from support import state_of

mpi, verify = pytest.mark.mpi, pytest.mark.verify
BOX = {
    "domain": {"cells": [2, 2]},
    "temperature": {"initial": 1},
    "composition": {"fields": {"C": {"initial": 1}}},
    "time": {"end": 2},
    "adapt": {"indicator": "none"},
}


def box(changes, time=0.0):
    """Return a model at rest with T = y and C = x, for which nothing has been solved."""
    solution = state_of(BOX, changes).build()
    position = ufl.SpatialCoordinate(solution.mesh)
    solution.temperature.interpolate(position[1])
    solution.compositions["C"].value.interpolate(position[0])
    solution.symbols.set_time(time)
    return solution


def diagnosis(solution):
    """Return the sentence, and its numbers by name."""
    text = faulty_coefficient(solution)
    assert set(solution.grid.comm.allgather(text)) == {text}
    return text, {name: float(value) for name, value in re.findall(r"(\w+) = ([^ ,]+)", text)}


@mpi
@pytest.mark.parametrize(
    "domain",
    [
        {"cells": [2, 2]},
        {"cells": [1, 1], "cell_type": "quadrilateral"},  # which leaves other ranks without a cell
        pytest.param({"size": [1, 1, 1], "cells": [1, 1, 1]}, marks=verify),
    ],
    ids=str,
)
def test_the_place_and_the_values_are_those_of_the_fault(domain):
    changes = {"domain": domain, "physics.heating": "sqrt(T - 0.5) * C"}
    text, found = diagnosis(box(changes | {"temperature.flux.right": "log(2 - t)"}, time=0.25))
    assert re.fullmatch(r"physics.heating is not finite at x = .*, where C = \S+ and T = \S+", text)
    assert found["T"] < 0.5 and found["t"] == 0.25
    assert (found["C"], found["T"]) == pytest.approx((found["x"], found["y"]), rel=1e-4)
    text, found = diagnosis(box({"domain": domain, "temperature.flux.right": "log(2 - t)"}, time=2))
    assert text.startswith("temperature.flux.right is") and found["x"] == 1


@pytest.mark.parametrize(
    ("key", "value", "named", "place"),
    [
        ("physics.heating", "log(1 - t)", "", {}),
        ("physics.density", "sqrt(C - 0.5)", "", {}),
        ("physics.force", [0, "1 / (1 - t)"], "physics.force[1]", {}),
        ("physics.viscosity", "1 + sqrt(strain_rate + T - 0.5)", "", {}),
        ("physics.rheology.viscosity", "1 + sqrt(T - 0.5)", "", {}),
        ("temperature.boundary.top", "log(1 - t)", "", {"y": 1}),
        ("temperature.boundary.all", "sqrt(1 - t * 2 * (x < 1e-9))", "", {"x": 0}),
        ("temperature.flux.bottom", "sqrt(T - t / 2)", "", {"y": 0}),
        ("velocity.boundary.top", ["log(1 - t)", 0], "velocity.boundary.top[0]", {"y": 1}),
        ("velocity.traction.right", ["log(1 - t)", 0], "velocity.traction.right[0]", {"x": 1}),
        ("velocity.prescribed", [0, "sqrt(0.5 - t)"], "velocity.prescribed[1]", {}),
        ("composition.fields.C.source", "1 / x", "", {"x": 0}),
    ],
    ids=lambda value: value if isinstance(value, str) and "." in value[:12] else "",
)
def test_each_kind_of_coefficient_is_named(key, value, named, place):
    text, found = diagnosis(box({key: value}, time=1.0))
    assert text.startswith(f"{named or key} is not finite at ")
    assert {axis: found[axis] for axis in place} == pytest.approx(place, abs=1e-12)


def test_an_inflow_is_tried_on_the_open_sides():
    changes = {"velocity.boundary.right": "open", "composition.fields.C.inflow": "log(1 - t)"}
    text, found = diagnosis(box(changes, time=1.0))
    assert text.startswith("composition.fields.C.inflow is") and found["x"] == 1


def test_a_users_traction_is_given_the_outward_normal():
    class Pull(ac.VelocityCondition):
        def traction(self, normal, t):
            return ufl.sqrt(normal[1] - t) * normal

    changes = {"velocity.boundary.top": Pull()}
    assert faulty_coefficient(box(changes, time=0.99)) == ""
    assert faulty_coefficient(box(changes, time=1.01)).startswith("the traction of velocity.bound")


@pytest.mark.parametrize("name", ["viscosity", "conductivity", "diffusivity", "heat_capacity"])
def test_a_property_must_be_positive(name):
    text, found = diagnosis(box({f"physics.{name}": "T - 0.01"}))
    assert text.startswith(f"physics.{name} is not positive") and found["T"] <= 0.01


@pytest.mark.parametrize(
    "changes",
    [
        {"physics.viscosity": "y", "physics.heating": "log(x)"},
        {"physics.heating": "where(T > 0.5, sqrt(T - 0.5), 0)"},
        {"physics.rheology": {"viscosity": "exp(100 / T)", "limits": [1, 1e50]}},
        {"temperature.boundary.top": "sqrt(y - 0.9)"},
        {"temperature.exact": "log(1 - t)"},
    ],
    ids=lambda changes: next(iter(changes)),
)
def test_what_does_no_harm_is_not_blamed(changes):
    assert faulty_coefficient(box(changes, time=1.0)) == ""


@mpi
def test_a_field_that_is_not_finite_is_no_fault_of_a_coefficient():
    solution = box({"physics.viscosity": "exp(-T)", "physics.heating": "C * log(1 - t)"})
    solution.temperature.dat.data[:] = np.nan
    assert faulty_coefficient(solution) == ""
    solution.symbols.set_time(1.0)
    assert faulty_coefficient(solution).startswith("physics.heating is not finite")


def test_an_arrhenius_law_fails_where_a_cold_slab_overshoots():
    """The plain projection of the slab falls below 0 K, where the exponential underflows."""
    slab = "where(y > 250 * km and abs(x - 0.7 * y - 170 * km) < 45 * km, 600, 1600)"
    case = {
        "domain": {"size": ["1000 * km", "600 * km"], "cells": [10, 6]},
        "physics": {
            "density": "3300 * (1 - 3e-5 * (T - 1600))",
            "gravity": 10,
            "conductivity": 3.3,
            "heat_capacity": "3300 * 1250",
            "viscosity": "min(1e20 * exp(300e3 / 8.314 * (1 / T - 1 / 1600)), 1e23)",
        },
        "temperature": {"initial": slab},
        "time": {"end": "10 * kyr"},
    }
    solution = state_of(case).build()
    Projection(solution.expression(slab), solution.temperature, 12)()
    text, found = diagnosis(solution)
    assert text.startswith("physics.viscosity is not positive (0) at ")
    assert -50 < found["T"] < 0
    assert found["y"] > 150e3 and abs(found["x"] - 0.7 * found["y"] - 170e3) < 200e3
