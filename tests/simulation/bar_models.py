"""Models with a known truth, drawn from a seed, on which the error bars are tried.

Only the numbers in a family's formulas vary, so that its models share their kernels.
"""

import numpy as np
from chance import Chance
from scipy import integrate, special
from spectral import Convection

AT_REST = {"velocity": {"prescribed": [0, 0]}}
NO_HEAT = {"temperature": {"method": "none"}}
FAMILIES = []


class Drawn(Chance):
    """The random choices for one model. `case` and `truth` are the results."""

    def __init__(self, seed):
        super().__init__(seed)
        family, self.kinds = FAMILIES[seed % len(FAMILIES)]
        self.name = family.__name__
        self.case, self.truth = family(self)
        is_steady = "time" not in self.case
        self.case.setdefault("time", {"steady": True})
        is_flat = "3D" not in self.kinds
        cells = round(self.spread(400, 2500) if is_steady else self.spread(300, 900))
        adapt = {"max_cells": cells if is_flat else round(self.spread(800, 1600))}
        if is_steady:
            adapt["strategy"] = self.pick("dorfler", "equidistribute")
        if self.pick(True, False, False, False, False):
            adapt = {"indicator": "none", "min_level": self.pick(0, 1, 2) * is_flat}
        self.case["adapt"] = adapt
        self.accuracy = self.pick(None, self.spread(1e-4, 3e-2))

    def place(self, dimension=2):
        return [self.between(0.1, 0.9) for _ in range(dimension)]

    def contrast(self):
        return self.spread(3, 1000) ** self.pick(1, -1)

    def steps(self, end):
        return {"end": end} | self.pick({}, {}, {"step": end / self.pick(15, 30, 60)})


def family(*kinds):
    def register(function):
        FAMILIES.append((function, kinds))
        return function

    return register


def point(place, of="T"):
    return {"kind": "point", "of": of, "at": place}


def flux(side):
    return {"kind": "heat-flux", "side": side}


def integral(function, low=0.0, high=1.0, breaks=()):
    return integrate.quad(function, low, high, points=breaks or None, epsabs=1e-13, limit=200)[0]


def mean_about(centre, radius, function):
    """Return the mean over the unit square of a function that is smooth but on a circle."""
    nodes, weights = special.roots_sh_legendre(60)
    corners = np.array([(1, 0), (1, 1), (0, 1), (0, 0)]) - centre
    total = 0.0
    for start, end in zip(corners, np.roll(corners, -1, axis=0), strict=True):
        rim = start + nodes[:, None] * (end - start)
        cut = radius / np.linalg.norm(rim, axis=1)[:, None]
        for low, high in ((0, cut), (cut, 1)):
            share = low + (high - low) * nodes
            values = function(*(share * rim[:, [axis]] for axis in (0, 1))) * share * (high - low)
            total += weights @ values @ weights * (start[0] * end[1] - start[1] * end[0])
    return total


def _two_layers(drawn, domain):
    """T = 1 + cos(πx) on top of two layers, and T = 0 below them."""
    level = drawn.between(0.15, 0.85)
    ratio = drawn.contrast()
    x, y = place = drawn.place()

    def profile(height, k):
        low = np.sinh(k * min(height, level))
        high = k * max(height - level, 0)
        return low * np.cosh(high) + ratio * np.cosh(k * level) * np.sinh(high)

    resistance = level / ratio + 1 - level
    even = (min(y, level) / ratio + max(y - level, 0)) / resistance
    wave = np.cos(np.pi * x) * profile(y, np.pi) / profile(1, np.pi)
    case = {
        "domain": domain,
        "physics": {"conductivity": f"where(y < {level}, {ratio}, 1)"},
        "temperature": {"boundary": {"bottom": 0, "top": "1 + cos(pi * x)"}},
        "measure": {"probe": point(place), "q": flux("bottom")},
    }
    return case | AT_REST, {"probe": even + wave, "q": 1 / resistance}


@family("rough")
def layers_on_the_mesh(drawn):
    case, truth = _two_layers(drawn, {})
    return case, {"probe": truth["probe"]}  # the mean flux is exact


@family("rough")
def layers_off_the_mesh(drawn):
    return _two_layers(drawn, {"layers": False})


@family("rough")
def dipping_layers(drawn):
    """Heat flows both along and across a plane interface."""
    angle = drawn.between(0.1, 1.4)
    ratio = drawn.contrast()
    normal = np.array([np.cos(angle), np.sin(angle)])
    level = normal @ drawn.place()
    place = drawn.place()
    across = f"({normal[0]} * x + {normal[1]} * y - {level})"
    scale = min(ratio, 1)
    exact = f"2 + {normal[1]} * x - {normal[0]} * y + {scale} * {across} / k"

    def solution(x, y):
        height = normal @ (x, y) - level
        return 2 + normal[1] * x - normal[0] * y + scale * height / (ratio if height < 0 else 1)

    def column(x):
        cut = np.clip((level - normal[0] * x) / normal[1], 0, 1)
        return cut * solution(x, cut / 2) + (1 - cut) * solution(x, (1 + cut) / 2)

    breaks = tuple(np.clip((level - normal[1] * np.array([0, 1])) / normal[0], 0, 1))
    case = {
        "constants": {"k": f"where({across} < 0, {ratio}, 1)"},
        "physics": {"conductivity": "k"},
        "temperature": {"boundary": {"all": exact}},
        "measure": {"probe": point(place)},
    }
    truth = {"probe": solution(*place), "mean_temperature": integral(column, breaks=breaks)}
    return case | AT_REST, truth


def _conducting_ball(drawn, dimension):
    ratio = drawn.contrast()
    radius = drawn.between(0.15, 0.3)
    centre = np.array([drawn.between(0.35, 0.65) for _ in range(dimension)])
    place = drawn.place(dimension)
    strength = (1 - ratio) / (dimension - 1 + ratio)
    squares = " + ".join(f"({a} - {c})^2" for a, c in zip("xyz", centre, strict=False))
    dipole = f"{strength} * ({radius**2} / ({squares}))^{dimension / 2}"

    def solution(*offsets):
        distance = np.sqrt(sum(each**2 for each in offsets))
        return 1 + offsets[0] * (
            1 + strength * (radius / np.maximum(distance, radius)) ** dimension
        )

    case = {
        "domain": {"size": [1] * dimension},
        "physics": {"conductivity": f"where({squares} < {radius**2}, {ratio}, 1)"},
        "temperature": {"boundary": {"all": f"1 + (x - {centre[0]}) * (1 + {dipole})"}},
        "velocity": {"prescribed": [0] * dimension},
        "measure": {"probe": point(place), "square": {"kind": "mean", "of": "T^2"}},
    }
    truth = {"probe": solution(*(place - centre))}
    if dimension == 2:
        truth["square"] = mean_about(centre, radius, lambda x, y: solution(x, y) ** 2)
    return case, truth


@family("rough")
def conducting_disc(drawn):
    return _conducting_ball(drawn, 2)


@family("rough")
def checkerboard(drawn):
    """The flux follows from the duality of Keller (1964)."""
    ratio = drawn.spread(2, 300)
    case = {
        "physics": {"conductivity": f"where((x - 0.5) * (y - 0.5) > 0, {ratio}, 1)"},
        "temperature": {"boundary": {"bottom": 1, "top": 0}},
        "measure": {"q": flux("top")},
    }
    return case | AT_REST, {"q": ratio**0.5}


@family("rough")
def singular_corner(drawn):
    power = drawn.between(0.3, 0.9)
    place = drawn.place()

    def solution(x, y):
        return np.hypot(x, y) ** power * np.sin(power * np.arctan2(y, x))

    def ray(angle):
        reach = 1 / max(np.cos(angle), np.sin(angle))
        return np.sin(power * angle) * reach ** (power + 2) / (power + 2)

    case = {
        "temperature": {"boundary": {"all": f"r^{power} * sin({power} * atan2(y, x))"}},
        "measure": {"probe": point(place), "q": flux("bottom")},
    }
    mean = integral(ray, 0, np.pi / 2, (np.pi / 4,))
    return case | AT_REST, {"probe": solution(*place), "mean_temperature": mean, "q": 1.0}


@family("rough")
def viscosity_jump(drawn):
    """The stream function f(x) sin(πy) is matched across the jump."""
    level = drawn.between(0.2, 0.8)
    ratio = drawn.contrast()
    x, y = place = drawn.place()

    def shapes(at, order):
        """The derivative of four free solutions and of the forced one, for a viscosity of 1."""
        waves = [(s**order, order * s ** (order - 1), np.exp(s * at)) for s in (np.pi, -np.pi)]
        free = [each for a, b, wave in waves for each in (a * wave, (a * at + b) * wave)]
        return np.array([*free, -(np.pi ** (order - 3)) / 4 * np.sin(np.pi * (at + order / 2))])

    def conditions(at, viscosity):
        f = [shapes(at, order) * [1, 1, 1, 1, 1 / viscosity] for order in range(4)]
        stresses = f[2] + np.pi**2 * f[0], f[3] - 3 * np.pi**2 * f[1]
        return np.array([f[0], f[1], *(viscosity * stress for stress in stresses)])

    system = np.zeros((8, 10))
    system[:2, :5] = conditions(0, 1)[[0, 2]]
    system[2:4, 5:] = conditions(1, ratio)[[0, 2]]
    system[4:] = np.hstack([conditions(level, 1), -conditions(level, ratio)])
    free = np.linalg.solve(np.delete(system, [4, 9], axis=1), -system[:, [4, 9]].sum(axis=1))

    def stream(at, order):
        return shapes(at, order) @ ([*free[:4], 1] if at < level else [*free[4:], 1 / ratio])

    square = integral(lambda at: (np.pi * stream(at, 0)) ** 2 + stream(at, 1) ** 2, breaks=(level,))
    case = {
        "domain": {"layers": drawn.pick(True, False)},
        "physics": {
            "viscosity": f"where(x < {level}, 1, {ratio})",
            "force": [0, "cos(pi * x) * sin(pi * y)"],
        },
        "measure": {"probe": point(place, "uy")},
    }
    return case | NO_HEAT, {"vrms": (square / 2) ** 0.5, "probe": -stream(x, 1) * np.sin(np.pi * y)}


@family("rough")
def viscous_disc(drawn):
    """A disc in pure shear (Schmid and Podladchikov 2003)."""
    ratio = drawn.contrast()
    radius = drawn.between(0.12, 0.3)
    centre = np.array([drawn.between(0.35, 0.65) for _ in range(2)])
    place = drawn.place()
    strength = (ratio - 1) / (ratio + 1)

    def velocity(x, y):
        z = x + 1j * y
        outer = z.conjugate() - strength * radius**2 * (1 / z + z / z.conjugate() ** 2)
        outer += strength * radius**4 / z.conjugate() ** 3
        return np.where(abs(z) < radius, (1 - strength) * z.conjugate(), outer)

    constants = {
        "X": f"x - {centre[0]}",
        "Y": f"y - {centre[1]}",
        "s": f"{radius**2} / (X^2 + Y^2)",
        "third": f"{strength} * s * (s - 1) / (X^2 + Y^2)",
    }
    wall = [
        f"X * (1 - {strength} * s) + third * X * (X^2 - 3 * Y^2)",
        f"-Y * (1 - {strength} * s) + third * Y * (3 * X^2 - Y^2)",
    ]
    case = {
        "constants": constants,
        "physics": {"viscosity": f"where(X^2 + Y^2 < {radius**2}, {ratio}, 1)"},
        "velocity": {"boundary": {"all": wall}},
        "measure": {"probe": point(place, "ux")},
    }
    square = mean_about(centre, radius, lambda x, y: abs(velocity(x, y)) ** 2)
    return case | NO_HEAT, {"vrms": square**0.5, "probe": velocity(*(place - centre)).real}


@family("rough")
def scraped_corner(drawn):
    """The flow of Taylor (1962), whose velocity jumps at a corner."""
    speed = drawn.spread(0.1, 100)
    place = drawn.place()

    def velocity(a):
        f = np.pi**2 / 4 * np.sin(a) - np.pi / 2 * a * np.sin(a) - a * np.cos(a)
        g = (np.pi**2 / 4 - 1) * np.cos(a) - np.pi / 2 * (np.sin(a) + a * np.cos(a)) + a * np.sin(a)
        return speed * (g - 1j * f) * np.exp(1j * a) / (np.pi**2 / 4 - 1)

    constants = {
        "D": f"(pi^2 / 4 - 1) / {speed}",
        "A": "atan2(y, x)",
        "f": "(pi^2 / 4 * sin(A) - pi / 2 * A * sin(A) - A * cos(A)) / D",
        "g": "((pi^2 / 4 - 1) * cos(A) - pi / 2 * (sin(A) + A * cos(A)) + A * sin(A)) / D",
    }
    far = ["g * cos(A) + f * sin(A)", "g * sin(A) - f * cos(A)"]
    walls = {"bottom": [speed, 0], "left": "no-slip", "top": far, "right": far}
    measures = {"probe": point(place, "uy"), "peak": {"kind": "max", "of": "sqrt(ux^2 + uy^2)"}}
    case = {"constants": constants, "velocity": {"boundary": walls}, "measure": measures}

    def ray(angle):
        return abs(velocity(angle)) ** 2 / max(np.cos(angle), np.sin(angle)) ** 2 / 2

    square = integral(ray, 0, np.pi / 2, (np.pi / 4,))
    probe = velocity(np.arctan2(place[1], place[0])).imag
    return case | NO_HEAT, {"vrms": square**0.5, "probe": probe, "peak": speed}


@family("rough")
def yielding_channel(drawn):
    """The stress y weakens the fluid above the height at which it passes the yield stress."""
    level = drawn.between(0.3, 0.8)
    weak = drawn.spread(0.02, 0.3)
    place = drawn.place()
    excess = (1 / weak - 1) / 2

    def speed(y):
        return (1 - y**2) / 2 + excess * ((1 - level) ** 2 - max(y - level, 0) ** 2)

    exact = [f"(1 - y^2) / 2 + {excess} * ({(1 - level) ** 2} - max(y - {level}, 0)^2)", 0]
    viscosity = f"min(1, {weak} + {level * (1 - weak)} / (2 * strain_rate + 1e-12))"
    case = {
        "physics": {"viscosity": viscosity, "force": [1, 0]},
        "velocity": {"boundary": {"left": exact, "right": exact, "top": "no-slip"}},
        "measure": {"probe": point(place, "ux")},
    }
    square = integral(lambda y: speed(y) ** 2, breaks=(level,))
    return case | NO_HEAT, {"vrms": square**0.5, "probe": speed(place[1])}


@family("rough")
def relaxing_surface(drawn):
    """The amplitude is so small that linear theory holds to 1e-6."""
    k = np.pi * drawn.pick(1, 2, 3)
    rate = (np.sinh(k) * np.cosh(k) - k) / (2 * k * (np.cosh(k) ** 2 + k**2))
    decay = drawn.between(0.3, 2)
    height = 1e-7 * np.exp(-decay)
    x = drawn.between(0, 0.1)
    case = {
        "physics": {"density": 1, "gravity": 1},
        "velocity": {"boundary": {"top": "free-surface", "bottom": "no-slip"}},
        "surface": {"topography": f"1e-7 * cos({k} * x)"},
        "time": drawn.steps(decay / rate),
        "measure": {"probe": point([x, 0.8], "uy")},
    }

    def rising(y):
        return (np.sinh(k * y) - k * y * np.cosh(k * y)) * stiff + k * y * np.sinh(k * y)

    stiff = (np.cosh(k) + k * np.sinh(k)) / (k * np.cosh(k))
    probe = -rate * height * np.cos(k * x) * rising(0.8) / rising(1)
    return case | NO_HEAT, {"topography_min": -height, "probe": probe}


@family("rough")
def turning_front(drawn):
    """A sharp disc goes round, and is weighed by a smooth function and in a half plane."""
    radius = drawn.between(0.1, 0.18)
    arm = drawn.between(0.1, 0.22)
    angle = drawn.between(0.5, 2)
    x = 0.5 + arm * np.cos(angle)
    beyond = drawn.between(-0.7, 0.7)
    disc = f"(x - {0.5 + arm})^2 + (y - 0.5)^2 < {radius**2}"
    case = {
        "velocity": {"prescribed": ["0.5 - y", "x - 0.5"]},
        "composition": {
            "method": drawn.pick("dg", "dg", "vof", "tracers"),
            "fields": {"C": {"initial": disc}},
        },
        "time": {"end": angle},
        "measure": {
            "moment": {"kind": "integral", "of": f"C * cos(10 * (x - {x}))"},
            "part": {"kind": "integral", "of": "C", "where": f"x > {x + beyond * radius}"},
        },
    }
    truth = {
        "moment": np.pi * radius / 5 * special.j1(10 * radius),
        "part": radius**2 * (np.arccos(beyond) - beyond * (1 - beyond**2) ** 0.5),
    }
    return case | NO_HEAT, truth


@family("rough")
def heating_pulse(drawn):
    end = drawn.spread(0.03, 0.3)
    on = end * drawn.between(0.1, 0.6)
    off = on + end * drawn.spread(0.005, 0.3)
    x, y = place = drawn.place()
    rate = 2 * np.pi**2
    size = (np.exp(-rate * (end - off)) - np.exp(-rate * (end - on))) / rate / (off - on)
    size += np.exp(-rate * end)
    mode = "sin(pi * x) * sin(pi * y)"
    case = {
        "physics": {"heating": f"({on} < t < {off}) * {1 / (off - on)} * {mode}"},
        "temperature": {"initial": mode, "boundary": {"all": 0}},
        "time": drawn.steps(end),
        "measure": {"probe": point(place)},
    }
    probe = size * np.sin(np.pi * x) * np.sin(np.pi * y)
    return case | AT_REST, {"probe": probe, "mean_temperature": size * 4 / np.pi**2}


@family("rough")
def quenched_half_space(drawn):
    """In SI units, hot rock meets a cold top."""
    size = drawn.spread(1e5, 1e6)
    reach = size * drawn.between(0.04, 0.2)
    depth = reach * drawn.between(0.2, 1.5)
    case = {
        "domain": {"size": [size, size]},
        "physics": {"conductivity": 3.3, "heat_capacity": 3.3e6},
        "temperature": {"initial": 1600, "boundary": {"top": 273}},
        "time": drawn.steps(reach**2 / 4e-6),
        "measure": {"probe": point([0.4 * size, size - depth]), "q": flux("top")},
    }
    truth = {
        "probe": 273 + 1327 * special.erf(depth / reach),
        "q": 3.3 * 1327 * 2 / np.pi**0.5 / reach,
        "mean_temperature": 1600 - 1327 * reach / size / np.pi**0.5,
    }
    return case | AT_REST, truth


@family()
def outflow_layer(drawn):
    width = drawn.spread(3e-3, 0.1)
    x, y = place = [1 - width * drawn.between(0.3, 3), drawn.between(0.2, 0.8)]
    fast, slow = (1 + np.array([1, -1]) * np.sqrt(1 + (2 * width * np.pi) ** 2)) / (2 * width)

    def profile(at):
        layer = np.exp(fast * (at - 1)) - np.exp(slow * (at - 1))
        return layer / (np.exp(-fast) - np.exp(-slow))

    case = {
        "physics": {"diffusivity": width},
        "temperature": {"boundary": {"all": 0, "left": "sin(pi * y)"}},
        "velocity": {"prescribed": [1, 0]},
        "measure": {"probe": point(place), "q": flux("right")},
    }
    truth = {
        "probe": profile(x) * np.sin(np.pi * y),
        "mean_temperature": integral(profile, breaks=(1 - 9 * width,)) * 2 / np.pi,
        "q": -width * (fast - slow) / (np.exp(-fast) - np.exp(-slow)) * 2 / np.pi,
    }
    return case, truth


@family()
def drifting_hill(drawn):
    diffusivity = drawn.spread(1e-3, 1e-2)
    square = drawn.spread(4e-3, 2e-2)
    end = drawn.between(0.2, 0.4)
    offset = np.array([drawn.between(-0.08, 0.08) for _ in range(2)])
    spread = f"({square} + {4 * diffusivity} * t)"
    exact = f"{square} / {spread} * exp(-((x - 0.3 - t)^2 + (y - 0.4 - t / 2)^2) / {spread})"
    final = square + 4 * diffusivity * end
    place = (offset + np.array([0.3 + end, 0.4 + end / 2])).tolist()
    case = {
        "physics": {"diffusivity": diffusivity},
        "temperature": {"initial": exact, "boundary": {"all": exact}},
        "velocity": {"prescribed": [1, 0.5]},
        "time": drawn.steps(end),
        "measure": {"probe": point(place), "peak": {"kind": "max", "of": "T"}},
    }
    height = square / final
    return case, {"probe": height * np.exp(-offset @ offset / final), "peak": height}


def _heated_below(width):
    start = f"1 - y + 0.1 * cos(pi * x / {width}) * sin(pi * y)"
    return {
        "domain": {"size": [width, 1]},
        "temperature": {"initial": start, "boundary": {"bottom": 1, "top": 0}},
    }


@family("convecting")
def steady_cell(drawn):
    rayleigh = drawn.spread(3e3, 1e5)
    width = drawn.between(0.8, 1.4)
    solver = Convection(rayleigh, width, modes=48, points=45)
    truth = solver.statistics(solver.steady())
    del truth["mean_temperature"]  # which is ½
    return _heated_below(width) | {"physics": {"rayleigh": rayleigh}}, truth


@family("convecting")
def compressed_cell(drawn):
    rayleigh = drawn.spread(5e3, 3e4)
    number = drawn.between(0.1, 0.5)
    solver = Convection(rayleigh, dissipation=number, is_anelastic=True, modes=40, points=41)
    physics = {"rayleigh": rayleigh, "dissipation_number": number, "approximation": "ala"}
    return _heated_below(1.0) | {"physics": physics}, solver.statistics(solver.steady())


@family("convecting")
def cell_in_a_sector(drawn):
    rayleigh = drawn.spread(5e3, 4e4)
    inner = drawn.between(1, 2)
    angle = drawn.between(0.9, 1.2) / (inner + 0.5)
    solver = Convection(rayleigh, angle, inner, modes=44, points=41)
    start = f"depth + 0.1 * cos(pi * theta / {angle}) * sin(pi * depth)"
    case = {
        "domain": {
            "shape": "sector",
            "radii": [inner, inner + 1],
            "angles": [0, np.degrees(angle)],
        },
        "physics": {"rayleigh": rayleigh},
        "temperature": {"initial": start, "boundary": {"bottom": 1, "top": 0}},
    }
    return case, solver.statistics(solver.steady())


@family("convecting")
def first_overturn(drawn):
    rayleigh = drawn.spread(4e3, 2e4)
    width = drawn.between(0.8, 1.4)
    end = drawn.between(150, 400) / rayleigh
    solver = Convection(rayleigh, width, modes=36, points=37)
    *_, heat = solver.history(solver.start(), end, 2500)
    truth = solver.statistics(heat)
    del truth["mean_temperature"]
    case = {"physics": {"rayleigh": rayleigh}, "time": drawn.steps(end)}
    return _heated_below(width) | case, truth


@family("3D", "rough")
def conducting_ball(drawn):
    return _conducting_ball(drawn, 3)


@family("3D")
def heated_cube(drawn):
    waves = np.array([drawn.pick(1, 3) for _ in range(3)]) * np.pi
    place = drawn.place(3)
    mode = " * ".join(f"sin({k} * {axis})" for k, axis in zip(waves, "xyz", strict=True))
    case = {
        "domain": {"size": [1, 1, 1]},
        "physics": {"heating": f"{waves @ waves} * {mode}"},
        "temperature": {"boundary": {"all": 0}},
        "velocity": {"prescribed": [0, 0, 0]},
        "measure": {"probe": point(place)},
    }
    return case, {"probe": np.sin(waves * place).prod(), "mean_temperature": 8 / waves.prod()}


@family("3D")
def flow_in_a_cuboid(drawn):
    size = np.array([drawn.between(0.7, 1.5), drawn.between(0.7, 1.5), 1])
    waves = np.pi / size
    place = drawn.place(3) * size
    rising = (waves[:2] @ waves[:2]) / (waves @ waves) ** 2
    case = {
        "domain": {"size": size.tolist()},
        "physics": {"force": [0, 0, f"cos({waves[0]} * x) * cos({waves[1]} * y) * sin(pi * z)"]},
        "measure": {"probe": point(place.tolist(), "uz")},
    }
    truth = {
        "vrms": rising * np.sqrt((1 + np.pi**2 / (waves[:2] @ waves[:2])) / 8),
        "probe": rising * np.cos(waves * place)[:2].prod() * np.sin(np.pi * place[2]),
    }
    return case | NO_HEAT, truth
