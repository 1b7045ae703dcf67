"""A viscosity from flow laws, a yield stress, limits and a rule for mixing."""

from collections.abc import Sequence
from typing import Annotated, Literal, Self

from pydantic import model_validator

from ..formulas.coefficients import Coefficient, Formula
from ..formulas.field_types import OfFlow
from ..runtime.settings import Flag, Number, Positive, Settings, choice, default

GAS_CONSTANT = 8.314462618  # J/mol/K
STEEPEST = 150  # the largest exponent of an Arrhenius factor, which keeps its derivatives finite

Means = Literal["geometric", "harmonic", "arithmetic", "largest"]


class Creep(Settings):
    """A flow law in SI units, with the viscosity ½ (d^m/A)^(1/n) ε̇^(1/n − 1) exp((E + pV)/(nRT))."""

    prefactor: OfFlow
    """A, in Pa⁻ⁿ mᵐ/s."""
    exponent: Positive = 1.0
    """n."""
    energy: Number = 0.0
    """E, in J/mol."""
    volume: Number = 0.0
    """V, in m³/mol."""
    grain_size: OfFlow = default(1e-3)
    """d, in m."""
    grain_exponent: Number = 0.0
    """m."""

    def viscosity(self, temperature: Coefficient, pressure: Coefficient) -> Coefficient:
        text = "0.5 * A^(-1 / n)" + " * d^(m / n)" * bool(self.grain_exponent)
        text += " * strain_rate^(1 / n - 1)" * (self.exponent != 1)
        if self.energy or self.volume:
            enthalpy = "(E + P * V)" if self.volume else "E"
            text += f" * exp(min({enthalpy} / (n * {GAS_CONSTANT} * max(K, 1e-9)), {STEEPEST}))"
        return Formula(
            text, A=self.prefactor, n=self.exponent, E=self.energy, V=self.volume,
            d=self.grain_size, m=self.grain_exponent, K=temperature, P=pressure,
        )  # fmt: skip


class Yielding(Settings):
    """Drucker–Prager yielding, at the stress cohesion × cos(friction) + max(p, 0) × sin(friction)."""

    cohesion: OfFlow
    """The yield stress without friction."""
    friction: OfFlow = default(0.0)
    """The angle of friction, in degrees."""
    strain: OfFlow | None = None
    """What weakens the material, usually a composition whose source is `strain_rate`."""
    weakening: list[Number] | None = None
    """The two strains between which cohesion and friction fall linearly. Default: [0, 1]."""
    weak_cohesion: OfFlow | None = None
    """The cohesion after weakening. Default: `cohesion`."""
    weak_friction: OfFlow | None = None
    """The friction after weakening. Default: `friction`."""
    smooth: Flag = False
    """Whether yielding acts in series with creep, which the iteration finds easier. Otherwise the
    smaller viscosity holds."""

    def viscosity(self, pressure: Coefficient) -> Coefficient:
        cohesion = self._weakened(self.cohesion, self.weak_cohesion)
        friction = self._weakened(self.friction, self.weak_friction)
        stress = "C" if friction.number == 0 else "(C * cos(a) + max(P, 0) * sin(a))"
        angle = Formula("degrees * pi / 180", degrees=friction)
        return Formula(f"{stress} / (2 * strain_rate)", C=cohesion, a=angle, P=pressure)

    def _weakened(self, strong: Coefficient, weak: Coefficient | None) -> Coefficient:
        if weak is None or self.strain is None:
            return strong
        start, end = self.weakening or (0.0, 1.0)
        text = "strong + (weak - strong) * min(max((s - start) / (end - start), 0), 1)"
        return Formula(text, strong=strong, weak=weak, s=self.strain, start=start, end=end)

    @model_validator(mode="after")
    def _check(self) -> Self:
        weakens = bool(self.weak_cohesion or self.weak_friction)
        if weakens != bool(self.strain) or (self.weakening and not weakens):
            raise ValueError("weakening needs strain, and weak_cohesion or weak_friction")
        if (ends := self.weakening) is not None and not (len(ends) == 2 and ends[0] < ends[1]):
            raise ValueError(f"weakening must be two rising strains, not {ends}")
        for angle in (self.friction, self.weak_friction):
            if angle and angle.number is not None and not 0 <= angle.number < 90:
                raise ValueError(f"a friction of {angle.number:g} is not from 0 to 90 degrees")
        return self


class Rock(Settings):
    """How one material deforms. Its mechanisms act in series, so their inverse viscosities add."""

    viscosity: OfFlow | None = None
    """A number or a formula."""
    diffusion: Creep | None = None
    """Diffusion creep."""
    dislocation: Creep | None = None
    """Dislocation creep."""
    yielding: Yielding | None = None
    """A limit to the stress."""

    def law(self, temperature: Coefficient, pressure: Coefficient) -> Coefficient:
        laws = [self.diffusion, self.dislocation]
        parts = [each.viscosity(temperature, pressure) for each in laws if each]
        parts += [self.viscosity] if self.viscosity else []
        if self.yielding is None:
            return _in_series(parts)
        plastic = self.yielding.viscosity(pressure)
        if self.yielding.smooth:
            return _in_series([*parts, plastic])
        return Formula("min(creep, plastic)", creep=_in_series(parts), plastic=plastic)

    @model_validator(mode="after")
    def _check_laws(self) -> Self:
        if not (self.viscosity or self.diffusion or self.dislocation):
            raise ValueError("give viscosity, diffusion or dislocation")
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
    """The least and the largest viscosity of every material."""
    temperature: OfFlow = default("T")
    """The absolute temperature that the creep laws see."""
    pressure: OfFlow = default("p")
    """The pressure that creep and yielding see. A lithostatic formula is easier to solve for."""

    def formula(self) -> Coefficient:
        """Return the viscosity. Each fraction is cut to [0, 1], and the background fills the rest."""
        laws = [self._limited(rock) for rock in (self, *self.materials.values())]
        if not self.materials:
            return laws[0]
        shares = [Formula("min(max(c, 0), 1)", c=Formula(name)) for name in self.materials]
        total = _sum("{}", shares)
        shares.insert(0, Formula("max(1 - total, 0)", total=total))
        if self.mean == "largest":
            result = laws[0]
            most = shares[0]
            for law, share in zip(laws[1:], shares[1:], strict=True):
                result = Formula("where(s > m, a, b)", s=share, m=most, a=law, b=result)
                most = Formula("max(s, m)", s=share, m=most)
            return result
        term, whole = {
            "arithmetic": ("s * law", "sum / total"),
            "harmonic": ("s / law", "total / sum"),
            "geometric": ("s * log(law)", "exp(sum / total)"),
        }[str(self.mean)]
        terms = [Formula(term, s=s, law=law) for s, law in zip(shares, laws, strict=True)]
        scale = Formula("max(total, 1)", total=total) if len(terms) > 2 else 1.0
        return Formula(whole, sum=_sum("{}", terms), total=scale)

    def _limited(self, rock: Rock) -> Coefficient:
        law = rock.law(self.temperature, self.pressure)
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
        return self


def _in_series(parts: list[Coefficient]) -> Coefficient:
    return parts[0] if len(parts) == 1 else Formula("1 / sum", sum=_sum("1 / {}", parts))


def _sum(pattern: str, parts: Sequence[Coefficient]) -> Formula:
    names = {f"part{index}": part for index, part in enumerate(parts)}
    return Formula(" + ".join(map(pattern.format, names)), **names)
