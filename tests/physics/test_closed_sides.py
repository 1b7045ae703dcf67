"""A temperature that holds unless the flow leaves, on curved sides."""

import numpy as np
import pytest

import adaptive_convection as ac


def ring(velocity, kind="inflow"):
    return ac.Model(
        domain=ac.Annulus(radii=[1, 2], cells=[2, 16]),
        physics=ac.Physics(rayleigh=1e3),
        temperature=ac.Temperature(initial="0.5 + 0.1 * x", **{kind: {"bottom": 1, "top": 0}}),
        velocity=velocity,
        time=ac.Time(end=0.01, step=2e-3),
        adapt=ac.Adaptation(indicator="none"),
    )


@pytest.mark.parametrize(
    ("velocity", "lifted"),
    [
        (ac.Velocity(), []),
        (ac.Velocity(boundary={"top": ["-y * sin(t)", "x * sin(t)"], "bottom": "no-slip"}), []),
        (ac.Velocity(prescribed=["x / r^2", "y / r^2"]), ["top"]),
        (ac.Velocity(prescribed=["t", 0]), ["bottom", "top"]),
    ],
)
def test_only_a_side_that_the_flow_leaves_by_can_lose_its_temperature(velocity, lifted):
    system = ring(velocity).system
    assert sorted(map(system.domain.name_of, system.boundaries.inflows)) == lifted


@pytest.mark.wide
@pytest.mark.mpi
@pytest.mark.filterwarnings("ignore")
def test_a_curved_wall_conducts_as_one_with_a_fixed_temperature():
    fluxes = []
    for kind in ("inflow", "boundary"):
        simulation = ac.Simulation(ring(ac.Velocity(), kind))
        simulation.run()
        fluxes.append(simulation.statistics()["heat_flux_top"])
    assert fluxes[0] == pytest.approx(fluxes[1])
    assert fluxes[0] == pytest.approx(0.5 / np.sqrt(np.pi * 0.01), rel=0.25)
