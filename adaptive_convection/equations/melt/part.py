"""Melting on one mesh."""

from functools import cached_property
from typing import Any

import ufl
from ufl.core.expr import Expr

from estimators import CellIntegrals
from estimators.fem import Sampler, largest
from estimators.scheme import positive_part

from ...fields.clock import Clock
from ..part import Part, Turn
from ..site import Site, Watched


class MeltPart(Part):
    """The melt of a steady state, which follows from the temperature and the flow."""

    turn = Turn.MELT

    def __init__(self, equation: Any, site: Site) -> None:
        super().__init__(equation, site)
        assert site.system.melt is not None
        self._melt = site.system.melt
        self._fraction = site.symbols(self._melt.fraction)
        self._share = site.symbols(self._melt.share)
        self._rule = 2 * equation.degree + 4

    def advance(self, clock: Clock, start: float) -> None:
        """The heat's equation holds all of it."""

    def watched(self) -> dict[str, Watched]:
        """The melt follows the temperature, which is watched."""
        return {}

    def statistics(self) -> dict[str, float]:
        row = super().statistics() | self._volumes()
        return {name: row[name] for name in self.equation.columns()}

    def highest_pressure(self) -> float:
        """Return the largest pressure at which there is melt, or 0."""
        found = self._samples()
        return largest(self.mesh, found["pressure"] * (found["fraction"] > 0))

    def _volumes(self) -> dict[str, float]:
        return {n: self.site.grid.ranks.sum(v.sum()) for n, v in self._integrals().items()}

    def _integrands(self) -> dict[str, Expr]:
        rising = ufl.dot(self.site.medium.flow.velocity, ufl.grad(self._fraction))
        return {
            "melt_volume": self._share * self._fraction,
            "melt_rate": self._share * positive_part(rising),
        }

    @cached_property
    def _integrals(self) -> CellIntegrals:
        terms = {name: [(each, ufl.dx)] for name, each in self._integrands().items()}
        return CellIntegrals(self.mesh, terms, self._rule)

    @cached_property
    def _samples(self) -> Sampler:
        pressure = self.site.symbols(self._melt.pressure)
        return Sampler(self.mesh, 2, fraction=self._share * self._fraction, pressure=pressure)
