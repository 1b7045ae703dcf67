"""The built-in measurements of one solution, together. Their forms are built once for each mesh."""

from ..model.discrete_model import DiscreteModel
from .heat_flow import HeatFlow
from .means import Means
from .norms import FittedNorm
from .true_errors import TrueErrors


class Diagnostics:
    def __init__(self, solution: DiscreteModel, norm: FittedNorm) -> None:
        self._compositions, self._surface, self.norm = solution.compositions, solution.surface, norm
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
        row |= {} if self._surface is None else self._surface.statistics()
        for name, composition in self._compositions.items():
            values = composition.statistics()
            if "composition_volume" not in row:
                row |= {f"composition_{key}": value for key, value in values.items()}
            if len(self._compositions) > 1:
                row |= {f"composition_{name}_{key}": value for key, value in values.items()}
        return row
