"""Steps that follow the time error, and the defaults that stated settings switch off."""

import pytest

from adaptive_convection.cases.loading import from_tables
from adaptive_convection.cases.text import read_tables
from adaptive_convection.model.combinations import why_steps_are_stated
from support import ROOT, case_of, history


@pytest.mark.wide
@pytest.mark.mpi
def test_longer_steps_leave_the_mesh_as_the_main_source_of_error():
    """A blob turns once, on a mesh whose finest cells lie at the walls, where nothing happens."""
    blob = "exp(-((x - 0.5 - 0.15 * cos(t))^2 + (y - 0.5 - 0.15 * sin(t))^2) / 0.02)"
    case = {
        "domain": {"cells": [12, 12], "grading": [5, 5]},
        "physics": {"diffusivity": 1e-9},
        "temperature": {"initial": blob, "boundary": {"all": blob}, "exact": blob},
        "velocity": {"prescribed": ["0.5 - y", "x - 0.5"]},
        "time": {"end": 1, "max_step": 1},
        "adapt": {"indicator": "none"},
    }
    free, held = history(case), history(case, {"time.courant": 1})
    assert len(free["time"]) < len(held["time"]) / 3
    assert free["l2_error"][-1] < 1.5 * held["l2_error"][-1]


@pytest.mark.parametrize(
    ("overrides", "degree", "is_free"),
    [
        ({}, 2, True),
        ({"velocity.degree": 3}, 3, True),
        ({"velocity.degree": 2, "time.courant": 1}, 2, False),
        ({"adapt": {"indicator": "none"}, "time.max_change": 0.05}, 2, False),
        ({"composition.fields.C.initial": "y < 0.5"}, 2, True),
    ],
)
def test_stated_settings_hold(overrides, degree, is_free):
    model = case_of("plume", overrides).model
    assert (model.flow_degree, not why_steps_are_stated(model)) == (degree, is_free)


def test_a_run_of_the_first_release_keeps_its_steps_and_its_degree():
    path = ROOT / "tests" / "stored" / "format-1" / "case.toml"
    tables = read_tables(path)
    del tables["time"]["step"]
    model = from_tables(tables, None, path).model
    assert (model.flow_degree, model.time.courant, model.time.max_change) == (2, 1.0, 0.05)
