"""Elastic models with known answers."""

import numpy as np

from adaptive_convection.formulas.units import UNITS

KYR = UNITS["kyr"]
STILL = {"temperature": {"method": "none"}, "adapt": {"indicator": "none"}}


def means(*names):
    return {name: {"kind": "mean", "of": name} for name in names}


# Pure shear at 1e-14/s, in which the stress builds up and then yields.
BUILD_UP = STILL | {
    "domain": {"size": [100e3, 100e3], "cells": [2, 2]},
    "physics": {
        "rheology": {
            "viscosity": 1e22,
            "shear_modulus": "10 * GPa",
            "yielding": {"cohesion": "100 * MPa", "damper": 1e21},
        }
    },
    "velocity": {"boundary": {"right": [1e-9, "free"], "top": ["free", -1e-9]}},
    "time": {"end": "50 * kyr"},
    "measure": means("stress_xx", "plastic_rate"),
}
BUILT_UP = {10: 54.1263e6, 25: 105.9215e6, 30: 108.5322e6, 50: 109.0904e6}  # by the time in kyr

SIMPLE_SHEAR = STILL | {
    "domain": {"cells": [3, 2], "periodic": ["x"]},
    "physics": {"rheology": {"viscosity": 1, "shear_modulus": 1}},
    "velocity": {"boundary": {"bottom": "no-slip", "top": [0.5, 0]}},
    "time": {"end": 4},
    "measure": means("stress_xx", "stress_xy", "stress_yy"),
}


def sheared(time):
    """Return τ_xy + iτ_xx of that."""
    return 0.5 * (1 - np.exp(-(1 - 0.5j) * time)) / (1 - 0.5j)


TURNING_SPOT = {
    "constants": {
        "X": "x - 0.4 * cos(2 * pi * t)",
        "Y": "y - 0.4 * sin(2 * pi * t)",
        "chi": "1e-5 * exp(-t - (X^2 + Y^2) / 0.02)",
        "xx": "chi * (Y^2 - X^2) / 2e-4",
        "xy": "-chi * X * Y / 1e-4",
    },
    "domain": {"origin": [-1, -1], "size": [2, 2], "cells": [4, 4]},
    "physics": {
        "rheology": {"viscosity": 1, "shear_modulus": 1, "initial_stress": {"xx": "xx", "xy": "xy"}}
    },
    "temperature": {"method": "none"},
    "velocity": {"boundary": {"all": ["-2 * pi * y", "2 * pi * x"]}},
    "time": {"end": 1},
    "measure": {
        "error": {"kind": "rms", "of": "sqrt((stress_xx - xx)^2 + (stress_xy - xy)^2)"},
        "size": {"kind": "rms", "of": "sqrt(xx^2 + xy^2)"},
        "peak": {"kind": "max", "of": "stress"},
    },
}

RELAXING = STILL | {
    "domain": {"size": [1400e3, 700e3], "cells": [24, 8]},
    "physics": {
        "density": 3300,
        "gravity": 10,
        "rheology": {"viscosity": 1e21, "shear_modulus": 1e10},
    },
    "velocity": {"boundary": {"top": "free-surface"}},
    "surface": {"topography": "10 * cos(pi * x / 1400e3)"},
    "time": {"end": "10 * kyr"},
}
RELAXED = {2: 5.25162, 5: 3.78301, 10: 2.18984, 20: 0.73377}


def loaded(width):
    return {"top": [0, f"-33000 * 10 * cos(pi * x / {width})"]}


FLEXURE = STILL | {
    "domain": {"size": [200e3, 200e3], "cells": [32, 20]},
    "physics": {
        "density": 3300,
        "gravity": 10,
        "rheology": {
            "viscosity": 1e21,
            "materials": {"plate": {"viscosity": 1e30, "shear_modulus": 3e10}},
            "mean": "geometric",
        },
    },
    "composition": {"fields": {"plate": {"initial": "y > 170e3"}}},
    "velocity": {
        "boundary": {"top": "free-surface", "bottom": "no-slip"},
        "traction": loaded(200e3),
    },
    "time": {"end": "100 * kyr"},
}
FLEXED = {1: 0.30156, 10: 2.27770, 20: 3.76147, 50: 5.86784, 100: 6.65159}

# Choi et al. (2013).
BENT_PLATE = {
    "domain": {"size": [50e3, 17.5e3], "cells": [10, 7]},
    "physics": {
        "density": "2700 - 810 * block",
        "gravity": 9.81,
        "rheology": {
            "viscosity": 1e17,
            "materials": {
                name: {"viscosity": 1e35, "shear_modulus": 3e10} for name in ("plate", "block")
            },
            "mean": "largest",
        },
    },
    "temperature": {"method": "none"},
    "composition": {
        "fields": {
            "plate": {"initial": "y > 12.5e3"},
            "block": {"initial": "x > 45e3 and 7.5e3 < y < 12.5e3"},
        }
    },
    "velocity": {"boundary": {"top": "free-surface", "bottom": "no-slip"}},
    "time": {"end": "1000 * yr"},
    "adapt": {"max_cells": 1500},
}

ONE_BAND = STILL | {
    "domain": {"size": [1e3, 10e3], "cells": [3, 80], "periodic": ["x"]},
    "physics": {
        "rheology": {
            "viscosity": 1e23,
            "shear_modulus": 3e10,
            "yielding": {"cohesion": "30e6 + 0.8 * (y - 5e3)^2", "damper": 1e19},
        }
    },
    "velocity": {"boundary": {"bottom": "no-slip", "top": ["cm / yr", 0]}},
    "time": {"end": "2000 * yr"},
    "measure": means("stress_xy")
    | {
        "band": {"kind": "integral", "of": 1e-3, "where": "stress > 30e6 + 0.8 * (y - 5e3)^2"},
        "fastest": {"kind": "max", "of": "2 * strain_rate"},
    },
}


def crossing_bands(sine):
    """Stresses and rates are in units of 1e-4."""
    return STILL | {
        "constants": {"s": sine, "seed": "exp(-((x - 0.5)^2 + (y - 0.5)^2) / 0.01)"},
        "domain": {"cells": [24, 24]},
        "physics": {
            "pressure_datum": "volume",
            "rheology": {
                "viscosity": 1,
                "shear_modulus": 1,
                "yielding": {
                    "cohesion": "1e-4 * (1.6 - 0.4 * seed) + s * p",
                    "damper": 0.02,
                },
            },
        },
        "velocity": {
            "boundary": {
                "left": [-0.5e-4, "free"],
                "right": [0.5e-4, "free"],
                "bottom": ["free", 0.5e-4],
                "top": ["free", -0.5e-4],
            }
        },
        "time": {"end": 3},
        "measure": means("stress_xx")
        | {
            "mean_p": {"kind": "mean", "of": "p"},
            "spread": {"kind": "rms", "of": "p"},
            "centre": {"kind": "point", "of": "stress", "at": [0.5, 0.5]},
            "rate": {"kind": "point", "of": "strain_rate", "at": [0.5, 0.5]},
        },
    }
