"""The initial temperature, and the temperatures and heat fluxes of the sides."""

from math import cos, factorial, pi, radians, sin, sqrt

import numpy as np

from .algebra import Term, product, replaced, text, total
from .draft import Draft, number
from .functions import combined, data_field, data_on_side, functions
from .geometry import Shape
from .parameters import Refusal, Section
from .physics import Physics

HIGHEST_DEGREE = 24  # of a spherical harmonic, whose powers would otherwise cancel too much


class Temperature:
    def __init__(self, draft: Draft, shape: Shape, physics: Physics) -> None:
        self._draft, self._shape, self._physics = draft, shape, physics
        self._sides = draft.top / "Boundary temperature model"
        self.initial: Term = 0.0
        self.fixed: dict[str, Term] = {}
        self.fluxes: dict[str, Term] = {}
        self._fixed_sides: list[str] = []
        with draft.part():
            self._fixed_sides = [
                shape.side(w) for w in self._sides.words("Fixed temperature boundary indicators")
            ]
        for read in (self._read_initial, self._read_fixed, self._read_fluxes):
            with draft.part():
                read()

    @property
    def is_uniform(self) -> bool:
        """Whether it stays the number that it starts as."""
        is_heated = self._physics.heating or any(self.fluxes.values())
        return (
            isinstance(self.initial, float)
            and {*self.fixed.values()} <= {self.initial}
            and not is_heated
        )

    def write(self, is_solved: bool, has_sides: bool) -> None:
        draft = self._draft
        if not is_solved and draft.get("time", "end"):
            draft.set("temperature", "method", "none", "it does not change")
        draft.set("temperature", "initial", self.initial)
        holds_always = self._sides.flag("Allow fixed temperature on outflow boundaries", True)
        for key, values in (
            ("boundary" if holds_always else "inflow", self.fixed),
            ("flux", self.fluxes),
        ):
            for side, value in values.items() if has_sides else ():
                draft.set("temperature", f"{key}.{side}", value)

    def hold_inflow(self, inlets: list[str]) -> None:
        """Rock outruns conduction, so an insulating side through which it enters stays as it was."""
        for side in inlets if self._draft.has_years else ():
            if side not in self.fixed | self.fluxes:
                self._draft.set("temperature", f"inflow.{side}", self._start())
                self._draft.cautions.append(
                    "Where the flow enters by an insulating side, it brings the initial temperature."
                )

    def _start(self) -> Term:
        start = replaced(self.initial, {"t": 0.0})
        return (
            start
            if isinstance(start, float)
            else self._draft.constant("initial_temperature", start)
        )

    def _read_initial(self) -> None:
        draft, shape, section = (
            self._draft,
            self._shape,
            self._draft.top / "Initial temperature model",
        )
        readers = {
            "function": lambda: functions(draft, shape, section / "Function", 1)[0],
            "ascii data": lambda: data_field(
                draft,
                shape,
                section / "Ascii data model",
                "initial-temperature/ascii-data/test",
                ["temperature"],
            )[0],
            "adiabatic": lambda: self._adiabatic(section / "Adiabatic"),
            "harmonic perturbation": lambda: self._harmonic(section / "Harmonic perturbation"),
            "spherical hexagonal perturbation": lambda: self._hexagonal(
                section / "Spherical hexagonal perturbation"
            ),
        }
        parts = []
        for model in section.models() or ["unspecified"]:
            with draft.part():
                if model not in readers:
                    raise section.unsupported(model)
                parts.append(readers[model]())
        section.text("List of model operators")
        if len(parts) == len(section.models()) > 0:
            self.initial = combined(section, parts)

    def _read_fixed(self) -> None:
        models = self._sides.models()
        self._sides.text("List of model operators")
        if self._fixed_sides and not models:
            raise Refusal("fixed temperatures without a Boundary temperature model")
        for side in self._fixed_sides:
            self.fixed[side] = combined(
                self._sides, [self._on_side(model, side) for model in models]
            )

    def _on_side(self, model: str, side: str) -> Term:
        draft, shape, section = self._draft, self._shape, self._sides
        for name in ("Function", "Initial temperature"):  # these bounds only scale other models
            for end in ("Minimal", "Maximal"):
                section.text(f"{name}/{end} temperature")
        if model in ("box", "spherical constant", "constant"):
            if side not in (values := self._constants(model)):
                raise Refusal(f"the Boundary temperature model {model!r} on the side {side!r}")
            return values[side]
        if model == "function":
            return functions(draft, shape, section / "Function", 1)[0]
        if model == "initial temperature":
            return self._start()
        if model != "ascii data":
            raise section.unsupported(model)
        folder = "boundary-temperature/ascii-data/test"
        return data_on_side(
            draft, shape, section / "Ascii data model", folder, side, ["temperature"]
        )[0]

    def _constants(self, model: str) -> dict[str, float]:
        if model == "box":
            sides = ("left", "right", "front", "back", "bottom", "top")
            return {
                s: (self._sides / "Box").number(f"{s.title()} temperature", int(s == "left"))
                for s in sides
            }
        if model == "constant":
            own, name = self._sides / "Constant", "Boundary indicator to temperature mappings"
            return {
                self._shape.side(side): own.as_number(name, value)
                for side, value in own.pairs(name)
            }
        own = self._sides / "Spherical constant"
        return {
            "bottom": own.number("Inner temperature", 6000),
            "top": own.number("Outer temperature", 0),
        }

    def _range(self) -> tuple[float, float] | None:
        """Return what ASPECT takes as the least and the largest temperature of the sides."""
        values: list[float] = []
        for model in self._sides.models():
            if model in ("function", "initial temperature"):
                own = self._sides / model.capitalize()
                values += [own.number("Minimal temperature", 273 * (model == "function"))]
                values += [own.number("Maximal temperature", 3773)]
            elif model in ("box", "spherical constant", "constant"):
                given = self._constants(model)
                sides = (
                    given
                    if model == "spherical constant"
                    else self._fixed_sides or self._shape.sides
                )
                values += [given[side] for side in sides if side in given]
            else:
                raise Refusal(
                    f"an initial temperature that takes its range from the model {model!r}"
                )
        return (min(values), max(values)) if values else None

    def _read_fluxes(self) -> None:
        """ASPECT's function gives the flux that leaves."""
        section = self._draft.top / "Boundary heat flux model"
        sides = [
            self._shape.side(word) for word in section.words("Fixed heat flux boundary indicators")
        ]
        if section.choice("Model name", "function") and sides:
            (flux,) = functions(self._draft, self._shape, section / "Function", 1)
            self.fluxes = dict.fromkeys(
                sides, -flux if isinstance(flux, float) else product(-1.0, flux)
            )

    def _adiabatic(self, section: Section) -> Term:
        draft, shape, physics, height = self._draft, self._shape, self._physics, self._shape.height
        section.require("Cooling model", "half-space cooling")
        section.require("Position", "center")
        section.text("Lithosphere thickness")
        adiabat, surface = physics.adiabat, physics.context.surface_temperature
        is_heated = "adiabatic heating" in physics.heating
        deep = replaced(draft.expanded(adiabat), {"depth": height}) if is_heated else surface
        cold, hot = self._range() or (surface, deep)
        lag, parts = section.number("Subadiabaticity", 0), [adiabat if is_heated else surface]

        ages: list[Term] = [
            section.number(f"Age {side} boundary layer", 0) for side in ("top", "bottom")
        ]
        if section.choice("Top boundary layer age model", "constant", "function") == "function":
            ages[0] = f"max({text(functions(draft, shape, section / 'Age function', 1)[0])}, 1e-30)"
        names = list(physics.context.fields.initial)
        state = (
            dict(
                zip(
                    names,
                    functions(draft, shape, section / "Function", len(names), ["depth"]),
                    strict=True,
                )
            )
            if names
            else {}
        )
        if any(ages):
            ratio = f"({text(physics.conductivity)}) / ({text(physics.heat_capacity)})"
            kappa = draft.constant("kappa", replaced(draft.expanded(ratio), state | {"T": adiabat}))
            steps = total(cold, -surface), total(hot, product(-1.0, deep), lag)
            for age, step, way in zip(
                ages, steps, ("depth", f"({number(height)} - depth)"), strict=True
            ):
                spread = product(kappa, age, "yr" if draft.has_years else 1.0)
                parts.append(product(step, f"erfc({way} / (2 * sqrt({spread})))") if age else 0.0)
        parts.append(product(-lag, f"max((depth / {number(height)} - 0.174) / 0.826, 0)^2"))
        amplitude, radius = section.number("Amplitude", 0), section.number("Radius", 0)
        if amplitude and radius:
            squares = (
                f"({text(total(a, -c))})^2" for a, c in zip(shape.axes, self._foot(), strict=True)
            )
            parts.append(product(amplitude, f"{' + '.join(squares)} < {number(radius)}^2"))
        return total(*parts)

    def _foot(self) -> list[float]:
        """Return the middle of the bottom."""
        shape = self._shape
        if shape.size:
            return [*(float(shape.line[axis]) for axis in shape.axes[:-1]), shape.low[-1]]
        if shape.dimension == 3:
            raise Refusal(
                "the perturbation of an adiabatic initial temperature in a round 3D domain"
            )
        angle = radians(sum(shape.longitudes) / 2 if shape.longitudes[1] < 360 else 270)
        return [shape.radii[0] * cos(angle), shape.radii[0] * sin(angle)]

    def _harmonic(self, section: Section) -> Term:
        shape, physics = self._shape, self._physics
        counts = [section.count(f"Lateral wave number {n}", v) for n, v in (("one", 3), ("two", 2))]
        background: Term = section.number("Reference temperature", 1600)
        if "adiabatic heating" in physics.heating:
            background = physics.adiabat
        waves = [
            f"sin({section.count('Vertical wave number', 1)} * pi * depth / {number(shape.height)})"
        ]
        if shape.size:
            spans = zip(counts, shape.axes[:-1], shape.size, strict=False)
            waves += [f"sin({count} * pi * {axis} / {number(size)})" for count, axis, size in spans]
        elif shape.dimension == 2:
            start, end = shape.longitudes
            angle = text(total(shape.spherical(self._draft)[1], -radians(start)))
            waves.append(f"sin({counts[0]} * ({angle}) * 180 / {number(end - start)})")
        elif len(shape.sides) == 2 and 0 <= counts[1] <= counts[0] <= HIGHEST_DEGREE:
            waves.append(_spherical_harmonic(*counts))
        else:
            raise Refusal("a harmonic perturbation in a chunk, or of this degree and order")
        return total(background, product(section.number("Magnitude", 1), *waves))

    def _hexagonal(self, section: Section) -> Term:
        shape, ends = self._shape, self._range()
        if shape.size or ends is None:
            raise Refusal(
                "a hexagonal perturbation without a round domain and temperatures on its sides"
            )
        s = self._draft.constant("relative_depth", f"depth / {number(shape.height)}")
        shift = 90 + 2 * section.number("Rotation offset", -45)
        turns = product(float(section.count("Angular mode", 6)), "atan2(x, y)")
        wave = f"sin({total(turns, product(shift, 'deg'))})"
        fading = f"max(0, cos(pi * z / {number(shape.radii[1])}))" if shape.dimension == 3 else 1.0
        return total(
            ends[0], product(ends[1] - ends[0], total(s, product(0.2, s, f"1 - {s}", wave, fading)))
        )


def _spherical_harmonic(degree: int, order: int) -> str:
    """Return the real part of the orthonormal harmonic, with the phase of Condon and Shortley."""
    norm = sqrt((2 * degree + 1) / (4 * pi) * factorial(degree - order) / factorial(degree + order))
    factors = (
        np.polynomial.Legendre.basis(degree)
        .deriv(order)
        .convert(kind=np.polynomial.Polynomial)
        .coef
    )
    terms = [
        product(float((-1) ** order * norm * c), f"cos(theta)^{n}" if n else 1.0)
        for n, c in enumerate(factors)
    ]
    return text(
        product(total(*terms), f"sin(theta)^{order} * cos({order} * phi)" if order else 1.0)
    )
