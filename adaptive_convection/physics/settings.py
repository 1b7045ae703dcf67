"""The coefficients of a model."""

from typing import Annotated, Any, Literal, Self

from pydantic import PlainValidator, ValidationInfo, model_validator

from ..formulas.coefficients import Coefficient
from ..formulas.field_types import Data, Force, OfFlow, OfMaterial, OfSolution, Property
from ..formulas.switches import switches_of
from ..materials.material import MATERIALS, PROPERTIES, Material
from ..materials.melting import Melting
from ..materials.phases import Phase
from ..materials.rheology import Rheology
from ..runtime.errors import InputError, listed
from ..runtime.registry import provided
from ..runtime.settings import Flag, NonNegative, Number, Positive, Settings, choice, default

Approximations = Literal["boussinesq", "extended-boussinesq", "ala", "tala"]
Means = Literal["harmonic", "geometric", "arithmetic"]
Datums = Literal["top", "volume"]
Units = Literal["auto", "si", "none"]


def _material(value: Any, info: ValidationInfo) -> Material:
    return MATERIALS.create(value, info.context)


class Physics(Settings):
    """The coefficients of the equations, nondimensional or in SI units.

    Example:
        >>> import adaptive_convection as ac
        >>> physics = ac.Physics(rayleigh=1e4, viscosity="exp(-6.9 * T)")
        >>> physics = ac.Physics(density=lambda T: 3300 * (1 - 3e-5 * T), gravity=9.81)
    """

    rayleigh: Number = 0.0
    """The upward force is rayleigh × T."""
    density: OfMaterial | None = None
    """In place of `rayleigh`: the downward force is density × gravity."""
    gravity: Property = default(1.0)
    """The acceleration that multiplies `density`."""
    force: Force | None = None
    """A further body force."""
    viscosity: OfFlow = default(1.0)
    """May use T, p, strain_rate (√(sym∇u:sym∇u/2)) and the compositions."""
    rheology: Rheology | None = None
    """In place of `viscosity`: flow laws, yielding and mixing."""
    diffusivity: Property = default(1.0)
    """The thermal diffusivity; for anelastic flow, the conductivity over the heat capacity."""
    conductivity: Property | None = None
    """In place of `diffusivity`: the thermal conductivity."""
    heat_capacity: Property = default(1.0)
    """Per unit volume (ρ c_p), or per unit mass if there is a `reference_density`."""
    heating: OfSolution = default(0.0)
    """Heat released per unit volume and time. It may use the flow and the viscosity too."""
    reaction: Data = default(0.0)
    """The rate c of a loss cT."""
    approximation: Annotated[Approximations, choice(Approximations)] = "boussinesq"
    """All but the first have shear and adiabatic heating. `ala` is the anelastic liquid
    approximation, and `tala` its truncated form."""
    shear_heating: Flag | None = None
    """Whether viscous dissipation heats. Default: as the approximation has it."""
    adiabatic_heating: Flag | None = None
    """Whether sinking material warms, and rising material cools. Default: likewise."""
    expansivity: OfMaterial | None = None
    """α_T, for adiabatic heating with a `density`. Default: −(∂density/∂T)/density."""
    compressibility: OfMaterial | None = None
    """(∂ρ/∂p)/ρ, for `ala` with a `density`. Default: what `reference_density` implies."""
    dissipation_number: NonNegative = 0.0
    """Di, which scales shear, adiabatic and latent heating in a model without a `density`."""
    gruneisen: Positive = 1.0
    """γ, for nondimensional `ala` and `tala`."""
    surface_temperature: NonNegative = 0.091
    """The absolute temperature at T = 0, in the units of T. With a `density`, the default is 0."""
    reference_density: Data | None = None
    """ρ in ∇·(ρu) = 0 and in the heat content. Default: exp(Di × depth/γ) if anelastic, else 1."""
    phases: dict[str, Phase] = default({})
    """Each phase change by its name."""
    melting: Melting | None = None
    """Partial melting."""
    jump_mean: Annotated[Means, choice(Means)] | None = None
    """The mean that the viscosity and the conductivity take in a cell that a jump of their formula
    runs through. Default: none; each quadrature point has its own value."""
    pressure_datum: Annotated[Datums, choice(Datums)] = "top"
    """Where the mean of p is zero, if no open side fixes it: over the `top`, or the `volume`."""
    units: Annotated[Units, choice(Units)] = "auto"
    """With `si`, progress and plots show Myr, km and cm/yr. `auto` tells from the model's scales."""
    material: Annotated[Material, PlainValidator(_material)] | None = None
    """Your own material, which stands in for the keys that it provides."""

    @property
    def is_anelastic(self) -> bool:
        return self.approximation in ("ala", "tala")

    @property
    def is_elastic(self) -> bool:
        return self.rheology is not None and self.rheology.is_elastic

    @property
    def has_units(self) -> bool:
        """Whether a density drives the flow, so that no Rayleigh or dissipation number applies."""
        return self.density is not None and not self.rayleigh

    @property
    def has_shear_heating(self) -> bool:
        return (
            self.approximation != "boussinesq" if self.shear_heating is None else self.shear_heating
        )

    @property
    def has_adiabatic_heating(self) -> bool:
        given = self.adiabatic_heating
        return self.approximation != "boussinesq" if given is None else given

    @property
    def has_varying_conductivity(self) -> bool:
        parts = self.conductivity or self.diffusivity, self.heat_capacity
        return not all(isinstance(part, float) for part in parts)

    @property
    def jumping(self) -> list[tuple[Coefficient, bool]]:
        """The coefficients that may jump at stated places, and whether each resists a flux."""
        resisting = [self.viscosity, self.conductivity, self.diffusivity]
        amounts = [self.density, self.heat_capacity, self.heating, self.reaction]
        amounts += self.force or []
        amounts += [rock.shear_modulus for rock in self.rheology.rocks] if self.rheology else []
        pairs = [(each, True) for each in resisting] + [(each, False) for each in amounts]
        return [
            (c, resists) for c, resists in pairs if isinstance(c, Coefficient) and switches_of(c)
        ]

    @property
    def derived_keys(self) -> set[str]:
        """The keys whose values follow from a material, a rheology or a conductivity."""
        follows = {"viscosity": self.rheology, "diffusivity": self.conductivity}
        return {*provided(self.material, PROPERTIES), *(k for k, v in follows.items() if v)}

    @model_validator(mode="after")
    def _complete(self, info: ValidationInfo) -> Self:
        if self.material is not None:
            self._take_material(info)
        for key, rival in (("rheology", "viscosity"), ("conductivity", "diffusivity")):
            if getattr(self, key) and rival in self.model_fields_set:
                raise InputError(f"physics: give {rival} or {key}, not both")
        if self.rheology is not None:
            self.derive(viscosity=self.rheology.formula())
        if isinstance(self.conductivity, float) and isinstance(self.heat_capacity, float):
            self.derive(diffusivity=self.conductivity / self.heat_capacity)
        is_absolute = self.has_units and (self.has_adiabatic_heating or self.phases or self.melting)
        if is_absolute and "surface_temperature" not in self.model_fields_set:
            self.derive(surface_temperature=0.0)
        return self

    def _take_material(self, info: ValidationInfo) -> None:
        name = f"physics.material: {type(self.material).__name__}"
        if not (values := provided(self.material, PROPERTIES)):
            raise InputError(f"{name} gives none of {listed(PROPERTIES)}")
        rivals = {"conductivity": "diffusivity", "viscosity": "rheology"}
        if twice := self.model_fields_set & {*values, *map(rivals.get, values)}:
            raise InputError(f"{name} already sets physics.{min(twice)}; leave that key out")
        given = Physics.read(values, info.context, "physics.material")
        self.derive(**{key: getattr(given, key) for key in values})
