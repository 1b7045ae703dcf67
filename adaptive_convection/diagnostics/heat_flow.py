"""The heat that flows through sides, and the Nusselt numbers of the top and the bottom."""

import warnings
from collections.abc import Iterable
from functools import cached_property

import numpy as np
import ufl
from ufl.core.expr import Expr

from estimators import CellIntegrals
from estimators.estimate import Integral
from estimators.scheme import Scheme

from ..model.discrete_model import DiscreteModel
from .totals import totals

# Below this share of the temperature's standard deviation, top and bottom count as equally warm.
LEAST_CONTRAST = 0.05


class HeatFlow:
    def __init__(self, solution: DiscreteModel, sides: Iterable[str] = ("top", "bottom")) -> None:
        self._solution, self._model, self._domain = solution, solution.model, solution.grid.domain
        self._sides = {side: self._domain.label(side) for side in sides}

    def sums(self) -> dict[str, float]:
        return totals(self._solution.grid.comm, self._integrals())

    def nusselt_numbers(self, sums: dict[str, float]) -> dict[str, float]:
        return {
            f"nusselt_{side}": self.nusselt_factor(side, sums) * sums[f"loss_{side}"] + 0.0
            for side in self._sides
        }

    def fluxes(self, sums: dict[str, float]) -> dict[str, float]:
        """Return the mean upward heat flux through each of the two sides."""
        capacity = self._model.system.heat_capacity
        return {
            f"heat_flux_{side}": upward
            * capacity
            * sums[f"loss_{side}"]
            / (sums[f"area_{side}"] or 1.0)
            + 0.0
            for side, upward in (("top", 1), ("bottom", -1))
        }

    def nusselt_factor(self, side: str, sums: dict[str, float]) -> float:
        """Return what turns the heat lost through a side into its Nusselt number.

        That is the upward heat flow over the one that conduction alone would carry. `sums` are
        this class's and those of `Means`.
        """
        if not sums[f"area_{side}"]:
            return 0.0
        low, high = self._domain.vertical_range()
        length = high - low
        if self._domain.radial and low > 0:
            radius = high if side == "top" else low
            is_flat = self._domain.dimension == 2
            length = radius * np.log(high / low) if is_flat else radius**2 * (1 / low - 1 / high)
        conducted = self._model.system.diffusivity * self._contrast(sums) / length
        return (1 if side == "top" else -1) / (conducted * sums[f"area_{side}"])

    def heat_loss(self, side: str, scheme: Scheme, temperature: Expr) -> list[Integral]:
        """Return the integral of the numerical flux out through a side, penalty term included."""
        label, problem = self._sides[side], scheme.problem
        fixed = [
            scheme.heat_loss(temperature, g) for ids, g in problem.dirichlet.items() if label in ids
        ]
        fixed += [
            problem.held(ufl.ds(ids, domain=scheme.mesh)) * scheme.heat_loss(temperature, g)
            for ids, g in problem.inflow.items()
            if label in ids
        ]
        given = [-flux for ids, flux in problem.neumann.items() if label in ids]
        return [(integrand, ufl.ds(label)) for integrand in fixed + given]

    def _contrast(self, sums: dict[str, float]) -> float:
        """Return how much warmer the bottom is than the top, or 1 if that sets no scale."""
        if not all(
            label in self._model.system.boundaries.temperatures for label in self._sides.values()
        ):
            return 1.0
        hot, cold = (sums[f"value_{side}"] / sums[f"area_{side}"] for side in ("bottom", "top"))
        mean, square = sums["heat"] / sums["volume"], sums["square"] / sums["volume"]
        variances = [
            square - mean**2,
            sums["square_bottom"] / sums["area_bottom"] - hot**2,
            sums["square_top"] / sums["area_top"] - cold**2,
        ]
        if abs(hot - cold) <= 1e-12 * max(abs(hot), abs(cold), square**0.5):
            return 1.0
        if (hot - cold) ** 2 > LEAST_CONTRAST**2 * max(variances) or np.isclose(hot - cold, 1):
            return hot - cold
        warnings.warn(
            "the top and the bottom have nearly the same mean temperature, so Nu is for a "
            "difference of 1; see the columns heat_flux_top and heat_flux_bottom",
            stacklevel=1,
        )
        return 1.0

    @cached_property
    def _integrals(self) -> CellIntegrals:
        solution, one = self._solution, ufl.as_ufl(1.0)
        problem, temperature = solution.problem, solution.heat.limiter.unlimited
        scheme = Scheme(
            problem, solution.mesh, solution.energy.degree, problem.penalty_for(temperature)
        )
        terms: dict[str, list[Integral]] = {}
        for side, label in self._sides.items():
            terms[f"area_{side}"] = [] if label is None else [(one, ufl.ds(label))]
            given = [g for ids, g in problem.dirichlet.items() if label in ids]
            terms[f"value_{side}"] = [(g, ufl.ds(label)) for g in given]
            terms[f"square_{side}"] = [(g**2, ufl.ds(label)) for g in given]
            terms[f"loss_{side}"] = self.heat_loss(side, scheme, temperature)
        # The penalty magnifies any difference from the rule that the scheme takes for its data.
        return CellIntegrals(solution.mesh, terms, scheme.data_quadrature["quadrature_degree"])
