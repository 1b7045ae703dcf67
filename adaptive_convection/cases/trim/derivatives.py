"""Arrays that carry their gradient and Laplacian through arithmetic, by the chain rule."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...runtime.arrays import Floats


@dataclass(frozen=True)
class Jet:
    value: Floats
    derivatives: Floats  # ∂x, ∂z and the Laplacian along the first axis, which is empty if unwanted

    __array_ufunc__ = None  # makes NumPy scalars defer to the operators below

    @classmethod
    def sine_and_cosine(
        cls, angle: Floats, slope: tuple[float, float], wanted: bool
    ) -> tuple[Jet, Jet]:
        """Of an angle that is linear in position."""
        linear = cls(angle, np.multiply.outer([*slope, 0.0] if wanted else [], np.ones_like(angle)))
        sine, cosine = np.sin(np.minimum(angle, np.pi - angle)), np.cos(angle)  # 0 at π, exactly
        return linear._through(sine, cosine, -sine), linear._through(cosine, -sine, -cosine)

    @property
    def laplacian(self) -> Floats:
        return self.derivatives[2]

    @property
    def slope_squared(self) -> Floats:
        return self._dot(self)

    def __add__(self, other: Jet | float) -> Jet:
        if isinstance(other, Jet):
            return Jet(self.value + other.value, self.derivatives + other.derivatives)
        return Jet(self.value + other, self.derivatives)

    def __mul__(self, other: Jet | float) -> Jet:
        if not isinstance(other, Jet):
            return Jet(self.value * other, self.derivatives * other)
        derivatives = self.derivatives * other.value + other.derivatives * self.value
        derivatives[2:] += 2 * self._dot(other)
        return Jet(self.value * other.value, derivatives)

    __radd__ = __add__
    __rmul__ = __mul__

    def __sub__(self, other: Jet) -> Jet:
        return self + other * -1.0

    def __rsub__(self, other: float) -> Jet:
        return self * -1.0 + other

    def sqrt(self) -> Jet:
        root = np.sqrt(self.value)
        return self._through(root, 0.5 / root, -0.25 / root**3)

    def reciprocal(self) -> Jet:
        relative = Jet(self.value, self.derivatives / self.value)  # first, or powers would overflow
        return Jet(
            1 / self.value, relative._through(self.value, -1.0, 2.0).derivatives / self.value
        )

    def angle_with(self, cosine: Jet) -> Jet:
        """Return the angle in [0, π] whose sine and cosine are in proportion to these two.

        It is the imaginary part of log(cosine + i·sine).
        """
        point = cosine + self * 1j  # type: ignore[operator]
        logarithm = Jet(point.value, point.derivatives / point.value)._through(
            point.value, 1.0, -1.0
        )
        return Jet(np.arctan2(abs(self.value), cosine.value), logarithm.derivatives.imag)

    def _dot(self, other: Jet) -> Floats:
        return (self.derivatives[:2] * other.derivatives[:2]).sum(axis=0)

    def _through(self, value: Floats, first: Floats | float, second: Floats | float) -> Jet:
        """Apply a function, given its value and first two derivatives."""
        derivatives = self.derivatives * first
        derivatives[2:] += second * self._dot(self)
        return Jet(value, derivatives)
