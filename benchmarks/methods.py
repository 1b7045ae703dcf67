"""What adapting saves, and what the interface, the tracers and the derivatives cost."""

import numpy as np
from processes import Ratios, command, note, options, ours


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
            runs = [command("blankenbach-1a", *options(asked)) for _ in range(2)]
            seconds.append(min(run["seconds"] for run in runs))
        times = ", ".join(f"{each:.1f}" for each in seconds)
        note(f"on {runs[0]['cells']} cells, with none, one and ten constants: {times} s")
        ratios[f"ten_constants{suffix}"] = seconds[2] / seconds[1]
    return ratios
