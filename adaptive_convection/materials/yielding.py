"""A limit to the stress."""

from typing import Self

from pydantic import model_validator

from ..formulas.coefficients import Coefficient, Formula
from ..formulas.field_types import OfFlow, OfMaterial
from ..runtime.settings import Flag, Number, Settings, default


class Yielding(Settings):
    """Drucker–Prager yielding, at the stress cohesion × cos(friction) + max(p, 0) × sin(friction)."""

    cohesion: OfFlow
    """The yield stress without friction."""
    friction: OfFlow = default(0.0)
    """The angle of friction, in degrees."""
    damper: OfMaterial | None = None
    """A viscosity η_d that raises the stress above the yield stress by 2η_d × the plastic strain
    rate. It gives shear bands a width that does not follow the mesh."""
    strain: OfFlow | None = None
    """What weakens the material, usually a composition whose source is `plastic_rate`."""
    weakening: list[Number] | None = None
    """The two strains between which cohesion and friction fall linearly. Default: [0, 1]."""
    weak_cohesion: OfFlow | None = None
    """The cohesion after weakening. Default: `cohesion`."""
    weak_friction: OfFlow | None = None
    """The friction after weakening. Default: `friction`."""
    smooth: Flag = False
    """Whether yielding acts in series with creep, which the iteration finds easier. Otherwise the
    smaller viscosity holds."""

    @property
    def is_damped(self) -> bool:
        return self.damper is not None and self.damper.number != 0

    def stress(self, pressure: Coefficient) -> Coefficient:
        cohesion = self._weakened(self.cohesion, self.weak_cohesion)
        friction = self._weakened(self.friction, self.weak_friction)
        text = "C" if friction.number == 0 else "C * cos(a) + max(P, 0) * sin(a)"
        angle = Formula("degrees * pi / 180", degrees=friction)
        return Formula(text, C=cohesion, a=angle, P=pressure)

    def viscosity(self, pressure: Coefficient) -> Coefficient:
        """Return the viscosity of the slider and its damper, if they took the whole strain rate."""
        slider = Formula("limit / (2 * strain_rate)", limit=self.stress(pressure))
        if self.damper is None or not self.is_damped:
            return slider
        return Formula("slider + damper", slider=slider, damper=self.damper)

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
