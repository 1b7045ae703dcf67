"""ASPECT's models of the initial temperature, other than the adiabatic one."""

from collections.abc import Callable
from math import factorial, pi, radians, sqrt

import numpy as np

from .adiabatic_start import Range, adiabatic_start
from .algebra import (
    MISSING,
    Term,
    call,
    chosen,
    difference,
    number,
    power,
    product,
    quotient,
    text,
    total,
)
from .data_files import data_field, data_layers, data_on_side, data_profile
from .functions import combined, functions, operators_of
from .geotherm import continental_geotherm
from .parameters import Refusal, Section
from .physics import AspectPhysics

HIGHEST_DEGREE = 24  # of a spherical harmonic, whose powers would otherwise cancel too much
FOLDER = "initial-temperature/ascii-data/test"


class InitialTemperature:
    """`sides` returns the least and the largest temperature of the sides, if they have a model."""

    def __init__(self, physics: AspectPhysics, sides: Range) -> None:
        self._physics = physics
        self._context = physics.context
        self._draft = physics.context.draft
        self._shape = physics.context.shape
        self._sides = sides

    def read(self) -> Term:
        section = self._draft.top / "Initial temperature model"
        readers: dict[str, tuple[str, Callable[[Section], Term]]] = {
            "function": ("Function", self._function),
            "ascii data": ("Ascii data model", self._grid),
            "ascii data layered": ("Ascii data layered", self._layers),
            "ascii profile": ("Ascii profile", self._profile),
            "adiabatic": (
                "Adiabatic",
                lambda own: adiabatic_start(self._physics, own, self._sides),
            ),
            "adiabatic boundary": ("Adiabatic boundary", self._above_isotherm),
            "continental geotherm": (
                "Continental geotherm",
                lambda own: continental_geotherm(self._context, own),
            ),
            "harmonic perturbation": ("Harmonic perturbation", self._harmonic),
            "spherical hexagonal perturbation": (
                "Spherical hexagonal perturbation",
                self._hexagonal,
            ),
            "perturbed box": ("Perturbed box", self._perturbed_box),
            "polar box": ("Polar box", self._polar_box),
        }
        models = section.models()
        if not models:
            self._draft.cautions.append("The file chooses no initial temperature, so that is 0.")
        operators_of(section, len(models))
        parts: list[Term] = []
        for model in models:
            parts.append(MISSING)
            with self._draft.part("Initial temperature model"):
                if model not in readers:
                    raise section.unsupported(model)
                subsection, read = readers[model]
                parts[-1] = read(section / subsection)
        return combined(section, parts)

    def _function(self, section: Section) -> Term:
        return functions(self._draft, self._shape, section, 1, is_timeless=True)[0]

    def _grid(self, section: Section) -> Term:
        return data_field(self._draft, self._shape, section, FOLDER, ["temperature"])[0]

    def _layers(self, section: Section) -> Term:
        file = "initial_isotherm_500K_box_3d.txt"
        return data_layers(self._draft, self._shape, section, FOLDER, file, ["temperature"])[0]

    def _profile(self, section: Section) -> Term:
        folder = "initial-temperature/ascii-profile/tests"
        depth = self._shape.depth
        return data_profile(self._draft, section, folder, "simple_test.txt", "temperature", depth)

    def _above_isotherm(self, section: Section) -> Term:
        """The temperature is linear down to an isotherm whose depth a file gives, and again below."""
        depth = self._shape.depth
        folder = "initial-temperature/adiabatic-boundary"
        file = "adiabatic_boundary.txt"
        (base,) = data_on_side(self._draft, self._shape, section, folder, "top", ["isotherm"], file)
        hot = section.number("Isotherm temperature", 1673.15)
        cold = section.number("Surface temperature", 273.15)
        gradient = section.number("Adiabatic temperature gradient", 0.0005)
        below = total(hot, product(gradient, difference(depth, base)))
        above = total(cold, product(hot - cold, quotient(depth, base)))
        return chosen(f"{depth} > {text(base)}", below, above)

    def _perturbed_box(self, section: Section) -> Term:
        spans = self._spans("perturbed box")
        waves = [
            call("sin", quotient(product("pi", difference(a, low)), size)) for a, low, size in spans
        ]
        return total(1.0, product(0.1, *waves))

    def _polar_box(self, section: Section) -> Term:
        def bump(share: float) -> Term:
            ways = [
                difference(axis, low + share * size) for axis, low, size in self._spans("polar box")
            ]
            return f"exp(-{call('sqrt', total(*(power(way, 2.0) for way in ways)))})"

        return difference(total(1.0, bump(0.375)), bump(0.625))

    def _spans(self, model: str) -> list[tuple[str, float, float]]:
        shape = self._shape
        if shape.is_known and not shape.size:
            raise Refusal(f"the initial temperature {model!r} in a round domain")
        return list(zip(shape.axes, shape.low, shape.size, strict=False))

    def _harmonic(self, section: Section) -> Term:
        shape = self._shape
        counts = [
            section.count("Lateral wave number one", 3),
            section.count("Lateral wave number two", 2),
        ]
        background = self._context.reference_temperature(
            section.number("Reference temperature", 1600)
        )
        vertical = section.count("Vertical wave number", 1)
        waves: list[Term] = [f"sin({vertical} * pi * {shape.depth} / {number(shape.deepest)})"]
        if not shape.is_known:
            waves.append(MISSING)
        elif shape.size:
            spans = zip(counts, shape.axes[:-1], shape.size, strict=False)
            waves += [f"sin({count} * pi * {axis} / {number(size)})" for count, axis, size in spans]
        elif shape.dimension == 2:
            start, end = shape.longitudes
            angle = text(difference(shape.spherical(self._draft)[1], radians(start)))
            waves.append(f"sin({counts[0]} * ({angle}) * 180 / {number(end - start)})")
        elif not shape.is_chunk and 0 <= counts[1] <= counts[0] <= HIGHEST_DEGREE:
            waves.append(_spherical_harmonic(*counts))
        else:
            raise Refusal("a harmonic perturbation in a chunk, or of this degree and order")
        return total(background, product(section.number("Magnitude", 1), *waves))

    def _hexagonal(self, section: Section) -> Term:
        shape = self._shape
        ends = self._sides(False)
        if shape.size or ends is None:
            raise Refusal(
                "a hexagonal perturbation without a round domain and temperatures on its sides"
            )
        share = self._draft.constant("relative_depth", quotient(shape.depth, shape.deepest))
        shift = 90 + 2 * section.number("Rotation offset", -45)
        turns = product(float(section.count("Angular mode", 6)), "atan2(x, y)")
        wave = call("sin", total(turns, product(shift, "deg")))
        fading = f"max(0, cos(pi * z / {number(shape.radii[1])}))" if shape.dimension == 3 else 1.0
        bent = total(share, product(0.2, share, difference(1.0, share), wave, fading))
        return total(ends[0], product(difference(ends[1], ends[0]), bent))


def _spherical_harmonic(degree: int, order: int) -> Term:
    """Return the real part of the orthonormal harmonic, with the phase of Condon and Shortley."""
    norm = sqrt((2 * degree + 1) / (4 * pi) * factorial(degree - order) / factorial(degree + order))
    derivative = np.polynomial.Legendre.basis(degree).deriv(order)
    factors = derivative.convert(kind=np.polynomial.Polynomial).coef
    terms = [
        product(float((-1) ** order * norm * factor), power("cos(theta)", float(exponent)))
        for exponent, factor in enumerate(factors)
    ]
    return product(total(*terms), f"sin(theta)^{order} * cos({order} * phi)" if order else 1.0)
