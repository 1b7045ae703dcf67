"""Where compiled kernels are kept, and when our own C is compiled anew."""

import os

import numpy as np

from adaptive_convection.runtime import caches


def test_a_change_to_a_header_compiles_the_kernel_anew(tmp_path):
    from adaptive_convection.runtime.native import Native

    for factor in (2, 3):
        (folder := tmp_path / str(factor)).mkdir()
        (folder / "factor.h").write_text(f"#define FACTOR {factor}")
        (folder / "loops.c").write_text(
            '#include "factor.h"\nvoid scale(double *x) { *x *= FACTOR; }'
        )
        Native(str(folder / "loops.py")).scale(number := np.ones(1))
        assert number == factor


def test_a_temporary_folder_that_others_can_write_to_is_not_trusted(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    shared = tmp_path / f"adaptive-convection-{os.getuid()}"
    assert shared in caches.cache_folders()
    shared.chmod(0o777)
    assert shared not in caches.cache_folders()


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
