"""The temperature: whether it changes, its start, and the conditions on its sides."""

from ...runtime.keys import within
from .algebra import MISSING, Term, negative
from .data_files import data_on_side
from .functions import combined, functions, operators_of
from .geometry import UPPER
from .initial_temperature import InitialTemperature
from .parameters import Refusal
from .physics import AspectPhysics
from .schedule import AspectSchedule

TABLES = (
    "box",
    f"box{UPPER}",
    "spherical constant",
    "constant",
)  # models with a number for each side
BOX_SIDES = ("left", "right", "front", "back", "bottom", "top")


class AspectTemperature:
    def __init__(self, physics: AspectPhysics, schedule: AspectSchedule) -> None:
        draft = physics.context.draft
        self._draft = draft
        self._shape = physics.context.shape
        self._is_heated = bool(physics.context.heating)
        self._section = draft.top / "Boundary temperature model"
        self._models: list[str] = []
        self._fixed: dict[str, Term] = {}
        self._fluxes: dict[str, Term] = {}
        self._is_carried = schedule.carries
        self._holds_always = True
        self.initial: Term = MISSING
        with draft.part():
            method = (draft.top / "Temperature field").choice(
                "Temperature method", "field", "static"
            )
            self._is_carried = schedule.carries and method == "field"
        with draft.part("Boundary temperature model"):
            self._read_sides()
        with draft.part("Initial temperature model"):
            self.initial = InitialTemperature(physics, self._range).read()
        for side in self._fixed if self._models else ():
            with draft.part("Boundary temperature model"):
                parts = [self._on_side(model, side) for model in self._models]
                self._fixed[side] = combined(self._section, parts)
        with draft.part("Boundary heat flux model"):
            self._read_fluxes()

    @property
    def is_uniform(self) -> bool:
        """Whether it stays the number that it starts as."""
        if within(self._draft.overrides, "temperature", "physics", "constants"):
            return False
        is_heated = self._is_heated or any(self._fluxes.values())
        is_level = not isinstance(self.initial, str) and {*self._fixed.values()} <= {self.initial}
        return is_level and not is_heated

    @property
    def changes(self) -> bool:
        is_asked = self._draft.overrides.get("temperature.method", "none") != "none"
        return is_asked or (self._is_carried and not self.is_uniform)

    @property
    def solved_sides(self) -> list[str]:
        """The sides with a fixed temperature, if the energy equation is solved."""
        return list(self._fixed) if self.changes else []

    def write(self) -> None:
        draft = self._draft
        draft.set("temperature", "initial", self.initial)
        if not self.changes:
            draft.set(
                "temperature",
                "method",
                "none",
                "it does not change, so the thermal properties are left out",
            )
            return
        kind = "boundary" if self._holds_always else "inflow"
        for side, value in self._fixed.items():
            draft.set("temperature", f"{kind}.{side}", value)
        for side, value in self._fluxes.items():
            draft.set("temperature", f"flux.{side}", value)

    def hold_inflow(self, inlets: list[str]) -> None:
        """Rock outruns conduction, so an insulating side through which it enters stays as it was."""
        if not (self.changes and self._draft.has_years):
            return
        for side in inlets:
            if side not in self._fixed | self._fluxes:
                self._draft.set("temperature", f"inflow.{side}", self._start())
                if self._draft.get("time", "end"):
                    self._draft.cautions.append(
                        "Where the flow enters by an insulating side, it brings the initial temperature."
                    )

    def _start(self) -> Term:
        return self._draft.named("initial_temperature", self.initial)

    def _read_sides(self) -> None:
        section = self._section
        self._holds_always = section.flag("Allow fixed temperature on outflow boundaries", True)
        words = section.words("Fixed temperature boundary indicators")
        self._fixed = dict.fromkeys(map(self._shape.side, words), MISSING)
        models = section.models()
        operators_of(section, len(models))
        if self._fixed and not models:
            raise Refusal("fixed temperatures without a Boundary temperature model")
        self._models = models

    def _on_side(self, model: str, side: str) -> Term:
        draft = self._draft
        if model in TABLES:
            if side not in (values := self._table(model)) and self._shape.is_known:
                raise Refusal(f"the Boundary temperature model {model!r} on the side {side!r}")
            return values.get(side, MISSING)
        if model in ("function", "initial temperature"):
            own = self._section / model.capitalize()
            own.ignore("Minimal temperature", "Maximal temperature")  # they only scale other models
            return (
                functions(draft, self._shape, own, 1)[0] if model == "function" else self._start()
            )
        if model != "ascii data":
            raise self._section.unsupported(model)
        own = self._section / "Ascii data model"
        folder = "boundary-temperature/ascii-data/test"
        return data_on_side(draft, self._shape, own, folder, side, ["temperature"])[0]

    def _table(self, model: str) -> dict[str, float]:
        section = self._section / model.capitalize()
        if model == "constant":
            key = "Boundary indicator to temperature mappings"
            return {
                self._shape.side(word, is_held=False): section.as_number(key, value)
                for word, value in section.pairs(key)
            }
        if model == "spherical constant":
            inner = section.number("Inner temperature", 6000)
            return {"bottom": inner, "top": section.number("Outer temperature", 0)}
        values = {
            side: section.number(f"{side.title()} temperature", 1 if side == "left" else 0)
            for side in BOX_SIDES
        }
        for side in BOX_SIDES[:4] if UPPER in model else ():
            values[f"upper_{side}"] = section.number(f"{side.title()} temperature lithosphere", 0)
        if self._shape.size or not self._shape.is_known:
            return {side: value for side, value in values.items() if side in self._shape.sides}
        raise Refusal(f"the Boundary temperature model {model!r} in a round domain")

    def _range(self, of_fixed_sides: bool) -> tuple[Term, Term] | None:
        """Return what ASPECT takes as the least and the largest temperature of the sides."""
        if "Boundary temperature model" in self._draft.unfinished:
            return MISSING, MISSING
        values: list[float] = []
        for model in self._models:
            if model in ("function", "initial temperature"):
                own = self._section / model.capitalize()
                own.ignore(
                    "Coordinate system",
                    "Function constants",
                    "Function expression",
                    "Variable names",
                )
                values.append(own.number("Minimal temperature", 273 if model == "function" else 0))
                values.append(own.number("Maximal temperature", 3773))
            elif model in TABLES:
                table = self._table(model)
                is_narrowed = model.startswith("box") and of_fixed_sides and self._fixed
                values += [v for side, v in table.items() if side in self._fixed or not is_narrowed]
            elif model == "ascii data":
                raise Refusal(
                    "an initial temperature that takes its range from the files of the sides"
                )
            else:
                return MISSING, MISSING  # that model is refused by itself
        return (min(values), max(values)) if values else None

    def _read_fluxes(self) -> None:
        """ASPECT's function gives the flux that leaves."""
        section = self._draft.top / "Boundary heat flux model"
        words = section.words("Fixed heat flux boundary indicators")
        self._fluxes = dict.fromkeys(map(self._shape.side, words), MISSING)
        section.choice("Model name", "function")
        if both := self._fluxes.keys() & self._fixed.keys():
            raise Refusal(f"both a temperature and a heat flux on the side {min(both)!r}")
        if self._fluxes:
            (flux,) = functions(self._draft, self._shape, section / "Function", 1)
            self._fluxes = dict.fromkeys(self._fluxes, negative(flux))
