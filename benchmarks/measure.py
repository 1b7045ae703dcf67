"""Run the benchmarks in turn, print a table, and write the ratios to out/ratios.json.

Usage: measure.py [NAME ...]      Without names: all that the manual quotes.
"""

import itertools
import json
import sys
from operator import itemgetter
from typing import Any

import numpy as np
from processes import CACHE, HERE, Ratios, ceiling, command, note, ours, python, require
from race import PARTS, kernel, race, spheres
from ranks import messages, parallel_3d, ranks
from shortcuts import NAMES, shortcuts

PEER = CACHE / "gadopt-2026.4.0"
PEER_PACKAGES = ("gadopt==2026.4.0", "irksome-gadopt", "shapely", "pandas")
QUIET = ("--set=output.plots=false", "--set=output.paraview=false")
ROLL = "1 - y + 0.05 * cos(pi * x) * sin(pi * y)"
TARGETS = {
    "steady_vs_gadopt": "≥ 25",
    "step_vs_gadopt": "≥ 3",
    "adaptive_vs_uniform": "≥ 3",
    "estimator_share": "≤ 0.05",
    "two_ranks": "≥ 1.7",
    "two_ranks_3d": "",
    "time_at_10x": "≤ 13",
    "memory_at_10x": "≤ 11",
    "plume_vs_aspect": "≥ 5",
    "soft_plume_vs_aspect": "≥ 5",
    "plume_3d_vs_aspect": "≥ 3",
    "memory_3d": "≤ 0.4",
    "start_3d": "≤ 6",
    "time_3d_at_8x": "≤ 10",
    "memory_3d_at_8x": "≤ 8",
    "cold_start": "≤ 0.5",
    "rank_memory": "≤ 1.5",
    "interface_vs_uniform": "≥ 7",
    "interface_share": "≤ 0.2",
    "tracers_over_stokes": "≤ 1",
    "ten_constants": "≤ 1.3",
    "ten_constants_fine": "≤ 1.3",
    **dict.fromkeys(NAMES, "≥ 1.15"),
}


def peer(*arguments: Any) -> dict[str, float]:
    if not (PEER / "gadopt").exists():
        python("-m", "pip", "install", "--no-deps", "--upgrade", "--target", PEER, *PEER_PACKAGES)
    line, seconds, _ = python(
        HERE / "peer.py", *arguments, PYTHONPATH=str(PEER), GADOPT_LOGLEVEL="WARNING"
    )
    return json.loads(line) | {"seconds": seconds}


def steady() -> Ratios:
    """Ours is timed up to the first cycle that is within 1e-4, and also as the case stands."""

    def misses(result: dict[str, float]) -> tuple[float, float]:
        return abs(result["nusselt_top"] / 4.884409 - 1), abs(result["vrms"] / 42.864947 - 1)

    def median(*options: str) -> dict[str, float]:
        runs = [command("blankenbach-1a", *QUIET, *options) for _ in range(5)]
        return sorted(runs, key=itemgetter("seconds"))[2]

    peer("steady", 1e9)  # stops after one step, with its kernels compiled
    theirs, whole = peer("steady", 1e-9), median()
    require(max(misses(whole)) < 1e-4, "our answer is not within 1e-4")
    shortened = (median(f"--set=adapt.max_cycles={cycles}") for cycles in itertools.count())
    enough = next(result for result in shortened if max(misses(result)) < 1e-4)
    for name, result in {"G-ADOPT": theirs, "ours to 1e-4": enough, "ours whole": whole}.items():
        nusselt, vrms = misses(result)
        note(f"{name}: {result['seconds']:.1f} s, Nu off by {nusselt:.1e}, Vrms by {vrms:.1e}")
    note(f"G-ADOPT spent {theirs['logging_seconds']:.1f} s of that on its tutorial's statistics")
    return {"steady_vs_gadopt": theirs["seconds"] / enough["seconds"]}


def step() -> Ratios:
    ratios = []
    for rayleigh, contrast, length in (
        (1e5, 1, 2e-5),
        (1e4, 1000, 4e-6),
    ):  # Courant numbers up to 1
        theirs = peer("steps", 72, rayleigh, contrast, length, 3, 40)
        overrides = {"domain.cells": [72, 72], "adapt.indicator": "none", "time.step": length}
        overrides |= {
            "physics.rayleigh": rayleigh,
            "physics.viscosity": f"{contrast}^(-T)" if contrast > 1 else 1,
        }
        mine = ours(
            "steps",
            case="plume",
            overrides=overrides | {"temperature.initial": ROLL},
            warm=3,
            count=40,
        )
        gap = abs(mine["vrms"] / theirs["vrms"] - 1)
        note(
            f"viscosity contrast {contrast}: G-ADOPT {theirs['seconds_per_step']:.3f} s, "
            f"ours {mine['seconds_per_step']:.3f} s a step; Vrms differs by {gap:.1e}"
        )
        require(gap < 5e-3, "the answers differ by more than the two time schemes do")
        ratios.append(theirs["seconds_per_step"] / mine["seconds_per_step"])
    return {"step_vs_gadopt": min(ratios)}


def adaptive() -> Ratios:
    """All runs take the same steps, so the error is the mesh's."""
    common = {"time.end": 3e-4, "time.step": 3e-6}
    reference = {
        "temperature.degree": 3,
        "velocity.degree": 3,
        "adapt.max_cells": 8000,
        "adapt.min_level": 4,
    }
    adapted = {"adapt.max_cells": 6000, "adapt.min_level": 4, "adapt.every": 20}
    uniform = [
        {"adapt.indicator": "none", "adapt.min_level": n, "adapt.max_cells": 10**6} for n in (7, 8)
    ]
    runs = ours(
        "against_reference",
        case="plume",
        common=common,
        reference=reference,
        runs=[adapted, *uniform],
    )
    for run, name in zip(runs, ("adaptive", "uniform", "uniform"), strict=True):
        note(f"{name}: {run['cells']} cells, {run['seconds']:.1f} s, L2 error {run['error']:.2e}")
    errors, seconds = (np.log([run[name] for run in runs]) for name in ("error", "seconds"))
    at_equal_error = np.polyval(np.polyfit(errors[1:], seconds[1:], 1), errors[0])
    return {"adaptive_vs_uniform": float(np.exp(at_equal_error - seconds[0]))}


def parallel() -> Ratios:
    """Other work on the machine only ever slows a run, so the faster of two counts."""
    overrides = {"adapt.max_cells": 42_000, "adapt.min_level": 3, "adapt.initial_cycles": 5}
    overrides |= {"time.step": 1.5e-6}
    runs = [
        ours("steps", ranks, case="plume", overrides=overrides, warm=1, count=40)
        for ranks in (1, 2) * 2
    ]
    one, two = (min(runs[start::2], key=itemgetter("seconds")) for start in (0, 1))
    note(
        f"{one['unknowns']} unknowns: {one['seconds']:.1f} s on one rank, {two['seconds']:.1f} s on two"
    )
    for run in (one, two):
        note(
            ", ".join(
                f"{name} {seconds:.2f}" for name, seconds in run["phases"].items() if seconds > 0.01
            )
        )
    ceiling(one["seconds"], "steps", case="plume", overrides=overrides, warm=1, count=40)
    require(one["unknowns"] >= 200_000, "the run is too small")
    share = (one["phases"]["estimating"] + one["phases"]["marking"]) / one["seconds"]
    return {"estimator_share": share, "two_ranks": one["seconds"] / two["seconds"]}


def scaling() -> Ratios:
    runs = []
    for blocks in (69, 218):
        overrides = {
            "domain.cells": [blocks, blocks],
            "adapt.indicator": "none",
            "time.step": 2e-4 / blocks,
        }
        overrides |= {"solver.stokes": "iterative", "solver.energy": "iterative"}
        runs.append(run := ours("steps", case="plume", overrides=overrides, warm=3, count=8))
        note(
            f"{run['unknowns']} unknowns: {run['seconds_per_step']:.2f} s a step, {run['megabytes']:.0f} MB"
        )
    small, large = runs
    return {
        "time_at_10x": large["seconds_per_step"] / small["seconds_per_step"],
        "memory_at_10x": large["megabytes"] / small["megabytes"],
    }


def interface(solver: str = "auto") -> Ratios:
    """The uniform run takes the same steps, at a constant cost, so 20 of them stand for all."""
    overrides = {"adapt.max_level": 10, "adapt.every": 20, "adapt.max_cells": 30_000}
    overrides["adapt.indicator"] = "residual"  # refines the interface's band alone
    band = ours("whole", case="sinking-ball", overrides=overrides | {"solver.stokes": solver})
    seconds = band["start_seconds"] + band["seconds"]
    overrides = {
        "domain.cells": [256, 256],
        "adapt": {"indicator": "none"},
        "time.step": 5e6 / band["steps"],
        "solver.stokes": solver,
    }
    flat = ours("steps", case="sinking-ball", overrides=overrides, warm=1, count=20)
    uniform = flat["start_seconds"] + (band["steps"] - 1) * flat["seconds_per_step"]
    note(
        f"adaptive: {band['cells']} cells, {band['steps']} steps, "
        f"{seconds:.1f} s; uniform: {uniform:.0f} s"
    )
    note(
        ", ".join(
            f"{name} {seconds:.1f}" for name, seconds in band["phases"].items() if seconds > 0.05
        )
    )
    share = band["phases"]["composition"] / band["seconds"]
    return {"interface_vs_uniform": uniform / seconds, "interface_share": share}


def interface_iterative() -> Ratios:
    """Prints the same ratios with an iterative Stokes solver, which the dissertation has."""
    note(", ".join(f"{key} {value:.3g}" for key, value in interface("iterative").items()))
    return {}


def tracers() -> Ratios:
    runs = []
    for per_cell in (17, 34, 68):
        overrides = {"domain.cells": [64, 64], "tracers.per_cell": per_cell, "time.step": 2e-4}
        runs.append(run := ours("steps", case="king-ala-1", overrides=overrides, warm=4, count=6))
        phases = {name: seconds / 6 for name, seconds in run["phases"].items()}
        note(
            f"{run['tracers']} tracers: {phases['tracers']:.3f} s a step; Stokes {phases['Stokes']:.3f} s"
        )
    return {"tracers_over_stokes": runs[1]["phases"]["tracers"] / runs[1]["phases"]["Stokes"]}


def sensitivities() -> Ratios:
    """Blankenbach 1a, with nine more constants in the viscosity and the heating that hardly act."""
    small = {f"c{index}": 1e-3 for index in range(9)}
    overrides = {
        **{f"constants.{name}": value for name, value in ({"Ra": 1e4} | small).items()},
        "physics.rayleigh": "Ra",
        "physics.viscosity": "exp(-c0 * T + c1 * x + c2 * y + c3 * T^2) / (1 + c4 * strain_rate)^0.1",
        "physics.heating": "c5 + c6 * x + c7 * y + c8 * x * y",
        "temperature.transport": "advective",
    }
    finer = {"domain.cells": [32, 32], "adapt.indicator": "none"}
    ratios = {}
    for suffix, mesh in (("", {}), ("_fine", finer)):
        seconds = []
        for names in (None, ["Ra"], ["Ra", *small]):
            asked = overrides | mesh | ({"estimator.sensitivities": names} if names else {})
            options = [f"--set={key}={json.dumps(value)}" for key, value in asked.items()]
            runs = [command("blankenbach-1a", *QUIET, *options) for _ in range(2)]
            seconds.append(min(run["seconds"] for run in runs))
        times = ", ".join(f"{each:.1f}" for each in seconds)
        note(f"on {runs[0]['cells']} cells, with none, one and ten constants: {times} s")
        ratios[f"ten_constants{suffix}"] = seconds[2] / seconds[1]
    return ratios


MAIN = (steady, step, adaptive, parallel, parallel_3d, scaling, race, ranks)
MAIN += (interface, tracers, sensitivities, kernel, spheres, messages, shortcuts)
ALL = {benchmark.__name__: benchmark for benchmark in (*MAIN, *PARTS, interface_iterative)}


def is_missed(value: float, target: str) -> bool:
    sign, _, limit = target.partition(" ")
    return bool(target) and (value < float(limit) if sign == "≥" else value > float(limit))


def main(names: list[str]) -> None:
    if unknown := set(names) - ALL.keys():
        sys.exit(f"unknown benchmark {min(unknown)}; choose from {', '.join(ALL)}")
    ratios: Ratios = {}
    for benchmark in [ALL[name] for name in names] or MAIN:
        print(benchmark.__name__, flush=True)
        ratios |= benchmark()
    print(f"\n{'':24}{'measured':>9}  target")
    for key, value in ratios.items():
        print(f"{key:24}{value:9.3g}  {TARGETS[key]:8}{'missed' * is_missed(value, TARGETS[key])}")
    path = HERE / "out" / "ratios.json"
    path.parent.mkdir(exist_ok=True)
    earlier = json.loads(path.read_text()) if names and path.exists() else {}
    path.write_text(json.dumps(earlier | ratios, indent=2) + "\n")


if __name__ == "__main__":
    main(sys.argv[1:])
