"""The compositions' sweep gives what the forms give, and steps aside for what it does not know."""

import numpy as np
import pytest

from estimators.fem import fast_paths
from support import state_of

FIELDS = {
    "blob": {"initial": "exp(-20 * ((x - 0.4)^2 + (y - 0.5)^2))", "rayleigh": 1e4, "inflow": "x"},
    "layer": {"initial": "y < 0.3 + 0.1 * x"},
}
COMMON = {"composition.fields": FIELDS, "adapt.indicator": "none", "domain.cells": [4, 4]}
COMMON |= {"physics.rayleigh": 1e4, "temperature.initial": "x * y", "time.step": 4e-4}
COMMON |= {"time.end": 1}
CUBE = {"domain.size": [1, 1, 1], "domain.cells": [2, 2, 2]}
MODELS = {
    "closed": {},
    "open": {"velocity.boundary.left": [100, 0], "velocity.boundary.right": "open"},
    "free surface": {
        "velocity.boundary.top": "free-surface",
        "physics.rayleigh": None,
        "physics.density": "1e5 + 1e4 * blob",
        "composition.fields.blob.rayleigh": None,
        "physics.gravity": 1,
    },
    "periodic": {"domain.periodic": ["x"]},
    "cubic": {"composition.degree": 3, "velocity.degree": 3},
    "linear": {"composition.degree": 1, "composition.limiter": False},
    "hdg": {"velocity.method": "hdg"},
    "cube": CUBE,
}


def stepped(changes):
    state = state_of("plume", COMMON | changes)
    forest = state.model.system.domain.roots
    state.start(forest.refined(np.random.default_rng(0).random(len(forest)) < 0.2))
    for _ in range(3):
        state.advance()
    return state.solution


@pytest.mark.mpi
@pytest.mark.parametrize(
    "name", [n if n == "open" else pytest.param(n, marks=pytest.mark.wide) for n in MODELS]
)
def test_the_sweep_is_the_forms(name):
    fast = stepped(MODELS[name])
    with fast_paths(False):
        general = stepped(MODELS[name])
    for key, field in fast.compositions.items():
        other = general.compositions[key]
        assert field.currents.sweep is not None and other.currents.sweep is None
        gap = abs(field.value.dat.data_ro - other.value.dat.data_ro).max(initial=0)
        assert max(fast.grid.comm.allgather(gap)) < 1e-7


@pytest.mark.parametrize(
    "changes",
    [{"physics.reference_density": "2 - y"}, {"velocity.prescribed": ["y", "0"]}],
    ids=lambda changes: next(iter(changes)),
)
def test_the_sweep_steps_aside(changes):
    solution = state_of("plume", COMMON | changes).build()
    assert solution.compositions["blob"].currents.sweep is None
