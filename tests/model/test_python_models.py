"""Python can say what a case file can, and more; and its mistakes are named as clearly."""

import math
import tomllib

import firedrake as fd
import numpy as np
import pytest
from mpi4py import MPI

import adaptive_convection as ac
from adaptive_convection.adapt.plan import Plan
from adaptive_convection.cases.loading import builtin_cases, load_case
from adaptive_convection.formulas.coefficients import position_variables
from support import QUIET, SMALL_PLUME, command, statistics

verify = pytest.mark.verify
ONCE = {"temperature": ac.Temperature(method="none"), "time": ac.Time(steady=True)}
ONCE |= {"adapt": ac.Adaptation(indicator="none")}
MINE = """
from dataclasses import dataclass
import firedrake as fd
import adaptive_convection as ac

@dataclass
class Syrup(ac.Material):
    viscosity: float = 1.0

class Mean(ac.Measure):
    def __init__(self, factor=1.0):
        self.factor = factor
    def evaluate(self, solution):
        return {"heat": self.factor * fd.assemble(solution.fields["temperature"] * fd.dx)}

class Warm(ac.ThermalCondition):
    temperature = 1

class Stuck(ac.VelocityCondition):
    velocity = [0, 0]
"""


@pytest.mark.parametrize("name", builtin_cases())
def test_each_builtin_case_can_be_built_from_objects(name):
    case = load_case(name)
    parts = case.model.given.tables()
    for key, part in parts.items():
        if hasattr(part, "given"):
            assert type(part).__name__ in ac.__all__
            parts[key] = type(part)(**{k: v for k, v in part.given().items() if k != "shape"})
    assert Plan(ac.Model(**parts)).fingerprints == case.plan.fingerprints


@pytest.mark.parametrize(
    ("function", "text"),
    [
        (lambda T, y: fd.exp(-3 * T + y) / (1 + T**2), "exp(-3 * T + y) / (1 + T^2)"),
        (
            lambda x, y: fd.conditional(fd.And(x > 0.3, fd.Not(y >= 0.6)), 2, x),
            "where(x > 0.3 and y < 0.6, 2, x)",
        ),
        (
            lambda x, y: fd.max_value(abs(x - y), fd.erf(x)) * fd.sign(y - 0.5),
            "max(abs(x - y), erf(x)) * sign(y - 0.5)",
        ),
        (
            lambda x, y: fd.atan2(y, x) + fd.ln(x) * fd.tanh(fd.sqrt(y)),
            "atan2(y, x) + log(x) * tanh(sqrt(y))",
        ),
        (lambda y: y < 0.4, "y < 0.4"),
        (
            lambda x, scale=3: sum(fd.sin(n * x) for n in range(200)) * scale,
            "3 * sin(100 * x) * sin(99.5 * x) / sin(x / 2)",
        ),
        (lambda x: fd.Constant([1, 2])[1] * x + fd.Constant(3), "2 * x + 3"),
    ],
)
def test_a_function_has_the_values_of_its_formula(function, text):
    values = position_variables(np.random.default_rng(0).random((50, 2))) | {
        "T": np.linspace(0, 1, 50)
    }
    ours, theirs = (ac.Physics(viscosity=each).viscosity.at(values) for each in (function, text))
    assert ours == pytest.approx(theirs, rel=1e-9)


@pytest.mark.wide
@pytest.mark.mpi
def test_a_constant_can_change_during_a_run():
    """Stokes flow is linear in 1/viscosity, and in the speed of a lid."""
    viscosity, speed = fd.Constant(1.0), fd.Constant(0.0)
    model = ac.Model(
        physics=ac.Physics(viscosity=viscosity, force=lambda x: [0, x]),
        velocity=ac.Velocity(boundary={"top": lambda x: [speed * x * (1 - x), 0]}),
        **ONCE | {"time": ac.Time(end=3, step=1)},
    )
    simulation = ac.Simulation(model)
    first = simulation.statistics()["vrms"]
    viscosity.assign(4.0)
    assert simulation.run(until=1)["vrms"] == pytest.approx(first / 4, rel=1e-7)
    speed.assign(1e6)
    lid = simulation.run(until=2)["vrms"]
    speed.assign(2e6)
    assert simulation.run()["vrms"] == pytest.approx(2 * lid, rel=1e-6)


@pytest.mark.wide
@pytest.mark.mpi
def test_a_numpy_function_follows_the_time():
    """T = t²/2 + 1 under a heating of t, which two steps of BDF2 get nearly right."""
    model = ac.Model(
        physics=ac.Physics(heating=ac.Formula("k * h", k=0.5, h=ac.Tabulated(lambda t: 2 * t))),
        temperature=ac.Temperature(initial=ac.Tabulated(lambda x: np.ones_like(x))),
        velocity=ac.Velocity(prescribed=[ac.Tabulated(lambda t: t), 0]),
        time=ac.Time(end=1, step=0.02),
        adapt=ac.Adaptation(indicator="none"),
    )
    row = ac.Simulation(model).run()
    assert (row["mean_temperature"], row["vrms"]) == pytest.approx((1.5, 1), rel=1e-3)


class Wedge(ac.Geometry):
    """A quarter of a ring, from a square."""

    is_radial = True

    def mesh(self):
        return [(1, 0), (2, 0), (2, 1), (1, 1), (1.5, 0.5)], [
            (0, 1, 4),
            (1, 2, 4),
            (2, 3, 4),
            (3, 0, 4),
        ]

    def sides(self, x, y):
        return {"bottom": x == 1, "top": x == 2, "cut": (y == 0) | (y == 1)}

    def place(self, points):
        angle = np.pi / 2 * points[..., 1]
        return points[..., :1] * np.stack([np.cos(angle), np.sin(angle)], axis=-1)


@pytest.mark.wide
@pytest.mark.mpi
def test_a_users_geometry_takes_its_true_shape():
    model = ac.Model(
        domain=Wedge(),
        temperature=ac.Temperature(boundary={"bottom": 1, "top": 0}),
        velocity=ac.Velocity(prescribed=[0, 0]),
        time=ac.Time(steady=True),
        adapt=ac.Adaptation(indicator="uniform", max_cells=1100, min_level=4),
    )
    simulation = ac.Simulation(model)
    row = simulation.run()
    assert row["heat_flux_top"] == pytest.approx(1 / (2 * np.log(2)), rel=3e-3)
    assert row["nusselt_top"] == pytest.approx(1, rel=3e-3)
    assert not simulation.estimate().is_bound


class Folded(Wedge):
    """The map leaves the first vertices where they are, and turns over some cells between them."""

    is_radial = False

    def place(self, points):
        return points + 0.3 * np.sin(2 * np.pi * points[..., :1]) * [1, 0]


@pytest.mark.mpi
def test_a_map_that_folds_refined_cells_ends_the_run():
    model = ac.Model(
        domain=Folded(),
        temperature=ac.Temperature(boundary={"bottom": 1, "top": 0}),
        velocity=ac.Velocity(prescribed=[0, 0]),
        time=ac.Time(steady=True),
        adapt=ac.Adaptation(indicator="uniform", max_cells=1100),
    )
    with pytest.raises(ac.RunError, match="folds the cell near"):
        ac.Simulation(model).run()


class Shear(ac.Indicator):
    """It sees the flow and a composition, and looks only to the left."""

    def estimate(self, solution):
        value = solution.expression("(strain_rate * (1 + C))^2 * (x < 0.25)")
        cells = fd.FunctionSpace(solution.mesh, "DG", 0)
        return fd.Function(cells).interpolate(fd.CellVolume(solution.mesh) ** 2 * value)


@pytest.mark.wide
def test_a_users_indicator_sees_every_field():
    changes = {
        "adapt.indicator": Shear(),
        "composition.fields.C.initial": 0,
        "adapt.max_cells": 600,
    }
    simulation = ac.Simulation.from_case("plume", changes)
    grid = simulation.solution.grid
    is_left = grid.forest.points[grid.forest.cells].mean(axis=1)[:, 0] < 0.25
    assert is_left.sum() > 0.6 * len(grid) > 300


@pytest.mark.wide
def test_a_case_file_names_a_users_classes_and_resumes(tmp_path):
    """Twice the viscosity and twice the buoyancy are the same flow."""
    (tmp_path / "extras.py").write_text(MINE)
    (tmp_path / "own.toml").write_text(builtin_cases()["plume"].read_text())
    short = SMALL_PLUME | QUIET | {"time.end": 2e-5}
    own = short | {
        "constants.k": 2,
        "physics.rayleigh": "k * 1e6",
        "measure.my.kind": "extras:Mean",
    }
    own |= {
        "physics.material.kind": "extras:Syrup",
        "physics.material.viscosity": "k",
        "measure.my.factor": "k + 1",
    }
    own |= {"temperature.boundary.bottom": "extras:Warm", "velocity.boundary.top": "extras:Stuck"}
    ac.run(tmp_path / "own.toml", tmp_path / "own", own)
    result = command("resume", tmp_path / "own", overrides={"time.end": 4e-5})
    assert result.returncode == 0 and "warning" not in result.stderr, result.stderr
    ac.run(
        "plume", tmp_path / "plain", short | {"time.end": 4e-5, "velocity.boundary.top": "no-slip"}
    )
    rows, plain = statistics(tmp_path / "own"), statistics(tmp_path / "plain")
    assert rows["vrms"] == pytest.approx(plain["vrms"], rel=1e-6)
    assert rows["my_heat"] == pytest.approx(3 * rows["mean_temperature"])
    saved = tomllib.loads((tmp_path / "own" / "case.toml").read_text())
    assert saved["physics"]["material"] == {"kind": "extras:Syrup", "viscosity": "k"}


def made(base, **parts):
    return type("Mine", (base,), parts)()


def model(**parts):
    return Plan(ac.Model(**{"time": ac.Time(end=1)} | parts))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: ac.Physics(raleigh=1), "Physics.raleigh: unknown key; did you mean 'rayleigh'"),
        (lambda: ac.Physics(rayleigh=fd.Constant(1)), "rayleigh: must be a number"),
        (lambda: ac.Physics(viscosity="exp(T"), "Physics.viscosity: cannot read"),
        (lambda: ac.Physics(viscosity=lambda T: math.exp(T)), "must build UFL"),
        (lambda: ac.Physics(viscosity=lambda T: np.exp(T)), "Tabulated"),
        (lambda: ac.Physics(viscosity=lambda y: 1 if y < 0.5 else 2), "conditional"),
        (lambda: ac.Physics(viscosity=lambda T: None), "must build UFL"),
        (lambda: ac.Physics(viscosity=lambda *all: 1), "name each variable"),
        (lambda: ac.Physics(viscosity=lambda T=0: T), "cannot have a default"),
        (lambda: ac.Physics(viscosity=lambda x: [x, x]), "must be a scalar"),
        (lambda: ac.Physics(reaction=lambda T: T), "unknown name 'T'"),
        (
            lambda: ac.Temperature(initial=fd.SpatialCoordinate(fd.UnitSquareMesh(1, 1))[0]),
            "mesh changes",
        ),
        (lambda: ac.Tabulated(lambda T: T), "takes only x, y, z, r and t"),
        (lambda: ac.Temperature(initial=made(ac.Coefficient)), "must define ufl"),
        (
            lambda: model(physics=ac.Physics(viscosity=lambda temperature: temperature)),
            "'temperature' is no variable",
        ),
        (lambda: model(physics=ac.Physics(viscosity=lambda x: x - 0.5)), "must be positive"),
        (lambda: model(physics={"rayleigh": 1}), "physics: must be a Physics"),
        (lambda: model(adapt=ac.Adaptation(indicator="kely")), "did you mean 'kelly'"),
        (lambda: model(adapt=ac.Adaptation(indicator=ac.Indicator())), "must define estimate"),
        (lambda: model(adapt=ac.Adaptation(indicator=3)), "must be a name or"),
        (lambda: model(measure={"a,b": made(ac.Measure)}), "must be letters"),
        (lambda: model(measure={"a": {"kind": "peak"}}), "measure.a: unknown choice 'peak'"),
        (lambda: model().model.given.changed({"adpat.every": 1}), "did you mean 'adapt'"),
        (lambda: ac.Physics(material=made(ac.Material, viscocity=2)), "did you mean 'viscosity'"),
        (lambda: ac.Physics(material=made(ac.Material)), "gives none of"),
        (lambda: ac.Physics(material=made(ac.Material, viscosity=2), viscosity=1), "already sets"),
        (
            lambda: ac.Physics(material=made(ac.Material, conductivity=lambda _, p: p)),
            "unknown name 'p'",
        ),
        (
            lambda: ac.Temperature(boundary={"top": made(ac.ThermalCondition)}),
            "either temperature or flux",
        ),
        (lambda: ac.Temperature(boundary={"top": made(ac.VelocityCondition)}), "must be a number"),
        (
            lambda: ac.Velocity(boundary={"top": made(ac.VelocityCondition, tracton=1)}),
            "did you mean 'traction'",
        ),
        (lambda: ac.Velocity(boundary={"top": made(ac.VelocityCondition)}), "gives none of"),
        (lambda: model(domain=made(Wedge, sides=lambda _, x, y: {"top": x == 2})), "is on 0 sides"),
        (lambda: model(domain=made(ac.Geometry)), "must define mesh"),
        (lambda: ac.Schedule(), "needs steps, interval or new_mesh"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_mistake_is_named_in_one_line(build, message):
    with pytest.raises(ac.InputError, match=message) as caught:
        build()
    assert "\n" not in str(caught.value)


def test_changing_a_model_keeps_its_shape():
    ring = model(domain=ac.Annulus(radii=[1, 2])).model.given
    assert ring.changed({"domain.cells": [2, 16]}).domain == ac.Annulus(radii=[1, 2], cells=[2, 16])
    assert isinstance(load_case("plume", {"domain": ac.Shell()}).model.domain, ac.Shell)


@pytest.mark.mpi
def test_a_faulty_measure_is_named():
    def statistics_with(name, evaluate):
        changes = {
            "adapt": {"indicator": "none"},
            f"measure.{name}": made(ac.Measure, evaluate=evaluate),
        }
        return ac.Simulation.from_case("plume", changes).statistics()

    with pytest.raises(ac.InputError, match="'vrms' is taken"):
        statistics_with("vrms", lambda *_: 1)
    with pytest.raises(ac.RunError, match="must return numbers"):
        statistics_with("peak", lambda *_: None)
    if MPI.COMM_WORLD.size > 1:
        with pytest.raises(ac.RunError, match="ranks disagree"):
            statistics_with("peak", lambda _, s: s.mesh.coordinates.dat.data_ro.sum())
