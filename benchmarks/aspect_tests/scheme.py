"""What a parameter file says about ASPECT's own numerics.

It is read here apart from the importer, whose mistakes the comparison must not share.
"""

import re
from pathlib import Path

YEAR = 365.2425 * 24 * 3600


class Scheme:
    def __init__(self, path: Path, checkout: Path) -> None:
        self._values: dict[str, str] = {}
        self._read(path, checkout, [])
        years = self.text("Use years in output instead of seconds", "true")
        has_years = self.text("Use years instead of seconds", years) == "true"
        self.time_unit = YEAR if has_years else 1.0
        self.level = int(self.number("Mesh refinement/Initial global refinement", 2))
        self.adaptations = int(self.number("Mesh refinement/Initial adaptive refinement", 0))
        self.geometry = self.text("Geometry model/Model name")
        self.solver = self.text("Nonlinear solver scheme", "single Advection, single Stokes")
        self.normalisation = self.text("Pressure normalization", "surface")
        self.surface_pressure = self.number("Surface pressure", 0)
        names = self.words("Compositional fields/Names of fields")
        count = int(self.number("Compositional fields/Number of fields", 0))
        self.compositions = names or [f"C_{index + 1}" for index in range(count)]

    def text(self, key: str, default: str = "") -> str:
        return self._values.get(key, default)

    def number(self, key: str, default: float) -> float:
        return float(self._values.get(key, default))

    def words(self, key: str) -> list[str]:
        return [word.strip() for word in self.text(key).split(",") if word.strip()]

    @property
    def has_usual_elements(self) -> bool:
        """Whether all fields are quadratic and set at the nodes, with a continuous linear pressure."""
        kinds = ("Stokes velocity", "Temperature", "Composition")
        degrees = [d for k in kinds for d in self.words(f"Discretization/{k} polynomial degree")]
        others = ("locally conservative discretization", "equal order interpolation for Stokes")
        return (
            {*degrees} <= {"2"}
            and all(self.text(f"Discretization/Use {name}") != "true" for name in others)
            and self.has_nodal_compositions
        )

    @property
    def has_nodal_compositions(self) -> bool:
        methods = self.words("Compositional fields/Compositional field methods")
        degrees = self.words("Discretization/Composition polynomial degree")
        limiter = "Use limiter for discontinuous composition solution"
        is_limited = "true" in self.words(f"Discretization/Stabilization parameters/{limiter}")
        return {*methods} <= {"field", "static"} and "0" not in degrees and not is_limited

    def is_continuous(self, field: str) -> bool:
        return "true" not in self.words(f"Discretization/Use discontinuous {field} discretization")

    @property
    def heats_real_density(self) -> bool:
        """Whether the energy equation has the material's density, and not a reference profile."""
        formulation = self.text("Formulation/Formulation", "custom")
        equation = self.text("Formulation/Temperature equation", "real density")
        return formulation == "custom" and equation == "real density"

    @property
    def reference_rate(self) -> float:
        """The strain rate that the material sees before there is any flow."""
        is_drucker = self.text("Material model/Model name") == "drucker prager"
        section = "Drucker Prager/Viscosity" if is_drucker else "Visco Plastic"
        return self.number(f"Material model/{section}/Reference strain rate", 1e-15)

    @property
    def longest_step(self) -> float:
        """What limits the first step besides the flow, or 0 if that is not a plain number."""
        is_conductive = self.text("Use conduction timestep") == "true"
        if is_conductive or self.text("Time stepping/List of model names"):
            return 0.0
        span = self.number("End time", 1e300) - self.number("Start time", 0)
        limits = ("Maximum time step", "Maximum first time step")
        return min(span, *(self.number(key, 1e300) for key in limits))

    @property
    def has_multigrid(self) -> bool:
        """Whether the Stokes solver is the geometric multigrid, which smooths the viscosity."""
        section = "Solver parameters/Stokes solver parameters/"
        solver = self.text(section + "Stokes solver type", "default solver")
        if self.text(section + "Use direct solver for Stokes system") == "true":
            return False
        if solver != "default solver":
            return solver == "block GMG"
        is_periodic = any(k.endswith(" periodic") and v == "true" for k, v in self._values.items())
        return not is_periodic and self.text("Material model/Material averaging") != "none"

    @property
    def averaging(self) -> str:
        """How properties are averaged over a cell. By default, that follows from the solver."""
        chosen = self.text("Material model/Material averaging", "default averaging")
        if chosen != "default averaging":
            return chosen
        if not self.has_multigrid:
            return "none"
        mean = "harmonic average" if "Newton" in self.solver else "project to Q1"
        return f"{mean} only viscosity"

    def _read(self, path: Path, checkout: Path, sections: list[str]) -> None:
        text = re.sub(r"\\[ \t]*\n\s*", "", path.read_text(errors="replace"))
        for line in text.splitlines():
            word, _, rest = " ".join(line.partition("#")[0].split()).partition(" ")
            if word == "subsection":
                sections.append(rest)
            elif word == "end":
                sections.pop()
            elif word == "set":
                name, _, value = rest.partition("=")
                self._values["/".join([*sections, name.strip()])] = value.strip()
            elif word == "include":
                other = path.parent / rest.replace("$ASPECT_SOURCE_DIR", str(checkout))
                self._read(other, checkout, sections)
