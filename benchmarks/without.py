"""Run the command with some shortcuts switched off. Usage: without.py NAME,NAME ARGUMENT ..."""

import sys
from importlib import import_module

from adaptive_convection.cli import compiling, main

FLOW = "adaptive_convection.equations.flow.taylor_hood"
FAST_PATHS = {
    "blocks": ("adaptive_convection.equations.heat.galerkin", "BLOCKS"),
    "dissection": (FLOW, "CELL_MATRICES"),
    "matrix_free": (FLOW, "MATRIX_FREE"),
    "multigrid": (FLOW, "MULTIGRID"),
}

if __name__ == "__main__":
    names = sys.argv.pop(1).split(",")
    if "helpers" in names:
        compiling.MOST_HELPERS = 0
    # All runs import these early, so that they start alike.
    internals = import_module("adaptive_convection.runtime.internals")
    fem = import_module("estimators.fem")
    for name in FAST_PATHS.keys() & names:
        module, path = FAST_PATHS[name]
        setattr(import_module(module), path, fem.FastPath(frozenset()))
    main()
