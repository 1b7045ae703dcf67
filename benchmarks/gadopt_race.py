"""Time against G-ADOPT, which is installed into the cache for this."""

import itertools
import json
from operator import itemgetter
from typing import Any

from processes import CACHE, HERE, Ratios, command, note, options, ours, python, require, row

PEER = CACHE / "gadopt-2026.4.0"
PEER_PACKAGES = ("gadopt==2026.4.0", "irksome-gadopt", "shapely", "pandas")
ROLL = "1 - y + 0.05 * cos(pi * x) * sin(pi * y)"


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

    def median(overrides: dict[str, int]) -> dict[str, float]:
        runs = [command("blankenbach-1a", *options(overrides)) for _ in range(5)]
        return sorted(runs, key=itemgetter("seconds"))[2]

    peer("steady", 1e9)  # stops after one step, with its kernels compiled
    theirs = peer("steady", 1e-9)
    whole = median({})
    require(max(misses(whole)) < 1e-4, "our answer is not within 1e-4")
    shortened = (median({"adapt.max_cycles": cycles}) for cycles in itertools.count())
    enough = next(result for result in shortened if max(misses(result)) < 1e-4)
    for name, result in {"G-ADOPT": theirs, "ours to 1e-4": enough, "ours whole": whole}.items():
        nusselt, vrms = misses(result)
        note(f"{name}: {result['seconds']:.1f} s, Nu off by {nusselt:.1e}, Vrms by {vrms:.1e}")
    note(f"G-ADOPT spent {theirs['logging_seconds']:.1f} s of that on its tutorial's statistics")
    costs = [f"{run['seconds']:.1f} s for {misses(run)[0]:.0e} in Nu" for run in (theirs, enough)]
    ratio = theirs["seconds"] / enough["seconds"]
    row("gadopt", "Blankenbach 1a, the whole process", *costs, f"{ratio:.0f}")
    return {"steady_vs_gadopt": ratio}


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
        note(f"Vrms differs by {gap:.1e}")
        require(gap < 5e-3, "the answers differ by more than the two time schemes do")
        ratios.append(theirs["seconds_per_step"] / mine["seconds_per_step"])
        costs = [f"{run['seconds_per_step']:.2f} s" for run in (theirs, mine)]
        row(
            "gadopt", f"A step with a viscosity contrast of {contrast}", *costs, f"{ratios[-1]:.1f}"
        )
    return {"step_vs_gadopt": min(ratios)}
