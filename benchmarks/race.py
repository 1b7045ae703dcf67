"""Time to accuracy against ASPECT 2.5, whose times are known as multiples of the first release's."""

import subprocess
import tempfile
from operator import itemgetter
from pathlib import Path

from processes import CACHE, HERE, Ratios, command, note, ours, python, require

RELEASE = "e91f912"
# ASPECT's time over the release's, its error, and the true V_rms, mean T and bottom Nu.
PLUMES = {
    "plume": (0.95, 2.0e-3, (684.99, 0.064325, 36.436)),
    "soft-plume": (1.05, 2.2e-3, (419.35, 0.103568, 33.954)),
}
CUBE, CUBE_SHARE, CUBE_VALUES = HERE / "cases" / "plume-3d.toml", 0.60, (269.177, 0.083420)
BUDGETS = range(500, 2600, 100)


def released() -> Path:
    """Return a copy of the first release, from the repository's history."""
    if not (folder := CACHE / f"release-{RELEASE}").exists():
        git = ["git", "archive", f"--prefix={folder.name}/", RELEASE]
        archive = subprocess.run(git, cwd=HERE.parent, check=True, capture_output=True).stdout
        CACHE.mkdir(parents=True, exist_ok=True)
        subprocess.run(["tar", "x"], input=archive, cwd=CACHE, check=True)
    if not (folder / "numba").exists():  # which only that release needs
        python("-m", "pip", "install", "--no-deps", "--target", folder, "numba", "llvmlite")
    return folder


def _error(result: dict[str, float], truth: tuple[float, ...]) -> float:
    names = ("vrms", "mean_temperature", "nusselt_bottom")
    return max(abs(result[name] / value - 1) for name, value in zip(names, truth, strict=False))


def plumes() -> Ratios:
    """Ours takes the least `adapt.max_cells` that is accurate enough, if the next one is too."""
    ratios = {}
    for name, (share, allowed, truth) in PLUMES.items():
        case, errors = HERE / "cases" / f"{name}.toml", [1.0]
        for cells in BUDGETS:
            errors.append(_error(command(case, f"--set=adapt.max_cells={cells}"), truth))
            if max(errors[-2:]) <= allowed:
                break
        require(max(errors[-2:]) <= allowed, f"{name} is never accurate enough")
        setting = f"--set=adapt.max_cells={cells - BUDGETS.step}"
        command(case, "--set=time.end=2e-5", "--set=time.step=1e-6", home=released())
        runs = [command(case, setting)]
        theirs = command(case, home=released())
        runs += [command(case, setting) for _ in range(2)]
        mine = sorted(runs, key=itemgetter("seconds"))[1]
        for who, run in (("released", theirs), ("ours", mine)):
            note(
                f"{name}, {who}: {run['seconds']:.1f} s, {run['cells']} cells, {run['step']} steps, "
                f"error {_error(run, truth):.1e}"
            )
        ratios[f"{name.replace('-', '_')}_vs_aspect"] = share * theirs["seconds"] / mine["seconds"]
    return ratios


def cube() -> Ratios:
    small = "--set=domain.cells=[5,5,5]", "--set=solver.stokes=iterative"
    command(CUBE, *small, home=released()), command(CUBE, *small)
    theirs, mine = command(CUBE, home=released()), command(CUBE)
    for who, run in (("released", theirs), ("ours", mine)):
        note(
            f"plume-3d, {who}: {run['seconds']:.1f} s, {run['megabytes']:.0f} MB, "
            f"error {_error(run, CUBE_VALUES):.1e}"
        )
    errors = [_error(run, CUBE_VALUES) for run in (mine, theirs)]
    require(errors[0] <= errors[1], "plume-3d is less accurate than in the first release")
    return {
        "plume_3d_vs_aspect": CUBE_SHARE * theirs["seconds"] / mine["seconds"],
        "memory_3d": mine["megabytes"] / theirs["megabytes"],
    }


def start() -> Ratios:
    overrides = {"domain.cells": [4] * 3, "adapt.indicator": None, "adapt.max_cells": 24_000}
    run = ours("steps", case=str(CUBE), overrides=overrides | {"time.step": 8e-6}, warm=0, count=5)
    note(
        f"adapting to {run['cells']} tetrahedra: {run['start_seconds']:.1f} s; "
        f"a step: {run['seconds_per_step']:.2f} s"
    )
    return {"start_3d": run["start_seconds"] / run["seconds_per_step"]}


def scaling_3d() -> Ratios:
    runs = []
    for blocks in (16, 32):
        overrides = {"domain.cells": [blocks] * 3, "time.step": 8e-6}
        runs.append(run := ours("steps", case=str(CUBE), overrides=overrides, warm=1, count=3))
        note(
            f"{run['unknowns']} unknowns: {run['seconds_per_step']:.2f} s a step, "
            f"{run['megabytes']:.0f} MB, {run['iterations']} iterations for the flow"
        )
    small, large = runs
    return {
        "time_3d_at_8x": large["seconds_per_step"] / small["seconds_per_step"],
        "memory_3d_at_8x": large["megabytes"] / small["megabytes"],
    }


def cold() -> Ratios:
    seconds = []
    for home in (released(), None):
        command("blankenbach-1a", home=home)  # so that Python's own caches are there
        with tempfile.TemporaryDirectory() as cache:
            seconds.append(
                command("blankenbach-1a", home=home, FIREDRAKE_CACHE_DIR=cache)["seconds"]
            )
    note(
        "blankenbach-1a with no kernel compiled: released {:.1f} s, ours {:.1f} s".format(*seconds)
    )
    return {"cold_start": seconds[1] / seconds[0]}


PARTS = plumes, cube, start, scaling_3d, cold


def race() -> Ratios:
    return {key: value for part in PARTS for key, value in part().items()}


def kernel() -> Ratios:
    run = ours("kernel", case=str(CUBE))
    note(
        f"{run['nanoseconds']:.0f} ns a tetrahedron, {run['rate']:.1f} GFLOP/s: "
        f"{run['rate'] / run['peak']:.0%} of the core's measured peak of {run['peak']:.0f}"
    )
    return {}


def spheres() -> Ratios:
    """Eight spheres, a million times stiffer than the fluid, with soft edges or sharp ones."""
    for edge in ("soft", "sharp"):
        for blocks in (16, 24):
            options = f"--set=domain.cells={[blocks] * 3}", f"--set=constants.outside={edge}"
            run = command(HERE / "cases" / "spheres.toml", *options)
            note(f"{edge} edges, {blocks}³ blocks: {run['stokes_iterations']} iterations")
    return {}
