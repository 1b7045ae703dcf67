"""ASPECT's reference profile: the adiabatic temperature, pressure and density by depth.

A computed profile follows from the material, whose formulas may in turn use the profile. So each
quantity is first only a name, which `settle` defines once the material is known.
"""

from typing import Any

import numpy as np

from ...runtime.arrays import Floats
from .algebra import MISSING, Term, call, number, product, quotient, replaced
from .compositions import AspectFields
from .data_files import data_profile
from .draft import Draft
from .functions import functions
from .gravity import Gravity
from .parameters import Refusal
from .shape import AspectShape

NODES = 4001
SWEEPS = 40
TOLERANCE = 2e-5  # relative, of a listed profile against the computed one
NAMES = {
    "temperature": "adiabat",
    "pressure": "adiabatic_pressure",
    "density": "reference_density",
    "weight": "mean_weight",  # the pressure over the depth
}


class AspectProfile:
    """`is_heated` tells whether the model has adiabatic heating. Without it, the adiabat is level."""

    def __init__(
        self, draft: Draft, shape: AspectShape, fields: AspectFields, is_heated: bool
    ) -> None:
        self._draft = draft
        self._shape = shape
        self._fields = fields
        self._laws: dict[str, Term] = dict.fromkeys(
            NAMES, MISSING
        )  # formulas of the variable `depth`
        self._names: dict[tuple[str, Term], str] = {}  # by the quantity and the depth
        self._compositions: dict[str, Term] = {}  # on the profile, if not the initial ones
        self._is_computed = True
        # What stands for the reference density in the material while the profile is being computed.
        self.first_density: Term | None = None
        self.surface_temperature = 0.0
        self.surface_pressure = 0.0
        with draft.part():
            self.surface_temperature = draft.top.number("Adiabatic surface temperature", 0)
        with draft.part():
            self.surface_pressure = draft.top.number("Surface pressure", 0)
        with draft.part("Adiabatic conditions model"):
            self._laws = self._read(is_heated)

    def at(self, quantity: str, depth: Term | None = None) -> Term:
        """Return one of `NAMES` at a depth, which by default is that of the place."""
        depth = self._shape.depth if depth is None else depth
        law = self._laws.get(quantity)
        if law == MISSING or isinstance(law, float):
            return law
        if quantity == "temperature" and depth == 0 and self._is_computed:
            return self.surface_temperature
        if (quantity, depth) not in self._names:
            is_local = depth == self._shape.depth
            place = "" if is_local else "_at_top" if depth == 0 else "_at_bottom"
            self._names[quantity, depth] = self._draft.name(NAMES[quantity] + place)
            self._define()
        return self._names[quantity, depth]

    def give_density(self, law: Term) -> None:
        """Take a formula of `depth` for a computed density, from a material that knows it."""
        self._laws.setdefault("density", law)
        self._define()

    def settle(self, gravity: Gravity, density: Term, expansion: Term) -> None:
        """Define the computed quantities. `expansion` is the expansivity over the specific heat."""
        wanted = {quantity for quantity, _ in self._names} - self._laws.keys()
        if not wanted:
            return
        inputs = [gravity.magnitude, density, expansion, self._fields.initial, self._compositions]
        self._laws = dict.fromkeys(wanted, MISSING) | self._laws
        with self._draft.part():
            if self._shape.is_known and MISSING not in self._draft.names_in(inputs):
                depths = np.linspace(0, self._shape.deepest, NODES)
                values = self._integrated(depths, gravity, density, expansion, wanted)
                self._laws |= {q: self._law(q, depths, values[q]) for q in NAMES if q in wanted}
        self._define()

    def _read(self, is_heated: bool) -> dict[str, Term]:
        draft = self._draft
        section = draft.top / "Adiabatic conditions model"
        model = section.choice("Model name", "compute profile", "function", "ascii data")
        quantities = ("temperature", "pressure", "density")
        if model == "compute profile":
            self._read_computed()
            is_level = not (is_heated and self.surface_temperature)
            return {"temperature": self.surface_temperature} if is_level else {}
        self._is_computed = False
        if model == "function":
            own = section / "Function"
            defaults: dict[str, Any] = {"default": "0; 0; 1", "variables": "depth"}
            laws = functions(draft, self._shape, own, 3, ["depth"], is_timeless=True, **defaults)
        else:
            own = section / "Ascii data model"
            folder = "../tests/adiabatic-conditions/ascii-data/test"
            laws = [data_profile(draft, own, folder, "", name, "depth") for name in quantities]
        weight = quotient(laws[1], call("max", "depth", 1e-9 * self._shape.deepest))
        return dict(zip(quantities, laws, strict=True)) | {"weight": weight}

    def _read_computed(self) -> None:
        section = self._draft.top / "Adiabatic conditions model" / "Compute profile"
        section.require("Use surface condition function", False)
        (section / "Surface condition function").ignore_all()
        section.ignore(
            "Number of points", "Function constants", "Function expression", "Variable names"
        )
        kind = section.choice("Composition reference profile", "initial composition", "function")
        names = list(self._fields.names)
        if kind == "function" and names:
            depth = [self._shape.depth]
            laws = functions(self._draft, self._shape, section, len(names), depth, is_timeless=True)
            self._compositions = dict(zip(names, laws, strict=True))

    def _define(self) -> None:
        for (quantity, depth), name in self._names.items():
            if quantity in self._laws:
                self._draft.set("constants", name, replaced(self._laws[quantity], {"depth": depth}))

    def _integrated(
        self, depths: Floats, gravity: Gravity, density: Term, expansion: Term, wanted: set[str]
    ) -> dict[str, Floats]:
        """Solve dp/dz = ρg and dT/dz = αgT/c_p, by sweeps that each take the state of the last."""
        draft = self._draft
        state = self._shape.column(draft, depths)
        for name, law in (self._compositions or self._fields.initial).items():
            state[self._fields.names[name]] = draft.evaluated(law, state)
        pull = draft.evaluated(gravity.magnitude, state)
        if gravity.vector:
            way = [state[axis][-1] - state[axis][0] for axis in self._shape.axes]
            at_top = [draft.evaluated(part, state)[0] for part in gravity.vector]
            pull = pull if np.dot(way, at_top) >= 0 else -pull

        values = {"temperature": self.surface_temperature + 0 * depths}
        # The first sweep has no Clapeyron slopes, since each is divided by one of these weights.
        values |= {
            "pressure": 0 * depths,
            "density": 1e30 + 0 * depths,
            "weight": 1e30 + 0 * depths,
        }
        for _ in range(SWEEPS):
            for (quantity, depth), name in self._names.items():
                place = depths if isinstance(depth, str) else depth
                state[name] = np.interp(place, depths, values[quantity])
            state["T"] = values["temperature"]
            own_name = self._names.get(("density", self._shape.depth))
            if own_name and self.first_density is not None:
                state[own_name] = draft.evaluated(self.first_density, state)
            earlier = values["density"]
            values["density"] = draft.evaluated(density, state)
            values["pressure"] = self.surface_pressure + integral(depths, values["density"] * pull)
            values["weight"] = values["pressure"] / np.maximum(depths, depths[1])
            values["weight"][0] = values["weight"][1]
            if self._laws.get("temperature") != self.surface_temperature:
                growth = integral(depths, draft.evaluated(expansion, state) * pull)
                values["temperature"] = self.surface_temperature * np.exp(growth)
            if np.allclose(earlier, values["density"], 1e-10, 0) and np.allclose(
                state["T"], values["temperature"], 1e-10, 0
            ):
                break
        if not all(np.isfinite(values[quantity]).all() for quantity in wanted):
            raise Refusal("a reference profile that is not finite")
        return values

    def _law(self, quantity: str, depths: Floats, values: Floats) -> Term:
        """Return a number, a line or an exponential if one fits, and else a listed profile."""
        first = float(f"{values[0]:.12g}")
        slope = float(f"{(values[-1] - first) / depths[-1]:.12g}")
        if np.allclose(values, first, 1e-10, 0):
            return first
        if np.allclose(values, first + slope * depths, 1e-10, 0):
            return f"{number(first)} + {number(slope)} * depth".removeprefix("0 + ")
        if (values > 0).all():
            rate = float(f"{np.log(values[-1] / first) / depths[-1]:.12g}")
            if np.allclose(values, first * np.exp(rate * depths), 1e-10, 0):
                return product(first, f"exp({number(rate)} * depth)")
        return call(
            listed_profile(self._draft, NAMES[quantity], depths, values, TOLERANCE), "depth"
        )


def integral(depths: Floats, values: Floats) -> Floats:
    """Return the integral from the top to each depth, by the trapezoidal rule."""
    return np.concatenate([[0.0], np.cumsum(np.diff(depths) * (values[1:] + values[:-1]) / 2)])


def listed_profile(
    draft: Draft, wanted: str, depths: Floats, values: Floats, tolerance: float
) -> str:
    """Add a table to `[data]` with as few of the nodes as keep to `tolerance`. Return its name."""
    allowed = tolerance * np.maximum(abs(values), 1e-3 * abs(values).max())
    kept = [0, len(depths) - 1]
    while True:
        excess = abs(np.interp(depths, depths[kept], values[kept]) - values) - allowed
        if excess.max() <= 0:
            break
        kept = sorted([*kept, int(excess.argmax())])
    name = draft.name(f"{wanted}_data")
    draft.set(f"data.{name}", "places", [float(f"{each:.9g}") for each in depths[kept]])
    draft.set(f"data.{name}", "profile", [float(f"{each:.9g}") for each in values[kept]])
    draft.set(f"data.{name}", "outside", "nearest")
    return name
