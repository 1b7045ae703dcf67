"""Conditions that a user writes, on problems whose solutions are known."""

from dataclasses import dataclass

import firedrake as fd
import numpy as np
import pytest
from scipy.optimize import brentq

import adaptive_convection as ac
from support import slope

verify = pytest.mark.verify
FIXED = ac.Adaptation(indicator="none")
FLOW = {"temperature": ac.Temperature(method="none"), "time": ac.Time(steady=True), "adapt": FIXED}


@dataclass
class Loss(ac.ThermalCondition):
    power: int = 1

    def flux(self, T):
        return -3 * T**self.power


@dataclass
class Friction(ac.VelocityCondition):
    power: int = 1

    def traction(self, u):
        return -2 * u if self.power == 1 else -2 * fd.sqrt(fd.dot(u, u)) * u


class Outlet(ac.VelocityCondition):
    is_open = True


@dataclass
class Stressed(Outlet):
    stress: object

    def traction(self, x, y, normal):
        return fd.as_matrix(self.stress(x, y)) * normal


@pytest.mark.wide
@pytest.mark.parametrize(
    ("power", "method"),
    [
        pytest.param(4, "dg", marks=pytest.mark.mpi),
        pytest.param(1, "dg", marks=verify),
        pytest.param(4, "cg", marks=verify),
    ],
)
def test_conduction_to_a_side_that_loses_heat(power, method):
    top = brentq(lambda value: 1 - value - 3 * value**power, 0, 1, xtol=1e-14)
    model = ac.Model(
        temperature=ac.Temperature(method=method, boundary={"bottom": 1, "top": Loss(power)}),
        velocity=ac.Velocity(prescribed=[0, 0]),
        time=ac.Time(steady=True),
        adapt=FIXED,
    )
    row = ac.Simulation(model).run()
    assert (row["mean_temperature"], row["heat_flux_top"]) == pytest.approx(
        ((1 + top) / 2, 1 - top), rel=1e-8
    )
    assert row["estimate"] < 1e-7


@verify
def test_a_slab_cools_through_its_sides_at_the_rate_of_its_first_mode(figure):
    """k tan k = 3, and no side has a temperature. The flow is solved for, so fast paths are in play."""
    k = brentq(lambda k: k * np.tan(k) - 3, 0, 1.5, xtol=1e-14)
    exact = ac.Formula("exp(-k^2 * t) * cos(k * y)", k=k)
    errors = []
    for step in (0.02, 0.01):
        model = ac.Model(
            temperature=ac.Temperature(
                degree=3, initial=exact, exact=exact, flux={"top": "-3 * T"}
            ),
            time=ac.Time(end=0.4, step=step),
            adapt=FIXED,
        )
        errors.append(ac.Simulation(model).run()["l2_error"])
    figure(errors)
    assert errors[1] < 2e-4 and slope([1, 2], errors) > 1.9


@verify
def test_the_goal_sees_the_exchange():
    """T = 1 + a y + sin(5y) has its mean within the bar."""
    a = -(5 * np.cos(5) + 3 + 3 * np.sin(5)) / 4
    model = ac.Model(
        domain=ac.Box(cells=[2, 3]),
        physics=ac.Physics(heating="25 * sin(5 * y)"),
        temperature=ac.Temperature(degree=1, boundary={"bottom": 1, "top": Loss()}),
        velocity=ac.Velocity(prescribed=[0, 0]),
        time=ac.Time(steady=True),
        adapt=ac.Adaptation(indicator="goal", max_cells=150),
        estimator=ac.Estimation(goal="mean-temperature"),
    )
    row = ac.Simulation(model).run()
    error = 1 + a / 2 + (1 - np.cos(5)) / 5 - row["goal_value"]
    assert row["goal_error"] == pytest.approx(error, rel=0.1)
    assert abs(row["goal_error"] - error) < row["goal_bar"]


@pytest.mark.wide
@pytest.mark.parametrize(
    "power", [pytest.param(1, marks=pytest.mark.mpi), pytest.param(2, marks=verify)]
)
def test_shear_flow_over_a_floor_with_friction(power):
    """u = s + (1 − s) y, where the slip s balances the stress: 1 − s = 2 sⁿ."""
    slip = brentq(lambda s: 1 - s - 2 * s**power, 0, 1, xtol=1e-14)
    exact = [ac.Formula("s + (1 - s) * y", s=slip), 0]
    velocity = ac.Velocity(boundary={"all": exact, "bottom": Friction(power)}, exact=exact)
    row = ac.Simulation(ac.Model(velocity=velocity, **FLOW)).run()
    assert row["velocity_error"] < 1e-8 and row["estimate"] < 1e-6


@pytest.mark.wide
@pytest.mark.parametrize(
    ("cells", "solver"),
    [
        pytest.param(6, "auto", marks=pytest.mark.mpi),
        pytest.param(20, "auto", marks=verify),
        pytest.param(8, "iterative", marks=verify),
    ],
)
def test_a_channel_under_its_own_weight_with_both_ends_open(cells, solver):
    """u = y(1 − y), p = 7 − 2x + 1000 (1 − y). The ends fix the pressure, weight and all."""

    def stress(x, y):
        pressure = 7 - 2 * x + 1000 * (1 - y)
        return [[-pressure, 1 - 2 * y], [1 - 2 * y, -pressure]]

    sides = {"all": Stressed(stress), "top": "no-slip", "bottom": "no-slip"}
    model = ac.Model(
        domain=ac.Box(cells=[cells, cells]),
        physics=ac.Physics(density=100, gravity=10),
        velocity=ac.Velocity(boundary=sides, exact=["y * (1 - y)", 0]),
        solver=ac.Solver(stokes=solver),
        **FLOW,
    )
    simulation = ac.Simulation(model)
    assert simulation.run()["velocity_error"] < 1e-7
    gap = simulation.solution.expression("p - (7 - 2 * x + 1000 * (1 - y))")
    assert fd.assemble(gap**2 * fd.dx(degree=4)) ** 0.5 < 1e-5
    assert simulation.statistics()["estimate"] < 1e-5


@verify
def test_what_flows_in_leaves_by_the_outlet_with_its_composition():
    sides = {"left": ["6 * y * (1 - y)", 0], "right": Outlet(), "all": "no-slip"}
    model = ac.Model(
        velocity=ac.Velocity(boundary=sides),
        composition=ac.Composition(fields={"C": ac.CompositionField(initial=0, inflow=1)}),
        temperature=ac.Temperature(method="none"),
        time=ac.Time(end=0.3),
        adapt=ac.Adaptation(max_cells=400),
    )
    simulation = ac.Simulation(model)
    assert simulation.run()["composition_volume"] == pytest.approx(0.3, rel=1e-3)
    outlet = fd.ds(model.sides["right"])
    assert fd.assemble(simulation.fields["velocity"][0] * outlet) == pytest.approx(1, rel=1e-8)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"velocity": ac.Velocity(boundary={"left": Outlet(), "right": Outlet()})}, "move or turn"),
        (
            {"velocity": ac.Velocity(boundary={"top": Outlet()}), "domain": ac.Annulus()},
            "move or turn",
        ),
        ({"velocity": ac.Velocity(boundary={"top": Outlet()}, method="hdg")}, "no open sides"),
        (
            {"temperature": ac.Temperature(boundary={"top": Loss()}, method="tracers")},
            "depends on the temperature",
        ),
        (
            {"temperature": ac.Temperature(boundary={"top": Loss()}, flux={"top": 1})},
            "two conditions",
        ),
        (
            {
                "velocity": ac.Velocity(
                    boundary={"top": type("A", (Outlet,), {"traction": lambda _, v: v})()}
                )
            },
            "asks for the unknown 'v'",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_solved_is_refused(parts, message):
    with pytest.raises(ac.InputError, match=message):
        ac.Model(time=ac.Time(end=1), **parts)
