"""The product with the oldest version of each library that setup.cfg allows."""

import json
import os
import subprocess
import sys
import tomllib
from configparser import ConfigParser

import pytest
from packaging.requirements import Requirement
from packaging.version import Version

from aspect_files import BOX, prm
from support import ROOT, settings, statistics, summary

STACK = {"firedrake", "h5py", "mpi4py", "slepc4py"}  # built against this MPI, and so left alone
# A run that reads both kinds of data file, and carries tracers.
CASE = """
domain.cells = [4, 4]
physics.rayleigh = 1e4
temperature = { initial = "profile(y) + bump(x, y)", boundary = { bottom = 1, top = 0 } }
composition = { method = "tracers", fields.dye.initial = "x" }
time = { end = 2e-4, step = 1e-4 }
adapt = { every = 2, max_cells = 100 }
data.profile.file = "profile.csv"
data.bump.file = "bump.nc"
"""
SCRIPT = """
import adaptive_convection as ac
print(ac.Simulation.from_case("case.toml").run(progress=True)["vrms"])
"""


def lower_bounds():
    setup = ConfigParser()
    setup.read(ROOT / "setup.cfg", encoding="utf-8")
    bounds = {}
    for needed in map(Requirement, setup["options"]["install_requires"].strip().splitlines()):
        if needed.name not in STACK and (needed.marker is None or needed.marker.evaluate()):
            versions = [each.version for each in needed.specifier if each.operator == ">="]
            bounds[needed.name] = max(map(Version, versions), default=None)
    return bounds


def install_oldest(folder):
    """Install the bounds, and whatever they need that this environment lacks.

    Indirect dependencies stay as new as they are here, which is how pip would give them to a user.
    """
    pip = [sys.executable, "-m", "pip", "install", "--quiet"]
    pins = [f"{name}=={bound}" for name, bound in lower_bounds().items()]
    report = folder.with_suffix(".json")
    subprocess.run(
        [*pip, "--dry-run", "--only-binary=:all:", "--report", report, *pins], check=True
    )
    changes = [each["metadata"] for each in json.loads(report.read_bytes())["install"]]
    assert STACK.isdisjoint(each["name"] for each in changes)
    pins += [f"{each['name']}=={each['version']}" for each in changes]
    subprocess.run([*pip, "--no-deps", "--no-compile", "--target", folder, *pins], check=True)


def write_inputs(folder):
    import h5py

    (folder / "case.toml").write_text(CASE)
    (folder / "profile.csv").write_text("y,T\n0,1\n1,0\n")
    prm(folder / "model.prm", BOX)
    with h5py.File(folder / "bump.nc", "w") as file:  # which is what NetCDF 4 is made of
        file["bump"] = [[0.0, 0.0, 0.0], [0.0, 0.1, 0.0], [0.0, 0.0, 0.0]]
        for axis, name in zip(file["bump"].dims, "xy", strict=True):
            file[name] = [0.0, 0.5, 1.0]
            file[name].make_scale(name)
            axis.attach_scale(file[name])


def test_every_library_has_a_lower_bound():
    assert [name for name, bound in lower_bounds().items() if bound is None] == []


@pytest.mark.verify
def test_the_oldest_libraries_give_the_results_of_the_present_ones(tmp_path, monkeypatch):
    for name in ("PYOP2_CACHE_DIR", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR", "XDG_CACHE_HOME"):
        monkeypatch.delenv(name, raising=False)  # importing Firedrake has set them in this process
    monkeypatch.setenv(
        "FIREDRAKE_CACHE_DIR", str(tmp_path / "cache")
    )  # so the oldest make the kernels
    install_oldest(oldest := tmp_path / "oldest")
    write_inputs(tmp_path)

    def python(*arguments, path=(oldest, ROOT), status=0):
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, path))}
        line = [sys.executable, *arguments]
        result = subprocess.run(line, env=environment, cwd=tmp_path, capture_output=True, text=True)
        assert result.returncode == status, result.stderr
        return result.stderr if status else result.stdout

    def command(*arguments, **options):
        return python("-m", "adaptive_convection", *arguments, **options)

    bounds = lower_bounds()
    versions = "import sys, importlib.metadata as m; print(*map(m.version, sys.argv[1:]))"
    assert list(map(Version, python("-c", versions, *bounds).split())) == list(bounds.values())

    assert "resume" in command("--help")
    assert "--overwrite" in command("run", "--help")
    assert "Missing argument" in command("run", status=2)
    assert "did you mean 'end'" in command("check", "plume", "--set", "time.ende=1", status=2)
    assert "is valid" in command("check", "case.toml")
    assert command("cases") == command("cases", path=[ROOT])
    imported = tomllib.loads(command("import", "model.prm"))
    assert imported == tomllib.loads(command("import", "model.prm", path=[ROOT]))

    for folder, path in (("old", [oldest, ROOT]), ("new", [ROOT])):
        command("run", "case.toml", "-o", folder, path=path)
        command("resume", folder, *settings({"time.end": 4e-4}), path=path)
    assert summary(tmp_path / "old")["time"] == pytest.approx(4e-4)
    old = statistics(tmp_path / "old")
    new = statistics(tmp_path / "new")
    for column in ("cells", "vrms", "nusselt_top"):
        assert old[column] == pytest.approx(new[column], rel=1e-8)
    assert float(python("-c", SCRIPT)) == pytest.approx(new["vrms"][2], rel=1e-8)
    for pattern in ("*.png", "*.vtu"):
        sizes = [
            {path.name: path.stat().st_size for path in (tmp_path / folder).rglob(pattern)}
            for folder in ("old", "new")
        ]
        assert sizes[0] and sizes[0] == pytest.approx(sizes[1], rel=0.5)
