"""Melting by the law of Katz et al. (2003), and phase changes that differ by material."""

import numpy as np
import pytest
from scipy.optimize import brentq

import adaptive_convection as ac
from adaptive_convection.materials.melting import katz
from support import case_of, final, last_row, slope

mpi, wide, verify = pytest.mark.mpi, pytest.mark.wide, pytest.mark.verify
DEPTHS = {60: 1633.047, 40: 1597.663, 20: 1559.912, 0: 1521.387}  # km, and the temperature there
FRACTIONS = [0.034672, 0.105945, 0.185580, 0.269776]
SPEED = 1e-9

COLUMN = {
    "domain": {"size": [10e3, 100e3], "cells": [1, 40]},
    "physics": {
        "density": 3300,
        "gravity": 10,
        "expansivity": 3e-5,
        "adiabatic_heating": True,
        "heat_capacity": 3300 * 1250,
        "conductivity": 1e-6,
        "melting": {"model": "katz"},
    },
    "temperature": {"initial": "1662.577 - 1.5e-3 * y", "boundary": {"bottom": 1662.577}},
    "velocity": {"prescribed": [0, SPEED]},
    "time": {"steady": True},
    "adapt": {"indicator": "none"},
    "measure": {
        f"{name}{depth}": {"kind": "point", "of": of, "at": [4e3, 100e3 - 1e3 * depth]}
        for depth in DEPTHS
        for name, of in {"T": "T", "F": "melt_fraction"}.items()
    },
}
# Rock at rest at 1 GPa, which is heated for one unit of time and then cooled as much.
OVEN = {
    "domain": {"cells": [1, 1]},
    "physics": {
        "density": 3300,
        "heat_capacity": 3300 * 1250,
        "heating": "3300 * 6e5 * pi / 2 * sin(pi * t)",
        "melting": {"model": "katz", "pressure": 1e9},
    },
    "temperature": {"initial": 1450},
    "velocity": {"prescribed": [0, 0]},
    "time": {"end": 2},
    "adapt": {"indicator": "none"},
}


def fraction(gigapascals, celsius, clinopyroxene=0.15):
    law = katz(ac.Formula("T"), ac.Formula("p"), clinopyroxene)
    return law.at({"p": 1e9 * np.array(gigapascals), "T": np.array(celsius) + 273.15})


def test_the_fraction_has_the_known_values():
    points = [0, 1, 1, 2, 3, 3], [1200, 1300, 1450, 1400, 1500, 1700]
    first = [0.159090, 0.129292, 0.329988, 0.115150, 0.123715, 0.461153]
    second = [0.159090, 0.129292, 0.351431, 0.115150, 0.123715, 0.470940]
    assert fraction(*points) == pytest.approx(first, abs=1e-6)
    assert fraction(*points, 0.17) == pytest.approx(second, abs=1e-6)
    assert fraction([1, 1, 20], [1000, 2500, 2500]) == pytest.approx([0, 1, 0])


def test_the_default_pressure_is_the_weight_of_the_layers():
    density = "where(depth < 30e3, 2700, 3300) - 500 * melt_fraction"
    pressure = case_of(COLUMN, {"physics.density": density}).model.system.melt.pressure
    depths = np.array([0, 10e3, 30e3, 90e3])
    expected = 10 * (3300 * depths - 600 * depths.clip(max=30e3))
    assert pressure.at({"y": 100e3 - depths}) == pytest.approx(expected, abs=2e5)


@pytest.mark.parametrize(
    "changes",
    [
        pytest.param({}, marks=[wide, mpi]),
        pytest.param({"time": {"end": 2e14}}, marks=[wide, mpi]),
        pytest.param(
            {"time": {"end": 3e14}, "physics.melting.depletion": "spent"}, marks=[verify, mpi]
        ),
        pytest.param(
            {"time": {"end": 2e14}, "domain.cells": [1, 10], "adapt": {"max_cells": 200}},
            marks=verify,
        ),
    ],
)
def test_a_rising_column_cools_as_it_melts(changes, figure):
    row = final(COLUMN, changes).statistics()
    found = [row[f"F{depth}"] for depth in DEPTHS]
    figure(f"errors {np.divide(found, FRACTIONS) - 1}, {row['melt_volume'] / 9047.2e4 - 1:.1e}")
    assert [row[f"T{depth}"] for depth in DEPTHS] == pytest.approx([*DEPTHS.values()], abs=0.02)
    assert found == pytest.approx(FRACTIONS, rel=1e-3)
    assert row["melt_volume"] == pytest.approx(9047.2 * 10e3, rel=1e-3)
    assert row["melt_rate"] == pytest.approx(0.269776 * SPEED * 10e3, rel=2e-3)


@wide
def test_without_latent_heat_more_melts():
    row = final(COLUMN, {"physics.melting.entropy": 0}).statistics()
    assert row["melt_volume"] == pytest.approx(14473.8 * 10e3, rel=1e-3)


def hottest():
    """Return the temperature of the oven at its peak, from its balance of heat."""

    def heat(kelvins):
        path = np.linspace(1450, kelvins, 20001)
        latent = np.trapezoid(300 * path, fraction(1, path - 273.15))
        return 1250 * (kelvins - 1450) + latent - 6e5

    return brentq(heat, 1500, 2000)


@mpi
@pytest.mark.parametrize("depletion", [None, pytest.param("spent", marks=wide)])
def test_melt_that_has_left_gives_no_heat_back(depletion):
    overrides = {"physics.melting.depletion": depletion, "time.step": 0.01}
    simulation = ac.Simulation.from_case(case_of(OVEN, overrides))
    peak = hottest()
    most = fraction(1, peak - 273.15)
    assert simulation.run(until=1)["mean_temperature"] == pytest.approx(peak, abs=0.5)
    row = simulation.run()
    assert row["mean_temperature"] == pytest.approx(peak - 480 if depletion else 1450, abs=0.7)
    assert row["melt_produced"] == pytest.approx(most, rel=3e-3)
    assert row.get("spent_mean", most) == pytest.approx(most, rel=3e-3)


@wide
def test_latent_heat_is_of_second_order_in_time():
    counts = [20, 40, 80]
    rows = [final(OVEN, {"time": {"end": 1, "step": 1 / n}}).statistics() for n in counts]
    assert slope(counts, [abs(row["mean_temperature"] - hottest()) for row in rows]) > 1.8


@wide
def test_melting_at_great_depth_is_warned_of():
    overrides = {"physics.melting.pressure": 10e9, "temperature.initial": 2300, "time.end": 1e-3}
    with pytest.warns(UserWarning, match="rock melts at 10 GPa"):
        ac.Simulation.from_case(case_of(OVEN, overrides)).run()


@wide
@pytest.mark.mpi
def test_the_edge_of_a_fertile_rock_melts_nothing_as_it_moves():
    case = {
        "domain": {"size": [1e4, 1e4], "cells": [6, 3], "periodic": ["x"]},
        "physics": {"density": 3300, "gravity": 10, "heat_capacity": 3.3e6, "conductivity": 3},
        "velocity": {"prescribed": [1e-9, 0]},
        "composition": {"fields": {"crust": {"initial": "x < 5e3"}}},
        "temperature": {"initial": 1600},
        "time": {"end": 1e13},
        "adapt": {"indicator": "none"},
    }
    melting = {"model": "katz", "pressure": 1e9, "share": "1 - crust", "depletion": "spent"}
    row = final(case, {"physics.melting": melting}).statistics()
    assert row["melt_produced"] < 1e-6 * row["melt_volume"]
    assert row["mean_temperature"] == pytest.approx(1600, abs=1e-4)


@wide
def test_only_the_fertile_share_melts_or_changes_its_phase():
    phase = {"depth": 50e3, "width": 1e3, "density_jump": 100, "entropy": 0, "share": "crust"}
    overrides = {
        "composition.fields.crust.initial": 0.25,
        "physics.melting": {
            "model": "katz",
            "entropy": 0,
            "share": "1 - crust",
            "pressure": "33e3 * depth",
        },
        "physics.phases.eclogite": phase,
        "measure": {"changed": {"kind": "mean", "of": "eclogite"}},
    }
    row = final(COLUMN, overrides).statistics()
    assert row["changed"] == pytest.approx(0.25 / 2, rel=1e-4)
    assert row["melt_volume"] == pytest.approx(0.75 * 14473.8 * 10e3, rel=1e-3)


@verify
def test_half_of_the_rock_releases_half_of_a_phase_s_heat():
    full = final("latent-heat").statistics()["mean_temperature"]
    (name,) = case_of("latent-heat").model.physics.phases
    key = f"physics.phases.{name}"
    entropy = case_of("latent-heat").model.system.transitions[0].entropy.number
    shared = final("latent-heat", {f"{key}.share": 0.5, f"{key}.entropy": 2 * entropy})
    assert shared.statistics()["mean_temperature"] == pytest.approx(full, rel=1e-6)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"physics.melting.model": "kats"}, "did you mean 'katz'"),
        ({"physics.melting.depletion": "spent"}, "needs a time.end above 0"),
        ({"physics.melting.depletion": "T"}, "already in use"),
        ({"physics.melting.share": "1 - melt_fraction"}, "cannot use 'melt_fraction'"),
        ({"physics.melting.initial_depletion": 0.1}, "needs the name of a field"),
        ({"physics.density": None}, "needs physics.density"),
        ({"physics.melting": None}, "unknown name 'melt_fraction'"),
    ],
)
def test_bad_settings_are_refused(overrides, message):
    with pytest.raises(ac.InputError, match=message):
        case_of(COLUMN, overrides)


FLASH = {
    "physics.heating": 0,
    "physics.melting.entropy": 0,
    "physics.melting.depletion": "depletion",
    "physics.melting.temperature": "T + 42 * exp(-((t - 0.537) / 0.002)^2)",
}


@wide
@mpi
def test_a_step_ends_on_the_peak_that_the_depletion_remembers():
    exact = ((1492 - 1486.65) / (1824.95 - 1486.65)) ** 1.5
    assert last_row(OVEN, FLASH)["depletion_mean"] == pytest.approx(exact, rel=1e-8)


@wide
def test_stated_steps_that_miss_that_peak_are_warned_of():
    wider = {"physics.melting.temperature": "T + 42 * exp(-((t - 0.537) / 0.2)^2)"}
    with pytest.warns(UserWarning, match="does not end on the peak of the data at t = 0.537"):
        ac.Simulation.from_case(case_of(OVEN, FLASH | wider | {"time.step": 0.05})).run()
