"""Gravity, the formulation, the material and the heating, which together make `[physics]`."""

from .algebra import Term, product, text, total
from .compositions import Fields
from .draft import Draft, number
from .functions import data_file, functions, lookup
from .geometry import Shape
from .materials import (
    Context,
    Material,
    composition_reaction,
    depth_factor,
    multicomponent,
    nondimensional,
    simple,
    simpler,
)
from .parameters import Refusal, Section
from .phases import latent_heat
from .plasticity import drucker_prager, visco_plastic

MATERIALS = {
    **{"simple": simple, "simpler": simpler, "multicomponent": multicomponent},
    **{"nondimensional": nondimensional, "latent heat": latent_heat},
    **{"composition reaction": composition_reaction, "drucker prager": drucker_prager},
    "visco plastic": visco_plastic,
}
ANELASTIC, BOUSSINESQ = "anelastic liquid approximation", "Boussinesq approximation"
TERMS = ("adiabatic heating", "shear heating", "latent heat")


class Physics:
    """Reading is apart from writing, since the initial temperature may need the material."""

    def __init__(self, draft: Draft, shape: Shape, fields: Fields) -> None:
        self._draft, self._shape, self._fields = draft, shape, fields
        self._pull: list[Term] | None = None  # gravity, if it does not point down
        self._profile: Term | None = None  # the reference density, if the file gives it
        self._uses_profile = False
        self.material, self.heating = Material(), (draft.top / "Heating model").models()
        self.context = Context(draft, shape, fields, self.heating, "custom", 1.0, 0.0)
        self._has_material = False
        for read in (self._gravity, self._formulation, self._adiabat, self._material, self._mass):
            with draft.part():
                read()

    @property
    def adiabat(self) -> Term:
        return self.context.adiabatic(self.material.expansivity, self.material.specific_heat)

    def on_line(self, term: Term) -> Term:
        return self._fields.on_line(self._draft, self._shape, term, self.adiabat)

    @property
    def heated_density(self) -> Term:
        """The density in the energy equation."""
        material = self.material
        if not self._uses_profile:
            return total(material.density, material.phase_density)
        if self._profile is not None or material.reference_density is not None:
            return self._profile or material.reference_density or 0.0
        if material.phase_density:
            raise Refusal("a reference density profile that is computed through phase transitions")
        return self.on_line(material.density)

    @property
    def conductivity(self) -> Term:
        material = self.material
        return (
            material.conductivity
            if material.conductivity is not None
            else product(material.diffusivity, self.heat_capacity)
        )

    @property
    def heat_capacity(self) -> Term:
        own = None if self._uses_profile else self.material.heat_capacity
        return own or product(self.heated_density, self.material.specific_heat)

    def write(self, solves_flow: bool, solves_heat: bool) -> None:
        draft, material, gravity = self._draft, self.material, self.context.gravity
        has_weight = gravity != 0 and self._pull is None
        needs_weight = "adiabatic heating" in self.heating or material.phase_density
        with draft.part():
            if needs_weight and not has_weight and (self._pull or material.phase_density):
                raise Refusal(
                    "adiabatic heating or phases, with a gravity that does not point down"
                )
            if has_weight and (solves_flow or needs_weight):
                draft.set("physics", "density", material.density)
                draft.set("physics", "gravity", gravity)
            elif solves_flow and self._pull:
                draft.set("physics", "force", [product(material.density, g) for g in self._pull])
        if solves_flow or "shear heating" in self.heating:
            self._write_viscosity()
        with draft.part():
            self._write_heat(solves_heat, has_weight)

    def _write_viscosity(self) -> None:
        draft, (first, *others) = self._draft, self.material.viscosities
        if all(other == first for other in others):
            draft.set("physics", "viscosity", first)
            return
        draft.set("physics.rheology", "viscosity", first, "of the background")
        for name, law in zip(self._fields.rocks, others, strict=True):
            draft.set("physics.rheology", f"materials.{self._fields.names[name]}.viscosity", law)
        draft.set("physics.rheology", "mean", self.material.mean)

    def _write_heat(self, solves_heat: bool, has_weight: bool) -> None:
        draft, section, material = self._draft, self._draft.top / "Heating model", self.material
        sources = []
        for model in self.heating:
            with draft.part():
                sources.append(0.0 if model in TERMS else self._source(section, model))
        is_anelastic = material.reference_density is not None
        if is_anelastic:
            draft.set("physics", "reference_density", self.heated_density)
        flags = {name: name in self.heating for name in TERMS[:2]}
        flags["adiabatic heating"] &= has_weight and material.expansivity != 0
        if "shear heating" in self.heating:
            (section / "Shear heating").require(
                "Limit stress contribution to shear heating", "false"
            )
        is_simplified = (section / "Adiabatic heating").flag("Use simplified adiabatic heating")
        if not solves_heat:
            return
        if self.conductivity == 0:
            span = text(draft.get("time", "end") or 1.0)
            nothing = f"1e-6 * {number(self._shape.height)}^2 / ({span})"
            draft.set("physics", "diffusivity", nothing, "in place of none")
            draft.cautions.append(
                "In place of no conduction, heat spreads over a thousandth of the depth."
            )
        else:
            draft.set("physics", "conductivity", self.conductivity)
        remark = (
            "per unit mass" if is_anelastic else "with the reference density" * self._uses_profile
        )
        draft.set(
            "physics",
            "heat_capacity",
            material.specific_heat if is_anelastic else self.heat_capacity,
            remark,
        )
        if total(*sources) != 0:
            draft.set("physics", "heating", total(*sources))
        for name, is_on in flags.items():
            if is_on != is_anelastic:
                draft.set("physics", name.replace(" ", "_"), is_on)
        if flags["adiabatic heating"]:
            draft.set("physics", "expansivity", material.expansivity)
            if not is_simplified:
                draft.cautions.append(
                    "Adiabatic heating has the hydrostatic pressure only, as in ASPECT's simplified form."
                )

    def _source(self, section: Section, model: str) -> Term:
        draft, fields = self._draft, self._fields
        if model == "constant heating":
            return product(
                (section / "Constant heating").number("Radiogenic heating rate", 0),
                self.heated_density,
            )
        if model == "function":
            return product(
                *functions(draft, self._shape, section / "Function", 1), self.heated_density
            )
        if model != "compositional heating":
            raise section.unsupported(model)
        own, every = section / "Compositional heating", Fields(fields.names, list(fields.names))
        values = every.each(own, "Compositional heating values", 0)
        counts = every.each(own, "Use compositional field for heat production averaging", 1)
        chosen = [index for index, count in enumerate(counts) if count and index]
        shares = fields.shares([every.rocks[index - 1] for index in chosen])
        return total(
            *map(product, [values[0] * bool(counts[0]), *(values[i] for i in chosen)], shares)
        )

    def _gravity(self) -> None:
        draft, shape, section = self._draft, self._shape, self._draft.top / "Gravity model"
        model, down = section.text("Model name", "unspecified"), list[Term]()
        gravity: Term
        if model == "function":
            pull = functions(draft, shape, section / "Function", shape.dimension)
            gravity = -pull[-1] if isinstance(pull[-1], float) and not any(pull[:-1]) else 1.0
            down = [] if shape.size and gravity != 1 and float(gravity) >= 0 else pull
            self.context.gravity, self._pull = (1.0, down) if down else (gravity, None)
            return
        if model == "vertical":
            gravity = (section / "Vertical").number("Magnitude", 1)
        elif model == "radial constant":
            gravity = (section / "Radial constant").number("Magnitude", 9.81)
        elif model == "radial linear":
            own = section / "Radial linear"
            top, bottom = (
                own.number("Magnitude at surface", 9.8),
                own.number("Magnitude at bottom", 10.7),
            )
            gravity = total(top, product(bottom - top, f"depth / {number(shape.height)}"))
        elif model == "ascii data":
            own = section / "Ascii data model"
            gravity = lookup(
                draft,
                own,
                "gravity",
                [data_file(own, "gravity-model", "prem.txt")],
                ["depth"],
                "gravity",
            )
        else:
            raise section.unsupported(model)
        is_vertical = bool(shape.size) if model == "ascii data" else model == "vertical"
        self.context.gravity = gravity
        if gravity != 0 and (
            is_vertical != bool(shape.size) or (isinstance(gravity, float) and gravity < 0)
        ):
            ups = [1.0 * (a == shape.axes[-1]) if is_vertical else f"{a} / r" for a in shape.axes]
            self._pull = [product(-1.0, gravity, up) for up in ups]

    def _formulation(self) -> None:
        section = self._draft.top / "Formulation"
        for name in (
            "Enable additional Stokes RHS",
            "Enable elasticity",
            "Enable prescribed dilation",
        ):
            with self._draft.part():
                section.require(name, "false")
        density = section.choice(
            "Temperature equation", "real density", "reference density profile"
        )
        name = section.choice(
            "Formulation", "custom", BOUSSINESQ, ANELASTIC, "isentropic compression"
        )
        self.context.formulation = name
        self._uses_profile = (
            density != "real density" if name == "custom" else name in (BOUSSINESQ, ANELASTIC)
        )

    def _mass(self) -> None:
        """Only the anelastic form is compressible here."""
        section, name = self._draft.top / "Formulation", self.context.formulation
        mass = section.text("Mass conservation", "ask material model")
        if not self._has_material:
            return
        is_anelastic = name == ANELASTIC or (
            name == "custom" and mass == "reference density profile" and self._uses_profile
        )
        is_incompressible = name == BOUSSINESQ or (
            name == "custom" and mass in ("ask material model", "incompressible")
        )
        if not (is_incompressible if self.material.reference_density is None else is_anelastic):
            raise Refusal(
                f"Formulation {name!r}"
                + f" with the mass conservation {mass!r}" * (name == "custom")
                + " for this material"
            )

    def _adiabat(self) -> None:
        top, context = self._draft.top, self.context
        context.surface_temperature = top.number("Adiabatic surface temperature", 0)
        normalisation = top.choice("Pressure normalization", "surface", "volume", "no")
        if (offset := top.number("Surface pressure", 0)) and normalisation == "surface":
            context.pressure = f"(p + {number(offset)})"
        section = top / "Adiabatic conditions model"
        if section.choice("Model name", "compute profile", "function") == "function":
            own = section / "Function"
            own.file.values.setdefault(f"{own.prefix}Variable names", "depth")
            own.file.values.setdefault(f"{own.prefix}Function expression", "0; 0; 1")
            temperature, _, self._profile = functions(self._draft, self._shape, own, 3, ["depth"])
            is_plain = isinstance(temperature, float)
            context.adiabat = (
                temperature if is_plain else self._draft.constant("adiabat", temperature)
            )
        else:
            (section / "Compute profile").text("Number of points")

    def _material(self) -> None:
        section = self._draft.top / "Material model"
        factor: Term = 1.0
        name = section.text("Model name", "unspecified")
        if name == "depth dependent":
            name = (own := section / "Depth dependent model").text("Base model", "simple")
            factor = depth_factor(self.context, own)
        if name not in MATERIALS:
            raise section.unsupported(name)
        self.material, self._has_material = MATERIALS[name](self.context, section), True
        self.material.viscosities = [product(law, factor) for law in self.material.viscosities]
        is_frictional = any("p" in self._draft.names_in(law) for law in self.material.viscosities)
        if is_frictional and self._draft.top.text("Pressure normalization") == "volume":
            raise self._draft.top.refusal(
                "Pressure normalization", "with a viscosity that feels the pressure"
            )
