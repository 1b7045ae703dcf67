"""Models with a known truth, on which the error bars are tried."""

import time

import numpy as np
from scipy.integrate import dblquad
from scipy.interpolate import CubicSpline

from support import case_of, columns, manufactured_transport, run_of

YEAR = 365.25 * 24 * 3600
BARS = {"estimator.error_bars": True}
QUADRATIC = {"temperature.degree": 2, "velocity.degree": 2}
USUAL = ("nusselt_top", "vrms", "mean_temperature")
DG = {"composition.method": "dg"}


def cycles(cells=600):
    return {"adapt": {"strategy": "equidistribute", "max_cells": cells}}


def point(*place):
    return {"kind": "point", "of": "T", "at": list(place)}


def published(case, *values, **changes):
    return case, QUADRATIC | cycles() | changes, dict(zip(USUAL, values, strict=False))


def exact(case, solution, place, mean=None):
    if mean is None:
        mean = dblquad(lambda y, x: solution(x, y), 0, 1, 0, 1, epsabs=1e-11)[0]
    truth = {"probe": solution(*place), "mean_temperature": mean}
    return case, cycles(1000) | {"measure.probe": point(*place)}, truth


def finer(case, end, cells, **changes):
    """The truth is a run with shorter steps, and one degree more on four times the cells.

    With compositions, it has eight times the cells and the same degree.
    ."""
    own = {"time": {"end": end, "max_step": end / 30}, "adapt": {"max_cells": cells}}
    return case, QUADRATIC | own | changes, None


def outflow(x, y, eps=2e-3):
    fast, slow = (1 + np.array([1, -1]) * np.sqrt(1 + (2 * eps * np.pi) ** 2)) / (2 * eps)
    layer = np.exp(fast * (x - 1)) - np.exp(slow * (x - 1))
    return layer / (np.exp(-fast) - np.exp(-slow)) * np.sin(np.pi * y)


def corner(x, y):
    return np.hypot(x, y) ** (2 / 3) * np.sin(2 / 3 * (0.75 * np.pi + np.arctan2(-x - y, y - x)))


def corner_mean():
    quarters = [(0, 1, 0, 1), (-1, 0, 0, 1), (-1, 0, -1, 0)]
    return sum(dblquad(lambda y, x: corner(x, y), *each, epsabs=1e-11)[0] for each in quarters) / 3


def layer(x, eps=0.01):
    return np.expm1((x - 1) / eps) / np.expm1(-1 / eps) + x - 1


def moving_hill(scheme):
    case = manufactured_transport(
        "exp(-30 * ((x - 0.3 - 0.4 * t)^2 + (y - 0.5)^2))", ["x * (1 + t)", "y - 0.5"], 0.01
    )
    del case["temperature"]["exact"]
    changes = {
        "time": {"end": 1, "step": 0.02, "scheme": scheme},
        "adapt.max_cells": 300,
        "measure.probe": point(0.55, 0.43),
    }
    return case, changes, {"probe": lambda t: np.exp(-30 * ((0.25 - 0.4 * t) ** 2 + 0.07**2))}


# The factors of the bars were chosen on these.
CHOSEN_ON = {
    "plume": lambda: finer("plume", 8e-4, 600),
    "onset": lambda: finer("blankenbach-1a", 0.08, 300),
    "blankenbach-1a": lambda: published("blankenbach-1a", 4.884409, 42.864947),
    "boundary-layer": lambda: exact(
        "boundary-layer", lambda x, y: layer(x) * layer(y), (0.97, 0.6)
    ),
    "van-keken": lambda: finer("van-keken", 200, 500, **DG),
}
HELD_OUT = {
    "blankenbach-1b": lambda: published("blankenbach-1b", 10.534095, 193.21454),
    "blankenbach-1c": lambda: published("blankenbach-1c", 21.972465, 833.98977),
    "blankenbach-2a": lambda: published("blankenbach-2a", 10.0660, 480.4334),
    "periodic": lambda: published("blankenbach-periodic", 4.884409, 42.864947),
    "tosi-2": lambda: published("tosi-2", 8.559459, 140.775535),
    "tosi-4": lambda: published("tosi-4", 6.615419, 79.088809),
    "sector": lambda: published("sector", 9.53968, 193.2599, 0.382465),
    "king-eba": lambda: published(
        "king-eba",
        3.38191,
        33.8998,
        0.48212,
        **{"physics.rayleigh": 1e4, "physics.dissipation_number": 0.5} | cycles(300),
    ),
    "christensen-yuen": lambda: published(
        "christensen-yuen",
        10.02173,
        164.6556,
        **{
            "constants.Ra": 1e5,
            "constants.P": -0.2,
            "physics.dissipation_number": 0,
            "physics.approximation": None,
        },
    ),
    "nist-corner": lambda: exact("nist-corner", corner, (-0.1, 0.13), corner_mean()),
    "nist-peak": lambda: exact(
        "nist-peak",
        lambda x, y: np.exp(-1000 * ((x - 0.5) ** 2 + (y - 0.5) ** 2)),
        (0.51, 0.52),
        np.pi / 1000,
    ),
    "nist-wave-front": lambda: exact(
        "nist-wave-front",
        lambda x, y: np.arctan(100 * (np.hypot(x + 0.05, y + 0.05) - 0.7)),
        (0.43, 0.47),
    ),
    "eriksson-johnson": lambda: exact("eriksson-johnson", outflow, (0.995, 0.4)),
    "hill": lambda: moving_hill("bdf2"),
    "hill-euler": lambda: moving_hill("backward-euler"),
    "trim-1a": lambda: (
        "trim-1a",
        {
            "adapt.max_cells": 600,
            "time.step": 5e-5,
            "temperature.exact": None,
            "velocity.exact": None,
            "composition.fields.C.exact": None,
        },
        {"vrms": lambda t: 100 * np.pi * abs(np.sin(100 * np.pi * t)) / 2**0.5},
    ),
    "crameri-1": lambda: (
        "crameri-1",
        {"constants.amplitude": 7, "time.end": 30e3 * YEAR},
        {"topography_max": lambda t: 7 * np.exp(-t / YEAR / 14_810.8)},
    ),
    "vigorous": lambda: finer("blankenbach-1b", 0.015, 400),
    "heated": lambda: finer("blankenbach-3", 0.04, 400, **{"domain.cells": [12, 8]}),
    "stiff-lid": lambda: finer("blankenbach-2a", 0.004, 400),
    "yielding": lambda: finer("tosi-2", 0.01, 300),
    "sinking-box": lambda: finer("sinking-box", 1e14, 500, **DG),
}


def reference(case, changes):
    model = case_of(case, changes).model
    raised = {"temperature.degree": 3, "velocity.degree": 3}
    raised = {} if model.composition.fields else raised
    steps = {"time.max_step": model.time.max_step / 3, "time.courant": 1, "time.max_change": 0.015}
    rows = columns(
        run_of(
            case,
            changes
            | raised
            | steps
            | {"adapt.max_cells": (8 if model.composition.fields else 4) * model.adapt.max_cells},
        ).history
    )
    names = USUAL if model.temperature.is_solved else ["vrms"]
    return {name: CubicSpline(rows["time"], rows[name]) for name in names}


def trial(case, changes, truth):
    """Return the run's columns, the truth on its rows, and how many times the bars make it longer."""
    simulation = run_of(case, changes | BARS)
    rows, truth = columns(simulation.history), truth or reference(case, changes)
    seconds = []
    for extra in ({}, BARS):  # all kernels are compiled by now
        start = time.process_time()
        run_of(case, changes | extra)
        seconds.append(time.process_time() - start)
    truth = {
        n: value(rows["time"]) if callable(value) else value + 0 * rows["time"]
        for n, value in truth.items()
    }
    return rows, truth, seconds[1] / seconds[0]


def sampled(rows, truth, most=6):
    """Return on some even rows the errors of the best value and of the plain one, and the bar."""
    chosen = np.unique(
        np.linspace(rows["time"][-1] > 0, len(rows["time"]) - 1, most).round().astype(int)
    )
    parts = [
        [abs(value - rows[f"{name}_best"]), abs(value - rows[name]), rows[f"{name}_bar"]]
        for name, value in truth.items()
    ]
    return np.concatenate([np.array(part)[:, chosen] for part in parts], axis=1)
