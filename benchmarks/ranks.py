"""What a second rank gains, and what more ranks cost in each one's memory."""

from concurrent.futures import ThreadPoolExecutor
from operator import itemgetter
from typing import Any

from costs import CUBE
from processes import CASES, Ratios, note, ours, require, row

CELLS_A_RANK = 5000
LAYER = {"C": {"initial": "y < 0.2 + 0.02 * cos(pi * x)", "rayleigh": 2e5}}
METHODS = {
    "DG": {},
    "tracers": {"composition": {"method": "tracers", "fields": LAYER}},
    "volume of fluid": {"composition": {"method": "vof", "fields": LAYER}},
}
PLUME = {"adapt.max_cells": 42_000, "adapt.min_level": 3, "adapt.initial_cycles": 5}
PLUME |= {"time.step": 1.5e-6}
SLAB = {"adapt.max_cells": 12_000, "time.step": 1.5e11}


def parallel() -> Ratios:
    plume, flat, of_flat = _on_two("`plume`", case="plume", overrides=PLUME, warm=1, count=40)
    steps = {"case": CUBE, "overrides": {"time.step": 8e-6}, "warm": 0, "count": 5}
    _, solid, of_solid = _on_two("`plume-3d`", **steps)
    steps = {"case": str(CASES / "slab.prm"), "overrides": SLAB, "warm": 1, "count": 20}
    _, _, of_slab = _on_two("`slab`", **steps)
    require(plume["unknowns"] >= 200_000, "the run is too small")
    return {
        "estimator_share": sum(itemgetter("estimating", "marking")(plume["phases"]))
        / plume["seconds"],
        "two_ranks": flat,
        "two_ranks_3d": solid,
        "parallel_efficiency": min(of_flat, of_solid, of_slab),
    }


def _on_two(name: str, **steps: Any) -> tuple[dict[str, Any], float, float]:
    """Return a run on one rank, the speed-up on two, and that over the one of two separate runs.

    Other work on the machine only ever slows a run, so the faster of two counts.
    """
    runs = [ours("steps", count, **steps) for count in (1, 2, 1, 2)]
    one, two = (min(runs[first::2], key=itemgetter("seconds")) for first in (0, 1))
    for run in (one, two):
        note(
            ", ".join(f"{phase} {time:.1f}" for phase, time in run["phases"].items() if time > 0.1)
        )
    with ThreadPoolExecutor() as pool:
        apart = [pool.submit(ours, "steps", **steps) for _ in range(2)]
    ceiling = min(sum(one["seconds"] / run.result()["seconds"] for run in apart), 2.0)
    gain = one["seconds"] / two["seconds"]
    row("two-ranks", name, f"{round(one['unknowns'], -3):,}", f"{gain:.2f}", f"{ceiling:.2f}")
    return one, gain, gain / ceiling


def ranks() -> Ratios:
    ratios = []
    for name, method in METHODS.items():
        few, many = (ours("peak", n, overrides=_sized(n) | method) for n in (2, 16))
        note(
            f"{name}: {few['megabytes']:.1f} MB with {few['cells']} cells on 2 ranks, "
            f"{many['megabytes']:.1f} MB with {many['cells']} on 16"
        )
        ratios.append(many["megabytes"] / few["megabytes"])
    return {"rank_memory": max(ratios)}


def _sized(count: int) -> dict:
    """Two adaptations in five steps, in a box that grows with the ranks."""
    overrides = {
        "domain.cells": [2 * count, 4],
        "domain.size": [count / 2, 1.0],
        "adapt.min_level": 7,
    }
    overrides |= {"adapt.max_cells": CELLS_A_RANK * count, "adapt.max_level": 11, "adapt.every": 2}
    overrides["temperature.initial"] = "exp(-y / (0.06 + 0.04 * cos(2 * pi * x)))"
    return overrides | {"adapt.initial_cycles": 1, "time.step": 1e-6}
