"""A simulation in Python: stepping it, reading it, changing it, watching it and saving it."""

import dataclasses
import signal
import warnings

import firedrake as fd
import numpy as np
import pytest
from mpi4py import MPI

import adaptive_convection as ac
from support import QUIET, SMALL_PLUME, columns, statistics

verify = pytest.mark.verify
FIXED = {"time.end": 6e-5, "time.step": 1e-5, "adapt": {"indicator": "none"}}
BLOB = "exp(-((x - 0.3)^2 + (y - 0.4)^2) / 0.03)"
NAMES = ("cells", "vrms", "nusselt_bottom", "mean_temperature", "estimate")


def plume(overrides=SMALL_PLUME):
    return ac.Simulation.from_case("plume", overrides)


def numbers(row):
    return {
        name: value for name, value in row.items() if not name.endswith(("seconds", "iterations"))
    }


@pytest.fixture
def shared(tmp_path, monkeypatch):
    """A working folder that is the same on all ranks."""
    folder = MPI.COMM_WORLD.bcast(tmp_path)
    monkeypatch.chdir(folder)
    return folder


@pytest.mark.wide
@pytest.mark.mpi
def test_stepping_by_hand_gives_the_rows_of_a_run_and_no_files(shared):
    simulation = plume()
    rows = [simulation.statistics()]
    while simulation.step():
        rows.append(simulation.statistics())
    assert rows == simulation.history and simulation.time == SMALL_PLUME["time.end"]
    assert not MPI.COMM_WORLD.allreduce(len(list(shared.iterdir())))
    with pytest.warns(UserWarning, match="has ended"):
        assert not simulation.step()

    ac.run("plume", "out", SMALL_PLUME | QUIET)
    table = statistics(shared / "out")
    assert list(table) == list(rows[0])
    for name, values in numbers(columns(rows)).items():
        assert values == pytest.approx(table[name], rel=1e-9, abs=1e-12)


@pytest.mark.wide
def test_asking_twice_counts_no_step_twice():
    def space_time_error(asks):
        simulation = ac.Simulation.from_case("plume", FIXED | {
            "time.scheme": "backward-euler", "estimator.bound": True, "temperature.exact": 0,
            "time.end": 2e-5, "estimator.alpha": 0,
        })  # fmt: skip
        while simulation.step():
            for _ in range(asks):
                simulation.state.diagnostics.errors()
                simulation.statistics()
        return simulation.history

    rows = space_time_error(2)
    assert numbers(rows[-1]) == pytest.approx(numbers(space_time_error(0)[-1]), rel=1e-9, abs=1e-12)
    integral = np.trapezoid([row["error"] ** 2 for row in rows], [row["time"] for row in rows])
    peak = max(row["l2_error"] for row in rows) ** 2
    assert rows[-1]["space_time_error"] ** 2 == pytest.approx(peak + integral, rel=0.05)


@pytest.mark.wide
@pytest.mark.mpi
def test_the_fields_follow_the_simulation_on_one_mesh():
    simulation = plume()
    velocity, mesh = simulation.fields["velocity"], simulation.mesh
    simulation.step()
    assert fd.norm(velocity) == pytest.approx(simulation.statistics()["vrms"], rel=1e-10)
    top = fd.ds(simulation.solution.sides["top"])
    pressure = simulation.fields["pressure"]
    assert abs(fd.assemble(pressure * top)) < 1e-9 * fd.norm(pressure)
    row = simulation.run()
    assert simulation.mesh is not mesh
    assert fd.assemble(simulation.fields["temperature"] * fd.dx) == pytest.approx(
        row["mean_temperature"]
    )
    with pytest.raises(KeyError, match="did you mean 'temperature'"):
        simulation.fields["temprature"]


@pytest.mark.wide
@pytest.mark.parametrize(
    ("name", "value", "changes"),
    [
        pytest.param("temperature", BLOB, {}, marks=pytest.mark.mpi, id="dg"),
        pytest.param("temperature", BLOB, {"temperature.method": "cg"}, marks=verify, id="cg"),
        *(
            pytest.param(
                "C",
                "y < 0.3",
                {"composition.method": method},
                marks=verify,
                id=f"{method}-composition",
            )
            for method in ("dg", "vof")
        ),
    ],
)
def test_after_set_it_goes_on_as_if_it_had_started_so(name, value, changes):
    """The plume does not depend on the time, so two steps later the same start gives the same run."""
    changes = FIXED | changes
    if name == "C":
        changes |= {"composition.fields.C": {"initial": "x < 0.2", "rayleigh": 1e5}}
    late = plume(changes)
    initial = late.model.temperature.initial
    late.run(until=2e-5)
    late.set("temperature", initial)
    late.set(name, value)
    key = "temperature.initial" if name == "temperature" else "composition.fields.C.initial"
    fresh = plume(changes | {key: value})
    for _ in range(3):
        for column in ("vrms", "mean_temperature", "nusselt_bottom"):
            assert late.statistics()[column] == pytest.approx(fresh.statistics()[column], rel=1e-7)
        late.step(), fresh.step()


@pytest.mark.wide
def test_set_takes_ufl_of_the_field_itself():
    simulation = plume()
    simulation.step()
    before = simulation.statistics()
    simulation.set("temperature", 2 * simulation.fields["temperature"])
    after = simulation.statistics()
    assert [after[n] / before[n] for n in ("vrms", "mean_temperature")] == pytest.approx(
        [2, 2], rel=1e-6
    )
    assert after["estimate_step"] == 1 and len(simulation.history) == 2


@pytest.mark.wide
def test_a_guess_selects_the_steady_pattern():
    simulation = ac.Simulation.from_case("blankenbach-1a", {"adapt.max_cells": 200})
    assert simulation.run()["nusselt_top"] == pytest.approx(4.884409, rel=2e-3)

    def rising():
        return fd.assemble(simulation.solution.expression("uy * (x - 0.5)") * fd.dx(degree=4))

    before = rising()
    simulation.set("temperature", "1 - y - 0.05 * cos(pi * x) * sin(pi * y)")
    assert simulation.run()["nusselt_top"] == pytest.approx(4.884409, rel=2e-3)
    assert rising() == pytest.approx(-before, rel=1e-2)


def test_a_refused_value_changes_nothing():
    simulation = plume()
    old = fd.SpatialCoordinate(simulation.mesh)
    row = simulation.run(until=4e-5)
    for name, value, message in [
        ("velocity", 0, "follows from the others"),
        ("temprature", 0, "did you mean 'temperature'"),
        ("temperature", old[0], "not on the present mesh"),
        ("temperature", simulation.fields["velocity"], "vector"),
        ("temperature", "sqrt(x - 2)", "not finite"),
        ("temperature", "1 - z", "unknown name 'z'"),
    ]:
        with pytest.raises(ac.InputError, match=message):
            simulation.set(name, value)
    assert simulation.statistics() == row and simulation.step()
    with pytest.raises(ac.InputError, match="until must lie between"):
        simulation.run(until=1e-5)


@pytest.mark.wide
def test_half_a_step_is_never_taken_for_a_whole():
    simulation = plume(
        SMALL_PLUME | {"physics.heating": "sqrt(2.5e-5 - t)", "adapt.indicator": "none"}
    )
    with pytest.raises(ac.RunError, match="NaN"):
        simulation.run()
    assert simulation.time == simulation.statistics()["time"] == 2e-5
    heat = fd.assemble(simulation.fields["temperature"] * fd.dx)
    assert heat == pytest.approx(simulation.history[-1]["mean_temperature"], rel=1e-12)
    with pytest.raises(ac.RunError, match="NaN"):
        simulation.step()

    def interrupt(time):
        raise KeyboardInterrupt

    interrupted = plume()
    interrupted.solution.flow.solve = interrupt
    with pytest.raises(KeyboardInterrupt):
        interrupted.step()
    for call in (interrupted.step, interrupted.statistics):
        with pytest.raises(ac.RunError, match="middle of a step"):
            call()
    assert [row["step"] for row in simulation.history] == [0, 1, 2]


@pytest.mark.wide
@pytest.mark.mpi
def test_schedules():
    simulation, calls = plume(), {}
    schedules = {
        "always": None,
        "steps": ac.Schedule(steps=5),
        "interval": ac.Schedule(interval=3.5e-5),
        "mesh": ac.Schedule(new_mesh=True),
    }
    for name, schedule in schedules.items():
        calls[name] = []
        simulation.add(
            lambda s, name=name: calls[name].append((s.statistics()["step"], s.mesh)), schedule
        )
    simulation.run(until=5e-5)
    simulation.run()
    steps = {name: [step for step, _ in seen] for name, seen in calls.items()}
    assert steps["always"] == list(range(13))
    assert (steps["steps"], steps["interval"]) == ([0, 5, 10], [0, 4, 7, 11])
    meshes = [mesh for _, mesh in calls["always"]]
    assert steps["mesh"] == [0] + [n for n in range(1, 13) if meshes[n] is not meshes[n - 1]]
    assert len(steps["mesh"]) > 1


@pytest.mark.wide
@pytest.mark.mpi
def test_one_rank_can_stop_them_all():
    simulation = plume()
    is_last = simulation.comm.rank == simulation.comm.size - 1
    simulation.add(lambda s: s.statistics()["step"] == 2 and is_last and s.stop("enough"))
    assert (simulation.run()["step"], simulation.stopped_by) == (2, "enough")
    assert (simulation.run()["step"], simulation.stopped_by) == (12, "")


@pytest.mark.wide
def test_an_interrupt_lets_the_step_end(capsys):
    simulation = plume()
    simulation.add(lambda s: s.statistics()["step"] == 2 and signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        simulation.run()
    assert capsys.readouterr().err == ""
    assert numbers(simulation.run(progress=True)) == pytest.approx(numbers(plume().run()), abs=1e-9)
    assert "100% |" in capsys.readouterr().err


class Travelled(ac.Measure):
    def start(self):
        self.distance = self.time = 0.0

    def evaluate(self, solution):
        self.distance += fd.norm(solution.fields["velocity"]) * (solution.time - self.time)
        self.time = solution.time
        return self.distance

    def pictures(self, solution):
        return {"doubled": 2 * solution.fields["velocity"]}

    def save(self):
        return np.array([self.distance, self.time])

    def load(self, saved):
        self.distance, self.time = saved


class Counter(ac.Callback):
    def begin(self, simulation, saved):
        self.calls = saved or 0

    def __call__(self, simulation):
        self.calls += 1

    def save(self):
        return self.calls


def in_python():
    return ac.Model(
        physics=ac.Physics(rayleigh=1e6),
        temperature=ac.Temperature(
            initial=lambda x, y: fd.exp(
                -((y / (0.03 + 0.09 * fd.exp(-(((x - 0.5) / 0.1) ** 2)))) ** 2)
            ),
            boundary={"bottom": 1, "top": 0},
        ),
        time=ac.Time(end=1.2e-4, step=1e-5),
        adapt=ac.Adaptation(every=3, max_cells=400),
        measure={"travelled": Travelled()},
    )


@pytest.mark.wide
@pytest.mark.mpi
def test_a_model_in_python_resumes_as_if_unbroken(shared):
    whole = ac.Simulation(in_python(), comm=MPI.COMM_SELF).run()
    first = ac.Simulation(in_python())
    for callback in (Counter(), ac.Statistics("out"), ac.ParaView("out")):
        first.add(callback)
    first.run(until=5e-5)
    first.save("half.h5")
    first.run(until=7e-5)  # these steps are lost

    second = ac.Simulation.load("half.h5", in_python())
    counter = second.add(Counter())
    second.add(ac.Statistics("out")), second.add(ac.ParaView("out"))
    row = second.run()
    assert [row[n] for n in (*NAMES, "travelled")] == pytest.approx(
        [whole[n] for n in (*NAMES, "travelled")], rel=1e-6
    )
    assert counter.calls == 13
    table = statistics(shared / "out")
    assert table["step"].tolist() == list(range(13))
    assert row["travelled"] == pytest.approx(table["vrms"] @ table["time_step"])
    assert (shared / "out" / "solution.pvd").read_text().count("<DataSet") == 13
    assert b"travelled.doubled" in next((shared / "out" / "solution").glob("*.vtu")).read_bytes()


def test_a_changed_model_takes_effect_or_is_refused(shared):
    model = in_python()
    before = ac.run(model, "out", QUIET | {"time.end": 4e-5})
    with pytest.raises(ac.InputError, match="built in Python"):
        ac.resume("out")
    other_start = ac.Temperature(initial=lambda y: 1 - y, boundary=model.temperature.boundary)
    for other, message in [
        (dataclasses.replace(model, temperature=other_start), "temperature.initial cannot change"),
        (model.changed({"domain.size": [2, 1]}), "domain.size cannot change"),
    ]:
        with pytest.raises(ac.InputError, match=message):
            ac.Simulation.load("out", other)
    stronger = ac.Simulation.load("out", model, {"physics.rayleigh": 3e6})
    assert stronger.statistics()["vrms"] == pytest.approx(3 * before["vrms"], rel=1e-6)
    assert ac.resume("out", QUIET, model=model)["step"] == 12


@pytest.mark.wide
def test_a_case_resumes_from_one_file_and_from_a_runs_folder(shared):
    simulation = plume()
    simulation.run(until=4e-5)
    simulation.save("state")
    ac.run("plume", "out", SMALL_PLUME | QUIET | {"time.end": 4e-5})
    whole = simulation.run()
    for place in ("state", "out"):
        row = ac.Simulation.load(place, overrides={"time.end": 1.2e-4}).run()
        assert [row[name] for name in NAMES] == pytest.approx(
            [whole[name] for name in NAMES], rel=1e-6
        )


@pytest.mark.parametrize("writer", ["Statistics", "ParaView", "Checkpoints", "Plots"])
def test_a_writer_keeps_earlier_results_unless_asked(shared, writer):
    first, second, kind = plume(FIXED), plume(FIXED), getattr(ac, writer)
    first.add(kind("out"))
    first.run(until=1e-5)
    files = {path: path.read_bytes() for path in shared.rglob("*") if path.is_file()}
    with pytest.raises(ac.InputError, match="overwrite=True"):
        second.add(kind("out"))
    assert files and all(path.read_bytes() == content for path, content in files.items())
    second.add(kind("out", overwrite=True))
    assert not any(path.exists() for path in files)


def test_settings_without_effect_are_named():
    with pytest.warns(UserWarning, match="output.every has no effect: a Simulation writes no"):
        plume(FIXED | {"output.every": 2})
    with pytest.warns(UserWarning, match="time.courant has no effect"):
        ac.Simulation(in_python().changed({"time.courant": 2}))
    with warnings.catch_warnings(action="error", category=UserWarning):
        ac.Simulation(in_python())


@pytest.mark.mpi
def test_a_plot_shows_the_field():
    simulation = plume()
    speed = simulation.plot("velocity").axes[0].collections[0].get_array()
    assert speed.max() == pytest.approx(
        simulation.comm.allreduce(
            np.linalg.norm(simulation.fields["velocity"].dat.data_ro, axis=1).max(), max
        ),
        rel=0.02,
    )
    mesh = simulation.plot("mesh")
    assert len(mesh.axes[0].collections[0].get_paths()) == simulation.statistics()["cells"]
    assert mesh._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(ac.InputError, match="did you mean 'viscosity'"):
        simulation.plot("viscosty")
