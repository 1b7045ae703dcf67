"""The comparison with ASPECT's tests, on a made-up checkout that records a Poiseuille flow.

With u = y(1 − y), a viscosity of 2 and a weight of 30, the pressure is 30(1 − y) − 4(x − ½).
"""

import subprocess
import sys
from itertools import product
from math import sqrt

import pytest

from support import ROOT

MODEL = """
set Use years instead of seconds = false
set End time = 0
subsection Geometry model
  set Model name = box
end
subsection Mesh refinement
  set Initial global refinement = 1
end
subsection Gravity model
  set Model name = vertical
  subsection Vertical
    set Magnitude = 10
  end
end
subsection Material model
  set Model name = {material}
  subsection Simple model
    set Reference density = 3
    set Thermal expansion coefficient = 0
    set Viscosity = 2
  end
end
subsection Initial temperature model
  set List of model names = function
  subsection Function
    set Function expression = 1 + x*y
  end
end
subsection Boundary velocity model
  set Prescribed velocity boundary indicators = left: function, right: function
  set Zero velocity boundary indicators = bottom, top
  subsection Function
    set Function expression = y*(1-y); 0
  end
end
"""


def add_test(checkout, name, material="simple", speed=1.0, mean=1.25, density=3.0, slope=4.0):
    folder = checkout / "tests" / name
    (folder / "solution").mkdir(parents=True)
    folder.with_suffix(".prm").write_text(MODEL.format(material=material))
    columns = {
        "Minimal temperature (K)": 1,
        "Average temperature (K)": mean,
        "Maximal temperature (K)": 2,
        "RMS velocity (m/s)": speed / sqrt(30),
        "Max. velocity (m/s)": 0.25,
    }
    names = ["Time step number", "Number of mesh cells", *columns]
    header = "".join(f"# {count}: {each}\n" for count, each in enumerate(names, 1))
    row = " ".join(f"{value:.8e}" for value in columns.values())
    (folder / "statistics").write_text(f"{header}0 4 {row}\n")

    lines = ["# <x> <y> <velocity> <velocity> <p> <T> <density>"]
    for left, bottom in product([0, 0.5], repeat=2):
        for y in (bottom, bottom + 0.5):
            for x in (left, left + 0.5):
                pressure = 30 * (1 - y) - slope * (x - 0.5)
                lines.append(f"{x} {y} {y * (1 - y)} 0 {pressure} {1 + x * y} {density}")
            lines.append("")
    (folder / "solution" / "solution-00000.0000.gnuplot").write_text("\n".join(lines))


def compared(checkout, *options):
    command = [sys.executable, "-m", "benchmarks.aspect_tests", checkout, "--cache", checkout]
    result = subprocess.run([*command, *options], cwd=ROOT, capture_output=True, text=True)
    rows = {words[0]: words[1:] for words in map(str.split, result.stdout.splitlines()) if words}
    return result, rows


@pytest.mark.wide
def test_the_exact_answer_agrees_with_the_replica_and_with_our_solver(tmp_path):
    add_test(tmp_path, "exact")
    add_test(tmp_path, "refused", material="Steinberger")
    result, rows = compared(tmp_path)
    assert result.returncode == 0, result.stdout + result.stderr
    assert rows["exact"] == ["same", "same", "same", "close", "0.1826", "0.1826"]
    assert "Of 2 tests, 1 are translated" in result.stdout


@pytest.mark.wide
def test_a_small_difference_of_each_kind_is_reported(tmp_path):
    add_test(tmp_path, "warmer", mean=1.251)
    add_test(tmp_path, "denser", density=3.001)
    add_test(tmp_path, "faster", speed=1.003)
    add_test(tmp_path, "stiffer", slope=4.2)
    result, rows = compared(tmp_path, "--no-solver")
    assert result.returncode == 1
    assert rows["warmer"][:3] == ["differs", "same", "same"]
    assert rows["denser"][:3] == ["same", "differs", "same"]
    assert rows["faster"][:3] == rows["stiffer"][:3] == ["same", "same", "differs"]
    assert "4 differ without a known cause" in result.stdout


@pytest.mark.wide
def test_a_folder_without_tests_is_refused(tmp_path):
    result, _ = compared(tmp_path)
    assert result.returncode == 2
    assert "has no file tests/*.prm" in result.stderr
