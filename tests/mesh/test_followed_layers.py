"""Coarsest meshes that follow the jumps of a model's data, and graded ones."""

import numpy as np
import pytest
from mpi4py import MPI

import adaptive_convection as ac
from support import QUIET, case_of, final, measure, values_at

mpi = pytest.mark.mpi
wide = pytest.mark.wide
verify = pytest.mark.verify
TWO_LAYERS = {
    "physics": {"conductivity": "where(y < 0.37, 10, 1)"},
    "temperature": {"boundary": {"bottom": 1, "top": 0}},
    "velocity": {"prescribed": [0, 0]},
    "time": {"steady": True},
}
FLUX = 1 / (0.37 / 10 + 0.63)


def domain_of(changes=None):
    return case_of(TWO_LAYERS, changes).model.system.domain


def lines_of(domain, axis=-1):
    return np.unique(domain.roots.points[:, axis])


@pytest.mark.parametrize(
    ("formula", "layers"),
    [
        ("where(y < 0.37, 10, 1)", {"y": [0.37]}),
        ("2 + (0.2 < depth < 0.23) * exp(T)", {"y": [0.77, 0.8]}),
        ("2 + sign(x^2 - 0.09)", {"x": [0.3]}),
        ("1 + floor(y / 0.4)", {"y": [0.4, 0.8]}),
        ("1 + (max(abs(x - 0.5), abs(y - 0.6)) < 0.2)", {"x": [0.3, 0.7], "y": [0.4, 0.8]}),
        ("1 + ((x - 0.5)^2 + (y - 0.5)^2 < 0.1)", {}),
        ("1 + (y < 0.3 + 0.01 * x)", {}),
        ("1 + (y < 0.3 + t)", {}),
        ("1 + (y < T)", {}),
        ("1 + (y < 1) + (x > 2)", {}),
    ],
)
def test_level_jumps_are_found_and_no_others(formula, layers):
    domain = domain_of({"physics.conductivity": formula})
    assert domain.layers.keys() == layers.keys()
    for axis, places in layers.items():
        assert domain.layers[axis] == places
        assert np.isin(domain.layers[axis], lines_of(domain, "xy".index(axis))).all()


def test_a_layer_that_would_need_too_flat_cells_gets_one_line():
    (place,) = domain_of({"physics.conductivity": "1 + (0.37 < y < 0.3701)"}).layers["y"]
    assert place in (0.37, 0.3701)


def test_the_steps_of_data_are_found_too(tmp_path):
    (path := tmp_path / "k.csv").write_text("depth,k\n0,1\n0.3,1\n0.3,2\n0.6,3\n1,3\n")
    changes = {"data.k": {"file": str(path)}, "physics.conductivity": "k(depth)"}
    assert domain_of(changes).layers == {"y": [0.7]}


@pytest.mark.parametrize(
    ("changes", "is_followed"),
    [
        ({"domain.cells": [4, 4]}, True),
        ({"adapt.indicator": "none"}, True),
        ({"domain.cells": [4, 4], "adapt.indicator": "none"}, False),
        ({"domain.cells": [4, 4], "adapt.indicator": "none", "domain.layers": True}, True),
        ({"domain.lines": [[0, 1], [0, 0.5, 1]]}, False),
        ({"domain.cell_type": "quadrilateral"}, False),
        ({"domain.layers": False}, False),
        ({"domain.cells": [1, 1], "adapt.max_cells": 3}, False),
    ],
    ids=str,
)
def test_a_mesh_that_the_user_has_fixed_stays(changes, is_followed):
    assert (0.37 in lines_of(domain_of(changes))) == is_followed


def test_a_layer_leaves_the_line_of_a_split_side_in_place():
    domain = domain_of({"domain.split_depth": 0.62})
    assert {0.37, 0.38} <= {*lines_of(domain)}
    upper = (domain.roots.labels == domain.sides["upper_left"]).any(axis=1)
    assert domain.roots.points[domain.roots.cells[upper], 1].min() == 0.38


@pytest.mark.parametrize(
    ("layers", "message"),
    [
        ({"y": [1.5]}, "1.5 is not inside the domain"),
        ({"r": [0.5]}, "constant x and y, and not 'r'"),
    ],
)
def test_layers_that_cannot_be_are_refused(layers, message):
    with pytest.raises(ac.InputError, match=message):
        domain_of({"domain.layers": layers})


def test_lines_can_crowd_towards_one_end_and_towards_a_radius():
    gaps = np.diff(lines_of(domain_of({"domain": {"grading": [0, [0, 5]], "layers": False}})))
    assert (np.diff(gaps) < 0).all() and gaps.sum() == pytest.approx(1)
    for shape in ({"shape": "annulus"}, {"shape": "sector", "angles": [0, 40]}):
        domain = domain_of({"domain": shape | {"grading": [4, 0]}, "physics": None})
        radii = np.unique(np.linalg.norm(domain.place(domain.roots.points), axis=1).round(12))
        assert (np.diff(radii, 2) > 0).all() and radii[[0, -1]] == pytest.approx([1.22, 2.22])


@mpi
@wide
def test_two_layers_are_exact_on_the_coarsest_mesh():
    row = measure(final(TWO_LAYERS))
    assert row["cells"] == 128
    assert row["heat_flux_top"] == pytest.approx(FLUX, rel=1e-10)


@verify
@pytest.mark.parametrize(
    "shape",
    [{"shape": "annulus"}, {"shape": "sector", "angles": [0, 40]}, {"shape": "shell"}],
    ids=lambda shape: shape["shape"],
)
def test_two_round_layers_conduct_in_series(shape, figure):
    is_shell = shape["shape"] == "shell"
    changes = {
        "domain": shape,
        "physics.conductivity": "where(r < 1.59, 10, 1)",
        "velocity.prescribed": [0] * (2 + is_shell),
        "adapt.indicator": "none",
    }
    inner, outer = abs(np.diff((np.reciprocal if is_shell else np.log)([1.22, 1.59, 2.22])))
    exact = 1 / (inner / 10 + outer) / 2.22 ** (1 + is_shell)
    followed, plain = (
        abs(measure(final(TWO_LAYERS, changes | extra))["heat_flux_top"] / exact - 1)
        for extra in ({}, {"domain.layers": False})
    )
    figure(f"{followed:.1e}, and {plain:.1e} without the layer")
    assert followed < (5e-3 if is_shell else 1e-5) and followed < plain / 10


@mpi
@wide
def test_a_layer_stays_level_under_topography():
    changes = {
        "physics.density": 1,
        "velocity": {"boundary": {"top": "free-surface"}},
        "surface.topography": "0.1 * cos(2 * pi * x)",
        "adapt.max_cells": 300,
        "time": {"end": 0},
    }
    simulation = final(TWO_LAYERS, changes)
    heights = simulation.solution.grid.locate(np.eye(3)[:, 1:])[..., 1]
    assert not ((heights.min(axis=1) < 0.37 - 1e-12) & (heights.max(axis=1) > 0.37 + 1e-12)).any()
    assert simulation.comm.allreduce(heights.max(), MPI.MAX) == pytest.approx(1.1)


@wide
def test_a_run_keeps_its_mesh_when_its_layer_moves(tmp_path):
    changes = {"time": {"end": 0.02, "step": 0.01}, "adapt.indicator": "none"}
    model = case_of(TWO_LAYERS, changes | {"temperature.initial": "1 - y"}).model.given
    ac.run(model, tmp_path, QUIET)
    moved = {"physics.conductivity": "where(y < 0.6, 10, 1)", "time.end": 0.03}
    simulation = ac.Simulation.load(tmp_path, model, moved)
    assert simulation.solution.grid.domain.layers == {"y": [0.37]}
    simulation.run()
    with pytest.raises(ac.InputError, match=r"domain\.layers cannot change"):
        ac.Simulation.load(tmp_path, model, {"domain.layers": False})

    start = ac.Formula("f(x, y)", f=ac.EarlierRun(run=tmp_path, model=model))
    then = ac.Simulation.load(tmp_path, model).solution
    place = np.array([[0.5, 0.372]])
    assert start.at_points(place, 0.0) == pytest.approx(values_at(then.temperature, place))


@wide
@pytest.mark.parametrize(
    ("mean", "formula", "exact"),
    [
        ("harmonic", "where(y < 0.38, 100, 1)", 1 / (0.38 / 100 + 0.62)),
        ("arithmetic", "where(x < 0.38, 100, 1)", 38.62),
    ],
)
def test_each_mean_suits_one_direction_of_a_jump_inside_cells(mean, formula, exact):
    changes = {"physics": {"conductivity": formula, "jump_mean": mean}, "domain.layers": False}
    simulation = final(TWO_LAYERS, changes | {"adapt.indicator": "none"})
    assert measure(simulation)["heat_flux_top"] == pytest.approx(exact, rel=1e-2)
    assert "a mean stands in" in simulation.estimate().remark
