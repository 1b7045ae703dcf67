"""The demos run as a user would run them, and are short enough to read."""

import ast
import json
import re

import numpy as np
import pytest
from scipy.integrate import quad

import adaptive_convection
import estimators
from support import ROOT, columns, final, measure, python, slope

DEMOS = ROOT / "demos"
RANKS = [1, 2]


def printed(demo, ranks, folder):
    result = python(DEMOS / demo, ranks=ranks, cwd=folder)
    assert result.returncode == 0, result.stderr
    return [float(number) for number in re.findall(r"\d+\.?\d*", result.stdout)]


@pytest.fixture(scope="module")
def blankenbach_2a():
    return measure(final("blankenbach-2a"))


@pytest.mark.wide
@pytest.mark.parametrize("ranks", RANKS)
def test_a_model_in_python_is_its_case_file(blankenbach_2a, ranks, tmp_path):
    found = printed("blankenbach_2a.py", ranks, tmp_path)
    assert found == pytest.approx(
        [blankenbach_2a[n] for n in ("nusselt_top", "vrms", "cells")], rel=1e-7
    )
    assert found[:2] == pytest.approx([10.0660, 480.4334], rel=5e-5)
    assert not list(tmp_path.iterdir())


@pytest.mark.wide
@pytest.mark.parametrize("ranks", RANKS)
def test_a_users_material_condition_and_measure(ranks, tmp_path):
    gained, lost, speed = printed("own_physics.py", ranks, tmp_path)
    assert gained == pytest.approx(lost, rel=1e-3)
    assert gained > 2 * 20 / 21 and speed > 10  # conduction alone would carry 20/21


@pytest.mark.wide
@pytest.mark.parametrize("ranks", RANKS)
def test_a_users_solver_follows_a_blob(ranks):
    """The blob's centre stays on its streamline. The mesh has left the place where it started."""
    script = (
        "import runpy; globals().update(runpy.run_path('demos/moving_blob.py'))\n"
        "x = fd.SpatialCoordinate(adaptive.mesh)\n"
        "centre = fd.Constant([fd.assemble(x[i] * heat * dx) / start for i in (0, 1)])\n"
        "places = fd.Constant([0.5, 0.25]), centre\n"
        "near = [fd.conditional(dot(x - at, x - at) < 0.01, 1, 0) for at in places]\n"
        "cells = [fd.assemble(inside / fd.CellVolume(adaptive.mesh) * dx) for inside in near]\n"
        "fd.PETSc.Sys.Print(drift, bound.time, bound.total, *cells)"
    )
    result = python("-c", script, ranks=ranks, cwd=ROOT)
    assert result.returncode == 0, result.stderr
    drift, time, bound, behind, ahead = map(float, result.stdout.splitlines()[-1].split())
    assert drift < 1e-13 and time == pytest.approx(0.4) and 0 < bound < 10
    assert ahead > 4 * behind


# The exact goal, and the power of the unknowns with which its error should fall.
OWN_EQUATIONS = {
    "darcy": ((0.7 + 3 * 0.7**3 + 4.5 * 0.7 * 0.03**2) / 4, 2),
    "maxwell": (2 * quad(lambda angle: np.cos(angle) ** (-4 / 3), 0, np.pi / 4)[0], 1),
    "bratu_disc": (8 * np.pi * (3 - 8**0.5) / (4 - 8**0.5), 2),
}


@pytest.mark.wide
@pytest.mark.parametrize("ranks", RANKS)
@pytest.mark.parametrize("demo", OWN_EQUATIONS)
def test_an_own_equation_converges_at_the_best_rate_within_its_bars(demo, ranks, tmp_path, figure):
    path = DEMOS / f"{demo}.py"
    script = (
        f"import json, runpy; names = runpy.run_path({str(path)!r})\n"
        "names['fd'].PETSc.Sys.Print(json.dumps([names['result'].is_met, names['result'].history]))"
    )
    result = python("-c", script, ranks=ranks, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    is_met, history = json.loads(result.stdout.splitlines()[-1])
    rows = columns(history)
    exact, best_rate = OWN_EQUATIONS[demo]
    late = rows["unknowns"] > rows["unknowns"][-1] / 8
    rate = slope(rows["unknowns"][late], abs(rows["value"] - exact)[late])
    worst = (abs(rows["best"] - exact) / rows["bar"]).max()
    figure(f"rate {rate:.2f}, worst error {worst:.2f} bars, {history[-1]['unknowns']} unknowns")
    assert is_met and worst < 1 and rate > 0.9 * best_rate
    assert len(path.read_text().splitlines()) < 40


@pytest.mark.verify
@pytest.mark.parametrize("demo", ["estimators_alone", "nusselt_against_rayleigh", "own_indicator"])
def test_the_other_demos_run_on_two_ranks(demo, tmp_path):
    assert printed(f"{demo}.py", 2, tmp_path)


@pytest.mark.parametrize("path", sorted(DEMOS.glob("*.py")), ids=lambda path: path.stem)
def test_a_demo_is_short_and_uses_only_public_names(path):
    text = path.read_text()
    assert len(text.splitlines()) < (60 if path.stem == "estimators_alone" else 50)
    public = {"adaptive_convection": adaptive_convection.__all__, "estimators": estimators.__all__}
    public["ac"] = public["adaptive_convection"]
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.ImportFrom) and node.module.partition(".")[0] in public:
            assert {alias.name for alias in node.names} <= set(public[node.module])
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") in public:
            assert node.attr in public[node.value.id]
