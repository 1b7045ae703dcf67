"""floor and ceil in each place that evaluates or bounds a formula."""

import math

import firedrake as fd
import numpy as np
import pytest

import adaptive_convection as ac
from adaptive_convection.diagnostics.measures import measures_of
from adaptive_convection.equations.composition.vof.polygons import Polygons
from adaptive_convection.formulas.coefficients import Formula, position_variables
from adaptive_convection.formulas.language import parse
from adaptive_convection.formulas.ranges import Range, range_of
from adaptive_convection.formulas.variables import FormulaVariables
from adaptive_convection.mesh.domains.box import box
from adaptive_convection.mesh.grid import Grid
from estimators.checks.jumps import InnerJumps
from estimators.fem import one_sided
from estimators.resolution import FeatureSearch
from support import case_of, run_of

WHOLE = np.array([0.0, 1, 2, 7, 49, 2**31, 2**32 + 1, 1e15, 2**52, 2**53 + 2, 1e19, 1e300])
NEAR = np.concatenate([WHOLE, np.nextafter(WHOLE[1:], 0), np.nextafter(WHOLE[1:], np.inf)])
HARD = np.concatenate([NEAR, -NEAR, [1e-300, -1e-300, 0.5, -0.5, 2.5, -2.5]])
STILL = {"velocity": {"prescribed": [0, 0]}, "time": {"end": 0}, "adapt": {"indicator": "none"}}


def on_grid(formula, cells=4):
    grid = Grid(box([1, 1], [cells, cells]))
    return FormulaVariables(grid, {})(Formula(formula)), grid.mesh


@pytest.mark.parametrize(("name", "exact"), [("floor", math.floor), ("ceil", math.ceil)])
def test_values_are_exact_at_and_near_whole_numbers(name, exact):
    expected = np.array([float(exact(value)) for value in HARD])
    formula = Formula(f"{name}(T)")
    assert np.array_equal(formula.at({"T": HARD}), expected)
    assert [Formula(f"{name}({value!r})").number for value in HARD.tolist()] == expected.tolist()

    grid = Grid(box([1, 1], [7, 7]))
    field = fd.Function(grid.space(0))
    field.dat.data[:] = np.resize(HARD, 98)
    expression = FormulaVariables(grid, {"T": field})(formula)
    kernel = fd.Function(grid.space(0)).interpolate(expression).dat.data_ro
    assert np.array_equal(kernel, np.resize(expected, 98))


def test_a_kernel_counts_whole_periods():
    """49 times the reciprocal of 49 is less than 1."""
    grid = Grid(box([1, 1], [2, 2]))
    symbols = FormulaVariables(grid, {})
    count = symbols(Formula("floor(t / 49) + x * ceil(t / 49)"))
    for time, exact in [(49, 1.5), (48.999, 0.5), (49.001, 2), (98, 3), (-1, -1)]:
        symbols.set_time(time)
        assert fd.assemble(count * fd.dx(degree=4)) == pytest.approx(exact)


@pytest.mark.wide
@pytest.mark.mpi
def test_forms_and_their_derivatives():
    sawtooth, mesh = on_grid("(4 * x - floor(4 * x)) * ceil(2 * y - 3)")
    assert fd.assemble(sawtooth * fd.dx(degree=2)) == pytest.approx(0.5 * -1.5)
    assert fd.assemble(sawtooth.dx(0) * fd.dx(degree=2)) == pytest.approx(4 * -1.5)
    field = fd.Function(fd.FunctionSpace(mesh, "DG", 0)).assign(2.5)
    law = Formula("T * floor(T)").ufl({"T": field})
    assert fd.assemble(fd.derivative(law * fd.dx, field, field)) == pytest.approx(2 * 2.5)


def test_each_cell_sees_its_own_side_of_a_step():
    steps, mesh = on_grid("floor(4 * x) + 10 * ceil(2 * y)")
    sided = one_sided(steps, mesh)
    assert fd.assemble(abs(fd.jump(sided)) * fd.dS(degree=2)) == pytest.approx(3 + 10)
    assert not InnerJumps(steps, mesh)()
    assert InnerJumps(*on_grid("floor(3 * x)"))()
    assert not InnerJumps(*on_grid("abs(3 * x - floor(3 * x + 0.5))"))()


def test_the_survey_finds_a_thin_step():
    layer, mesh = on_grid("floor(x + 0.7001) - floor(x + 0.7)")
    missed = FeatureSearch(layer, mesh, 4)()
    assert missed.height.max() == pytest.approx(1)
    assert FeatureSearch(*on_grid("floor(x / 3 + 0.1)"), 4)() is None


def test_ranges_are_the_least_and_the_largest_value():
    times = Range(np.array([-1.5, 0.0, 0.2, 2.0]), np.array([-1.0, 0.9, 3.0, 2.0]))
    down = range_of(parse("floor(t)", None, {}), {"t": times})
    up = range_of(parse("ceil(t)", None, {}), {"t": times})
    assert np.array_equal(down, [[-2, 0, 0, 2], [-1, 0, 3, 2], [1, 0, 3, 0]])
    assert np.array_equal(up, [[-1, 0, 1, 2], [-1, 1, 3, 2], [0, 1, 2, 0]])


@pytest.mark.parametrize(
    ("region", "area"),
    [
        ("floor(3 * x) <= 1", 2 / 3),
        ("floor(3 * x) < 1", 1 / 3),
        ("not ceil(3 * x) < 3", 1 / 3),
        ("y < 0.2 + 0.1 * floor(3 * x)", 0.3),
    ],
)
def test_a_tracked_region_includes_the_steps_on_which_its_sides_are_equal(region, area):
    level = Formula(region).region
    cells = Polygons(box([1, 1], [8, 8]).roots)
    fractions = cells.fractions_inside(lambda at: level.evaluate(position_variables(at)))
    assert fractions.mean() == pytest.approx(area, abs=1e-3)


@pytest.mark.mpi
def test_measures_follow_steps_inside_cells():
    case = STILL | {"temperature": {"initial": "x + y"}}
    solution = run_of(case).solution

    def measured(**keys):
        return measures_of(case_of(case, {"measure.m": keys}).model)["m"].evaluate(solution)[""]

    assert measured(kind="mean", of="floor(7 * x)") == pytest.approx(3, rel=1e-9)
    assert measured(kind="mean", of="ceil(3 * x - 5) * floor(3 * y)") == pytest.approx(-3, rel=1e-9)
    assert measured(kind="mean", of="floor(T + 0.3)") == pytest.approx(0.755 + 0.045, rel=1e-9)
    assert measured(kind="mean", of="x * ceil(t + 1.5)") == pytest.approx(1)
    assert measured(kind="max", of="floor(2.5 * x) - x") == pytest.approx(1.2)
    assert measured(kind="integral", of=1, where="floor(7 * x) <= 2") == pytest.approx(3 / 7)
    with pytest.warns(UserWarning, match="too many steps"):
        assert measured(kind="mean", of="floor(100 * x)") == pytest.approx(49.5, rel=1e-2)


@pytest.mark.wide
def test_a_staircase_of_heating_is_integrated_exactly():
    case = STILL | {
        "domain": {"cells": [2, 2]},
        "physics": {"heating": "floor(t / 0.3)"},
        "time": {"end": 1},
    }
    temperature = run_of(case).solution.temperature
    assert fd.assemble(temperature * fd.dx) == pytest.approx(0.3 + 0.6 + 0.3, rel=1e-6)


@pytest.mark.parametrize("name", ["floor", "ceil"])
def test_a_users_name_wins(name, tmp_path):
    def value(tables, **fields):
        model = case_of({"time": {"end": 1}} | tables).model
        return model.physics.heating.at({"x": 2.0, "y": 0.0} | fields)

    heating = {"physics": {"heating": f"{name} * x"}}
    assert value(heating | {"constants": {name: 1.5}}) == 3
    assert value(heating | {"composition": {"fields": {name: {"initial": 0}}}}, **{name: 4}) == 8
    np.savetxt(tmp_path / "profile.txt", [[0, 0], [4, 1]])
    data = {name: {"file": str(tmp_path / "profile.txt")}}
    assert value({"physics": {"heating": f"{name}(x)"}, "data": data}) == 0.5
    assert ac.Formula(f"{name} + {name}(2.0)", **{name: 0.25}).number == 2.25
    time = {"end": 1, "stop_when": f"{name} > 1"}
    model = case_of({"measure": {name: {"kind": "mean", "of": "x"}}, "time": time}).model
    assert model.time.stop_when.holds({"time": 0, name: 2}, "")
