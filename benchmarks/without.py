"""Run the command with some shortcuts switched off. Usage: without.py NAME,NAME ARGUMENT ..."""

import sys
from importlib import import_module

from adaptive_convection.cli import compiling, main

FLOW = "equations.flow.taylor_hood"
# The modules and the names of the fast paths that make up each shortcut.
FAST_PATHS = {
    "own_source": [("runtime.codegen.hook", "OWN_SOURCE")],
    "blocks": [("equations.heat.galerkin", "BLOCKS")],
    "sweep": [("equations.composition.currents", "SWEEP")],
    "dissection": [(FLOW, "CELL_MATRICES")],
    "points": [(FLOW, "POINTS")],
    "matrix_free": [(FLOW, "POINTS"), (FLOW, "MATRIX_FREE")],
    "multigrid": [(FLOW, "MULTIGRID")],
}

if __name__ == "__main__":
    names = sys.argv.pop(1).split(",")
    if "helpers" in names:
        compiling.MOST_HELPERS = 0
    # All runs import this early, so that they start alike.
    fem = import_module("estimators.fem")
    for name in FAST_PATHS.keys() & names:
        for module, path in FAST_PATHS[name]:
            setattr(import_module(f"adaptive_convection.{module}"), path, fem.FastPath(frozenset()))
    main()
