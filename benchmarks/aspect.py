"""Runs the program that the variable ASPECT names, and reads its results under our names."""

import os
import re
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

from processes import execute

YEAR = 3.1556952e7  # ASPECT's, in seconds
# The titles of its columns, with our name for each and the factor to our unit and sign.
COLUMNS = {
    "Time step number": ("step", 1.0),
    "Number of mesh cells": ("cells", 1.0),
    "RMS velocity (m/s)": ("vrms", 1.0),
    "RMS velocity (m/year)": ("vrms", 1 / YEAR),
    "Average temperature (K)": ("mean_temperature", 1.0),
    'Outward heat flux through boundary with indicator 2 ("bottom") (W)': ("nusselt_bottom", -1.0),
    "Minimum topography (m)": ("topography_min", 1.0),
}
# Short names for the parameters that we tune. Any other is given by its path.
PATHS = {
    "courant": "CFL number",
    "longest_step": "Maximum time step",
    "uniform": "Mesh refinement/Initial global refinement",
    "adaptive": "Mesh refinement/Initial adaptive refinement",
    "every": "Mesh refinement/Time steps between mesh refinement",
    "nonlinear_tolerance": "Nonlinear solver tolerance",
    "averaging": "Material model/Material averaging",
    "solver": "Solver parameters/Stokes solver parameters/Stokes solver type",
    "linear_tolerance": "Solver parameters/Stokes solver parameters/Linear solver tolerance",
    "temperature_tolerance": "Solver parameters/Temperature solver tolerance",
}

Settings = dict[str, Any]


def program() -> str | None:
    """Return the program's full path, or None if the variable is not set."""
    if not (name := os.environ.get("ASPECT")):
        return None
    if (path := shutil.which(name)) is None:
        sys.exit(f"ASPECT is set to '{name}', which is no program")
    return str(Path(path).resolve())


def with_settings(text: str, settings: Settings) -> str:
    """Return a parameter file with some more lines, which count in place of the earlier ones."""
    lines = [text]
    for path, value in settings.items():
        *sections, name = PATHS.get(path, path).split("/")
        lines += [f"subsection {section}" for section in sections]
        lines += [f"set {name} = {value}"]
        lines += ["end" for _ in sections]
    return "\n".join(lines) + "\n"


def run(text: str, limit: int) -> dict[str, float]:
    """Return the last statistics of a parameter file, with the cost of the whole process."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "model.prm").write_text(with_settings(text, {"Output directory": "out"}))
        finished = execute([str(program()), "model.prm"], folder, {}, limit)
        table = (folder / "out" / "statistics").read_text()
    titles = re.findall(r"^# \d+: (.*)$", table, re.MULTILINE)
    values = dict(zip(titles, table.strip().splitlines()[-1].split(), strict=True))
    results = {
        name: factor * float(values[title])
        for title, (name, factor) in COLUMNS.items()
        if title in values
    }
    return results | finished._asdict()
