"""What the helper processes and each fast path are worth.

One stays only while a run without it takes at least 15 % longer.
"""

import tempfile
from pathlib import Path
from typing import Any

from processes import CASES, HERE, Ratios, note, options, python

FLAT = {"adapt.max_cells": 6000, "adapt.every": 5, "time.step": 2e-6, "time.end": 8e-5}
CUBE = {"adapt.indicator": "none", "domain.cells": [12] * 3, "time.step": 1e-5, "time.end": 8e-5}
PLUME_3D = CASES / "plume-3d.toml"
SLAB = {"adapt.max_cells": 4000, "time.end": 2e13}
RIFT = {"domain.cells": [8, 8, 4], "adapt.indicator": "none", "time.step": 8e11, "time.end": 2.4e12}
# For each fast path, a run of the kind that it is meant for.
WARM = {
    "blocks": ("plume", FLAT),
    "dissection": ("plume", FLAT),
    "sweep": (CASES / "slab.prm", SLAB),
    "points": (CASES / "rift-3d.prm", RIFT),
    "matrix_free": (PLUME_3D, CUBE),
    "multigrid": (PLUME_3D, CUBE),
}
MEANINGS = {
    "helpers": "help from other processes in compiling",
    "own_source": "our writing of the kernels' C",
    "blocks": "the block matrix of a time step",
    "dissection": "the dissection solver",
    "sweep": "the sweep of the compositions",
    "points": "the operator for Newton's matrix",
    "matrix_free": "any matrix-free Stokes operator",
    "multigrid": "its multigrid",
}


def seconds(without: str, case: Any, overrides: dict[str, Any], is_cold: bool = False) -> float:
    with tempfile.TemporaryDirectory() as folder:
        caches = {"FIREDRAKE_CACHE_DIR": str(Path(folder, "cache"))} if is_cold else {}
        line = without, "run", case, "-o", Path(folder, "run"), *options(overrides)
        return python(HERE / "without.py", *line, **caches).seconds


def shortcuts() -> Ratios:
    """Our own source is timed without the helpers, which would hide it on an idle core."""
    alone = seconds("helpers", "blankenbach-1a", {}, is_cold=True)
    ratios = {"without_helpers": alone / seconds("nothing", "blankenbach-1a", {}, is_cold=True)}
    note(f"a first run without helpers takes {alone:.1f} s")
    by_loopy = seconds("helpers,own_source", "blankenbach-1a", {}, is_cold=True)
    ratios["without_own_source"] = by_loopy / alone

    usual: dict[Any, float] = {}
    for name, (case, overrides) in WARM.items():
        if case not in usual:
            usual[case] = min(seconds("nothing", case, overrides) for _ in range(3))
            note(f"{Path(case).stem} takes {usual[case]:.1f} s with all fast paths")
        slower = min(seconds(name, case, overrides) for _ in range(2))  # the first compiles
        ratios[f"without_{name}"] = slower / usual[case]
    return ratios
