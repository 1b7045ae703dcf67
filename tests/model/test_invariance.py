"""Randomly drawn models, each posed in two ways that must give one answer."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
import tomli_w
from mpi4py import MPI

from adaptive_convection import resume, run
from support import QUIET, case_of, final, measure

verify = pytest.mark.verify
SEEDS = [0, *(pytest.param(seed, marks=verify) for seed in range(1, 7))]
STEPS = 6
VISCOSITIES = ("1", "exp(-3 * heat)", "exp(-2 * heat) / (1 + (rate / 30)^0.7)")


@dataclass(frozen=True)
class Posing:
    """A way to write a model down: its units, and what should not matter."""

    length: float = 1.0
    diffusivity: float = 1.0
    viscosity: float = 1.0
    contrast: float = 1.0
    cold: float = 0.0
    density: float = 0.0
    mirror: int = 1
    at_rest: object = "no-slip"

    @property
    def speed(self):
        return self.diffusivity / self.length


SI = Posing(length=2.9e6, diffusivity=1e-6, viscosity=1e21, contrast=2500.0)


def draw(seed, way):
    """Return a small adaptive model. The seed picks its features in turn, and its numbers by lot."""
    random = np.random.default_rng(seed)
    centre, height, rayleigh, lid, heating = random.uniform(
        [-0.3, 0.3, 3e3, 5, 0], [0.3, 0.6, 3e4, 30, 3]
    ).tolist()
    is_round, is_steady, length = seed % 4 == 1, seed == 4, way.length
    constants = {
        "s": f"{way.mirror} * x / {length}",
        "h": f"r / {length} - 1" if is_round else f"y / {length}",
        "blob": f"(s - {centre})^2 + (y / {length} - {height + is_round})^2",
        "heat": f"(T - {way.cold}) / {way.contrast}",
        "rate": f"strain_rate * {length / way.speed}",
    }
    weight = way.viscosity * way.speed / length**2  # of a unit of buoyancy
    case = {
        "constants": constants,
        "domain": {"shape": "annulus", "radii": [length, 2 * length], "cells": [2, 16]}
        if is_round
        else {"size": [length, length], "origin": [-length / 2, 0], "cells": [6, 6]},
        "physics": {
            "density": f"{way.density} - {rayleigh * weight} * heat",
            "viscosity": f"{way.viscosity} * ({VISCOSITIES[seed % 3]})",
            "diffusivity": way.diffusivity,
            "heating": heating * way.contrast * way.speed / length,
        },
        "temperature": {
            "method": "cg" if seed == 5 else "dg",
            "initial": f"{way.cold} + {way.contrast} * (1 - h + 0.3 * exp(-30 * blob))",
            "boundary": {"top": way.cold, "bottom": way.cold + way.contrast},
        },
        "velocity": {"boundary": {"bottom": way.at_rest}},
        "time": {"steady": True} if is_steady else {"end": STEPS * 2e-4 * length / way.speed},
        "adapt": {"every": 2, "max_cells": 300},
    }
    if not is_steady:
        case["time"]["step"] = case["time"]["end"] / STEPS
    if seed in (2, 4, 6):
        case["velocity"]["boundary"]["top"] = [way.mirror * lid * way.speed, 0]
    if seed in (3, 6):
        fields = {"C": {"initial": "blob < 0.04"}}
        case["composition"] = {"method": "dg" if seed == 3 else "vof", "fields": fields}
        case["physics"]["density"] += f" + {0.5 * rayleigh * weight} * C"
    return case


def answer(row, way):
    """Return the results without their units."""
    return {
        "cells": row["cells"],
        "nusselt": row["nusselt_top"],
        "speed": row["vrms"] / way.speed,
        "heat": (row["mean_temperature"] - way.cold) / way.contrast,
    }


def solved(seed, way=None, overrides=None, **options):
    way = way or Posing()
    return answer(measure(final(draw(seed, way), overrides, **options)), way)


CHANGES = {
    "si-units": (SI, {}),
    "warmer": (Posing(cold=273.0), {}),
    "denser": (Posing(density=3e7), {}),
    "mirrored": (Posing(mirror=-1), {}),
    "zeros-for-no-slip": (Posing(at_rest=[0, 0]), {}),
    "iterative": (Posing(), {"solver.stokes": "iterative", "solver.energy": "iterative"}),
}


@pytest.mark.wide
@pytest.mark.parametrize("seed", SEEDS)
def test_the_way_of_posing_makes_no_difference(seed):
    plain = solved(seed)
    found = {name: solved(seed, *change) for name, change in CHANGES.items()}
    assert found == dict.fromkeys(CHANGES, pytest.approx(plain, rel=1e-6))


@pytest.mark.wide
@pytest.mark.parametrize("seed", SEEDS)
def test_a_stop_makes_no_difference(seed, tmp_path):
    way, path = replace(SI, cold=273.0), tmp_path / "case.toml"
    case = draw(seed, way)
    path.write_text(tomli_w.dumps(case))
    key, end = ("adapt.max_cycles", 60) if seed == 4 else ("time.end", case["time"]["end"])
    run(path, tmp_path / "run", QUIET | {key: 1 if seed == 4 else end / 2})
    found = answer(resume(tmp_path / "run", {key: end}), way)
    assert found == pytest.approx(answer(measure(final(case_of(case))), way), rel=1e-6)


@pytest.mark.wide
@pytest.mark.mpi(min_size=2)
@pytest.mark.parametrize("seed", SEEDS)
def test_the_number_of_ranks_makes_no_difference(seed):
    assert solved(seed) == pytest.approx(solved(seed, comm=MPI.COMM_SELF), rel=1e-6)
