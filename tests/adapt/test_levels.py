"""Levels by formula, weights by field, and the share of the mesh that each composition gets."""

import numpy as np
import pytest

import adaptive_convection as ac
from support import SMALL_PLUME, case_of, final, states, whole

mpi, wide = pytest.mark.mpi, pytest.mark.wide
PLUME = SMALL_PLUME | {"adapt.max_cells": 900}

# A dense disc sinks on the left. A disc on the right is only a dye.
TWO_DISCS = {
    "domain": {"size": [2, 1], "cells": [8, 4]},
    "temperature": {"method": "none"},
    "composition": {
        "fields": {
            "heavy": {"initial": "(x - 0.5)^2 + (y - 0.5)^2 < 0.04", "rayleigh": 100},
            "dye": {"initial": "(x - 1.5)^2 + (y - 0.5)^2 < 0.04"},
        }
    },
    "time": {"end": 1e-3, "step": 1e-3},
    "adapt": {"max_cells": 1500},
}


def cells_of(simulation):
    """Return the centre and the level of each cell of all ranks."""
    forest = whole(simulation.solution.grid.forest)
    return *forest.points[forest.cells].mean(axis=1).T, forest.levels


@mpi
@pytest.mark.parametrize("strategy", ["equidistribute", pytest.param("dorfler", marks=wide)])
def test_formulas_hold_the_levels_by_region(strategy):
    rules = {"min_level": "where(depth < 0.1, 4, 0)", "max_level": "where(x < 0.5, 9, 1)"}
    overrides = PLUME | {f"adapt.{key}": rule for key, rule in rules.items()}
    for simulation in states("plume", overrides | {"adapt.strategy": strategy}):
        x, y, levels = cells_of(simulation)
        assert levels[y > 0.9].min() >= 4
        assert levels[(x > 0.75) & (y < 0.6)].max() <= 1
        assert len(levels) <= 900
    assert levels[(x < 0.5) & (y < 0.6)].max() > 1


@mpi
def test_a_floor_follows_a_field_and_the_time():
    rule = "where(T > 0.9 and t > 4e-5, 5, 0)"
    simulation = final("plume", PLUME | {"adapt.min_level": rule, "adapt.max_level": 2})
    _, y, levels = cells_of(simulation)
    assert levels[y < 0.01].min() >= 5
    assert levels[y > 0.7].max() <= 2


@wide
@mpi
def test_a_fixed_mesh_is_refined_by_region():
    overrides = PLUME | {"adapt": {"indicator": "none", "min_level": "6 * (abs(y - 0.41) < 0.01)"}}
    _, y, levels = cells_of(next(states("plume", overrides)))
    assert levels[abs(y - 0.41) < 0.01].min() == 6
    assert levels[y > 0.9].max() == 0


@wide
@mpi
def test_a_field_gets_cells_by_what_it_does_to_the_flow_and_by_its_weight():
    def right_over_left(weights):
        x, _, _ = cells_of(next(states(TWO_DISCS, {"adapt.weights": weights})))
        return np.count_nonzero(x > 1) / np.count_nonzero(x < 1)

    usual = right_over_left({})
    assert right_over_left({"dye": 0}) < 0.7 * usual < usual < 0.5
    assert right_over_left({"dye": 100}) > 1


@wide
def test_a_floor_beyond_the_budget_is_warned_of():
    with pytest.warns(UserWarning, match="coarser than adapt.min_level"):
        simulation = final("plume", PLUME | {"adapt.min_level": "where(T > 0.5, 12, 0)"})
    assert len(simulation.solution.grid) <= 900


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"adapt.min_level": "where(y < 0.5, 12, 0)"}, "would start from"),
        ({"adapt.min_level": "1.5"}, "whole number"),
        ({"adapt.max_level": "dept"}, "did you mean 'depth'"),
        ({"adapt.min_level": "3 * T", "adapt.indicator": "none"}, "needs an indicator"),
        ({"adapt.weights.crust": 1}, "no field 'crust'"),
        ({"adapt.weights.temperature": -1}, "greater than or equal to 0"),
    ],
)
def test_bad_rules_are_refused(overrides, message):
    with pytest.raises(ac.InputError, match=message):
        case_of("plume", PLUME | overrides)
