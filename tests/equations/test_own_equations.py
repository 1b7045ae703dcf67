"""An equation of a user's own is solved, adapted, resumed and judged like a built-in one."""

import dataclasses
import math
import runpy
import textwrap
from typing import ClassVar

import firedrake as fd
import numpy as np
import pytest

import adaptive_convection as ac
import estimators
from adaptive_convection.equations.flow import terms
from adaptive_convection.equations.flow.multigrid.solver import MultigridSolver
from adaptive_convection.equations.flow.problem import StokesProblem
from adaptive_convection.solvers.dissection.solver import DissectionSolver
from estimators.residual import StressLaw
from support import ROOT, command, python, rms, slope, summary

wide = pytest.mark.wide


class Given(ac.Equation):
    """Each unknown is carried by the flow, and changes at the rate of the formula of its name."""

    def __init__(self, unknowns, formulas, features=()):
        self.unknowns = unknowns
        self.formulas = formulas
        self.declared = set(features)

    def features(self):
        return self.declared

    def on(self, site):
        return Carried(self, site)


class Carried(ac.Part):
    def residual(self, state, tests):
        terms = [
            (self.rate(n) - self.formula(n)) * tests[n] * fd.dx + self.transport(n) for n in state
        ]
        return sum(terms)


def model_of(unknowns, formulas, features=(), **tables):
    usual = {
        "domain": ac.Box(cells=[4, 4]),
        "velocity": ac.Velocity(prescribed=[0, 0]),
        "time": ac.Time(end=1),
        "adapt": ac.Adaptation(indicator="none"),
    }
    return ac.Model(equation={"own": Given(unknowns, formulas, features)}, **(usual | tables))


@pytest.mark.mpi
@wide
def test_a_field_and_the_temperature_drive_each_other_at_second_order():
    """With T′ = a and a′ = −T, the two turn in a circle."""
    model = model_of({"a": ac.Unknown(initial=1)}, {"a": "-T"}, physics=ac.Physics(heating="a"))
    counts = [20, 40, 80]
    rows = [ac.Simulation(model.changed({"time.step": 1 / n})).run() for n in counts]
    errors = [
        math.hypot(r["a_mean"] - math.cos(1), r["mean_temperature"] - math.sin(1)) for r in rows
    ]
    assert slope(counts, errors) == pytest.approx(2, abs=0.1)

    row = ac.Simulation(model.changed({"estimator.error_bars": True})).run()
    assert abs(row["a_mean_best"] - math.cos(1)) <= row["a_mean_bar"] < 1e-3


@wide
def test_two_unknowns_of_far_different_sizes_enter_with_the_flow():
    unknowns = {
        "age": ac.Unknown(initial=0, inflow=0),
        "tiny": ac.Unknown(initial=1e-12, inflow=1e-12),
    }
    model = model_of(
        unknowns,
        {"age": "1e9", "tiny": "-1e12 * tiny^2"},
        domain=ac.Box(cells=[8, 2]),
        velocity=ac.Velocity(prescribed=[1, 0]),
        temperature=ac.Temperature(method="none"),
        time=ac.Time(end=4, step=0.1),
    )
    simulation = ac.Simulation(model)
    simulation.run()
    assert rms(simulation.solution, "age / 1e9 - x") < 1e-5
    assert rms(simulation.solution, "1e12 * tiny - 1 / (1 + x)") < 1e-4

    closed = model.changed({"equation.own.unknowns.age.inflow": None})
    with pytest.raises(ac.InputError, match="'age' needs an inflow"):
        ac.Simulation(closed)


@pytest.mark.verify
def test_the_demo_adapts_resumes_on_other_ranks_and_has_bars_that_hold(tmp_path, figure):
    model = runpy.run_path(ROOT / "demos" / "grain_size.py")["model"]
    simulation = ac.Simulation(model)
    simulation.run(until=0.015)
    simulation.save(tmp_path / "half.h5")
    row = simulation.run()
    assert len({each["cells"] for each in simulation.history}) > 1
    assert row["d_min"] < 0.9 and row["d_max"] > 1.1

    script = (
        f"import runpy; demo = runpy.run_path({str(ROOT / 'demos' / 'grain_size.py')!r})\n"
        "row = demo['ac'].Simulation.load('half.h5', demo['model']).run()\n"
        "demo['PETSc'].Sys.Print(row['d_mean'], row['vrms'], row['d_mean_bar'])"
    )
    result = python("-c", script, ranks=2, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    found = [float(word) for word in result.stdout.split()]
    assert found == pytest.approx(
        [row["d_mean"], row["vrms"], row["d_mean_bar"]], rel=1e-5, abs=1e-8
    )

    # A composition with the same source has other steps, another transport and no Newton's method.
    source = "20 * exp(2 * (T - 1)) / d - 0.3 * strain_rate * d^2"
    changes = {"equation": None, "estimator": None, "adapt.max_cells": 1200}
    changes["composition.fields.d"] = {"initial": 1, "source": source}
    other = ac.Simulation(model.changed(changes)).run()
    for name, value in ("d_mean", other["composition_volume"]), ("vrms", other["vrms"]):
        figure(f"{name} {row[f'{name}_best']:.6f} ± {row[f'{name}_bar']:.1e} against {value:.6f}")
        assert abs(row[f"{name}_best"] - value) <= row[f"{name}_bar"]


@wide
def test_a_case_file_names_an_equation_and_a_changed_argument_takes_effect(tmp_path):
    module = """
        import firedrake as fd
        import adaptive_convection as ac

        class Linear(ac.Part):
            def residual(self, state, tests):
                return (self.rate("a") - self.formula("pace")) * tests["a"] * fd.dx

        class Growth(ac.Equation):
            def __init__(self, pace):
                self.unknowns = {"a": ac.Unknown(initial=0)}
                self.formulas = {"pace": pace}

            def on(self, site):
                return Linear(self, site)
    """
    case = """
        constants.k = 2
        velocity.prescribed = [0, 0]
        physics.heating = "a"
        equation.growth = { kind = "mine:Growth", pace = "k * (t < 10)" }
        time.end = 1
        adapt.indicator = "none"
    """
    (tmp_path / "mine.py").write_text(textwrap.dedent(module))
    (tmp_path / "case.toml").write_text(textwrap.dedent(case))
    result = command("run", "case.toml", "-o", "out", cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    result = command("resume", "out", overrides={"constants.k": 4, "time.end": 2}, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    row = summary(tmp_path / "out")
    assert [row["a_mean"], row["mean_temperature"]] == pytest.approx([6, 5], rel=1e-4)


def conducting(features, **tables):
    heat = ac.Temperature(initial="1 - y", boundary={"bottom": 1, "top": 0})
    return model_of({"a": ac.Unknown(initial=1)}, {"a": 0}, features, temperature=heat, **tables)


@wide
@pytest.mark.parametrize("features", [(), ("melt",)], ids=["declared", "undeclared"])
def test_a_term_that_nobody_has_declared_has_no_bound_and_no_fast_path(features):
    is_known = not features
    flowing = {"velocity": ac.Velocity(), "physics": ac.Physics(rayleigh=100)}
    simulation = ac.Simulation(conducting(features, **flowing))
    solution = simulation.solution
    assert (solution.energy._blocks is not None) == is_known
    assert isinstance(solution.flow.solver, DissectionSolver) == is_known
    stokes, velocity, pressure = solution.stokes()
    assert estimators.StokesResidual(stokes).estimate(velocity, pressure).is_bound == is_known

    iterative = ac.Simulation(conducting(features, solver=ac.Solver(stokes="iterative"), **flowing))
    assert isinstance(iterative.solution.flow.solver, MultigridSolver) == is_known

    steady = ac.Simulation(conducting(features, time=ac.Time(steady=True)))
    assert not steady.estimate().is_bound  # which covers no equation of a user's
    for kind in (estimators.Residual, estimators.Robust, estimators.Equilibrated):
        estimate = kind(steady.solution.problem).estimate(steady.fields["temperature"])
        assert estimate.is_bound == is_known, estimate.remark


@pytest.mark.parametrize(
    "changes",
    [
        {"estimator.error_bars": True},
        {"estimator.bound": True},
        {"temperature.method": "cg"},
        {"velocity": {"method": "hdg"}},
    ],
    ids=str,
)
def test_a_term_that_nobody_has_declared_is_refused_by_all_but_the_general_methods(changes):
    with pytest.raises(ac.InputError, match=r"melt|an equation of your own"):
        conducting(["melt"]).changed(changes)


@wide
def test_another_stress_law_reaches_the_solver_the_heating_and_the_estimator(monkeypatch):
    """A stress of three times the usual one is a viscosity of 3."""

    class Stiffer(StressLaw):
        def response(self, gradient):
            return 3 * super().response(gradient)

    def row_of(viscosity):
        physics = ac.Physics(force=["y", 0], viscosity=viscosity, shear_heating=True)
        fixed = {"adapt": ac.Adaptation(indicator="none"), "solver": ac.Solver(stokes="iterative")}
        simulation = ac.Simulation(ac.Model(physics=physics, time=ac.Time(end=0), **fixed))
        stokes, velocity, pressure = simulation.solution.stokes()
        return simulation.statistics(), estimators.StokesResidual(stokes).estimate(
            velocity, pressure
        )

    usual, estimate = row_of(3)
    monkeypatch.setattr(terms, "StokesProblem", lambda **data: StokesProblem(law=Stiffer, **data))
    row, other = row_of(1)
    assert [row["vrms"], row["dissipation"]] == pytest.approx(
        [usual["vrms"], usual["dissipation"]], rel=1e-5
    )
    kinks = [np.sum(each.terms["traction_jump"].dat.data_ro) for each in (other, estimate)]
    assert kinks[0] == pytest.approx(3 * kinks[1], rel=1e-2)  # each is over its own viscosity
    assert estimate.is_bound and not other.is_bound


def test_a_new_field_of_the_stokes_problem_is_a_term():
    @dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
    class Richer(StokesProblem):
        inertia: float = 0.0

    data = {"viscosity": lambda *_: 1, "force": fd.as_vector([0, 1]), "walls": {}}
    assert Richer(inertia=1.0, **data).terms() - Richer(**data).terms() == {"inertia"}


class Lazy(ac.Equation):
    unknowns: ClassVar = {"a": ac.Unknown(initial=0)}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ac.Model(equation={"e1": Lazy()}, time=ac.Time(end=1)), r"must define on\(site\)"),
        (lambda: model_of({}, {}), "has no unknowns"),
        (lambda: model_of({"T": ac.Unknown(initial=0)}, {}), "already in use"),
        (lambda: model_of({"a": ac.Unknown(initial=0)}, {"a": "b"}), "'b' is no variable"),
        (lambda: model_of({"a": ac.Unknown(initial=0)}, {"a": "p"}), "this flow has no pressure"),
    ],
)
def test_what_is_refused(make, message):
    with pytest.raises(ac.InputError, match=message):
        make()


@wide
def test_a_source_in_a_layer_that_the_mesh_misses_is_warned_of_and_leaves_no_bar():
    estimator = ac.Estimation(error_bars=True)
    model = model_of({"d": ac.Unknown(initial=0)}, {"d": "0.6 < y < 0.601"}, estimator=estimator)
    with pytest.warns(UserWarning, match=r"equation\.own\.d varies between the nodes"):
        assert np.isnan(ac.Simulation(model).run()["d_mean_bar"])


@wide
def test_a_field_that_grows_again_from_nothing_is_warned_of():
    model = model_of({"d": ac.Unknown(initial=1)}, {"d": "120 * (t - 0.5) * d"})
    with pytest.warns(UserWarning, match="'d' has grown again from less than the time steps can"):
        ac.Simulation(model).run()
