"""A run that is stopped in any way and resumed must match one that was not."""

import json
import re
import shutil
import signal
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
from mpi4py import MPI

from adaptive_convection import InputError, resume, run
from adaptive_convection.output import archive
from support import QUIET, ROOT, SMALL_PLUME, command, launch, python, settings, statistics, summary

verify = pytest.mark.verify
CASE = SMALL_PLUME | {"output.plots": False, "output.checkpoint_every": 2, "output.every": 4}
# Runs a case and, after one of its steps, suffers the given fate.
VICTIM = """
import json, os, resource, signal, sys
from adaptive_convection import run

folder, overrides, step, fate = sys.argv[1:]
del sys.argv[1:]

def watch(setup, row):
    if row["step"] == int(step) and fate == "full disk":
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
    elif row["step"] == int(step):
        os.kill(os.getpid(), getattr(signal, fate))

run("plume", folder, json.loads(overrides), watch=watch)
"""


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    run("plume", folder := tmp_path_factory.mktemp("unbroken"), CASE)
    return folder


def assert_same_run(folder, other):
    found, expected = statistics(folder), statistics(other)
    for name in expected.keys() - {"wall_seconds", "stokes_iterations", "energy_iterations"}:
        scale = max(
            abs(expected[name]).max(), name.startswith(("nusselt", "heat_flux", "composition"))
        )
        assert found[name] == pytest.approx(expected[name], rel=1e-6, abs=1e-6 * scale), name


@pytest.mark.wide
@pytest.mark.parametrize(
    ("step", "first", "second"),
    [(6, 1, 2), pytest.param(7, 2, 1, marks=verify), pytest.param(9, 3, 2, marks=verify)],
)
def test_a_kill_just_before_or_after_an_adaptation(tmp_path, unbroken, step, first, second):
    assert (
        python("-c", VICTIM, tmp_path, json.dumps(CASE), step, "SIGKILL", ranks=first).returncode
        != 0
    )
    assert command("resume", tmp_path, ranks=second).returncode == 0
    assert_same_run(tmp_path, unbroken)
    assert (tmp_path / "solution.pvd").read_text().count("<DataSet") == 4


@verify
def test_kills_at_any_moment(tmp_path, unbroken):
    process = launch("-m", "adaptive_convection", "run", "plume", "-o", tmp_path, *settings(CASE))
    for delay in (0.0, 0.3, 1.0, 1.4, 1.7, 2.0, 2.2, 2.4):
        while process.poll() is None and not (
            (tmp_path / "summary.json").exists() and summary(tmp_path)["status"] == "running"
        ):
            time.sleep(0.01)
        time.sleep(delay)
        process.kill()
        process.communicate()
        (tmp_path / "summary.json").unlink()
        process = launch("-m", "adaptive_convection", "resume", tmp_path)
    process.communicate()
    assert process.returncode == 0
    assert_same_run(tmp_path, unbroken)


@pytest.mark.wide
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_writes_a_checkpoint(tmp_path, unbroken, number):
    run(
        "plume",
        tmp_path,
        CASE,
        watch=lambda _, row: row["step"] == 5 and signal.raise_signal(number),
    )
    assert summary(tmp_path)["status"] == "interrupted"
    assert (tmp_path / "checkpoints" / "step-000000005.h5").exists()
    resume(tmp_path)
    assert_same_run(tmp_path, unbroken)


@pytest.mark.wide
def test_a_stop_file_writes_a_checkpoint(tmp_path, unbroken):
    stop = tmp_path / "STOP"
    stopped = run("plume", tmp_path, CASE, watch=lambda _, row: row["step"] == 5 and stop.touch())
    assert (stopped["status"], stopped["step"]) == ("interrupted", 5) and not stop.exists()
    stop.touch()  # one that is left over stops nothing
    resume(tmp_path)
    assert_same_run(tmp_path, unbroken)


@pytest.mark.wide
def test_a_wall_limit_stops_all_ranks_and_holds_for_each_call(tmp_path, unbroken):
    case = CASE | {"time.wall_limit": 1e-6}
    result = command("run", "plume", "-o", tmp_path, overrides=case, ranks=2)
    assert result.returncode == 1 and result.stderr.count("stopped by time.wall_limit") == 1
    assert "MPI_ABORT" not in result.stderr
    assert resume(tmp_path)["step"] == 1
    assert resume(tmp_path, {"time.wall_limit": None})["status"] == "finished"
    assert_same_run(tmp_path, unbroken)


@pytest.mark.wide
@pytest.mark.parametrize(
    ("lost", "frames"),
    [
        ("solution", [2, 3]),
        pytest.param("solution.pvd", [2, 3], marks=verify),
        pytest.param("solution/solution_0.vtu", [1, 2, 3], marks=verify),
        ("statistics.csv", [0, 1, 2, 3]),
    ],
)
def test_deleted_output_is_no_obstacle(tmp_path, unbroken, lost, frames):
    run("plume", tmp_path, CASE | {"time.end": 6e-5})
    (shutil.rmtree if lost == "solution" else Path.unlink)(tmp_path / lost)
    assert resume(tmp_path, {"time.end": CASE["time.end"]})["vrms"] == pytest.approx(
        summary(unbroken)["vrms"], rel=1e-6
    )
    files = re.findall('file="(.*?)"', (tmp_path / "solution.pvd").read_text())
    assert files == [f"solution/solution_{index}.vtu" for index in frames]
    assert all((tmp_path / file).exists() for file in files)
    assert statistics(tmp_path)["step"].tolist() == list(range(6 * (lost == "statistics.csv"), 13))


@pytest.mark.wide
@pytest.mark.parametrize("end", [6e-5, 9e-5])
def test_a_checkpoint_of_another_run_is_warned_of(tmp_path, end):
    run("plume", tmp_path / "own", CASE | {"time.end": 6e-5})
    run("plume", tmp_path / "other", CASE | {"time.end": end, "physics.heating": 100})
    shutil.copytree(*(tmp_path / n / "checkpoints" for n in ("other", "own")), dirs_exist_ok=True)
    with pytest.warns(UserWarning, match="checkpoint is from another run"):
        resume(tmp_path / "own", {"time.end": 1e-4})


@pytest.mark.wide
@pytest.mark.parametrize("bits", [(1,), pytest.param(range(8), marks=verify)])
@pytest.mark.parametrize("version", [1, 2])
def test_no_flipped_bit_passes_for_data(tmp_path, version, bits):
    """Format 1 has no seal. There a flip may pass, but only where it changes nothing."""
    arrays, comm = {"s1": np.arange(600.0), "a/s3": np.ones((2, 1))}, MPI.COMM_SELF
    for step in (1, 2)[:version]:
        archive.write_checkpoint(tmp_path, step, archive.Checkpoint({"row": 1}, arrays), comm)
    if version == 1:
        header = np.array(json.dumps({"format_version": 1, "row": 1}))
        np.savez(tmp_path / "step-000000002.npz", header=header, **arrays)
    older, newest = sorted(tmp_path.iterdir())
    content, (_, sound, _) = newest.read_bytes(), archive.newest_sound(tmp_path, comm)
    np.testing.assert_equal(sound.arrays, arrays)
    data = content.index(arrays["s1"].tobytes())
    for place in [*range(data + 8), *range(data + 4792, len(content))][
        :: 1 if bits[1:] else 2 * version - 1
    ]:
        for bit in bits:
            damaged = bytearray(content)
            damaged[place] ^= 1 << bit
            newest.write_bytes(damaged)
            path, found, skipped = archive.newest_sound(tmp_path, comm)
            if (path, skipped) != (older, [newest]):
                assert version == 1, (place, bit)
                np.testing.assert_equal(tuple(found), tuple(sound))


def test_any_reader_of_hdf5_opens_a_checkpoint(unbroken):
    with h5py.File(max((unbroken / "checkpoints").iterdir())) as file:
        header, keys, values = (
            json.loads(file["header"][()]),
            file["keys"][:],
            file["temperature/value"][:],
        )
    areas = np.diff(keys, append=128 << 40) / (128 << 40)  # the mesh began with 128 equal triangles
    means = values[:, [1, 3, 4], 0].mean(axis=1)  # of a quadratic, from the edges' midpoints
    assert header["format_version"] == 2
    assert areas @ means == pytest.approx(summary(unbroken)["mean_temperature"], rel=1e-12)


@pytest.mark.wide
def test_a_full_disk_loses_nothing(tmp_path, unbroken):
    result = python("-c", VICTIM, tmp_path, json.dumps(CASE), 5, "full disk")
    assert "cannot write" in result.stderr
    assert statistics(tmp_path)["step"].tolist() == list(range(7))
    resume(tmp_path)
    assert_same_run(tmp_path, unbroken)


def test_a_truncated_checkpoint_falls_back(tmp_path, unbroken):
    folder = shutil.copytree(unbroken, tmp_path / "copy")
    newest = max((folder / "checkpoints").iterdir())
    newest.write_bytes(newest.read_bytes()[:-100])
    with pytest.warns(UserWarning, match="step-000000012.h5 is damaged; falling back to .*10.h5"):
        resume(folder)
    assert_same_run(folder, unbroken)


@pytest.mark.wide
def test_a_finished_run_is_extended(tmp_path, unbroken):
    run("plume", tmp_path, CASE | {"time.end": 6e-5})
    with pytest.raises(InputError, match=r"temperature\.degree cannot change"):
        resume(tmp_path, {"temperature.degree": 3})
    with pytest.raises(InputError, match="already reached"):
        resume(tmp_path, {"time.end": 1e-5})
    resume(tmp_path, {"time.end": CASE["time.end"]})
    assert_same_run(tmp_path, unbroken)


def test_a_stored_run_of_format_1_resumes(tmp_path):
    """The stored folder is the first six steps of this very case; never regenerate it."""
    folder = shutil.copytree(ROOT / "tests" / "stored" / "format-1", tmp_path / "stored")
    resume(folder, {"time.end": 1.2e-4, "adapt.look_ahead": False})  # as those steps were taken
    run(folder / "case.toml", tmp_path / "fresh")
    assert summary(folder)["vrms"] == pytest.approx(424.135, rel=2e-4)  # as that release goes on
    rows, stored = statistics(folder), statistics(ROOT / "tests" / "stored" / "format-1")
    assert rows.keys() == statistics(tmp_path / "fresh").keys()
    for name, values in rows.items():  # a column that the first release lacked begins with nan
        np.testing.assert_equal(values[:7], stored.get(name, np.nan))
        assert np.isfinite(values[7:]).all()


def test_a_stored_run_of_format_2_goes_on_with_its_own_scheme(tmp_path):
    """The figures are those with which the second release goes on; never regenerate the folder."""
    stored = ROOT / "tests" / "stored" / "format-2"
    folder = shutil.copytree(stored, tmp_path / "stored")
    resume(folder, {"time.end": 9e-5})
    row = resume(folder, {"time.end": 1.2e-4})
    found = [row["vrms"], row["mean_temperature"], row["nusselt_bottom"]]
    assert found == pytest.approx([3181.899456, 0.1385883578, -2.394301352], rel=1e-6)

    switched = shutil.copytree(stored, tmp_path / "switched")
    keys = {
        "time.end": 1.2e-4,
        "temperature.transport": "conservative",
        "temperature.limiter": None,
    }
    row = resume(switched, keys)
    assert abs(row["heat_imbalance"]) < 1e-8 and row["vrms"] != pytest.approx(found[0], rel=1e-4)


@pytest.mark.wide
@pytest.mark.parametrize(
    ("name", "end", "expected"),
    [
        (
            "surface",
            4,
            {
                "vrms": 9.617739780e-4,
                "topography_min": -8.726594906e-3,
                "topography_max": 1.097922371e-2,
                "composition_volume": 0.1559385743,
            },
        ),
        ("layered", 0.08, {"nusselt_top": 1.316751152, "mean_temperature": 0.6405925992}),
        (
            "bars",
            0.04,
            {
                "nusselt_top": 1.328711087,
                "middle": 0.3554768934,
                "middle_best": 0.3548841076,
            },
        ),
    ],
)
def test_stored_runs_with_a_free_surface_with_layers_and_with_error_bars_and_data(
    name, end, expected, tmp_path
):
    """The figures are those with which the second release goes on; never regenerate the folders."""
    folder = shutil.copytree(ROOT / "tests" / "stored" / f"format-2-{name}", tmp_path / "stored")
    row = resume(folder, {"time.end": end})
    assert {key: row[key] for key in expected} == pytest.approx(expected, rel=1e-6)
    assert statistics(folder)["step"].tolist() == list(range(9))
    if name == "bars":  # without a third level, the bar is wider than the release's
        assert 1.342670480e-3 < row["middle_bar"] < 3 * 1.342670480e-3


BLOB = {"composition.fields.C": {"initial": "(x - 0.45)^2 + (y - 0.15)^2 < 0.012", "rayleigh": 2e5}}


@verify
@pytest.mark.parametrize(
    "changes",
    [
        {"time.scheme": "backward-euler", "estimator.bound": True, "estimator.floor": 1e4},
        {
            "velocity.method": "stream-function",
            "physics.viscosity": "0.3 + 1 / (1 + strain_rate / 3000)",
        },
        {
            "velocity.method": "hdg",
            "temperature.method": "tracers",
            "physics.viscosity": "0.3 + 1 / (1 + strain_rate / 3000)",
        },
        {"temperature.method": "cg", "composition.method": "cg", **BLOB},
        *[{"composition.method": method, **BLOB} for method in ("dg", "vof", "tracers")],
        {"domain.cell_type": "quadrilateral", "composition.method": "vof", **BLOB},
    ],
    ids=lambda changes: "-".join(map(str, list(changes.values())[:2]))[:30],
)
def test_every_method_resumes_on_other_ranks(tmp_path, changes):
    case = CASE | QUIET | changes
    run("plume", tmp_path / "whole", case)
    run("plume", tmp_path / "parts", case | {"time.end": 6e-5})
    result = command(
        "resume", tmp_path / "parts", overrides={"time.end": CASE["time.end"]}, ranks=2
    )
    assert result.returncode == 0, result.stderr
    assert_same_run(tmp_path / "parts", tmp_path / "whole")
