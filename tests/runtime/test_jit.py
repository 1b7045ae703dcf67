"""The store of compiled kernels, tried in processes of their own on a small package."""

import os
import subprocess
import sys

import pytest

from adaptive_convection.runtime import caches, jit

HEAD = "import numpy as np\nfrom adaptive_convection.runtime.jit import compiled\n"
FILES = {
    "base.py": "SEED = 1",
    "values.py": HEAD + "from base import SEED\nTABLE = np.full(2000, SEED)\nSHIFT = 10",
    "helper.py": HEAD
    + """from values import TABLE
@compiled(inline="always")
def helper(x):
    return x + TABLE[1000] + 100""",
    "main.py": HEAD
    + """import sys, values
from helper import helper
@compiled()
def kernel(x):
    return helper(x) + values.SHIFT
def scaling(factor):
    @compiled()
    def scale(x):
        return factor * x
    return scale
if factors := [int(word) for word in sys.argv[1:]]:
    print(*[scale(1) for scale in [scaling(factor) for factor in factors] * 2])
else:
    print(kernel(0), "loaded" if kernel.stats.cache_hits else "compiled")""",
}


@pytest.fixture
def start(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    (tmp_path / "__pycache__").touch()  # so not even root can keep anything beside the code
    (tmp_path / "tmp").mkdir()

    def process(*arguments, home=tmp_path / "home"):
        environment = {name: value for name, value in os.environ.items() if "CACHE" not in name}
        environment |= {"HOME": str(home), "TMPDIR": str(tmp_path / "tmp")}
        environment["FIREDRAKE_CACHE_DIR"] = str(home / "kernels")
        line = [sys.executable, tmp_path / "main.py", *map(str, arguments)]
        return subprocess.Popen(line, env=environment, stdout=subprocess.PIPE, text=True)

    return process


def printed(process):
    return process.communicate(timeout=300)[0].strip()


@pytest.mark.wide
def test_a_change_in_anything_that_a_kernel_uses_compiles_it_anew(tmp_path, start):
    assert printed(start()) == "111 compiled"
    assert printed(start()) == "111 loaded"
    for name, old, new, result in [
        ("helper.py", "+ 100", "+ 200", 211),
        ("values.py", "= 10", "= 20", 221),
        ("base.py", "= 1", "= 2", 222),
    ]:
        (tmp_path / name).write_text(FILES[name].replace(old, new))
        assert printed(start()) == f"{result} compiled"


@pytest.mark.wide
def test_kernels_are_kept_without_a_home_and_damaged_ones_are_replaced(tmp_path, start):
    nowhere = tmp_path / "base.py" / "home"
    assert printed(start(home=nowhere)) == "111 compiled"
    (stored,) = (tmp_path / "tmp").rglob("*.kernel")
    stored.write_bytes(stored.read_bytes()[:-100])
    assert printed(start(home=nowhere)) == "111 compiled"
    assert printed(start(home=nowhere)) == "111 loaded"


@pytest.mark.wide
def test_processes_that_compile_together_do_not_mix_up_their_kernels(start):
    processes = [start(factor) for factor in (2, 3, 5)]
    assert [printed(process) for process in processes] == ["2 2", "3 3", "5 5"]
    assert printed(start(5, 3, 2)) == "5 3 2 5 3 2"


def test_a_kernel_runs_where_nothing_can_be_kept(tmp_path, monkeypatch):
    """A temporary folder that others can write to is not trusted."""
    (shared := tmp_path / f"adaptive-convection-{os.getuid()}").mkdir()
    shared.chmod(0o777)
    (tmp_path / "file").touch()
    for name in ("NUMBA_CACHE_DIR", "FIREDRAKE_CACHE_DIR", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(tmp_path / "file"))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    assert jit.compiled()(lambda x: 2 * x)(21) == 42
    assert not list(shared.iterdir())


def test_firedrake_is_led_to_a_folder_that_it_can_write_to(tmp_path, monkeypatch):
    (blocked := tmp_path / "file").touch()
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    for chosen, home, expected in [
        (tmp_path / "new" / "folder", tmp_path, "new/folder"),
        (blocked / "folder", tmp_path, "adaptive-convection/kernels"),
        (blocked / "folder", blocked, f"adaptive-convection-{os.getuid()}"),
    ]:
        monkeypatch.setenv("FIREDRAKE_CACHE_DIR", str(chosen))
        monkeypatch.setenv("XDG_CACHE_HOME", str(home))
        caches.give_firedrake_a_cache()
        assert os.environ["FIREDRAKE_CACHE_DIR"] == str(tmp_path / expected)
