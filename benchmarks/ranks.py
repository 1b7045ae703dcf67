"""What more ranks cost: in each one's memory, and in messages."""

import re
import tempfile
from operator import itemgetter
from pathlib import Path

import numpy as np
from processes import Ratios, ceiling, note, ours
from race import CUBE

CELLS_A_RANK = 5000
LAYER = {"C": {"initial": "y < 0.2 + 0.02 * cos(pi * x)", "rayleigh": 2e5}}
METHODS = {
    "DG": {},
    "tracers": {"composition": {"method": "tracers", "fields": LAYER}},
    "volume of fluid": {"composition": {"method": "vof", "fields": LAYER}},
}


def _sized(count: int) -> dict:
    """Two adaptations in five steps, in a box that grows with the ranks."""
    overrides = {
        "domain.cells": [2 * count, 4],
        "domain.size": [count / 2, 1.0],
        "adapt.min_level": 7,
    }
    overrides |= {"adapt.max_cells": CELLS_A_RANK * count, "adapt.max_level": 11, "adapt.every": 2}
    overrides["temperature.initial"] = "exp(-y / (0.06 + 0.04 * cos(2 * pi * x)))"
    return overrides | {"adapt.initial_cycles": 1, "velocity.degree": 2, "time.step": 1e-6}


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


def parallel_3d() -> Ratios:
    steps = {"case": str(CUBE), "overrides": {"time.step": 8e-6}, "warm": 0, "count": 5}
    runs = [ours("steps", count, **steps) for count in (1, 2) * 2]
    one, two = (min(runs[first::2], key=itemgetter("seconds"))["seconds"] for first in (0, 1))
    note(f"five steps of plume-3d: {one:.1f} s on one rank, {two:.1f} s on two")
    ceiling(one, "steps", **steps)
    return {"two_ranks_3d": one / two}


def messages() -> Ratios:
    """Open MPI counts all messages. The difference between two runs leaves ten steps and a mesh."""
    for count in (4, 8, 16):
        overrides = _sized(count) | {"adapt.every": 10}
        overrides |= {"solver.stokes": "iterative", "solver.energy": "iterative"}
        short, long = (_traffic(count, overrides, steps) for steps in (1, 11))
        for kind, (sent, size) in zip(("direct", "collective"), long - short, strict=True):
            note(
                f"{count} ranks, {kind}: at most {sent.max()} messages and {size.max() / 1e6:.2f} MB a rank"
            )
    return {}


def _traffic(count: int, overrides: dict, steps: int) -> np.ndarray:
    """Return what was sent, as (direct or within collectives, messages or bytes, rank)."""
    table = np.zeros((2, 2, count), dtype=np.int64)
    with tempfile.TemporaryDirectory() as folder:
        settings = {"enable": "2", "enable_output": "3", "filename": f"{folder}/sent"}
        environment = {f"OMPI_MCA_pml_monitoring_{key}": value for key, value in settings.items()}
        ours("plain", count, environment, overrides=overrides, steps=steps)
        text = "".join(path.read_text() for path in Path(folder).iterdir())
    for kind, rank, size, sent in re.findall(
        r"^([EI])\t(\d+)\t\d+\t(\d+) bytes\t(\d+)", text, re.M
    ):
        table["EI".index(kind), :, int(rank)] += int(sent), int(size)
    return table
