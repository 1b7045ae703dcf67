"""Small parameter files for ASPECT, all written for these tests."""

import numpy as np

from adaptive_convection.cases.aspect import drafted
from adaptive_convection.cases.loading import imported

YEAR = 365.2425 * 86400
BOX = {
    "End time": 1e6,
    "Geometry model/Model name": "box",
    "Geometry model/Box/X extent": 2e6,
    "Geometry model/Box/Y extent": 1e6,
    "Gravity model/Model name": "vertical",
    "Gravity model/Vertical/Magnitude": 10,
    "Material model/Model name": "simple",
    "Initial temperature model/Model name": "function",
    "Initial temperature model/Function/Function expression": "1000 + x / 1e4",
    "Boundary velocity model/Tangential velocity boundary indicators": "left, right, 2, top",
}
ROCKS = {
    "Compositional fields/Number of fields": 2,
    "Compositional fields/Names of fields": "crust, T",
    "Initial composition model/Model name": "function",
    "Initial composition model/Function/Function expression": "if(y > 9e5, 1, 0); 0",
}
SHELL = {
    "Geometry model/Model name": "spherical shell",
    "Gravity model/Model name": "radial constant",
    "Boundary velocity model/Tangential velocity boundary indicators": "inner, outer",
}


def under(section, **values):
    return {f"{section}/{name.replace('_', ' ')}": value for name, value in values.items()}


def prm(path, values, start=""):
    lines = [start]
    for key, value in values.items():
        *sections, name = key.split("/")
        lines += [
            *(f"subsection {s}" for s in sections),
            f"set {name} = {value}",
            *["end"] * len(sections),
        ]
    path.write_text("\n".join(lines))
    return path


def model_of(tmp_path, changes):
    return imported(prm(tmp_path / "model.prm", BOX | changes))[1].model


def value(coefficient, **variables):
    places = {"x": 1e6, "y": 4e5, "t": 0.0} | variables
    return coefficient if isinstance(coefficient, float) else coefficient.at(places)


def at(coefficient, *points, time=0.0):
    """Evaluate a field of position and time at points."""
    return coefficient.at_points(np.array(points, dtype=float), time)


def draft_of(tmp_path, changes):
    return drafted(prm(tmp_path / "model.prm", BOX | changes), {})
