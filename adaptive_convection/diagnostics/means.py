"""Means over the domain: of the speed, the temperature, and the work that turns into heat."""

from functools import cached_property

import ufl

from estimators import CellIntegrals

from ..equations.heat.terms import HeatTerms
from ..model.discrete_model import DiscreteModel
from .totals import integration_degree, totals


class Means:
    def __init__(self, solution: DiscreteModel) -> None:
        self._solution = solution

    def sums(self) -> dict[str, float]:
        return totals(self._solution.grid.comm, self._integrals())

    @staticmethod
    def columns(sums: dict[str, float]) -> dict[str, float]:
        volume = sums["volume"]
        return {"vrms": (sums["speed"] / volume) ** 0.5, "mean_temperature": sums["heat"] / volume}

    @staticmethod
    def heating_columns(sums: dict[str, float]) -> dict[str, float]:
        return {
            name: sums[name] / sums["volume"] for name in ("work", "dissipation") if name in sums
        }

    @cached_property
    def _integrals(self) -> CellIntegrals:
        solution = self._solution
        temperature, velocity = solution.temperature, solution.flow.velocity
        inside = {
            "volume": ufl.as_ufl(1.0),
            "heat": temperature,
            "square": temperature**2,
            "speed": ufl.dot(velocity, velocity),
        }
        inside |= HeatTerms(solution.equations, velocity, solution.flow.pressure).conversion()
        terms = {name: [(integrand, ufl.dx)] for name, integrand in inside.items()}
        return CellIntegrals(solution.mesh, terms, integration_degree(solution.model) + 2)
