"""A run that fails keeps its last good step, and can go on from it."""

import math

import pytest

from adaptive_convection import RunError, resume, run
from support import QUIET, command, statistics, summary

# The heating has no value beyond t = 0.55, so that no step can pass there.
CASE = """
[constants]
last = 0.55
[domain]
cells = [2, 2]
[physics]
heating = "1 + 1e-30 * sqrt(last - t)"
[velocity]
prescribed = [0, 0]
[time]
end = 1
[adapt]
indicator = "none"
"""


@pytest.fixture
def case(tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    return tmp_path / "case.toml"


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.wide)])
def test_a_failed_run_says_why_and_goes_on_from_its_last_step(tmp_path, case, ranks):
    folder = tmp_path / "run"
    result = command("run", case, "-o", folder, overrides=QUIET | {"time.step": 0.1}, ranks=ranks)
    message = " ".join(result.stderr.split())
    assert result.returncode == 1 and message.count("error:") == 1
    assert "step 6 (t = 0.6): physics.heating is not finite" in message
    assert "step 5 is saved" in message and f"adaptive-convection resume {folder}" in message
    assert summary(folder)["status"] == "failed"
    assert (folder / "checkpoints" / "step-000000005.h5").exists()
    assert resume(folder, {"constants.last": 2})["mean_temperature"] == pytest.approx(1)
    assert statistics(folder)["step"].tolist() == list(range(11))


def test_default_steps_go_as_far_as_they_can(tmp_path, case):
    with pytest.raises(RunError, match=r"physics\.heating is not finite.*is saved"):
        run(case, tmp_path / "run", QUIET)
    assert statistics(tmp_path / "run")["time"][-1] == pytest.approx(0.55, abs=0.01)


def test_a_fault_in_a_callback_loses_nothing_either(tmp_path, case):
    with pytest.raises(ZeroDivisionError):
        keys = QUIET | {"time.step": 0.1}
        run(case, tmp_path / "run", keys, watch=lambda _, row: 1 / (row["step"] - 3))
    assert list((tmp_path / "run" / "checkpoints").glob("step-00000000[23].h5"))


@pytest.mark.wide
def test_a_change_on_resuming_restarts_the_scheme(tmp_path, case):
    """BDF2 would carry a third of the old rate into the first step under the new heating."""
    run(case, tmp_path / "run", QUIET | {"time.step": 0.1, "time.end": 0.5})
    row = resume(tmp_path / "run", {"time.end": 1, "physics.heating": 5})
    assert math.isclose(row["mean_temperature"], 3, rel_tol=1e-9)
