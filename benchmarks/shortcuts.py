"""What the patch of the compiler, the helper processes and each fast path are worth.

One stays only while a run without it takes at least 15 % longer.
"""

import json
import tempfile
from pathlib import Path
from typing import Any

from processes import HERE, Ratios, note, python

QUIET = {"output.plots": False, "output.paraview": False}
FLAT = {"adapt.max_cells": 6000, "adapt.every": 5, "time.step": 2e-6, "time.end": 8e-5}
CUBE = {"adapt.indicator": "none", "domain.cells": [12] * 3, "time.step": 1e-5, "time.end": 8e-5}
PLUME_3D = HERE / "cases" / "plume-3d.toml"
# For each fast path, a run of the kind that it is meant for.
WARM = {
    "blocks": ("plume", FLAT),
    "dissection": ("plume", FLAT),
    "matrix_free": (PLUME_3D, CUBE),
    "multigrid": (PLUME_3D, CUBE),
}
NAMES = [f"without_{name}" for name in ("helpers", "headers", *WARM)]


def seconds(without: str, case: Any, overrides: dict[str, Any], is_cold: bool = False) -> float:
    options = [f"--set={key}={json.dumps(value)}" for key, value in (QUIET | overrides).items()]
    with tempfile.TemporaryDirectory() as folder:
        caches = {"FIREDRAKE_CACHE_DIR": str(Path(folder, "cache"))} if is_cold else {}
        line = without, "run", case, "-o", Path(folder, "run"), *options
        return python(HERE / "without.py", *line, **caches).seconds


def shortcuts() -> Ratios:
    """The patch is timed without the helpers, which would hide it on an idle core."""
    alone = seconds("helpers", "blankenbach-1a", {}, is_cold=True)
    ratios = {"without_helpers": alone / seconds("nothing", "blankenbach-1a", {}, is_cold=True)}
    note(f"a first run without helpers takes {alone:.1f} s")
    ratios["without_headers"] = seconds("helpers,headers", "blankenbach-1a", {}, True) / alone

    usual: dict[Any, float] = {}
    for name, (case, overrides) in WARM.items():
        if case not in usual:
            usual[case] = min(seconds("nothing", case, overrides) for _ in range(3))
            note(f"{Path(case).stem} takes {usual[case]:.1f} s with all fast paths")
        slower = min(seconds(name, case, overrides) for _ in range(2))  # the first compiles
        ratios[f"without_{name}"] = slower / usual[case]
    return ratios
