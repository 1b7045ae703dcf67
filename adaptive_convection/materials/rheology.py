"""How rocks and their mixtures deform: creep, yielding and elasticity."""

from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import model_validator

from ..formulas.coefficients import Coefficient, Formula
from ..formulas.field_types import Data, OfFlow, OfMaterial
from ..runtime.settings import Positive, Settings, choice, default
from .creep import Creep, Peierls
from .mixing import TRACE, Mixture, added
from .series import Solid
from .yielding import Yielding

Means = Literal["geometric", "harmonic", "arithmetic", "largest"]


class Rock(Settings):
    """How one material deforms. Its mechanisms act in series, so their inverse viscosities add."""

    viscosity: OfFlow | None = None
    """A number or a formula."""
    diffusion: Creep | None = None
    """Diffusion creep."""
    dislocation: Creep | None = None
    """Dislocation creep."""
    peierls: Peierls | None = None
    """Peierls creep."""
    yielding: Yielding | None = None
    """A limit to the stress."""
    shear_modulus: OfMaterial | None = None
    """It makes this material [elastic](elasticity.md)."""

    def creeping(self, temperature: Coefficient, pressure: Coefficient) -> Coefficient:
        """Return the viscosity without yielding."""
        return _in_series(self._mechanisms(temperature, pressure))

    def law(self, temperature: Coefficient, pressure: Coefficient) -> Coefficient:
        creep = self.creeping(temperature, pressure)
        yielding = self.yielding
        if yielding is None:
            return creep
        plastic = yielding.viscosity(pressure)
        if yielding.smooth:
            return _in_series([*self._mechanisms(temperature, pressure), plastic])
        if yielding.damper is not None and yielding.is_damped:
            text = "plastic / (1 + damper / creep)"
            plastic = Formula(text, plastic=plastic, damper=yielding.damper, creep=creep)
        return Formula("min(creep, plastic)", creep=creep, plastic=plastic)

    def _mechanisms(self, temperature: Coefficient, pressure: Coefficient) -> list[Coefficient]:
        laws = [self.diffusion, self.dislocation, self.peierls]
        parts = [each.viscosity(temperature, pressure) for each in laws if each]
        return [*parts, self.viscosity] if self.viscosity else parts

    @model_validator(mode="after")
    def _check_laws(self) -> Self:
        if not (self.viscosity or self.diffusion or self.dislocation or self.peierls):
            raise ValueError("give viscosity, diffusion, dislocation or peierls")
        return self


class Rheology(Rock):
    """The viscosity of the background material, of any others, and of their mixtures.

    Example:
        >>> import adaptive_convection as ac
        >>> olivine = {"prefactor": 1e-16, "exponent": 3.5, "energy": 530e3}
        >>> rheology = ac.Rheology(
        ...     dislocation=olivine, limits=[1e19, 1e24],
        ...     materials={"crust": {"viscosity": 1e20}}, mean="geometric",
        ... )
        >>> sorted(ac.Physics(rheology=rheology).viscosity.variables)
        ['T', 'crust', 'strain_rate']
    """

    materials: dict[str, Rock] = default({})
    """The laws of other materials, each by the name of a composition, a region or a phase."""
    mean: Annotated[Means, choice(Means)] | None = None
    """How the viscosities of `materials` are mixed, weighted by their fractions. It has no default,
    since it changes the result. `largest` takes the material of which there is most."""
    limits: list[Positive] | None = None
    """The least and the largest viscosity of every material. With elasticity, they limit only
    the creep."""
    temperature: OfFlow = default("T")
    """The absolute temperature that the creep laws see."""
    pressure: OfFlow = default("p")
    """The pressure that creep and yielding see. A lithostatic formula is easier to solve for."""
    initial_stress: dict[str, Data] = default({})
    """The deviatoric stress that an elastic model starts with, by component: xx and xy in 2D, and
    also yy, xz and yz in 3D. The last one on the diagonal makes the trace zero. Default: none."""

    @property
    def rocks(self) -> list[Rock]:
        """The background, and then the other materials."""
        return [self, *self.materials.values()]

    @property
    def is_elastic(self) -> bool:
        return any(rock.shear_modulus for rock in self.rocks)

    @property
    def inelastic(self) -> list[str]:
        """The materials of an elastic model that are not elastic themselves."""
        rocks = {"the background": self, **self.materials}
        return [name for name, rock in rocks.items() if self.is_elastic and not rock.shear_modulus]

    @property
    def yields(self) -> bool:
        return any(rock.yielding for rock in self.rocks)

    def formula(self) -> Coefficient:
        """Return the viscosity of the mixture, as it would be without elasticity."""
        laws = [rock.law(self.temperature, self.pressure) for rock in self.rocks]
        return self._mixture([*map(self._limited, laws)])

    def creep(self) -> Coefficient:
        """Return the same without yielding."""
        laws = [rock.creeping(self.temperature, self.pressure) for rock in self.rocks]
        return self._mixture([*map(self._limited, laws)])

    def solid(self, names: Mapping[str, Coefficient]) -> Solid:
        """Return the laws of an elastic mixture. `names` explain its regions and phases.

        A material without a modulus or a yield stress dilutes those of the others.
        """
        modulus, share = self._mixture.among([rock.shear_modulus for rock in self.rocks])
        compliance = Formula("share / modulus", share=share, modulus=modulus)
        strength = None
        damper: Coefficient = Formula(0.0)
        if self.yields:
            laws = [rock.yielding for rock in self.rocks]
            stresses = [
                Formula("max(s, least)", s=law.stress(self.pressure), least=TRACE) if law else None
                for law in laws
            ]
            stress, share = self._mixture.among(stresses)
            strength = Formula("stress / share", stress=stress, share=share).substitute(names)
            if any(law and law.is_damped for law in laws):
                mean = "largest" if self.mean == "largest" else "arithmetic"
                dampers = [(law.damper or damper) if law else None for law in laws]
                damper = Mixture([*self.materials], mean).among(dampers)[0]
        return Solid(
            self.creep().substitute(names),
            compliance.substitute(names),
            strength,
            damper.substitute(names),
        )

    @property
    def _mixture(self) -> Mixture:
        return Mixture([*self.materials], str(self.mean))

    def _limited(self, law: Coefficient) -> Coefficient:
        if self.limits is None:
            return law
        return Formula("min(max(law, low), high)", law=law, low=self.limits[0], high=self.limits[1])

    @model_validator(mode="after")
    def _check_mixing(self) -> Self:
        if bool(self.materials) != bool(self.mean):
            raise ValueError(
                "materials and mean go together; the mean is geometric, harmonic, arithmetic or largest"
            )
        if (ends := self.limits) is not None and not (len(ends) == 2 and ends[0] <= ends[1]):
            raise ValueError(f"limits must be the least and the largest viscosity, not {ends}")
        if self.initial_stress and not self.is_elastic:
            raise ValueError("initial_stress needs a shear_modulus")
        if self.is_elastic and any(rock.yielding and rock.yielding.smooth for rock in self.rocks):
            raise ValueError("smooth yielding cannot go with a shear_modulus; give it a damper")
        return self


def _in_series(parts: list[Coefficient]) -> Coefficient:
    return parts[0] if len(parts) == 1 else Formula("1 / sum", sum=added(parts, "1 / {}"))
