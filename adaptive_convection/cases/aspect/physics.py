"""Gravity, the formulation, the material and the heating, which together make `[physics]`."""

from typing import Any

import numpy as np

from .algebra import MISSING, Term, call, power, product, quotient, total
from .composites import read_material
from .compositions import AspectFields
from .draft import Draft
from .gravity import Gravity, read_gravity
from .heating import heat_source
from .material import AspectMaterial, Context
from .parameters import Refusal
from .profile import NODES, AspectProfile, integral
from .rocks import Rocks
from .schedule import AspectSchedule
from .shape import AspectShape

ANELASTIC = "anelastic liquid approximation"
BOUSSINESQ = "Boussinesq approximation"
TERMS = ("adiabatic heating", "shear heating", "latent heat")
MASS_BALANCES = (
    "ask material model",
    "incompressible",
    "isentropic compression",
    "hydrostatic compression",
    "reference density profile",
    "implicit reference density profile",
    "projected density field",
)


class AspectPhysics:
    """Reading is apart from writing, since the initial temperature may need the material."""

    def __init__(self, draft: Draft, shape: AspectShape, fields: AspectFields) -> None:
        self._draft = draft
        heating = (draft.top / "Heating model").words("List of model names")
        profile = AspectProfile(draft, shape, fields, "adiabatic heating" in heating)
        self.context = Context(
            draft=draft,
            shape=shape,
            fields=fields,
            rocks=Rocks(draft, fields),
            gravity=Gravity(MISSING),
            profile=profile,
            heating=heating,
            formulation="custom",
            uses_profile=False,
            pressure="p",
        )
        self.material = AspectMaterial()
        self._mass = "ask material model"
        self._normalisation = "surface"
        with draft.part("Gravity model"):
            self.context.gravity = read_gravity(draft, shape)
        with draft.part("Formulation"):
            self._read_formulation()
        with draft.part():
            self._normalisation = draft.top.choice(
                "Pressure normalization", "surface", "volume", "no"
            )
        if self._normalisation == "surface":
            self.context.pressure = total("p", profile.surface_pressure)
        with draft.part("Material model"):
            name = (draft.top / "Material model").text("Model name", "unspecified")
            self.material = read_material(self.context, name)
        with draft.part():
            self._check_mass()

    @property
    def heated_density(self) -> Term:
        """The density in the energy equation."""
        return self.context.heated_density(self.material.density)

    @property
    def heat_capacity(self) -> Term:
        return product(self.heated_density, self.material.specific_heat)

    def write(self, schedule: AspectSchedule, solves_heat: bool) -> None:
        """Without `solves_heat`, the properties that only the energy equation needs are left out."""
        draft = self._draft
        context = self.context
        gravity = context.gravity
        needs_weight = solves_heat and bool(
            {"adiabatic heating", "latent heat"} & {*context.heating}
        )
        if gravity.pulls_down and (schedule.solves_flow or needs_weight):
            draft.set("physics", "density", self.material.density)
            draft.set("physics", "gravity", gravity.magnitude)
        elif gravity.vector and schedule.solves_flow:
            force = [product(self.material.density, part) for part in gravity.vector]
            draft.set("physics", "force", force)
        if schedule.solves_flow or (solves_heat and "shear heating" in context.heating):
            self._write_viscosity()
        if self.material.is_compressible:
            draft.set("physics", "reference_density", self.heated_density)
        with draft.part("Heating model"):
            self._write_heating(solves_heat)
        if solves_heat:
            self._write_conduction(schedule)
        else:
            for table in [name for name in draft.tables if name.startswith("physics.phases.")]:
                del draft.tables[table]

    def settle_profile(self) -> None:
        material = self.material
        expansion = (
            quotient(material.expansivity, material.specific_heat)
            if material.specific_heat
            else 0.0
        )
        self.context.profile.settle(self.context.gravity, material.density, expansion)
        if self._draft.get("physics", "approximation") == "ala":
            with self._draft.part():
                self._check_hydrostatic()

    def check_pressure(self, is_open: bool) -> None:
        """Our pressure has a mean of zero over the top, unless a side `is_open` and so fixes it."""
        draft = self._draft
        material = self.material
        laws: list[Any] = [material.viscosities, material.laws, [*material.settings.values()]]
        laws.append([*self.context.fields.sources.values()])
        if "p" not in draft.names_in(laws):
            return
        if self._normalisation == "volume":
            if is_open or material.is_compressible:
                reason = "with a viscosity that feels the pressure, and an open side or compression"
                raise draft.top.refusal("Pressure normalization", reason)
            draft.set("physics", "pressure_datum", "volume")
        if is_open and self._normalisation == "surface":
            draft.cautions.append(
                "The viscosity feels the pressure that the open sides fix. ASPECT shifts that pressure, "
                "so that its mean over the top is the Surface pressure."
            )
        if not is_open and self._normalisation == "no":
            draft.cautions.append(
                "The pressure has a mean of zero over the top. ASPECT leaves that constant undetermined."
            )

    def _write_viscosity(self) -> None:
        draft = self._draft
        fields = self.context.fields
        material = self.material
        first, *others = material.viscosities
        if fields.stresses and "shear_modulus" not in material.laws and first != MISSING:
            with draft.part():
                raise Refusal("Formulation/Enable elasticity, with a material model that has none")
        if not material.laws and all(other == first for other in others):
            draft.set("physics", "viscosity", first)
            return
        laws = {"viscosity": material.viscosities, **material.laws}
        for key, values in laws.items():
            draft.set("physics.rheology", key, values[0])
        for key, value in material.settings.items():
            draft.set("physics.rheology", key, value)
        if all(len({*values}) == 1 for values in laws.values()):
            return
        draft.remarks["physics.rheology.viscosity"] = "of the background"
        for index, name in enumerate(fields.rocks, 1):
            for key, values in laws.items():
                draft.set(
                    "physics.rheology", f"materials.{fields.names[name]}.{key}", values[index]
                )
        draft.set("physics.rheology", "mean", material.mean)

    def _write_conduction(self, schedule: AspectSchedule) -> None:
        draft = self._draft
        material = self.material
        conductivity = material.conductivity
        if conductivity == 0 or material.has_insulator:
            spread = power(self.context.shape.height / 1000, 2.0)
            least = product(quotient(spread, schedule.end or 1.0), self.heat_capacity)
            conductivity = call("max", conductivity, least) if conductivity else least
            if schedule.is_evolving:
                draft.cautions.append(
                    "In place of no conduction, heat spreads over a thousandth of the depth."
                )
            else:
                draft.set("temperature", "method", "none", "to let it move, set the conductivity")
        draft.set("physics", "conductivity", conductivity)
        if material.is_compressible:
            draft.set("physics", "heat_capacity", material.specific_heat, "per unit mass")
        else:
            draft.set("physics", "heat_capacity", self.heat_capacity)

    def _write_heating(self, solves_heat: bool) -> None:
        draft = self._draft
        context = self.context
        section = draft.top / "Heating model"
        sources: list[Term] = []
        for model in context.heating:
            if model not in TERMS:
                sources.append(MISSING)
                with draft.part("Heating model"):
                    sources[-1] = heat_source(context, model, self.heated_density)
        has_shear = "shear heating" in context.heating
        if has_shear:
            own = section / "Shear heating"
            own.ignore(
                "Cohesion for maximum shear stress", "Friction angle for maximum shear stress"
            )
            with draft.part():
                own.require("Limit stress contribution to shear heating", False)
        is_simplified = (section / "Adiabatic heating").flag("Use simplified adiabatic heating")
        has_adiabatic = "adiabatic heating" in context.heating
        has_adiabatic = has_adiabatic and 0 not in (
            context.gravity.magnitude,
            self.material.expansivity,
        )
        if has_adiabatic and solves_heat and context.gravity.vector:
            raise Refusal("adiabatic heating, with a gravity that does not point down")

        is_default = self.material.is_compressible  # an anelastic model has both terms by default
        for key, is_on in (("shear_heating", has_shear), ("adiabatic_heating", has_adiabatic)):
            if (is_on and solves_heat) != is_default:
                draft.set("physics", key, not is_default)
        if solves_heat and total(*sources) != 0:
            draft.set("physics", "heating", total(*sources))
        if solves_heat and has_adiabatic:
            self._write_expansivity(is_simplified)

    def _write_expansivity(self, is_simplified: bool) -> None:
        material = self.material
        if not is_simplified:
            self._draft.cautions.append(
                "Adiabatic heating has the hydrostatic pressure only, as in ASPECT's simplified form."
            )
        if is_simplified and self.context.uses_profile and not material.is_compressible:
            scaled = product(material.expansivity, quotient(self.heated_density, material.density))
            remark = "so that the adiabatic heating has the reference density"
            self._draft.set("physics", "expansivity", scaled, remark)
        else:
            self._draft.set("physics", "expansivity", material.expansivity)

    def _read_formulation(self) -> None:
        section = self._draft.top / "Formulation"
        context = self.context
        density = section.choice(
            "Temperature equation", "real density", "reference density profile"
        )
        self._mass = section.choice("Mass conservation", *MASS_BALANCES)
        name = section.choice(
            "Formulation", "custom", BOUSSINESQ, ANELASTIC, "isentropic compression"
        )
        context.formulation = name
        context.uses_profile = name in (BOUSSINESQ, ANELASTIC)
        if name == "custom":
            context.uses_profile = density != "real density"
        else:
            balances = {BOUSSINESQ: "incompressible", ANELASTIC: "reference density profile"}
            self._mass = balances.get(name, name)

    def _check_mass(self) -> None:
        """Only the anelastic form is compressible here."""
        if self.material.density == MISSING or "Formulation" in self._draft.unfinished:
            return
        if self.material.is_compressible:
            # The two differ only in how ASPECT solves the same equation.
            is_fine = self._mass.endswith("reference density profile") and self.context.uses_profile
        else:
            # Without a compressibility, isentropic compression is none.
            is_fine = self._mass in MASS_BALANCES[:3]
        if not is_fine:
            raise Refusal(f"Formulation: the mass conservation {self._mass!r} for this material")

    def _check_hydrostatic(self) -> None:
        """Our `ala` compresses by the pressure beyond the weight of the reference density."""
        context = self.context
        draft = self._draft
        if draft.refusals or draft.top.text("Adiabatic conditions model/Model name") in (
            "",
            "compute profile",
        ):
            return
        depths = np.linspace(0, context.shape.deepest, NODES)
        column = context.shape.column(draft, depths)
        weight = product(context.profile.at("density"), context.gravity.magnitude)
        load = context.profile.surface_pressure + integral(depths, draft.evaluated(weight, column))
        given = draft.evaluated(context.profile.at("pressure"), column)
        if abs(given - load).max() > 1e-3 * abs(load).max():
            raise Refusal("an anelastic model whose adiabatic pressure is not its reference weight")
