"""The built-in measurements of one solution, together. Their forms are built once for each mesh."""

from ..model.discrete_model import DiscreteModel
from .heat_flow import HeatFlow
from .means import Means
from .norms import FittedNorm
from .true_errors import TrueErrors


class Diagnostics:
    def __init__(self, solution: DiscreteModel, norm: FittedNorm) -> None:
        self.norm = norm
        self._means, self._heat_flow = Means(solution), HeatFlow(solution)
        self._solution, self.errors = solution, TrueErrors(solution, norm)

    def follow_mesh(self, norm: FittedNorm) -> None:
        """Call when the vertices have moved."""
        self.norm, self.errors = norm, TrueErrors(self._solution, norm)

    def statistics(self) -> dict[str, float]:
        means, heat = self._means, self._heat_flow
        sums = means.sums() | heat.sums()
        row = heat.nusselt_numbers(sums) | means.columns(sums)
        row |= heat.fluxes(sums) | means.heating_columns(sums)
        for part in self._solution.parts.values():
            row |= part.statistics()
        return row
