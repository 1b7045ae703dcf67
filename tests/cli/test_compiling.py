"""What makes a first run quick: kernels that serve any numbers, and helpers that compile ahead."""

import pytest

from support import SMALL_PLUME, command, python

COUNT = """
import sys
from adaptive_convection import Simulation
from adaptive_convection.runtime.internals import watch_compiler

compiled = []
watch_compiler(lambda: compiled.append(1))
for a, b, c in ((2.0, 0.31, 1.5), (0.317, 0.317, 0.73), (1.0, 1.0, 2.5)):
    compiled.clear()
    physics = {"viscosity": f"{a + 1}^(-T) + {b} * (1 + x)^{c}", "rayleigh": 1e4}
    case = {"physics": physics, "temperature.initial": f"{a} * exp(-y / {b})", "adapt.max_cells": 200}
    simulation = Simulation.from_case("plume", case)
    simulation.step()
    print(len(compiled), simulation.statistics()["vrms"])
"""


@pytest.mark.wide
def test_other_numbers_in_a_formula_compile_nothing():
    result = python("-c", COUNT)
    assert result.returncode == 0, result.stderr
    counts, speeds = zip(*(line.split() for line in result.stdout.splitlines()), strict=True)
    assert counts[1:] == ("0", "0") and len(set(speeds)) == 3


@pytest.mark.verify
def test_a_rehearsal_leaves_the_run_few_kernels_to_compile(tmp_path, monkeypatch):
    for name in ("PYOP2_CACHE_DIR", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR", "XDG_CACHE_HOME"):
        monkeypatch.delenv(name, raising=False)  # importing Firedrake has set them in this process
    monkeypatch.setenv("FIREDRAKE_CACHE_DIR", str(cache := tmp_path / "cache"))
    settings = [f"{key}={value}" for key, value in SMALL_PLUME.items()]
    assert python("-m", "adaptive_convection.cli.rehearsal", 0, "plume", *settings).returncode == 0
    rehearsed = len(list(cache.rglob("*.so")))
    result = command("run", "plume", "-o", tmp_path / "run", overrides=SMALL_PLUME)
    total = len(list(cache.rglob("*.so")))
    assert result.returncode == 0 and ("Compiling kernels" in result.stdout) == (total > rehearsed)
    assert rehearsed > 0.75 * total
