"""What a run costs: as it grows, on a curved domain, at its start and in its innermost loop."""

import tempfile
from pathlib import Path

from processes import (
    CASES,
    FIRST_RELEASE,
    SECOND_RELEASE,
    Ratios,
    command,
    note,
    options,
    ours,
    released,
    row,
)

CUBE = str(CASES / "plume-3d.toml")


def scaling() -> Ratios:
    runs = []
    for blocks in (69, 218):
        overrides = {"domain.cells": [blocks] * 2, "adapt.indicator": "none"}
        overrides |= {"solver.stokes": "iterative", "solver.energy": "iterative"}
        overrides["time.step"] = 2e-4 / blocks
        runs.append(ours("steps", case="plume", overrides=overrides, warm=3, count=8))
    time, memory = _growth("Square", runs)
    return {"time_at_10x": time, "memory_at_10x": memory}


def scaling_3d() -> Ratios:
    runs = []
    for blocks in (16, 32):
        overrides = {"domain.cells": [blocks] * 3, "time.step": 8e-6}
        runs.append(ours("steps", case=CUBE, overrides=overrides, warm=1, count=3))
    time, memory = _growth("Cube", runs)
    return {"time_3d_at_8x": time, "memory_3d_at_8x": memory}


def shell() -> Ratios:
    steps = {"overrides": {"time.step": 8e-6}, "warm": 2, "count": 5}
    runs = [ours("steps", case=case, **steps) for case in (str(CASES / "plume-shell.toml"), CUBE)]
    _step_row("Shell", runs[0])
    curved, straight = (run["seconds_per_step"] / run["unknowns"] for run in runs)
    return {"shell_over_box": curved / straight}


def start() -> Ratios:
    overrides = {"domain.cells": [4] * 3, "adapt.indicator": None, "adapt.max_cells": 24_000}
    run = ours("steps", case=CUBE, overrides=overrides | {"time.step": 8e-6}, warm=0, count=5)
    note(
        f"adapting to {run['cells']} tetrahedra: {run['start_seconds']:.1f} s; "
        f"a step: {run['seconds_per_step']:.2f} s"
    )
    return {"start_3d": run["start_seconds"] / run["seconds_per_step"]}


def cold() -> Ratios:
    """A first run, with no kernel compiled yet. Its CPU time includes that of the helpers."""
    rift = CASES / "rift.prm", *options({"adapt.max_cells": 600})
    plain_then = _cold_and_warm(released(FIRST_RELEASE), "blankenbach-1a")
    plain = _cold_and_warm(None, "blankenbach-1a")
    rift_then = _cold_and_warm(released(SECOND_RELEASE), *rift)
    rift_now = _cold_and_warm(None, *rift)
    for name, runs in (("`blankenbach-1a`", plain), ("`rift` on 600 cells", rift_now)):
        row("first-runs", name, *(f"{run['seconds']:.0f} s" for run in runs))
    then, now = (
        first["cpu_seconds"] - warm["cpu_seconds"] for first, warm in (rift_then, rift_now)
    )
    note(f"compiling the rift took {then:.0f} CPU s in the second release, and takes {now:.0f}")
    return {"cold_start": plain[0]["seconds"] / plain_then[0]["seconds"], "compiling": now / then}


def kernel() -> Ratios:
    run = ours("kernel", case=CUBE)
    note(f"{run['nanoseconds']:.0f} ns a tetrahedron, of a peak of {run['peak']:.0f} GFLOP/s")
    return {"kernel_share_of_peak": run["rate"] / run["peak"]}


def spheres() -> Ratios:
    """Eight spheres, a million times stiffer than the fluid, with soft edges or sharp ones."""
    rates = []
    for edge in ("soft", "sharp"):
        for blocks in (16, 24):
            overrides = {"domain.cells": [blocks] * 3, "constants.outside": edge}
            run = ours("first_flow", case=str(CASES / "spheres.toml"), overrides=overrides)
            rates.append(run["unknowns"] / run["cpu_seconds"])
            name = f"{edge.capitalize()} edges, {run['unknowns']:,} unknowns"
            row("spheres", name, run["iterations"], f"{round(rates[-1], -3):,.0f}")
    return {"stokes_unknowns_per_core_second": min(rates)}


def _growth(shape: str, runs: list[dict]) -> tuple[float, float]:
    """Return how the time and the memory grow from the first run to the second."""
    for run in runs:
        _step_row(shape, run)
    small, large = runs
    time, memory = (large[name] / small[name] for name in ("seconds_per_step", "megabytes"))
    return time, memory


def _step_row(shape: str, run: dict) -> None:
    name = f"{shape}, {run['unknowns']:,} unknowns"
    row("steps", name, f"{run['seconds_per_step']:.2g} s", f"{run['megabytes'] / 1024:.1f} GB")


def _cold_and_warm(home: Path | None, *line: str | Path) -> list[dict[str, float]]:
    case, *flags = line
    command("blankenbach-1a", home=home)  # so that Python's own caches are there
    with tempfile.TemporaryDirectory() as cache:
        return [command(case, *flags, home=home, FIREDRAKE_CACHE_DIR=cache) for _ in range(2)]
