"""The coefficients of a model."""

from typing import Annotated, Any, Literal, Self

from pydantic import PlainValidator, ValidationInfo, model_validator

from ..runtime.errors import InputError, listed
from ..runtime.registry import provided
from ..runtime.settings import NonNegative, Number, Positive, Settings, choice, default
from .coefficients import Coefficient
from .materials import MATERIALS, PROPERTIES, Material
from .slots import Data, Density, Force, Heating, Rheology

Approximations = Literal["boussinesq", "ala", "tala"]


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
    density: Density | None = None
    """In place of `rayleigh`: the downward force is density × gravity."""
    gravity: Positive = 1.0
    """The acceleration that multiplies `density`."""
    force: Force | None = None
    """A further body force."""
    viscosity: Rheology = default(1.0)
    """May use T, p, strain_rate (√(ε:ε/2)) and the compositions."""
    diffusivity: Positive = 1.0
    """The thermal diffusivity; for anelastic flow, the conductivity."""
    heating: Heating = default(0.0)
    """Heat released per unit volume and time."""
    reaction: Data = default(0.0)
    """The rate c of a loss cT."""
    heat_capacity: Positive = 1.0
    """Per unit volume (ρ c_p). It divides `heating` and `temperature.flux`, and multiplies the
    reported heat flux."""
    approximation: Annotated[Approximations, choice(Approximations)] = "boussinesq"
    """The anelastic liquid approximation, or its truncated form, in nondimensional variables."""
    dissipation_number: NonNegative = 0.0
    """Di, for `ala` and `tala`."""
    gruneisen: Positive = 1.0
    """γ, for `ala` and `tala`."""
    surface_temperature: NonNegative = 0.091
    """The absolute temperature at T = 0 over the temperature scale, for `ala` and `tala`."""
    reference_density: Data | None = None
    """ρ in ∇·(ρu) = 0 and in the heat content. Default: exp(Di × depth/γ) if anelastic, else 1."""
    material: Annotated[Material, PlainValidator(_material)] | None = None
    """Your own material, which stands in for the keys that it provides."""

    @property
    def is_anelastic(self) -> bool:
        return self.approximation != "boussinesq"

    @property
    def from_material(self) -> tuple[str, ...]:
        """The keys whose values the material gives."""
        names = provided(self.material, PROPERTIES)
        return tuple("diffusivity" if name == "conductivity" else name for name in names)

    @model_validator(mode="after")
    def _take_material(self, info: ValidationInfo) -> Self:
        if self.material is None:
            return self
        name, keys = f"physics.material: {type(self.material).__name__}", self.from_material
        if not keys:
            raise InputError(f"{name} gives none of {listed(PROPERTIES)}")
        if twice := self.model_fields_set.intersection(keys):
            raise InputError(f"{name} already sets physics.{min(twice)}; leave that key out")
        values = dict(zip(keys, provided(self.material, PROPERTIES).values(), strict=True))
        for key in values.keys() & {"diffusivity", "heat_capacity"}:
            if callable(values[key]) or isinstance(values[key], Coefficient):
                raise InputError(f"{name}: the conductivity and the heat capacity must be numbers")
        given = Physics.read(values, info.context, "physics.material")
        self.derive(**{key: getattr(given, key) for key in keys})
        if "diffusivity" in keys:
            self.derive(diffusivity=given.diffusivity / self.heat_capacity)
        return self
