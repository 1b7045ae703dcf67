"""The weights of the residual estimator (Cox 2017, (4.3.1) and §5.6.6).

⌈·⌉ and ⌊·⌋ are the maximum and minimum over a cell, or over the two cells at a facet.
"""

from collections.abc import Callable, Mapping

import numpy as np
import ufl
from firedrake import Function, VectorFunctionSpace
from ufl.core.expr import Expr

from ..fem.calculus import larger_side
from ..fem.geometry import Floats, cell_diameters, facet_diameter
from ..fitting.fitted import FittedProblem, ratio
from ..problem import degree_of

NAMES = (
    "cell", "flux", "conformity", "weight", "slope", "inverse_coercivity", "speed", "reaction",
    "drift", "diffusivity", "inverse_diffusivity",
)  # fmt: skip


def cell_weights(samples: dict[str, Floats], diameter: Floats) -> dict[str, Floats]:
    """Return the quantities in `NAMES` for each cell, from samples of the fitted fields.

    λ_K = max(⌈∇ψ⌉/√⌊L⌋, ⌈ψ⌉/√ε),   ρ_K = min(⌈ψ⌉/√⌊L⌋, h_K λ_K)/√⌊ψ⌋
    """
    weight, coercivity = samples["weight"], samples["coercivity"]
    high, low = weight.max(axis=1), weight.min(axis=1)
    least_coercivity, diffusivity = coercivity.min(axis=1), samples["diffusivity"].min(axis=1)
    root = np.sqrt(least_coercivity)
    stability = np.maximum(
        ratio((weight * samples["slope"]).max(axis=1), root), high / np.sqrt(diffusivity)
    )
    cell = np.minimum(ratio(high, root), diameter * stability) / np.sqrt(low)
    return {
        "cell": cell,
        "flux": cell * stability / np.sqrt(low),
        "conformity": stability**2 / low,
        "weight": high,
        "slope": samples["slope"].max(axis=1),
        # L vanishes only where ψ is constant, and there the term that divides by it is absent.
        "inverse_coercivity": 1 / np.where(least_coercivity > 0, least_coercivity, np.inf),
        "speed": samples["speed"].max(axis=1),
        "reaction": (np.sqrt(weight) * coercivity).max(axis=1),
        "drift": samples["drift"].max(axis=1),
        "diffusivity": samples.get("largest_diffusivity", samples["diffusivity"]).max(axis=1),
        "inverse_diffusivity": 1 / diffusivity,
    }


def _jump_weight(top: Mapping[str, Expr], size: Expr, penalty: Expr) -> Expr:
    """J_F = (σε/h)(⌈ψ⌉ + ϱ_F σε + ⌈ψ⌉α²ε⌈∇η⌉²/⌊L⌋) + ρ_F⌈u⌉² + h⌈√ψ L⌉ + ⌈ψ⌉h⌈b⌉²/ε.

    ϱ_F is the largest λ_K²/⌊ψ⌋ among the cells of F. `top` holds such maxima.
    """
    weight, penalty = top["weight"], penalty * top["diffusivity"]
    fitting = top["diffusivity"] * top["slope"] ** 2 * top["inverse_coercivity"]
    return (
        penalty / size * (weight + top["conformity"] * penalty + weight * fitting)
        + top["flux"] * top["speed"] ** 2
        + size * top["reaction"]
        + size * weight * top["drift"] ** 2 * top["inverse_diffusivity"]
    )


class Weights:
    """The weights as UFL expressions; `interior` says which kind of facet integral they enter."""

    names: tuple[str, ...] = NAMES
    unsolved_share = 0.5  # of the estimate, that the residual of the discrete equations may reach

    def __init__(self, fitted: FittedProblem, temperature: Function) -> None:
        self._fitted, self._penalty = fitted, fitted.problem.penalty_for(temperature)
        self._diameters, self._degree = cell_diameters(fitted.mesh), degree_of(temperature)
        self._table = Function(VectorFunctionSpace(fitted.mesh, "DG", 0, dim=len(self.names)))

    def columns(self) -> dict[str, Floats]:
        """Return the quantities in `names`, for the cells that this rank owns."""
        return cell_weights(self._fitted.samples, self._diameters)

    def update(self) -> None:
        """Call before each use: it takes the values from the fitted problem."""
        columns = self.columns()
        self._table.dat.data_wo[:] = np.stack([columns[name] for name in self.names], axis=1)

    @property
    def cell(self) -> Expr:
        """ρ_K."""
        return self.maximum("cell", interior=False)

    def flux(self, interior: bool) -> Expr:
        """ρ_F, the largest ρ_K λ_K/√⌊ψ⌋ among the cells of F."""
        return self.maximum("flux", interior)

    def jump(self, interior: bool) -> Expr:
        """J_F."""
        side: Callable[[Expr], Expr] = larger_side if interior else ufl.as_ufl
        top = {name: self.maximum(name, interior) for name in NAMES}
        return _jump_weight(top, side(facet_diameter(self._fitted.mesh)), side(self._penalty))

    def maximum(self, name: str, interior: bool) -> Expr:
        value = self._table[self.names.index(name)]
        return larger_side(value) if interior else value
