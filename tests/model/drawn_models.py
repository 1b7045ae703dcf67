"""Small transient models with exact solutions, drawn from a seed.

Each family is written without units, in the coordinates X, Y and Z, the time s, and the diffusivity
K. The drawn units then scale it. Only the numbers in a family's formulas vary, so that its models
share their kernels.
"""

from typing import NamedTuple

import numpy as np
from chance import Chance

MYR = 1e6 * 365.25 * 24 * 3600


class Event(NamedTuple):
    """A jump or a short feature of the data, and the time over which its effect unfolds."""

    time: float
    duration: float
    is_jump: bool


class Drawing(Chance):
    """The random choices for one model. `case`, `events` and `height` are the results."""

    def __init__(self, seed):
        super().__init__(seed)
        self.case = {"adapt": {"indicator": "none"}}
        self.events = []
        self.height = None  # of a free surface's crests at the end
        self.units = self.pick("none", "none", "si", "km-myr")
        family = FAMILIES[seed % len(FAMILIES)]
        family(self)
        self.case["description"] = family.__name__.replace("_", "-")

    def scale(self, diffusivity, end, **constants):
        """Choose the scales, given the diffusivity, the end and the formulas' names without units."""
        self.length = 1.0
        self.period = 1.0
        capacity = 1.0
        offset = 0.0
        contrast = 1.0
        if self.units != "none":
            self.length = self.spread(3e4, 3e6)
            self.period = diffusivity * self.length**2 / 1e-6
            offset = 273.0
            contrast = self.spread(10, 2000)
        if self.units == "si":
            capacity = 3300 * 1250.0
        if self.units == "km-myr":
            self.length /= 1e3
            self.period /= MYR
        speed = self.length / self.period
        self.case["time"] = {"end": end * self.period}
        self.case["physics"] = {
            "conductivity": capacity * diffusivity * self.length * speed,
            "heat_capacity": capacity,
        }
        self.case["constants"] = {
            "X": f"x / {self.length}",
            "Y": f"y / {self.length}",
            "s": f"t / {self.period}",
            "K": diffusivity,
            "cold": offset,
            "contrast": contrast,
            "speed": speed,
            "power": capacity * contrast / self.period,
            "flux": capacity * contrast * speed,
            **constants,
        }

    def box(self, cells, may_have_blocks=True, **keys):
        self.case["domain"] = {"size": [self.length] * len(cells), "cells": cells, **keys}
        if may_have_blocks and self.pick(True, False, False):
            self.case["domain"]["cell_type"] = "quadrilateral"

    def square(self, **keys):
        self.box([self.pick(6, 8, 10, 12)] * 2, **keys)

    def temperature(self, exact, degrees=(1, 2, 2, 3), **keys):
        """The name `solution` stands for the exact temperature in the keys."""
        self.case["constants"]["solution"] = f"cold + contrast * ({exact})"
        given = {"initial": "solution", "exact": "solution", "degree": self.pick(*degrees)}
        self.case["temperature"] = given | keys

    def composition(self, exact, **keys):
        self.case["physics"] = {}
        self.case["temperature"] = {"method": "none"}
        field = {"initial": exact, "exact": exact, **keys}
        self.case["composition"] = {"degree": self.pick(1, 2, 2), "fields": {"C": field}}

    def flow(self, *components):
        self.case["velocity"] = {
            "prescribed": [f"speed * ({each})" if each else 0 for each in components]
        }

    def heating(self, formula):
        self.case["physics"]["heating"] = f"power * ({formula})"

    def event(self, time, duration, is_jump=True):
        self.events.append(Event(time * self.period, duration * self.period, is_jump))

    def maybe_adapt(self, cells, **keys):
        """Make a square box, which is adaptive in one model of three."""
        if self.pick(True, False, False):
            self.box([4, 4], may_have_blocks=False, **keys)
            self.case["adapt"] = {"max_cells": self.pick(200, 300, 400)}
        else:
            self.box(cells, **keys)


def decaying_modes(drawing):
    """Two modes decay in an insulated box, for a moment or until little is left."""
    drawing.scale(
        1.0, drawing.spread(1e-3, 0.5), m=drawing.pick(2, 3), share=drawing.between(0.2, 1)
    )
    drawing.square()
    drawing.flow(0, 0)
    slow = "cos(pi * X) * exp(-pi^2 * K * s)"
    fast = "cos(m * pi * X) * cos(pi * Y) * exp(-(m^2 + 1) * pi^2 * K * s)"
    drawing.temperature(f"1 + {slow} + share * {fast}")


def switched_side(drawing):
    """The top of a half-space is heated suddenly, from the start on or for a short while."""
    end = drawing.spread(0.01, 0.2)
    on = end * drawing.pick(0.0, drawing.between(0.1, 0.7), drawing.between(0.1, 0.7))
    duration = end * drawing.spread(2e-3, 0.2) if on else 2 * end
    drawing.scale(1.0, end, on=on, off=on + duration)
    drawing.box([3, drawing.pick(12, 16, 24)], grading=[0, 2])
    drawing.flow(0, 0)
    wave = "erfc((1 - Y + 1e-12) / (2 * sqrt(K * max(s - {}, 1e-30))))"
    sides = {"top": "cold + contrast * (s > on and s < off)", "bottom": "solution"}
    drawing.temperature(
        f"{wave.format('on')} - {wave.format('off')}", initial="cold", boundary=sides
    )
    drawing.event(on, min(duration, end))
    drawing.event(on + duration, min(duration, end))


def oscillating_side(drawing):
    """A periodic temperature or heat flux at the top sends a damped wave downwards."""
    k = drawing.between(2, 8)
    frequency = 2 * k**2
    end = drawing.spread(0.5, 12) * 2 * np.pi / frequency
    drawing.scale(1.0, end, k=k, phase=f"{frequency} * s - k * (1 - Y)")
    drawing.box([3, drawing.pick(10, 12, 16)])
    drawing.flow(0, 0)
    flux = "flux * K * k * (cos(phase) - sin(phase))"
    sides = drawing.pick(
        {"boundary": {"top": "solution", "bottom": "solution"}},
        {"boundary": {"bottom": "solution"}, "flux": {"top": flux}},
    )
    drawing.temperature("exp(-k * (1 - Y)) * cos(phase)", **sides)


def periodic_wave(drawing):
    """A wave goes round a periodic box up to six times, in a flow whose speed varies."""
    end = drawing.spread(0.3, 6)
    drawing.scale(
        drawing.spread(1e-5, 3e-3), end, a=drawing.between(0, 1.5), w=drawing.spread(2, 20)
    )
    drawing.square(periodic=["x"])
    drawing.flow("1 + a * cos(w * s)", 0)
    wave = "sin(2 * pi * (X - s - a * sin(w * s) / w))"
    drawing.temperature(f"{wave} * cos(pi * Y) * exp(-5 * pi^2 * K * s)")


def rotating_hill(drawing):
    """A Gaussian hill spreads while it makes up to two turns."""
    variance = f"{drawing.between(0.08, 0.13) ** 2} + 2 * K * s"
    end = 2 * np.pi * drawing.spread(0.1, 2)
    drawing.scale(drawing.spread(1e-6, 3e-4), end, variance=variance)
    drawing.maybe_adapt([drawing.pick(10, 12, 14)] * 2)
    drawing.flow("0.5 - Y", "X - 0.5")
    square = "(X - 0.5 - 0.22 * cos(s))^2 + (Y - 0.5 - 0.22 * sin(s))^2"
    hill = f"0.01 / variance * exp(-({square}) / (2 * variance))"
    drawing.temperature(hill, boundary={"all": "solution"})


def entering_front(drawing):
    """A front enters through one side, and stops well short of the other."""
    width = f"sqrt({drawing.spread(0.015, 0.08) ** 2} + 4 * K * s)"
    start = drawing.between(-0.2, 0.1)
    drawing.scale(
        drawing.spread(1e-5, 2e-3), drawing.between(0.35, 0.6) - start, width=width, start=start
    )
    drawing.maybe_adapt([drawing.pick(16, 24, 40), 3])
    drawing.flow(1, 0)
    drawing.temperature("erfc((X - start - s) / width) / 2", inflow={"left": "solution"})


def square_pulse(drawing):
    """An insulated box is heated unevenly for a short while."""
    end = drawing.spread(0.01, 0.5)
    on = end * drawing.between(0.05, 0.85)
    duration = end * drawing.spread(1e-5, 0.1)
    drawing.scale(1.0, end, on=on, off=on + duration, rate="pi^2 * K")
    drawing.square()
    drawing.flow(0, 0)
    drawing.heating("(s > on and s < off) * (1 + cos(pi * X)) / (off - on)")
    mean = "min(max(s - on, 0), off - on)"
    mode = "(exp(-rate * max(s - off, 0)) - exp(-rate * max(s - on, 0))) / rate"
    drawing.temperature(f"({mean} + {mode} * cos(pi * X)) / (off - on)", initial="cold")
    drawing.event(on, duration)
    drawing.event(on + duration, duration)


def smooth_pulse(drawing):
    """A Gaussian pulse of heat raises a profile, while the flux through the top ramps up."""
    end = drawing.spread(0.01, 2)
    middle = end * drawing.between(0.2, 0.9)
    width = end * drawing.spread(1e-4, 0.05)
    ramp = "(1 + erf((s - middle) / width)) / 2"
    drawing.scale(1.0, end, middle=middle, width=width, k=drawing.between(2, 5), ramp=ramp)
    drawing.square()
    drawing.flow(0, 0)
    pulse = "exp(-((s - middle) / width)^2) / (width * sqrt(pi))"
    drawing.heating(f"{pulse} * (1 + cos(k * Y)) + K * k^2 * ramp * cos(k * Y)")
    drawing.temperature("ramp * (1 + cos(k * Y))", flux={"top": "-flux * K * k * sin(k) * ramp"})
    drawing.event(middle, width, is_jump=False)


def spinning_annulus(drawing):
    """A harmonic function turns with an annulus that spins up from rest."""
    end = drawing.spread(0.5, 8)
    lag = end * drawing.spread(0.05, 1)
    drawing.scale(
        drawing.spread(1e-4, 0.1), end, m=drawing.pick(1, 2, 3), lag=lag, R="sqrt(X^2 + Y^2)"
    )
    radii = [0.55 * drawing.length, drawing.length]
    drawing.case["domain"] = {
        "shape": "annulus",
        "radii": radii,
        "cells": [3, drawing.pick(24, 32, 48)],
    }
    drawing.flow("-Y * (1 - exp(-s / lag))", "X * (1 - exp(-s / lag))")
    angle = "atan2(Y, X) - s + lag * (1 - exp(-s / lag))"
    exact = f"exp(m * log(R)) * cos(m * ({angle})) - log(R)"
    drawing.temperature(exact, boundary={"all": "solution"})


def spot_in_sector(drawing):
    """A hot spot spreads in a sector, until it is up to ten times as wide."""
    variance = drawing.between(0.05, 0.1) ** 2
    drawing.scale(
        1.0, variance * drawing.spread(0.1, 50), first=variance, variance="first + 2 * K * s"
    )
    drawing.case["domain"] = {
        "shape": "sector",
        "radii": [0.5 * drawing.length, drawing.length],
        "angles": [60, 120],
        "cells": drawing.pick([6, 10], [8, 12], [10, 16]),
    }
    drawing.flow(0, 0)
    spot = "first / variance * exp(-(X^2 + (Y - 0.75)^2) / (2 * variance))"
    drawing.temperature(spot, boundary={"all": "solution"})


def ramp_in_cube(drawing):
    """A mode decays in an insulated cube, whose heating starts to rise at some time."""
    end = drawing.spread(0.01, 0.3)
    on = end * drawing.between(0.1, 0.9)
    drawing.scale(1.0, end, on=on, rise=drawing.spread(0.1, 10) / (end - on) ** 2)
    drawing.case["constants"]["Z"] = f"z / {drawing.length}"
    drawing.box([drawing.pick(3, 4), 2, 3], may_have_blocks=False)
    drawing.flow(0, 0, 0)
    drawing.heating("2 * rise * max(s - on, 0)")
    mode = "cos(pi * X) * cos(pi * Z) * exp(-2 * pi^2 * K * s)"
    drawing.temperature(f"{mode} + rise * max(s - on, 0)^2", degrees=(1, 2, 2))
    drawing.event(on, end - on)


def convection_cell(drawing):
    """One mode of temperature drives one cell of Stokes flow, and the heating makes it oscillate."""
    drawing.units = "none"
    rayleigh = drawing.spread(100, 900)
    end = drawing.spread(0.03, 0.5)
    drawing.scale(
        1.0,
        end,
        a=drawing.spread(0.01, 0.3),
        w=2 * np.pi * drawing.spread(0.3, 4) / end,
        g="a * (1 + sin(w * s))",
        A=rayleigh / (4 * np.pi**2),  # the largest speed for g = 1
        mode="cos(pi * X) * sin(pi * Y)",
    )
    drawing.box([drawing.pick(6, 8, 10)] * 2, may_have_blocks=False)
    drawing.case["physics"]["rayleigh"] = rayleigh
    linear = "(a * w * cos(w * s) + (2 * pi^2 * K - A) * g) * mode"
    drawing.heating(f"{linear} + A * pi * g^2 * sin(pi * Y) * cos(pi * Y)")
    drawing.temperature("1 - Y + g * mode", degrees=(2,), boundary={"bottom": 1, "top": 0})


def jerked_composition(drawing):
    """A composition drifts round a periodic box, and a short surge of the flow moves it on."""
    end = drawing.spread(0.1, 1.5)
    on = end * drawing.between(0.1, 0.8)
    duration = end * drawing.spread(1e-3, 0.15)
    drawing.scale(1e-3, end, on=on, duration=duration, surge=drawing.between(0.1, 0.5) / duration)
    drawing.box([drawing.pick(12, 16, 24), 3], periodic=["x"])
    drawing.flow("1 + surge * (s > on and s < on + duration)", 0)
    drawing.composition("(1 + sin(2 * pi * (X - s - surge * min(max(s - on, 0), duration)))) / 2")
    drawing.event(on, duration)
    drawing.event(on + duration, duration)


def reacting_composition(drawing):
    """A composition flows through a box, decays, and is fed by an oscillating source."""
    end = drawing.spread(0.2, 3)
    drawing.scale(
        1e-3, end, k=drawing.spread(0.2, 3) / end, w=2 * np.pi * drawing.spread(0.5, 6) / end
    )
    drawing.box([drawing.pick(10, 16, 24), 3])
    drawing.flow(1, 0)
    exact = "(1 + sin(5 * (X - s))) * exp(-k * s) + 1 + sin(w * s)"
    source = f"(k * (1 + sin(w * s) - C) + w * cos(w * s)) / {drawing.period}"
    drawing.composition(exact, inflow=exact, source=source)


def relaxing_surface(drawing):
    """A low wave on a viscous layer with a free-slip floor decays at the rate of linear theory."""
    is_si = drawing.units != "none"
    depth = drawing.spread(1e5, 3e6) if is_si else 1.0
    physics = {"density": 1.0, "gravity": 1.0, "viscosity": 1.0}
    if is_si:
        physics = {"density": 3300.0, "gravity": 9.81, "viscosity": drawing.spread(1e19, 1e23)}
    aspect = drawing.between(0.7, 3)
    k = np.pi / aspect
    period = physics["viscosity"] / (physics["density"] * physics["gravity"] * depth)
    decay_time = period * 2 * k * (k + np.sinh(k) * np.cosh(k)) / np.sinh(k) ** 2
    lifetimes = drawing.spread(0.2, 6)
    amplitude = 1e-5 * depth
    drawing.height = amplitude * float(np.exp(-lifetimes))
    drawing.case |= {
        "domain": {"size": [aspect * depth, depth], "cells": drawing.pick([6, 4], [8, 6], [12, 6])},
        "physics": physics,
        "temperature": {"method": "none"},
        "velocity": {"boundary": {"top": "free-surface"}},
        "surface": {"topography": f"{amplitude} * cos({k / depth} * x)"},
        "time": {"end": float(lifetimes * decay_time)},
    }


FAMILIES = (
    decaying_modes,
    switched_side,
    oscillating_side,
    periodic_wave,
    rotating_hill,
    entering_front,
    square_pulse,
    smooth_pulse,
    spinning_annulus,
    spot_in_sector,
    ramp_in_cube,
    convection_cell,
    jerked_composition,
    reacting_composition,
    relaxing_surface,
)


def draw(seed):
    """Return the tables of a case. Successive seeds go through the families in turn."""
    return Drawing(seed).case
