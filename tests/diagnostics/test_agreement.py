"""A quantity that can be asked for in two ways has one answer."""

import numpy as np
import pytest

from support import FLOW_ONLY, run_of

mpi = pytest.mark.mpi
verify = pytest.mark.verify
RELAXING = {
    "domain": {"size": ["1000 * km", "1000 * km"], "cells": [12, 12]},
    "physics": {"density": 3300, "gravity": 10, "viscosity": 1e21},
    "temperature": {"method": "none"},
    "velocity": {"boundary": {"top": "free-surface", "bottom": "no-slip"}},
    "surface": {"topography": "1000 * cos(2 * pi * x / (1000 * km))"},
    "time": {"end": "80 * kyr", "step": "20 * kyr"},
    "adapt": {"indicator": "none"},
}


@pytest.mark.wide
@mpi
@pytest.mark.filterwarnings("ignore:.*step")
def test_a_free_surface_has_one_height():
    """The wave relaxes in 2ηk/(ρg), which is 12 kyr, so each step is longer than that."""
    measures = {
        "height": {"kind": "topography", "points": 13},
        "peak": {"kind": "max", "of": "-depth", "side": "top"},
        "shape": {"kind": "profile", "of": "-depth", "side": "top", "points": 13},
    }
    simulation = run_of(RELAXING | {"measure": measures})
    for row in simulation.history:
        assert row["height_max"] == pytest.approx(row["topography_max"], abs=1e-6)
        assert row["height_min"] == pytest.approx(row["topography_min"], abs=1e-6)
        assert row["peak"] == pytest.approx(row["topography_max"], abs=1e-6)
    assert simulation.statistics()["height_max"] < 30
    table = simulation.table("height")
    assert table["value"].max() == pytest.approx(simulation.statistics()["topography_max"])
    assert table["y"] - 1e6 == pytest.approx(table["value"], abs=1e-6)
    assert simulation.table("shape")["value"] == pytest.approx(table["value"], abs=1e-6)


BOX = {"cells": [4, 4], "size": [1.5, 1]}
RING = {"shape": "annulus", "radii": [1, 2], "cells": [3, 24]}
SQUEEZED = {"approximation": "tala", "dissipation_number": 0.5}


@pytest.mark.wide
@pytest.mark.parametrize(
    ("domain", "physics"),
    [
        pytest.param(BOX, {}, marks=mpi, id="box"),
        pytest.param(BOX | {"cell_type": "quadrilateral"}, {}, marks=verify, id="quadrilaterals"),
        pytest.param(RING, {}, marks=verify, id="annulus"),
        pytest.param(BOX, SQUEEZED, marks=verify, id="anelastic"),
    ],
)
def test_the_columns_agree_with_measures_of_the_same_things(domain, physics):
    density = "exp(0.5 * depth)" if physics else "1"
    height = 1.4 if domain is RING else 0.4
    measures = {
        "heat": {"kind": "mean", "of": "T"},
        "speed": {"kind": "rms", "of": "sqrt(ux^2 + uy^2)"},
        "roof": {"kind": "heat-flux", "side": "top"},
        "floor": {"kind": "heat-flux", "side": "bottom"},
        "roof_area": {"kind": "integral", "of": 1, "side": "top"},
        "amount": {"kind": "integral", "of": f"{density} * C"},
        "most": {"kind": "max", "of": "C"},
        "above": {"kind": "integral", "of": "C", "where": "depth < 0.6"},
        "below": {"kind": "integral", "of": 1, "where": "depth > 0.6"},
        "datum": {"kind": "mean", "of": "p", "side": "top"},
        "pressure": {"kind": "rms", "of": "p"},
        "layers": {"kind": "profile", "of": "T", "points": 11},
        "band": {"kind": "mean", "of": "T", "where": "abs(depth - 0.3) < 1e-5"},
        "spot": {"kind": "point", "of": "T", "at": [0.9, 0.8]},
        "speck": {"kind": "mean", "of": "T", "where": "(x - 0.9)^2 + (y - 0.8)^2 < 1e-10"},
        "line": {"kind": "profile", "of": "T", "line": [[0.9, 0.8], [1, 0.9]], "points": 2},
    }
    case = {
        "domain": domain,
        "physics": {"rayleigh": 1e3} | physics,
        "temperature": {
            "initial": "depth + 0.2 * cos(2 * x) * sin(pi * depth)",
            "boundary": {"bottom": 1, "top": 0},
        },
        "composition": {"fields": {"C": {"initial": "depth + x^2", "entrainment_height": height}}},
        "time": {"end": 2e-4, "step": 1e-4},
        "adapt": {"indicator": "none"},
        "measure": measures,
    }
    simulation = run_of(case)
    row = simulation.statistics()
    pairs = {
        "mean temperature": (row["heat"], row["mean_temperature"], 1e-9),
        "vrms": (row["speed"], row["vrms"], 1e-7),
        "top flux": (row["roof"], row["heat_flux_top"], 1e-12),
        "bottom flux": (-row["floor"], row["heat_flux_bottom"], 1e-12),
        "total flux": (row["roof_total"], row["heat_flux_top"] * row["roof_area"], 1e-7),
        "volume": (row["amount"], row["composition_volume"], 1e-7),
        "largest": (row["most"], row["composition_max"], 1e-3),
        "entrainment": (row["above"] / row["below"], row["composition_entrainment"], 1e-4),
        "datum": (row["pressure"] + row["datum"], row["pressure"], 1e-7),
        "profile": (row["band"], simulation.table("layers")["mean"][3], 1e-4),
        "small disc": (row["speck"], row["spot"], 1e-8),
        "line": (simulation.table("line")["value"][0], row["spot"], 1e-12),
    }
    gaps = {name: abs(first / second - 1) for name, (first, second, _) in pairs.items()}
    assert {name: gap for name, gap in gaps.items() if not gap <= pairs[name][2]} == {}


@verify
def test_the_topography_of_a_wall_is_that_of_a_free_surface_that_has_settled():
    """The two differ by the height over the depth, and by what the mesh misses."""
    case = {
        "domain": {"cells": [12, 12]},
        "physics": {"density": "1 - 1e-3 * cos(pi * x) * sin(pi * y)"},
        "velocity": {"boundary": {"bottom": "no-slip"}},
        "measure": {"height": {"kind": "topography"}},
    }
    wall = run_of(FLOW_ONLY | case).statistics()
    free = {"velocity.boundary.top": "free-surface", "time.end": 150, "time.step": 5}
    surface = run_of(FLOW_ONLY | case, free).statistics()
    found = np.array([surface["height_min"], surface["height_max"]])
    assert found == pytest.approx([wall["height_min"], wall["height_max"]], rel=1e-2)
