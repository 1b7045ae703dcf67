"""Bounds, conservation and accuracy of the composition methods."""

from itertools import pairwise

import numpy as np
import pytest

from adaptive_convection.equations.composition.vof import plic
from adaptive_convection.equations.composition.vof.polygons import Polygons
from adaptive_convection.equations.composition.vof.reconstruction import reconstruct
from adaptive_convection.mesh.domains.box import box
from support import SMALL_PLUME, columns, final, history, measure, slope, states

verify = pytest.mark.verify
CELL_TYPES = ("triangle", "quadrilateral")
BLOB = {"initial": "(x - 0.45)^2 + (y - 0.15)^2 < 0.012", "rayleigh": 2e5}


def fractions(state):
    (field,) = state.solution.compositions.values()
    return field


def fraction_error(state, level_set):
    field = fractions(state)
    errors = abs(field.fractions - field.cells.fractions_inside(level_set))[field.halo.own]
    return state.comm.allreduce(errors @ field.grid.layout.volumes)


def uniform(cell_type, n):
    return {"domain.cell_type": cell_type, "domain.cells": [n, n], "adapt": {"indicator": "none"}}


def centroid_and_lowest(state):
    field = fractions(state)
    amounts = field.fractions * field.grid.layout.volumes
    return amounts @ field.cells.centres[:, 1] / amounts.sum(), field.interface()[..., 1].min()


@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_lines_are_recovered_from_cold_at_any_angle(cell_type):
    layout, random = (
        box([1, 0.7], [8, 7], simplices=cell_type == "triangle").roots,
        np.random.default_rng(3),
    )
    for _ in range(3 * (cell_type == "triangle")):
        layout = layout.refined(random.random(len(layout)) < 0.3)
    cells = Polygons(layout)
    for angle in random.uniform(0, 2 * np.pi, 40):
        normal, point = np.array([np.cos(angle), np.sin(angle)]), random.uniform(0.2, 0.5, 2)
        exact = np.column_stack(
            [np.tile(normal, (len(layout), 1)), (point - cells.centres) @ normal]
        )
        shares = plic.shares(cells.shapes, exact)
        lines = reconstruct(cells, shares, np.zeros_like(exact))
        mixed = (shares > 1e-4) & (shares < 1 - 1e-4)
        assert abs(lines - exact)[mixed].max() < 1e-12


def test_initial_fractions_give_the_area_of_a_disc():
    cells = Polygons(box([1, 1], [16, 16]).roots)
    shares = cells.fractions_inside(lambda at: 0.26 - np.linalg.norm(at - [0.5, 0.7], axis=-1))
    assert shares @ cells.layout.volumes == pytest.approx(np.pi * 0.26**2, rel=2e-6)


@pytest.mark.wide
@pytest.mark.mpi
@pytest.mark.parametrize(
    "mesh",
    [uniform("quadrilateral", 16), {"adapt.max_level": 3, "adapt.every": 4}],
    ids=CELL_TYPES[::-1],
)
def test_a_straight_line_moves_exactly(mesh, figure):
    overrides = {"velocity.prescribed": [0.2, 0.25], "time": {"end": 1, "max_step": 1}}
    state = final(
        "rotating-disc",
        mesh | overrides | {"composition.fields.C": {"initial": "y < 1 - x", "inflow": 1}},
    )
    error = fraction_error(state, lambda at: 1.45 - at.sum(axis=-1))
    figure(f"{error:.0e}")
    assert error < 1e-12


@verify
@pytest.mark.parametrize(("cell_type", "rate"), [("triangle", 1.8), ("quadrilateral", 1.9)])
def test_the_rotating_disc_against_table_4_2(cell_type, rate, figure):
    sizes, published = (16, 32, 64, 128), np.array([6.03897e-3, 1.74516e-3, 3.92745e-4, 1.05605e-4])
    errors = np.array(
        [
            fraction_error(
                final("rotating-disc", uniform(cell_type, n)),
                lambda at: 0.2 - np.linalg.norm(at - [0.7, 0.5], axis=-1),
            )
            for n in sizes
        ]
    )
    figure(
        f"errors {errors}, over the table {(errors / published).round(2)}, rate {slope(sizes, errors):.2f}"
    )
    assert (errors < 1.5 * published).all()
    assert slope(sizes, errors) > rate


@pytest.mark.mpi
@pytest.mark.parametrize("method", [pytest.param("dg", marks=pytest.mark.wide), "vof"])
def test_volume_and_bounds_hold_through_a_coupled_adaptive_run(method, figure):
    overrides = {
        "composition": {"method": method, "fields": {"C": BLOB}},
        "adapt.max_cells": 700,
        "adapt.max_level": 4,
    }
    rows = history("plume", SMALL_PLUME | overrides | {"time.end": 4e-4})
    drift = abs(rows["composition_volume"] / rows["composition_volume"][0] - 1).max()
    excess = max(-rows["composition_min"].min(), rows["composition_max"].max() - 1)
    figure(f"drift {drift:.0e}, excess {excess:.0e}")
    assert len(set(rows["cells"])) > 5
    assert drift < 1e-10 and excess < 1e-10


@verify
@pytest.mark.parametrize("method", ["dg", "cg", "vof", "tracers"])
def test_two_fields_enter_and_act_on_the_viscosity(method):
    """Layers of viscosity 1 and 3 between a wall at rest and one that slides, with a front in each."""
    profile = ["where(y < 0.5, 1.5 * y, 0.5 + 0.5 * y)", 0]
    fields = {
        "upper": {"initial": "y > 0.5", "inflow": "y > 0.5"},
        "dye": {"initial": "x < 0.25", "inflow": 1},
    }
    case = {
        "temperature": {"method": "none"},
        "physics": {"viscosity": "1 + 2 * upper"},
        "time": {"end": 0.4},
    }
    case |= {
        "velocity": {"boundary": {"all": profile}, "exact": profile},
        "adapt": {"indicator": "none", "min_level": 2},
    }
    rows = history(case | {"composition": {"method": method, "fields": fields}})
    assert rows["velocity_error"].max() < (0.02 if method == "cg" else 1e-3)
    assert rows["composition_dye_volume"][-1] == pytest.approx(0.25 + 0.4 * 0.625, rel=0.01)
    assert rows["composition_upper_volume"][-1] == pytest.approx(0.5, rel=0.01)


@verify
@pytest.mark.parametrize(
    "changes",
    [
        {
            "domain": {"shape": "annulus", "cells": [2, 16]},
            "temperature.initial": "2.22 - r + 0.1 * y",
            "composition.fields.C.initial": "r < 1.6",
        },
        {
            "domain": {"size": [1, 1, 1], "cells": [2, 2, 2]},
            "temperature.initial": "1 - z + 0.1 * x",
            "composition.fields.C.initial": "z < 0.3",
        },
    ],
    ids=["annulus", "cube"],
)
def test_dg_is_bounded_and_conservative_in_other_domains(changes):
    rows = history("plume", SMALL_PLUME | changes | {"time.end": 6e-5})
    assert rows["composition_volume"] == pytest.approx(rows["composition_volume"][0], rel=1e-10)
    assert rows["composition_min"].min() > -1e-10 and rows["composition_max"].max() < 1 + 1e-10


@verify
def test_the_sinking_ball_converges_at_second_order(figure):
    """Successive grids are compared on the finer one, cutting the coarse lines for the fractions."""
    import firedrake as fd

    from adaptive_convection.mesh.transfer import Transfer

    levels, runs = (2, 4, 6, 8), []
    for level in levels:
        adapt = {"min_level": min(level, 4), "max_level": level, "max_cells": 40_000}
        adapt |= {"indicator": "none"} if level <= 4 else {"min_level": level - 2}
        runs.append(
            final("sinking-ball", {"adapt": adapt, "time.step": 5e6 / 20 / 2 ** (level / 2)})
        )
    differences = []
    for coarse, fine in pairwise(runs):
        union = fine.solution.grid.with_forest(
            fine.solution.grid.forest.union(coarse.solution.grid.forest)
        )
        models = [run.solution.moved_to(union) for run in (coarse, fine)]
        speeds = [
            Transfer(run.solution.grid, union)(run.solution.flow.velocity_values)
            for run in (coarse, fine)
        ]
        gap = models[0].compositions["ball"].fractions - models[1].compositions["ball"].fractions
        differences.append((abs(gap) @ union.layout.volumes, fd.errornorm(*speeds)))
    rates = [slope([1, 2, 4], column) for column in np.transpose(differences)]
    centroid, lowest = centroid_and_lowest(runs[-1])
    start = measure(next(states("sinking-ball")))
    found = start["vrms"], measure(runs[-1])["vrms"], centroid, lowest, start["composition_volume"]
    figure(f"differences {differences}, rates {np.round(rates, 2)}, values {found}")
    assert min(rates) > 1.8
    assert found == pytest.approx(
        (4.23961e-8, 4.8516e-8, 0.40407, 0.13596, 0.2123717), rel=0.005, abs=0
    )


@verify
def test_the_sinking_box(against):
    centroid, _ = centroid_and_lowest(final("sinking-box"))
    against("geodynamics", "`sinking-box`, derived", "Centroid (km)", 153.7, centroid / 1e3, 4)
    assert centroid == pytest.approx(153.7e3, rel=0.01)


@verify
@pytest.mark.parametrize("method", ["vof", "dg"])
def test_van_keken(method, figure, against):
    rows = history("van-keken", {"composition.method": method, "time.end": 225})
    peak = rows["vrms"].argmax()
    drift = abs(rows["composition_volume"] / rows["composition_volume"][0] - 1).max()
    figure(
        f"start {rows['vrms'][0]:.5e}, peak {rows['vrms'][peak]:.4e} at {rows['time'][peak]:.1f}, "
        f"drift {drift:.0e}"
    )
    case = f"`van-keken` by `{method}`"
    found = rows["vrms"][[0, peak]]
    against("geodynamics", case, "First and greatest V_rms", (1.853e-4, 3.095e-3), found, 4)
    assert rows["vrms"][0] == pytest.approx(1.85295e-4, rel=0.005)
    assert rows["vrms"][peak] == pytest.approx(3.095e-3, rel=0.01)
    assert 205 < rows["time"][peak] < 214
    assert drift < 1e-10


@verify
@pytest.mark.parametrize(("buoyancy", "overturns"), [(0.2, True), (1.0, False)])
def test_stratified_convection(buoyancy, overturns, figure):
    rows = columns(
        measure(state) | {"top": fractions(state).interface()[..., 1].max()}
        for state in states("stratified-convection", {"constants.B": buoyancy})
    )
    entrained = rows["composition_entrainment"].max()
    figure(
        f"entrainment {entrained:.3f}, highest {rows['top'].max():.3f}, Vrms {rows['vrms'].max():.1f}"
    )
    assert (
        (entrained > 0.7 and rows["top"].max() > 0.99)
        if overturns
        else (entrained < 0.15 and rows["top"].max() < 0.85)
    )


@verify
def test_the_sharp_limit_of_trim_meets_the_walls(figure):
    flow = [
        f"100 * pi * sin(100 * pi * t) * {part}"
        for part in ("sin(pi * x) * cos(pi * y)", "-cos(pi * x) * sin(pi * y)")
    ]
    field = {"initial": "y < 0.5", "entrainment_height": 0.5}
    rows = history(
        "rotating-disc",
        {"velocity.prescribed": flow, "composition.fields.C": field, "time.end": 0.0025},
    )
    figure(rows["composition_entrainment"][-1])
    assert rows["composition_entrainment"][-1] == pytest.approx(0.1864616, rel=1e-3)
